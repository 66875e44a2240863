"""Off-grid refinement of all paths together: damped Gauss-Newton with the gains projected out.

Lengths are in radians of phase. A path is (t, q): t is cos(azimuth) for a line and the azimuth in
radians otherwise, and q is 1/range. Vectors are stored as a real and an imaginary row, padded with
elements of weight zero, so that every loop over elements vectorises.
"""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators._jit import helper, inner
from nfstream.estimators.kernels.linalg import abs2, cholesky, forward, inverse_diagonal, solve

# Rows of the element table, and entries of the limits vector.
X, Y, SQUARE, WEIGHT = range(4)
T_LOW, Q_LOW, T_HIGH, Q_HIGH, T_STEP, Q_STEP, PERIOD, PLANAR, Q_CENTRE, Q_WIDTH, CELLS, WAVENUMBER, ALIAS = (
    range(13)
)
# Entries of `Fit.state`.
NOISE, RIDGE, RESIDUAL = range(3)

_STEPS = 10


class Fit(NamedTuple):
    """The problem and its working memory. `atoms` holds `fixed` nuisance vectors, then the paths."""

    elements: np.ndarray  # (4, N)
    limits: np.ndarray
    fixed: int
    target: np.ndarray  # (M, 2, N)
    residual: np.ndarray  # (M, 2, N)
    theta: np.ndarray  # (P, 2)
    atoms: np.ndarray  # (fixed + P, 2, N)
    slopes: np.ndarray  # (P, 2, N): the delay's derivatives in t and q
    gains: np.ndarray  # (M, fixed + P)
    gram: np.ndarray  # the Cholesky factor of the atoms' ridged Gram matrix
    cross: np.ndarray  # (2 P, fixed + P): whitened products of atoms with derivatives
    hessian: np.ndarray  # (2 P, 2 P), lower triangle, without the prior
    factor: np.ndarray  # (2 P, 2 P)
    vectors: np.ndarray  # (3, 2 P): descent direction, step, and the point stepped from
    scratch: np.ndarray  # (2, N)
    state: np.ndarray


@helper
def new_fit(
    elements: np.ndarray, limits: np.ndarray, target: np.ndarray, nuisance: np.ndarray, most: int
) -> Fit:
    """Memory for fitting up to `most` paths to the rows of `target`."""
    size, columns, fixed = elements.shape[1], len(target), len(nuisance)
    fit = Fit(
        elements,
        limits,
        fixed,
        np.empty((columns, 2, size)),
        np.empty((columns, 2, size)),
        np.empty((most, 2)),
        np.empty((fixed + most, 2, size)),
        np.empty((most, 2, size)),
        np.empty((columns, fixed + most), np.complex128),
        np.empty((fixed + most, fixed + most), np.complex128),
        np.empty((2 * most, fixed + most), np.complex128),
        np.empty((2 * most, 2 * most)),
        np.empty((2 * most, 2 * most)),
        np.empty((3, 2 * most)),
        np.empty((2, size)),
        np.empty(3),
    )
    _split(target, elements[WEIGHT], fit.target)
    _split(nuisance, elements[WEIGHT], fit.atoms)
    return fit


@inner
def _split(rows: np.ndarray, weight: np.ndarray, out: np.ndarray) -> None:
    for m in range(len(rows)):
        for n in range(len(weight)):
            value = rows[m, n] if weight[n] else 0j
            out[m, 0, n], out[m, 1, n] = value.real, value.imag


