"""Which direction of the signal subspace is which user's channel.

Each function gives one row for each user: its channel, scaled so that the noise on it has unit variance.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nfstream.estimators.kernels import subspace as kernels
from nfstream.estimators.observed.subspace import Subspace
from nfstream.estimators.search.search import NO_PLACES, Problem, Search, UserFit

_CONTRAST = 1e6  # the most that a sector's inside is trusted over its outside; real arrays are no better


class SectorPriors:
    """The covariances of channels whose paths are spread evenly over each user's region."""

    def __init__(self, searches: list[Search]) -> None:
        values, vectors = np.linalg.eigh([search.covariance() for search in searches])
        self._values, self._vectors = np.maximum(values, 0), np.stack([vectors.real, vectors.imag], axis=2)

    def demix(self, subspace: Subspace) -> tuple[np.ndarray, np.ndarray]:
        """The channels, and (K, K) the amplitude of each that may be left in each other."""
        power = min(subspace.strength.item(0) ** 2 / subspace.basis.shape[1], _CONTRAST)
        basis = subspace.levelled(subspace.basis)
        channels, doubt = np.empty(basis.shape, complex), np.empty((len(basis), len(basis)))
        kernels.by_sectors(basis, subspace.strength, self._vectors, self._values, power, channels, doubt)
        return channels if subspace.weights is None else channels * subspace.weights, doubt


def by_paths(subspace: Subspace, steering: list[np.ndarray]) -> np.ndarray:
    """For each user, the direction that its paths (N, P) explain best."""
    rows = []
    for own in steering:
        inside = subspace.basis @ np.linalg.qr(subspace.weighted(own))[0].conj()
        rows.append(np.linalg.eigh(inside.conj() @ inside.T)[1][:, -1])
    return _unit_rows(np.array(rows) / subspace.strength) @ subspace.whitened


def by_clusters(subspace: Subspace, steering: np.ndarray) -> np.ndarray:
    """From paths (N, P) fitted to the whole subspace.

    A path belongs to one user, so its K gains lie on that user's line in C^K. Lines are seeded with
    paths and judged by a heavy-tailed distance, as paths of two users may have merged. Independent
    symbols make the lines nearly orthogonal, which breaks ties.
    """
    users, count, snapshots = len(subspace.basis), steering.shape[1], subspace.snapshots
    steering = subspace.weighted(steering)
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


def by_main_paths(subspace: Subspace, steering: np.ndarray) -> np.ndarray:
    """From one path (N, K) of each user: the direction that holds that path and none of the others."""
    gains = np.linalg.lstsq(subspace.weighted(steering), subspace.whitened.T, rcond=None)[0]
    return _unit_rows(np.linalg.pinv(_unit_rows(gains)).T) @ subspace.whitened


def one_path_each(subspace: Subspace, joint: UserFit, search: Search) -> list[UserFit]:
    """The users, where each is one of the paths that were fitted to the whole subspace."""
    steering = subspace.weighted(joint.steering(search.array))
    gains = np.linalg.norm(np.linalg.lstsq(steering, subspace.whitened.T, rcond=None)[0], axis=1)
    gram = steering.conj().T @ steering
    crowding = (np.linalg.pinv(gram, hermitian=True).diagonal() * gram.diagonal()).real
    errors = max(joint.level, 1.0) * search.free / 2 * crowding
    if subspace.known and joint.level > 2:  # what the paths leave over is missing from the channels
        errors += (joint.level - 1) * (len(steering) - len(gains))
    paths = joint.paths.copy()
    paths["gain"] = gains
    return [
        replace(
            joint,
            paths=paths[k : k + 1],
            channel=gain * steering[:, k],
            nmse=float(errors[k] / max(gain**2 * gram[k, k].real, errors[k])),
            residual=None,
        )
        for k, gain in enumerate(gains)
    ]


def is_full(subspace: Subspace) -> bool:
    """Whether the users take up about half of the elements or more."""
    users, elements = subspace.basis.shape
    return users > 1 and elements <= 2 * users + 3


def from_peaks(subspace: Subspace, search: Search, elements: np.ndarray) -> UserFit:
    """One path for each user, fitted together from the highest peaks of the subspace's spectrum."""
    users, size = subspace.basis.shape
    peaks = search.climb(
        elements, subspace.basis, min(2 * users, size), 0.01 / subspace.strength.item(0) ** 2
    )
    start = search.project(elements, subspace.whitened, peaks, subspace.known, True)
    heights = np.linalg.norm(subspace.basis.conj() @ subspace.weighted(start.steering(search.array)), axis=0)
    start.paths, start.level = start.paths[np.argsort(-heights)[:users]], math.inf
    # Begin at a low level: with so little freedom, the priors' pull can pass for the misfit that it needs.
    rows = subspace.whitened[None]
    fit = search.call(
        Problem(search.chart, elements, rows, rows[:, :0], users, subspace.known),
        NO_PLACES,
        start.paths,
        10.0,
    )
    fit.channel = fit.channel[0]
    if len(fit.paths) == users and fit.level < 3:
        return fit
    other = search.pursue(elements, subspace.whitened, users, subspace.known, start)
    return fit if len(fit.paths) == users and fit.level < other.level else other


def either_amplitudes(
    fit: Callable[[UserFit | None], UserFit], search: Search, start: UserFit | None
) -> UserFit:
    """A fit of several users' paths. One path alone cannot show whether amplitudes fall with distance."""
    found = fit(start)
    if search.region.kind != "box" or (start and start.past) or found.misfit < 1.1:
        return found
    other = fit(replace(found, paths=found.paths[:0], past=True, spreads=not found.spreads))
    return other if other.surprise < found.surprise else found


def symbol_directions(subspace: Subspace, channels: np.ndarray) -> np.ndarray:
    """The unit rows that mix the whitened subspace into these channels: orthogonal if the symbols are."""
    return _unit_rows(channels @ subspace.basis.conj().T / subspace.strength)


def correlation(subspace: Subspace, channels: list[np.ndarray]) -> float:
    """The snapshots times the largest squared correlation of two users' symbols."""
    directions = symbol_directions(subspace, np.array(channels))
    return subspace.snapshots * float(np.triu(np.abs(directions @ directions.conj().T), 1).max()) ** 2


def decorrelated(directions: np.ndarray, user: int) -> np.ndarray:
    """The same directions, but that this user's is orthogonal to all others."""
    changed = directions.copy()
    changed[user] = np.linalg.svd(np.delete(directions, user, axis=0))[2][-1]
    return changed


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.sum(rows.real**2 + rows.imag**2, axis=1, keepdims=True) + 1e-300)
