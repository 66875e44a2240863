"""Result files: `.npz`, CSV with a row a path, and JSON Lines with a line a frame."""

import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import ANGLE_CONVENTION
from nfstream.recordings.formats import journal
from nfstream.recordings.storage.contents import FORMAT_VERSION
from nfstream.recordings.writing.outputs import Appender, JournalledNpz

Values = Mapping[str, Any]  # an estimate's arrays and plain values together, and `restarted`

FLAGS = {1: "range-unresolved", 2: "ambiguous"}  # the bits of path_flags

_PATH = ("range_m", "azimuth_deg", "range_std_m", "azimuth_std_deg")
_USER = ("predicted_nmse", "explained", "misfit")
_FRAME = ("noise_power", "snapshots")
_SWITCHES = ("blind", "valid", "ordered", "restarted")
_COLUMNS = (
    "seq", "user", "path", *_PATH, "gain_real", "gain_imag", "flags", *_USER, *_FRAME, *_SWITCHES,
    "users", "paths", "format_version",
)  # fmt: skip


def result_files(path: Path) -> list[Path]:
    """The files that a result of this name consists of, at any time."""
    if path.suffix.lower() not in _WRITERS:
        raise InputError(f"{path}: a result's name ends in .npz, .csv or .jsonl")
    return [path, Path(f"{path}{journal.SUFFIX}")] if path.suffix.lower() == ".npz" else [path]


def open_results(path: Path, run: str) -> "NpzResults | _TextResults":
    """The writer that the file's ending asks for."""
    return _WRITERS[path.suffix.lower()](path, run)


def flag_names(bits: int) -> list[str]:
    return [name for bit, name in FLAGS.items() if bits & bit]


class NpzResults(JournalledNpz):
    def __init__(self, path: Path, run: str) -> None:
        super().__init__(path, "results", run)

    def state(self) -> list[int]:
        return []

    def restore(self, state: list[int]) -> None:
        """The journal itself says how far the run got."""

    def write(self, seq: int, estimate: Values) -> None:
        geometry = ("positions_m", "wavelength_m")
        arrays: dict[str, Any] = {
            name: value
            for name, value in estimate.items()
            if isinstance(value, np.ndarray) and name not in geometry
        }
        arrays |= {name: np.float64(estimate.get(name, math.nan)) for name in _FRAME}
        arrays |= {name: np.bool_(estimate.get(name)) for name in _SWITCHES}
        arrays["mode"] = np.array(estimate.get("mode", ""), "U7")
        constants = {name: estimate[name] for name in ("method", "gains", *geometry) if name in estimate}
        self.append(seq, arrays, constants | {"angle_convention": ANGLE_CONVENTION})


class _TextResults:
    header = ""
    kept = None

    def __init__(self, path: Path, run: str) -> None:
        self.path = path
        self.frames, self.last_seq = 0, -1
        self._file = Appender(path)
        self._kept_bytes: int | None = 0  # to cut the file to, before the next write

    def state(self) -> list[int]:
        return [self._file.size if self._kept_bytes is None else self._kept_bytes, self.frames, self.last_seq]

    def restore(self, state: list[int]) -> None:
        """Go back to a state. What was written after it is written again."""
        self._kept_bytes, self.frames, self.last_seq = state

    def _append(self, text: str) -> None:
        if self._kept_bytes is not None:
            self._file.cut(self._kept_bytes)
            self._kept_bytes = None
        self._file.append((text if self._file.size else self.header + text).encode())

    def _text(self, seq: int, estimate: Values) -> str:
        raise NotImplementedError

    def write(self, seq: int, estimate: Values) -> None:
        self._append(self._text(seq, estimate))
        self.frames, self.last_seq = self.frames + 1, seq

    def finish(self) -> None:
        self._append("")
        self._file.close()


def _users(estimate: Values) -> Iterator[tuple[dict[str, Any], list[dict[str, Any]]]]:
    """Each user's figures and paths, as plain numbers."""
    lists = {name: estimate[name].tolist() for name in (*_PATH, *_USER, "gain", "path_flags")}
    for user, azimuths in enumerate(lists["azimuth_deg"]):
        paths = [
            {name: lists[name][user][path] for name in _PATH}
            | {
                "gain_real": lists["gain"][user][path].real,
                "gain_imag": lists["gain"][user][path].imag,
                "flags": flag_names(lists["path_flags"][user][path]),
            }
            for path, azimuth in enumerate(azimuths)
            if not math.isnan(azimuth)
        ]
        yield {name: lists[name][user] for name in _USER}, paths


class CsvResults(_TextResults):
    """A user with no path, and a frame with no user, have one row with those cells empty."""

    header = ",".join(_COLUMNS) + "\n"

    def _text(self, seq: int, estimate: Values) -> str:
        users = list(_users(estimate))
        frame = {name: float(estimate[name]) for name in _FRAME}
        frame |= {name: int(bool(estimate.get(name))) for name in _SWITCHES}
        frame |= {"seq": seq, "users": len(users), "paths": 0, "format_version": FORMAT_VERSION}
        rows: list[dict[str, Any]] = []
        for user, (figures, paths) in enumerate(users):
            row = frame | figures | {"user": user, "paths": len(paths)}
            rows += [
                row | path | {"path": index, "flags": " ".join(path["flags"])}
                for index, path in enumerate(paths)
            ] or [row]
        cells = ([str(row.get(name, "")) for name in _COLUMNS] for row in rows or [frame])
        return "".join(",".join("" if cell == "nan" else cell for cell in line) + "\n" for line in cells)


class JsonResults(_TextResults):
    """JSON has no NaN or infinity: both are null, and a far-field path says so."""

    def _text(self, seq: int, estimate: Values) -> str:
        users = [
            _finite(figures)
            | {"paths": [_finite(path) | {"far_field": path["range_m"] == math.inf} for path in paths]}
            | {"h_real": _nulled(channel.real), "h_imag": _nulled(channel.imag)}
            for (figures, paths), channel in zip(_users(estimate), estimate["H_hat"].T, strict=True)
        ]
        line: dict[str, Any] = {"seq": seq, "format_version": FORMAT_VERSION}
        line |= {name: estimate.get(name) for name in ("method", "mode", "gains")}
        line |= _finite({name: float(estimate[name]) for name in _FRAME})
        line |= {name: bool(estimate.get(name)) for name in _SWITCHES}
        return (
            json.dumps(line | {"angle_convention": ANGLE_CONVENTION, "users": users}, allow_nan=False) + "\n"
        )


def _finite(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in values.items()
    }


def _nulled(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


_WRITERS: dict[str, type[NpzResults | _TextResults]] = {
    ".npz": NpzResults,
    ".csv": CsvResults,
    ".jsonl": JsonResults,
}
