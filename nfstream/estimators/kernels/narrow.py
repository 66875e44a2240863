"""The products of paths whose gains are free in each row: with the target, and with each other."""

import numpy as np

from nfstream.estimators._jit import inner
from nfstream.estimators.kernels.fit import Fit, dot
from nfstream.estimators.kernels.linalg import abs2, cholesky, solve, solve_pair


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
            gains, target = fit.gains[b, m], fit.target[b, m]
            for i in range(rows):
                gains[i] = dot(atoms[i], target)
        for m in range(0, fit.target.shape[1] - 1, 2):
            solve_pair(gram, rows, fit.gains[b, m], fit.gains[b, m + 1])
        if fit.target.shape[1] % 2:
            solve(gram, rows, fit.gains[b, -1])
        for m in range(fit.target.shape[1]):
            gains, residual, target = fit.gains[b, m], fit.residual[b, m], fit.target[b, m]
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
def _lean(fit: Fit, b: int, p: int) -> None:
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
def lag(fit: Fit, count: int) -> float:
    """How hard the first row pulls the paths away from where the others hold them, after `linearise`.

    Returns the largest squared pull on any coordinate, in its deviations.
    """
    free, worst = fit.chart.free, 0.0
    for p in range(count):
        atom, slopes, gains = fit.atoms[0, fit.fixed + p], fit.slopes[p], fit.gains[0, :, fit.fixed + p]
        share = abs2(gains[0]) / (fit.weights[p, p].real + 1e-300)
        for c in range(0, free, 2):
            e, along_c, along_e = min(c + 1, free - 1), 0.0, 0.0
            for m in range(len(gains)):
                by_c, by_e = _slope_dots(atom, slopes[c], slopes[e], fit.residual[0, m])
                gain = gains[m].conjugate() * ((m == 0) - share)
                along_c, along_e = along_c + (gain * by_c).imag, along_e + (gain * by_e).imag
            for i, pull in ((free * p + c, along_c), (free * p + e, along_e)):
                variance = 0.5 * fit.levels.noise * fit.hessian[i, i] * max(share * (1 - share), 0.05)
                worst = max(worst, pull * pull / variance if variance > 0 else 0.0)
    return worst


@inner
def couple(fit: Fit, b: int, count: int) -> None:
    """Add band b's products of derivatives to the hessian and the descent, and fill in `cross`."""
    free, fixed, cross, hessian = fit.chart.free, fit.fixed, fit.cross, fit.hessian
    atoms, slopes, weights = fit.atoms[b, fixed:], fit.slopes, fit.weights
    for c in range(0, free, 2):
        for e in range(0, free, 2):
            down, right = int(c + 1 < free), int(e + 1 < free)
            for p in range(count):
                i, one, f0, f1 = free * p + c, atoms[p], slopes[p, c], slopes[p, c + down]
                upper, lower, by_f0, by_f1 = hessian[i], hessian[i + down], cross[i], cross[i + down]
                for r in range(p + 1):
                    j, other, g0, g1 = free * r + e, atoms[r], slopes[r, e], slopes[r, e + right]
                    weight = weights[p, r]
                    h00 = h01 = h10 = h11 = f0x = f0y = f1x = f1y = g0x = g0y = g1x = g1y = 0.0
                    for n in range(len(f0)):
                        x = one[0, n] * other[0, n] + one[1, n] * other[1, n]
                        y = one[0, n] * other[1, n] - one[1, n] * other[0, n]
                        value = weight.real * x - weight.imag * y
                        by_0, by_1 = value * f0[n], value * f1[n]
                        h00, h01 = h00 + by_0 * g0[n], h01 + by_0 * g1[n]
                        h10, h11 = h10 + by_1 * g0[n], h11 + by_1 * g1[n]
                        f0x, f0y, f1x, f1y = (
                            f0x + f0[n] * x,
                            f0y + f0[n] * y,
                            f1x + f1[n] * x,
                            f1y + f1[n] * y,
                        )
                        g0x, g0y, g1x, g1y = (
                            g0x + g0[n] * x,
                            g0y + g0[n] * y,
                            g1x + g1[n] * x,
                            g1y + g1[n] * y,
                        )
                    by_f0[fixed + r], by_f1[fixed + r] = complex(f0x, -f0y), complex(f1x, -f1y)
                    cross[j, fixed + p], cross[j + right, fixed + p] = complex(g0x, g0y), complex(g1x, g1y)
                    upper[j] += h00
                    upper[j + right] += h01 * right
                    lower[j] += h10 * down
                    lower[j + right] += h11 * (down * right)
    for p in range(count):
        _lean(fit, b, p)
