"""A covariance as users plus noise, whose level may differ from element to element: factor analysis."""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators.observed import count as _count
from nfstream.estimators.observed.eigen import DENSE, Eigen, Matrix

_SPREAD = 0.45  # the prior's deviation of the log of a level: 2 dB
_PLAUSIBLE = 0.8  # 3.5 dB either way: as far as levels may go where any covariance could be fitted by them
_CERTAIN = 5.0  # an eigenvalue that passes when this much smaller is not owed to unequal noise
_FAINT, _UNEVEN = 0.25, 12.0  # below this SNR, no element's is more than so many times the median


class Noise(NamedTuple):
    users: int
    rival: int  # the count if the noise is equal, where the covariance cannot tell; else `users`
    snapshots: float  # the independent ones
    weights: np.ndarray | None  # (N,) that make the noise equal, at its mean level; None if it is equal
    eigen: Eigen  # of the covariance with these weights


def analyse(matrix: Matrix, plain: Eigen, snapshots: float, independent: bool, floor: float) -> Noise:
    """The fewest users that leave only noise. `plain` is the matrix's decomposition with no weights."""
    elements = len(matrix.R)
    judge = _count.Judge(elements, snapshots, independent, floor)
    most, users = _count.most_users(plain, elements, snapshots), 0
    while users < most and (more := judge.further(plain, users, 0, _CERTAIN)):
        users = more
    # Those that lie on one element may be its noise, but only if the fit then leaves no more over.
    certain, fewest = users, 0.5 * judge.independent(plain, users, 0)
    users -= int(np.sum(np.sum(np.abs(plain.vectors[:users]) ** 2, axis=0) > 0.8))
    users = max(users, 0)
    start = _first_levels(matrix, plain, snapshots)
    while True:
        spare = (elements - users) ** 2 - elements
        bounded = users > 0 and spare < 3
        levels, eigen = _fit_levels(matrix, users, snapshots, None if bounded else start, bounded)
        count = judge.independent(eigen, users, elements - 1)
        if users and 3 <= spare < 8 and count < snapshots and np.ptp(levels) > 2 * _PLAUSIBLE + 0.5:
            bounded = True  # wild levels and filtered noise at once could hide a user
            levels, eigen = _fit_levels(matrix, users, snapshots, None, bounded)
            count = judge.independent(eigen, users, elements - 1)
        if users == most or not (
            (users < certain and count < fewest) or judge.further(eigen, users, elements - 1)
        ):
            break
        users += 1

    rival = users
    while bounded and rival < most and (more := judge.further(plain, rival, 0)):
        rival = more
    rows = elements - users
    gain = (_count.spread(plain, users, elements) - _count.spread(eigen, users, elements)) * rows * count
    fitted = min(elements - 1, rows * rows - 1)
    if gain < fitted + 3 * math.sqrt(2 * fitted) + 3:
        return Noise(users, rival, count, None, plain)
    return Noise(users, rival, count, np.exp(-levels / 2), eigen)


def _first_levels(matrix: Matrix, plain: Eigen, snapshots: float) -> np.ndarray | None:
    """What is left of each element when the others predict it."""
    elements = len(matrix.R)
    if (
        len(plain.vectors) < elements
        or snapshots < 2 * elements
        or plain.values[-1] < 1e-10 * plain.values[0]
    ):
        return None
    return -np.log((1 / plain.values) @ np.abs(plain.vectors) ** 2)


def _fit_levels(
    matrix: Matrix, users: int, snapshots: float, start: np.ndarray | None, bounded: bool
) -> tuple[np.ndarray, Eigen]:
    """The logs of the noise levels, whose mean is 1, and the decomposition that they whiten."""
    levels = np.zeros(len(matrix.R)) if start is None else start
    if not users:
        levels = np.log(matrix.diagonal)
    for _ in range(12):
        levels = levels - np.log(np.mean(np.exp(levels)))
        fitted, eigen = levels, matrix.eigen(np.exp(-levels / 2), users + 1)
        if not users:
            break
        step, promise = _scoring_step(levels, matrix.diagonal * np.exp(-levels), eigen, users, snapshots)
        levels = levels + step
        if (
            usual := np.median(signals := matrix.diagonal * np.exp(-fitted) / _mean(eigen, users) - 1)
        ) < _FAINT:
            # Noise that a few elements share would pass for a user that only they hear.
            levels = np.maximum(levels, fitted + np.log((1 + signals) / (1 + _UNEVEN * max(usual, 1e-3))))
        if bounded:
            middle = (levels.max() + levels.min()) / 2
            levels = np.clip(levels - middle, -_PLAUSIBLE, _PLAUSIBLE)
        if promise < 0.3 or np.ptp(levels - fitted) < 1e-4:
            break
    return fitted, eigen


def _mean(eigen: Eigen, users: int) -> float:
    return eigen.sums.item(users) / (eigen.vectors.shape[1] - users) + 1e-300


def _scoring_step(
    levels: np.ndarray, power: np.ndarray, eigen: Eigen, users: int, snapshots: float
) -> tuple[np.ndarray, float]:
    """A step of Fisher scoring from a whitened diagonal `power`, and the log-likelihood that it promises."""
    vectors, size, columns = eigen.vectors[:users], len(levels), max(snapshots - users, 1.0)
    leverage = np.abs(vectors) ** 2
    left, outside = power - eigen.values[:users] @ leverage, 1 - leverage.sum(axis=0)
    pull = 1 / (_SPREAD**2 * columns)
    slope = left * (outside.sum() / max(left.sum(), 1e-300)) - outside - pull * (levels - levels.mean())
    if size > DENSE:
        step = slope / (outside**2 + pull)
    else:
        projector = np.eye(size) - vectors.T @ vectors.conj()
        step = np.linalg.solve(np.abs(projector) ** 2 + pull * np.eye(size), slope)
    return np.log1p(np.clip(step, -0.6, 3.0)), columns * float(step @ slope) / 2


def needs_all(R: np.ndarray, snapshots: float, steering: np.ndarray) -> bool:
    """Whether independent sources (N, K) explain R, and noise of any levels cannot stand for one of them."""
    whitener = np.linalg.inv(np.linalg.cholesky(R + 1e-12 * R.trace().real * np.eye(len(R))))
    columns = np.hstack([whitener @ steering, whitener])
    inverse = np.linalg.pinv(np.abs(columns.conj().T @ columns) ** 2, hermitian=True)
    lengths = np.sum(np.abs(columns) ** 2, axis=0)
    powers = inverse @ lengths
    misfit = snapshots * (len(R) - powers @ lengths)
    scores = (snapshots * np.maximum(powers, 0) ** 2 / inverse.diagonal())[: steering.shape[1]]
    return bool(scores.min() > 20 + 2 * misfit)
