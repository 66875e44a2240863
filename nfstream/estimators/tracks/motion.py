"""Where each user is and how it moves: Kalman filters for straight-line motion, from near to infinitely far.

The state is the position, the velocity and the number 1, all divided by the range: a unit vector, a rate
and 1/range. Straight-line motion is exact in it, what an array measures is linear in it, and a source
with no range is a bearing with 1/range at 0. Time is in ticks of about one frame.

Nothing says how agile a source is, so each has several filters, from steady to erratic on the scale of its
own deviations, which are weighed and mixed by their likelihoods (interacting multiple models).
"""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators.tracks import motion_steps as steps
from nfstream.estimators.tracks.motion_steps import MODELS

_FIRST_RATE = np.array([1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.1, 0.1, 0.1])  # of the range, in a tick, by model


class Fix(NamedTuple):
    """One frame's word on a user. Angles are in radians, and their deviations are arcs."""

    azimuth: float
    elevation: float
    nearness: float  # 1/range
    across_std: float
    upward_std: float
    nearness_std: float

    def frame(self) -> list[list[float]]:
        """Unit vectors: towards it, towards more azimuth, towards more elevation."""
        ca, sa = math.cos(self.azimuth), math.sin(self.azimuth)
        ce, se = math.cos(self.elevation), math.sin(self.elevation)
        return [[ce * ca, ce * sa, se], [-sa, ca, 0.0], [-se * ca, -se * sa, ce]]

    def unclipped(self, expected: float) -> float:
        """Its 1/range, which is never estimated below 0: a 0 stands for about the mean of what lies below."""
        if self.nearness > 0:
            return self.nearness
        return -0.8 * self.nearness_std / (1 + 0.55 * max(expected, 0) / self.nearness_std)

    def grain(self) -> float:
        """Its finest deviation, as a share of its range."""
        along = self.nearness_std / self.nearness if self.nearness > 0 else math.inf
        return min(self.across_std, self.upward_std, along)


class Motions:
    """One row a user. Where `planar`, nothing moves in z."""

    def __init__(self) -> None:
        self.mean = np.empty((0, MODELS, 7))
        self.covariance = np.empty((0, MODELS, 7, 7))
        self.weight = np.empty((0, MODELS))
        self.grain = np.empty(0)  # the running mean of log `Fix.grain`
        self.calm = np.empty(0)  # for how many frames the fixes have fitted the models in favour
        self.planar = True

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in ("mean", "covariance", "weight", "grain", "calm")}

    def keep(self, alive: list[bool]) -> None:
        for name, values in self.arrays().items():
            setattr(self, name, values[alive])

    def add(self) -> None:
        """A row at the end, which `start` must fill."""
        for name, values in self.arrays().items():
            setattr(self, name, np.concatenate([values, np.ones((1, *values.shape[1:]))]))

    def start(self, row: int, fix: Fix) -> None:
        towards, *sides = np.array(fix.frame())
        self.mean[row] = [*towards, 0, 0, 0, fix.nearness]
        covariance = self.covariance[row]
        covariance[:] = 0
        for side, std in zip(sides, (fix.across_std, fix.upward_std * (not self.planar)), strict=True):
            covariance[:, :3, :3] += std**2 * np.outer(side, side)
        covariance[:, 3:6, 3:6] = _FIRST_RATE[:, None, None] ** 2 * self._freedom()
        covariance[:, 6, 6] = fix.nearness_std**2
        self.weight[row], self.grain[row], self.calm[row] = 1 / MODELS, math.log(fix.grain()), -1

    def _freedom(self) -> np.ndarray:
        return np.diag([1.0, 1.0, float(not self.planar)])

    def retime(self, factor: float) -> None:
        """A tick has become this much longer."""
        scale = np.array([1, 1, 1, factor, factor, factor, 1])
        self.mean *= scale
        self.covariance *= np.outer(scale, scale)

    def predict(self, ticks: float) -> None:
        steps.predict(self.mean, self.covariance, self.weight, self.grain, float(ticks), 3 - self.planar)

    def correct(self, fixes: list[Fix | None]) -> list[bool]:
        """Take in a fix for each row that has one, and say which were too far off to be used."""
        far_off = []
        for row, (fix, state, calm) in enumerate(zip(fixes, self.states(), self.calm.tolist(), strict=True)):
            used, fitted = (True, True) if fix is None else self._correct(row, fix, state, calm > 0)
            self.calm[row] = calm + 1 if fitted else min(calm, 0)
            far_off.append(not used)
        return far_off

    def _correct(self, row: int, fix: Fix, state: list[float], calm: bool) -> tuple[bool, bool]:
        (x, y, z), across, upward = fix.frame()
        if not x * state[0] + y * state[1] + z * state[2] > 0.5:
            return False, True
        rows = [  # the measurement, in units of its deviations
            [value / fix.across_std for value in across] + [0.0] * 4,
            [value / fix.upward_std for value in upward] + [0.0] * 4,
            [0.0] * 6 + [1 / fix.nearness_std],
        ]
        self.grain[row] = 0.9 * self.grain[row] + 0.1 * math.log(fix.grain())
        own, nearness = (self.mean[row], self.covariance[row], self.weight[row]), fix.unclipped(state[6])
        return steps.correct(*own, calm, np.array(rows), nearness / fix.nearness_std)

    def states(self) -> list[list[float]]:
        """For each user, the state, and the variances of 1/range and of the rate along the line of sight."""
        return steps.summarise(self.mean, self.covariance, self.weight).tolist()
