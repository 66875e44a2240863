"""From a covariance to its signal subspace, with noise of known level."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.estimators.kernels.records import FLOOR
from nfstream.estimators.kernels.subspace import ONE_ELEMENT, plain_subspace, survey, weigh
from nfstream.estimators.observed import count as _count
from nfstream.estimators.observed.eigen import DENSE, Eigen, Matrix, from_values
from nfstream.estimators.observed.frames import BadFrame, live_elements, numbers, require_signal
from nfstream.estimators.observed.noise import Noise, analyse

_NUMPY, _NUMBER = (np.generic, np.ndarray), (int, float)
_CLEAR = 2.0  # an eigenvalue that passes when this much smaller is not owed to noise that looks white
_QUIET = 2.5  # a scale so far above the usual one is doubted: a dead channel is quiet too


@dataclass(slots=True)
class Subspace:
    """The signal subspace of a covariance whose noise has been made equal on all elements."""

    basis: np.ndarray  # (K, N) orthonormal rows
    strength: np.ndarray  # (K,) the factors that give these rows noise of unit variance
    whitened: np.ndarray  # (K, N) the rows times their factors
    noise_power: float  # where the noise is not known, a floor
    known: bool
    scales: np.ndarray | None  # (N,) by which each element was multiplied; None for all 1
    weights: np.ndarray | None  # (N,) the amplitude that a path then has on each, 0 if it is dead; or None
    snapshots: float  # the independent ones
    heard: int  # the eigenvalues that stand out of the noise, which may be more or fewer than K
    rival: int  # more than `heard` if the noise is equal, where the covariance cannot tell that
    gap: float = math.inf  # the K-th user's power over that of the next, where more are heard

    def first(self, users: int) -> "Subspace":
        return replace(
            self, basis=self.basis[:users], strength=self.strength[:users], whitened=self.whitened[:users]
        )

    def weighted(self, columns: np.ndarray) -> np.ndarray:
        """Steering vectors (N, P) as the subspace holds them."""
        return columns if self.weights is None else self.weights[:, None] * columns

    def unweighted(self, rows: np.ndarray) -> np.ndarray:
        """Rows (..., N) as the elements received them."""
        return rows if self.scales is None else rows / self.scales

    def levelled(self, rows: np.ndarray) -> np.ndarray:
        """Rows (..., N) in which a path has the same amplitude on every element."""
        return rows if self.weights is None else rows / np.where(self.weights > 0, self.weights, 1)


def covariance_input(R: ArrayLike, snapshots: float, elements: int, subcarriers: int) -> np.ndarray:
    covariance, shape = numbers(R, "R"), (subcarriers, elements, elements)[not subcarriers :]
    if covariance.shape != shape:
        hint = "; for subcarriers, give the array its frequencies_hz" * (covariance.ndim > len(shape))
        raise InputError(f"R: expected shape {shape}, got {covariance.shape}{hint}")
    given = snapshots.item() if isinstance(snapshots, _NUMPY) and not snapshots.ndim else snapshots
    if not (isinstance(given, _NUMBER) and 0 <= given < math.inf):
        raise InputError(f"snapshots: expected the number of snapshots behind R, got {snapshots!r:.60}")
    return covariance


def from_covariance(
    R: np.ndarray,
    snapshots: float,
    users: int | None,
    noise_power: float | None,
    exact: bool,
    independent: bool = False,
) -> Subspace:
    """The K leading eigenvectors, at least one, with K and the noise estimated unless they are given.

    They are found to rounding if `exact`, and otherwise to far below what the noise does to them. The
    snapshots may be known to be `independent`.
    """
    dense = len(R) <= DENSE and snapshots > (users or 1) + 0.5
    if dense and users and (plain := _plain(R, snapshots, users, noise_power, exact)):
        return plain
    energy, total, powered = survey(R.view(float))
    require_signal(energy)
    if total <= 0 or snapshots < 0.999:
        raise BadFrame("the covariance holds no power or no snapshots")
    if abs(R.item(0, 1) - R.item(1, 0).conjugate()) > 1e-3 * total:
        raise BadFrame("the matrix is not Hermitian, so it is no covariance")
    floor, gap = FLOOR * total / len(R), math.inf
    if dense and not users:
        count = _plain_count(from_values(np.linalg.eigvalsh(R)[::-1], R[:0]), powered, snapshots, floor)
        if count and (plain := _plain(R, snapshots, count, noise_power, exact)):
            return plain
    noise = _analysed(R, snapshots, users or 0, independent, floor)
    heard, rival, snapshots, scales = noise.users, noise.rival, noise.snapshots, noise.weights
    count = users or heard or 1
    values, basis = noise.eigen.values[:count].copy(), np.array(noise.eigen.vectors[:count], order="C")
    rest = noise.eigen.sums[count] if count < len(noise.eigen.sums) else 0.0
    if heard > count:
        level = noise.eigen.sums[heard] / (powered - heard)
        gap = (values[-1] - level) / max(noise.eigen.values[count] - level, floor)

    count = len(values)
    known = noise_power is not None or (snapshots > count + 0.5 and powered > count)
    if noise_power is None:
        taken = min(heard, count)
        spare = (powered - taken) * (snapshots - taken) / snapshots
        noise_power = (rest + sum(values[taken:])) / spare if known else 0.0
    noise_power = max(noise_power, floor)
    strength, whitened = np.empty(count), np.empty(basis.shape, complex)
    least = weigh(values, float(noise_power), float(snapshots), basis, strength, whitened)
    weights = None if scales is None else path_weights(scales, whitened[: max(heard, 1)], bool(heard))
    if (live := live_elements(whitened, least)) is not None:
        weights = live * (1.0 if weights is None else weights)
    return Subspace(
        basis, strength, whitened, noise_power, known, scales, weights, snapshots, heard, rival, gap
    )


def _plain(
    R: np.ndarray, snapshots: float, users: int, noise_power: float | None, exact: bool
) -> Subspace | None:
    """The usual frame, of clear users in white noise; None for any other."""
    shape = users, len(R)
    basis, strength, whitened = np.empty(shape, complex), np.empty(users), np.empty(shape, complex)
    weakest, rest, squares, powered, noise, least = plain_subspace(
        R, snapshots, float(noise_power or 0), 1e-20 if exact else 1e-9, basis, strength, whitened
    )
    if not (weakest > 0 and _is_plain(users, weakest, rest, squares, powered, snapshots)):
        return None
    live = live_elements(whitened, least)
    weights = None if live is None else live * 1.0
    return Subspace(basis, strength, whitened, noise, True, None, weights, snapshots, users, users)


def path_weights(scales: np.ndarray, whitened: np.ndarray, heard: bool) -> np.ndarray:
    """The scales, where only the noise differs. But a channel's gain changes its signals with its noise."""
    energy = np.sum(np.abs(whitened) ** 2, axis=0)
    live, usual = energy > 0, np.median(scales)
    quiet = (scales > _QUIET * usual) & (energy < np.median(energy) * scales / usual)
    weights, judged = np.where(quiet, usual, scales) * live, live & ~quiet
    if heard and judged.sum() > 2:
        as_gains, as_noise = np.log(energy[judged]).var(), np.log((energy / scales**2)[judged]).var()
        if as_gains < as_noise * min(1e-3 ** (2 / (judged.sum() - 1)), 0.5):
            return live * 1.0
    return weights


