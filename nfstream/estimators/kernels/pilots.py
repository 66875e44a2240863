"""The least-squares channel estimate, and a first look at its elements."""

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators.kernels.linalg import abs2, cholesky, inverse_diagonal, solve


@inner
def _match(pilot: np.ndarray, row: np.ndarray) -> complex:
    """pilot^H row."""
    real = imag = 0.0
    for t in range(len(row)):
        real += pilot[0, t] * row[t]
        imag += pilot[1, t] * row[t]
    return complex(real, imag)


@kernel
def least_squares(
    Y: np.ndarray, S: np.ndarray, channels: np.ndarray, noise_gain: np.ndarray, by_row: np.ndarray
) -> tuple[float, float, float, int, float]:
    """Solve `Y = H S^T + W`, with Y given as `Y.view(float)`, since complex loops do not vectorise.

    Fills in H transposed, the diagonal of `(S^H S)^-1` (with a zero first if the pilots are dependent) and
    the residual's energy by row. Returns their sum and that of their squares, Y's energy, the number of its
    rows that are not zero, and the highest squared correlation of a pilot with itself one symbol later.
    """
    elements, (length, users) = len(Y), S.shape
    pilots = np.empty((users, 2, 2 * length))  # each pilot, and j times it, as real numbers
    gram = np.empty((users, users), np.complex128)
    for k in range(users):
        for t in range(length):
            pilots[k, 0, 2 * t] = pilots[k, 1, 2 * t + 1] = S[t, k].real
            pilots[k, 0, 2 * t + 1], pilots[k, 1, 2 * t] = S[t, k].imag, -S[t, k].imag
        for j in range(k + 1):
            gram[k, j] = _match(pilots[k], pilots[j, 0])
    column, smooth = np.empty(users, np.complex128), 0.0
    for k in range(users):
        noise_gain[k], lagged = gram[k, k].real, 0j
        for t in range(1, length):
            lagged += S[t, k] * S[t - 1, k].conjugate()
        smooth = max(smooth, abs2(lagged) / (noise_gain[k] ** 2 + 1e-300))
    cholesky(gram, users)
    independent = True
    for k in range(users):
        inverse = inverse_diagonal(gram, users, k, column)
        independent &= 0.5 < inverse * noise_gain[k] < 1e10
        noise_gain[k] = inverse
    if not independent:
        noise_gain[0] = 0.0

    row, powered = np.empty(2 * length), 0
    residual = squares = energy = 0.0
    for n in range(elements):
        own = 0.0
        for t in range(len(row)):
            row[t] = Y[n, t]
            own += Y[n, t] ** 2
        energy += own
        powered += own != 0
        for k in range(users):
            column[k] = _match(pilots[k], row)
        solve(gram, users, column)
        for k in range(users):
            value = channels[k, n] = column[k]
            for t in range(len(row)):
                row[t] -= value.real * pilots[k, 0, t] + value.imag * pilots[k, 1, t]
        own = 0.0
        for t in range(len(row)):
            own += row[t] ** 2
        by_row[n], residual, squares = own, residual + own, squares + own * own
    return residual, squares, energy, powered, smooth


@kernel
def whiten(channels: np.ndarray, factors: np.ndarray, scaled: np.ndarray) -> float:
    """Fill in each row times its factor. Returns the least energy that any element then holds."""
    least = np.inf
    for n in range(channels.shape[1]):
        energy = 0.0
        for k in range(len(channels)):
            scaled[k, n] = channels[k, n] * factors[k]
            energy += abs2(scaled[k, n])
        least = min(least, energy)
    return least
