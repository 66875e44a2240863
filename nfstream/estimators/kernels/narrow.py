"""The products of paths whose gains are free in each row: with the target, and with each other."""

import numpy as np

from nfstream.estimators._jit import inner
from nfstream.estimators.kernels.fit import Fit, dot
from nfstream.estimators.kernels.linalg import abs2, cholesky, solve


@inner
def solve_gains(fit: Fit, count: int) -> float:
    """Find the gains and the residual, and return its energy with the gains' priors."""
    fixed, rows, noise, ridge = fit.fixed, fit.fixed + count, fit.levels.noise, fit.levels.ridge
    cost = left = 0.0
    for b in range(len(fit.target)):
        atoms, gram = fit.atoms[b], fit.gram[b]
        for i in range(rows):
            for j in range(i + 1):
                gram[i, j] = dot(atoms[i], atoms[j])
            gram[i, i] += noise if i < fixed else ridge
        cholesky(gram, rows)
        for m in range(fit.target.shape[1]):
            gains, residual, target = fit.gains[b, m], fit.residual[b, m], fit.target[b, m]
            for i in range(rows):
                gains[i] = dot(atoms[i], target)
            solve(gram, rows, gains)
            for n in range(target.shape[1]):
                residual[0, n], residual[1, n] = target[0, n], target[1, n]
            for i in range(rows):
                atom, real, imag = atoms[i], gains[i].real, gains[i].imag
                for n in range(atom.shape[1]):
                    x, y = atom[0, n], atom[1, n]
                    residual[0, n] -= real * x - imag * y
                    residual[1, n] -= real * y + imag * x
                cost += (noise if i < fixed else ridge) * abs2(gains[i])
            left += dot(residual, residual).real
    fit.levels.residual = left
    return cost + left


@inner
def echo(fit: Fit, p: int) -> float:
    """The energy that path p alone would take from the residual."""
    total = 0.0
    for b in range(len(fit.target)):
        for m in range(fit.target.shape[1]):
            total += abs2(dot(fit.atoms[b, fit.fixed + p], fit.residual[b, m]))
    return total / fit.levels.heft


@inner
def _slope_dots(a: np.ndarray, f: np.ndarray, g: np.ndarray, b: np.ndarray) -> tuple[complex, complex]:
    """a^H diag(slope) b, for two slopes."""
    f_real = f_imag = g_real = g_imag = 0.0
    for n in range(a.shape[1]):
        real = a[0, n] * b[0, n] + a[1, n] * b[1, n]
        imag = a[0, n] * b[1, n] - a[1, n] * b[0, n]
        f_real += f[n] * real
        f_imag += f[n] * imag
        g_real += g[n] * real
        g_imag += g[n] * imag
    return complex(f_real, f_imag), complex(g_real, g_imag)


@inner
def lean(fit: Fit, b: int, p: int) -> None:
    """Add band b's share of path p's descent, and fill in its products with the nuisance.

    Coordinates go two at a time, the last twice where their number is odd.
    """
    free, atom, slopes = fit.chart.free, fit.atoms[b, fit.fixed + p], fit.slopes[p]
    for c in range(0, free, 2):
        e = min(c + 1, free - 1)
        for i in range(fit.fixed):
            by_c, by_e = _slope_dots(fit.atoms[b, i], slopes[c], slopes[e], atom)
            fit.cross[free * p + c, i], fit.cross[free * p + e, i] = by_c, by_e
        for m in range(fit.target.shape[1]):
            by_c, by_e = _slope_dots(atom, slopes[c], slopes[e], fit.residual[b, m])
            gain = fit.scales[b] * fit.gains[b, m, fit.fixed + p].conjugate()
            fit.descent[free * p + c] -= (gain * by_c).imag
            fit.descent[free * p + e] -= (gain * by_e).imag * (e > c)


@inner
def couple(fit: Fit, b: int, p: int, r: int, weight: complex) -> None:
    """Add the products of the derivatives of paths p and r to the hessian, and fill in their `cross`."""
    free, fixed, cross, hessian = fit.chart.free, fit.fixed, fit.cross, fit.hessian
    one, other = fit.atoms[b, fixed + p], fit.atoms[b, fixed + r]
    for c0 in range(0, free, 2):
        for e0 in range(0, free, 2):
            c1, e1 = min(c0 + 1, free - 1), min(e0 + 1, free - 1)
            f0, f1, g0, g1 = fit.slopes[p, c0], fit.slopes[p, c1], fit.slopes[r, e0], fit.slopes[r, e1]
            h00 = h01 = h10 = h11 = f0x = f0y = f1x = f1y = g0x = g0y = g1x = g1y = 0.0
            for n in range(one.shape[1]):
                x = one[0, n] * other[0, n] + one[1, n] * other[1, n]
                y = one[0, n] * other[1, n] - one[1, n] * other[0, n]
                value = weight.real * x - weight.imag * y
                by_0, by_1 = value * f0[n], value * f1[n]
                h00, h01 = h00 + by_0 * g0[n], h01 + by_0 * g1[n]
                h10, h11 = h10 + by_1 * g0[n], h11 + by_1 * g1[n]
                f0x, f0y, f1x, f1y = f0x + f0[n] * x, f0y + f0[n] * y, f1x + f1[n] * x, f1y + f1[n] * y
                g0x, g0y, g1x, g1y = g0x + g0[n] * x, g0y + g0[n] * y, g1x + g1[n] * x, g1y + g1[n] * y
            i0, i1, j0, j1 = free * p + c0, free * p + c1, free * r + e0, free * r + e1
            cross[i0, fixed + r], cross[i1, fixed + r] = complex(f0x, -f0y), complex(f1x, -f1y)
            cross[j0, fixed + p], cross[j1, fixed + p] = complex(g0x, g0y), complex(g1x, g1y)
            hessian[i0, j0] += h00
            hessian[i0, j1] += h01 * (e1 > e0)
            hessian[i1, j0] += h10 * (c1 > c0)
            hessian[i1, j1] += h11 * (c1 > c0 and e1 > e0)
