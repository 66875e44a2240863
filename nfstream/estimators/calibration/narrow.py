"""A gain for each element, at one frequency.

A source's measured channel is `g * (A c)`: the gains, times its known paths `A` with unknown weights `c`.
For one path, taking the path's phases out leaves a multiple of `g`, so `g` is the leading eigenvector of the
sum over all sources. Unknown reflections average out as the sources move, and are then estimated too.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh

from nfstream.estimators.calibration.sightings import Gains, Sighting, evenly, responses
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
    alone = all(len(h) == 1 for h in rows)
    if falloff:
        power = np.repeat([np.abs(A[:, 0]) ** 2 for A in paths], list(map(len, rows)), axis=0)
        gains = _least_squares(flattened, power, gains)
    elif alone and live.sum() > 3:
        gains = _off_diagonal(flattened.T @ flattened.conj(), gains)
    if alone:
        if any(A.shape[1] > 1 for A in paths):
            gains[live] = _with_all_paths([h[0, live] for h in rows], [A[live] for A in paths])
        elif finder:
            chosen = evenly(len(rows), max(_MOST_VALUES // array.elements, 64))
            gains = _with_reflections(finder, [rows[i][0] for i in chosen], [paths[i] for i in chosen], gains)
    return Gains(gains[None], falloff)


def _off_diagonal(products: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The eigenvector again, without the elements' own powers, to which noise and reflections add."""
    gains = gains * np.sqrt((gains.conj() @ products @ gains).real)
    products = products - np.diag(products.diagonal())
    for _ in range(30):
        power = np.abs(gains) ** 2
        gains = (gains + products @ gains / (power.sum() - power + 1e-9 * power.sum())) / 2
    return gains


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
    smooth error in the gains. An element that then shows as dead gets 0.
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
        gains = gains.copy()
        gains[live] = _with_all_paths([h[live] for h in channels], paths, gains[live])
    else:
        gains[live] *= ~_dead(np.array(channels)[:, live] / gains[live], paths)
    return gains


def _dead(channels: np.ndarray, paths: list[np.ndarray]) -> np.ndarray:
    """Which elements the paths explain far worse than the rest, and hardly follow the known one."""
    parts = [A * np.linalg.lstsq(A, h)[0] for h, A in zip(channels, paths, strict=True)]
    known, whole = np.array([each[:, 0] for each in parts]), np.array([each.sum(axis=1) for each in parts])
    sizes = np.linalg.norm(channels, axis=0)
    left = np.linalg.norm(channels - whole, axis=0) / sizes
    follows = np.abs(np.sum(channels * known.conj(), axis=0)) / sizes
    return (left > max(0.5, 2 * np.median(left))) & (follows < 0.6 * np.median(follows))


def _with_all_paths(
    channels: list[np.ndarray], paths: list[np.ndarray], before: np.ndarray | None = None
) -> np.ndarray:
    """Total least squares for `1 / g`, which should leave nothing of `h / g` outside the known paths.

    What is left is taken as equal noise, or else as large on each element as the gains `before` leave it.
    """
    size = len(channels[0])
    outside, noise = np.zeros((size, size), complex), np.full(size, 1e-12)
    for h, A in zip(channels, paths, strict=True):
        basis = np.linalg.qr(A)[0]
        projector = np.eye(size) - basis @ basis.conj().T
        outside += h.conj()[:, None] * projector * h
        if before is None:
            noise += projector.diagonal().real
        else:
            noise += np.abs(before * (projector @ (h / before))) ** 2
    return 1 / eigh(outside, np.diag(noise), subset_by_index=(0, 0))[1][:, 0]


def explained(array: Array, sightings: Sequence[Sighting], gains: Gains) -> np.ndarray:
    """The energy of each sighting that its known paths explain, with these gains."""
    inside = []
    for each in sightings:
        paths = each.paths if len(each.rows) == 1 else each.paths[:, :1]
        basis = np.linalg.qr(gains.values.T * responses(array, paths, gains.falloff)[0])[0]
        inside.append(np.sum(np.abs(each.rows[:, 0] @ basis.conj()) ** 2))
    return np.array(inside)
