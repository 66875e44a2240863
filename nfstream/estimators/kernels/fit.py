"""A fit's working memory.

Vectors over elements are stored as a real and an imaginary row, padded with elements of weight zero, so that
every loop over elements vectorises. A target has B bands of R rows. A path has one place in all of them, and
a gain of its own in each row; but with a `Band` there is one band, whose rows are subcarriers, and one gain.
"""

from typing import Any, NamedTuple

import numpy as np

from nfstream.estimators._jit import helper, inline, inner
from nfstream.estimators.kernels.records import COORDINATES, LEVELS


class Fit(NamedTuple):
    """Each band's `atoms` are `fixed` nuisance vectors, then the paths. D counts the free coordinates."""

    chart: Any
    levels: Any
    fixed: int
    elements: np.ndarray  # (4, N)
    weight: np.ndarray  # (N,)
    scales: np.ndarray  # (B,) each band's frequency over the middle one
    target: np.ndarray  # (B, R, 2, N)
    residual: np.ndarray  # (B, R, 2, N)
    theta: np.ndarray  # (P, 4)
    traced: np.ndarray  # (P, 4): the coordinates that the next three arrays are for
    detours: np.ndarray  # (P, N): each element's distance, less the centre's
    slopes: np.ndarray  # (P, 4, N): their derivatives
    atoms: np.ndarray  # (B, fixed + P, 2, N)
    matched: np.ndarray  # (P, 4, N): with a Band, the target summed along each path, plain and times offsets
    gains: np.ndarray  # (B, R or 1, fixed + P)
    gram: np.ndarray  # (B, fixed + P, fixed + P): the Cholesky factor of the atoms' ridged Gram matrix
    cross: np.ndarray  # (D P, fixed + P): products of atoms with derivatives
    weights: np.ndarray  # (P, P): products of the paths' gains
    hessian: np.ndarray  # (D P, D P), lower triangle, without the prior
    factor: np.ndarray  # (D P, D P)
    descent: np.ndarray  # (D P,)
    step: np.ndarray  # (D P,)
    origin: np.ndarray  # (D P,) the point stepped from
    scratch: np.ndarray  # (8, N)
    kept: np.ndarray  # the memory of `levels`


@inline
def new_fit(
    chart: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    scales: np.ndarray,
    target: np.ndarray,
    nuisance: np.ndarray,
    most: int,
    coherent: bool,
) -> Fit:
    """Memory for fitting up to `most` paths to the target (B, R, N), with nuisance rows (B, J, N)."""
    arrays = _allocate(weight, target, nuisance, np.int64(most), chart[0].free, np.bool_(coherent))
    return Fit(chart[0], arrays[-1][0], nuisance.shape[1], elements, weight, scales, *arrays)


@helper
def _allocate(
    weight: np.ndarray, target: np.ndarray, nuisance: np.ndarray, most: int, free: int, coherent: bool
) -> tuple:
    """A Fit's own arrays, from `target` on. A compiled function cannot return its records."""
    size, bands, rows, fixed = len(weight), len(target), target.shape[1], nuisance.shape[1]
    split, atoms = np.empty((bands, rows, 2, size)), np.empty((bands, fixed + most, 2, size))
    total = heft = live = 0.0
    for b in range(bands):
        total += _split(target[b], weight, split[b])
        _split(nuisance[b], weight, atoms[b])
    for n in range(size):
        heft, live = heft + weight[n] ** 2, live + (weight[n] != 0)
    unknowns, levels = free * most, np.empty(1, LEVELS)
    places, own = np.empty((2, most, COORDINATES)), levels[0]
    squares, vectors = np.empty((2, unknowns, unknowns)), np.empty((3, unknowns))
    for p in range(most):
        places[1, p, 0] = np.inf
    own.energy, own.values = total, (live - fixed) * bands * rows
    own.heft, own.columns = (heft * rows, 1) if coherent else (heft, bands * rows)
    return (
        split,
        np.empty((bands, rows, 2, size)),
        places[0],
        places[1],
        np.empty((most, size)),
        np.empty((most, COORDINATES, size)),
        atoms,
        np.empty((most * coherent, 4, size)),
        np.empty((bands, 1 if coherent else rows, fixed + most), np.complex128),
        np.empty((bands, fixed + most, fixed + most), np.complex128),
        np.empty((unknowns + 1, fixed + most), np.complex128),
        np.empty((most, most), np.complex128),
        squares[0],
        squares[1],
        vectors[0],
        vectors[1],
        vectors[2],
        np.empty((8, size)),
        levels,
    )


@inner
def _split(rows: np.ndarray, weight: np.ndarray, out: np.ndarray) -> float:
    total = 0.0
    for m in range(len(rows)):
        for n in range(len(weight)):
            value = rows[m, n] if weight[n] else 0j
            out[m, 0, n], out[m, 1, n] = value.real, value.imag
            total += value.real**2 + value.imag**2
    return total


@inner
def dot(a: np.ndarray, b: np.ndarray) -> complex:
    """a^H b."""
    real = imag = 0.0
    for n in range(a.shape[1]):
        real += a[0, n] * b[0, n] + a[1, n] * b[1, n]
        imag += a[0, n] * b[1, n] - a[1, n] * b[0, n]
    return complex(real, imag)


@inner
def copy_place(source: np.ndarray, target: np.ndarray) -> None:
    for c in range(COORDINATES):
        target[c] = source[c]


@inner
def copy_paths(source: np.ndarray, target: np.ndarray, count: int) -> None:
    for p in range(count):
        copy_place(source[p], target[p])
