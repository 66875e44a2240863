"""Correlation with every point of a grid, in single precision."""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel

LANES = 64  # grid points in one block of a table of shape (blocks, N rounded up to even, 2, LANES)


@inner
def scan(
    table: np.ndarray, vectors: np.ndarray, weight: np.ndarray, sums: np.ndarray, power: np.ndarray
) -> None:
    """power[g] = sum over the split vectors v of |a_g^H (weight v)|^2. `sums` is (2, LANES) scratch."""
    energy = 1e-300
    for m in range(len(vectors)):
        for n in range(table.shape[1]):
            energy += vectors[m, 0, n] ** 2 + vectors[m, 1, n] ** 2
    scale = 1 / math.sqrt(energy)
    for block in range(len(table)):
        out = power[block * LANES :]
        for g in range(LANES):
            out[g] = 0.0
        for m in range(len(vectors)):
            for g in range(LANES):
                sums[0, g] = sums[1, g] = 0
            for pair in range(table.shape[1] // 2):
                n = 2 * pair
                first, second = table[block, n], table[block, n + 1]
                one, other = scale * weight[n], scale * weight[n + 1]
                a, b = np.float32(one * vectors[m, 0, n]), np.float32(one * vectors[m, 1, n])
                c, d = np.float32(other * vectors[m, 0, n + 1]), np.float32(other * vectors[m, 1, n + 1])
                for g in range(LANES):
                    w, x, y, z = first[0, g], first[1, g], second[0, g], second[1, g]
                    sums[0, g] += w * a + x * b + y * c + z * d
                    sums[1, g] += w * b - x * a + y * d - z * c
            for g in range(LANES):
                out[g] += energy * (sums[0, g] * sums[0, g] + sums[1, g] * sums[1, g])


@kernel
def correlate(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`scan` for complex rows. The result is padded with zeros to whole blocks."""
    vectors = np.zeros((len(rows), 2, table.shape[1]))
    for m in range(len(rows)):
        for n in range(rows.shape[1]):
            vectors[m, 0, n], vectors[m, 1, n] = rows[m, n].real, rows[m, n].imag
    power = np.empty(len(table) * LANES)
    scan(table, vectors, np.ones(table.shape[1]), np.empty((2, LANES), np.float32), power)
    return power
