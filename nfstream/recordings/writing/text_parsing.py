"""Reading CSV and JSON Lines results back, as the arrays that a `.npz` would hold."""

import csv
import itertools
import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import check_version
from nfstream.recordings.formats.journal import padding
from nfstream.recordings.writing.stacking import SWITCHES, VERSION, Gathered, Results
from nfstream.recordings.writing.text_results import FLAGS, OF_PATH, Figures, level_by_name

_BITS = {name: bit for bit, name in FLAGS.items()}
_ALWAYS = ("range_m", "azimuth_deg", "range_std_m", "azimuth_std_deg", "gain_real", "gain_imag")
_INTEGER = re.compile(r".*_id|direct_path|user_count|first_sample|path_flags")
_NOT_FIGURES = ("seq", "user", "path", "users", "paths", "flags", "remarks", "format_version")

Frame = tuple[
    Figures, list[tuple[Figures, list[Figures]]]
]  # its own figures, then each user's with its paths


def read_csv(path: Path) -> Results:
    with _opened(path) as file:
        header = file.readline()
        delimiter = max(",;\t", key=header.count)
        names = [
            name.strip().removeprefix("'") for name in next(csv.reader([header], delimiter=delimiter), [])
        ]
        if not {"seq", "user", "path", "azimuth_deg"} <= set(names):
            raise InputError("holds no results: they have the columns seq, user, path and azimuth_deg")
        results = _gather(_csv_frames(_rows(csv.reader(file, delimiter=delimiter), names), names))
    return {name: value for name, value in results.items() if name not in ("mode", "angle_convention")}


def read_jsonl(path: Path) -> Results:
    with _opened(path) as file:
        return _gather(_json_frames(file))


def _opened(path: Path) -> TextIO:
    with path.open("rb") as file:
        wide = file.read(2) in (b"\xff\xfe", b"\xfe\xff")
    return path.open(encoding="utf-16" if wide else "utf-8-sig", errors="replace", newline="")


def _rows(lines: Iterable[list[str]], names: list[str]) -> Iterator[Figures]:
    """The cells of each row, as a writer or a spreadsheet saved them."""
    for number, cells in enumerate(lines, 2):
        if not "".join(cells).strip():
            continue
        if len(cells) != len(names):
            raise InputError(
                f"row {number} has {len(cells)} cells for {len(names)} columns: it is cut or damaged"
            )
        row: Figures = {}
        for name, cell in zip(names, cells, strict=True):
            try:
                text = name in ("flags", "remarks") or not name
                row[name] = cell if text else float(cell.replace(",", ".")) if cell.strip() else None
            except ValueError:
                raise InputError(f"row {number}: {name} is '{cell:.30}', not a number") from None
        yield row


def _csv_frames(rows: Iterable[Figures], names: list[str]) -> Iterator[Frame]:
    levels: list[dict[str, Any]] = [{}, {}, {}]  # each array's column, or its three
    for name in names:
        vector = [name[:-1] + axis for axis in "xyz"]
        is_vector = name[-2:] in ("_x", "_y", "_z") and set(vector) <= set(names)
        array = name[:-2] if is_vector else name
        if name and name not in _NOT_FIGURES:
            level = level_by_name(array)
            levels[OF_PATH if level is None else level][array] = vector if is_vector else name

    def figures(row: Figures, level: int) -> Figures:
        return {
            array: [row[each] for each in column] if isinstance(column, list) else row[column]
            for array, column in levels[level].items()
        }

    seen = set()
    for seq, group in itertools.groupby(rows, lambda row: row["seq"]):
        if seq is None or seq in seen:
            raise InputError("its rows are not in the order of their frames; sort them by seq")
        seen.add(seq)
        its = sorted(group, key=lambda row: (row["user"] or 0, row["path"] or 0))
        users: list[tuple[Figures, list[Figures]]] = []
        for row in its:
            if row["user"] is not None:
                users += [({}, []) for _ in range(len(users), int(row["user"]) + 1)]
                users[-1][0].update(figures(row, 1))
                if row["path"] is not None:
                    users[-1][1].extend({} for _ in range(len(users[-1][1]), int(row["path"])))
                    users[-1][1].append(figures(row, 2) | {"flags": row.get("flags", "").split()})
        remarks = its[0].get("remarks", "").removeprefix("'")
        frame = figures(its[0], 0) | {"seq": seq, "format_version": its[0].get("format_version", VERSION)}
        yield frame | {"remarks": remarks.split(" | ") if remarks else []}, users


def _json_frames(file: TextIO) -> Iterator[Frame]:
    for number, text in enumerate(file, 1):
        if not text.strip():
            continue
        try:
            frame = json.loads(text)
            users = [(user, user.pop("paths")) for user in frame.pop("users")]
        except (ValueError, TypeError, KeyError, AttributeError):
            raise InputError(f"line {number} is not a frame of results: it is cut or damaged") from None
        for path in (path for _, paths in users for path in paths):
            if path.pop("far_field", False):
                path["range_m"] = math.inf
        yield frame, users


def _gather(frames: Iterable[Frame]) -> Results:
    gathered, convention = Gathered(), None
    for frame, users in frames:
        check_version(frame.pop("format_version", VERSION), VERSION, "result")
        convention = frame.get("angle_convention")
        most = max((len(paths) for _, paths in users), default=0)
        paths = [path for _, its in users for path in (*its, *[{}] * (most - len(its)))]
        for path in filter(None, paths):
            path["path_flags"] = sum(_BITS.get(flag, 0) for flag in path.pop("flags", ()))
        arrays = {name: np.full((len(users), most), np.nan) for name in _ALWAYS}
        arrays["path_flags"] = np.zeros((len(users), most), np.uint8)
        arrays |= _stacked(paths, (len(users), most)) | _stacked([user for user, _ in users], (len(users),))
        text = {
            name: frame.pop(name, None) for name in ("method", "mode", "gains", "remarks", "angle_convention")
        }
        seq = int(frame.pop("seq"))
        arrays |= _stacked([frame], ())
        for real in [name for name in arrays if name.endswith("_real") and f"{name[:-5]}_imag" in arrays]:
            arrays[real[:-5]] = value = arrays.pop(real).astype(complex)
            value.imag = arrays.pop(f"{real[:-5]}_imag")
        if "h" in arrays:
            arrays["H_hat"] = np.moveaxis(arrays.pop("h"), 0, -1)
        gathered.add(seq, arrays | text)
    return gathered.results() | ({"angle_convention": np.array(convention)} if convention else {})


def _stacked(records: list[Figures], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """An array for each name in the records, which lie in this shape."""
    arrays = {}
    for name in dict.fromkeys(name for record in records for name in record):
        present = {index: record[name] for index, record in enumerate(records) if name in record}
        numbers = np.array(list(present.values()), float)
        dtype = np.dtype(
            np.uint8 if name == "path_flags" else np.int64 if _INTEGER.fullmatch(name) else float
        )
        dtype = np.dtype(bool) if name in SWITCHES else dtype
        array = np.full((len(records), *numbers.shape[1:]), padding(name, dtype), dtype)
        array[list(present)] = np.where(np.isnan(numbers), padding(name, dtype), numbers)
        arrays[name] = array.reshape((*shape, *numbers.shape[1:]))
    return arrays
