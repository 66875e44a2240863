"""Users' directions in the subspace by sparse Bayesian learning, which commits to no set of paths.

Each user's channel is Gaussian, with a power of its own at each of many places. Powers and directions are
moved towards more evidence in turn. That has far fewer false optima than a greedy search, and ends close
enough for one to finish.
"""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels.fit import copy_place, dot, new_fit
from nfstream.estimators.kernels.geometry import trace
from nfstream.estimators.kernels.linalg import cholesky, solve, vdot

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


@kernel
def steering_at(chart: np.ndarray, elements: np.ndarray, weight: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """(padded N, G) the weighted steering vectors of these coordinates."""
    nothing = np.zeros((1, 1, len(weight)), np.complex128)
    memory = new_fit(chart, elements, weight, np.ones(1), nothing, nothing, 1, False)
    fit, vectors = borrow(memory), np.empty((len(weight), len(theta)), np.complex128)
    for g in range(len(theta)):
        copy_place(theta[g], fit.theta[0])
        trace(fit, 0)
        for n in range(len(weight)):
            vectors[n, g] = complex(fit.atoms[0, 1, 0, n], fit.atoms[0, 1, 1, n])
    release(memory)
    return vectors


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
    elements, count = places.shape
    channels, columns = directions @ rows, np.hstack([places, rows.T])
    floors = noise + _RANGE * np.sum(np.abs(channels) ** 2, axis=1) / elements
    if elements > columns.shape[1]:
        columns = np.asarray(np.linalg.qr(columns, mode="r"))
    split = np.zeros((len(columns), 2, -(-columns.shape[1] // 16) * 16))
    split[:, 0, : columns.shape[1]], split[:, 1, : columns.shape[1]] = columns.real, columns.imag
    directions, powers = directions.copy(), np.abs(channels @ places.conj()) ** 2 / (elements * count)
    _learn(split, np.array(movers, np.int64), floors, firmness, directions, powers)
    return directions, powers


@inner
def _whiten(
    columns: np.ndarray, powers: np.ndarray, floor: float, factor: np.ndarray, white: np.ndarray
) -> None:
    """Whiten the split columns (N, 2, G) against the floor plus the first of them at these powers."""
    size, width = len(columns), columns.shape[2]
    scaled = white[0]
    for g in range(width):
        scaled[0, g] = scaled[1, g] = 0.0
    for i in range(size):
        for g in range(len(powers)):
            scaled[0, g], scaled[1, g] = powers[g] * columns[i, 0, g], powers[g] * columns[i, 1, g]
        for j in range(i + 1):
            factor[i, j] = dot(columns[j], scaled)
        factor[i, i] += floor
    cholesky(factor, size)
    for i in range(size):
        real, imag, scale = white[i, 0], white[i, 1], factor[i, i].real
        for g in range(width):
            real[g], imag[g] = scale * columns[i, 0, g], scale * columns[i, 1, g]
        for j in range(0, i, 2):  # two at a time, to halve the stores
            other = min(j + 1, i - 1)
            a, b = factor[i, j] * scale, factor[i, other] * (scale * (other > j))
            w, x, y, z = white[j, 0], white[j, 1], white[other, 0], white[other, 1]
            for g in range(width):
                p, q, r, s = w[g], x[g], y[g], z[g]
                real[g] -= a.real * p - a.imag * q + b.real * r - b.imag * s
                imag[g] -= a.real * q + a.imag * p + b.real * s + b.imag * r


@inner
def _turn(directions: np.ndarray, k: int, costs: np.ndarray, gram: np.ndarray, dual: np.ndarray) -> None:
    """A step of iterative projection on g^H costs g - L log |det G|^2, for row k of G. `costs` is spent."""
    users = len(directions)
    for a in range(users):  # conj(G) dual = e_k, by the normal equations
        dual[a] = directions[k, a]
        for b in range(a + 1):
            gram[a, b] = vdot(directions[:, b], directions[:, a]) + 1e-12 * (a == b)
    cholesky(gram, users)
    solve(gram, users, dual)
    cholesky(costs, users)
    solve(costs, users, dual)
    scale = 1 / math.sqrt(vdot(dual, dual).real + 1e-300)
    for a in range(users):
        directions[k, a] = dual[a] * scale


@kernel
def _learn(
    columns: np.ndarray,
    movers: np.ndarray,
    floors: np.ndarray,
    firmness: float,
    directions: np.ndarray,
    powers: np.ndarray,
) -> None:
    """The split `columns` are the places and then the rows. The powers follow MacKay's fixed point."""
    (users, count), size = powers.shape, len(columns)
    white, factor = np.empty(columns.shape), np.empty((size, size), np.complex128)
    costs, gram = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    rows, dual = np.empty((users, size), np.complex128), np.empty(users, np.complex128)
    sums = np.empty((3, count))
    for _ in range(_STEPS):
        for k in movers:
            _whiten(columns, powers[k], floors[k], factor, white)
            for a in range(users):
                for n in range(size):
                    rows[a, n] = complex(white[n, 0, count + a], white[n, 1, count + a])
                for b in range(a + 1):
                    costs[a, b] = vdot(rows[a], rows[b]) + firmness * (a == b)
            _turn(directions, k, costs, gram, dual)
            for g in range(count):
                sums[0, g], sums[1, g], sums[2, g] = 0.0, 0.0, 1e-300
            for n in range(size):
                value = 0j
                for a in range(users):
                    value += directions[k, a] * rows[a, n]
                for g in range(count):
                    x, y = white[n, 0, g], white[n, 1, g]
                    sums[0, g] += x * value.real + y * value.imag
                    sums[1, g] += x * value.imag - y * value.real
                    sums[2, g] += x * x + y * y
            for g in range(count):
                powers[k, g] *= (sums[0, g] ** 2 + sums[1, g] ** 2) / sums[2, g]


def peaks(chart: np.void, theta: np.ndarray, powers: np.ndarray, most: int) -> np.ndarray:
    """The centres of up to `most` clumps of power among the places `theta` (G, 4), strongest first."""
    kept = np.flatnonzero(powers > 0.1 * _FAINTEST * powers.sum())
    kept = kept[np.argsort(-powers[kept])]
    theta, powers, left = theta[kept], powers[kept], np.ones(len(kept), bool)
    steps = theta / chart["step"]
    near = np.square(steps[:, None] - steps)[:, :, : chart["free"]].sum(axis=2) < _ONE_PEAK**2
    clumps: list[np.ndarray] = []
    for g in range(np.count_nonzero(powers > _FAINTEST * powers.sum())):
        if left[g] and len(clumps) < most:
            clumps.append(near[g] & left)
            left &= ~near[g]
    shares = np.reshape(clumps, (len(clumps), len(kept))) * powers
    return (shares @ theta / shares.sum(axis=1, keepdims=True)).clip(chart["low"], chart["high"])
