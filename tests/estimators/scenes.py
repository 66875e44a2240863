"""Frames made from the paper's own equations, and ways to score estimates of them."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nfstream import Array
from nfstream.estimators import METHODS

ARRAY = Array.ula()
SECTORS = ((0, 55), (65, 120))
BLIND = ("pr-cf", "music")


def send(H, snr_db, snapshots=80, seed=0):
    rng = np.random.default_rng(seed)
    S, W = (
        (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
        for shape in [(snapshots, H.shape[1]), (len(H), snapshots)]
    )
    return H @ S.T + 10 ** (-snr_db / 20) * W, S


def feed(estimator, Y, S):
    if type(estimator).__name__ in ("PRCF", "MUSIC"):
        with np.errstate(invalid="ignore"):
            R = Y @ Y.conj().T / Y.shape[1]
        return estimator.estimate(R, Y.shape[1], Y, S)
    return estimator.estimate(Y, S)


def estimate(method, Y, S, array=ARRAY, **options):
    return feed(METHODS[method](array, **options), Y, S)


def error(result, H):
    """Each user's NMSE; aligned, and in the best order, if the estimate is blind."""
    if not result.blind:
        return np.sum(np.abs(result.H_hat - H) ** 2, axis=0) / np.sum(np.abs(H) ** 2, axis=0)
    true, found = (M / (np.linalg.norm(M, axis=0) + 1e-300) for M in (H, result.H_hat))
    miss = 1 - np.abs(true.conj().T @ found) ** 2
    return miss[linear_sum_assignment(miss)]


def variance(S, noise_power):
    return noise_power * np.linalg.inv(S.conj().T @ S).diagonal().real
