"""From snapshots and pilots to noisy channel vectors of known noise level."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.estimators._frames import FLOOR, BadFrame, live_elements, numbers, require_signal
from nfstream.estimators.kernels.pilots import least_squares, whiten


@dataclass(slots=True)
class Pilots:
    """The least-squares channels."""

    channels: np.ndarray  # (K, N)
    whitened: np.ndarray  # (K, N) each over its unit
    units: list[float]  # the noise amplitude on each; where the noise is not known, a floor
    noise_power: float  # where the noise is not known, a floor
    known: bool
    live: np.ndarray | None  # (N,) which elements work, or None for all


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
    require_signal(energy)
    if not noise_gain[0] > 0:
        raise BadFrame("the pilots are zero, not finite or linearly dependent")
    spare = (len(S) - S.shape[1]) * powered
    known = noise_power is not None or spare > 0
    if noise_power is None:
        noise_power = residual / spare if known else 0.0
    noise_power = max(noise_power, FLOOR * energy / Y.size)
    units = [math.sqrt(gain * noise_power) for gain in noise_gain.tolist()]
    whitened, least = whiten(channels, np.array([1 / unit for unit in units]))
    return Pilots(channels, whitened, units, noise_power, known, live_elements(whitened, least))
