"""From snapshots and pilots to noisy channel vectors of known noise level."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.estimators.kernels.pilots import least_squares, whiten
from nfstream.estimators.kernels.records import FLOOR
from nfstream.estimators.observed.frames import BadFrame, live_elements, numbers, require_signal

_WIDE_FLOOR = 1e-9  # a fit with delays finds its residual as a difference, and so has fewer digits
_UNEVEN_PILOTS = 1.05  # the noise that weights by subcarrier must save, to be worth their cost


@dataclass(slots=True)
class Pilots:
    """The least-squares channels."""

    channels: np.ndarray  # (K, N), or (K, M, N)
    whitened: np.ndarray  # the same, each over its unit and times the weights
    units: list[float]  # the noise amplitude on each; where the noise is not known, a floor
    noise_power: float  # where the noise is not known, a floor
    known: bool
    live: np.ndarray | None  # (N,) which elements work, or None for all
    spare: float = math.inf  # the degrees of freedom that the noise level was read from
    weights: np.ndarray | None = None  # (N,) that have made the elements' noise equal
    subcarriers: np.ndarray | None = None  # (K, M) that have made the subcarriers' noise equal


def pilot_inputs(
    Y: ArrayLike | None, S: ArrayLike | None, elements: int, users: int | None, subcarriers: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Snapshots (N, L) or (M, N, L), and pilots (L, K) or (M, L, K), checked. A vector is one column."""
    if Y is None or S is None:
        raise InputError(
            "this estimate needs snapshots Y and pilots S; without pilots use pr-cf or music, blind"
        )
    snapshots, pilots = numbers(Y, "Y"), numbers(S, "S")
    sizes = (subcarriers, elements) if subcarriers else (elements,)
    if snapshots.ndim == len(sizes):
        snapshots = snapshots[..., None]
    if pilots.ndim == 1:
        pilots = pilots[:, None]
    if snapshots.shape[:-1] != sizes:
        expected = (
            f"({', '.join(map(str, sizes))}, L) for {f'{subcarriers} subcarriers and ' * bool(subcarriers)}"
        )
        hint = "; for subcarriers, give the array its frequencies_hz" * (
            snapshots.ndim == 3 and not subcarriers
        )
        raise InputError(f"Y: expected shape {expected}{elements} elements, got {snapshots.shape}{hint}")
    length = snapshots.shape[-1]
    if pilots.shape[:-1] not in ((length,), (subcarriers, length)) or not pilots.size:
        either = f" or ({subcarriers}, {length}, K)" * bool(subcarriers)
        raise InputError(
            f"S: expected shape ({length}, K){either} for {length} snapshots, got {pilots.shape}"
        )
    count = pilots.shape[-1]
    if count > length:
        raise InputError(f"S: {count} users need at least as many pilots, but there are {length}")
    if users not in (None, count):
        raise InputError(f"users, sectors: they state {users} users, but the pilots are for {count}")
    return snapshots, pilots


def from_pilots(Y: np.ndarray, S: np.ndarray, noise_power: float | None, weigh: bool = False) -> Pilots:
    """Least squares. The noise level comes from its residual, unless it is given.

    With `weigh`, noise that clearly differs by element or by subcarrier is made equal.
    """
    length, users = S.shape[-2:]
    rows = Y if Y.ndim == 2 else Y.reshape(-1, length)
    channels, by_row = np.empty((users, len(rows)), complex), np.empty(len(rows))
    noise_gain: np.ndarray = np.empty(users if S.ndim == 2 else (len(S), users))
    if S.ndim == 2:
        sums = least_squares(rows.view(float), S, channels, noise_gain, by_row)
    else:
        sums = _by_subcarrier(Y, S, channels, noise_gain, by_row)
    residual, squares, energy, powered, smooth = sums
    require_signal(energy)
    if not (noise_gain.item(0) > 0 if S.ndim == 2 else (noise_gain[:, 0] > 0).all()):
        raise BadFrame("the pilots are zero, not finite or linearly dependent")
    spare = (length - users) * powered if noise_power is None else math.inf
    measured = noise_power is None and spare > 0
    if noise_power is None:
        noise_power = residual / spare if measured else 0.0
    floor = (FLOOR if Y.ndim == 2 else _WIDE_FLOOR) * energy / Y.size
    measured, noise_power = measured and noise_power > floor, max(noise_power, floor)

    subcarriers = weights = None
    if S.ndim == 3:
        shares = np.mean(1 / noise_gain, axis=0)
        if weigh and (shares * noise_gain.mean(axis=0)).max() > _UNEVEN_PILOTS:
            subcarriers, noise_gain = np.ascontiguousarray(1 / np.sqrt(noise_gain * shares).T), 1 / shares
        else:
            noise_gain = noise_gain.mean(axis=0)
    elif measured and smooth > 0.1 + 8 / length and length >= 32:
        noise_gain = noise_gain * _colouring(rows - channels.T @ S.T, S)
    units, whitened = noise_gain.tolist(), np.empty(channels.shape, complex)
    for user in range(users):
        units[user] = unit = math.sqrt(units[user] * noise_power)
        noise_gain[user] = 1 / unit
    least = whiten(channels, noise_gain, whitened)
    if Y.ndim == 3:
        channels, whitened = channels.reshape(users, *Y.shape[:2]), whitened.reshape(users, *Y.shape[:2])
        weights = _levelling(by_row.reshape(Y.shape[:2]).sum(axis=0), spare) if weigh and measured else None
    elif weigh and measured and (squares * powered / residual**2 - 1) * (length - users) > _spread(powered):
        weights = _levelling(by_row, spare)
    if weights is not None:
        whitened *= weights
        least = 0.0
    if subcarriers is not None:
        whitened *= subcarriers[:, :, None]
    live = live_elements(whitened, least) if Y.ndim == 2 else _live_over_band(whitened)
    return Pilots(channels, whitened, units, noise_power, spare > 0, live, spare, weights, subcarriers)


