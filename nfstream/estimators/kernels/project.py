"""Gains for paths whose places are already chosen."""

import math

import numpy as np

from nfstream.estimators._jit import helper, inner, kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels.evidence import freedom
from nfstream.estimators.kernels.fit import Fit, copy_paths, dot, new_fit
from nfstream.estimators.kernels.linalg import abs2, diagonalise
from nfstream.estimators.kernels.refine import evaluate, linearise, remove, weakest
from nfstream.estimators.kernels.report import doubt, tabulate

_WORTH = 5.0  # the energy, in units of the noise, that a path must take from the residual


@helper
def _nearest(fit: Fit, rows: np.ndarray) -> np.ndarray:
    """In each band, the direction among the orthogonal rows nearest the paths' span, at unit noise."""
    size = rows.shape[1]
    gram, turn = np.empty((size, size), np.complex128), np.empty((size, size), np.complex128)
    lengths, values = np.empty(size), np.empty(size)
    direction = np.empty((len(rows), 1, rows.shape[2]), np.complex128)
    for b in range(len(rows)):
        for i in range(size):
            lengths[i] = math.sqrt(dot(fit.target[b, i], fit.target[b, i]).real) + 1e-150
            for j in range(i + 1):
                gram[i, j] = dot(fit.residual[b, i], fit.target[b, j]) * (1 / (lengths[i] * lengths[j]))
                gram[j, i] = gram[i, j].conjugate()
        diagonalise(gram, turn, values)
        noise = 0.0
        for i in range(size):
            noise += abs2(turn[i, -1]) / lengths[i] ** 2
        for n in range(rows.shape[2]):
            total = 0j
            for i in range(size):
                total += turn[i, -1] * rows[b, i, n] * (1 / lengths[i])
            direction[b, 0, n] = total * (1 / math.sqrt(noise))
    return direction


@inner
def _place(fit: Fit, count: int, regular: bool) -> None:
    """Fit the gains: by least squares, or if `regular` with the weak prior that the refined search has."""
    levels = fit.levels
    levels.noise, levels.ridge = 1.0, 1e-6 if regular else 1e-13
    for again in range(1 + regular):
        if again:
            levels.ridge = max(levels.residual, len(fit.weight) * len(fit.target)) / (levels.energy + 1e-300)
        evaluate(fit, None, count)


@kernel
def project(
    chart: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    scales: np.ndarray,
    target: np.ndarray,
    places: np.ndarray,
    regular: bool,
    prune: bool,
    known: bool,
    paths: np.ndarray,
) -> tuple[int, np.ndarray, float, float]:
    """Fit the target (B, R, N) by paths at `places`; where R > 1, the best direction among each band's rows.

    Fills in `paths`, and returns their count, the channel (B, N), and the energies of residual and target.
    """
    count, nothing = len(places), np.empty((len(target), 0, target.shape[2]), np.complex128)
    while True:
        memory = new_fit(chart, elements, weight, scales, target, nothing, count, False)
        fit = borrow(memory)
        copy_paths(places, fit.theta, count)
        _place(fit, count, regular)
        if target.shape[1] == 1:
            break
        target = _nearest(fit, target)
        release(memory)
    levels, bands = memory.levels, len(target)
    while prune and count > 1:
        needless, worth = weakest(fit, None, count)
        noise = 1.0 if known else 2 * levels.residual / freedom(fit, count)
        if worth > (bands - 1 + _WORTH * math.sqrt(bands)) * noise:
            break
        count = remove(fit, count, needless)
        evaluate(fit, None, count)
    channel = np.empty((bands, target.shape[2]), np.complex128)
    for b in range(bands):
        given, left = fit.target[b, 0], fit.residual[b, 0]
        for n in range(channel.shape[1]):
            channel[b, n] = complex(given[0, n] - left[0, n], given[1, n] - left[1, n])
    spare, residual, energy = freedom(fit, count), levels.residual, levels.energy
    levels.noise = max(residual / spare, 1.0)
    linearise(fit, None, count)
    tabulate(fit, None, count, np.bool_(False), doubt(known, spare), paths)
    release(memory)
    return count, channel, residual, energy
