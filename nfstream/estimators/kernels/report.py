"""A fit's paths in metres and degrees, with their standard deviations and flags."""

import math

import numpy as np

from nfstream.estimators._jit import helper, kernel
from nfstream.estimators.kernels import refine as r
from nfstream.estimators.kernels.linalg import abs2, cholesky, inverse_diagonal, solve
from nfstream.estimators.result import PathFlag

# Columns of a path table.
T, Q, RANGE, AZIMUTH, RANGE_STD, AZIMUTH_STD, FLAGS, GAIN_REAL, GAIN_IMAG = range(9)
_UNRESOLVED, _AMBIGUOUS = int(PathFlag.RANGE_UNRESOLVED), int(PathFlag.AMBIGUOUS)


@helper
def tabulate(fit: r.Fit, count: int, settled: bool) -> np.ndarray:
    """One row for each path, after `linearise`.

    The deviations come from the Fisher matrix with no prior on range. For paths that have not
    `settled` at an optimum, the step that would take them there counts as error too.
    """
    limits, noise, size = fit.limits, fit.state[r.NOISE], 2 * count
    step = fit.vectors[1]
    for i in range(size):
        for j in range(i):
            fit.factor[i, j] = fit.hessian[i, j]
        fit.factor[i, i] = (
            max(fit.hessian[i, i], 0.0) * (1 + 1e-12) + 1e-3 * noise / limits[r.T_STEP + i % 2] ** 2
        )
        step[i] = 0.0 if settled else fit.vectors[0, i]
    cholesky(fit.factor, size)
    solve(fit.factor, size, step)
    table = np.empty((count, 9))
    for p in range(count):
        t, q, row = fit.theta[p, 0], fit.theta[p, 1], table[p]
        t_std = math.sqrt(
            noise / 2 * inverse_diagonal(fit.factor, size, 2 * p, fit.vectors[2]) + step[2 * p] ** 2
        )
        q_std = math.sqrt(
            noise / 2 * inverse_diagonal(fit.factor, size, 2 * p + 1, fit.vectors[2]) + step[2 * p + 1] ** 2
        )
        flags = _UNRESOLVED if q < 1.96 * q_std else 0
        if limits[r.PLANAR]:
            azimuth, spread = t, min(t_std, math.pi)
        else:
            # Towards endfire the slope of the arccosine has no bound, so map the 95% interval instead.
            azimuth, reach = math.acos(t), 1.96 * t_std
            spread = (math.acos(max(t - reach, -1.0)) - math.acos(min(t + reach, 1.0))) / 3.92
            if abs(t) + reach > 1:
                spread = abs(math.acos(max(abs(t) - reach, -1.0)) - math.acos(abs(t))) / 1.96
            if abs(t) + reach + 1 >= limits[r.ALIAS]:
                flags |= _AMBIGUOUS
        gain = fit.gains[0, fit.fixed + p]
        row[T], row[Q], row[FLAGS] = t, q, flags
        row[RANGE] = 1 / (q * limits[r.WAVENUMBER]) if q > 0 else math.inf
        row[RANGE_STD] = row[RANGE] * q_std / q if q > 0 else math.inf
        row[AZIMUTH], row[AZIMUTH_STD] = math.degrees(azimuth), math.degrees(spread)
        row[GAIN_REAL], row[GAIN_IMAG] = gain.real, gain.imag
    return table


@kernel
def lay_out(
    rows: np.ndarray, counts: np.ndarray, channels: np.ndarray, units: np.ndarray, blind: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From all users' tables end to end: (4, K, P) places and deviations, gains, and flags.

    Paths come strongest first. Gains, and `channels` in place, are multiplied by the users' `units`, and if
    `blind` turned so that the main path's gain is real.
    """
    width = 1
    for count in counts:
        width = max(width, count)
    places = np.empty((4, len(counts), width))
    gains = np.empty((len(counts), width), np.complex128)
    flags = np.empty((len(counts), width), np.uint8)
    first = 0
    for k in range(len(counts)):
        own = rows[first : first + counts[k]]
        first += counts[k]
        for p in range(width):
            rank, used = p, p < len(own)
            gain = complex(own[p, GAIN_REAL], own[p, GAIN_IMAG]) if used else complex(math.nan, math.nan)
            while used and rank and abs2(gains[k, rank - 1]) < abs2(gain):
                gains[k, rank], flags[k, rank] = gains[k, rank - 1], flags[k, rank - 1]
                for column in range(4):
                    places[column, k, rank] = places[column, k, rank - 1]
                rank -= 1
            gains[k, rank], flags[k, rank] = gain, int(own[p, FLAGS]) if used else 0
            for column in range(4):
                places[column, k, rank] = own[p, RANGE + column] if used else math.nan
        factor, main = complex(units[k]), gains[k, 0]
        if blind and abs2(main) > 0:
            factor *= main.conjugate() * (1 / math.sqrt(abs2(main)))
        for p in range(width):
            gains[k, p] *= factor
        for n in range(channels.shape[1]):
            channels[k, n] *= factor
    return places, gains, flags
