"""Greedy path search with joint refinement, and the average over the models that it meets.

The target is scaled to unit noise. Each model, a set of paths, is weighed twice: as the whole
channel, and with a diffuse remainder whose level is read from the residual. The channel estimate is
the weighted mean; the paths reported are those of the likeliest model.
"""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators._jit import helper, inner, kernel
from nfstream.estimators.kernels import refine as r
from nfstream.estimators.kernels.linalg import abs2
from nfstream.estimators.kernels.reference import borrow, release
from nfstream.estimators.kernels.report import tabulate
from nfstream.estimators.kernels.scan import LANES, scan

# Entries of `_Average.state`.
_BEST, _TOTAL, _ERROR, _COUNT, _NOISE, _LIVE, _POWER, _KNOWN = range(8)


class _Average(NamedTuple):
    channel: np.ndarray  # (2, N): the weighted sum of the models' channels
    theta: np.ndarray  # the likeliest model's paths
    state: np.ndarray
    tune: np.ndarray


@inner
def _freedom(fit: r.Fit, average: _Average, count: int) -> float:
    """Complex degrees of freedom left in the residual."""
    columns = len(fit.target)
    return max((average.state[_LIVE] - fit.fixed) * columns - count * (columns + 1), 0.5)


@inner
def _set_noise(fit: r.Fit, average: _Average, count: int, noise: float) -> None:
    """Weigh the priors against this noise level: what the model leaves over acts as noise too."""
    fit.state[r.NOISE] = max(noise, 1.0)
    fit.state[r.RIDGE] = fit.state[r.NOISE] * max(count, 1) ** average.tune[5] / average.state[_POWER]


@inner
def _polish(fit: r.Fit, average: _Average, count: int) -> None:
    """Refine, and again with weaker priors for as long as the residual falls far below their level."""
    tune = average.tune
    for _ in range(12):
        noise = fit.state[r.NOISE]
        _set_noise(fit, average, count, noise)
        r.refine(fit, count, tune[6], tune[7], int(tune[8]))
        level = max(fit.state[r.RESIDUAL] / _freedom(fit, average, count), 1.0)
        _set_noise(fit, average, count, level)
        if level > 0.25 * noise:
            break


@inner
def _surprise(fit: r.Fit, average: _Average, count: int, noise: float) -> float:
    """Minus the log evidence for the current paths at a noise level, by Laplace's approximation."""
    tune, columns, live = average.tune, len(fit.target), average.state[_LIVE]
    total = (live - fit.fixed) * columns * math.log(noise) + fit.state[r.RESIDUAL] / noise
    for p in range(count):
        energy = 0.0
        for m in range(columns):
            energy += live * abs2(fit.gains[m, fit.fixed + p])
        total += math.log(fit.limits[r.CELLS]) + tune[0] - tune[9] * math.log(p + 1)
        total += (tune[1] + columns - 1) * math.log(1 + energy / noise / columns) + r.range_penalty(
            fit.limits, fit.theta[p, 1]
        )
    return total


@inner
def _record(fit: r.Fit, average: _Average, count: int) -> float:
    """Add the current model to the average. Returns how far its evidence lies below the best."""
    state, tune = average.state, average.tune
    freedom = _freedom(fit, average, count)
    level = max(fit.state[r.RESIDUAL] / freedom, 1.0)
    lowest = math.inf
    for diffuse in range(0 if state[_KNOWN] else 1, 2):
        noise = level if diffuse else 1.0
        surprise = _surprise(fit, average, count, noise) + diffuse * tune[2]
        lowest = min(lowest, surprise)
        if surprise < state[_BEST]:
            fade = math.exp((surprise - state[_BEST]) / tune[3])
            state[_TOTAL] *= fade
            state[_ERROR] *= fade
            for n in range(average.channel.shape[1]):
                average.channel[0, n] *= fade
                average.channel[1, n] *= fade
            state[_BEST], state[_COUNT], state[_NOISE] = surprise, count, noise
            for p in range(count):
                average.theta[p, 0], average.theta[p, 1] = fit.theta[p, 0], fit.theta[p, 1]
        weight = math.exp((state[_BEST] - surprise) / tune[3])
        kept = 1 - 1 / noise if state[_KNOWN] else 0.0  # the Wiener share of the residual
        if weight > 1e-6:
            _accumulate(fit, average, weight, kept)
            state[_TOTAL] += weight
            state[_ERROR] += weight * ((2 * count + kept * freedom) if state[_KNOWN] else 2 * count * noise)
    return lowest - state[_BEST]


@inner
def _accumulate(fit: r.Fit, average: _Average, weight: float, kept: float) -> None:
    target, residual = fit.target[0], fit.residual[0]
    for n in range(target.shape[1]):
        value = complex(target[0, n], target[1, n]) - (1 - kept) * complex(residual[0, n], residual[1, n])
        for i in range(fit.fixed):
            value -= fit.gains[0, i] * complex(fit.atoms[i, 0, n], fit.atoms[i, 1, n])
        average.channel[0, n] += weight * value.real
        average.channel[1, n] += weight * value.imag


