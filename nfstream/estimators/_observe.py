"""From a frame to noisy channel vectors of known noise level: by the pilots, or by the covariance."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.estimators.kernels.pilots import least_squares, whiten
from nfstream.estimators.kernels.subspace import leading, survey
from nfstream.limits import MAX_USERS

FLOOR = 1e-12  # noise is taken to be no weaker than this share of the signal
_FALSE_USER = 3.0  # the Tracy-Widom value that a noise eigenvalue passes about twice in 100,000 frames


class BadFrame(Exception):
    """A frame that holds nothing to estimate from."""


@dataclass(slots=True)
class Pilots:
    """The least-squares channels."""

    channels: np.ndarray  # (K, N)
    whitened: np.ndarray  # (K, N) each over its unit
    units: list[float]  # the noise amplitude on each; where the noise is not known, a floor
    noise_power: float  # where the noise is not known, a floor
    known: bool
    live: np.ndarray | None  # (N,) which elements work, or None for all


@dataclass(slots=True)
class Subspace:
    """The covariance's signal subspace."""

    basis: np.ndarray  # (K, N) orthonormal rows
    strength: np.ndarray  # (K,) the factors that give these rows noise of unit variance
    whitened: np.ndarray  # (K, N) the rows times their factors
    noise_power: float  # where the noise is not known, a floor
    known: bool
    live: np.ndarray | None


def numbers(value: ArrayLike, name: str) -> np.ndarray:
    """As the kernels take it. A read-only array is copied, since numba would compile anew for it."""
    try:
        array = np.ascontiguousarray(value, dtype=np.complex128)
        return array if array.flags.writeable and array.flags.aligned else array.copy()
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected an array of numbers") from None


