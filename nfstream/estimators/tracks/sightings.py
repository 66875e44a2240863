"""An estimate's paths, in the coordinates that tracks are kept in."""

import math
from dataclasses import dataclass

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators.result import Estimate
from nfstream.estimators.tracks.path_steps import DIRECTION
from nfstream.estimators.tracks.paths import Sightings
from nfstream.model.array import Array

_FINEST = 1e-6  # of a radian, or of a range: the least deviation that is believed
_BEND = 8.0  # about the deviation of 1/range over that of the direction, times the aperture
_FIELDS = (
    *("azimuth_deg", "azimuth_std_deg", "elevation_deg", "elevation_std_deg"),
    *("range_m", "range_std_m", "delay_s", "delay_std_s"),
)


@dataclass(slots=True)
class Found:
    """One frame's D paths."""

    sightings: Sightings
    fixes: np.ndarray  # (D, 6) the fields of `Fix`
    places: list[tuple[int, int]]  # the user and the path, in the estimate
    shares: list[float]  # of its user's power
    phases: list[float]  # of its gain; NaN in a blind estimate
    biases: list[float]  # the deviation of 1/range that a hidden echo adds, where it is from the delay
    direct: list[int]  # for each user, which of the D is its direct path, or -1
    angles: int  # 2 where elevation is estimated
    delays: bool

    def blur(self, index: int, variance: float) -> None:
        """Add to the variance of a path's direction."""
        self.sightings.variance[DIRECTION, index] += variance
        self.fixes[index, 3:5] = np.sqrt(self.fixes[index, 3:5] ** 2 + variance)


def read(estimate: Estimate, array: Array) -> Found:
    """A deviation that is not stated is taken as a tenth of what the array resolves."""
    angles = 1 if estimate.elevation_deg is None else 2
    delays = estimate.delay_s is not None and array.delay_period_s > 0
    gains = np.empty(estimate.azimuth_deg.shape, complex)
    gains[:] = estimate.gain
    stated = np.full((len(_FIELDS), *estimate.azimuth_deg.shape), np.nan)
    for row, name in enumerate(_FIELDS if estimate.valid else ()):
        if (part := getattr(estimate, name)) is not None:
            stated[row] = part
    users, paths = np.isfinite(stated[0]).nonzero()
    table, fixes, others = np.empty((8, len(users))), np.empty((len(users), 6)), np.zeros((3, len(users)))
    sizes = map(
        float, (array.wavelength_m, array.aperture_m, array.delay_period_s * delays, array.wave_speed_m_s)
    )
    _convert(stated, gains, *sizes, table, fixes, others)
    places, (shares, phases, biases) = list(zip(users.tolist(), paths.tolist(), strict=True)), others.tolist()
    named = [0] * stated.shape[1] if estimate.direct_path is None else estimate.direct_path.tolist()
    direct = [places.index(place) if place in places else -1 for place in enumerate(named)]
    phases = [math.nan] * len(places) if estimate.blind else phases
    return Found(
        Sightings(table[:5], table[5:], users), fixes, places, shares, phases, biases, direct, angles, delays
    )


@inner
def _deviation(stated: float, otherwise: float, least: float, most: float) -> float:
    return min(max(stated, least), most) if stated >= 0 else otherwise


@kernel
def _convert(
    stated: np.ndarray,
    gains: np.ndarray,
    wavelength: float,
    aperture: float,
    period: float,
    speed: float,
    table: np.ndarray,
    fixes: np.ndarray,
    others: np.ndarray,
) -> None:
    """Fill in the sighting, the fix, and the share, phase and bias, of each path that has an azimuth."""
    beam, d = min(wavelength / aperture, 1.0), 0
    for user in range(stated.shape[1]):
        total = 0.0
        for gain in gains[user]:
            total += abs(gain) ** 2 if abs(gain) > 0 else 0.0
        for path in range(stated.shape[2]):
            own, gain = stated[:, user, path], gains[user, path]
            if not math.isfinite(own[0]):
                continue
            azimuth, elevation = math.radians(own[0]), math.radians(own[2]) if math.isfinite(own[2]) else 0.0
            across = _deviation(math.radians(own[1]) * math.cos(elevation), beam / 10, _FINEST, 1.0)
            upward = _deviation(math.radians(own[3]), across, across / 30, 1.0)
            nearness = 1 / max(own[4], wavelength / 100) if 0 < own[4] < 1e15 else 0.0
            bend = _BEND * across / aperture
            if nearness:
                # A range from the delay allows for a hidden echo. That error persists, so it is no noise.
                std, timed = own[5], speed * own[7]
                if abs(speed * own[6] * nearness - 1) < 1e-9 and 0 < timed < std < own[4]:
                    std, others[2, d] = timed, math.sqrt(std**2 - timed**2) * nearness**2
                bend = _deviation(std * nearness**2, bend, _FINEST * nearness, 1e3 * (bend + nearness))
            for i, value in enumerate((azimuth, elevation, nearness, across, upward, bend)):
                fixes[d, i] = value
            delay, delay_std = 0.0, 1.0
            if period and math.isfinite(own[6]):
                delay, delay_std = own[6], _deviation(own[7], period / 1e3, period * 1e-9, period)
            size, spread = 1.0, (across**2 + upward**2) / 2
            if nearness * aperture > 1:
                size = 1 / (nearness * aperture)
                spread, nearness = size**2 * (spread + (bend / nearness) ** 2), 1 / aperture
            level, z = size * math.cos(elevation), size * math.sin(elevation)
            x, y = level * math.cos(azimuth), level * math.sin(azimuth)
            for i, value in enumerate(
                (x, y, z, nearness, delay, spread, (bend * size**2) ** 2, delay_std**2)
            ):
                table[i, d] = value
            others[0, d], others[1, d] = 1 / stated.shape[2], math.nan
            if 0 < abs(gain) ** 2 < math.inf:
                others[0, d], others[1, d] = abs(gain) ** 2 / total, math.atan2(gain.imag, gain.real)
            d += 1
