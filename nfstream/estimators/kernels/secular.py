"""One step of Algorithm 2 with no eigendecomposition for any candidate.

Let `M = E diag(mu) E^H`, with mu falling, and `c = sqrt(mu) E^H R^-1 a` for a candidate a. Adding it turns M
into `diag(mu) - z z^H` with `|z_i|^2 = w_i = mu_i |c_i|^2 / |c|^2`. The misfit, 1 / score, is that
matrix's squared norm less its K - 1 largest squared eigenvalues, which are roots of a secular equation.
Three moments of each candidate and its K leading coordinates give a lower bound on the misfit, so
that only the few candidates whose bound is low enough need their roots.
"""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel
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
        c = 0j
        for n in range(len(a)):
            c += whitener[i, n] * a[n]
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
    """A lower bound on `_shift`. Entries K and K + 1 of w lump the rest at mu[K] and at zero."""
    trial = 0.0
    for attempt in range(2):
        value = 1 + w[users + 1] / (mu[i] - trial)
        for j in range(users + 1):
            if j != i:
                value += w[j] / (mu[i] - mu[j] - trial)
        widest = trial if attempt else 0.9 * (mu[i] - mu[i + 1])
        trial = w[i] / value if w[i] < widest * value else widest
    return trial if trial > 0 else 0.0


@kernel
def best_candidate(
    mu: np.ndarray,
    whitener: np.ndarray,
    steering: np.ndarray,
    products: np.ndarray,
    last: np.ndarray,
    moments: np.ndarray,
    first: np.ndarray,
) -> int:
    """The grid point with the highest score, or -1 if all lie in the span.

    `moments` (3, G) holds `sum_i mu_i^k |c_i|^2` for k = 0, 1, 2 before the last pick, and is brought up to
    date; `first` holds them before any. `products` (G, 3 + K) holds `sum_i mu_i^k conj(p_i) c_i` with the
    last pick's unit vector p, then the K leading entries of the new c. `last` holds p's own moments 1 and 2.
    R is scaled so that its largest eigenvalue is 1.
    """
    users = products.shape[1] - 3
    bounds, w = np.empty(len(steering)), np.empty(len(mu) + 2)
    slack = 1e-14 / mu[-1]  # the relative error that the whitener picks up at each step
    hopeful, least = 0, math.inf
    for g in range(len(steering)):
        alpha, beta, gamma = products[g, 0], products[g, 1], products[g, 2]
        n0 = moments[0, g] = moments[0, g] - abs2(alpha)
        n1 = moments[1, g] = moments[1, g] - 2 * (alpha.conjugate() * beta).real + abs2(alpha) * last[0]
        n2 = moments[2, g] - 2 * (alpha.conjugate() * gamma).real + abs2(alpha) * last[1]
        n2 = moments[2, g] = n2 - abs2(beta - alpha * last[0])
        if not n0 > (_IN_SPAN + 10 * slack) * first[0, g]:
            bounds[g] = -math.inf  # too little is left of it to bound
            continue
        share = 1 / n0
        bound = (n1 * share) ** 2 - 2 * n2 * share
        rest, rest_moment = n1 * share, n2 * share
        for i in range(users):
            w[i] = mu[i] * abs2(products[g, 3 + i]) * share
            rest, rest_moment = rest - w[i], rest_moment - w[i] * mu[i]
        w[users] = max(min(rest_moment / mu[users], rest), 0.0)
        w[users + 1] = max(rest - w[users], 0.0)
        for i in range(users - 1):
            shift = _least_shift(mu, w, users, i)
            bound += shift * (2 * mu[i] - shift)
        rounding = 1e-13 * first[0, g] * (first[2, g] + first[1, g]) * share**2
        bounds[g] = bound - rounding - slack * first[0, g] * share * abs(bound)
        if bound < least:
            hopeful, least = g, bound
    lowest = _misfit(mu, whitener, steering[hopeful], users, first[0, hopeful], w)
    pick = hopeful if lowest < math.inf else -1
    for g in range(len(steering)):
        if g != hopeful and not bounds[g] > lowest:
            misfit = _misfit(mu, whitener, steering[g], users, first[0, g], w)
            if misfit < lowest:
                lowest, pick = misfit, g
    return pick
