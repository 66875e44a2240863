"""Greedy path search with joint refinement, and the average over the models that it meets.

The target is scaled to unit noise. Each model, a set of paths, is weighed twice: as the whole
channel, and with a diffuse remainder whose level is read from the residual. The channel estimate is
the weighted mean; the paths reported are those of the likeliest model.
"""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators._jit import inline, inner, kernel
from nfstream.estimators.kernels import refine as r
from nfstream.estimators.kernels.linalg import abs2
from nfstream.estimators.kernels.reference import borrow, release
from nfstream.estimators.kernels.report import tabulate
from nfstream.estimators.kernels.scan import LANES, scan

# The prior over models, in nats. Each path also pays for the size of the region and for its own SNR.
_PATH_COST = 3.3
_COMPANY = 1.5  # times log(p) off the cost of the p-th path: where there are many, one more is likelier
_DIFFUSE_COST = 4.0
_TEMPERATURE = 1.5  # softens the weights, as each model stands for many that the search did not meet

_REACH, _SPLIT = 5.0, 0.6  # in steps of t: how near a path is to be split, and how far its halves move


class _Effort(NamedTuple):
    """How hard to search. Energies are in units of the noise."""

    tolerance: float  # the least fall in cost that is worth a step
    promising: float  # the least that a grid point must take from the residual to be tried
    doubtful: float  # a path that holds less than this is tried out of the model


_COLD, _TRACKING = _Effort(0.05, 2.0, 12.0), _Effort(1.5, 8.0, 3.0)

# Entries of `_Average.state`.
_BEST, _TOTAL, _ERROR, _COUNT, _NOISE, _CURRENT, _LIVE, _POWER, _KNOWN, _TOLERANCE = range(10)


class _Average(NamedTuple):
    channel: np.ndarray  # (3, N): the weighted sums of the models' channels, and of their squares
    theta: np.ndarray  # (3, P, 2): the likeliest model's paths, and two sets put aside
    state: np.ndarray
    sums: np.ndarray  # scratch for the scan
    power: np.ndarray


@inner
def _freedom(fit: r.Fit, average: _Average, count: int) -> float:
    """Complex degrees of freedom left in the residual."""
    columns = len(fit.target)
    return max((average.state[_LIVE] - fit.fixed) * columns - count * (columns + 1), 0.5)


@inner
def _set_noise(fit: r.Fit, average: _Average, count: int, noise: float) -> None:
    """Weigh the priors against this noise level: what the model leaves over acts as noise too."""
    fit.state[r.NOISE] = max(noise, 1.0)
    fit.state[r.RIDGE] = fit.state[r.NOISE] * math.sqrt(max(count, 1)) / average.state[_POWER]


@inline
def _polish(fit: r.Fit, average: _Average, count: int) -> None:
    """Refine, and again with weaker priors for as long as the residual falls far below their level."""
    average.state[_CURRENT] = 0.0
    for _ in range(12):
        noise = fit.state[r.NOISE]
        _set_noise(fit, average, count, noise)
        r.refine(fit, count, average.state[_TOLERANCE], 0.005)
        _set_noise(fit, average, count, fit.state[r.RESIDUAL] / _freedom(fit, average, count))
        if fit.state[r.NOISE] > 0.25 * noise:
            break


@inner
def _surprise(fit: r.Fit, average: _Average, count: int, noise: float) -> float:
    """Minus the log evidence for the current paths at a noise level, by Laplace's approximation."""
    columns, live = len(fit.target), average.state[_LIVE]
    total = (live - fit.fixed) * columns * math.log(noise) + fit.state[r.RESIDUAL] / noise
    total += count * (math.log(fit.limits[r.CELLS]) + _PATH_COST) - _COMPANY * math.lgamma(count + 1.0)
    for p in range(count):
        energy = 0.0
        for m in range(columns):
            energy += live * abs2(fit.gains[m, fit.fixed + p])
        total += (columns + 0.5) * math.log(1 + energy / noise / columns)
        total += r.range_penalty(fit.limits, fit.theta[p, 1])
    return total


@inner
def _used(fit: r.Fit, count: int) -> float:
    """Complex degrees of freedom that the paths take: two each, less where the prior sets the range."""
    pull = fit.state[r.NOISE] / fit.limits[r.Q_WIDTH] ** 2
    total = 2.0 * count
    for p in range(count):
        total -= 0.5 * pull / (pull + max(fit.hessian[2 * p + 1, 2 * p + 1], 0.0))
    return total


