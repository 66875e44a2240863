"""Results as text: CSV with a row a path, and JSON Lines with a line a frame."""

import csv
import json
import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.model.array import ANGLE_CONVENTION
from nfstream.recordings.writing.outputs import Appender
from nfstream.recordings.writing.stacking import (
    FRAME,
    SHARED,
    SWITCHES,
    VERSION,
    Values,
    per_frame,
    remarks_of,
)

FLAGS = {1: "range-unresolved", 2: "ambiguous", 4: "crowded"}  # the bits of path_flags
OF_FRAME, OF_USER, OF_PATH = range(3)  # what a value belongs to: as many leading axes

_PATH = ("range_m", "azimuth_deg", "range_std_m", "azimuth_std_deg")
_USER = ("predicted_nmse", "explained", "misfit")
_COLUMNS = (
    "seq", "user", "path", *_PATH, "gain_real", "gain_imag", "flags", *_USER, *FRAME, *SWITCHES,
    "users", "paths", "format_version",
)  # fmt: skip
_LEVELS = {
    **dict.fromkeys((*FRAME, *SWITCHES, "user_count", "time_s", "first_sample"), OF_FRAME),
    **dict.fromkeys((*_USER, "direct_path"), OF_USER),
    **dict.fromkeys((*_PATH, "gain", "position_m"), OF_PATH),
}
_MOST_CELLS = 16  # for one array in a CSV row

Figures = dict[str, Any]


def flag_names(bits: int) -> list[str]:
    return [name for bit, name in FLAGS.items() if bits & bit]


def level_by_name(name: str) -> int | None:
    prefixes = {"user": OF_USER, "track": OF_USER, "path": OF_PATH}
    return _LEVELS.get(name, prefixes.get(name.partition("_")[0]))


class _TextResults:
    """An earlier file of the same name stays whole until the first frame comes."""

    kept = earlier = None

    def __init__(self, path: Path) -> None:
        self.path = path
        self.frames, self.last_seq = 0, -1
        self.left_alone = False
        self._file = Appender(path)
        self._kept_bytes: int | None = 0  # to cut the file to, before the next write
        self._levels: dict[tuple[str, int], int] = {}

    def state(self) -> list[int]:
        return [self._file.size if self._kept_bytes is None else self._kept_bytes, self.frames, self.last_seq]

    def restore(self, state: list[int]) -> None:
        """Go back to a state. What was written after it is written again."""
        self._kept_bytes, self.frames, self.last_seq = state

    def write(self, seq: int, estimate: Values) -> None:
        self._append(self._text(seq, estimate))
        self.frames, self.last_seq = self.frames + 1, seq

    def finish(self) -> None:
        self.left_alone = not self.frames and self._file.size > 0
        if not self.left_alone:
            self._append("" if self.frames else self._empty())
        self._file.close()

    def _append(self, text: str) -> None:
        data = text.encode(errors="replace")
        if self._kept_bytes is not None:
            self._file.cut(self._kept_bytes)
            self._kept_bytes = None
        self._file.append(data)

    def _text(self, seq: int, estimate: Values) -> str:
        raise NotImplementedError

    def _empty(self) -> str:
        return ""

    def _by_level(self, estimate: Values) -> list[dict[str, np.ndarray]]:
        """The real arrays of the frame, the users and the paths: by name, or else by their first shape."""
        paths = estimate["azimuth_deg"].shape
        levels: list[dict[str, np.ndarray]] = [{}, {}, {}]
        for name, given in per_frame(estimate).items():
            value = np.asarray(given)
            if name.startswith("H_"):
                continue
            if (level := self._levels.get((name, value.ndim))) is None:
                level = level_by_name(name)
                if level is None or level > value.ndim:
                    level = max(axes for axes in range(3) if value.shape[:axes] == paths[:axes])
                self._levels[name, value.ndim] = level
            if value.dtype.kind == "c" or name == "gain":
                levels[level] |= {f"{name}_real": value.real, f"{name}_imag": value.imag}
            else:
                levels[level][name] = value
        return levels


def _users(of_users: Figures, of_paths: Figures) -> Iterator[tuple[Figures, dict[int, Figures]]]:
    """Each user's figures, and its paths by number, from lists."""
    azimuths = of_paths["azimuth_deg"]
    for user in range(max(map(len, (azimuths, *of_users.values())))):
        its = {name: values[user] for name, values in of_paths.items() if user < len(values)}
        paths = {
            path: {name: values[path] for name, values in its.items() if path < len(values)}
            for path, azimuth in enumerate(its.get("azimuth_deg", ()))
            if not math.isnan(azimuth)
        }
        for path in paths.values():
            path["flags"] = flag_names(path.pop("path_flags", 0))
        yield {name: values[user] for name, values in of_users.items() if user < len(values)}, paths


