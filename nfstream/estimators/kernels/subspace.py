"""The leading eigenvectors of a covariance, and each sector's direction among them."""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators.kernels.linalg import abs2, diagonalise, vdot


@inner
def _orthonormalise(rows: np.ndarray) -> None:
    for i in range(len(rows)):
        row = rows[i]
        for _ in range(2):
            for j in range(i):
                overlap = vdot(rows[j], row)
                for n in range(len(row)):
                    row[n] -= overlap * rows[j, n]
        scale = 1 / math.sqrt(vdot(row, row).real)
        for n in range(len(row)):
            row[n] *= scale


@inner
def _apply(entries: np.ndarray, x: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    """out <- R x, for a Hermitian R seen as real numbers, since complex loops do not vectorise."""
    for n in range(sums.shape[1]):
        sums[0, n] = sums[1, n] = 0.0
    for m in range(len(x)):
        real, imag, row = x[m].real, x[m].imag, entries[m]
        for n in range(len(row)):
            entry = row[n]
            sums[0, n] += real * entry
            sums[1, n] += imag * entry
    for n in range(len(x)):
        out[n] = complex(sums[0, 2 * n] + sums[1, 2 * n + 1], sums[1, 2 * n] - sums[0, 2 * n + 1])


@kernel
def survey(entries: np.ndarray) -> tuple[float, float, int]:
    """Of `R.view(float)`: the energy, the trace, and how many entries of the diagonal are not zero."""
    energy = trace = 0.0
    powered = 0
    for m in range(len(entries)):
        for n in range(entries.shape[1]):
            energy += entries[m, n] ** 2
        trace += entries[m, 2 * m]
        powered += entries[m, 2 * m] != 0
    return energy, trace, powered


@kernel
def others(channels: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """(K, K - 1, N): for each user k, the channel of every other user j times `doubt[k, j]`."""
    users, size = channels.shape
    rows = np.empty((users, users - 1, size), np.complex128)
    for k in range(users):
        for i in range(users - 1):
            j = i + (i >= k)
            for n in range(size):
                rows[k, i, n] = doubt[k, j] * channels[j, n]
    return rows


@kernel
def leading(entries: np.ndarray, users: int, tolerance: float) -> tuple[np.ndarray, np.ndarray, bool, float]:
    """The largest eigenvalues, falling, and their vectors as rows, by subspace iteration.

    `entries` is `R.view(float)`. Also says whether it converged, which it does in a few steps where these
    eigenvalues stand well clear of the rest, and the largest size of any entry of the vectors.
    """
    size = len(entries)
    rows, image = np.empty((users, size), np.complex128), np.empty((users, size), np.complex128)
    small, turn = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    values, sums = np.empty(users), np.empty((2, 2 * size))
    for k in range(users):
        for n in range(size):
            phase = math.sqrt(k + math.pi) * (n + 1) ** 2  # any start does that favours no direction
            image[k, n] = complex(phase - np.rint(phase), 1.7 * phase - np.rint(1.7 * phase))
    before = math.inf
    for step in range(14):
        rows, image = image, rows
        _orthonormalise(rows)
        miss = 0.0
        for k in range(users):
            _apply(entries, rows[k], sums, image[k])
            for j in range(users):
                small[j, k] = vdot(rows[j], image[k])
            outside = 0.0
            for n in range(size):
                value = image[k, n]
                for j in range(users):
                    value -= small[j, k] * rows[j, n]
                outside += abs2(value)
            miss += outside / abs2(small[k, k])
        if miss < tolerance or (step > 2 and not miss < 0.05 * before):
            break
        before = miss
    diagonalise(small, turn, values)
    peak = 0.0
    for k in range(users):
        for n in range(size):
            image[k, n] = 0
            for j in range(users):
                image[k, n] += turn[j, k] * rows[j, n]
            peak = max(peak, abs2(image[k, n]))
    return values, image, miss < tolerance, math.sqrt(peak)


@kernel
def by_sectors(
    basis: np.ndarray, strength: np.ndarray, vectors: np.ndarray, values: np.ndarray, power: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each sector's direction in the subspace, at unit noise, and how much of each may be left in each other.

    A sector's channels have a covariance with eigenvalues `power * values[k]` and eigenvectors in the rows of
    `vectors[k]`. Its direction is the one that is shortest when whitened against that plus the noise.
    """
    users, size = basis.shape
    grams = np.zeros((users, users, users), np.complex128)
    small, turn = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    directions, along = np.empty((users, users), np.complex128), np.empty(users, np.complex128)
    channels, doubt = np.zeros((users, size), np.complex128), np.empty((users, users))
    for k in range(users):
        for i in range(size):
            weight = 1 / (1 + power * values[k, i])
            for a in range(users):
                along[a] = vdot(vectors[k, i], basis[a])
            for a in range(users):
                for b in range(users):
                    grams[k, a, b] += along[a].conjugate() * along[b] * weight
                    small[a, b] = grams[k, a, b]
        diagonalise(small, turn, doubt[k])
        noise = 0.0
        for a in range(users):
            noise += abs2(turn[a, -1]) / strength[a] ** 2
        for a in range(users):
            directions[k, a] = turn[a, -1] * (1 / math.sqrt(noise))
            for n in range(size):
                channels[k, n] += directions[k, a] * basis[a, n]
    for k in range(users):
        for j in range(users):
            energy = 0.0
            for a in range(users):
                for b in range(users):
                    energy += (directions[j, a].conjugate() * grams[k, a, b] * directions[j, b]).real
            doubt[k, j] = max(energy, 1.0)
        level = max(doubt[k, k] / size, 1.0)
        for j in range(users):
            doubt[k, j] = 2 * math.sqrt(level / doubt[k, j])
    return channels, doubt
