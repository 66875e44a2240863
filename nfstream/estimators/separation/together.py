"""What ties the users of a split together: their symbols are independent, and their powers somewhat alike.

Where one user's paths lie in the places of another's, nothing else says how much of one is in the other.
"""

import math

import numpy as np

from nfstream.estimators.separation.candidate import Candidate, firmness

_CORRELATED = 15.0  # beyond this, L times a squared correlation costs less and less: real symbols may be alike
_ALIKE = 1.0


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
    unequal = _ALIKE * np.hypot(_imbalance(users), 1).sum()
    return float(sum(user.surprise for user in users) + paid.sum() / 2 + merged + unequal)


def posterior(users: list[Candidate], movers: list[int]) -> tuple[np.ndarray, np.ndarray, float]:
    """Where the `movers` turn together and the others are held: each one's step (M, K) towards the likeliest
    directions, (M,) the NMSE that is left open there, and the fall in cost that the steps promise.
    """
    directions, own = np.array([user.direction for user in users]), [users[k] for k in movers]
    count, size = len(movers), len(own[0].turns)
    hessian, slopes = np.zeros((count, size, count, size)), np.zeros((count, len(users), count, size), complex)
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
    evened = growth.T * (_ALIKE / np.hypot(imbalance, 1))
    precision = hessian.reshape(count * size, -1) + (weighted @ rows).real + evened @ growth
    descent = np.concatenate([user.descent for user in own]) - evened @ imbalance
    descent -= (weighted @ (directions[movers] @ directions.conj().T).ravel()).real
    # No turn is much more than a right angle.
    covariance = np.linalg.inv(precision + np.diag(4 + 1e-12 * np.abs(precision.diagonal())))
    step, blocks = covariance @ descent, covariance.reshape(count, size, count, size)
    steps = [x @ user.turns for x, user in zip(step.reshape(count, size), own, strict=True)]
    leaks = [np.sum(blocks[i, :, i] * user.harm) for i, user in enumerate(own)]
    return np.array(steps), np.maximum(leaks, 0), float(step @ descent / 2)
