"""Greedy path search with joint refinement. The paths reported are those of the likeliest model met."""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators._jit import inline, inner, kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels import narrow, wide
from nfstream.estimators.kernels.evidence import Average, freedom, mean_channel, record, set_noise
from nfstream.estimators.kernels.fit import Fit, copy_paths, copy_place, new_fit
from nfstream.estimators.kernels.geometry import apart, trace
from nfstream.estimators.kernels.linalg import abs2
from nfstream.estimators.kernels.records import BELIEF, BOX, COORDINATES, Band
from nfstream.estimators.kernels.refine import local_level, refine, remove, weakest
from nfstream.estimators.kernels.report import doubt, tabulate
from nfstream.estimators.kernels.scan import LANES, scan

_REACH, _SPLIT = 5.0, 0.6  # in steps: how near a path is to be split, and how far its halves move
_STILL_THERE = 0.3  # a listed peak that has less than this share of its power left was another's sidelobe
_FEW = 0.2  # of the residual's power: a step must promise this much, besides the tolerance
_MANY = 6  # paths, from which a lag is looked for only before a scan
_MUCH = 4.0  # times the noise: a residual above this is far from the last


class Effort(NamedTuple):
    tolerance: float  # the least fall in cost that is worth a step
    share: float  # of the residual, that a step must take besides while much is left
    promising: float  # the least that a candidate must take from the residual to be tried; inf for no scan
    doubtful: float  # a path that holds less than this, and the log of the cells, is tried out of the model


COLD, TRACKING = Effort(0.05, 0.012, 2.0, 9.0), Effort(0.3, 0.005, 6.0, 7.0)


@inner
def _polish(fit: Fit, band: Band | None, average: Average, count: int, noise: float) -> float:
    """Refine, and again with weaker priors for as long as the residual falls far below their level.

    The model is then recorded, and minus its log evidence returned.
    """
    belief = average.belief
    belief.current = 0
    for _ in range(12):
        set_noise(fit, count, noise)
        noise = fit.levels.noise
        share = belief.share if noise > _MUCH else min(belief.share, _FEW / freedom(fit, count))
        refine(fit, band, count, belief.tolerance, share)
        set_noise(fit, count, fit.levels.residual / freedom(fit, count))
        if fit.levels.noise > 0.25 * noise:
            break
        noise = fit.levels.noise
    return record(fit, band, average, count)


@inline
def _restore(fit: Fit, band: Band | None, average: Average) -> int:
    """Go back to the likeliest model, and return its path count."""
    belief = average.belief
    set_noise(fit, belief.count, belief.noise)
    if not belief.current:
        copy_paths(average.best, fit.theta, belief.count)
        refine(fit, band, belief.count, math.inf, 0.0)
        belief.current = 1
    return belief.count


@inner
def _from_grid(
    fit: Fit, average: Average, table: np.ndarray, points: np.ndarray, penalty: np.ndarray, count: int
) -> float:
    """Put the grid point that best fits the residual after the paths, and return what it promises."""
    power, noise, scale = average.power, fit.levels.noise, 1 / fit.levels.heft
    scan(table, fit.residual[0], fit.weight, average.lanes, power)
    pick, score = 0, -math.inf
    for g in range(len(points)):
        if power[g] * scale - noise * penalty[g] > score:
            pick, score = g, power[g] * scale - noise * penalty[g]
    copy_place(points[pick], fit.theta[count])
    return score


@inner
def _from_list(
    fit: Fit, band: Band | None, average: Average, points: np.ndarray, listed: np.ndarray, count: int
) -> float:
    """The same from the peaks of an earlier scan, which had the power `listed` over their floor."""
    for g in range(len(points)):
        if average.power[g] >= 0:
            average.power[g] = -1.0  # each is tried once
            copy_place(points[g], fit.theta[count])
            trace(fit, count)
            power = narrow.echo(fit, count) if band is None else wide.echo(fit, band, count)
            power /= local_level(fit, band, points[g]) or 1.0
            if power > _STILL_THERE * listed[g]:
                return power
    return -math.inf


@inner
def _split(fit: Fit, before: np.ndarray, count: int) -> bool:
    """Where the last of the paths `before` lies close to another, set `theta` to have that one in two."""
    chart, last, host, strongest = fit.chart, count - 1, -1, 0.0
    for p in range(last):
        close = True
        for c in range(chart.free):
            if c != chart.depth or chart.kind == BOX:
                close &= apart(chart, c, before[p, c], before[last, c]) < _REACH
        if close and abs2(fit.gains[0, 0, fit.fixed + p]) > strongest:
            host, strongest = p, abs2(fit.gains[0, 0, fit.fixed + p])
    if host < 0:
        return False
    along, widest = 0, -1.0
    for c in range(chart.free):
        distance = apart(chart, c, before[host, c], before[last, c])
        if (c != chart.depth or chart.kind == BOX) and distance > widest:
            along, widest = c, distance
    copy_place(before[host], before[last])
    for p, side in ((host, -_SPLIT), (last, _SPLIT)):
        value = before[p, along] + side * chart.step[along]
        before[p, along] = min(max(value, chart.low[along]), chart.high[along])
        if chart.range_width < math.inf:
            before[p, chart.depth] = chart.range_centre
    return True


@inline
def _grow(fit: Fit, band: Band | None, average: Average, count: int) -> float:
    """Refine with a new last path. Returns how far the evidence then lies below the best.

    Two close paths can pass for one at a nearer range, which new paths beside it patch but never undo. So
    where the new path lies close to another and more than noise is left, that one is split in two as well.
    """
    noise = fit.levels.noise
    copy_paths(fit.theta, average.before, count)
    splits = _split(fit, average.before, count)
    surprise = _polish(fit, band, average, count, noise)
    level = fit.levels.noise
    if splits and level > 1 + min(0.2, 1.2 / math.sqrt(fit.levels.values)):
        copy_paths(fit.theta, average.after, count)
        copy_paths(average.before, fit.theta, count)
        other = _polish(fit, band, average, count, noise)
        if other > surprise:
            copy_paths(average.after, fit.theta, count)
            set_noise(fit, count, level)
            refine(fit, band, count, -math.inf, 0.0)
        surprise = min(surprise, other)
    return surprise - average.belief.best


