"""Per-element gains from sources at known places.

A source's measured channel is `g * (A c)`: the gains, times its known paths `A` with unknown weights `c`.
For one path, taking the path's phases out leaves a multiple of `g`, so `g` is the leading eigenvector of the
sum over all sources. Unknown reflections average out as the sources move, and are then estimated too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from nfstream.errors import InputError
from nfstream.model.array import Array

_DEAD = 0.1  # of the median gain
_ALIKE = 0.9  # the correlation above which two paths count as one
_FEWEST_PLACES, _MOST_REFITTED, _ROUNDS = 4, 2000, 6


@dataclass
class Sighting:
    """One source in one frame."""

    rows: np.ndarray  # (M, N): its channel, or M rows whose span holds its channel
    range_m: np.ndarray  # (P,) of its known paths, strongest first
    azimuth_deg: np.ndarray  # (P,)


@dataclass
class Calibration:
    gains: np.ndarray  # (N,) with unit mean power and no common phase; 0 for a dead element
    before: float  # the share of the sources' energy that their known paths explain without the gains
    after: float  # and with them
    places: int  # distinct among the sources


def with_pilots(Y: np.ndarray, S: np.ndarray, range_m: np.ndarray, azimuth_deg: np.ndarray) -> list[Sighting]:
    """Each user's least-squares channel, with places (K, P) in the order of the pilots."""
    channels = np.linalg.lstsq(S.astype(complex), Y.T.astype(complex))[0]
    return [Sighting(h[None], *place) for h, *place in zip(channels, range_m, azimuth_deg, strict=True)]


def without_pilots(R: np.ndarray, range_m: np.ndarray, azimuth_deg: np.ndarray) -> list[Sighting]:
    """The signal subspace, which holds every source's channel."""
    count = len(range_m)
    if count >= len(R):
        raise InputError(f"{count} sources at once need pilots, or more than {len(R)} elements")
    values, vectors = np.linalg.eigh(R)
    rows = vectors[:, -count:].T * np.sqrt(max(values[-count] - values[:-count].mean(), 0))
    return [Sighting(rows, *place) for place in zip(range_m, azimuth_deg, strict=True)]


def calibrate(array: Array, sightings: Sequence[Sighting], quick: bool = False) -> Calibration:
    """The gains that best explain the sightings. `quick` does not look for unknown reflections."""
    scale = max(np.abs(each.rows).max() for each in sightings)
    if not scale:
        raise InputError("the capture holds no signal")
    paths = [array.steering(each.range_m, each.azimuth_deg) for each in sightings]
    rows = [each.rows / scale for each in sightings]
    flattened = np.concatenate([h * A[:, 0].conj() for h, A in zip(rows, paths, strict=True)])
    gains = np.linalg.eigh(flattened.T @ flattened.conj())[1][:, -1]
    live = np.abs(gains) > _DEAD * np.median(np.abs(gains))
    if any(A.shape[1] > 1 for A in paths) and all(len(h) == 1 for h in rows):
        gains[live] = _with_all_paths([h[0, live] for h in rows], [A[live] for A in paths])
    gains = _normalised(gains * live)
    if not quick:
        gains = _allow_for_reflections(array, sightings, gains)
    places = {(each.range_m[0], each.azimuth_deg[0]) for each in sightings}
    return Calibration(
        gains, _explained(rows, paths, np.ones(len(gains))), _explained(rows, paths, gains), len(places)
    )


def _allow_for_reflections(array: Array, sightings: Sequence[Sighting], gains: np.ndarray) -> np.ndarray:
    """Better gains, from estimating each source's unknown paths and the gains in turn.

    A path that the array can hardly tell from the known one is not taken, since it would stand in for a
    smooth error in the gains. With few places, or no channel of its own for each source, nothing changes.
    """
    chosen = sightings[:: 1 + len(sightings) // _MOST_REFITTED]
    places = {(each.range_m[0], each.azimuth_deg[0]) for each in chosen}
    if len(places) < _FEWEST_PLACES or any(len(each.rows) > 1 or len(each.range_m) > 1 for each in chosen):
        return gains
    from nfstream.estimators.prml import PRML

    live = gains != 0
    estimator, scale = PRML(array), max(np.abs(each.rows).max() for each in chosen)
    channels = [each.rows[0] / scale for each in chosen]
    for _ in range(_ROUNDS):
        paths = []
        for h, each in zip(channels, chosen, strict=True):
            found = estimator.estimate(h * live / np.where(live, gains, 1), np.ones(1))
            count = found.path_count[0]
            others = array.steering(found.range_m[0, :count], found.azimuth_deg[0, :count])
            known = array.steering(each.range_m, each.azimuth_deg)
            apart = np.abs(known[:, 0].conj() @ others) < _ALIKE * array.elements
            paths.append(np.hstack([known, others[:, apart]])[live])
        if 4 * sum(A.shape[1] > 1 for A in paths) < len(paths):
            break
        gains = np.zeros(len(live), complex)
        gains[live] = _with_all_paths([h[live] for h in channels], paths)
        gains = _normalised(gains)
    return gains


def _normalised(gains: np.ndarray) -> np.ndarray:
    return gains * np.exp(-1j * np.angle(gains.sum())) / np.sqrt(np.mean(np.abs(gains[gains != 0]) ** 2))


def _with_all_paths(channels: list[np.ndarray], paths: list[np.ndarray]) -> np.ndarray:
    """Total least squares for `1 / g`, which should leave nothing of `h / g` outside the known paths."""
    size = len(channels[0])
    outside, noise = np.zeros((size, size), complex), np.full(size, 1e-12)
    for h, A in zip(channels, paths, strict=True):
        basis = np.linalg.qr(A)[0]
        projector = np.eye(size) - basis @ basis.conj().T
        outside += h.conj()[:, None] * projector * h
        noise += projector.diagonal().real
    return 1 / eigh(outside, np.diag(noise), subset_by_index=(0, 0))[1][:, 0]


def _explained(rows: list[np.ndarray], paths: list[np.ndarray], gains: np.ndarray) -> float:
    inside = total = 0.0
    for h, A in zip(rows, paths, strict=True):
        basis = np.linalg.qr(gains[:, None] * (A if len(h) == 1 else A[:, :1]))[0]
        inside += float(np.sum(np.abs(h @ basis.conj()) ** 2))
        total += float(np.sum(np.abs(h) ** 2)) / len(h)
    return inside / total