@inner
def _record(fit: r.Fit, average: _Average, count: int) -> float:
    """Add the current model to the average. Returns how far its evidence lies below the best."""
    state, freedom = average.state, _freedom(fit, average, count)
    lowest = math.inf
    for diffuse in range(0 if state[_KNOWN] else 1, 2):
        noise = max(fit.state[r.RESIDUAL] / freedom, 1.0) if diffuse else 1.0
        surprise = _surprise(fit, average, count, noise) + diffuse * _DIFFUSE_COST
        lowest = min(lowest, surprise)
        fade = 1.0
        if surprise < state[_BEST]:
            fade = math.exp((surprise - state[_BEST]) / _TEMPERATURE)
            state[_BEST], state[_COUNT], state[_NOISE], state[_CURRENT] = surprise, count, noise, 1.0
            r.copy_paths(fit.theta, average.theta[0], count)
        weight = math.exp((state[_BEST] - surprise) / _TEMPERATURE)
        if weight > 1e-4:
            kept = 1 - 1 / noise if state[_KNOWN] else 0.0  # the Wiener share of the residual
            error = _used(fit, count) * (1.0 if state[_KNOWN] else noise) + kept * (
                freedom + fit.fixed * noise
            )
            _accumulate(fit, average, fade, weight, kept)
            state[_TOTAL] = fade * state[_TOTAL] + weight
            state[_ERROR] = fade * state[_ERROR] + weight * error
    return lowest - state[_BEST]


@inner
def _accumulate(fit: r.Fit, average: _Average, fade: float, weight: float, kept: float) -> None:
    """The sums hold what each model takes off the target, which is small and so keeps its precision."""
    residual, sums = fit.residual[0], average.channel
    for n in range(residual.shape[1]):
        value = (1 - kept) * complex(residual[0, n], residual[1, n])
        for i in range(fit.fixed):
            value += fit.gains[0, i] * complex(fit.atoms[i, 0, n], fit.atoms[i, 1, n])
        sums[0, n] = fade * sums[0, n] + weight * value.real
        sums[1, n] = fade * sums[1, n] + weight * value.imag
        sums[2, n] = fade * sums[2, n] + weight * abs2(value)


@inline
def _restore(fit: r.Fit, average: _Average) -> int:
    """Go back to the likeliest model, and return its path count."""
    count = int(average.state[_COUNT])
    _set_noise(fit, average, count, average.state[_NOISE])
    if not average.state[_CURRENT]:
        r.copy_paths(average.theta[0], fit.theta, count)
        r.refine(fit, count, math.inf, 0.0)
        average.state[_CURRENT] = 1.0
    return count


@inner
def _add(
    fit: r.Fit, average: _Average, table: np.ndarray, points: np.ndarray, count: int, least: float
) -> bool:
    """Put the grid point that best fits the residual after the paths, unless it promises too little."""
    power, noise = average.power, fit.state[r.NOISE]
    scan(table, fit.residual, average.sums, power)
    scale = 1 / average.state[_LIVE]
    pick, score = 0, -math.inf
    for g in range(points.shape[1]):
        if power[g] * scale - noise * points[2, g] > score:
            pick, score = g, power[g] * scale - noise * points[2, g]
    fit.theta[count, 0], fit.theta[count, 1] = points[0, pick], points[1, pick]
    return count == 0 or score >= least


@inner
def _host(fit: r.Fit, count: int) -> int:
    """The path that the last one lies close to, the strongest if there are several; or -1."""
    host, strongest = -1, 0.0
    for p in range(count - 1):
        if abs(fit.theta[p, 0] - fit.theta[count - 1, 0]) < _REACH * fit.limits[r.T_STEP]:
            strength = abs2(fit.gains[0, fit.fixed + p])
            if strength > strongest:
                host, strongest = p, strength
    return host


@inline
def _grow(fit: r.Fit, average: _Average, count: int) -> float:
    """Refine with a new last path. Returns how far the evidence then lies below the best.

    Two close paths can pass for one at a nearer range, which new paths beside it patch but never undo. So
    where the new path lies close to another and more than noise is left, that one is split in two as well.
    """
    limits, state, before, after = fit.limits, average.state, average.theta[1], average.theta[2]
    host, noise = _host(fit, count), fit.state[r.NOISE]
    r.copy_paths(fit.theta, before, count)
    _polish(fit, average, count)
    surprise = _record(fit, average, count) + state[_BEST]
    level = fit.state[r.NOISE]
    if host >= 0 and level > 1.2:
        r.copy_paths(fit.theta, after, count)
        r.copy_paths(before, fit.theta, count)
        for p, side in ((host, -1.0), (count - 1, 1.0)):
            t = before[host, 0] + side * _SPLIT * limits[r.T_STEP]
            fit.theta[p, 0] = min(max(t, limits[r.T_LOW]), limits[r.T_HIGH])
            fit.theta[p, 1] = limits[r.Q_CENTRE]
        _set_noise(fit, average, count, noise)
        _polish(fit, average, count)
        split = _record(fit, average, count) + state[_BEST]
        if split > surprise:
            r.copy_paths(after, fit.theta, count)
            _set_noise(fit, average, count, level)
            r.evaluate(fit, count)
        surprise = min(surprise, split)
    return surprise - state[_BEST]


