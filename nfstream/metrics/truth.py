"""What is known to be true of one frame, and how an estimate pairs with it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfstream.metrics.errors import azimuth_error, delay_error, match_paths, match_users
from nfstream.model.array import Array

COORDINATES = ("range_m", "azimuth_deg", "elevation_deg", "delay_s")
_ARRAYS = ("H", *COORDINATES, "gain", "S", "position_m")

Found = Mapping[str, np.ndarray]  # the arrays of an estimate


@dataclass(slots=True)
class Truth:
    """Each part is None where it is unknown. `gain` is given only when the paths are complete.

    A silent user has a column of zeros in `H`, and NaN for its paths. Errors are taken as the array sees
    them: a line cannot tell the places on a cone apart, nor a panel its two sides.
    """

    array: Array
    H: np.ndarray | None = None  # (N, K) or (M, N, K)
    range_m: np.ndarray | None = None  # (K, P), strongest first
    azimuth_deg: np.ndarray | None = None  # (K, P)
    gain: np.ndarray | None = None  # (K, P)
    S: np.ndarray | None = None  # (L, K) or (M, L, K)
    noise_power: float | None = None
    elevation_deg: np.ndarray | None = None  # (K, P)
    delay_s: np.ndarray | None = None  # (K, P)
    position_m: np.ndarray | None = None  # (K, 3) of the users

    def __post_init__(self) -> None:
        if self.azimuth_deg is None and self.position_m is not None:
            self.range_m, self.azimuth_deg, self.elevation_deg = self.array.place(self.position_m[:, None])

    @classmethod
    def of(cls, array: Array, arrays: Found, meta: Mapping[str, Any]) -> "Truth":
        """From the arrays and the meta of a truth frame."""
        return cls(array, **{key: arrays.get(key) for key in _ARRAYS}, noise_power=meta.get("noise_power"))

    def sending(self) -> np.ndarray | None:
        """(K,) which users are not silent, if the channels tell."""
        return None if self.H is None else np.asarray(self.H.reshape(-1, self.H.shape[-1]).any(axis=0))

    def channels_like(self, H_hat: np.ndarray) -> np.ndarray | None:
        """`H`, if it is for the same elements and subcarriers."""
        return self.H if self.H is not None and self.H.shape[:-1] == H_hat.shape[:-1] else None

    def columns(self, found: Found, ordered: bool) -> np.ndarray:
        """For each true user, which of the estimate's users it is, or -1. Empty if no user is known."""
        H = self.channels_like(found["H_hat"])
        known = H.T if H is not None else self.azimuth_deg
        if known is None:
            return np.arange(0)
        if ordered and len(known) == found["H_hat"].shape[-1]:
            return np.arange(len(known))
        if H is not None:
            return np.where(H.reshape(-1, len(known)).any(axis=0), match_users(found["H_hat"], H), -1)
        if "azimuth_deg" not in found or not found["azimuth_deg"].size:
            return np.full(len(known), -1)
        users = np.arange(len(found["azimuth_deg"]))
        main = [
            None if each is None else each[users, self._mains(found)] for each in map(found.get, COORDINATES)
        ]
        ranges, azimuths, elevations = (None if each is None else each[:, 0] for each in self._paths()[:3])
        assert ranges is not None and azimuths is not None
        columns = match_paths(
            self.array, main, (np.where(np.isnan(ranges), np.inf, ranges), azimuths, elevations)
        )
        return np.where(np.isnan(azimuths), -1, columns)

    def path_errors(self, found: Found, columns: np.ndarray) -> list[dict[str, float]]:
        """Absolute errors, by coordinate, of each user's strongest true path, where one was found for it.

        Only as many estimated paths take part as true ones are known, strongest first. Where the truth is
        one main path, the estimator must have named it as the direct path, or else put it first.
        """
        if self.azimuth_deg is None or not found["azimuth_deg"].size:
            return []
        true, ours = self._paths(), [*map(found.get, COORDINATES)]
        count, errors = self.azimuth_deg.shape[1], []
        mains = self._mains(found)
        for user, column in enumerate(columns.tolist()):
            if column < 0 or math.isnan(self.azimuth_deg.item(user, 0)):
                continue
            path = mains[column]
            if count > 1:
                path = match_paths(self.array, _pick(ours, column, slice(count)), _pick(true, user))[0]
            if path >= 0 and not math.isnan(found["azimuth_deg"].item(column, path)):
                errors.append(self._differences(_path(ours, column, path), _path(true, user, 0)))
        return errors

    def position_errors(self, found: Found, columns: np.ndarray) -> list[tuple[float, float]]:
        """The range and azimuth of `path_errors`."""
        return [(each["range_m"], each["azimuth_deg"]) for each in self.path_errors(found, columns)]

    def user_positions(self) -> np.ndarray | None:
        """(K, 3) as given, or those of the only paths that are known."""
        if self.position_m is not None:
            return self.position_m
        if self.range_m is None or self.azimuth_deg is None or self.azimuth_deg.shape[1] != 1:
            return None
        elevation = 0.0 if self.elevation_deg is None else self.elevation_deg
        return self.array.position(self.range_m, self.azimuth_deg, elevation)[:, 0]

    def distances(self, position_m: np.ndarray, columns: np.ndarray) -> list[float]:
        """Metres from each user that has a column to its estimated place (K', 3); NaN if it has none."""
        true, paired = self.user_positions(), columns >= 0
        if true is None or len(true) != len(columns):
            return []
        paired &= np.isfinite(true[:, 0])
        own = (
            np.array([position_m[columns[paired]], true[paired]]) - self.array.centre_m
        ) @ self.array.axes.T
        if self.array.linear:
            own[..., 1], own[..., 2] = np.hypot(own[..., 1], own[..., 2]), 0
        elif self.array.shape == "panel":
            own[..., 1] = np.abs(own[..., 1])
        return np.linalg.norm(own[0] - own[1], axis=1).tolist()

    def _differences(self, ours: list[Any], true: list[Any]) -> dict[str, float]:
        """Of one path, given as its four coordinates."""
        array = self.array
        azimuths, elevations = [ours[1], true[1]], [ours[2] or 0.0, true[2] or 0.0]
        in_view = not any(elevations) and 0 <= ours[1] <= 180 and 0 <= true[1] <= 180
        if array.shape in ("line", "panel") and not (in_view and array.axes.item(1, 1) == 1):
            azimuths, elevations = (each.tolist() for each in array.apparent(azimuths, elevations))
        errors = {
            "range_m": 0.0 if ours[0] == true[0] else ours[0] - true[0],  # both may be inf
            "azimuth_deg": azimuth_error(*azimuths),
        }
        if ours[2] is not None and (true[2] is not None or self.gain is not None):
            errors["elevation_deg"] = elevations[0] - elevations[1]
        if ours[3] is not None and true[3] is not None:
            errors["delay_s"] = delay_error(array, ours[3], true[3])
        return {name: float(np.abs(error)) for name, error in errors.items()}

    def _mains(self, found: Found) -> list[int]:
        """(K',) the estimated path that stands for a user's first true one, if nothing else is compared."""
        if "direct_path" in found and self.azimuth_deg is not None and self.azimuth_deg.shape[1] == 1:
            return [max(path, 0) for path in found["direct_path"].tolist()]
        return [0] * len(found["azimuth_deg"])

    def _paths(self) -> list[np.ndarray | None]:
        assert self.azimuth_deg is not None
        ranges = np.full(self.azimuth_deg.shape, np.nan) if self.range_m is None else self.range_m
        return [ranges, self.azimuth_deg, self.elevation_deg, self.delay_s]


def _pick(coordinates: list[np.ndarray | None], *index: int | slice) -> list[Any]:
    return [None if each is None else each[index] for each in coordinates]


def _path(coordinates: list[np.ndarray | None], user: int, path: int) -> list[Any]:
    return [None if each is None else float(each.item(user, path)) for each in coordinates]