def _by_subcarrier(
    Y: np.ndarray, S: np.ndarray, channels: np.ndarray, noise_gain: np.ndarray, by_row: np.ndarray
) -> tuple:
    """As `least_squares` for all subcarriers' rows at once, but for a noise gain (M, K)."""
    each = np.empty((len(S), len(channels), Y.shape[1]), complex)
    *sums, _ = zip(
        *map(least_squares, Y.view(float), S, each, noise_gain, by_row.reshape(len(S), -1)), strict=True
    )
    channels[:] = each.transpose(1, 0, 2).reshape(channels.shape)
    return *map(sum, sums), 0.0


def _spread(elements: int) -> float:
    """What equal noise levels' variance, over its expected value, passes about once in 10,000 frames."""
    return 1 + 4 * math.sqrt(2 / elements) + 10 / elements


def _levelling(energies: np.ndarray, spare: float) -> np.ndarray | None:
    """Weights for the elements, from their residuals' energies drawn towards the mean as chance requires."""
    powered = energies > 0
    levels = energies[powered] / energies[powered].mean()
    excess = float(levels.var()) * spare / len(levels)
    if excess < _spread(len(levels)) or levels.var() < 0.002:
        return None
    weights = np.ones(len(energies))
    weights[powered] = 1 / np.sqrt(levels + (1 - levels) / excess)
    return weights


def _colouring(residual: np.ndarray, S: np.ndarray) -> np.ndarray:
    """(K,) the noise's power at each user's frequencies over its mean: above 1 behind a narrow filter."""
    length = len(S)
    noise = np.fft.ifft(np.square(np.abs(np.fft.fft(residual, 2 * length))).sum(axis=0))
    if abs(noise[1] / noise[0]) < 4 / math.sqrt(residual.size):
        return np.ones(S.shape[1])
    pilots = np.fft.ifft(np.square(np.abs(np.fft.fft(S, 2 * length, axis=0))), axis=0)
    lags = np.arange(1, min(length // 4, 256))
    taper = np.minimum(2 - 2 * lags / (len(lags) + 1), 1)
    overlap = (taper * noise[lags] / noise[0]) @ (pilots[lags] / pilots[0]).conj()
    seen = np.maximum(1 + 2 * overlap.real, 1)
    return seen / np.maximum(1 - S.shape[1] * seen * 2 / length, 0.25)  # the fit took some of that noise


def _live_over_band(whitened: np.ndarray) -> np.ndarray | None:
    """Elements are dead if they hold nothing, or only noise where the others hold much."""
    pairs = whitened.reshape(-1, whitened.shape[2]).view(float)
    power = np.einsum("mn,mn->n", pairs, pairs).reshape(-1, 2).sum(axis=1) / len(pairs)
    live = power > 1e-18 * power.max()
    if power.min() < (noise := 1 + 5 / math.sqrt(len(pairs))) and np.median(power) > 1 + 30 * (noise - 1):
        live = power > noise
    return None if live.all() else live
