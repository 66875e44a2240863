"""From a covariance to its signal subspace, with noise of known level."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.estimators._frames import FLOOR, BadFrame, live_elements, numbers, require_signal
from nfstream.estimators.kernels.pilots import whiten
from nfstream.estimators.kernels.subspace import leading, survey
from nfstream.limits import MAX_USERS

_FALSE_USER = 3.0  # the Tracy-Widom value that a noise eigenvalue passes about twice in 100,000 frames


@dataclass(slots=True)
class Subspace:
    """The covariance's signal subspace."""

    basis: np.ndarray  # (K, N) orthonormal rows
    strength: np.ndarray  # (K,) the factors that give these rows noise of unit variance
    whitened: np.ndarray  # (K, N) the rows times their factors
    noise_power: float  # where the noise is not known, a floor
    known: bool
    live: np.ndarray | None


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
    require_signal(energy)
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
    return Subspace(basis, strength, whitened, noise_power, known, live_elements(whitened, least))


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
