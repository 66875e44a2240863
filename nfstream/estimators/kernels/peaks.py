"""Peak picking for MUSIC."""

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators.kernels import refine as r
from nfstream.estimators.kernels.linalg import abs2
from nfstream.estimators.kernels.reference import borrow, release
from nfstream.estimators.kernels.scan import LANES, scan
from nfstream.model.grid import BEAMWIDTH


@inner
def _apart(limits: np.ndarray, a: float, b: float) -> float:
    distance = abs(a - b)
    return min(distance, limits[r.PERIOD] - distance) if limits[r.PERIOD] else distance


@kernel
def suppress(gap: np.ndarray, t: np.ndarray, limits: np.ndarray, limit: float, most: int) -> np.ndarray:
    """Grid points by rising `gap` up to `limit`, none within a beamwidth in azimuth of an earlier one.

    The first is always taken. Points of one azimuth must be neighbours.
    """
    best = np.empty(len(t), np.int64)  # for each azimuth still open, its best point
    size = 0
    for g in range(len(t)):
        if g == 0 or t[g] != t[g - 1]:
            best[size] = g
            size += 1
        elif gap[g] < gap[best[size - 1]]:
            best[size - 1] = g
    picks, count = np.empty(most, np.int64), 0
    while size and count < most:
        pick = best[0]
        for i in range(size):
            if gap[best[i]] < gap[pick]:
                pick = best[i]
        if count and gap[pick] > limit:
            break
        picks[count] = pick
        count += 1
        kept = 0
        for i in range(size):
            if _apart(limits, t[best[i]], t[pick]) >= BEAMWIDTH * limits[r.T_STEP]:
                best[kept] = best[i]
                kept += 1
        size = kept
    return picks[:count]


@kernel
def climb(
    elements: np.ndarray,
    limits: np.ndarray,
    table: np.ndarray,
    points: np.ndarray,
    basis: np.ndarray,
    most: int,
    tolerance: float,
) -> np.ndarray:
    """(t, q) of up to `most` distinct local maxima of the spectrum, the highest on the grid first."""
    memory = r.new_fit(elements, limits, basis, basis[:0], 1)
    fit = borrow(memory)
    fit.state[r.NOISE] = fit.state[r.RIDGE] = 1e-10
    sums = np.empty((2, LANES), np.float32)
    power, overlap = np.empty(len(table) * LANES), np.empty(LANES)
    scan(table, fit.target, sums, power)
    found, atoms, count = np.empty((most, 2)), np.empty((most, 2, elements.shape[1])), 0
    for _ in range(3 * most):
        pick = 0
        for g in range(points.shape[1]):
            if power[g] > power[pick]:
                pick = g
        if power[pick] <= 0 or count == most:
            break
        fit.theta[0, 0], fit.theta[0, 1] = points[0, pick], points[1, pick]
        r.refine(fit, 1, tolerance, 0.0)
        full = r.dot(fit.atoms[0], fit.atoms[0]).real ** 2
        power[pick] = 0.0
        for block in range(len(table)):  # suppress the peak's main lobe, which few blocks of the grid reach
            first, last = block * LANES, min((block + 1) * LANES, points.shape[1]) - 1
            middle, half = (
                (points[0, first] + points[0, last]) / 2,
                abs(points[0, first] - points[0, last]) / 2,
            )
            if _apart(limits, middle, fit.theta[0, 0]) < half + 2 * BEAMWIDTH * limits[r.T_STEP]:
                scan(table[block : block + 1], fit.atoms, sums, overlap)
                for g in range(LANES):
                    if overlap[g] > 0.3 * full:
                        power[first + g] = 0.0
        fresh = True
        for p in range(count):
            fresh &= abs2(r.dot(atoms[p], fit.atoms[0])) < 0.8 * full
        if fresh:
            found[count, 0], found[count, 1] = fit.theta[0, 0], fit.theta[0, 1]
            for n in range(elements.shape[1]):
                atoms[count, 0, n], atoms[count, 1, n] = fit.atoms[0, 0, n], fit.atoms[0, 1, n]
            count += 1
    release(memory)
    return found[:count]
