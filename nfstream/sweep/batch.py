"""Many recordings at once: a result's name for each, and the work spread over Dask or done in turn."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from nfstream.errors import InputError
from nfstream.sweep.cluster import spread

Item = TypeVar("Item")
Result = TypeVar("Result")


def result_paths(recordings: Sequence[Path], folder: Path, suffix: str) -> list[Path]:
    """Each recording's stem; where two are alike, as much more of the names as tells them apart."""
    paths = [Path(os.path.abspath(path)) for path in recordings]
    common = os.path.commonpath([path.parent for path in paths])
    choices = (
        [path.stem for path in paths],
        ["-".join(path.relative_to(common).with_suffix("").parts) for path in paths],
        ["-".join(path.relative_to(common).parts) for path in paths],
    )
    for names in choices:
        if len({name.casefold() for name in names}) == len(names):
            return [folder / f"{name}{suffix}" for name in names]
    raise InputError("two of the recordings would get the same result file; is one of them named twice?")


def _attempt(work: Callable[[Item], Result], item: Item) -> Result | Exception:
    try:
        return work(item)
    except Exception as error:  # one bad recording must not cost the others their results
        return error


def run_batch(
    work: Callable[[Item], Result], items: Sequence[Item], scheduler: str | None
) -> Iterator[tuple[int, Result | Exception]]:
    """Each item's index and its result, or what it raised, as they finish."""
    attempt = partial(_attempt, work)
    return spread(attempt, items, scheduler) if scheduler else enumerate(map(attempt, items))
