"""The least-squares channel estimate, and a first look at its elements."""

import numpy as np

from nfstream.estimators._jit import kernel
from nfstream.estimators.kernels.linalg import abs2, cholesky, inverse_diagonal, solve


@kernel
def least_squares(Y: np.ndarray, S: np.ndarray) -> tuple[np.ndarray, np.ndarray, float, float, int]:
    """For `Y = H S^T + W`: H transposed, the diagonal of `(S^H S)^-1` (zeros if the pilots are dependent),
    the energy of the residual and of Y, and the number of Y's rows that are not zero.
    """
    (elements, length), users = Y.shape, S.shape[1]
    pilots, gram = np.empty((users, length), np.complex128), np.empty((users, users), np.complex128)
    for k in range(users):
        for t in range(length):
            pilots[k, t] = S[t, k]
        for j in range(k + 1):
            gram[k, j] = 0
            for t in range(length):
                gram[k, j] += pilots[k, t].conjugate() * pilots[j, t]
    noise_gain, column = np.empty(users), np.empty(users, np.complex128)
    for k in range(users):
        noise_gain[k] = gram[k, k].real
    cholesky(gram, users)
    independent = True
    for k in range(users):
        inverse = inverse_diagonal(gram, users, k, column)
        independent &= 0.5 < inverse * noise_gain[k] < 1e10
        noise_gain[k] = inverse
    if not independent:
        noise_gain[0] = 0.0

    channels, row = np.empty((users, elements), np.complex128), np.empty(length, np.complex128)
    residual = energy = 0.0
    powered = 0
    for n in range(elements):
        own = 0.0
        for t in range(length):
            row[t] = Y[n, t]
            own += abs2(row[t])
        energy += own
        powered += own != 0
        for k in range(users):
            total = 0j
            for t in range(length):
                total += pilots[k, t].conjugate() * row[t]
            column[k] = total
        solve(gram, users, column)
        for k in range(users):
            value = channels[k, n] = column[k]
            for t in range(length):
                row[t] -= value * pilots[k, t]
        for t in range(length):
            residual += abs2(row[t])
    return channels, noise_gain, residual, energy, powered


@kernel
def least_energy(channels: np.ndarray) -> float:
    """The least that any element holds of all the channels, which are rows."""
    least = np.inf
    for n in range(channels.shape[1]):
        energy = 0.0
        for k in range(len(channels)):
            energy += abs2(channels[k, n])
        least = min(least, energy)
    return least
