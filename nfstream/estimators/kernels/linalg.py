"""Dense linear algebra on matrices so small that a LAPACK call would cost more than the work."""

import math

import numpy as np

from nfstream.estimators._jit import inner


@inner
def abs2(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@inner
def cholesky(a: np.ndarray, n: int) -> None:
    """Factor the leading n x n block in place, from its lower triangle, real or complex.

    The diagonal is left holding reciprocals. A pivot lost to rounding is raised to just above zero.
    """
    for i in range(n):
        for j in range(i):
            total = a[i, j]
            for k in range(j):
                total -= a[i, k] * a[j, k].conjugate()
            a[i, j] = total * a[j, j].real
        pivot = a[i, i].real
        floor = 1e-15 * abs(pivot) + 1e-150
        for k in range(i):
            pivot -= (a[i, k] * a[i, k].conjugate()).real
        a[i, i] = 1 / math.sqrt(max(pivot, floor))


@inner
def forward(factor: np.ndarray, n: int, x: np.ndarray) -> None:
    """x <- L^-1 x."""
    for i in range(n):
        total = x[i]
        for k in range(i):
            total -= factor[i, k] * x[k]
        x[i] = total * factor[i, i].real


@inner
def solve(factor: np.ndarray, n: int, x: np.ndarray) -> None:
    """x <- (L L^H)^-1 x."""
    forward(factor, n, x)
    for i in range(n - 1, -1, -1):
        value = x[i] * factor[i, i].real
        x[i] = value
        for k in range(i):
            x[k] -= factor[i, k].conjugate() * value


@inner
def solve_pair(factor: np.ndarray, n: int, x: np.ndarray, y: np.ndarray) -> None:
    """`solve` for two vectors, in little more time, since each step waits for the one before."""
    for i in range(n):
        one, other = x[i], y[i]
        for k in range(i):
            one, other = one - factor[i, k] * x[k], other - factor[i, k] * y[k]
        x[i], y[i] = one * factor[i, i].real, other * factor[i, i].real
    for i in range(n - 1, -1, -1):
        one, other = x[i] * factor[i, i].real, y[i] * factor[i, i].real
        x[i], y[i] = one, other
        for k in range(i):
            entry = factor[i, k].conjugate()
            x[k], y[k] = x[k] - entry * one, y[k] - entry * other


@inner
def inverse_diagonal(factor: np.ndarray, n: int, i: int, scratch: np.ndarray) -> float:
    """Entry (i, i) of (L L^H)^-1. `scratch` is left holding column i of L^-1, from entry i on."""
    scratch[i] = factor[i, i]
    total = factor[i, i].real ** 2
    for row in range(i + 1, n):
        value = factor[row, i] * scratch[i]
        for k in range(i + 1, row):
            value += factor[row, k] * scratch[k]
        scratch[row] = -value * factor[row, row].real
        total += (scratch[row] * scratch[row].conjugate()).real
    return total


@inner
def vdot(a: np.ndarray, b: np.ndarray) -> complex:
    """a^H b."""
    total = 0j
    for n in range(len(a)):
        total += a[n].conjugate() * b[n]
    return total


@inner
def diagonalise(a: np.ndarray, vectors: np.ndarray, values: np.ndarray) -> None:
    """Falling eigenvalues and their vectors (columns), by Jacobi's rotations. The Hermitian `a` is spent."""
    size = len(a)
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
    for _ in range(30):
        done = True
        for p in range(size):
            for q in range(p + 1, size):
                top, bottom, off = a[p, p].real, a[q, q].real, math.sqrt(abs2(a[p, q]))
                if top >= bottom and not off > 1e-15 * math.sqrt(abs(top * bottom)):
                    continue
                done = False
                angle = math.atan2(2 * off, top - bottom) / 2  # this branch leaves the larger value first
                cos, sin = math.cos(angle), math.sin(angle) * (a[p, q] * (1 / off) if off else 1 + 0j)
                for matrix in (a, vectors):
                    for i in range(size):
                        left, right = matrix[i, p], matrix[i, q]
                        matrix[i, p], matrix[i, q] = (
                            cos * left + sin.conjugate() * right,
                            cos * right - sin * left,
                        )
                for i in range(size):
                    left, right = a[p, i], a[q, i]
                    a[p, i], a[q, i] = cos * left + sin * right, cos * right - sin.conjugate() * left
                a[p, q] = a[q, p] = 0
        if done:
            break
    for i in range(size):
        values[i] = a[i, i].real
