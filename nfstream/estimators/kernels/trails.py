"""What each path has been doing, and so where it will be and what gain it will have in the next frame."""

import math

import numpy as np

from nfstream.estimators._jit import inner
from nfstream.estimators.kernels.fit import Fit, copy_place, dot
from nfstream.estimators.kernels.geometry import separation
from nfstream.estimators.kernels.linalg import abs2, cholesky, solve
from nfstream.estimators.kernels.records import BOX, COORDINATES

_SAME = 0.5  # steps, within which a path is the one that was expected there
_SURE, _SURE_OF_RANGE = 0.07, 0.02  # steps: a path with a larger deviation learns its velocity more slowly
_RECENT = 0.55  # a frame's weight in the prediction of a gain, over that of the frame after it
_KEPT, _ALERT = 0.9, 0.3  # a frame leaves this of the sum behind a turn, and has this share in a spread
_MISFIT = 1.3  # a residual up to this level may be noise alone
_LEAST_DOUBT = 0.3  # the variance of a prediction, over that of a gain from one frame


@inner
def recognise(fit: Fit, count: int, expected: np.ndarray, trails: np.ndarray) -> None:
    """Give each of the fit's paths the trail that was expected at its place, or a new one."""
    for p in range(count):
        known, least = -1, _SAME**2
        for r in range(len(expected)):
            square = separation(fit.chart, fit.theta[p], expected[r].place)
            if square < least:
                known, least = r, square
        if known >= 0:
            trails[p] = expected[known]
            trails[p].age += 1
        else:
            trails[p].age, trails[p].turn, trails[p].spread = 0, 0, 0
            for c in range(COORDINATES):
                trails[p].place[c], trails[p].velocity[c] = fit.theta[p, c], 0.0


@inner
def move(fit: Fit, paths: np.ndarray, trails: np.ndarray, learning: float) -> None:
    """Expect the fit's paths a frame on. Their velocities take the share `learning` of their surprise."""
    chart = fit.chart
    for p in range(len(trails)):
        theta, trail = fit.theta[p], trails[p]
        for c in range(chart.free):
            surprise, velocity = theta[c] - trail.place[c], 0.0
            if abs(surprise) < chart.step[c]:
                sure = _SURE if c != chart.depth or chart.kind == BOX else _SURE_OF_RANGE
                trust = 1 / (1 + paths[p].covariance[c, c] / (sure * chart.step[c]) ** 2)
                velocity = math.sqrt(trust) * trail.velocity[c] + learning * trust * surprise
                theta[c] = min(max(theta[c] + velocity, chart.low[c]), chart.high[c])
            trail.velocity[c] = velocity
        copy_place(theta, trail.place)


@inner
def _predicted(gains: np.ndarray, turn: complex, powers: np.ndarray) -> complex:
    """A path's first gain from the others, which are of ever earlier frames with these faded powers."""
    size = math.sqrt(abs2(turn))
    step, ahead, total, weights, weight = turn * (1 / size) if size else 1 + 0j, 1 + 0j, 0j, 0.0, 1.0
    for m in range(1, len(gains)):
        ahead *= step
        total, weights = total + weight / math.sqrt(powers[m]) * ahead * gains[m], weights + weight
        weight *= _RECENT
    return total * (1 / weights)


@inner
def steady(
    fit: Fit, paths: np.ndarray, trails: np.ndarray, powers: np.ndarray, channel: np.ndarray
) -> tuple[float, complex]:
    """Draw the first row's gains, and so the channel, towards what the later rows predict of them.

    Gains that turn steadily are predicted well, and gains that are drawn anew not at all. All may share a
    factor that is new in each frame. Returns the dimensions of noise that this saves, and that factor's
    phase. The fit's Gram matrix is spent.
    """
    fixed, count, gram, atoms = fit.fixed, len(trails), fit.gram[0], fit.atoms[0]
    gains, pull, expected, variance, firmness = fit.gains[0], fit.cross[0], fit.cross[1], fit.step, fit.origin
    shared, heft = 1e-300 + 0j, 1e-300
    for p in range(count):
        power = 1e-150
        for m in range(len(gains)):
            power += abs2(gains[m, fixed + p])
        variance[p] = power / (paths[p].worth + 1e-150)
        expected[p] = _predicted(gains[:, fixed + p], trails[p].turn, powers)
        weight = 1 / max(trails[p].spread, variance[p], 0.1 * abs2(expected[p]) * (trails[p].age < 3))
        shared += weight * expected[p].conjugate() * gains[0, fixed + p]
        heft += weight * abs2(expected[p])
    shared *= 1 / heft
    saved, phase = 0.0, shared * (1 / abs(shared))
    for i in range(fixed):
        pull[i] = 0
    for p in range(count):
        trail, gain = trails[p], gains[0, fixed + p]
        surprise, firmness[p] = shared * expected[p] - gain, 0.0
        if trail.age > 1:
            trail.spread += max(1 / (trail.age - 1), _ALERT) * (abs2(surprise) - trail.spread)
            doubt = max(trail.spread - variance[p], variance[p] * (_LEAST_DOUBT + 2 / (trail.age - 1)))
            firmness[p], saved = fit.levels.noise / doubt, saved + variance[p] / (variance[p] + doubt)
        pull[fixed + p] = firmness[p] * surprise
        trail.turn = _KEPT * trail.turn + gain * (phase * gains[1, fixed + p]).conjugate()
    for i in range(fixed + count):
        for j in range(i + 1):
            gram[i, j] = dot(atoms[i], atoms[j])
        gram[i, i] += fit.levels.noise if i < fixed else fit.levels.ridge + firmness[i - fixed]
    cholesky(gram, fixed + count)
    solve(gram, fixed + count, pull)
    # What the paths leave over beyond the noise is channel too, and must not be smoothed away.
    share = 1 / fit.levels.noise**2 if fit.levels.noise > _MISFIT else 1.0
    for p in range(count):
        change, atom = share * pull[fixed + p], atoms[fixed + p]
        for n in range(len(channel)):
            channel[n] += change * complex(atom[0, n], atom[1, n])
        paths[p].gain += change
    return share * saved * (1 - 1 / count), phase
