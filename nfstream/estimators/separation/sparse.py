"""Users' directions in the subspace by sparse Bayesian learning, which commits to no set of paths.

Each user's channel is Gaussian, with a power of its own at each of many places. Powers and directions are
moved towards more evidence in turn. That has far fewer false optima than a greedy search, and ends close
enough for one to finish.
"""

import math

import numpy as np
from scipy.linalg.blas import zherk, ztrsm
from scipy.linalg.lapack import zgesv, zpotrf

_STEPS = 8
_RANGE = 1e-5  # of a user's power: what places that are not quite the paths' leave over
_REACH, _ONE_PEAK = 1.3, 0.8  # in steps: how far places are strewn, and within which they are one path's
_FAR = 0.4  # the share of places at the likeliest range
_FAINTEST = 3e-4  # of a user's power, that a peak may have


def strewn(chart: np.void, centres: np.ndarray, copies: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The coordinates (P, 4), and so many places at random about each."""
    theta = np.repeat(centres, copies, axis=0)
    count, free, depth, step = len(theta), chart["free"], chart["depth"], chart["step"]
    theta[:, :free] += _REACH * step[:free] * rng.uniform(-1, 1, (count, free))
    if chart["range_width"] < math.inf:  # a crowded path's range says little
        nearest = np.minimum(theta[:, depth].clip(0) + 2 * step[depth], chart["high"][depth])
        near = nearest * rng.random(count) * np.sqrt(rng.random(count))
        theta[:, depth] = np.where(rng.random(count) < _FAR, chart["range_centre"], near)
    return np.vstack([centres, theta]).clip(chart["low"], chart["high"])


def sparsest(
    rows: np.ndarray,
    places: np.ndarray,
    directions: np.ndarray,
    movers: list[int],
    firmness: float,
    noise: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the `movers` among the unit `directions` (K, K), until each mixes the `rows` (K, N) into few of
    the steering vectors `places` (N, G), and their squared correlations are about 1 / `firmness`.

    Returns all directions, and (K, G) the powers of the places.
    """
    (users, elements), count = rows.shape, places.shape[1]
    directions, columns = directions.copy(), np.asfortranarray(np.hstack([places, rows.T]))
    channels = directions @ rows
    floors = noise + _RANGE * np.sum(np.abs(channels) ** 2, axis=1) / elements
    powers = np.abs(channels @ places.conj()) ** 2 / (elements * count)
    if elements > count + users:
        columns = np.asfortranarray(np.linalg.qr(columns, mode="r"))
    identity, prior = np.eye(len(columns), order="F", dtype=complex), firmness * np.eye(users)
    for _ in range(_STEPS):
        for k in movers:
            spread = zherk(1 / floors[k], columns[:, :count] * np.sqrt(powers[k]), 1.0, identity, lower=1)
            white = ztrsm(floors[k] ** -0.5, zpotrf(spread, 1, 0, 1)[0], columns, lower=1)
            products = white[:, count:].T.conj() @ white
            # A step of iterative projection on g^H (Q + L) g - L log |det G|^2, then MacKay's for the powers.
            step = zgesv(directions.conj() @ (products[:, count:] + prior), identity[:users, k])[2]
            directions[k] = step / np.sqrt(np.vdot(step, step).real)
            parts = white.T[:count].view(float)
            echoes = np.abs(directions[k].conj() @ products[:, :count]) ** 2
            powers[k] *= echoes / np.einsum("gn,gn->g", parts, parts)
    return directions, powers


def peaks(chart: np.void, theta: np.ndarray, powers: np.ndarray, most: int) -> np.ndarray:
    """The centres of up to `most` clumps of power among the places `theta` (G, 4), strongest first."""
    free, powers, least = chart["free"], powers.copy(), _FAINTEST * powers.sum()
    steps, found = theta[:, :free] / chart["step"][:free], theta[:0].tolist()
    while len(found) < most and powers[best := powers.argmax()] > least:
        near = powers * (np.square(steps - steps[best]).sum(axis=1) < _ONE_PEAK**2)
        found.append(near @ theta / near.sum())
        powers -= near
    return np.reshape(found, (-1, theta.shape[1])).clip(chart["low"], chart["high"])