def _plain_count(eigen: Eigen, elements: int, snapshots: float, floor: float) -> int | None:
    """The users, if they stand clear of noise that is white, or that is lost in rounding; else None."""
    floor = max(floor, -2 * eigen.values[-1])  # rounding shows as a negative eigenvalue
    users = _count.white_count(eigen, elements, snapshots, floor)
    rest = eigen.sums.item(users)
    if rest <= floor * (elements - users) or snapshots < 1.5:
        return users
    plain = _is_plain(users, eigen.values[users - 1], rest, eigen.squares.item(users), elements, snapshots)
    return users if plain else None


def _is_plain(
    users: int, weakest: float, rest: float, squares: float, elements: int, snapshots: float
) -> bool:
    """Whether the weakest user's eigenvalue is clear, and the rest, of this sum and sum of squares, white."""
    rows, columns = elements - users, snapshots - users
    if rows < 4 or columns < 0.51 or rest <= 0:
        return False
    if users and weakest < _CLEAR * _count.threshold(elements, snapshots).item(users - 1) * rest:
        return False
    return _count.is_white(rows * squares / rest**2 - 1, rows, columns)


def _analysed(R: np.ndarray, snapshots: float, vectors: int, independent: bool, floor: float) -> Noise:
    """The whole analysis, of the elements that hold anything."""
    live = R.diagonal().real > 0
    whole = live.all() or live.sum() <= max(vectors, 1)
    matrix = Matrix(R if whole else R[np.ix_(live, live)], snapshots)
    eigen, elements = matrix.eigen(None, vectors), int(live.sum())
    users = _plain_count(eigen, elements, snapshots, floor) if elements > 1 else 0
    if (
        users
        and snapshots > users + 2
        and np.abs(eigen.vectors[:users]).max() > ONE_ELEMENT
        and eigen.sums[users] > floor * elements
    ):
        users = None
    if users is None and elements < len(matrix.R):
        users = _count.white_count(eigen, elements, snapshots, floor)
    if users is None:
        noise = analyse(matrix, eigen, snapshots, independent, max(floor, -2 * eigen.values[-1]))
        if noise.users < noise.rival <= vectors:  # the count that was asked for settles it
            noise = Noise(noise.rival, noise.rival, snapshots, None, eigen)
    else:
        noise = Noise(users, users, snapshots, None, eigen)
    if len(noise.eigen.vectors) < (needed := max(vectors or noise.users, 1)):
        noise = noise._replace(eigen=matrix.eigen(noise.weights, needed))
    if whole:
        return noise
    rows, weights = np.zeros((len(noise.eigen.vectors), len(R)), complex), np.ones(len(R))
    rows[:, live], weights[live] = noise.eigen.vectors, 1 if noise.weights is None else noise.weights
    return noise._replace(weights=weights, eigen=noise.eigen._replace(vectors=rows))


def through_channels(R: np.ndarray, channels: np.ndarray, first: Subspace) -> Subspace:
    """The subspace again, from symbols detected with these channels: cleaner than eigenvectors at low SNR."""
    combiner = np.linalg.qr(channels.T)[0]
    scales = 1.0 if first.scales is None else first.scales[:, None]
    response = scales * (R @ (scales * combiner))
    values, turn = np.linalg.eigh(combiner.conj().T @ response)
    noise = first.noise_power
    scale = np.sqrt(first.snapshots / (noise * np.maximum(values, noise)))
    basis, strength, _ = np.linalg.svd((response - noise * combiner) @ turn * scale, full_matrices=False)
    rows, strength = np.ascontiguousarray(basis.T), np.maximum(strength, 1e-3)
    return replace(first, basis=rows, strength=strength, whitened=strength[:, None] * rows)
