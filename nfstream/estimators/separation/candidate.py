"""One user of a split: a fit, its evidence, and how firmly its paths hold its direction in the subspace.

The search's own evidence charges each path as if it stood alone. Between splits that misleads: paths in a
cluster cost far less than that, and a leak from another user can stand in for one of them. So here Laplace's
approximation takes the whole Fisher matrix, of gains, places and direction.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs, zposv

from nfstream.estimators.kernels.records import COORDINATES, PATH
from nfstream.estimators.kernels.report import describe
from nfstream.estimators.observed.subspace import Subspace
from nfstream.estimators.search.search import UserFit
from nfstream.estimators.separation.demix import symbol_directions
from nfstream.model.array import Array

_SURE = 400.0  # snapshots, beyond which symbols are not taken to be any less correlated
_PATH_COST, _DIFFUSE_COST = 0.5, 4.0  # nats: of one more path, and of a remainder above the noise
_VAGUE = 0.5  # the least precision of a coordinate in steps: further out the model is not linear
_NUDGE = 1e-4  # steps


def firmness(subspace: Subspace) -> float:
    """One over the variance of the correlation between independent symbols."""
    return min(subspace.snapshots, _SURE)


def paths_at(theta: np.ndarray) -> np.ndarray:
    paths = np.zeros(len(theta), PATH)
    paths["theta"] = theta
    return paths


def steering_at(theta: np.ndarray, like: UserFit, array: Array, subspace: Subspace) -> np.ndarray:
    """(N, G) for coordinates in the chart of a fit, with amplitudes as it has them."""
    paths = paths_at(theta)
    describe(like.chart, paths)
    return subspace.weighted(replace(like, paths=paths).steering(array))


class Linear(NamedTuple):
    """About the fit. A turn of the direction is x @ `turns` for a real x, and costs are in nats."""

    surprise: float  # minus the log evidence
    turns: np.ndarray  # (2 K - 2, K)
    hessian: np.ndarray  # of the cost in x, where the paths follow
    descent: np.ndarray  # minus its gradient
    harm: np.ndarray  # x^T harm x is the NMSE that a turn brings
    growth: np.ndarray  # the gradient of the log of the channel's energy
    leak: float  # the NMSE that the paths leave open, if the other users' directions are known


class Candidate:
    def __init__(self, array: Array, subspace: Subspace, fit: UserFit) -> None:
        self.array, self.subspace, self.fit = array, subspace, fit
        self.energy = np.vdot(fit.channel, fit.channel).real + 1e-300
        self.direction = symbol_directions(subspace, fit.channel[None])[0]  # (K,) in the whitened subspace

    def distance(self, other: "Candidate") -> float:
        """The aligned NMSE of one channel against the other."""
        return 1 - abs(np.vdot(self.fit.channel, other.fit.channel)) ** 2 / self.energy / other.energy

    @cached_property
    def _vectors(self) -> tuple[np.ndarray, np.ndarray]:
        """(P, N) the steering vectors, and (D, P, N) their derivatives by the coordinates in steps."""
        assert self.fit.chart is not None
        chart, theta = self.fit.chart[0], self.fit.paths["theta"]
        free = int(chart["free"])
        nudges = np.where(2 * theta > chart["low"] + chart["high"], -_NUDGE, _NUDGE)  # away from the edges
        moved = theta + np.eye(free + 1, COORDINATES, -1)[:, None] * nudges * chart["step"]
        vectors = steering_at(moved.reshape(-1, COORDINATES), self.fit, self.array, self.subspace)
        vectors = vectors.T.reshape(free + 1, len(theta), len(vectors))
        return vectors[0], (vectors[1:] - vectors[0]) / nudges.T[:free, :, None]

    @cached_property
    def steering(self) -> np.ndarray:
        """(N, P) unit columns."""
        return self._vectors[0].T / np.linalg.norm(self._vectors[0], axis=1)

    @cached_property
    def weakness(self) -> np.ndarray:
        """(P,) the log of the factor by which each path's power is below an even share."""
        powers = np.abs(self.fit.paths["gain"]) ** 2 * np.sum(np.abs(self._vectors[0]) ** 2, axis=1)
        return -np.log(np.clip(powers / self.energy * len(powers), 1e-6, 1))

    @cached_property
    def linear(self) -> Linear:
        assert self.fit.chart is not None
        (atoms, slopes), rows, chart = self._vectors, self.subspace.whitened, self.fit.chart[0]
        target, count = self.direction @ rows, len(atoms)
        energy = np.vdot(target, target).real + 1e-300
        variance, gains = energy / (np.vdot(atoms, atoms).real or 1.0), np.zeros(0, complex)
        if count:
            ridge = max(1 / variance, 1e-12 * len(target))
            gains = zposv(atoms.conj() @ atoms.T + ridge * np.eye(count), atoms.conj() @ target)[1]
        residual = target - gains @ atoms
        level, cost = self._misfit(np.vdot(residual, residual).real, energy)
        cost += np.vdot(gains, gains).real / variance + count * (math.log(variance / 2) + _PATH_COST)

        turns = np.linalg.svd(self.direction[None])[2][1:]
        turns = np.vstack([turns, 1j * turns])
        mixed, firm = turns @ rows, 2 * firmness(self.subspace)
        columns = np.vstack([atoms, 1j * atoms, (slopes * gains[:, None]).reshape(-1, len(target)), -mixed])
        columns = np.ascontiguousarray(columns).view(float)
        precision, pull, volume = _place_priors(chart, self.fit.paths["theta"])
        own = 2 * count + len(pull)
        fisher, descent = columns @ columns.T * (2 / level), columns @ residual.view(float) * (2 / level)
        priors = np.concatenate([np.full(2 * count, 2 / variance), precision, np.full(len(turns), firm)])
        fisher.flat[:: len(fisher) + 1] += priors + 1e-12 * fisher.diagonal()
        descent[: 2 * count] = 0
        descent[2 * count : own] += pull
        descent[2 * count : own] *= _can_move(chart, self.fit.paths["theta"], descent[2 * count : own])

        factor = dpotrf(fisher, lower=1)[0]
        cost += volume + np.log(np.abs(factor.diagonal()) + 1e-300).sum() - math.lgamma(count + 1)
        last, along = factor[own:, own:], mixed @ target.conj() / energy
        aside = (mixed - np.outer(along, target)).view(float) / math.sqrt(energy)
        return Linear(
            float(cost),
            turns,
            last @ last.T - firm * np.eye(len(turns)),
            last @ dtrtrs(factor, descent, lower=1)[0][own:],
            aside @ aside.T,
            2 * along.real,
            float(np.square(dtrtrs(last, aside, lower=1)[0]).sum()),
        )

    def _misfit(self, left: float, energy: float) -> tuple[float, float]:
        """The likelier level of a residual of this energy, the noise's or its own; and what it then costs."""
        assert self.fit.chart is not None
        chart, weights = self.fit.chart[0], self.subspace.weights
        size = self.array.elements if weights is None else np.count_nonzero(weights)
        spare = max(size - len(self.fit.paths) * (1 + chart["free"] / 2) - len(self.direction) + 1, 0.5)
        least = max(chart["least_share"] * energy / size, 1.0)
        level = max(left / spare, least)
        if self.subspace.known and left / least < left / level + spare * math.log(level / least) + _DIFFUSE_COST:
            return least, left / least + size * math.log(least)
        return level, left / level + size * math.log(level) + _DIFFUSE_COST


def _place_priors(chart: np.void, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """For the free coordinates in steps, one after the other: the prior's precision, its pull, and its cost."""
    free, depth, step = chart["free"], chart["depth"], chart["step"]
    precision, pull = np.full((free, len(theta)), _VAGUE), np.zeros((free, len(theta)))
    costs = np.log1p((chart["high"] - chart["low"]) / step / math.sqrt(2 * math.pi)) * len(theta)
    if chart["range_width"] < math.inf:
        width, offset = chart["range_width"] / step[depth], (theta[:, depth] - chart["range_centre"]) / step[depth]
        precision[depth] = 2 / (width**2 + offset**2)
        pull[depth] = -precision[depth] * offset
        costs[depth] = -np.log(precision[depth] * width * math.sqrt(math.pi / 8)).sum()
    return precision.ravel(), pull.ravel(), costs[:free].sum()


def _can_move(chart: np.void, theta: np.ndarray, descent: np.ndarray) -> np.ndarray:
    """Which free coordinates are not held at an edge of the region."""
    free = chart["free"]
    low, high = (theta <= chart["low"]).T[:free].ravel(), (theta >= chart["high"]).T[:free].ravel()
    return ~np.where(descent < 0, low, high)
