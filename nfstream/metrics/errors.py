"""Errors of an estimate against the truth, and which estimated user or path is which."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.metrics.arguments import numbers, switch
from nfstream.model.array import Array, direction

_CHANNELS = "(N, K) or (M, N, K)"


def nmse(H_hat: ArrayLike, H: ArrayLike, aligned: bool = False) -> np.ndarray:
    """(K,) `|h_hat - h|^2 / |h|^2` for each user of channels (N, K) or (M, N, K); of (N,), one number.

    With `aligned`, after the best complex factor on `h_hat` on each subcarrier, which a blind estimator
    cannot know. That is `1 - |h_hat^H h|^2 / (|h_hat|^2 |h|^2)`, in a form that does not cancel at high
    SNR. A silent user, whose `h` is zero, gets NaN.
    """
    found, true = numbers(H_hat, "H_hat", _CHANNELS, (1, 2, 3)), numbers(H, "H", _CHANNELS, (1, 2, 3))
    if found.shape != true.shape:
        only_users = found.ndim > 1 and found.shape[:-1] == true.shape[:-1]
        hint = "; H_hat[..., match_users(H_hat, H)] has H's users" * only_users
        raise InputError(f"H_hat: its shape {found.shape} is not that of H, {true.shape}{hint}")
    if true.ndim == 1:
        return nmse(found[:, None], true[:, None], aligned)[0]
    found, true = found.mT, true.mT
    if switch(aligned, "aligned"):
        energy = np.vecdot(found, found).real
        found = found * (np.vecdot(found, true) / np.where(energy > 0, energy, 1))[..., None]
    error = found - true
    wrong, energy = np.vecdot(error, error).real, np.vecdot(true, true).real
    if true.ndim == 3:
        wrong, energy = wrong.sum(axis=0), energy.sum(axis=0)
    return wrong / (energy if 0 not in energy.tolist() else np.where(energy > 0, energy, np.nan))


def match_users(H_hat: ArrayLike, H: ArrayLike) -> np.ndarray:
    """(K,) the `order` for which `H_hat[..., order]` lines up with `H`, by the least total aligned NMSE.

    Both are (N, K) or (M, N, K), and may differ in K. Spare columns of `H_hat` are left out. If it has too
    few, a user that was missed gets -1: as an index, that repeats the last column, which is another user's.
    `order >= 0` marks the users that have a column of their own.
    """
    found, true = numbers(H_hat, "H_hat", _CHANNELS, (2, 3)), numbers(H, "H", _CHANNELS, (2, 3))
    if found.shape[:-1] != true.shape[:-1]:
        raise InputError(
            f"H_hat: its shape {found.shape} and H's, {true.shape}, may differ only in the users"
        )
    if true.ndim == 2:
        found, true = found[None], true[None]
    with np.errstate(all="ignore"):
        shared = np.abs(true.conj().mT @ (found / np.linalg.norm(found, axis=1, keepdims=True))) ** 2
        shares = np.nansum(shared, axis=0) / (np.abs(true) ** 2).sum(axis=(0, 1))[:, None]
    return _assign(np.where(np.isfinite(shares), -shares, 0))


def user_nmse(H_hat: np.ndarray, H: np.ndarray, columns: np.ndarray, aligned: bool) -> np.ndarray:
    """(K,) NMSE of each true user against its column of `H_hat`.

    A user who was missed (-1, or a column of NaN) scores 1, and a silent one NaN.
    """
    found = np.zeros(H.shape, complex)
    found[..., columns >= 0] = H_hat[..., columns[columns >= 0]]
    found[~np.isfinite(found)] = 0
    return nmse(found, H, aligned)


def match_paths(
    array: Array, found: Sequence[np.ndarray | None], true: Sequence[np.ndarray | None]
) -> np.ndarray:
    """(P,) for each true path, the index of the estimated path that stands for it, or -1.

    Both are (ranges, azimuths) or (ranges, azimuths, elevations, delays), with None for what is unknown, and
    `found` may be padded with NaN. The distance between two paths is that between their wavefronts, in tilt,
    curvature and delay, so it weighs each coordinate as the array and the band resolve it.
    """
    timed = all(len(paths) > 3 and paths[3] is not None for paths in (found, true))
    ours, theirs = _wavefront(array, found, timed), _wavefront(array, true, timed)
    present = np.flatnonzero(~np.isnan(ours[0]))
    distance = np.linalg.norm(theirs[:, :, None] - ours[:, None, present], axis=0)
    # Beyond a beamwidth all pairs are about as bad, so a stray path must not displace a good pair.
    chosen = _assign(np.log1p(np.nan_to_num(distance, nan=1e9)))
    return np.append(present, -1)[chosen]


def azimuth_error(found_deg: np.ndarray, true_deg: np.ndarray) -> np.ndarray:
    """The difference in degrees, from -180 to 180."""
    return (found_deg - true_deg + 180) % 360 - 180


def delay_error(array: Array, found_s: np.ndarray, true_s: np.ndarray) -> np.ndarray:
    """The difference in seconds, within half of the period after which delays repeat."""
    period = array.delay_period_s
    return (found_s - true_s + period / 2) % period - period / 2 if period else found_s - true_s


def _wavefront(array: Array, paths: Sequence[np.ndarray | None], timed: bool) -> np.ndarray:
    """Coordinates in which distance is about the RMS phase difference over the array, in radians."""
    range_m, azimuth_deg, elevation_deg, delay_s = (*paths, None, None)[:4]
    assert range_m is not None and azimuth_deg is not None
    towards = direction(azimuth_deg, 0.0 if elevation_deg is None else elevation_deg).T
    tilt = array.wavenumber * np.linalg.qr(array.centred_m).R @ towards / array.elements**0.5
    curve = array.wavenumber * array.aperture_m**2 / (2 * 180**0.5) / range_m
    rows = [*tilt, curve * (1 - (array.axes[0] @ towards) ** 2) if array.linear else curve]
    if timed and delay_s is not None and array.frequencies_hz is not None and array.delay_period_s:
        turn = np.exp(2j * np.pi * delay_s / array.delay_period_s)
        turn *= array.delay_period_s * array.frequencies_hz.std()
        rows += [turn.real, turn.imag]
    return np.array(rows)


def _assign(cost: np.ndarray) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment  # takes half a second

    rows, columns = linear_sum_assignment(cost)
    chosen = np.full(len(cost), -1)
    chosen[rows] = columns
    return chosen