class CsvResults(_TextResults):
    """A user with no path, and a frame with no user, have one row with those cells empty.

    The columns after `format_version` are those of the first frame.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._columns: list[str] = []
        self._known = {"path_flags"}

    def _empty(self) -> str:
        return ",".join(_COLUMNS) + "\n"

    def _text(self, seq: int, estimate: Values) -> str:
        frame, of_users, of_paths = (
            dict(cell for name, value in arrays.items() for cell in self._cells(name, value, level))
            for level, arrays in enumerate(self._by_level(estimate))
        )
        lines = []
        names = [*of_paths, *of_users, *frame]
        if not self.frames:
            self._columns = [*_COLUMNS, *(n for n in names if n not in (*_COLUMNS, "path_flags")), "remarks"]
            lines.append(",".join(map(_as_text, self._columns)))
        elif not self._columns:  # after a restart
            with self.path.open(encoding="utf-8", newline="") as file:
                self._columns = [name.removeprefix("'") for name in next(csv.reader(file))]
        self._known.update(self._columns)
        for name in names:
            self._leave_out(name, f"it is not in the first frame, but in frame {seq}")

        users = list(_users(of_users, of_paths))
        frame |= {"seq": seq, "users": len(users), "paths": 0, "format_version": VERSION}
        frame["remarks"] = _as_text(" | ".join(" ".join(line.split()) for line in remarks_of(estimate)))
        rows: list[Figures] = []
        for user, (figures, paths) in enumerate(users):
            row = frame | figures | {"user": user, "paths": len(paths)}
            rows += [
                row | path | {"path": index, "flags": " ".join(path["flags"])}
                for index, path in paths.items()
            ] or [row]
        for row in rows or [frame]:
            cells = map(row.get, self._columns)
            *numbers, remarks = ["" if cell is None or cell != cell else str(cell) for cell in cells]
            lines.append(",".join([*numbers, remarks]))
        return "\n".join([*lines, ""])

    def _cells(self, name: str, value: np.ndarray, level: int) -> Iterator[tuple[str, Any]]:
        """One column a number: a vector of three has the endings x, y and z."""
        value = value.astype(np.uint8) if value.dtype == bool else value
        inner = value.shape[level:]
        if not inner:
            yield name, value.tolist()
            return
        if math.prod(inner) > _MOST_CELLS:
            self._leave_out(name, f"it would take {math.prod(inner):,} columns")
            return
        for index in np.ndindex(inner):
            ending = ["xyz"[index[0]]] if inner == (3,) else map(str, index)
            yield "_".join([name, *ending]), value[..., *index].tolist()

    def _leave_out(self, name: str, cause: str) -> None:
        if name not in self._known:
            self._known.add(name)
            logging.getLogger(__name__).warning(
                "%s has no column for %s: %s; the other formats hold it", self.path, name, cause
            )


def _as_text(text: str) -> str:
    """A cell that stays one, and that a spreadsheet does not take for a formula."""
    text = "'" + text if text.startswith(tuple("=+-@'")) else text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\n') else text


class JsonResults(_TextResults):
    """JSON has no NaN or infinity: both are null, and a far-field path says so.

    The elements' positions are on the first line only.
    """

    def _text(self, seq: int, estimate: Values) -> str:
        frame, of_users, of_paths = self._by_level(estimate)
        channels = np.moveaxis(estimate["H_hat"], -1, 0)
        of_users |= {"h_real": channels.real, "h_imag": channels.imag}
        of_paths["far_field"] = of_paths["range_m"] == math.inf
        lists = {name: _nulled(value) for name, value in of_paths.items()}
        lists["azimuth_deg"] = of_paths["azimuth_deg"].tolist()
        users = [
            figures | {"paths": list(paths.values())}
            for figures, paths in _users({name: _nulled(value) for name, value in of_users.items()}, lists)
        ]
        line: Figures = {"seq": seq, "format_version": VERSION}
        line |= {name: estimate.get(name) for name in ("method", "mode", "gains")}
        line |= {name: _nulled(value) for name, value in frame.items()}
        for name in SHARED:
            if (
                name not in line
                and estimate.get(name) is not None
                and (name != "positions_m" or not self.frames)
            ):
                line[name] = _nulled(np.asarray(estimate[name]))
        line |= {"remarks": remarks_of(estimate), "angle_convention": ANGLE_CONVENTION, "users": users}
        return json.dumps(line, allow_nan=False) + "\n"


def _nulled(values: np.ndarray) -> Any:
    finite = np.isfinite(values)
    return (values if finite.all() else np.where(finite, values, np.array(None))).tolist()
