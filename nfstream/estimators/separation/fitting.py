"""Algorithm 2: the greedy covariance fit on a grid. See kernels/secular.py for the notation."""

import numpy as np
from scipy.linalg.lapack import dsyevd

from nfstream.estimators.kernels.secular import best_candidate, first_moments, take

_SINGULAR = 1e-12  # an eigenvalue below this share of the largest is lost to rounding


def split(rows: np.ndarray) -> np.ndarray:
    """Complex rows as the kernels take them: (rows, 2, padded length)."""
    count, size = rows.shape
    parts = np.zeros((count, 2, -(-size // 8) * 8))
    parts[:, 0, :size], parts[:, 1, :size] = rows.real, rows.imag
    return parts


def decompose(R: np.ndarray, noise_power: float) -> tuple[np.ndarray, np.ndarray]:
    """Falling eigenvalues, the largest scaled to 1, and the whitener. A singular R is loaded first."""
    values, vectors = np.linalg.eigh(R)
    if values[0] < _SINGULAR * values[-1]:
        values = values + max(noise_power, _SINGULAR * values[-1], -2 * values[0])
    mu = values[::-1] / values[-1]
    return mu, split(vectors.T[::-1] / np.sqrt(mu)[:, None])


def greedy_picks(
    mu: np.ndarray, whitener: np.ndarray, steering: np.ndarray, users: int, most: int, epsilon: float
) -> list[int]:
    """The rows of the split `steering` that Algorithm 2 picks, in order. Epsilon 0 never stops it early."""
    if not len(steering):
        return []
    whitener, first = whitener.copy(), first_moments(mu, whitener, steering)
    moments, probes, last = first.copy(), np.zeros((4, *whitener.shape[1:])), np.zeros(2)
    picks: list[int] = []
    misfit = np.inf
    while len(picks) < most and len(mu) > users:
        probes[3] = whitener[0]
        pick = best_candidate(mu, whitener, steering, users, probes, last, moments, first)
        if pick < 0:
            break
        picks.append(pick)
        if len(picks) == most and not epsilon:
            break
        unit = take(mu, whitener, steering[pick], probes, last)
        root = np.sqrt(mu)
        z = root * unit
        values, turn, _ = dsyevd(np.diag(mu) - z[:, None] * z)
        mu = np.maximum(values[:0:-1], mu[-1])  # the smallest is now zero, and leaves the problem
        turn = turn[:, :0:-1].T / np.sqrt(mu)[:, None]
        change = turn * root - (turn @ z)[:, None] * unit
        whitener = (change @ whitener.reshape(len(unit), -1)).reshape(len(mu), 2, -1)
        before, misfit = misfit, mu[users - 1 :] @ mu[users - 1 :]
        if epsilon and before - misfit < epsilon * misfit:
            return picks[:-1]
    return picks
