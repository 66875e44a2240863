"""Laplace's approximation for one user, with the whole Fisher matrix of its gains, places and direction.

The search's own evidence charges each path as if it stood alone. Between splits that misleads: paths in a
cluster cost far less than that, and a leak from another user can stand in for one of them.
"""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels.fit import Fit, copy_paths, dot, new_fit
from nfstream.estimators.kernels.geometry import trace
from nfstream.estimators.kernels.linalg import abs2, cholesky, forward, solve

_PATH_COST, _DIFFUSE_COST = 0.5, 4.0  # nats: of one more path, and of a remainder above the noise
_VAGUE = 0.5  # the least precision of a coordinate in steps: further out the model is not linear


@inner
def _add(out: np.ndarray, factor: complex, vector: np.ndarray) -> None:
    for n in range(out.shape[1]):
        out[0, n] += factor.real * vector[0, n] - factor.imag * vector[1, n]
        out[1, n] += factor.real * vector[1, n] + factor.imag * vector[0, n]


@inner
def _fit_gains(fit: Fit, count: int, variance: float) -> float:
    """Leave the first row of the target as what the paths miss of it, and return the gains' cost."""
    atoms, gram, gains, cost = fit.atoms[0], fit.gram[0], fit.gains[0, 0], count * math.log(variance / 2)
    for p in range(count):
        trace(fit, p)
        for r in range(p + 1):
            gram[p, r] = dot(atoms[p], atoms[r])
        gram[p, p] += 1 / variance
        gains[p] = dot(atoms[p], fit.target[0, 0])
    cholesky(gram, count)
    solve(gram, count, gains)
    for p in range(count):
        _add(fit.target[0, 0], -gains[p], atoms[p])
        cost += abs2(gains[p]) / variance
    return cost


@inner
def _level(fit: Fit, count: int, known: bool) -> tuple[float, float]:
    """The likelier level of the residual, the noise's or its own, and what the residual costs at that."""
    rows, left = fit.target.shape[1], dot(fit.target[0, 0], fit.target[0, 0]).real
    size = fit.levels.values / rows
    spare = max(size - count * (1 + fit.chart.free / 2) - (rows - 1), 0.5)
    level = max(left / spare, 1.0)
    if known and left < left / level + spare * math.log(level) + _DIFFUSE_COST:
        return 1.0, left
    return level, left / level + size * math.log(level) + _DIFFUSE_COST


@inner
def _add_places(fit: Fit, count: int, fisher: np.ndarray, descent: np.ndarray) -> float:
    """Put in the priors on the coordinates, which follow the gains, and return their cost."""
    chart, cost = fit.chart, 0.0
    for p in range(count):
        for c in range(chart.free):
            i, value = 2 * count + chart.free * p + c, fit.theta[p, c]
            if c == chart.depth and chart.range_width < math.inf:
                width, offset = (
                    chart.range_width / chart.step[c],
                    (value - chart.range_centre) / chart.step[c],
                )
                precision = 2 / (width**2 + offset**2)
                descent[i] -= precision * offset
                cost -= math.log(precision * width * math.sqrt(math.pi / 8))
            else:
                precision = _VAGUE
                cost += math.log(1 + (chart.high[c] - chart.low[c]) / chart.step[c] / math.sqrt(2 * math.pi))
            fisher[i, i] += precision
            if value <= chart.low[c] if descent[i] < 0 else value >= chart.high[c]:
                descent[i] = 0.0  # held at the region's edge
    return cost


@kernel
def laplace(
    chart: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    rows: np.ndarray,
    theta: np.ndarray,
    firmness: float,
    known: bool,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, np.ndarray]:
    """For paths at `theta` in the first of the `rows` (1, K, N), into which the others may be mixed.

    The mixture x is 2 K - 2 real numbers, each row's real and imaginary share; a share has the variance
    1 / `firmness`. Returns minus the log evidence; the cost's hessian and descent in x, where the paths
    follow and x has no prior; the matrix that gives the NMSE of x; the gradient of the energy's log; the NMSE
    that is left open; and the paths' split steering vectors.
    """
    count, turns = len(theta), 2 * rows.shape[1] - 2
    memory = new_fit(chart, elements, weight, np.ones(1), rows, rows[:, :0].copy(), count, False)
    fit, free, target = borrow(memory), memory.chart.free, memory.target[0]
    own = (2 + free) * count
    size = own + turns
    columns, fisher, descent = np.zeros((size, 2, len(weight))), np.empty((size, size)), np.empty(size)
    hessian, pull, harm = np.zeros((turns, turns)), np.zeros(turns), np.empty((turns, turns))
    along, growth = np.empty(turns, np.complex128), np.empty(turns)

    energy = dot(target[0], target[0]).real + 1e-100
    for i in range(turns):
        _add(columns[own + i], -1j if i % 2 else -1 + 0j, target[1 + i // 2])
        along[i] = dot(target[0], columns[own + i]) * (1 / energy)
        growth[i] = -2 * along[i].real
        for j in range(i + 1):
            product = dot(columns[own + j], columns[own + i]).real / energy
            harm[i, j] = harm[j, i] = product - (along[j].conjugate() * along[i]).real

    copy_paths(theta, fit.theta, count)
    variance = energy / (max(count, 1) * fit.levels.heft)
    cost = _fit_gains(fit, count, variance) + count * _PATH_COST - math.lgamma(count + 1.0)
    level, misfit = _level(fit, count, known)
    for p in range(count):
        atom = fit.atoms[0, p]
        _add(columns[2 * p], 1 + 0j, atom)
        _add(columns[2 * p + 1], 1j, atom)
        for c in range(free):
            column = columns[2 * count + free * p + c]
            _add(column, -1j * fit.chart.step[c] * fit.gains[0, 0, p], atom)
            for n in range(len(weight)):
                column[0, n] *= fit.slopes[p, c, n]
                column[1, n] *= fit.slopes[p, c, n]
    # The other rows' own noise looks like a reason not to mix them in, but a unit direction keeps its noise.
    held = max(firmness - dot(target[0], target[0]).real / level, firmness / 2)
    for i in range(size):
        for j in range(i + 1):
            fisher[i, j] = dot(columns[i], columns[j]).real * (2 / level)
        fisher[i, i] *= 1 + 1e-12
        fisher[i, i] += 2 / variance if i < 2 * count else 2 * held * (i >= own)
        descent[i] = dot(columns[i], target[0]).real * (2 / level) * (i >= 2 * count)
    cost += misfit + _add_places(fit, count, fisher, descent)

    cholesky(fisher, size)
    forward(fisher, size, descent)
    for i in range(size):
        cost -= math.log(fisher[i, i])
    leak, last, scratch = 0.0, np.zeros((turns, turns)), np.empty(turns)
    for i in range(turns):
        for j in range(i + 1):
            last[i, j] = fisher[own + i, own + j]
    for i in range(turns):
        for j in range(turns):
            scratch[j] = harm[i, j]
        solve(last, turns, scratch)
        leak += scratch[i]
    for i in range(turns):
        last[i, i] = 1 / last[i, i]
        for j in range(i + 1):
            pull[i] += last[i, j] * descent[own + j]
            for k in range(j + 1):
                hessian[i, j] += last[i, k] * last[j, k]
            hessian[j, i] = hessian[i, j]
        hessian[i, i] -= 2 * firmness
    release(memory)
    return cost, hessian, pull, harm, growth, max(leak, 0.0), memory.atoms