@inner
def steer(fit: Fit, p: int) -> None:
    """Fill in path p's steering vector and slopes."""
    t, q = fit.theta[p, 0], fit.theta[p, 1]
    cos, sin, cos_slope, sin_slope = t, 0.0, 1.0, 0.0
    if fit.limits[PLANAR]:
        cos, sin = math.cos(t), math.sin(t)
        cos_slope, sin_slope = -sin, cos
    elements, atom, slope = fit.elements, fit.atoms[fit.fixed + p], fit.slopes[p]
    delay = fit.scratch[0]
    for n in range(len(delay)):
        along = elements[X, n] * cos + elements[Y, n] * sin
        square = elements[SQUARE, n]
        ratio = math.sqrt(max(1 + q * (q * square - 2 * along), 1e-12))
        bend = max(1 + ratio - q * along, 1e-12)
        common = 1 / ((1 + ratio) * ratio * bend)
        delay[n] = (q * square - 2 * along) * (ratio * bend * common)
        common *= 1 + ratio
        slope[0, n] = -(elements[X, n] * cos_slope + elements[Y, n] * sin_slope) * bend * common
        slope[1, n] = (square - along * along) * common
    for n in range(len(delay)):
        # The library's sine does not vectorise: take a series at a quarter of the angle, and double twice.
        x = 0.25 * (delay[n] - 2 * math.pi * np.rint(delay[n] * (0.5 / math.pi)))
        z = x * x
        s = x * (1 - z / 6 * (1 - z / 20 * (1 - z / 42 * (1 - z / 72 * (1 - z / 110 * (1 - z / 156))))))
        c = 1 - z / 2 * (
            1 - z / 12 * (1 - z / 30 * (1 - z / 56 * (1 - z / 90 * (1 - z / 132 * (1 - z / 182)))))
        )
        s, c = 2 * s * c, 1 - 2 * s * s
        atom[0, n] = elements[WEIGHT, n] * (1 - 2 * s * s)
        atom[1, n] = elements[WEIGHT, n] * (-2 * s * c)


@inner
def dot(a: np.ndarray, b: np.ndarray) -> complex:
    """a^H b."""
    real = imag = 0.0
    for n in range(a.shape[1]):
        real += a[0, n] * b[0, n] + a[1, n] * b[1, n]
        imag += a[0, n] * b[1, n] - a[1, n] * b[0, n]
    return complex(real, imag)


@inner
def energy(rows: np.ndarray) -> float:
    total = 0.0
    for m in range(len(rows)):
        total += dot(rows[m], rows[m]).real
    return total


@inner
def live(elements: np.ndarray) -> float:
    """How many elements take part."""
    total = 0.0
    for n in range(elements.shape[1]):
        total += elements[WEIGHT, n]
    return total


@inner
def _slope_dots(a: np.ndarray, slope: np.ndarray, b: np.ndarray) -> tuple[complex, complex]:
    """a^H diag(slope) b, for both slopes."""
    t_real = t_imag = q_real = q_imag = 0.0
    for n in range(a.shape[1]):
        real = a[0, n] * b[0, n] + a[1, n] * b[1, n]
        imag = a[0, n] * b[1, n] - a[1, n] * b[0, n]
        t_real += slope[0, n] * real
        t_imag += slope[0, n] * imag
        q_real += slope[1, n] * real
        q_imag += slope[1, n] * imag
    return complex(t_real, t_imag), complex(q_real, q_imag)


@inner
def range_penalty(limits: np.ndarray, q: float) -> float:
    """Minus the log of a Cauchy prior on q, whose tail is that of ranges spread evenly."""
    return math.log(1 + ((q - limits[Q_CENTRE]) / limits[Q_WIDTH]) ** 2)


@inner
def evaluate(fit: Fit, count: int) -> float:
    """Solve for the gains and the residual at `theta`, and return the cost with its priors."""
    rows, noise = fit.fixed + count, fit.state[NOISE]
    cost = 0.0
    for p in range(count):
        steer(fit, p)
        cost += noise * range_penalty(fit.limits, fit.theta[p, 1])
    for i in range(rows):
        for j in range(i + 1):
            fit.gram[i, j] = dot(fit.atoms[i], fit.atoms[j])
        fit.gram[i, i] += noise if i < fit.fixed else fit.state[RIDGE]
    cholesky(fit.gram, rows)
    for m in range(len(fit.target)):
        gains, residual, target = fit.gains[m], fit.residual[m], fit.target[m]
        for i in range(rows):
            gains[i] = dot(fit.atoms[i], target)
        solve(fit.gram, rows, gains)
        for n in range(target.shape[1]):
            residual[0, n], residual[1, n] = target[0, n], target[1, n]
        for i in range(rows):
            atom, real, imag = fit.atoms[i], gains[i].real, gains[i].imag
            for n in range(atom.shape[1]):
                a, b = atom[0, n], atom[1, n]
                residual[0, n] -= real * a - imag * b
                residual[1, n] -= real * b + imag * a
            cost += (noise if i < fit.fixed else fit.state[RIDGE]) * abs2(gains[i])
    fit.state[RESIDUAL] = energy(fit.residual)
    return cost + fit.state[RESIDUAL]


