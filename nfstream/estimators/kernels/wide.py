"""The products of paths that have a delay, and one gain over all subcarriers.

At the subcarrier with offset e, a path is its atom times `exp(-j e x)`, where x is its delay plus an
element's detour. Only its product with the target takes a pass over the subcarriers. The product of two
paths is a function of the difference of their x, which is looked up, so it costs N and not N M.
"""

import numpy as np

from nfstream.estimators._jit import inner
from nfstream.estimators.kernels.fit import Fit
from nfstream.estimators.kernels.geometry import turn
from nfstream.estimators.kernels.linalg import cholesky, solve
from nfstream.estimators.kernels.records import Band

TERMS = 12  # of the series: exact to rounding, as no offset turns by over REACH from a point to the next
REACH = 0.4


@inner
def _begin(fit: Fit, band: Band, p: int, gain: complex) -> None:
    """Scratch: rows 0 and 1 are the path at the first subcarrier, row 4 its x, and row 5 ones."""
    wave, atom, x, ones = fit.scratch[:2], fit.atoms[0, p], fit.scratch[4], fit.scratch[5]
    delay = fit.theta[p, fit.chart.delay]
    for n in range(len(x)):
        x[n], ones[n] = fit.detours[p, n] + delay, 1.0
    turn(x, band.offsets[0], ones, wave)
    for n in range(len(x)):
        value = gain * complex(wave[0, n], wave[1, n]) * complex(atom[0, n], atom[1, n])
        wave[0, n], wave[1, n] = value.real, value.imag


@inner
def _match(fit: Fit, band: Band, p: int, data: np.ndarray) -> complex:
    """Fill in `matched` for the data (M, 2, N), by Horner's rule, and return the path's product with it."""
    scratch, sums = fit.scratch, fit.matched[p]
    plain, tilted, step = sums[:2], sums[2:], scratch[2:4]
    _begin(fit, band, p, 1 + 0j)
    for k in range(4):
        for n in range(sums.shape[1]):
            sums[k, n] = 0.0
    for m in range(len(data) - 1, -1, -1):
        if m == len(data) - 1 or band.gaps[m] != band.gaps[m + 1]:
            turn(scratch[4], band.gaps[m], scratch[5], step)
        _turn_and_add(plain, step, data[m], band.weights[m])
        _turn_and_add(tilted, step, data[m], band.weights[m] * band.offsets[m])
    _turn_and_add(plain, scratch, data[0], 0.0)
    _turn_and_add(tilted, scratch, data[0], 0.0)
    real = imag = 0.0
    for n in range(sums.shape[1]):
        real, imag = real + sums[0, n], imag + sums[1, n]
    return complex(real, imag)


@inner
def _turn_and_add(sums: np.ndarray, by: np.ndarray, row: np.ndarray, weight: float) -> None:
    """sums <- sums conj(by) + weight row. With two rows written and no more, the loop vectorises."""
    for n in range(sums.shape[1]):
        a, b, c, d, x, y = sums[0, n], sums[1, n], by[0, n], by[1, n], row[0, n], row[1, n]
        sums[0, n], sums[1, n] = weight * x + a * c + b * d, weight * y + b * c - a * d


@inner
def subtract(fit: Fit, band: Band, count: int) -> None:
    """Work out the residual itself, which the steps of a fit do without."""
    scratch, residual, target = fit.scratch, fit.residual[0], fit.target[0]
    for m in range(len(target)):
        for n in range(target.shape[2]):
            residual[m, 0, n], residual[m, 1, n] = target[m, 0, n], target[m, 1, n]
    for p in range(count):
        _begin(fit, band, p, fit.gains[0, 0, p])
        for m in range(len(target)):
            if m == 0 or band.gaps[m] != band.gaps[m - 1]:
                turn(scratch[4], band.gaps[m], scratch[5], scratch[2:4])
            row, weight = residual[m], band.weights[m]
            for n in range(row.shape[1]):
                a, b, c, d = scratch[0, n], scratch[1, n], scratch[2, n], scratch[3, n]
                row[0, n] -= weight * a
                row[1, n] -= weight * b
                scratch[0, n], scratch[1, n] = a * c - b * d, a * d + b * c


@inner
def _overlap(fit: Fit, band: Band, p: int, r: int, moments: int) -> complex:
    """The product of paths p and r. Scratch gets each element's share, times offset to the power 0, 1, 2.

    Elements that fall on one point of the table share its series, so that their loop vectorises.
    """
    one, other, out, chart = fit.atoms[0, p], fit.atoms[0, r], fit.scratch, fit.chart
    lag, size = fit.theta[p, chart.delay] - fit.theta[r, chart.delay], one.shape[1]
    x, point, middle = out[6], out[7], len(band.series) // 2
    for n in range(size):
        x[n] = (fit.detours[p, n] - fit.detours[r, n] + lag) / band.spacing
    for first in range(0, size, 8):
        low = high = x[first]
        for n in range(first, first + 8):
            low, high = min(low, x[n]), max(high, x[n])
        centre = np.rint((low + high) / 2)
        for n in range(first, first + 8):
            point[n] = centre if high - low < 1 else np.rint(x[n])
    first = 0
    while first < size:
        last = first + 1
        while last < size and point[last] == point[first]:
            last += 1
        series = band.series[min(max(middle + int(point[first]), 0), len(band.series) - 1)]
        for k in range(moments):
            _sum_series(
                series[k], x[first:last], point[first], out[2 * k, first:last], out[2 * k + 1, first:last]
            )
        first = last
    real = imag = 0.0
    for k in range(moments - 1, -1, -1):
        real = imag = 0.0
        for n in range(size):
            a = one[0, n] * other[0, n] + one[1, n] * other[1, n]
            b = one[0, n] * other[1, n] - one[1, n] * other[0, n]
            c, d = out[2 * k, n], out[2 * k + 1, n]
            out[2 * k, n], out[2 * k + 1, n] = a * c - b * d, a * d + b * c
            real, imag = real + a * c - b * d, imag + a * d + b * c
    return complex(real, imag)


