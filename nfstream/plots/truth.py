"""True places, from a recording, a table or a mapping, in the axes of the results."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_USERS
from nfstream.model.array import angles, direction
from nfstream.plots import style
from nfstream.plots.shown import Places, Shown, spread_out

_MOST_FRAMES = 400
_KEYS = ("position_m", "range_m", "azimuth_deg", "elevation_deg")


class Truth(NamedTuple):
    rows: np.ndarray  # (F,) of the results
    users: Places  # (F, K)
    continuous: bool  # the frames follow the same sources, so a line may join them

    def look(self) -> dict[str, Any]:
        if self.continuous:
            return style.TRUE_LINE
        return style.crosses(len(np.unique(self.users.azimuth_deg)))


def read_truth(truth: Any, shown: Shown) -> Truth | None:
    """With none given, the results' own `true_` keys, if they have any."""
    rows = shown.rows[spread_out(len(shown.rows), _MOST_FRAMES)]
    if isinstance(truth, str | os.PathLike) and _is_table(Path(truth)):
        truth = {"true_position_m": _from_table(Path(truth), shown)}
    if isinstance(truth, str | os.PathLike):
        from nfstream.recordings.reading.recording import open_recording

        name, truth = truth, open_recording(os.fspath(truth))
        if not (frames := _from_recording(truth, shown, rows)):
            raise InputError(f"{name}: holds no true places for these frames, such as true_position_m")
    elif truth is None or isinstance(truth, Mapping):
        frames = _from_mapping(shown.results if truth is None else truth, shown, rows)
        if truth is not None and not frames:
            raise InputError("truth: expected true_position_m, or true_azimuth_deg with any true_range_m")
    elif hasattr(truth, "truth"):
        frames = _from_recording(truth, shown, rows)
    else:
        raise InputError(f"truth: expected a recording, its name or a mapping, not {type(truth).__name__}")
    if not any(np.isfinite(each[1]).any() for each in frames):
        return None
    table = np.full((3, len(frames), max(each.shape[1] for each in frames)), np.nan)
    for row, each in enumerate(frames):
        table[:, row, : each.shape[1]] = each
    ranges, azimuths, elevations = table
    if shown.array and shown.array.linear:
        azimuths, elevations = shown.array.apparent(azimuths, elevations)
    ranges[~np.isfinite(ranges)] = np.nan
    towards = direction(azimuths, elevations)
    users = Places(ranges, shown.in_turn(azimuths), elevations, shown.centre_m + ranges[..., None] * towards)
    bends = np.linalg.norm(np.diff(towards, 2, axis=0), axis=-1)
    steps = np.linalg.norm(np.diff(towards, axis=0), axis=-1)
    smooth = len(rows) > 10 and np.nanmedian(steps) > 0 and np.nanmedian(bends) < 0.3 * np.nanmedian(steps)
    return Truth(rows, users, bool(smooth))


def _is_table(source: Path) -> bool:
    """Text, or `FILE:VARIABLE`."""
    from nfstream.recordings.tables.sources import file_of

    return source.suffix.lower() in (".csv", ".tsv", ".txt") or file_of(source) not in (None, source)


def _from_table(source: Path, shown: Shown) -> np.ndarray:
    """(frames or 1, users, 3) from a row for each source, or for each source of each frame."""
    from nfstream.recordings.tables.geometry import read_points

    points = read_points(source, wavelength_m=shown.array.wavelength_m if shown.array else None)
    frames, users = int(shown.seq.max(initial=0)) + 1, shown.paths.range_m.shape[1]
    if len(points) % frames == 0 and len(points) // frames <= (users if frames > 1 else MAX_USERS):
        return points.reshape(frames, -1, 3)
    if len(points) <= users:
        return points[None]
    raise InputError(
        f"{source}: has {len(points):,} places for {frames:,} frames: it needs x, y, z for each source, "
        "or for each source of each frame"
    )


def _from_recording(recording: Any, shown: Shown, rows: np.ndarray) -> list[np.ndarray]:
    numbers = shown.seq[rows].astype(int).tolist()
    if numbers and max(numbers) >= recording.frames:
        raise InputError(
            f"truth: it has {recording.frames:,} frames, but the results go to frame {max(numbers):,}"
        )
    known = [recording.truth(number) for number in numbers]
    frames = [_spherical(each.arrays if each else {}, shown) for each in known]
    return frames if any(each.size for each in frames) else []


def _from_mapping(values: Mapping[str, Any], shown: Shown, rows: np.ndarray) -> list[np.ndarray]:
    """Each key has a row for each frame of the results, or of their recording, or one row for all."""
    picked = {}
    for key in _KEYS:
        if (name := f"true_{key}") not in values:
            continue
        try:
            value = np.atleast_1d(np.asarray(values[name], float))
        except (TypeError, ValueError):
            raise InputError(f"truth: {name} must be numbers") from None
        if key == "position_m":
            if value.shape[-1] != 3 or value.ndim > 3:
                raise InputError(f"truth: {name} must be (frames, users, 3), not {value.shape}")
            value = value.reshape(len(value) if value.ndim > 1 else 1, -1, 3)
        if len(value) in (1, shown.frames):
            picked[key] = value[rows % len(value)]
        elif len(value) > shown.seq.max(initial=0):
            picked[key] = value[shown.seq[rows].astype(int)]
        else:
            raise InputError(
                f"truth: {name} has {len(value):,} frames, but the results have {shown.frames:,}"
            )
    frames = [
        _spherical({key: value[row] for key, value in picked.items()}, shown) for row in range(len(rows))
    ]
    return frames if any(each.size for each in frames) else []


def _spherical(known: Mapping[str, np.ndarray], shown: Shown) -> np.ndarray:
    """(3, K) range, azimuth and elevation: of each user's place, or else of its first path."""
    if "position_m" in known and np.isfinite(known["position_m"]).any():
        offsets = known["position_m"] - shown.centre_m
        return np.array([np.linalg.norm(offsets, axis=-1), *angles(offsets)])
    if "azimuth_deg" not in known:
        return np.empty((3, 0))
    parts = [np.atleast_1d(known.get(key, fill)) for key, fill in zip(_KEYS[1:], (np.nan, 0, 0), strict=True)]
    try:
        return np.array(np.broadcast_arrays(*(part.reshape(len(part), -1)[:, 0] for part in parts)))
    except ValueError:
        raise InputError("truth: the ranges and the angles are for different numbers of users") from None
