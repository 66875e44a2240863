"""A covariance's leading eigenvalues and vectors, with no N^3 step on a large array."""

from typing import NamedTuple

import numpy as np

DENSE = 160  # up to this many elements, a whole eigendecomposition is cheap
_BLOCK, _DEPTH = 24, 5  # of the Krylov space: it holds up to 24 equal eigenvalues


class Eigen(NamedTuple):
    """Of a matrix with N rows. The J leading values are enough, as two moments stand for the rest."""

    values: np.ndarray  # (J,) falling
    vectors: np.ndarray  # (J', N) orthonormal rows, for at least as many values as were asked for
    sums: np.ndarray  # (J,) entry k is the sum of all eigenvalues but the k largest
    squares: np.ndarray  # (J,) the same for their squares


def from_values(values: np.ndarray, vectors: np.ndarray, rest: float = 0.0, squares: float = 0.0) -> Eigen:
    """From falling `values`, and the sum and the sum of squares of those that are left out."""
    rising = np.maximum(values[::-1], 0)
    return Eigen(values, vectors, rising.cumsum()[::-1] + rest, (rising**2).cumsum()[::-1] + squares)


class Matrix:
    """A covariance that can be decomposed again and again, with its elements weighted anew."""

    def __init__(self, R: np.ndarray, snapshots: float) -> None:
        self.R, self.diagonal = R, R.diagonal().real
        self._factor = factor(R, snapshots) if len(R) > DENSE else None

    def eigen(self, weights: np.ndarray | None = None, vectors: int = 0) -> Eigen:
        """Of `diag(weights) R diag(weights)`, with at least this many vectors, or by default all."""
        if self._factor is not None and vectors < len(self._factor):
            return _of_factor(self._factor if weights is None else self._factor * weights, vectors)
        if len(self.R) > max(DENSE, 2 * _DEPTH * (_BLOCK + vectors)):
            return _by_krylov(self.R, np.ones(len(self.R)) if weights is None else weights, _BLOCK + vectors)
        values, columns = np.linalg.eigh(self.R if weights is None else weights[:, None] * self.R * weights)
        return from_values(values[::-1], columns.T[::-1])


def factor(R: np.ndarray, snapshots: float) -> np.ndarray | None:
    """Rows F with `R = F^T conj(F)`, read from a few rows of R; or None if its rank is not that low."""
    count = int(1.1 * snapshots) + 8
    if 2 * count > len(R):
        return None
    picks = np.sort(np.argsort(np.arange(len(R)) * 0.6180339887 % 1)[:count])  # spread, but in no pattern
    values, turn = np.linalg.eigh(R[np.ix_(picks, picks)])
    kept = values > max(1e-14 * values[-1], -4 * values[0])  # rounding shows as a negative eigenvalue
    if kept.all() or not kept.any():
        return None
    rows = ((turn[:, kept] / np.sqrt(values[kept])).conj().T @ R[picks]).conj()
    total = R.trace().real
    missed = abs(total - np.vdot(rows, rows).real)
    return rows if missed < max(1e-9, -1e3 * values[0] / values[-1]) * total else None


def _of_factor(rows: np.ndarray, vectors: int) -> Eigen:
    values, turn = np.linalg.eigh(rows.conj() @ rows.T)
    values, turn = np.maximum(values[::-1], 1e-30 * values[-1]), turn.T[::-1][: vectors or None]
    return from_values(np.append(values, 0.0), (turn / np.sqrt(values[: len(turn), None])) @ rows)


def _by_krylov(R: np.ndarray, weights: np.ndarray, width: int) -> Eigen:
    block = np.random.default_rng(0).standard_normal((len(R), 2 * width)).view(complex)
    space, images = np.empty((len(R), 0), complex), []
    for _ in range(_DEPTH):
        for _ in range(2):
            block = np.linalg.qr(block - space @ (space.conj().T @ block))[0]
        space = np.hstack([space, block])
        images.append(block := weights[:, None] * (R @ (weights[:, None] * block)))
    values, turn = np.linalg.eigh(space.conj().T @ np.hstack(images))
    values, rows = values[::-1][:width], turn.T[::-1][:width] @ space.T
    power, entries = weights**2, R.view(float)
    energy = np.einsum("ij,ij,j->i", entries, entries, np.repeat(power, 2)) @ power
    rest = max(power @ R.diagonal().real - values.sum(), 0.0)
    return from_values(values, rows, rest, max(energy - values @ values, rest**2 / (len(R) - width)))
