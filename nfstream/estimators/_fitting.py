"""Algorithm 2: the greedy covariance fit on a grid. See kernels/secular.py for the notation."""

import numpy as np
from scipy.linalg.lapack import dsyevd

from nfstream.estimators.kernels.secular import best_candidate

_SINGULAR = 1e-12  # an eigenvalue below this share of the largest is lost to rounding


def decompose(R: np.ndarray, noise_power: float) -> tuple[np.ndarray, np.ndarray]:
    """Falling eigenvalues, the largest scaled to 1, and the whitener. A singular R is loaded first."""
    values, vectors = np.linalg.eigh(R)
    if values[0] < _SINGULAR * values[-1]:
        values = values + max(noise_power, _SINGULAR * values[-1], -2 * values[0])
    mu = values[::-1] / values[-1]
    return mu, np.ascontiguousarray(vectors.conj().T[::-1] / np.sqrt(mu)[:, None])


def greedy_picks(
    mu: np.ndarray, whitener: np.ndarray, steering: np.ndarray, users: int, most: int, epsilon: float
) -> list[int]:
    """The rows of `steering` that Algorithm 2 picks, in order. With epsilon 0 it never stops early."""
    if not len(steering):
        return []
    coordinates = (steering @ whitener.T).view(float)
    np.square(coordinates, out=coordinates)
    first = np.repeat([np.ones_like(mu), mu, mu**2], 2, axis=1) @ coordinates.T
    moments = first.copy()
    probes, last = np.zeros((3 + users, whitener.shape[1]), complex), np.zeros(2)
    picks: list[int] = []
    misfit = np.inf
    while len(picks) < most and len(mu) > users:
        probes[3:] = whitener[:users]
        pick = best_candidate(mu, whitener, steering, steering @ probes.T, last, moments, first)
        if pick < 0:
            break
        picks.append(pick)
        if len(picks) == most and not epsilon:
            break
        # With the phases of c moved into the whitener, the downdated matrix is real.
        c = whitener @ steering[pick]
        size = np.abs(c)
        whitener = whitener * np.exp(-1j * np.angle(c))[:, None]
        unit = size / np.sqrt(size @ size)
        weights = np.array([unit, unit * mu, unit * mu**2])
        probes[:3] = (weights @ whitener.view(float)).view(complex)
        last = weights[1:] @ unit
        root = np.sqrt(mu)
        z = root * unit
        values, turn, _ = dsyevd(np.diag(mu) - z[:, None] * z)
        mu = np.maximum(values[:0:-1], mu[-1])  # the smallest is now zero, and leaves the problem
        turn = turn[:, :0:-1].T / np.sqrt(mu)[:, None]
        whitener = ((turn * root - (turn @ z)[:, None] * unit) @ whitener.view(float)).view(complex)
        before, misfit = misfit, mu[users - 1 :] @ mu[users - 1 :]
        if epsilon and before - misfit < epsilon * misfit:
            return picks[:-1]
    return picks
