"""The paper's algorithms in plain, vectorised NumPy, with the 241 x 16 grid's steering vectors cached."""

from typing import NamedTuple

import numpy as np

from bench.measure import ARRAY, SECTORS

PATHS = 10
_IN_SPAN = 1e-9  # the share of its whitened energy below which a candidate is skipped, as in nfstream


class Grid(NamedTuple):
    """One user's part of the grid."""

    azimuth_deg: np.ndarray  # (G,)
    range_m: np.ndarray  # (G,)
    A: np.ndarray  # (G, N), a steering vector a row
    conjugate: np.ndarray


def _grid(low: float, high: float) -> Grid:
    azimuths = np.linspace(0, 120, 241)
    inside = azimuths[(azimuths >= low) & (azimuths <= high)]
    azimuth_deg, range_m = np.repeat(inside, 16), np.tile(np.linspace(3.7, 68.45, 16), len(inside))
    A = np.ascontiguousarray(ARRAY.steering(range_m, azimuth_deg).T)
    return Grid(azimuth_deg, range_m, A, A.conj())


GRIDS = [_grid(*sector) for sector in SECTORS]
_PROJECTED = np.empty((max(len(grid.A) for grid in GRIDS), ARRAY.elements - len(GRIDS)), complex)


def algorithm_1(Y: np.ndarray, S: np.ndarray) -> list[np.ndarray]:
    """On-grid PR-ML: each user's channel from ten greedy paths."""
    compressed = np.linalg.solve(S.conj().T @ S, S.conj().T @ Y.T)
    channels = []
    for y, grid in zip(compressed, GRIDS, strict=True):
        picks, residual = [], y
        for _ in range(PATHS):
            picks.append(np.abs(grid.conjugate @ residual).argmax())
            H, H_adjoint = grid.A[picks].T, grid.conjugate[picks]
            residual = y - H @ np.linalg.solve(H_adjoint @ H, H_adjoint @ y)
        channels.append(y - residual)
    return channels


def algorithm_2(R: np.ndarray) -> list[list[int]]:
    """Greedy PR-CF with epsilon 0: each user's grid points, scored by one batched `eigvalsh` a step."""
    inverse, users = np.linalg.inv(R), len(GRIDS)
    found = []
    for grid in GRIDS:
        picks: list[int] = []
        M, Z = R, grid.A  # what the chosen paths leave of R, and of each candidate
        for _ in range(PATHS):
            W = Z @ inverse.T
            weight = np.einsum("gn,gn->g", Z.conj(), W).real
            if not picks:
                floor = _IN_SPAN * weight
            new = np.flatnonzero(weight > floor)  # the rest lie in the span already
            z = Z[new] / np.sqrt(weight[new])[:, None]
            candidates = M - z[:, :, None] * z.conj()[:, None, :]
            best = (np.linalg.eigvalsh(candidates)[:, : len(R) - users + 1] ** 2).sum(axis=1).argmin()
            pick = int(new[best])
            picks.append(pick)
            M, Z = candidates[best], Z - np.outer(Z @ W[pick].conj() / weight[pick], Z[pick])
        found.append(picks)
    return found


def noise_subspace_music(R: np.ndarray) -> list[np.ndarray]:
    """Each user's channel from the spectrum's peaks, with a threshold and non-maximum suppression."""
    vectors = np.linalg.eigh(R)[1]
    noise, signal = vectors[:, : -len(GRIDS)], vectors[:, -len(GRIDS) :]
    channels = []
    for grid in GRIDS:
        projected = np.matmul(grid.conjugate, noise, out=_PROJECTED[: len(grid.A)]).view(float)
        spectrum = 1 / np.einsum("gi,gi->g", projected, projected)
        cosine, threshold = np.cos(np.radians(grid.azimuth_deg[::16])), 0.01 * spectrum.max()
        picks: list[int] = []
        while len(picks) < PATHS and spectrum[pick := int(spectrum.argmax())] >= threshold:
            picks.append(pick)
            spectrum.reshape(-1, 16)[np.abs(cosine - cosine[pick // 16]) < 2 / len(R)] = 0
        basis = np.linalg.qr(grid.A[picks].T)[0]
        channels.append(basis @ np.linalg.svd(basis.conj().T @ signal, full_matrices=False)[0][:, 0])
    return channels
