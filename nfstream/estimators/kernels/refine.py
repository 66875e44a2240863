"""Off-grid refinement of all paths together: damped Gauss-Newton with the gains projected out.

It is written once, for any chart. `band` is None unless paths have a delay, and numba then compiles none of
the code for delays.
"""

import math

import numpy as np

from nfstream.estimators._jit import inner
from nfstream.estimators.kernels import narrow, wide
from nfstream.estimators.kernels.fit import Fit, copy_place
from nfstream.estimators.kernels.geometry import range_penalty, trace
from nfstream.estimators.kernels.linalg import abs2, cholesky, forward, inverse_diagonal, solve
from nfstream.estimators.kernels.records import ANGLES, Band

_STEPS = 10


@inner
def evaluate(fit: Fit, band: Band | None, count: int) -> float:
    """Solve for the gains at `theta`, and return the cost with its priors."""
    cost = 0.0
    for p in range(count):
        trace(fit, p)
        cost += fit.levels.noise * range_penalty(fit.chart, fit.theta[p, fit.chart.depth])
    if band is None:
        return cost + narrow.solve_gains(fit, count)
    return cost + wide.solve_gains(fit, band, count)


@inner
def linearise(fit: Fit, band: Band | None, count: int) -> None:
    """The Gauss-Newton matrix and the descent direction, after `evaluate`."""
    free, fixed, weights = fit.chart.free, fit.fixed, fit.weights
    for i in range(free * count):
        fit.descent[i], row = 0.0, fit.hessian[i]
        for j in range(min(i + free, free * count)):
            row[j] = 0.0
    for b in range(len(fit.target)):
        gains, square = fit.gains[b, :, fixed:], fit.scales[b] ** 2
        for p in range(count):
            for r in range(p + 1):
                weight = 0j
                for m in range(len(gains)):
                    weight += gains[m, p].conjugate() * gains[m, r]
                weights[p, r] = complex(weight.real * square, weight.imag * square)
        if band is None:
            narrow.couple(fit, b, count)
        else:
            wide.couple(fit, band, count)
        for i in range(free * count):
            forward(fit.gram[b], fixed + count, fit.cross[i])
        _relieve(fit.cross, weights, fit.hessian, free, count, fixed + count)


@inner
def _relieve(
    cross: np.ndarray, weights: np.ndarray, hessian: np.ndarray, free: int, count: int, rows: int
) -> None:
    """Take off the hessian what the gains can make up for. Coordinates go two at a time, as in `narrow`."""
    for c in range(0, free, 2):
        for e in range(0, free, 2):
            down, right = int(c + 1 < free), int(e + 1 < free)
            for p in range(count):
                i = free * p + c
                one, other, upper, lower = cross[i], cross[i + down], hessian[i], hessian[i + down]
                for r in range(p + 1):
                    j, weight = free * r + e, weights[p, r]
                    first, second = cross[j], cross[j + right]
                    h00 = h01 = h10 = h11 = 0.0
                    for k in range(rows):
                        u, v, x, y = one[k], other[k], weight * first[k], weight * second[k]
                        h00, h01 = (
                            h00 + u.real * x.real + u.imag * x.imag,
                            h01 + u.real * y.real + u.imag * y.imag,
                        )
                        h10, h11 = (
                            h10 + v.real * x.real + v.imag * x.imag,
                            h11 + v.real * y.real + v.imag * y.imag,
                        )
                    upper[j] -= h00
                    upper[j + right] -= h01 * right
                    lower[j] -= h10 * down
                    lower[j + right] -= h11 * (down * right)


@inner
def _propose(fit: Fit, count: int, damping: float) -> float:
    """Solve for a step from the origin, and return the fall in cost that it promises."""
    chart, step, free = fit.chart, fit.step, fit.chart.free
    for p in range(count):
        for c in range(free):
            i = free * p + c
            for j in range(i):
                fit.factor[i, j] = fit.hessian[i, j]
            curvature = max(fit.hessian[i, i], 0.0) * (1 + 1e-9) + damping / chart.step[c] ** 2
            step[i], start = fit.descent[i], fit.origin[i]
            if c == chart.depth:
                offset = start - chart.range_centre
                pull = fit.levels.noise / (chart.range_width**2 + offset**2)
                curvature += pull
                step[i] -= pull * offset
            outward = start <= chart.low[c] if step[i] < 0 else start >= chart.high[c]
            if outward and not chart.period[c]:  # held at the region's edge
                curvature *= 1e20
                step[i] = 0.0
            fit.factor[i, i], fit.theta[p, c] = curvature, step[i]
    cholesky(fit.factor, free * count)
    solve(fit.factor, free * count, step)
    promise = 0.0
    for p in range(count):
        for c in range(free):
            promise += step[free * p + c] * fit.theta[p, c]
    return promise


