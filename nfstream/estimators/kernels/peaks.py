"""Peak picking for MUSIC."""

import numpy as np

from nfstream.estimators._jit import kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels.fit import copy_place, dot, new_fit
from nfstream.estimators.kernels.geometry import apart
from nfstream.estimators.kernels.linalg import abs2
from nfstream.estimators.kernels.records import BOX, COORDINATES
from nfstream.estimators.kernels.refine import refine
from nfstream.estimators.kernels.scan import LANES, scan
from nfstream.model.grid import BEAMWIDTH


@kernel
def suppress(gap: np.ndarray, t: np.ndarray, chart: np.ndarray, limit: float, most: int) -> np.ndarray:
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
            if apart(chart[0], chart[0].across, t[best[i]], t[pick]) >= BEAMWIDTH:
                best[kept] = best[i]
                kept += 1
        size = kept
    return picks[:count]


@kernel
def climb(
    chart: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    scales: np.ndarray,
    table: np.ndarray,
    points: np.ndarray,
    basis: np.ndarray,
    most: int,
    tolerance: float,
) -> np.ndarray:
    """The coordinates of up to `most` distinct local maxima of the spectrum of the basis (B, K, N).

    With a `table`, the points are the grid, and the highest go first. With none they are tried in order.
    """
    nothing = np.empty((len(basis), 0, basis.shape[2]), np.complex128)
    memory = new_fit(chart, elements, weight, scales, basis, nothing, 1, False)
    fit, own, middle = borrow(memory), chart[0], len(basis) // 2
    fit.levels.noise = fit.levels.ridge = 1e-10
    lanes, overlap = np.empty((2, LANES), np.float32), np.empty(LANES)
    power = np.ones(max(len(table) * LANES, len(points)))
    if len(table):
        scan(table, fit.target[0], weight, lanes, power)
    found, atoms, count = np.empty((most, COORDINATES)), np.empty((most, 2, len(weight))), 0
    atom, full = fit.atoms[middle, 0], fit.levels.heft**2
    for _ in range(3 * most if len(table) else len(points)):
        pick = 0
        for g in range(len(points)):
            if power[g] > power[pick]:
                pick = g
        if power[pick] <= 0 or count == most:
            break
        copy_place(points[pick], fit.theta[0])
        refine(fit, None, np.int64(1), tolerance, 0.0)
        power[pick] = 0.0
        for block in range(len(table)):  # suppress the peak's main lobe, which few blocks of the grid reach
            first, last = block * LANES, min((block + 1) * LANES, len(points)) - 1
            low, high = points[first, own.across], points[last, own.across]
            distance = apart(own, own.across, (low + high) / 2, fit.theta[0, own.across])
            reach = abs(high - low) / (2 * own.step[own.across]) + 2 * BEAMWIDTH
            if distance < reach or own.up < own.free or own.kind == BOX:
                scan(table[block : block + 1], fit.atoms[0], weight, lanes, overlap)
                for g in range(LANES):
                    if overlap[g] > 0.3 * full:
                        power[first + g] = 0.0
        fresh = True
        for p in range(count):
            fresh &= abs2(dot(atoms[p], atom)) < 0.8 * full
        if fresh:
            copy_place(fit.theta[0], found[count])
            for n in range(len(weight)):
                atoms[count, 0, n], atoms[count, 1, n] = atom[0, n], atom[1, n]
            count += 1
    release(memory)
    return found[:count]
