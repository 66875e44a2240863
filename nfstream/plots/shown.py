"""Results as a page needs them: checked, thinned to what can be seen, and with older files' gaps filled."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.estimators.result import PathFlag
from nfstream.model.array import Array, direction

_MOST_FRAMES, _MOST_PATHS = 2000, 40_000
_MOST_USERS = 24  # that are drawn in a look of their own


class Places(NamedTuple):
    """Sources, with any leading axes. What is not known is NaN, as is the range of a far source."""

    range_m: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    position_m: np.ndarray  # with x, y, z last

    def coordinate(self, name: str) -> np.ndarray:
        return self.position_m[..., "xyz".index(name)] if name in "xyz" else getattr(self, name)

    def at(self, index: Any) -> "Places":
        return Places(*(part[index] for part in self))


def spread_out(count: int, most: int) -> np.ndarray:
    """Up to `most` indices at even steps, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


class Shown:
    """Arrays have a row for each of `rows`, the frames that are drawn: (F, K) by user, (F, K, P) by path."""

    def __init__(self, results: Mapping[str, Any]) -> None:
        if "azimuth_deg" not in results:
            hint = "this is a recording: estimate it first" if {"Y", "R", "csi"} & set(results) else ""
            raise InputError(f"results: {hint or 'expected the keys of a result file, such as azimuth_deg'}")
        self.results, self.shape = results, np.shape(results["azimuth_deg"])
        if len(self.shape) != 3:
            raise InputError(f"results: azimuth_deg must be (frames, users, paths), not {self.shape}")
        self.frames, users, paths = self.shape
        self.array = _array(results)
        self.seq = self.whole("seq", 1, np.arange(self.frames))
        self.valid = self.whole("valid", 1, 1.0) > 0
        self.heard = np.isfinite(self.whole("azimuth_deg", 3)).any(axis=(1, 2))
        times = self.whole("time_s", 1)
        self.timed = bool(self.frames > 1 and np.all(np.diff(times) > 0))
        self.when = times - (times[0] if times[0] > 1e6 else 0) if self.timed else self.seq

        usable = np.flatnonzero(self.heard if self.heard.any() else self.valid)
        self.last = int(usable[-1]) if len(usable) else None  # the frame whose spectrum is drawn
        most = min(_MOST_FRAMES, max(_MOST_PATHS // max(users * paths, 1), 200))
        self.rows = spread_out(self.frames, most)
        if 0 < self.heard.sum() <= most < self.frames:  # rare bursts must not fall between the rows
            self.rows = np.union1d(self.rows, usable)
        self.rows = np.union1d(self.rows, usable[-1:])
        self._read_paths()
        self._read_tracks()

    def whole(self, name: str, axes: int, default: Any = np.nan, tail: tuple[int, ...] = ()) -> np.ndarray:
        """All frames of a key, whose shape must be the first `axes` of (F, K, P), and then `tail`."""
        shape = self.shape[:axes] + tail
        value = np.asarray(self.results.get(name, default))
        if value.dtype.kind not in "biufc" or (name in self.results and value.shape != shape):
            raise InputError(
                f"results: {name} must be numbers of shape {shape}, not {value.dtype} {value.shape}"
            )
        return np.broadcast_to(value, shape)

    def part(self, name: str, axes: int, default: float = np.nan, tail: tuple[int, ...] = ()) -> np.ndarray:
        """The rows of it that are drawn, with room for at least one user and path."""
        value = self.whole(name, axes, default, tail)[self.rows]
        room = [(0, int(0 < axis < axes and size == 0)) for axis, size in enumerate(value.shape)]
        return np.pad(value.astype(np.result_type(value, float)), room, constant_values=default)

    def _read_paths(self) -> None:
        azimuths, ranges = self.part("azimuth_deg", 3), self.part("range_m", 3)
        self.flags = np.nan_to_num(self.part("path_flags", 3, 0)).astype(int)
        elevations = self.part("elevation_deg", 3)
        self.solid = bool(np.isfinite(elevations).any())  # elevation was estimated
        elevations = np.nan_to_num(elevations)
        ranges[~np.isfinite(ranges) | (self.flags & PathFlag.RANGE_UNRESOLVED > 0)] = np.nan
        offsets = ranges[..., None] * direction(azimuths, elevations)
        self.centre_m = self.array.centre_m if self.array else np.zeros(3)
        if not self.array:  # a CSV: positions still count from the user's own origin
            centres = (self.part("position_m", 3, tail=(3,)) - offsets).reshape(-1, 3)
            self.centre_m = next(iter(centres[np.isfinite(centres).all(axis=1)]), self.centre_m)
        found = azimuths[np.isfinite(azimuths)]
        self.turn = -180.0 if found.min(initial=0) < 0 else max(float(found.max(initial=0)) - 360, 0.0)
        self.paths = Places(ranges, azimuths, elevations, self.centre_m + offsets)
        self.std = [self.part(name, 3) for name in ("range_std_m", "azimuth_std_deg", "elevation_std_deg")]
        self.delay_s = self.part("delay_s", 3)
        self.power = np.abs(self.part("gain", 3)) ** 2
        named = np.nan_to_num(self.part("direct_path", 2, 0)).astype(int).clip(0, azimuths.shape[2] - 1)
        self.is_direct = (np.arange(azimuths.shape[2]) == named[..., None]) & np.isfinite(azimuths)
        self.direct_index = (*np.indices(named.shape), named)
        self.users = self.paths.at(self.direct_index)

    def _read_tracks(self) -> None:
        columns = np.indices(self.users.range_m.shape)[1]
        numbers = np.nan_to_num(self.part("user_id", 2, -1), nan=-1).astype(int)
        self.tracked = bool((numbers >= 0).any())
        self.user_id = numbers if self.tracked else columns
        positions = self.part("track_position_m", 2, tail=(3,))
        self.tracks = Places(
            np.linalg.norm(positions - self.centre_m, axis=-1),
            self.part("track_azimuth_deg", 2),
            self.part("track_elevation_deg", 2),
            positions,
        )
        self.speed_m_s = np.linalg.norm(self.part("track_velocity_m_s", 2, tail=(3,)), axis=-1)
        placed = np.isfinite(self.users.range_m) | np.isfinite(self.tracks.range_m)
        self.ranged = bool(placed.any() and placed.sum() >= 0.25 * self.is_direct.sum())

    @property
    def inside(self) -> bool:
        """Whether the array is spread about its sources, so that x, y and z say more than range and angle."""
        array = self.array
        return bool(
            self.ranged and array and not array.linear and np.nanmedian(self.users.range_m) < array.aperture_m
        )

    def each_user(self) -> Iterator[tuple[int, tuple[np.ndarray, ...]]]:
        """Each user's number, and where it is in arrays (F, K). The briefest of very many share -1."""
        there = np.isfinite(self.users.azimuth_deg) | np.isfinite(self.tracks.azimuth_deg)
        numbers, counts = np.unique(self.user_id[there], return_counts=True)
        main = numbers[np.argsort(-counts, kind="stable")[:_MOST_USERS]]
        labels = np.where(np.isin(self.user_id, main), self.user_id, -1)
        for number in np.unique(labels[there]).tolist():
            yield number, np.nonzero(there & (labels == number))

    def in_turn(self, azimuth_deg: np.ndarray) -> np.ndarray:
        """The same directions, in the 360 degrees that the results use."""
        return (azimuth_deg - self.turn) % 360 + self.turn


def _array(results: Mapping[str, Any]) -> Array | None:
    if "positions_m" not in results or not {"wavelength_m", "frequencies_hz"} & set(results):
        return None
    return Array(
        results["positions_m"], *map(results.get, ("wavelength_m", "frequencies_hz", "wave_speed_m_s"))
    )