@inner
def _move(fit: Fit, count: int, share: float) -> float:
    """Set `theta` to the origin plus a share of the step, inside the region. Returns the step's length^2."""
    chart, free, length = fit.chart, fit.chart.free, 1e-300
    for p in range(count):
        theta = fit.theta[p]
        for c in range(free):
            step = fit.step[free * p + c]
            held = abs(step) < 1e-12 * chart.step[c]  # at an edge, but for rounding
            theta[c] = fit.origin[free * p + c] + (0.0 if held else share * step)
            length += (step / chart.step[c]) ** 2
        if chart.kind == ANGLES and chart.period[chart.across] and abs(theta[chart.up]) > math.pi / 2:
            theta[chart.up] = math.copysign(math.pi, theta[chart.up]) - theta[chart.up]  # over the pole
            theta[chart.across] += math.pi
        for c in range(free):
            if chart.period[c]:
                theta[c] -= chart.period[c] * np.floor((theta[c] - chart.low[c]) / chart.period[c])
            theta[c] = min(max(theta[c], chart.low[c]), chart.high[c])
    return length


@inner
def refine(fit: Fit, band: Band | None, count: int, tolerance: float, share: float) -> None:
    """Lower the cost until a step promises less than `tolerance` plus `share` of the residual.

    The fit is left evaluated, and linearised at most a small step away. A tolerance of inf takes no step,
    and one of -inf does not linearise either.
    """
    cost, free = evaluate(fit, band, count), fit.chart.free
    if tolerance == -math.inf:
        return
    damping = 0.01 * fit.levels.noise
    for taken in range(_STEPS + 1):
        linearise(fit, band, count)
        if tolerance == math.inf or taken == _STEPS:
            return
        enough = tolerance + share * fit.levels.residual
        for p in range(count):
            for c in range(free):
                fit.origin[free * p + c] = fit.theta[p, c]
        for attempt in range(8):
            promise = _propose(fit, count, damping)
            done = not promise > enough or attempt == 7
            length = _move(fit, count, 0.0 if done else 1.0)
            trial = evaluate(fit, band, count) if attempt or not done else cost
            if done:
                return
            if cost - trial > 0.6 * promise:
                damping *= 0.2
            elif not cost - trial > 0.2 * promise:  # about halve the next step
                damping = max(3 * damping, promise / length)
            if trial < cost:
                if promise * (0.03 + (1 - (cost - trial) / promise) ** 2) < enough:
                    return  # the step did as promised, so the next would bring little
                cost = trial
                break


@inner
def rise(fit: Fit, count: int, p: int) -> float:
    """By how much the cost rises without path p, if only the other gains adapt."""
    total = 0.0
    for b in range(len(fit.gains)):
        power = 0.0
        for m in range(fit.gains.shape[1]):
            power += abs2(fit.gains[b, m, fit.fixed + p])
        total += power / inverse_diagonal(fit.gram[b], fit.fixed + count, fit.fixed + p, fit.cross[-1])
    return total


@inner
def local_level(fit: Fit, band: Band | None, theta: np.ndarray) -> float:
    """The power of noise and diffuse energy at a path's delay, or 0 where there is no such profile."""
    if band is None:
        return 0.0
    if not len(band.floor):
        return 0.0
    chart = fit.chart
    low, high = chart.low[chart.delay], chart.high[chart.delay]
    index = int((theta[chart.delay] - low) / max(high - low, 1e-300) * (len(band.floor) - 1) + 0.5)
    return band.floor[min(max(index, 0), len(band.floor) - 1)]


@inner
def weakest(fit: Fit, band: Band | None, count: int) -> tuple[int, float]:
    """The path that is worth least, and its `rise` over the noise about it."""
    found, least = 0, math.inf
    for p in range(count):
        worth = rise(fit, count, p) / (local_level(fit, band, fit.theta[p]) or fit.levels.noise)
        if worth < least:
            found, least = p, worth
    return found, least


@inner
def remove(fit: Fit, count: int, p: int) -> int:
    """Take path p out, and return the new count."""
    copy_place(fit.theta[count - 1], fit.theta[p])
    return count - 1
