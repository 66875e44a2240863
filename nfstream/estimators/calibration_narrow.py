"""A gain for each element, at one frequency.

A source's measured channel is `g * (A c)`: the gains, times its known paths `A` with unknown weights `c`.
For one path, taking the path's phases out leaves a multiple of `g`, so `g` is the leading eigenvector of the
sum over all sources. Unknown reflections average out as the sources move, and are then estimated too.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh

from nfstream.estimators.calibration_sightings import Gains, Sighting, evenly, responses
from nfstream.model.array import Array

if TYPE_CHECKING:
    from nfstream.estimators.prml import PRML

_ALIKE = 0.9  # the correlation above which two paths count as one
_MOST_VALUES, _ROUNDS = 40_000, 6  # of channels that are searched for reflections, and how often


def fit(array: Array, sightings: Sequence[Sighting], falloff: bool, finder: "PRML | None") -> Gains:
    """With a `finder`, unknown reflections are estimated too."""
    paths = [responses(array, each.paths, falloff)[0] for each in sightings]
    rows = [each.rows[:, 0].astype(complex) for each in sightings]
    flattened = np.concatenate([h * A[:, 0].conj() for h, A in zip(rows, paths, strict=True)])
    live = flattened.any(axis=0)
    gains = np.linalg.eigh(flattened.T @ flattened.conj())[1][:, -1] * live
    if falloff:
        gains = _least_squares(
            flattened, np.repeat([np.abs(A[:, 0]) ** 2 for A in paths], list(map(len, rows)), 0), gains
        )
    if all(len(h) == 1 for h in rows):
        if any(A.shape[1] > 1 for A in paths):
            gains[live] = _with_all_paths([h[0, live] for h in rows], [A[live] for A in paths])
        elif finder:
            chosen = evenly(len(rows), max(_MOST_VALUES // array.elements, 64))
            gains = _with_reflections(finder, [rows[i][0] for i in chosen], [paths[i] for i in chosen], gains)
    return Gains(gains[None], falloff)


def _least_squares(flattened: np.ndarray, power: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Where the paths' `power` differs between elements, the eigenvector is only a start."""
    for _ in range(20):
        weights = flattened @ gains.conj() / (power @ np.abs(gains) ** 2)
        gains = weights.conj() @ flattened / (np.abs(weights) ** 2 @ power)
    return gains


def _with_reflections(
    finder: "PRML", channels: list[np.ndarray], known: list[np.ndarray], gains: np.ndarray
) -> np.ndarray:
    """Better gains, from estimating each source's unknown paths and the gains in turn.

    A path that the array can hardly tell from the known one is not taken, since it would stand in for a
    smooth error in the gains.
    """
    live, array = gains != 0, finder.array
    for _ in range(_ROUNDS):
        paths = []
        for h, A in zip(channels, known, strict=True):
            found = finder.estimate(h * live / np.where(live, gains, 1), np.ones(1))
            place = (found.range_m, found.azimuth_deg, found.elevation_deg)
            others = array.steering(*(each[0, : found.path_count[0]] for each in place if each is not None))
            apart = np.abs(A[:, 0].conj() @ others) < _ALIKE * array.elements
            paths.append(np.hstack([A, others[:, apart]])[live])
        if 4 * sum(A.shape[1] > 1 for A in paths) < len(paths):
            break
        gains = np.zeros(len(live), complex)
        gains[live] = _with_all_paths([h[live] for h in channels], paths)
    return gains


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


def explained(array: Array, sightings: Sequence[Sighting], gains: Gains) -> np.ndarray:
    """The energy of each sighting that its known paths explain, with these gains."""
    inside = []
    for each in sightings:
        paths = each.paths if len(each.rows) == 1 else each.paths[:, :1]
        basis = np.linalg.qr(gains.values.T * responses(array, paths, gains.falloff)[0])[0]
        inside.append(np.sum(np.abs(each.rows[:, 0] @ basis.conj()) ** 2))
    return np.array(inside)
