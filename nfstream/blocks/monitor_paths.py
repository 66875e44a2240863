"""The monitor's telemetry of true and estimated paths, for the console's maps."""

import math
from typing import Any

import numpy as np

from nfstream.blocks.geometry import array_of
from nfstream.metrics.truth import COORDINATES, Truth
from nfstream.model.array import Array
from nfstream.runtime.frame import Frame

_ELEMENTS_SHOWN = 64

Users = list[list[list[float | None]]]


def paths_topic(seq: int, estimates: dict[str, Frame], truth: Truth | None) -> dict[str, Any]:
    """Each path is [range, azimuth, elevation or None, delay or None], and users are in the truth's order."""
    places = truth.user_positions() if truth else None
    topic: dict[str, Any] = {
        "seq": seq,
        "true": _true_paths(truth) if truth else [],
        "true_position_m": None if places is None else places.tolist(),
        "estimators": {},
        "user_ids": {},
    }
    for name, frame in estimates.items():
        users = _paths(*map(frame.arrays.get, COORDINATES))
        order = _order(frame, truth, len(users))
        topic["estimators"][name] = [users[column] if column >= 0 else [] for column in order]
        if "user_id" in frame.arrays:
            topic["user_ids"][name] = [
                int(frame["user_id"][column]) if column >= 0 else -1 for column in order
            ]
    placed = [frame for frame in estimates.values() if "positions_m" in frame.arrays]
    if array := truth.array if truth else array_of(placed[0]) if placed else None:
        topic["array"] = _outline(array)
    return topic


def _order(frame: Frame, truth: Truth | None, users: int) -> list[int]:
    """The columns of the true users, -1 for a missed one, and then the spare columns."""
    columns = []
    if truth and users and frame["H_hat"].shape[-2] == truth.array.elements:
        with np.errstate(all="ignore"):
            columns = truth.columns(frame.arrays, frame.meta.get("ordered", True)).tolist()
    return columns + [column for column in range(users) if column not in columns]


def _true_paths(truth: Truth) -> Users:
    """Where an estimator would put them, for sources off the plane of a line or behind a panel."""
    azimuths, elevations = truth.azimuth_deg, truth.elevation_deg
    if azimuths is not None and elevations is not None and truth.array.shape in ("line", "panel"):
        azimuths, elevations = truth.array.apparent(azimuths, elevations)
        if truth.array.linear and not truth.array.axes[0, 2]:
            elevations = None
    return _paths(truth.range_m, azimuths, elevations, truth.delay_s)


def _paths(range_m: np.ndarray | None, azimuth_deg: np.ndarray | None, *others: np.ndarray | None) -> Users:
    """An unknown range is drawn as the far field."""
    if azimuth_deg is None:
        return []
    ranges = np.full(azimuth_deg.shape, np.inf) if range_m is None else range_m
    rest = [np.full(azimuth_deg.shape, None) if each is None else each for each in others]
    users = np.stack([np.where(np.isnan(ranges), np.inf, ranges), azimuth_deg, *rest], axis=2).tolist()
    return [[path for path in user if math.isfinite(path[1])] for user in users]


def _outline(array: Array) -> dict[str, Any]:
    shown = np.linspace(0, array.elements - 1, min(array.elements, _ELEMENTS_SHOWN)).round().astype(int)
    return {
        "positions_m": array.centred_m[shown].tolist(),
        "centre_m": array.centre_m.tolist(),
        "shape": array.shape,
    }
