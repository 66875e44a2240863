"""What the shell offers for the commands' arguments. Where nothing is offered, it falls back on files."""

import glob
from collections.abc import Callable, Iterable
from pathlib import Path


def one_of(*words: str) -> Callable[[str], list[str]]:
    def complete(incomplete: str) -> list[str]:
        return [word for word in words if word.startswith(incomplete)]

    return complete


def _or_files(names: Iterable[str], incomplete: str) -> list[str]:
    found = one_of(*names)(incomplete)
    nearby = map(Path, sorted(glob.glob(f"{glob.escape(incomplete)}*")))
    return found and [*found, *(str(path) for path in nearby if path.suffix == ".toml" or path.is_dir())]


def shipped_flows(incomplete: str) -> list[str]:
    from nfstream.jobs import loading

    return one_of(*loading.shipped_flows())(incomplete)


def flows(incomplete: str) -> list[str]:
    return _or_files(shipped_flows(incomplete), incomplete)


def sweeps(incomplete: str) -> list[str]:
    from nfstream.sweep.file import shipped_sweeps

    return _or_files(shipped_sweeps(), incomplete)


def block_types(incomplete: str) -> list[str]:
    from nfstream.jobs.loading import CATALOG

    return one_of(*CATALOG.types)(incomplete)
