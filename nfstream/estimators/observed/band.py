"""From the covariances of many subcarriers to their signal subspaces, with noise of known level."""

import math
from dataclasses import dataclass

import numpy as np

from nfstream.estimators.kernels.records import FLOOR
from nfstream.estimators.observed import count as _count
from nfstream.estimators.observed.frames import BadFrame, require_signal
from nfstream.estimators.observed.subspace import from_covariance, path_weights
from nfstream.estimators.search.userfit import UserFit
from nfstream.model.array import Array

_FEW = 3.5  # with fewer snapshots, no eigenvalue can be spared to show the noise
_PROBES = 5  # subcarriers on which the noise is analysed in full
_MOST_ROWS = 17
_FAINT_ROWS = 4  # a user that no subcarrier shows alone is spread over several eigenvectors


@dataclass(slots=True)
class BandSubspace:
    """Of M subcarriers, each scaled to unit noise on every element."""

    basis: np.ndarray  # (M, J, N) orthonormal rows, one more than the most users that show on a subcarrier
    strength: np.ndarray  # (M, J) the factors that give these rows noise of unit variance
    whitened: np.ndarray  # (M, J, N) the rows times their factors
    ranks: np.ndarray  # (M,) the rows that stand out of the noise
    levels: np.ndarray  # (M,) the noise's power; where that is not known, a floor
    known: bool
    scales: np.ndarray | None  # (N,) by which each element was multiplied; None for all 1
    weights: np.ndarray | None  # (N,) the amplitude that a path then has on each, 0 if it is dead; or None
    snapshots: float  # the independent ones

    @property
    def noise_power(self) -> float:
        return float(self.levels.mean())

    def steering(self, fit: UserFit, array: Array) -> np.ndarray:
        """(M, N, P) as the subspace holds the fit's paths."""
        columns = fit.steering(array).reshape(len(self.levels), array.elements, len(fit.paths))
        return columns if self.weights is None else self.weights[:, None] * columns

    def unweighted(self, rows: np.ndarray) -> np.ndarray:
        """A channel (M, N) as the elements received it, in units of the mean noise."""
        rows = rows * np.sqrt(self.levels / self.noise_power)[:, None]
        return rows if self.scales is None else rows / self.scales


def from_band(
    R: np.ndarray, snapshots: float, users: int | None, noise_power: float | None, independent: bool
) -> BandSubspace:
    """The noise may differ by subcarrier, and by element in the same way on all of them."""
    require_signal(float(np.vdot(R, R).real))
    power = np.einsum("mnn->mn", R).real
    totals = power.sum(axis=1)
    if totals.max() <= 0 or snapshots < 0.999:
        raise BadFrame("the covariance holds no power or no snapshots")
    if np.abs(R[:, 0, 1] - R[:, 1, 0].conj()).max() > 1e-3 * totals.max():
        raise BadFrame("the matrices are not Hermitian, so they are no covariances")
    filled, live = totals > FLOOR * totals.max(), power.sum(axis=0) > 0
    elements, floor = int(live.sum()), FLOOR * totals.max() / len(live)
    scales, count = (None, snapshots) if snapshots < _FEW else _probed(R, filled, snapshots, independent)
    values, basis = _decomposed(R if scales is None else R * np.outer(scales, scales), snapshots)

    if count < _FEW or elements < 2:  # the rows are the snapshots themselves
        rows = min(math.ceil(snapshots - 0.01), values.shape[1])
        levels = np.full(len(R), max(noise_power or 0.0, 1e3 * floor))
        strength = np.sqrt(values[:, :rows] * count / levels[:, None])
        ranks, known = filled * rows, noise_power is not None
    else:
        ranks, levels = _ranks(values, filled, elements, count, floor)
        levels, known = levels if noise_power is None else np.full(len(R), max(noise_power, floor)), True
        wanted = max(int(ranks.max()) + 1, users or 0, 0 if ranks.mean() > 0.2 else _FAINT_ROWS)
        rows = max(min(wanted, elements - 1, int(count) - 1, _MOST_ROWS), 1)
        strength = _strength(values[:, :rows] / levels[:, None], elements / count) * math.sqrt(count)
    strength, basis = strength * filled[:, None], np.ascontiguousarray(basis[:, :rows])
    whitened = strength[:, :, None] * basis
    ranks, weights = np.minimum(ranks, rows), None if live.all() else 1.0 * live
    if scales is not None:
        heard = whitened[np.arange(rows) < ranks[:, None]]
        weights = live * path_weights(scales, heard if len(heard) else whitened[:, 0], bool(len(heard)))
    return BandSubspace(basis, strength, whitened, ranks, levels, known, scales, weights, count)


