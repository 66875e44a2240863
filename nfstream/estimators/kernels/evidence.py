"""The evidence for each set of paths that a search meets, and the average over them.

The target is scaled to unit noise. Each model is weighed twice: as the whole channel, and with a white
remainder whose level is read from the residual. Where the band has a floor, that stands for the remainder,
and each path is held to the floor at its own delay. The channel estimate is the weighted mean.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nfstream.estimators._jit import inner
from nfstream.estimators.kernels import wide
from nfstream.estimators.kernels.fit import Fit, copy_paths
from nfstream.estimators.kernels.geometry import range_penalty
from nfstream.estimators.kernels.linalg import abs2
from nfstream.estimators.kernels.records import Band
from nfstream.estimators.kernels.refine import local_level

# The prior over models, in nats. Each path also pays for the size of the region and for its own SNR.
PATH_COST = 3.3
_COMPANY = 1.5  # times log(p) off the cost of the p-th path: where there are many, one more is likelier
_DIFFUSE_COST = 4.0
_TEMPERATURE = 1.5  # softens the weights, as each model stands for many that the search did not meet


class Average(NamedTuple):
    belief: Any
    sums: np.ndarray  # (rows, 3, N): weighted sums of what the models take off the channel, and of its square
    best: np.ndarray  # (P, 4) the likeliest model's paths
    before: np.ndarray  # and two sets put aside
    after: np.ndarray
    lanes: np.ndarray  # scratch for the scan
    power: np.ndarray  # of each candidate
    kept: np.ndarray  # the memory of `belief`


@inner
def freedom(fit: Fit, count: int) -> float:
    """Complex degrees of freedom left in the residual."""
    return max(fit.levels.values - count * (fit.levels.columns + fit.chart.free / 2), 0.5)


@inner
def set_noise(fit: Fit, count: int, noise: float) -> None:
    """Weigh the priors against this noise level: what the model leaves over acts as noise too."""
    levels = fit.levels
    power = max(levels.energy, levels.values) / (levels.heft * levels.columns)
    levels.noise = max(noise, 1.0)
    # With little freedom, what a firmer prior takes off the gains would pass for noise that justifies it.
    firmness = min(math.sqrt(max(count, 1)), 0.25 * freedom(fit, count) / levels.columns)
    levels.ridge = levels.noise * firmness / power


@inner
def _surprise(fit: Fit, band: Band | None, count: int, noise: float) -> float:
    """Minus the log evidence for the current paths at a noise level, by Laplace's approximation."""
    chart, levels, columns = fit.chart, fit.levels, fit.levels.columns
    places = 0.5 * (chart.free - (chart.depth < chart.free and chart.range_width < math.inf))
    total = levels.values * math.log(noise) + levels.residual / noise - _COMPANY * math.lgamma(count + 1.0)
    for p in range(count):
        floor = local_level(fit, band, fit.theta[p]) or 1.0
        power = 0.0
        for b in range(len(fit.gains)):
            for m in range(fit.gains.shape[1]):
                power += abs2(fit.gains[b, m, fit.fixed + p])
        snr = power * levels.heft / (noise * floor * columns)
        cost = (columns + places) * math.log(1 + snr)
        if len(fit.gains) > 1:  # among so many gains, what noise alone gives each must count in full
            cost = columns * (min(snr, 1.0) + math.log(max(snr, 1.0))) + places * math.log(1 + snr * columns)
        total += floor * (cost + math.log(chart.cells) + PATH_COST)
        total += range_penalty(chart, fit.theta[p, chart.depth])
    return total


@inner
def _used(fit: Fit, count: int) -> float:
    """Complex degrees of freedom that the paths take of a channel: fewer where the prior sets the range."""
    chart = fit.chart
    pull, total = fit.levels.noise / chart.range_width**2, count * (len(fit.gains) + chart.free / 2)
    for p in range(count if pull else 0):
        i = chart.free * p + chart.depth
        total -= 0.5 * pull / (pull + max(fit.hessian[i, i], 0.0))
    return total