@inner
def linearise(fit: Fit, count: int) -> None:
    """The Gauss-Newton matrix and descent direction in (t, q), after `evaluate`."""
    fixed, rows, descent = fit.fixed, fit.fixed + count, fit.vectors[0]
    for p in range(count):
        atom, slope = fit.atoms[fixed + p], fit.slopes[p]
        for i in range(rows):
            fit.cross[2 * p, i], fit.cross[2 * p + 1, i] = _slope_dots(fit.atoms[i], slope, atom)
        forward(fit.gram, rows, fit.cross[2 * p])
        forward(fit.gram, rows, fit.cross[2 * p + 1])
        descent[2 * p] = descent[2 * p + 1] = 0.0
        for m in range(len(fit.target)):
            by_t, by_q = _slope_dots(atom, slope, fit.residual[m])
            gain = fit.gains[m, fixed + p].conjugate()
            descent[2 * p] -= (gain * by_t).imag
            descent[2 * p + 1] -= (gain * by_q).imag
        for r in range(p + 1):
            _couple(fit, rows, p, r)


@inner
def _couple(fit: Fit, rows: int, p: int, r: int) -> None:
    """The 2 x 2 block of the Gauss-Newton matrix between paths p and r."""
    a, b, f, g = fit.atoms[fit.fixed + p], fit.atoms[fit.fixed + r], fit.slopes[p], fit.slopes[r]
    weight = 0j
    for m in range(len(fit.gains)):
        weight += fit.gains[m, fit.fixed + p].conjugate() * fit.gains[m, fit.fixed + r]
    tt = tq = qt = qq = 0.0
    for n in range(a.shape[1]):
        real = a[0, n] * b[0, n] + a[1, n] * b[1, n]
        imag = a[0, n] * b[1, n] - a[1, n] * b[0, n]
        value = weight.real * real - weight.imag * imag
        by_t, by_q = value * f[0, n], value * f[1, n]
        tt += by_t * g[0, n]
        tq += by_t * g[1, n]
        qt += by_q * g[0, n]
        qq += by_q * g[1, n]
    for i in range(rows):
        t, q = weight * fit.cross[2 * r, i], weight * fit.cross[2 * r + 1, i]
        left_t, left_q = fit.cross[2 * p, i], fit.cross[2 * p + 1, i]
        tt -= left_t.real * t.real + left_t.imag * t.imag
        tq -= left_t.real * q.real + left_t.imag * q.imag
        qt -= left_q.real * t.real + left_q.imag * t.imag
        qq -= left_q.real * q.real + left_q.imag * q.imag
    fit.hessian[2 * p, 2 * r], fit.hessian[2 * p, 2 * r + 1] = tt, tq
    fit.hessian[2 * p + 1, 2 * r], fit.hessian[2 * p + 1, 2 * r + 1] = qt, qq