def _probed(
    R: np.ndarray, filled: np.ndarray, snapshots: float, independent: bool
) -> tuple[np.ndarray | None, float]:
    """The elements' scales and the independent snapshots, as most of a few subcarriers have them."""
    some = np.flatnonzero(filled)
    probes = some[np.unique(((np.arange(_PROBES) + 0.5) * len(some) / _PROBES).astype(int))]
    found = [from_covariance(R[m], snapshots, None, None, False, independent) for m in probes]
    scales = [each.scales for each in found if each.scales is not None]
    count = float(np.median([each.snapshots for each in found]))
    return np.median(scales, axis=0) if 2 * len(scales) > len(found) else None, count


def _decomposed(R: np.ndarray, snapshots: float) -> tuple[np.ndarray, np.ndarray]:
    """Falling eigenvalues (M, J) and their vectors (M, J, N); those left out are zero."""
    elements, width = R.shape[1], math.ceil(snapshots) + 1
    if 2 * width <= elements:
        probe = np.random.default_rng(0).standard_normal((elements, 2 * width)).view(complex)
        space = np.linalg.qr(R @ probe)[0]
        values, turn = np.linalg.eigh(space.conj().transpose(0, 2, 1) @ R @ space)
        if values.sum() > (1 - 1e-6) * np.einsum("mnn->", R).real:
            return np.maximum(values[:, ::-1], 0), (space @ turn).transpose(0, 2, 1)[:, ::-1]
    values, columns = np.linalg.eigh(R)
    return np.maximum(values[:, ::-1], 0), columns.transpose(0, 2, 1)[:, ::-1]


def _ranks(
    values: np.ndarray, filled: np.ndarray, elements: int, snapshots: float, floor: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each subcarrier's users, and its noise level, drawn towards the mean as far as chance explains."""
    before = np.arange(min(elements - 1, int(snapshots) - 2, _MOST_ROWS - 1))
    sums = values[:, ::-1].cumsum(axis=1)[:, ::-1]
    rows, columns = elements - before, snapshots - before
    rest = np.maximum(sums[:, before + 1], floor * rows)
    rare = _count.rarity(values[:, before] / (values[:, before] + rest), rows, columns)
    ranks = np.max((rare > _count.FALSE_USER + math.log(len(values))) * (before + 1), axis=1)
    # A user that most subcarriers show is taken out of all, lest it pass for noise on the others.
    taken = np.maximum(ranks, int(np.median(np.max((rare > 3) * (before + 1), axis=1)[filled])))
    freedom = (elements - taken) * (snapshots - taken)
    logs = np.log(np.maximum(sums[np.arange(len(sums)), taken] * snapshots / freedom, floor)) + 0.5 / freedom
    mean = logs[filled].mean()
    variance = max(logs[filled].var() - np.mean(1 / freedom[filled]), 0.0)
    return ranks, np.exp(mean + filled * (logs - mean) * variance / (variance + 1 / freedom))


def _strength(values: np.ndarray, ratio: float) -> np.ndarray:
    """For eigenvalues over the noise, and elements over snapshots: each vector's length for one snapshot.

    By the spiked Wishart model, so that a vector of noise alone comes out with unit power on each element.
    """
    middle = np.maximum(values - 1 - ratio, 2 * math.sqrt(ratio)) / 2
    signal = middle + np.sqrt(np.maximum(middle**2 - ratio, 0))
    return np.sqrt(signal * (signal + ratio) / (1 + signal))
