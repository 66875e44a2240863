"""One step of Algorithm 2 with no eigendecomposition for any candidate.

Let `M = E diag(mu) E^H`, with mu falling, and `c = sqrt(mu) E^H R^-1 a` for a candidate a. Adding it turns M
into `diag(mu) - z z^H` with `|z_i|^2 = w_i = mu_i |c_i|^2 / |c|^2`. The misfit, 1 / score, is that
matrix's squared norm less its K - 1 largest squared eigenvalues, which are roots of a secular equation.
Three moments of each candidate and its K - 1 leading coordinates give a lower bound on the misfit, so
that only the few candidates whose bound is low enough need their roots.

Vectors are split as in `fit`. The whitener's rows give `c_i = dot(whitener[i], a)`, and R is scaled so
that its largest eigenvalue is 1.
"""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators.kernels.fit import dot
from nfstream.estimators.kernels.linalg import abs2

_IN_SPAN = 1e-9  # a candidate with less than this share of its whitened energy left is skipped


@inner
def _shift(mu: np.ndarray, w: np.ndarray, i: int) -> float:
    """How far eigenvalue i falls: Newton's method on the secular equation, kept inside its bracket."""
    low, high, shift = 0.0, mu[i] - mu[i + 1], 0.0
    if high <= 0:
        return 0.0
    for _ in range(120):
        value, slope = 1.0, 0.0
        for j in range(len(mu)):
            if j != i and w[j] > 0:
                pole = 1 / (mu[i] - mu[j] - shift)
                value += w[j] * pole
                slope += w[j] * pole * pole
        error = shift * value - w[i]
        if error > 0:
            high = shift
        else:
            low = shift
        step = error / (value + shift * slope)
        if abs(step) <= 4e-16 * shift or high - low <= 4e-16 * high:
            break
        shift = shift - step if low < shift - step < high else (low + high) / 2
    return shift


@inner
def _misfit(
    mu: np.ndarray, whitener: np.ndarray, a: np.ndarray, users: int, whole: float, w: np.ndarray
) -> float:
    """The exact change in the misfit. `whole` is `|c|^2` before any pick."""
    n0 = n1 = n2 = 0.0
    for i in range(len(mu)):
        c = dot(whitener[i], a)
        w[i] = mu[i] * abs2(c)
        n0, n1, n2 = n0 + abs2(c), n1 + w[i], n2 + mu[i] * w[i]
    if not n0 > _IN_SPAN * whole:
        return math.inf
    for i in range(len(mu)):
        w[i] /= n0
    change = (n1 / n0) ** 2 - 2 * n2 / n0
    for i in range(users - 1):
        shift = _shift(mu, w, i)
        change += shift * (2 * mu[i] - shift)
    return change


@inner
def _least_shift(mu: np.ndarray, w: np.ndarray, users: int, i: int) -> float:
    """A lower bound on `_shift`. Entries K - 1 and K of w lump the rest at mu[K - 1] and at zero."""
    trial = 0.0
    for attempt in range(2):
        value = 1 + w[users] / (mu[i] - trial)
        for j in range(users):
            if j != i:
                value += w[j] / (mu[i] - mu[j] - trial)
        widest = trial if attempt else 0.9 * (mu[i] - mu[i + 1])
        trial = w[i] / value if w[i] < widest * value else widest
    return trial if trial > 0 else 0.0


@inner
def _four_dots(rows: np.ndarray, a: np.ndarray) -> tuple[complex, complex, complex, complex]:
    """`dot` with each of the first four rows, in one pass over a."""
    x0 = y0 = x1 = y1 = x2 = y2 = x3 = y3 = 0.0
    for n in range(a.shape[1]):
        x, y = a[0, n], a[1, n]
        x0, y0 = x0 + rows[0, 0, n] * x + rows[0, 1, n] * y, y0 + rows[0, 0, n] * y - rows[0, 1, n] * x
        x1, y1 = x1 + rows[1, 0, n] * x + rows[1, 1, n] * y, y1 + rows[1, 0, n] * y - rows[1, 1, n] * x
        x2, y2 = x2 + rows[2, 0, n] * x + rows[2, 1, n] * y, y2 + rows[2, 0, n] * y - rows[2, 1, n] * x
        x3, y3 = x3 + rows[3, 0, n] * x + rows[3, 1, n] * y, y3 + rows[3, 0, n] * y - rows[3, 1, n] * x
    return complex(x0, y0), complex(x1, y1), complex(x2, y2), complex(x3, y3)


