"""Which direction of the signal subspace is which user's channel.

A mixing matrix has one unit row for each user: that row times the whitened subspace is the user's
channel, with noise of unit variance.
"""

import numpy as np

from nfstream.estimators._observe import Subspace
from nfstream.model.grid import Region, coordinate

_CONTRAST = 1e6  # the most that a sector's inside is trusted over its outside; real arrays are no better


class SectorPrior:
    """The covariance of a channel whose paths are spread evenly over one region."""

    def __init__(self, region: Region) -> None:
        array = region.array
        index = np.arange(16 * array.elements)
        # An even two-dimensional sequence, stretched so that some points fall on the edges.
        across, deep = np.clip(1.1 * (np.outer([0.7548776662, 0.5698402910], index) % 1) - 0.05, 0, 1)
        low, high = coordinate(array, np.array(region.azimuths))
        t = low + (high - low) * across
        near, far = region.ranges
        with np.errstate(divide="ignore"):
            ranges = 1 / (1 / far + (1 / near - 1 / far) * deep**2)
        covariance = np.zeros((array.elements, array.elements), complex)
        for part in np.split(index, 16):
            a = array.steering(ranges[part], np.degrees(np.arccos(t[part]) if array.linear else t[part]))
            covariance += a @ a.conj().T / len(index)
        values, vectors = np.linalg.eigh(covariance)
        self.values, self.vectors = np.maximum(values, 0), vectors.conj()

    def whiten(self, rows: np.ndarray, power: float) -> np.ndarray:
        """The rows, whitened against unit noise plus such a channel of this power per element."""
        return (rows @ self.vectors) / np.sqrt(1 + min(power, _CONTRAST) * self.values)


def by_sectors(subspace: Subspace, priors: list[SectorPrior]) -> tuple[np.ndarray, np.ndarray]:
    """The mixing matrix, and (K, K) how much of each user's vector may be left in each other's."""
    basis, strength = subspace.basis, subspace.strength
    power = strength[0] ** 2 / basis.shape[1]
    outside = np.array([prior.whiten(basis, power) for prior in priors])
    grams = outside.conj() @ outside.transpose(0, 2, 1)
    mixing = _unit_rows(np.linalg.eigh(grams)[1][:, :, 0] / strength)
    directions = mixing * strength
    energy = np.einsum("ja,kab,jb->kj", directions.conj(), grams, directions).real
    level = np.maximum(energy.diagonal() / basis.shape[1], 1.0)
    return mixing, np.sqrt(level[:, None] / np.maximum(energy, 1.0))


def by_paths(subspace: Subspace, steering: list[np.ndarray]) -> np.ndarray:
    """For each user, the direction that its paths (N, P) explain best."""
    rows = []
    for own in steering:
        inside = subspace.basis @ np.linalg.qr(own)[0].conj()
        rows.append(np.linalg.eigh(inside.conj() @ inside.T)[1][:, -1])
    return _unit_rows(np.array(rows) / subspace.strength)


def by_clusters(
    subspace: Subspace, steering: np.ndarray, snapshots: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """From paths (N, P) fitted to the whole subspace: the mixing matrix, and each path's user.

    A path belongs to one user, so its K gains lie on that user's line in C^K. Lines are seeded with
    paths and judged by a heavy-tailed distance, as paths of two users may have merged. Independent
    symbols make the lines nearly orthogonal, which breaks ties.
    """
    users, count = len(subspace.basis), steering.shape[1]
    if count < users:
        return None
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
    return _unit_rows(np.linalg.pinv(_unit_rows(lines)).T), owner


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.sum(rows.real**2 + rows.imag**2, axis=1, keepdims=True) + 1e-300)
