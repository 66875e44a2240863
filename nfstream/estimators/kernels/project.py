"""Gains for paths whose places are already chosen."""

import math

import numpy as np

from nfstream.estimators._jit import helper, inline, kernel
from nfstream.estimators.kernels import refine as r
from nfstream.estimators.kernels.linalg import abs2, diagonalise
from nfstream.estimators.kernels.reference import borrow, release
from nfstream.estimators.kernels.report import tabulate

_WORTH = 5.0  # the energy, in units of the noise, that a path must take from the residual


@helper
def _nearest(fit: r.Fit, rows: np.ndarray) -> np.ndarray:
    """The direction among the orthogonal rows that lies nearest the paths' span, still at unit noise."""
    size = len(rows)
    gram, turn = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    lengths = np.empty(size)
    for i in range(size):
        lengths[i] = math.sqrt(r.dot(fit.target[i], fit.target[i]).real) + 1e-150
        for j in range(i + 1):
            gram[i, j] = r.dot(fit.residual[i], fit.target[j]) * (1 / (lengths[i] * lengths[j]))
            gram[j, i] = gram[i, j].conjugate()
    diagonalise(gram, turn, np.empty(size))
    noise = 0.0
    for i in range(size):
        noise += abs2(turn[i, -1]) / lengths[i] ** 2
    direction = np.zeros((1, rows.shape[1]), np.complex128)
    for i in range(size):
        for n in range(rows.shape[1]):
            direction[0, n] += turn[i, -1] * rows[i, n] * (1 / (lengths[i] * math.sqrt(noise)))
    return direction


@inline
def _place(fit: r.Fit, places: np.ndarray, regular: bool) -> None:
    """Fit the gains: by least squares, or if `regular` with the weak prior that the refined search has."""
    r.copy_paths(places, fit.theta, len(places))
    fit.state[r.NOISE], fit.state[r.RIDGE] = 1.0, 1e-6 if regular else 1e-13
    r.evaluate(fit, len(places))
    if regular:
        fit.state[r.RIDGE] = max(fit.state[r.RESIDUAL], fit.elements.shape[1]) / (
            r.energy(fit.target) + 1e-300
        )
        r.evaluate(fit, len(places))


@kernel
def project(
    elements: np.ndarray,
    limits: np.ndarray,
    target: np.ndarray,
    places: np.ndarray,
    regular: bool,
    prune: bool,
    known: bool,
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Fit the target row, or the best direction among several, by paths at (t, q) = `places`.

    Returns the path table, the channel, and the energies of residual and target.
    """
    count = len(places)
    if len(target) > 1:
        joint = r.new_fit(elements, limits, target, target[:0], count)
        fit = borrow(joint)
        _place(fit, places, regular)
        target = _nearest(fit, target)
        release(joint)
    memory = r.new_fit(elements, limits, target, target[:0], count)
    fit = borrow(memory)
    _place(fit, places, regular)
    while prune and count > 1:
        weakest, rise = r.weakest(fit, count)
        if rise > _WORTH * (
            1.0 if known else 2 * fit.state[r.RESIDUAL] / max(r.live(elements) - 2 * count, 0.5)
        ):
            break
        count = r.remove(fit, count, weakest)
        r.evaluate(fit, count)
    channel = np.empty(target.shape[1], np.complex128)
    for n in range(len(channel)):
        channel[n] = complex(
            fit.target[0, 0, n] - fit.residual[0, 0, n], fit.target[0, 1, n] - fit.residual[0, 1, n]
        )
    residual = fit.state[r.RESIDUAL]
    fit.state[r.NOISE] = max(residual / max(r.live(elements) - 2 * count, 0.5), 1.0)
    r.linearise(fit, count)
    paths, energy = tabulate(fit, count, False), r.energy(fit.target)
    release(memory)
    return paths, channel, residual, energy
