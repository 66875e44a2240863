"""Errors of an estimate against the truth, and which estimated user or path is which."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nfstream.model.array import Array


def nmse(H_hat: np.ndarray, H: np.ndarray, aligned: bool = False) -> np.ndarray:
    """`|h_hat - h|^2 / |h|^2` for each column.

    With `aligned`, after the best complex factor on `h_hat`, which a blind estimator cannot know. That is
    `1 - |h_hat^H h|^2 / (|h_hat|^2 |h|^2)`, in a form that does not cancel at high SNR.
    """
    found, true = H_hat.T, H.T
    if aligned:
        energy = np.vecdot(found, found).real
        found = found * (np.vecdot(found, true) / np.where(energy > 0, energy, 1))[..., None]
    error = found - true
    return (np.vecdot(error, error).real / np.vecdot(true, true).real).T


def match_users(H_hat: np.ndarray, H: np.ndarray) -> np.ndarray:
    """(K,) for each true user, the column of `H_hat` that gives the least total aligned NMSE, or -1."""
    return _assign(np.nan_to_num(nmse(H_hat[:, None, :], H[:, :, None], aligned=True), nan=1.0))


def user_nmse(H_hat: np.ndarray, H: np.ndarray, columns: np.ndarray, aligned: bool) -> np.ndarray:
    """(K,) NMSE of each true user against its column of `H_hat`. A user who was missed (-1) scores 1."""
    found = columns >= 0
    errors = np.ones(len(columns))
    errors[found] = nmse(H_hat[:, columns[found]], H[:, found], aligned)
    return errors


def match_paths(
    array: Array, found: tuple[np.ndarray, np.ndarray], true: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """(P,) for each true path, the index of the estimated path that stands for it, or -1.

    Both are (ranges, azimuths), and `found` may be padded with NaN. The distance between two paths is
    that between their wavefronts, in tilt and curvature, so it weighs range as the aperture resolves it.
    """
    present = np.flatnonzero(~np.isnan(found[1]))
    ours = _wavefront(array, found[0][present], found[1][present])
    distance = np.linalg.norm(_wavefront(array, *true)[:, :, None] - ours[:, None, :], axis=0)
    # Beyond a beamwidth all pairs are about as bad, so a stray path must not displace a good pair.
    chosen = _assign(np.log1p(np.nan_to_num(distance, nan=1e9)))
    return np.append(present, -1)[chosen]


def azimuth_error(found_deg: np.ndarray, true_deg: np.ndarray) -> np.ndarray:
    """The difference in degrees, from -180 to 180."""
    return (found_deg - true_deg + 180) % 360 - 180


def _wavefront(array: Array, range_m: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
    """Coordinates in which distance is about the RMS phase difference over the array, in radians."""
    phi, size = np.radians(azimuth_deg), array.aperture_m
    sine = np.sin(phi)
    tilt = array.wavenumber * size / 12**0.5
    curve = array.wavenumber * size**2 / (2 * 180**0.5)
    if array.linear:
        return np.array([tilt * np.cos(phi), curve * sine**2 / range_m])
    return np.array([tilt * np.cos(phi), tilt * sine, curve / range_m])


def _assign(cost: np.ndarray) -> np.ndarray:
    rows, columns = linear_sum_assignment(cost)
    chosen = np.full(len(cost), -1)
    chosen[rows] = columns
    return chosen