@inline
def search(
    memory: Fit,
    band: Band | None,
    table: np.ndarray,
    points: np.ndarray,
    scores: np.ndarray,
    count: int,
    level: float,
    effort: Effort,
    tracking: bool,
    frames: float,
    known: bool,
    paths: np.ndarray,
    channel: np.ndarray,
) -> tuple[int, float, float, float, float, bool]:
    """The work of `pursue`, from the first `count` places of the fit.

    Where the later rows are faded earlier frames, `frames` is the sum of all rows' noise powers; else 0.
    """
    most, bands, beliefs = len(paths), len(memory.target), np.zeros(1, BELIEF)
    models = np.empty((3, most, COORDINATES))
    sums = Average(
        beliefs[0],
        np.zeros((len(channel), 3, len(memory.weight))),
        models[0],
        models[1],
        models[2],
        np.empty((2, LANES), np.float32),
        np.zeros(max(len(table) * LANES, len(points))),
        beliefs,
    )
    fit, average, belief, levels = borrow(memory), borrow(sums), sums.belief, memory.levels
    belief.best, belief.known = math.inf, known
    if frames:
        levels.values, levels.columns = levels.values * frames / levels.columns, frames

    jumped = False
    noise = level if count else levels.energy / levels.values
    while True:
        belief.tolerance, belief.share = effort.tolerance, effort.share
        _polish(fit, band, average, count, noise)
        noise, worse = levels.noise, levels.noise / max(level, 1.0)
        # New paths would only patch rows that lag. The more paths share the rows, the more lag is worth it.
        limit = 4 + 3 * count + count * count
        watched = effort.promising < math.inf or count < _MANY
        if frames and (not worse < 2 or (watched and narrow.lag(fit, count) > limit)):
            jumped, most = True, count  # the caller is to search the newest frame alone
        if frames or not count or worse < (2 if tracking else 3):
            break
        if not tracking:
            count, jumped, noise = 0, True, levels.energy / levels.values
        effort, tracking, belief.best = COLD, False, math.inf  # it is clearly worse, so spare no effort
    if not count:
        effort, tracking, belief.best = COLD, False, math.inf
        belief.tolerance, belief.share = effort.tolerance, effort.share

    # While much is left over, the evidence may fall for a few paths before it rises.
    while count < most and effort.promising < math.inf:
        if len(table):
            score = _from_grid(fit, average, table, points, scores, count)
        else:
            score = _from_list(fit, band, average, points, scores, count)
        if not score >= effort.promising and (count or score == -math.inf):
            break
        count += 1
        if _grow(fit, band, average, count) > (15.0 if levels.noise > 1.5 else 1.0):
            break

    doubtful = (effort.doubtful + math.log(memory.chart.cells)) * bands
    pruning = doubtful > 0
    while True:  # drop paths that later ones have made needless
        count = _restore(fit, band, average)
        if not pruning or count < 2:
            break
        needless, worth = weakest(fit, band, count)
        if worth > doubtful:
            break
        pruning = _polish(fit, band, average, remove(fit, count, needless), levels.noise) <= belief.best
    if not tracking:
        refine(fit, band, count, 0.01 * levels.noise, 0.0)

    power, error = mean_channel(fit, average, channel)
    spare = freedom(fit, count)
    tabulate(fit, band, count, np.bool_(True), doubt(known, spare) * max(frames, 1.0), paths)
    residual, explained, best = levels.residual, 1 - levels.residual / max(levels.energy, 1e-300), belief.best
    release(memory)
    release(sums)
    return count, error / max(power, error, 1e-300), explained, residual / spare, best, jumped


@kernel
def pursue(
    chart: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    scales: np.ndarray,
    band: Band | None,
    table: np.ndarray,
    points: np.ndarray,
    scores: np.ndarray,
    target: np.ndarray,
    nuisance: np.ndarray,
    start: np.ndarray,
    level: float,
    tracking: bool,
    known: bool,
    paths: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, tuple[int, float, float, float, float, bool]]:
    """Fit the target (B, R, N) by as many paths as it takes and `paths` has room for.

    The noise has unit power if it is `known`, and at least that otherwise. `nuisance` rows may be mixed
    into the target with gains of unit variance. New paths come from `points`: with a `table` they are the
    whole grid and `scores` their range penalties, and with none they are peaks and `scores` their powers.
    The search goes on from the paths `start`, whose residual had the power `level`; if that is much higher
    now, the channel has jumped and the search begins anew. `tracking` spares effort until then.

    Returns each band's first channel and the split residual; and then the count of paths, the predicted NMSE,
    the share of energy that the paths explain, the residual's power, minus the log evidence, and whether
    `start` was given up.
    """
    memory = new_fit(chart, elements, weight, scales, target, nuisance, len(paths), band is not None)
    count = min(len(start), len(paths))
    for p in range(count):
        copy_place(start[p].theta, memory.theta[p])
    rows = len(target) * (target.shape[1] if band is not None else 1)
    channel = np.empty((rows, target.shape[2]), np.complex128)
    effort = TRACKING if tracking else COLD
    found = search(
        memory, band, table, points, scores, count, level, effort, tracking, 0.0, known, paths, channel
    )
    if band is not None:
        wide.subtract(borrow(memory), band, found[0])
    return channel, memory.residual, found