@inner
def _propose(fit: Fit, count: int, damping: float) -> float:
    """Solve for a step from the saved point, and return the fall in cost that it promises."""
    limits, noise = fit.limits, fit.state[NOISE]
    descent, step, start = fit.vectors[0], fit.vectors[1], fit.vectors[2]
    size = 2 * count
    for i in range(size):
        for j in range(i):
            fit.factor[i, j] = fit.hessian[i, j]
        axis = i % 2
        curvature = max(fit.hessian[i, i], 0.0) * (1 + 1e-9) + damping / limits[T_STEP + axis] ** 2
        step[i] = descent[i]
        if axis:
            offset = start[i] - limits[Q_CENTRE]
            pull = noise / (limits[Q_WIDTH] ** 2 + offset**2)
            curvature += pull
            step[i] -= pull * offset
        outward = start[i] <= limits[T_LOW + axis] if step[i] < 0 else start[i] >= limits[T_HIGH + axis]
        if outward and (axis or not limits[PERIOD]):  # held at the region's edge
            curvature *= 1e20
            step[i] = 0.0
        fit.factor[i, i] = curvature
        fit.theta[i // 2, axis] = step[i]
    cholesky(fit.factor, size)
    solve(fit.factor, size, step)
    promise = 0.0
    for i in range(size):
        promise += step[i] * fit.theta[i // 2, i % 2]
    return promise


@inner
def _move(fit: Fit, count: int, share: float) -> None:
    """Set `theta` to the saved point plus a share of the step, kept inside the region."""
    limits = fit.limits
    for i in range(2 * count):
        axis = i % 2
        low, value = limits[T_LOW + axis], fit.vectors[2, i] + share * fit.vectors[1, i]
        if abs(fit.vectors[1, i]) < 1e-12 * limits[T_STEP + axis]:  # held at an edge, but for rounding
            value = fit.vectors[2, i]
        if axis == 0 and limits[PERIOD]:
            value -= limits[PERIOD] * np.floor((value - low) / limits[PERIOD])
        fit.theta[i // 2, axis] = min(max(value, low), limits[T_HIGH + axis])


@inner
def refine(fit: Fit, count: int, tolerance: float, share: float) -> None:
    """Lower the cost until a step promises less than `tolerance` plus `share` of the residual.

    The fit is left evaluated, and linearised at most a small step away.
    """
    cost = evaluate(fit, count)
    damping = 0.01 * fit.state[NOISE]
    for _ in range(_STEPS):
        linearise(fit, count)
        if tolerance == math.inf:
            return
        enough = tolerance + share * fit.state[RESIDUAL]
        for i in range(2 * count):
            fit.vectors[2, i] = fit.theta[i // 2, i % 2]
        for attempt in range(8):
            promise = _propose(fit, count, damping)
            if not promise > enough or attempt == 7:
                _move(fit, count, 0.0)
                if attempt:
                    evaluate(fit, count)
                return
            _move(fit, count, 1.0)
            trial = evaluate(fit, count)
            length = 1e-300
            for i in range(2 * count):
                length += (fit.vectors[1, i] / fit.limits[T_STEP + i % 2]) ** 2
            if cost - trial > 0.6 * promise:
                damping *= 0.2
            elif not cost - trial > 0.2 * promise:  # about halve the next step
                damping = max(3 * damping, promise / length)
            if trial < cost:
                if promise * (0.03 + (1 - (cost - trial) / promise) ** 2) < enough:
                    return  # the step did as promised, so the next would bring little
                cost = trial
                break
    linearise(fit, count)


@inner
def weakest(fit: Fit, count: int) -> tuple[int, float]:
    """The path whose removal raises the cost least, and by how much, if only the other gains adapt."""
    found, least = 0, math.inf
    for p in range(count):
        rise = 0.0
        for m in range(len(fit.gains)):
            rise += abs2(fit.gains[m, fit.fixed + p])
        rise /= inverse_diagonal(fit.gram, fit.fixed + count, fit.fixed + p, fit.cross[0])
        if rise < least:
            found, least = p, rise
    return found, least


@inner
def copy_paths(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for p in range(count):
        target[p, 0], target[p, 1] = source[p, 0], source[p, 1]


@inner
def remove(fit: Fit, count: int, p: int) -> int:
    """Take path p out, and return the new count."""
    fit.theta[p, 0], fit.theta[p, 1] = fit.theta[count - 1, 0], fit.theta[count - 1, 1]
    return count - 1
