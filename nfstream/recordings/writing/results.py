"""Result files, by their ending: opening one to write, and loading one."""

import os
from pathlib import Path

import numpy as np

from nfstream.errors import InputError, did_you_mean
from nfstream.recordings.faults import check_version, naming
from nfstream.recordings.formats import journal
from nfstream.recordings.writing import matfile, text_parsing
from nfstream.recordings.writing.journalled import Journalled, constants_of, journal_of
from nfstream.recordings.writing.protection import is_results
from nfstream.recordings.writing.stacking import VERSION, Gathered, Results, Stacker, Values
from nfstream.recordings.writing.text_results import CsvResults, JsonResults, flag_names

__all__ = ["SUFFIXES", "Gathered", "Results", "flag_names", "load_results", "open_results", "result_files"]

SUFFIXES = (".npz", ".mat", ".csv", ".jsonl")
_TEXT: dict[str, type[CsvResults | JsonResults]] = {".csv": CsvResults, ".jsonl": JsonResults}


def result_files(path: Path) -> list[Path]:
    """The files that a result of this name consists of, at any time."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: a result's name ends in .npz, .mat, .csv or .jsonl")
    return [path] if path.suffix.lower() in _TEXT else [path, journal_of(path)]


def open_results(path: Path, run: str, force: bool = False) -> "ArrayResults | CsvResults | JsonResults":
    """The writer that the file's ending asks for."""
    ending = path.suffix.lower()
    return _TEXT[ending](path) if ending in _TEXT else ArrayResults(path, run, force)


class ArrayResults(Journalled):
    """A `.npz` or a `.mat`."""

    def __init__(self, path: Path, run: str, force: bool) -> None:
        super().__init__(path, "results", run, force)
        self._stacker = Stacker()

    def state(self) -> list[int]:
        return []

    def restore(self, state: list[int]) -> None:
        """The journal itself says how far the run got."""

    def write(self, seq: int, estimate: Values) -> None:
        self.append(seq, *self._stacker.split(seq, estimate))


def load_results(path: str | os.PathLike[str]) -> Results:
    """The arrays of a result file by name, with the keys of the `.npz` whatever its format.

    It takes `.npz`, `.mat`, CSV, JSON Lines and a writer's journal. CSV holds no channels and no geometry.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_results takes the name of a file, not {type(path).__name__}")
    file = Path(path).expanduser()
    with naming(file):
        if not file.exists() and journal_of(file).exists():
            raise InputError(f"its run has not finished; the frames so far are in {journal_of(file)}")
        if not file.exists():
            near = [each.name for each in file.parent.iterdir()] if file.parent.is_dir() else []
            raise InputError("no such file" + did_you_mean(file.name, near))
        if not file.is_file():
            raise InputError("is not a file")
        try:
            results = _read(file)
        except (InputError, PermissionError, MemoryError):
            raise
        except Exception as error:  # each library has its own errors for a damaged file
            raise InputError(f"cannot be read as results: it is cut short or damaged ({error})") from None
        check_version(results.get("format_version", np.array(VERSION)).tolist(), VERSION, "result")
        return results


def _read(path: Path) -> Results:
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(journal.MAGIC):
        source = journal.Journal(path)
        _require(source.kind == "results")
        return constants_of(source) | {name: source.column(name, 0, source.frames) for name in source.stacked}
    if head.startswith(b"PK\x03\x04"):
        with path.open("rb") as file, np.load(file) as archive:
            _require("H_hat" in archive.files or is_results(archive.files))
            return dict(archive)
    if head[126:128] in (b"IM", b"MI") and head[124:126] in (b"\x00\x01", b"\x01\x00"):
        results = matfile.read(path)
        _require(bool(results))
        return results
    _require(path.suffix.lower() in _TEXT)
    return (text_parsing.read_csv if path.suffix.lower() == ".csv" else text_parsing.read_jsonl)(path)


def _require(holds_results: bool) -> None:
    if not holds_results:
        raise InputError(
            "holds no results of nfstream; to get them from a recording, run `nfstream estimate`"
        )
