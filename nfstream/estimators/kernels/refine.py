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
def _weight(fit: Fit, b: int, p: int, r: int) -> complex:
    total = 0j
    for m in range(fit.gains.shape[1]):
        total += fit.gains[b, m, fit.fixed + p].conjugate() * fit.gains[b, m, fit.fixed + r]
    return total * fit.scales[b] ** 2


@inner
def linearise(fit: Fit, band: Band | None, count: int) -> None:
    """The Gauss-Newton matrix and the descent direction, after `evaluate`."""
    free, rows, cross, hessian = fit.chart.free, fit.fixed + count, fit.cross, fit.hessian
    for i in range(free * count):
        fit.descent[i] = 0.0
        for j in range(free * count):
            hessian[i, j] = 0.0
    for b in range(len(fit.target)):
        for p in range(count):
            for r in range(p + 1):
                if band is None:
                    narrow.couple(fit, b, p, r, _weight(fit, b, p, r))
                else:
                    wide.couple(fit, band, p, r, _weight(fit, b, p, r))
        for p in range(count):
            if band is None:
                narrow.lean(fit, b, p)
            else:
                wide.lean(fit, count, p)
            for i in range(free * p, free * p + free):
                forward(fit.gram[b], rows, cross[i])
            for r in range(p + 1):  # take off what the gains can make up for
                weight = _weight(fit, b, p, r)
                for i in range(free * p, free * p + free):
                    for j in range(free * r, min(free * r + free, i + 1)):
                        total = 0j
                        for k in range(rows):
                            total += cross[i, k].conjugate() * cross[j, k]
                        hessian[i, j] -= weight.real * total.real - weight.imag * total.imag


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
