"""Flows with the shipped block types: from a file, by name, or built in memory."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from nfstream.blocks import BLOCK_TYPES
from nfstream.errors import InputError, did_you_mean
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.runtime.flowfiles.catalog import Catalog
from nfstream.runtime.flowfiles.checking import check_flow
from nfstream.runtime.flowfiles.document import read_document
from nfstream.runtime.flowfiles.graph import Flow
from nfstream.runtime.parameters import Places, fold_keys, validate


def _read_array(table: Mapping[str, Any], places: Places) -> ArrayConfig:
    config = validate(ArrayConfig, fold_keys(table, ArrayConfig.model_fields), places)
    typed = {key: value for key, value in config.relative_to(Path.cwd()) if key in places.typed}
    config = config.model_copy(update=typed).relative_to(places.folder)
    places.reads += config.files()
    return config


CATALOG = Catalog(BLOCK_TYPES, _read_array)


def shipped_folder() -> Path:
    """Where the shipped flows lie: inside the package if installed from a wheel, else beside it."""
    package = Path(__file__).parents[1]
    return package / "_flows" if (package / "_flows").is_dir() else package.parent / "flows"


def shipped_flows() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder().glob("*.toml"))}


def is_sweep(name: str) -> bool:
    """Whether a file, or a shipped name that no flow has, is a sweep's."""
    if Path(name).is_file():
        keys = {key.lower() for key in read_document(Path(name))}
        return "blocks" not in keys and bool(keys & {"x", "scenario", "cases", "curves", "trials"})
    if name in shipped_flows():
        return False
    from nfstream.sweep.file import shipped_sweeps

    return name in shipped_sweeps()


def load_flow(
    name: str | Path,
    settings: Sequence[str] = (),
    only: Collection[str] | None = None,
    writes: Sequence[Path] = (),
) -> Flow:
    """Check a flow file, or a shipped flow, whose paths then start from the current folder."""
    path, shipped = Path(name), shipped_flows()
    folder = path.absolute().parent
    if str(name) in shipped and not path.is_file():
        path, folder = shipped[str(name)], Path.cwd()
        for table in read_document(path)["blocks"].values():
            CATALOG.find(table["type"], path.parent)  # a block that ships beside its flow
    elif not path.exists():
        nearby = [str(each) for each in path.parent.glob("*.toml")]
        hint = did_you_mean(str(name), [*shipped, *nearby]) or f"; those are {', '.join(shipped)}"
        raise InputError(f"{name}: no such file, and no shipped flow of that name{hint}")
    return check_flow(
        read_document(path),
        CATALOG,
        name=path.stem,
        folder=folder,
        path=path,
        settings=settings,
        only=only,
        writes=writes,
    )


def build_flow(document: Mapping[str, Any], name: str = "flow", settings: Sequence[str] = ()) -> Flow:
    """Check a flow given as the tables of a flow file. A `type` may also be a Block class."""
    return check_flow(document, CATALOG, name=name, folder=Path.cwd(), settings=settings)
