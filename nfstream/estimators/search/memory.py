"""Tracking that carries what earlier frames knew of the places.

The last few frames are fitted together with the newest, at shared places and with gains of their own. They
fade with age, and are moved along with each path's velocity. Where they stop fitting, as at a high SNR or
with quick sources, they fade faster, down to a plain start from the last frame's paths. Where the gains
turn steadily, the earlier frames also predict the newest channel.
"""

from typing import Any, NamedTuple

import numpy as np

from nfstream.estimators.kernels.recall import recall, smooth
from nfstream.estimators.kernels.records import COORDINATES, PATH
from nfstream.estimators.search.userfit import UserFit

_FRAMES, _FADING = 5, 0.8
_LEARNING = 0.12  # the share of a path's surprise that its velocity takes
_STRAINED = 1.5  # of the level at the last cold start


class Memory(NamedTuple):
    motion: np.ndarray  # (P, 2, 4): the places that were expected, and their velocities
    fading: float  # of the amplitude, by frame
    powers: tuple[float, ...]  # of the noise in each row
    fixed: int  # nuisance gains before the paths'
    level: float  # of the residual, with no earlier frames
    sums: np.ndarray  # see `smooth`


def can_follow(problem: Any, start: UserFit) -> bool:
    """Whether this is a fit to one row, and the last frame's came straight from such a fit."""
    if (
        start.gains is None
        or start.residual is None
        or start.chart is not problem.chart
        or not len(start.paths)
    ):
        return False
    rows, fixed = (
        (len(start.memory.powers), start.memory.fixed) if start.memory else (1, problem.nuisance.shape[1])
    )
    return problem.target.shape[:2] == (1, 1) and start.gains.shape == (1, rows, fixed + problem.most)


def follow(search: Any, problem: Any, places: Any, start: UserFit) -> UserFit:
    fixed = problem.nuisance.shape[1]
    past = start.memory or Memory(
        np.empty((0, 2, COORDINATES)),
        _FADING,
        (1.0,),
        fixed,
        max(start.level, 1.0),
        np.zeros((_FRAMES + 1, _FRAMES), complex),
    )
    fading = past.fading
    powers = (1.0, *(fading * fading * power for power in past.powers[: (_FRAMES - 1) * (fading > 0.1)]))
    paths = np.empty(len(start.paths), PATH)
    target, motion = recall(
        problem.chart, search.elements, problem.weight, search.scales, problem.target,
        start.paths, start.gains, past.fixed, start.residual, past.motion,
        len(powers), fading, _LEARNING if len(powers) > 1 else 0.7, paths,
    )  # fmt: skip
    level, frames = past.level, sum(powers) if len(powers) > 1 else 0.0
    fit = search.call(problem._replace(target=target), places, paths, level, True, frames)
    strained = fit.restarted or fit.level > _STRAINED * level
    if frames and strained:
        fit, powers = search.call(problem, places, paths, level, True), (1.0,)
    if fit.restarted:
        return fit
    if len(powers) == _FRAMES and not fixed and fit.level < _STRAINED:
        saved = smooth(target, fit.residual, np.array(powers), len(fit.paths), past.sums, fit.channel)
        fit.nmse *= max(1 - saved / (2 * len(fit.paths)), 0.5)
    if len(powers) == 1:
        level = max(0.5 * (level + fit.level), 1.0)
    fading = 0.4 * fading if frames and strained else min(1.15 * fading + 0.01, _FADING)
    fit.memory = Memory(motion, fading, powers, fixed, level, past.sums)
    return fit