def pilot_inputs(
    Y: ArrayLike | None, S: ArrayLike | None, elements: int, users: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Snapshots (N, L) and pilots (L, K), checked. A vector is taken as one column."""
    if Y is None or S is None:
        raise InputError(
            "this estimate needs snapshots Y and pilots S; without pilots use pr-cf or music, blind"
        )
    snapshots, pilots = numbers(Y, "Y"), numbers(S, "S")
    snapshots, pilots = (each[:, None] if each.ndim == 1 else each for each in (snapshots, pilots))
    if snapshots.ndim != 2 or len(snapshots) != elements:
        raise InputError(f"Y: expected shape ({elements}, L) for {elements} elements, got {snapshots.shape}")
    length = snapshots.shape[1]
    if pilots.ndim != 2 or len(pilots) != length or not pilots.size:
        raise InputError(f"S: expected shape ({length}, K) for {length} snapshots, got {pilots.shape}")
    if pilots.shape[1] > length:
        raise InputError(f"S: {pilots.shape[1]} users need at least as many pilots, but there are {length}")
    if users not in (None, pilots.shape[1]):
        raise InputError(
            f"users, sectors: they state {users} users, but the pilots are for {pilots.shape[1]}"
        )
    return snapshots, pilots


def from_pilots(Y: np.ndarray, S: np.ndarray, noise_power: float | None) -> Pilots:
    """Least squares. The noise level comes from its residual, unless it is given."""
    channels, noise_gain, residual, energy, powered = least_squares(Y.view(float), S)
    _require_signal(energy)
    if not noise_gain[0] > 0:
        raise BadFrame("the pilots are zero, not finite or linearly dependent")
    spare = (len(S) - S.shape[1]) * powered
    known = noise_power is not None or spare > 0
    if noise_power is None:
        noise_power = residual / spare if known else 0.0
    noise_power = max(noise_power, FLOOR * energy / Y.size)
    units = [math.sqrt(gain * noise_power) for gain in noise_gain.tolist()]
    whitened, least = whiten(channels, np.array([1 / unit for unit in units]))
    return Pilots(channels, whitened, units, noise_power, known, _live(whitened, least))


def covariance_input(R: ArrayLike, snapshots: float, elements: int) -> np.ndarray:
    covariance = numbers(R, "R")
    if covariance.shape != (elements, elements):
        raise InputError(f"R: expected shape ({elements}, {elements}), got {covariance.shape}")
    if not 0 <= snapshots < math.inf:
        raise InputError(f"snapshots: expected the number of snapshots behind R, got {snapshots}")
    return covariance


def from_covariance(
    R: np.ndarray, snapshots: float, users: int | None, noise_power: float | None, exact: bool
) -> Subspace:
    """The K leading eigenvectors, with K and the noise level estimated unless they are given.

    They are found to rounding if `exact`, and otherwise to far below what the noise does to them.
    """
    entries = R.view(float)
    energy, total, powered = survey(entries)
    _require_signal(energy)
    if total <= 0 or snapshots < 0.999:
        raise BadFrame("the covariance holds no power or no snapshots")
    if abs(R.item(0, 1) - R.item(1, 0).conjugate()) > 1e-3 * total:
        raise BadFrame("the matrix is not Hermitian, so it is no covariance")
    users = users or count_users(np.linalg.eigvalsh(R)[::-1][:powered], snapshots)
    values, basis, converged = leading(entries, users, 1e-20 if exact else 1e-9)
    if not converged:
        values, vectors = np.linalg.eigh(R)
        values, basis = values[::-1][:users], np.ascontiguousarray(vectors.T[::-1][:users])
    known = noise_power is not None or (snapshots > users + 0.5 and powered > users)
    if noise_power is None:
        spare = (powered - users) * (snapshots - users) / snapshots
        noise_power = (total - sum(values.tolist())) / spare if known else 0.0
    noise_power = max(noise_power, FLOOR * total / len(R))
    levels = [max(value / noise_power, 1.01) for value in values.tolist()]
    strength = np.array([(level - 1) * math.sqrt(snapshots / level) for level in levels])
    whitened, least = whiten(basis, strength)
    return Subspace(basis, strength, whitened, noise_power, known, _live(whitened, least))


def through_channels(R: np.ndarray, snapshots: float, channels: np.ndarray, first: Subspace) -> Subspace:
    """The subspace again, from symbols detected with these channels: cleaner than eigenvectors at low SNR."""
    combiner = np.linalg.qr(channels.T)[0]
    response = R @ combiner
    values, turn = np.linalg.eigh(combiner.conj().T @ response)
    noise = first.noise_power
    whitened = (response - noise * combiner) @ turn * np.sqrt(snapshots / (noise * np.maximum(values, noise)))
    basis, strength, _ = np.linalg.svd(whitened, full_matrices=False)
    rows, strength = np.ascontiguousarray(basis.T), np.maximum(strength, 1e-3)
    return Subspace(rows, strength, strength[:, None] * rows, noise, first.known, first.live)


def count_users(values: np.ndarray, snapshots: float) -> int:
    """How many of the falling eigenvalues lie beyond the largest that noise would give; at least one."""
    elements = len(values)
    floor = max(FLOOR * values.sum() / elements, -2 * values[-1])  # rounding shows as a negative eigenvalue
    tails = np.cumsum(np.maximum(values, 0)[::-1])[::-1]
    users = 1
    # Go on past a candidate that fails, since the users below it raise the level that it is held to.
    for k in range(2, min(elements - 1, int(snapshots + 0.5) - 1, MAX_USERS) + 1):
        rows, columns = elements - k + 1, snapshots - k + 1
        noise = max(tails[k] * snapshots / ((rows - 1) * (columns - 1)), floor)
        edge = math.sqrt(rows) + math.sqrt(columns)
        width = edge * (1 / math.sqrt(rows) + 1 / math.sqrt(columns)) ** (1 / 3)
        doubt = 1 + 30 / ((rows - 1) * (columns - 1))  # a level read from few values is itself unsure
        if values[k - 1] * snapshots > noise * (edge**2 + _FALSE_USER * width) * doubt**2:
            users = k
        elif k > min(elements, snapshots) / 2:
            break
    return users


def _require_signal(energy: float) -> None:
    if not math.isfinite(energy):
        raise BadFrame("the frame holds NaN or infinity")
    if not energy:
        raise BadFrame("the frame is all zeros")


def _live(whitened: np.ndarray, least: float) -> np.ndarray | None:
    """Elements are dead if they hold nothing, or only noise where fading would rarely explain that."""
    users, elements = whitened.shape
    noise = users + 4 * math.sqrt(users)
    if least > noise:
        return None
    energy = np.square(np.abs(whitened)).sum(axis=0)
    clear = np.median(energy) > noise * (5 * elements) ** (1 / users)
    live = energy > (noise if clear else 1e-18 * energy.max())
    return None if live.all() or not live.any() else live