@inner
def _restore(fit: r.Fit, average: _Average) -> int:
    """Go back to the likeliest model's paths, and return their count."""
    count = int(average.state[_COUNT])
    for p in range(count):
        fit.theta[p, 0], fit.theta[p, 1] = average.theta[p, 0], average.theta[p, 1]
    _set_noise(fit, average, count, average.state[_NOISE])
    return count


@helper
def _grow(
    fit: r.Fit, average: _Average, table: np.ndarray, points: np.ndarray, count: int, least: float
) -> None:
    """Add the grid point that best fits the residual, for as long as the evidence allows hope."""
    sums, power, tune = np.empty((2, LANES), np.float32), np.empty(len(table) * LANES), average.tune
    while count < len(fit.theta):
        scan(table, fit.residual, sums, power)
        scale = 1 / (average.state[_LIVE] * fit.state[r.NOISE])
        pick, score = 0, -math.inf
        for g in range(points.shape[1]):
            if power[g] * scale - points[2, g] > score:
                pick, score = g, power[g] * scale - points[2, g]
        if count and score * fit.state[r.NOISE] < least:
            break
        fit.theta[count, 0], fit.theta[count, 1] = points[0, pick], points[1, pick]
        count += 1
        _polish(fit, average, count)
        behind = _record(fit, average, count)
        if behind > (tune[10] if fit.state[r.NOISE] > tune[14] else tune[11]):
            break


@inner
def _prune(fit: r.Fit, average: _Average, count: int, reach: float) -> None:
    """Drop paths that later ones have made needless."""
    while count > 1:
        weakest, rise = r.weakest(fit, count)
        if rise > reach * fit.state[r.NOISE]:
            break
        count = r.remove(fit, count, weakest)
        _polish(fit, average, count)
        if _record(fit, average, count) > 0:
            break


@kernel
def pursue(
    elements: np.ndarray,
    limits: np.ndarray,
    table: np.ndarray,
    points: np.ndarray,
    target: np.ndarray,
    nuisance: np.ndarray,
    start: np.ndarray,
    most: int,
    known: bool,
    level: float,
    tune: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float, float, float, bool]:
    """Fit up to `most` paths, shared by the rows of `target`, from those of the path table `start`.

    The noise has unit power if it is `known`, and at least that otherwise. `nuisance` rows may be
    mixed into the target with gains of unit variance. `points` holds t, q and the range penalty of
    each grid point. `level` is the residual's power at `start`; if it is much higher now, the channel
    has jumped and the search begins anew.

    Returns the path table, the first row's channel, its predicted NMSE, the share of energy that the paths
    explain, the residual's power, and whether `start` was given up.
    """
    memory = r.new_fit(elements, limits, target, nuisance, most)
    sums = _Average(np.zeros((2, elements.shape[1])), np.empty((most, 2)), np.zeros(8), tune)
    fit, average, state = borrow(memory), borrow(sums), sums.state
    energy = 0.0
    for n in range(elements.shape[1]):
        state[_LIVE] += elements[r.WEIGHT, n]
    for m in range(len(target)):
        energy += r.dot(fit.target[m], fit.target[m]).real
    state[_BEST], state[_KNOWN] = math.inf, known
    state[_POWER] = max(energy / (state[_LIVE] * len(target)), 1.0)

    count = min(len(start), most)
    if count:
        for p in range(count):
            fit.theta[p, 0], fit.theta[p, 1] = start[p, 0], start[p, 1]
        _set_noise(fit, average, count, level)
        _polish(fit, average, count)
    jumped = count > 0 and fit.state[r.NOISE] > 3 * max(level, 1.0)
    if count and not jumped:
        _record(fit, average, count)
    else:
        count = 0
        _set_noise(fit, average, count, state[_POWER])
        r.evaluate(fit, count)
    _grow(fit, average, table, points, count, tune[12] if count else tune[4])

    count = _restore(fit, average)
    r.evaluate(fit, count)
    _prune(fit, average, count, tune[13])
    count = _restore(fit, average)
    r.refine(fit, count, tune[15] * fit.state[r.NOISE], 0.0, 20)

    channel, power = np.empty(target.shape[1], np.complex128), 0.0
    for n in range(len(channel)):
        channel[n] = complex(average.channel[0, n], average.channel[1, n]) * (1 / state[_TOTAL])
        power += abs2(channel[n])
    error = max(state[_ERROR] / state[_TOTAL], 1.0)
    residual = fit.state[r.RESIDUAL]
    level = residual / _freedom(fit, average, count)
    paths = tabulate(fit, count, True)
    release(memory)
    release(sums)
    return paths, channel, error / max(power, error), 1 - residual / max(energy, 1e-300), level, jumped
