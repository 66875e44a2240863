"""Which direction of the signal subspace is which user's channel.

Each function gives one row for each user: its channel, scaled so that the noise on it has unit variance.
"""

import numpy as np

from nfstream.estimators._search import Search
from nfstream.estimators._subspace import Subspace
from nfstream.estimators.kernels import subspace as kernels

_CONTRAST = 1e6  # the most that a sector's inside is trusted over its outside; real arrays are no better


class SectorPriors:
    """The covariances of channels whose paths are spread evenly over each user's region."""

    def __init__(self, searches: list[Search]) -> None:
        values, vectors = np.linalg.eigh([search.covariance() for search in searches])
        self._values, self._vectors = np.maximum(values, 0), np.ascontiguousarray(vectors.transpose(0, 2, 1))

    def demix(self, subspace: Subspace) -> tuple[np.ndarray, np.ndarray]:
        """The channels, and (K, K) the amplitude of each that may be left in each other."""
        power = min(subspace.strength.item(0) ** 2 / subspace.basis.shape[1], _CONTRAST)
        return kernels.by_sectors(subspace.basis, subspace.strength, self._vectors, self._values, power)


def by_paths(subspace: Subspace, steering: list[np.ndarray]) -> np.ndarray:
    """For each user, the direction that its paths (N, P) explain best."""
    rows = []
    for own in steering:
        inside = subspace.basis @ np.linalg.qr(own)[0].conj()
        rows.append(np.linalg.eigh(inside.conj() @ inside.T)[1][:, -1])
    return _unit_rows(np.array(rows) / subspace.strength) @ subspace.whitened


def by_clusters(subspace: Subspace, steering: np.ndarray, snapshots: float) -> np.ndarray:
    """From paths (N, P) fitted to the whole subspace.

    A path belongs to one user, so its K gains lie on that user's line in C^K. Lines are seeded with
    paths and judged by a heavy-tailed distance, as paths of two users may have merged. Independent
    symbols make the lines nearly orthogonal, which breaks ties.
    """
    users, count = len(subspace.basis), steering.shape[1]
    if count < users:
        return subspace.whitened
    inverse = np.linalg.inv(steering.conj().T @ steering + 1e-6 * np.eye(count))
    gains = inverse @ steering.conj().T @ subspace.whitened.T / np.sqrt(inverse.diagonal().real)[:, None]
    energy = np.sum(np.abs(gains) ** 2, axis=1)
    directions = _unit_rows(gains)
    likeness = np.abs(directions @ directions.conj().T) ** 2
    distance = np.log1p(energy[:, None] * np.maximum(1 - likeness, 0) / users)  # of each path from each seed
    crowding = 3 * np.log1p(snapshots * likeness / 3) - 3 * np.log(np.maximum(1 - likeness, 1e-9))

    def completed(seeds: list[int]) -> tuple[float, list[int]]:
        nearest = distance[:, seeds].min(axis=1, initial=np.inf)
        costs = users * np.minimum(distance, nearest[:, None]).sum(axis=0) + crowding[seeds].sum(axis=0)
        costs[seeds] = np.inf
        best = int(costs.argmin())
        return costs[best] + np.triu(crowding[np.ix_(seeds, seeds)], 1).sum(), [*seeds, best]

    trials = []
    for first in np.argsort(-energy)[: 3 * users]:
        cost, seeds = 0.0, [int(first)]
        for _ in range(2 * users - 1):  # fill up, then replace each seed in turn
            cost, seeds = completed(seeds[len(seeds) == users :])
        trials.append((cost, seeds))
    seeds = min(trials)[1]
    owner = distance[:, seeds].argmin(axis=1)
    lines = np.empty((users, users), complex)
    for user, seed in enumerate(seeds):
        weight = (owner == user) * np.exp(-distance[:, seed])
        lines[user] = directions[seed] + (weight * (gains.conj() @ directions[seed])) @ gains
    return _unit_rows(np.linalg.pinv(_unit_rows(lines)).T) @ subspace.whitened


def symbol_directions(subspace: Subspace, channels: np.ndarray) -> np.ndarray:
    """The unit rows that mix the whitened subspace into these channels: orthogonal if the symbols are."""
    return _unit_rows(channels @ subspace.basis.conj().T / subspace.strength)


def decorrelated(directions: np.ndarray, user: int) -> np.ndarray:
    """The same directions, but that this user's is orthogonal to all others."""
    changed = directions.copy()
    changed[user] = np.linalg.svd(np.delete(directions, user, axis=0))[2][-1]
    return changed


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.sum(rows.real**2 + rows.imag**2, axis=1, keepdims=True) + 1e-300)
