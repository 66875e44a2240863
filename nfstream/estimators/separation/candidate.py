"""One user of a split: a fit, its evidence, and how firmly its paths hold its direction in the subspace."""

from functools import cached_property

import numpy as np

from nfstream.estimators.observed.subspace import Subspace
from nfstream.estimators.search.search import Search, UserFit
from nfstream.estimators.separation.laplace import laplace

_SURE = 400.0  # snapshots, beyond which symbols are not taken to be any less correlated


def firmness(subspace: Subspace) -> float:
    """One over the variance of the correlation between independent symbols."""
    return min(float(subspace.snapshots), _SURE)


class Candidate:
    """The direction turns by `x @ turns`, for a real x. See `laplace` for the figures in x."""

    def __init__(self, search: Search, elements: np.ndarray, subspace: Subspace, fit: UserFit) -> None:
        self.subspace, self.fit = subspace, fit
        self.energy = np.vdot(fit.channel, fit.channel).real + 1e-300
        self._axes = _completed(subspace.basis.conj() @ fit.channel / subspace.strength)
        self.direction = self._axes[0]  # (K,) the unit row that mixes the whitened subspace into the channel
        rows, theta = (self._axes @ subspace.whitened)[None], fit.paths["theta"].copy()
        self.surprise, self.hessian, self.descent, self.harm, self.growth, self.leak, self._atoms = laplace(
            fit.chart, search.elements, elements, rows, theta, firmness(subspace), bool(subspace.known)
        )

    def distance(self, other: "Candidate") -> float:
        """The aligned NMSE of one channel against the other."""
        return 1 - abs(np.vdot(self.fit.channel, other.fit.channel)) ** 2 / self.energy / other.energy

    @cached_property
    def turns(self) -> np.ndarray:
        """(2 K - 2, K)."""
        return (self._axes[1:, None] * np.array([[1], [1j]])).reshape(-1, len(self._axes))

    @cached_property
    def steering(self) -> np.ndarray:
        """(N, P) unit columns."""
        split = self._atoms[0, :, :, : len(self.fit.channel)] / self._length
        return (split[:, 0] + 1j * split[:, 1]).T

    @cached_property
    def weakness(self) -> np.ndarray:
        """(P,) the log of the factor by which each path's power is below an even share."""
        sizes = np.abs(self.fit.paths["gain"]) * self._length
        return -np.log((sizes**2 * (len(sizes) / self.energy)).clip(1e-6, 1))

    @cached_property
    def _length(self) -> float:
        first = self._atoms[0, :1]
        return float(np.vdot(first, first)) ** 0.5 or 1.0


def _completed(row: np.ndarray) -> np.ndarray:
    """A unitary matrix whose first row lies along this one: a Householder reflection."""
    length, first = np.vdot(row, row).real ** 0.5, row.item(0)
    normal = row.copy()
    normal[0] += length * (first / abs(first) if first else 1)
    return np.eye(len(row)) - normal.conj()[:, None] * (normal / (length * (length + abs(first)) + 1e-300))
