"""Checking what a Python caller gives to a job."""

from collections.abc import Mapping
from numbers import Integral
from os import PathLike, fsdecode
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nfstream.errors import InputError

if TYPE_CHECKING:
    from nfstream.recordings.options import ReadOptions
    from nfstream.recordings.reading.array_config import ArrayConfig


def path(value: Any, name: str) -> Path:
    text = fsdecode(value) if isinstance(value, str | PathLike) else ""
    if not text or "\0" in text:
        raise InputError(f"{name}: expected the name of a file, not {_shown(value)}")
    return Path(text).expanduser() if Path(text).parts[:1] == ("~",) else Path(text)


def count(value: Any, name: str, most: int = 2**52) -> int | None:
    """A whole number from 1, or None."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        limit = f" to {most:,}" * (most < 2**52)
        raise InputError(f"{name}: expected a whole number from 1{limit}, not {_shown(value)}")
    return int(value)


def switch(value: Any, name: str) -> bool:
    if not isinstance(plain(value), bool):
        raise InputError(f"{name}: expected True or False, not {_shown(value)}")
    return bool(value)


def plain(value: Any) -> Any:
    """A value as a flow file would hold it: with lists for arrays and tuples, and Python's own numbers."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(each) for key, each in value.items()}
    return [plain(each) for each in value] if isinstance(value, list | tuple | range) else value


def recording(
    given: Any, reading: Mapping[str, Any]
) -> tuple[Path | list[Path], "ReadOptions", "ArrayConfig"]:
    """The files and settings of a recording that is named or opened, with `reading` laid over its own."""
    from nfstream.recordings.reading.recording import Recording
    from nfstream.recordings.reading.settings import settings

    if isinstance(given, Recording):
        if not reading:
            return _files(given.source), given.options, given.config
        raise InputError(f"{', '.join(reading)}: the recording is open already; give that to open_recording")
    if hasattr(given, "shape"):
        raise InputError(
            "recording: expected a file, not an array. Give arrays to an estimator such as nf.PRML, or save "
            "them with np.savez as docs/python.md shows"
        )
    return _files(given), *settings(**reading)


def _files(given: Any) -> Path | list[Path]:
    paths = [
        path(each, "recording") for each in (given if isinstance(given, list | tuple) and given else [given])
    ]
    return paths if len(paths) > 1 else paths[0]


def _shown(value: Any) -> str:
    return f"{value!r:.60}"
