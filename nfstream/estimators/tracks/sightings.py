"""An estimate's paths, in the coordinates that tracks are kept in."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfstream.estimators.result import Estimate
from nfstream.estimators.tracks.motion import Fix
from nfstream.estimators.tracks.paths import DIRECTION, Sightings
from nfstream.model.array import Array

_FINEST = 1e-6  # of a radian, or of a range: the least deviation that is believed
_BEND = 8.0  # about the deviation of 1/range over that of the direction, times the aperture


@dataclass(slots=True)
class Found:
    """One frame's D paths."""

    sightings: Sightings
    fixes: list[Fix]
    places: list[tuple[int, int]]  # the user and the path, in the estimate
    shares: list[float]  # of its user's power
    direct: list[int]  # for each user, which of the D is its direct path, or -1
    angles: int  # 2 where elevation is estimated
    delays: bool

    def blur(self, index: int, variance: float) -> None:
        """Add to the variance of a path's direction."""
        self.sightings.variance[DIRECTION, index] += variance
        fix, more = self.fixes[index], math.sqrt(variance)
        self.fixes[index] = fix._replace(
            across_std=math.hypot(fix.across_std, more), upward_std=math.hypot(fix.upward_std, more)
        )


def read(estimate: Estimate, array: Array) -> Found:
    """A deviation that is not stated is taken as a tenth of what the array resolves."""
    angles = 1 if estimate.elevation_deg is None else 2
    delays = estimate.delay_s is not None and array.delay_period_s > 0
    beam = min(array.wavelength_m / array.aperture_m, 1.0)
    names = ["azimuth_deg", "azimuth_std_deg", "elevation_deg", "elevation_std_deg"]
    names += ["range_m", "range_std_m", "delay_s", "delay_std_s"]
    nothing = [[math.nan] * estimate.azimuth_deg.shape[1]] * len(estimate.azimuth_deg)
    parts = [nothing if (part := getattr(estimate, name)) is None else part.tolist() for name in names]
    named = [0] * len(nothing) if estimate.direct_path is None else estimate.direct_path.tolist()
    places: list[Any] = []
    rows, fixes, shares, direct = [], [], [], [-1] * len(nothing)
    for user, powers in enumerate((np.abs(estimate.gain) ** 2).tolist() if estimate.valid else ()):
        total = sum(power for power in powers if power > 0)
        for path, values in enumerate(zip(*(part[user] for part in parts), strict=True)):
            azimuth, across, elevation, upward, range_m, range_std, delay, delay_std = values
            if not math.isfinite(azimuth):
                continue
            elevation = math.radians(elevation) if math.isfinite(elevation) else 0.0
            across = _deviation(math.radians(across) * math.cos(elevation), beam / 10, _FINEST, 1.0)
            upward = _deviation(math.radians(upward), across, across / 30, 1.0)
            nearness = 1 / max(range_m, array.wavelength_m / 100) if 0 < range_m < 1e15 else 0.0
            usual = _BEND * across / array.aperture_m
            bend = _deviation(range_std * nearness**2, usual, _FINEST * nearness, 1e3 * (usual + nearness))
            fix = Fix(math.radians(azimuth), elevation, nearness, across, upward, bend if nearness else usual)
            if delays and math.isfinite(delay):
                period = array.delay_period_s
                delay_std = _deviation(delay_std, period / 1e3, period * 1e-9, period)
            else:
                delay, delay_std = 0.0, 1.0
            towards, spread = fix.frame()[0], (across**2 + upward**2) / 2
            if (inside := 1 / (nearness * array.aperture_m) if nearness else 1) < 1:
                towards = [inside * value for value in towards]
                spread, nearness = inside**2 * (spread + (bend / nearness) ** 2), 1 / array.aperture_m
            rows.append(
                [*towards, nearness, delay, spread, (fix[5] * min(inside, 1) ** 2) ** 2, delay_std**2]
            )
            if path == named[user]:
                direct[user] = len(places)
            fixes.append(fix)
            places.append((user, path))
            shares.append(powers[path] / total if 0 < powers[path] < math.inf else 1 / len(powers))
    table = np.array(rows).reshape(-1, 8).T.copy()
    sightings = Sightings(table[:5], table[5:], np.array([user for user, _ in places], int))
    return Found(sightings, fixes, places, shares, direct, angles, delays)


def _deviation(stated: float, otherwise: float, least: float, most: float) -> float:
    return min(max(stated, least), most) if stated >= 0 else otherwise
