"""What ties the users of a split together: their symbols are independent, and they are somewhat alike.

Where one user's paths lie in the places of another's, nothing else says how much of one is in the other.
Elsewhere these few nats decide nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators.separation.candidate import Candidate, firmness

_CORRELATED = (
    15.0  # beyond this, L times a squared correlation costs less and less: real symbols may be alike
)
_ALIKE = 2.0  # nats, times the log of 1 + x^2 for a power that is e^x times the users' geometric mean
_COUNTS = 1.5  # nats for each path that a user has more or fewer than the median
_RIGHT_ANGLE = 4.0  # the least precision of a turn, since none goes further


def excess(users: list[Candidate]) -> np.ndarray:
    """(K, K) the snapshots times each squared correlation of symbols."""
    directions = np.array([user.direction for user in users])
    likeness = np.abs(directions @ directions.conj().T) ** 2
    np.fill_diagonal(likeness, 0)
    return -users[0].subspace.snapshots * np.log(np.maximum(1 - likeness, 1e-300))


def _imbalance(users: list[Candidate]) -> np.ndarray:
    """(K,) the log of each power over their geometric mean."""
    logs = np.log([max(user.energy, 1.0) for user in users])
    return logs - logs.mean()


def cost(users: list[Candidate]) -> float:
    """Minus the log of the split's evidence."""
    pairs, directions = excess(users), np.array([user.direction for user in users])
    paid = np.minimum(pairs, _CORRELATED) + _CORRELATED * np.log(np.maximum(pairs / _CORRELATED, 1))
    volume = max(abs(np.linalg.det(directions)) ** 2, 1e-30)
    merged = 200 * max(-math.log(volume) - 0.5 * len(users), 0)  # two users cannot be one
    unequal = _ALIKE * np.log1p(_imbalance(users) ** 2).sum()
    counts = sorted(len(user.fit.paths) for user in users)
    unequal += _COUNTS * sum(abs(count - counts[len(counts) // 2]) for count in counts)
    return float(sum(user.surprise for user in users) + paid.sum() / 2 + merged + unequal)


class Posterior(NamedTuple):
    """Of the directions of M users that turn together."""

    steps: np.ndarray  # (M, K) to the likeliest
    promise: float  # the fall in cost that these should bring
    leaks: np.ndarray  # (M,) the NMSE that is left open there
    widest: np.ndarray  # (M, K) one deviation along the axis that is least known


def posterior(users: list[Candidate], movers: list[int]) -> Posterior:
    """To second order, with the other users held."""
    directions, own = np.array([user.direction for user in users]), [users[k] for k in movers]
    count, size = len(movers), len(own[0].turns)
    hessian, slopes = (
        np.zeros((count, size, count, size)),
        np.zeros((count, len(users), count, size), complex),
    )
    growth = np.zeros((len(users), count, size))
    for i, (k, user) in enumerate(zip(movers, own, strict=True)):
        hessian[i, :, i], growth[k, i] = user.hessian, user.growth
        slopes[i, :, i] = directions.conj() @ user.turns.T
        slopes[:, k, i] += directions[movers] @ user.turns.conj().T
    weights = 2 * firmness(users[0].subspace) / np.maximum(excess(users)[movers] / _CORRELATED, 1)
    weights[:, movers] /= 2  # these pairs come twice
    weights[np.arange(count), movers] = 0
    rows, growth = slopes.reshape(weights.size, -1), (growth - growth.mean(axis=0)).reshape(len(users), -1)
    weighted, imbalance = rows.conj().T * weights.ravel(), _imbalance(users)
    evened = growth.T * (2 * _ALIKE / (1 + imbalance**2))
    precision = hessian.reshape(count * size, -1) + (weighted @ rows).real + evened @ growth
    descent = np.concatenate([user.descent for user in own]) - evened @ imbalance
    descent -= (weighted @ (directions[movers] @ directions.conj().T).ravel()).real
    values, axes = np.linalg.eigh(precision)
    deviations = axes / np.sqrt(np.maximum(values, 0) + _RIGHT_ANGLE)
    step, turns = deviations @ (descent @ deviations), np.array([user.turns for user in own])
    by_user = deviations.reshape(count, size, -1)
    return Posterior(
        np.einsum("mx,mxk->mk", step.reshape(count, size), turns),
        float(step @ descent / 2),
        np.maximum(np.sum(by_user * (np.array([user.harm for user in own]) @ by_user), axis=(1, 2)), 0),
        np.einsum("mx,mxk->mk", by_user[:, :, 0], turns),
    )
