"""Where each user is and how it moves: Kalman filters for straight-line motion, from near to infinitely far.

The state is the position, the velocity and the number 1, all divided by the range: a unit vector, a rate
and 1/range. Straight-line motion is exact in it, what an array measures is linear in it, and a source
with no range is a bearing with 1/range at 0. Time is in ticks of about one frame.

Nothing says how agile a source is, so each has several filters, from steady to erratic on the scale of its
own deviations, which are weighed and mixed by their likelihoods (interacting multiple models).
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

# The variance of a tick's acceleration, as a share of the range, is `_AGILITY * deviation ** _POWER`.
_AGILITY = np.array([1e-9, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 0.1, 1e-4])
_POWER = np.array([2, 2, 2, 2, 2, 2, 1, 0])
_FIRST_RATE = np.array([1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.1, 0.1, 0.1])  # of the range, in a tick
_MODELS = len(_AGILITY)
_SWITCH = 2e-4  # the chance of each other model in the next frame
_TRANSITION = _SWITCH + (1 - _MODELS * _SWITCH) * np.eye(_MODELS)
_MOST_NATS = 4.0  # that a frame may count against a model after a calm one: a wild estimate costs no history
_TAIL = 6.0  # degrees of freedom of the likelihood, a Student's t
_FAR_OFF = 100.0  # squared deviations from every model's prediction
_EYE, _EYE3 = np.eye(7), np.eye(3)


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

    def grain(self) -> float:
        """Its finest deviation, as a share of its range."""
        along = self.nearness_std / self.nearness if self.nearness > 0 else math.inf
        return min(self.across_std, self.upward_std, along)


class Motions:
    """One row a user. Where `planar`, nothing moves in z."""

    def __init__(self) -> None:
        self.mean = np.empty((0, _MODELS, 7))
        self.covariance = np.empty((0, _MODELS, 7, 7))
        self.weight = np.empty((0, _MODELS))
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
        self.weight[row], self.grain[row], self.calm[row] = 1 / _MODELS, math.log(fix.grain()), -1

    def _freedom(self) -> np.ndarray:
        return np.diag([1.0, 1.0, float(not self.planar)])

    def retime(self, factor: float) -> None:
        """A tick has become this much longer."""
        scale = np.array([1, 1, 1, factor, factor, factor, 1])
        self.mean *= scale
        self.covariance *= np.outer(scale, scale)

    def predict(self, ticks: float) -> None:
        shares = _TRANSITION * self.weight[:, None]
        self.weight = shares.sum(axis=2)
        shares /= self.weight[..., None]
        mean = shares @ self.mean
        apart = self.mean[:, None] - mean[:, :, None]
        covariance = (shares @ self.covariance.reshape(-1, _MODELS, 49)).reshape(self.covariance.shape)
        covariance += (apart * shares[..., None]).swapaxes(2, 3) @ apart

        step, push = _step(ticks, self.planar)
        mean = mean @ step.T
        shrink = 1 / np.sqrt(np.einsum("...i,...i", mean[..., :3], mean[..., :3]) + 1e-12)[..., None]
        self.mean = mean = mean * shrink
        slope = (step - mean[..., None] * (mean[..., :3] @ step[:3])[..., None, :]) * shrink[..., None]
        self.covariance = slope @ covariance @ slope.swapaxes(2, 3)
        self.covariance += np.exp(self.grain[:, None] * _POWER)[..., None, None] * push

    def correct(self, fixes: list[Fix | None]) -> list[bool]:
        """Take in a fix for each row that has one, and say which were too far off to be used."""
        rows = np.zeros((len(fixes), 1, 3, 7))  # the measurement, in units of its deviations
        target, far_off = np.zeros((len(fixes), 1, 3)), [False] * len(fixes)
        for row, (fix, state) in enumerate(zip(fixes, self.states().tolist(), strict=True)):
            if fix is None:
                continue
            towards, across, upward = fix.frame()
            if not sum(a * b for a, b in zip(towards, state, strict=False)) > 0.5:
                far_off[row] = True
                continue
            rows[row, 0, 0, :3] = [value / fix.across_std for value in across]
            rows[row, 0, 1, :3] = [value / fix.upward_std for value in upward]
            rows[row, 0, 2, 6] = 1 / fix.nearness_std
            # 1/range is never estimated below 0, so a 0 stands for about the mean of what lies below.
            below = -0.8 / (1 + 0.55 * max(state[6], 0) / fix.nearness_std)
            target[row, 0, 2] = fix.nearness / fix.nearness_std if fix.nearness > 0 else below
            self.grain[row] += 0.1 * (math.log(fix.grain()) - self.grain[row])
        gap = target[..., None] - rows @ self.mean[..., None]
        shared = rows @ self.covariance
        spread = shared @ rows.swapaxes(2, 3) + _EYE3
        inverse = np.linalg.inv(spread)
        size = np.abs(gap.swapaxes(2, 3) @ inverse @ gap)[..., 0, 0]
        usable = size.min(axis=1, keepdims=True) < _FAR_OFF
        huber = np.where(self.calm[:, None] > 0, 12 / np.maximum(size, 12), 1)
        gain = (inverse @ shared).swapaxes(2, 3) * (usable * huber)[..., None, None]
        self.mean += (gain @ gap)[..., 0]
        rest = _EYE - gain @ rows  # Joseph's form, which holds for a gain that is not the best
        self.covariance = rest @ self.covariance @ rest.swapaxes(2, 3) + gain @ gain.swapaxes(2, 3)
        cost = 0.5 * np.log(np.abs(np.linalg.det(spread))) + (_TAIL + 3) / 2 * np.log1p(size / _TAIL)
        cost = (cost - cost.min(axis=1, keepdims=True)) * usable
        calm, self.calm = (
            self.calm,
            np.where((self.weight * size).sum(axis=1) < 16, self.calm + 1, np.minimum(self.calm, 0)),
        )
        self.weight *= np.exp(-np.minimum(cost, np.where(calm > 0, _MOST_NATS, 50)[:, None]))
        self.weight /= self.weight.sum(axis=1, keepdims=True)
        return [off or not good for off, good in zip(far_off, usable[:, 0].tolist(), strict=True)]

    def states(self) -> np.ndarray:
        """(U, 7) the weighted means."""
        return (self.weight[:, None] @ self.mean)[:, 0]

    def given_range_rate(self, row: int, rate: float, variance: float) -> np.ndarray:
        """(7,) a user's state, sharpened by the metres a tick at which it moves away, if they agree.

        The filters do not take it in: it may come from a clock that drifts, which shows only with time.
        """
        state = self.weight[row] @ self.mean[row]
        slope = np.concatenate([state[3:6], state[:3], [-rate]])
        shared = np.tensordot(self.weight[row], self.covariance[row], 1) @ slope
        ours, theirs = slope @ shared, variance * state[6] ** 2
        if not ours > 2 * theirs:
            return state
        gap = rate * state[6] - state[:3] @ state[3:6]
        belief = 1 / (1 + math.exp(min(gap**2 / (ours + theirs) - 7, 100) / 2))
        return state + belief * gap / (ours + theirs) * shared

    def nearness_std(self) -> np.ndarray:
        return np.sqrt(np.abs(np.einsum("um,um->u", self.weight, self.covariance[..., 6, 6])))


@lru_cache(maxsize=4)
def _step(ticks: float, planar: bool) -> tuple[np.ndarray, np.ndarray]:
    """The transition, and each model's process noise for a unit deviation."""
    step, push = np.eye(7), np.zeros((7, 7))
    step[:3, 3:6] = ticks * _EYE3
    push[:6, :6] = np.kron([[ticks**3 / 3, ticks**2 / 2], [ticks**2 / 2, ticks]], np.diag([1, 1, not planar]))
    return step, _AGILITY[:, None, None] * push
