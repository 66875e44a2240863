"""Carrying what earlier frames knew of the places into the next fit. See `search.memory`."""

import math

import numpy as np

from nfstream.estimators._jit import kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels.fit import copy_place, new_fit
from nfstream.estimators.kernels.geometry import separation, trace
from nfstream.estimators.kernels.linalg import cholesky, solve, vdot
from nfstream.estimators.kernels.records import BOX, COORDINATES

_KEPT = 0.95  # of the sums behind the prediction, from frame to frame
_SAME = 0.35  # steps, within which a path is the one that was expected there
_SURE = 0.07  # steps: a path whose deviation is larger than this learns its velocity more slowly


@kernel
def recall(
    chart: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    scales: np.ndarray,
    newest: np.ndarray,
    paths: np.ndarray,
    gains: np.ndarray,
    first: int,
    residual: np.ndarray,
    motion: np.ndarray,
    rows: int,
    fading: float,
    learning: float,
    start: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Move the last fit's paths on by a frame, and its rows with them.

    `motion` (P, 2, 4) holds the places that were expected in that fit, and their velocities. The paths'
    `gains` begin at `first`. Returns the
    target (1, rows, N) with the `newest` (1, 1, N) first, and the motion of the paths, whose places it
    puts in `start`.
    """
    own, count, size = chart[0], len(paths), newest.shape[2]
    memory = new_fit(
        chart, elements, weight, scales, newest, np.empty((1, 0, size), np.complex128), count, False
    )
    fit, ahead = borrow(memory), np.zeros((count, 2, COORDINATES))
    for p in range(count):
        theta, known, least = paths[p].theta, -1, _SAME**2
        for r in range(len(motion)):
            square = separation(own, theta, motion[r, 0])
            if square < least:
                known, least = r, square
        copy_place(theta, ahead[p, 0])
        for c in range(own.free if known >= 0 else 0):
            surprise = theta[c] - motion[known, 0, c]
            if (c != own.depth or own.kind == BOX) and abs(surprise) < own.step[c]:
                trust = 1 / (1 + paths[p].covariance[c, c] / (_SURE * own.step[c]) ** 2)
                ahead[p, 1, c] = math.sqrt(trust) * motion[known, 1, c] + learning * trust * surprise
                ahead[p, 0, c] = min(max(theta[c] + ahead[p, 1, c], own.low[c]), own.high[c])
        copy_place(ahead[p, 0], fit.theta[p])
        copy_place(ahead[p, 0], start[p].theta)
        trace(fit, p)
    target = np.empty((1, rows, size), np.complex128)
    row = fit.scratch
    for n in range(size):
        target[0, 0, n] = newest[0, 0, n]
    for m in range(rows - 1):
        for n in range(size):
            row[0, n], row[1, n] = residual[0, m, 0, n], residual[0, m, 1, n]
        for p in range(count):
            atom, real, imag = fit.atoms[0, p], gains[0, m, first + p].real, gains[0, m, first + p].imag
            for n in range(size):
                row[0, n] += real * atom[0, n] - imag * atom[1, n]
                row[1, n] += real * atom[1, n] + imag * atom[0, n]
        for n in range(size):
            target[0, m + 1, n] = complex(fading * row[0, n], fading * row[1, n])
    release(memory)
    return target, ahead


@kernel
def smooth(
    target: np.ndarray,
    residual: np.ndarray,
    powers: np.ndarray,
    count: int,
    sums: np.ndarray,
    channel: np.ndarray,
) -> float:
    """Draw the newest channel (1, N) towards what the earlier rows predict of it, as far as that is sure.

    Gains that turn steadily are predicted well, and gains that are drawn anew not at all. `sums` (R + 1, R)
    gathers the rows' products over the frames, oldest first, and in its last row the paths behind them.
    Returns the dimensions of noise that this saves.
    """
    rows, size = len(powers), target.shape[2]
    fitted = np.empty((rows, size), np.complex128)
    for m in range(rows):
        scale = 1 / math.sqrt(powers[m])
        for n in range(size):
            left = complex(residual[0, m, 0, n], residual[0, m, 1, n])
            fitted[rows - 1 - m, n] = (target[0, m, n] - left) * scale
    factor, weights = np.empty((rows, rows), np.complex128), np.empty(rows, np.complex128)
    for i in range(rows):
        weights[i] = i == rows - 1
        for j in range(i + 1):
            factor[i, j] = sums[i, j] = _KEPT * sums[i, j] + vdot(fitted[i], fitted[j])
    samples = sums[rows, 0] = _KEPT * sums[rows, 0].real + count
    if samples < 3 * rows:
        return 0.0
    cholesky(factor, rows)
    solve(factor, rows, weights)
    share = min((samples - rows) * weights[rows - 1].real, 1.0)  # the noise, over the error of the prediction
    for m in range(rows):
        weight = weights[m] * (share / weights[rows - 1].real)
        for n in range(size):
            channel[0, n] -= weight * fitted[m, n]
    return share * count
