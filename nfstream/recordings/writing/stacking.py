"""Estimates as the arrays of a result: one row a frame, and what all frames share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import ANGLE_CONVENTION
from nfstream.recordings.formats.journal import padding, remarks_in

Values = Mapping[str, Any]  # an estimate's arrays and plain values together, and `restarted`
Results = dict[str, np.ndarray]

VERSION = 1  # of every result format
FRAME = ("noise_power", "snapshots")
SWITCHES = ("blind", "valid", "ordered", "restarted")
GEOMETRY = ("positions_m", "wavelength_m", "frequencies_hz", "wave_speed_m_s")
SHARED = ("method", "gains", *GEOMETRY, "sample_rate_hz")
_RESERVED = {*SHARED, "seq", "format_version", "angle_convention", "mode", "remarks"}


def per_frame(estimate: Values) -> dict[str, Any]:
    """An estimate's arrays and numbers, whatever their names, but for those that all frames share."""
    found = {
        name: value
        for name, value in estimate.items()
        if isinstance(value, np.ndarray | np.number | np.bool_ | int | float)
        and isinstance(name, str)
        and name not in _RESERVED
    }
    found |= {name: np.float64(math.nan if found.get(name) is None else found[name]) for name in FRAME}
    return found | {name: np.bool_(estimate.get(name)) for name in SWITCHES}


def remarks_of(estimate: Values) -> list[str]:
    remarks = estimate.get("remarks")
    if remarks is None:
        return []
    return [str(line) for line in (remarks if isinstance(remarks, list | tuple) else [remarks])]


class Stacker:
    """Splits each estimate into its row and the shared values. A remark goes in one row only."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._axes: dict[str, int] = {}

    def split(self, seq: int, estimate: Values) -> tuple[dict[str, Any], dict[str, Any]]:
        row = per_frame(estimate)
        for name, value in row.items():
            if self._axes.setdefault(name, axes := getattr(value, "ndim", 0)) != axes:
                raise InputError(
                    f"in frame {seq}, {name} has {axes} axes, where it had {self._axes[name]}; "
                    "such frames do not fit in one result"
                )
        row["mode"] = np.array(estimate.get("mode") or "", "U7")
        if new := [line for line in remarks_of(estimate) if line not in self._said]:
            self._said.update(new)
            row["remarks"] = np.array(new)
        shared = {name: estimate[name] for name in SHARED if estimate.get(name) is not None}
        return row, shared | {"angle_convention": ANGLE_CONVENTION}


class Gathered:
    """A result kept in memory: what a writer would put in a `.npz`."""

    def __init__(self) -> None:
        self._stacker = Stacker()
        self._rows: list[dict[str, Any]] = []
        self._shared: dict[str, Any] = {}

    def add(self, seq: int, estimate: Values) -> None:
        row, shared = self._stacker.split(seq, estimate)
        self._rows.append({"seq": np.int64(seq)} | {name: np.array(value) for name, value in row.items()})
        self._shared = self._shared or {name: np.array(value) for name, value in shared.items()}

    def results(self) -> Results:
        results = {"format_version": np.array(VERSION), **self._shared, "seq": np.zeros(0, np.int64)}
        for name in dict.fromkeys(name for row in self._rows for name in row):
            present = {index: row[name] for index, row in enumerate(self._rows) if name in row}
            dtype = np.result_type(*{value.dtype for value in present.values()})
            shape = map(max, zip(*{value.shape for value in present.values()}, strict=True))
            results[name] = np.full((len(self._rows), *shape), padding(name, dtype), dtype)
            for index, value in present.items():
                results[name][index, *map(slice, value.shape)] = value
        if "remarks" in results:
            results["remarks"] = remarks_in([results["remarks"]])
        return results