@inner
def record(fit: Fit, band: Band | None, average: Average, count: int) -> float:
    """Add the current model to the average. Returns minus its log evidence."""
    belief, spare = average.belief, freedom(fit, count)
    floored = local_level(fit, band, fit.theta[0]) > 0
    level = max(fit.levels.residual / spare, 1.0)
    least = max(fit.chart.least_share * fit.levels.energy / fit.levels.values, 1.0)
    lowest, fade, weights, taken = math.inf, 1.0, 0.0, 0.0
    for diffuse in range(0 if belief.known else 1, 1 if floored else 2):
        noise = max(level, least) if diffuse else least
        surprise = _surprise(fit, band, count, noise) + diffuse * _DIFFUSE_COST
        if fit.chart.least_share:  # so few elements cannot show that a strong remainder is white
            surprise += math.log(noise / least)
            noise = level if diffuse or level > 3 else 1.0
        lowest = min(lowest, surprise)
        if surprise < belief.best:
            less = math.exp((surprise - belief.best) / _TEMPERATURE)
            fade, weights, taken = fade * less, weights * less, taken * less
            belief.total, belief.error = belief.total * less, belief.error * less
            belief.best, belief.count, belief.noise, belief.current = surprise, count, noise, 1
            copy_paths(fit.theta, average.best, count)
        weight = math.exp((belief.best - surprise) / _TEMPERATURE)
        if weight > 1e-4:
            kept = 1 - 1 / noise if belief.known else 0.0  # the Wiener share of the residual
            error = _used(fit, count) * (1.0 if belief.known else noise)
            belief.error += weight * (error + kept * (spare + fit.fixed * len(fit.gains) * noise))
            belief.total, weights, taken = (
                belief.total + weight,
                weights + weight,
                taken + weight * (1 - kept),
            )
    if weights:
        if band is not None:
            wide.subtract(fit, band, count)
        _accumulate(fit, average, fade, weights, taken / weights)
    return lowest


@inner
def _accumulate(fit: Fit, average: Average, fade: float, weight: float, share: float) -> None:
    """The sums hold what each model takes off the target, which is small and so keeps its precision."""
    rows, value = len(average.sums) // len(fit.target), fit.scratch
    for row in range(len(average.sums)):
        b = row // rows
        residual, sums = fit.residual[b, row % rows], average.sums[row]
        for n in range(residual.shape[1]):
            value[0, n], value[1, n] = share * residual[0, n], share * residual[1, n]
        for i in range(fit.fixed):
            atom, gain = fit.atoms[b, i], fit.gains[b, 0, i]
            for n in range(residual.shape[1]):
                value[0, n] += gain.real * atom[0, n] - gain.imag * atom[1, n]
                value[1, n] += gain.real * atom[1, n] + gain.imag * atom[0, n]
        for n in range(residual.shape[1]):
            real, imag = value[0, n], value[1, n]
            sums[0, n] = fade * sums[0, n] + weight * real
            sums[1, n] = fade * sums[1, n] + weight * imag
            sums[2, n] = fade * sums[2, n] + weight * (real * real + imag * imag)


@inner
def mean_channel(fit: Fit, average: Average, channel: np.ndarray) -> tuple[float, float]:
    """Fill in the channel (rows, N). Returns its energy and its expected error."""
    rows, share, power = len(channel) // len(fit.target), 1 / average.belief.total, 0.0
    error = average.belief.error * share
    for row in range(len(channel)):
        target, sums = fit.target[row // rows, row % rows], average.sums[row]
        for n in range(channel.shape[1]):
            taken = complex(sums[0, n] * share, sums[1, n] * share)
            channel[row, n] = complex(target[0, n], target[1, n]) - taken
            power += abs2(channel[row, n])
            error += sums[2, n] * share - abs2(taken)  # the models' disagreement
    return power, error
