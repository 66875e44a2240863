"""Trials of other readings of the data, to tell why a model fits badly."""

from collections.abc import Sequence

import numpy as np

from nfstream.model.array import Array

_MOST_ENTRIES = 2 * 10**7  # grid points times elements
_STEP_RAD = 0.6  # the most that one grid step changes any element's phase by


def path_shares(array: Array, channels: np.ndarray, regions: Sequence[Sequence[float]]) -> np.ndarray | None:
    """(C,) the share of each of the channels (C, N) that its best single path explains.

    Each region is (lowest azimuth, highest azimuth, nearest range, farthest range). None if the array is too
    large for a quick look.
    """
    radius, best = array.aperture_m / 2, np.zeros(len(channels))
    unit = (channels / np.linalg.norm(channels, axis=1, keepdims=True)).conj()
    for low, high, near, far in regions:
        azimuths = np.linspace(
            low, high, 2 + int(np.radians(high - low) * array.wavenumber * radius / _STEP_RAD)
        )
        curvatures = 2 + int((1 / near - 1 / far) * array.wavenumber * radius**2 / (2 * _STEP_RAD))
        if len(azimuths) * curvatures * array.elements > _MOST_ENTRIES:
            return None
        for inverse_range in np.linspace(1 / far, 1 / near, curvatures):
            steering = array.steering(1 / inverse_range if inverse_range else np.inf, azimuths)
            best = np.maximum(best, (np.abs(unit @ steering) ** 2).max(axis=1))
    return best / array.elements
