"""The leading eigenvectors of a covariance, and each sector's direction among them."""

import math

import numpy as np

from nfstream.estimators._jit import helper, inner, kernel
from nfstream.estimators.kernels.fit import dot
from nfstream.estimators.kernels.linalg import abs2, diagonalise, vdot
from nfstream.estimators.kernels.pilots import whiten
from nfstream.estimators.kernels.records import FLOOR

ONE_ELEMENT = 0.6  # an eigenvector with a larger entry may be no more than a noisy channel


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
def others(channels: np.ndarray, doubt: np.ndarray, rows: np.ndarray) -> None:
    """Fill in (K, K - 1, N): for each user k, the channel of every other user j times `doubt[k, j]`."""
    users, size = channels.shape
    for k in range(users):
        for i in range(users - 1):
            j = i + (i >= k)
            for n in range(size):
                rows[k, i, n] = doubt[k, j] * channels[j, n]


@kernel
def weigh(
    values: np.ndarray,
    noise_power: float,
    snapshots: float,
    basis: np.ndarray,
    strength: np.ndarray,
    whitened: np.ndarray,
) -> float:
    """Fill in the factors that give eigenvectors unit noise, and the rows times them. Returns as `whiten`."""
    for k in range(len(values)):
        level = max(values[k] / noise_power, 1.01)
        strength[k] = (level - 1) * math.sqrt(snapshots / level)
    return whiten(basis, strength, whitened)


@kernel
def plain_subspace(
    R: np.ndarray,
    snapshots: float,
    noise_power: float,
    tolerance: float,
    basis: np.ndarray,
    strength: np.ndarray,
    whitened: np.ndarray,
) -> tuple[float, float, float, int, float, float]:
    """The leading eigenvectors, weighed against white noise of this power, or if it is 0 of the power found.

    Returns the least of their eigenvalues, the sum of the others and of their squares, the elements that hold
    anything, the noise's power, and as `whiten`. The first is 0 for a frame that needs a closer look.
    """
    users, entries, values = len(basis), R.view(np.float64), np.empty(len(basis))
    squares, rest, powered = survey(entries)
    if not (0 < squares < math.inf and abs2(R[0, 1] - R[1, 0].conjugate()) < (1e-3 * rest) ** 2):
        return 0.0, 0.0, 0.0, 0, 0.0, 0.0
    floor, converged, peak = FLOOR * rest / len(R), _leading(entries, tolerance, values, basis), 0.0
    for k in range(users):
        rest, squares = rest - values[k], squares - values[k] ** 2
        for n in range(len(R)):
            peak = max(peak, abs2(basis[k, n]))
    noise_power = max(noise_power or rest * snapshots / ((powered - users) * (snapshots - users)), floor)
    least = weigh(values, noise_power, snapshots, basis, strength, whitened)
    return values[-1] * (converged and peak <= ONE_ELEMENT**2), rest, squares, powered, noise_power, least


@helper
def _leading(entries: np.ndarray, tolerance: float, values: np.ndarray, vectors: np.ndarray) -> bool:
    """Fill in the largest eigenvalues, falling, and their vectors as rows, by subspace iteration.

    Returns whether it converged, which it does in a few steps where they stand well clear of the rest.
    """
    users, size = vectors.shape
    rows, image = np.empty((users, size), np.complex128), np.empty((users, size), np.complex128)
    small, turn = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    sums = np.empty((2, 2 * size))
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
    for k in range(users):
        for n in range(size):
            vectors[k, n] = 0
            for j in range(users):
                vectors[k, n] += turn[j, k] * rows[j, n]
    return miss < tolerance


@kernel
def by_sectors(
    basis: np.ndarray,
    strength: np.ndarray,
    vectors: np.ndarray,
    values: np.ndarray,
    power: float,
    channels: np.ndarray,
    doubt: np.ndarray,
) -> None:
    """Fill in each sector's direction in the subspace, at unit noise, and how much may be left in each other.

    A sector's channels have a covariance with eigenvalues `power * values[k]` and eigenvectors in the columns
    of `vectors[k]` (N, 2, N), real and imaginary apart. Its direction is the one that is shortest when
    whitened against that plus the noise.
    """
    users, size = basis.shape
    grams = np.empty((users, users, users), np.complex128)
    small, turn = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    directions, along = np.empty((users, users), np.complex128), np.empty((users, 2, size))
    for k in range(users):
        for a in range(users):
            for i in range(size):
                along[a, 0, i] = along[a, 1, i] = 0.0
            for n in range(size):
                real, imag, row = basis[a, n].real, basis[a, n].imag, vectors[k, n]
                for i in range(size):
                    along[a, 0, i] += row[0, i] * real + row[1, i] * imag
                    along[a, 1, i] += row[0, i] * imag - row[1, i] * real
        for i in range(size):
            weight = 1 / math.sqrt(1 + power * values[k, i])
            for a in range(users):
                along[a, 0, i], along[a, 1, i] = along[a, 0, i] * weight, along[a, 1, i] * weight
        for a in range(users):
            for b in range(users):
                grams[k, a, b] = small[a, b] = dot(along[a], along[b])
        for n in range(size):
            channels[k, n] = 0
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