@kernel
def first_moments(mu: np.ndarray, whitener: np.ndarray, steering: np.ndarray) -> np.ndarray:
    """(G, 3): `sum_i mu_i^k |c_i|^2` for k = 0, 1, 2."""
    moments, c = np.empty((len(steering), 3)), np.empty(len(mu), np.complex128)
    for g in range(len(steering)):
        for i in range(0, len(mu) - 3, 4):
            c[i], c[i + 1], c[i + 2], c[i + 3] = _four_dots(whitener[i:], steering[g])
        for i in range(len(mu) - len(mu) % 4, len(mu)):
            c[i] = dot(whitener[i], steering[g])
        n0 = n1 = n2 = 0.0
        for i in range(len(mu)):
            n0, n1, n2 = n0 + abs2(c[i]), n1 + mu[i] * abs2(c[i]), n2 + mu[i] ** 2 * abs2(c[i])
        moments[g, 0], moments[g, 1], moments[g, 2] = n0, n1, n2
    return moments


@kernel
def best_candidate(
    mu: np.ndarray,
    whitener: np.ndarray,
    steering: np.ndarray,
    users: int,
    probes: np.ndarray,
    last: np.ndarray,
    moments: np.ndarray,
    first: np.ndarray,
) -> int:
    """The grid point with the highest score, or -1 if all lie in the span.

    `moments` are those before the last pick, and are brought up to date by its `probes` and `last` from
    `take`; `first` are those before any. The fourth probe is the whitener's first row.
    """
    bounds, w = np.empty(len(steering)), np.empty(len(mu) + 1)
    slack = 1e-14 / mu[-1]  # the relative error that the whitener picks up at each step
    hopeful, least = 0, math.inf
    for g in range(len(steering)):
        alpha, beta, gamma, leading = _four_dots(probes, steering[g])
        n0 = moments[g, 0] = moments[g, 0] - abs2(alpha)
        n1 = moments[g, 1] = moments[g, 1] - 2 * (alpha.conjugate() * beta).real + abs2(alpha) * last[0]
        n2 = moments[g, 2] - 2 * (alpha.conjugate() * gamma).real + abs2(alpha) * last[1]
        n2 = moments[g, 2] = n2 - abs2(beta - alpha * last[0])
        if not n0 > (_IN_SPAN + 10 * slack) * first[g, 0]:
            bounds[g] = -math.inf  # too little is left of it to bound
            continue
        share = 1 / n0
        bound = (n1 * share) ** 2 - 2 * n2 * share
        rest, rest_moment = n1 * share, n2 * share
        for i in range(users - 1):
            w[i] = mu[i] * abs2(dot(whitener[i], steering[g]) if i else leading) * share
            rest, rest_moment = rest - w[i], rest_moment - w[i] * mu[i]
        w[users - 1] = max(min(rest_moment / mu[users - 1], rest), 0.0)
        w[users] = max(rest - w[users - 1], 0.0)
        for i in range(users - 1):
            shift = _least_shift(mu, w, users, i)
            bound += shift * (2 * mu[i] - shift)
        rounding = 1e-13 * (first[g, 2] + first[g, 1]) * share + slack * abs(bound)
        bounds[g] = bound - rounding * first[g, 0] * share
        if bound < least:
            hopeful, least = g, bound
    lowest = _misfit(mu, whitener, steering[hopeful], users, first[hopeful, 0], w)
    pick = hopeful if lowest < math.inf else -1
    for g in range(len(steering)):
        if g != hopeful and not bounds[g] > lowest:
            misfit = _misfit(mu, whitener, steering[g], users, first[g, 0], w)
            if misfit < lowest:
                lowest, pick = misfit, g
    return pick


@kernel
def take(
    mu: np.ndarray, whitener: np.ndarray, a: np.ndarray, probes: np.ndarray, last: np.ndarray
) -> np.ndarray:
    """Turn the whitener's rows so that the pick's c is real, and return that as a unit vector p.

    Probe k is left giving `sum_i mu_i^k p_i c_i`, and `last` holding p's moments 1 and 2.
    """
    unit, length = np.empty(len(mu)), 0.0
    for i in range(len(mu)):
        row = whitener[i]
        c = dot(row, a)
        unit[i] = math.sqrt(abs2(c))
        length += abs2(c)
        turn = c * (1 / unit[i]) if unit[i] else 1 + 0j
        for n in range(a.shape[1]):
            value = turn * complex(row[0, n], row[1, n])
            row[0, n], row[1, n] = value.real, value.imag
    last[0] = last[1] = 0.0
    for i in range(len(mu)):
        unit[i] /= math.sqrt(length)
        last[0] += mu[i] * unit[i] ** 2
        last[1] += (mu[i] * unit[i]) ** 2
        weight = unit[i]
        for k in range(3):
            for part in range(2):
                for n in range(a.shape[1]):
                    probes[k, part, n] = (probes[k, part, n] if i else 0.0) + weight * whitener[i, part, n]
            weight *= mu[i]
    return unit