@inner
def _sum_series(series: np.ndarray, x: np.ndarray, centre: float, real: np.ndarray, imag: np.ndarray) -> None:
    for n in range(len(x)):
        d = x[n] - centre
        a = b = 0.0
        for k in range(TERMS):
            a, b = a * d + series[0, k], b * d + series[1, k]
        real[n], imag[n] = a, b


@inner
def solve_gains(fit: Fit, band: Band, count: int) -> float:
    """Find the gains and the residual's energy, and return that with the gains' prior."""
    gram, gains, products, levels = fit.gram[0], fit.gains[0, 0], fit.cross[-1], fit.levels
    for p in range(count):
        gains[p] = products[p] = _match(fit, band, p, fit.target[0])
        for r in range(p):
            gram[p, r] = _overlap(fit, band, p, r, 1)
        gram[p, p] = levels.heft + levels.ridge
    cholesky(gram, count)
    solve(gram, count, gains)
    cost, prior = levels.energy, 0.0
    for p in range(count):
        cost -= (gains[p].conjugate() * products[p]).real
        prior += levels.ridge * (gains[p].real ** 2 + gains[p].imag ** 2)
    levels.residual = max(cost - prior, 0.0)
    return cost


@inner
def echo(fit: Fit, band: Band, p: int) -> float:
    """The energy that path p alone would take from what the paths before it leave."""
    product = _match(fit, band, p, fit.target[0])
    for r in range(p):
        product -= _overlap(fit, band, p, r, 1) * fit.gains[0, 0, r]
    return (product.real**2 + product.imag**2) / fit.levels.heft


@inner
def _along(fit: Fit, p: int, c: int, plain: np.ndarray, tilted: np.ndarray) -> complex:
    """Shares by element (2, N), plain and times offsets, summed with path p's derivative in coordinate c.

    That is the offset for the delay, and for the others the slope times one plus the offset.
    """
    real = imag = 0.0
    if c == fit.chart.delay:
        for n in range(plain.shape[1]):
            real, imag = real + tilted[0, n], imag + tilted[1, n]
    else:
        slope = fit.slopes[p, c]
        for n in range(plain.shape[1]):
            real += slope[n] * (plain[0, n] + tilted[0, n])
            imag += slope[n] * (plain[1, n] + tilted[1, n])
    return complex(real, imag)


@inner
def _lean(fit: Fit, count: int, p: int) -> None:
    """Path p's descent, once `cross` is filled in: the residual's product is the target's less the paths'."""
    free, gains = fit.chart.free, fit.gains[0, 0]
    for c in range(free):
        product = _along(fit, p, c, fit.matched[p, :2], fit.matched[p, 2:])
        for r in range(count):
            product -= fit.cross[free * p + c, r].conjugate() * gains[r]
        fit.descent[free * p + c] = -(gains[p].conjugate() * product).imag


@inner
def couple(fit: Fit, band: Band, count: int) -> None:
    """Add the products of derivatives to the hessian and the descent, and fill in `cross`."""
    for p in range(count):
        for r in range(p + 1):
            _couple(fit, band, p, r, fit.weights[p, r])
    for p in range(count):
        _lean(fit, count, p)


@inner
def _couple(fit: Fit, band: Band, p: int, r: int, weight: complex) -> None:
    free, delay, shares = fit.chart.free, fit.chart.delay, fit.scratch
    _overlap(fit, band, p, r, 3)
    for c in range(free):
        fit.cross[free * p + c, r] = _along(fit, p, c, shares[:2], shares[2:4]).conjugate()
        fit.cross[free * r + c, p] = _along(fit, r, c, shares[:2], shares[2:4])
    both = 0.0  # rows 0 and 1 become the weights of two slopes, and of a slope with the delay
    for n in range(shares.shape[1]):
        plain = weight.real * shares[0, n] - weight.imag * shares[1, n]
        once = weight.real * shares[2, n] - weight.imag * shares[3, n]
        twice = weight.real * shares[4, n] - weight.imag * shares[5, n]
        shares[0, n], shares[1, n], shares[2, n] = plain + 2 * once + twice, once + twice, 1.0
        both += twice
    for c in range(free):
        for e in range(free):
            total = both
            if c != delay or e != delay:
                f = shares[2] if c == delay else fit.slopes[p, c]
                g = shares[2] if e == delay else fit.slopes[r, e]
                weights, total = shares[int(c == delay or e == delay)], 0.0
                for n in range(len(weights)):
                    total += weights[n] * f[n] * g[n]
            fit.hessian[free * p + c, free * r + e] += total