@kernel
def pursue(
    elements: np.ndarray,
    limits: np.ndarray,
    table: np.ndarray,
    points: np.ndarray,
    target: np.ndarray,
    nuisance: np.ndarray,
    start: np.ndarray,
    level: float,
    tracking: bool,
    most: int,
    known: bool,
) -> tuple[np.ndarray, np.ndarray, float, float, float, float, bool]:
    """Fit up to `most` paths, shared by the rows of `target`.

    The noise has unit power if it is `known`, and at least that otherwise. `nuisance` rows may be mixed
    into the target with gains of unit variance. `points` holds t, q and the range penalty of each grid point.
    The search goes on from the path table `start`, whose residual had the power `level`; if that is much
    higher now, the channel has jumped and the search begins anew.

    Returns the path table, the first row's channel, its predicted NMSE, the share of energy that the paths
    explain, the residual's power, minus the log evidence, and whether `start` was given up.
    """
    memory = r.new_fit(elements, limits, target, nuisance, most)
    scratch = np.empty((2, LANES), np.float32), np.empty(len(table) * LANES)
    sums = _Average(
        np.zeros((3, elements.shape[1])), np.empty((3, most, 2)), np.zeros(10), scratch[0], scratch[1]
    )
    fit, average, state = borrow(memory), borrow(sums), sums.state
    energy = r.energy(fit.target)
    state[_LIVE], state[_BEST], state[_KNOWN] = r.live(elements), math.inf, known
    state[_POWER] = max(energy / (state[_LIVE] * len(target)), 1.0)

    count, jumped = min(len(start), most), False
    effort = _TRACKING if tracking else _COLD
    if count:
        r.copy_paths(start, fit.theta, count)
        _set_noise(fit, average, count, level)
        for _ in range(2):
            state[_TOLERANCE] = effort.tolerance
            _polish(fit, average, count)
            if not tracking or fit.state[r.NOISE] < 2 * max(level, 1.0):
                break
            effort, tracking = _COLD, False  # the fit is clearly worse than it was, so spare no effort
        jumped = fit.state[r.NOISE] > 3 * max(level, 1.0)
    if count and not jumped:
        _record(fit, average, count)
    else:
        count, effort, tracking = 0, _COLD, False
        state[_TOLERANCE] = effort.tolerance
        _set_noise(fit, average, count, state[_POWER])
        r.refine(fit, count, math.inf, 0.0)

    # While much is left over, the evidence may fall for a few paths before it rises.
    while count < most and _add(fit, average, table, points, count, effort.promising):
        count += 1
        if _grow(fit, average, count) > (15.0 if fit.state[r.NOISE] > 1.5 else 1.0):
            break

    count = _restore(fit, average)
    while count > 1:  # drop paths that later ones have made needless
        weakest, rise = r.weakest(fit, count)
        if rise > effort.doubtful * fit.state[r.NOISE]:
            break
        count = r.remove(fit, count, weakest)
        _polish(fit, average, count)
        if _record(fit, average, count) > 0:
            break
    count = _restore(fit, average)
    if not tracking:
        r.refine(fit, count, 0.01 * fit.state[r.NOISE], 0.0)

    channel = np.empty(target.shape[1], np.complex128)
    share, power = 1 / state[_TOTAL], 0.0
    error = state[_ERROR] * share
    for n in range(len(channel)):
        taken = complex(sums.channel[0, n], sums.channel[1, n]) * share
        channel[n] = complex(fit.target[0, 0, n], fit.target[0, 1, n]) - taken
        power += abs2(channel[n])
        error += sums.channel[2, n] * share - abs2(taken)  # the models' disagreement
    residual = fit.state[r.RESIDUAL]
    level, paths = residual / _freedom(fit, average, count), tabulate(fit, count, True)
    release(memory)
    release(sums)
    return (
        paths,
        channel,
        error / max(power, error),
        1 - residual / max(energy, 1e-300),
        level,
        state[_BEST],
        jumped,
    )
