"""The compiled steps of the filters in `motion`.

They use nothing from another file, since numba notices only a change to a kernel's own.
"""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel

# The variance of a tick's acceleration, as a share of the range, is `_AGILITY * deviation ** _POWER`.
_AGILITY = (1e-9, 1e-6, 1e-4, 1e-2, 1.0, 1e2, 0.1, 1e-4)
_POWER = (2, 2, 2, 2, 2, 2, 1, 0)
MODELS = len(_AGILITY)
_SWITCH = 2e-4  # the chance of each other model in the next frame
_MOST_NATS = 4.0  # that a frame may count against a model after a calm one: a wild estimate costs no history
_TAIL = 6.0  # degrees of freedom of the likelihood, a Student's t
_FAR_OFF = 100.0  # squared deviations from every model's prediction


@inner
def _times(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    """out <- left right^T."""
    for i in range(len(left)):
        for j in range(len(right)):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            out[i, j] = total


@inner
def _mix(
    mean: np.ndarray, covariance: np.ndarray, weight: np.ndarray, m: int, x: np.ndarray, spread: np.ndarray
) -> float:
    """Set `x` and `spread` to where model m starts from, as any may have led to it. Returns its weight."""
    total = _SWITCH + (1 - MODELS * _SWITCH) * weight[m]
    for i in range(7):
        x[i] = (1 - MODELS * _SWITCH) * weight[m] / total * mean[m, i]
        for other in range(MODELS):
            x[i] += _SWITCH * weight[other] / total * mean[other, i]
        for j in range(7):
            spread[i, j] = 0.0
    for other in range(MODELS):
        share = (_SWITCH + (1 - MODELS * _SWITCH) * (other == m)) * weight[other] / total
        for i in range(7):
            apart = mean[other, i] - x[i]
            for j in range(7):
                spread[i, j] += share * (covariance[other, i, j] + apart * (mean[other, j] - x[j]))
    return total


@kernel
def predict(
    mean: np.ndarray, covariance: np.ndarray, weight: np.ndarray, grain: np.ndarray, ticks: float, axes: int
) -> None:
    """Move all users on. They may accelerate along the first `axes` of x, y and z."""
    mixed, work = np.empty((MODELS, 8)), np.empty((MODELS + 2, 7, 7))
    slope, half = work[MODELS], work[MODELS + 1]
    for user in range(len(mean)):
        for m in range(MODELS):
            mixed[m, 7] = _mix(mean[user], covariance[user], weight[user], m, mixed[m], work[m])
        for m in range(MODELS):
            x, spread, length = mean[user, m], covariance[user, m], 1e-12
            for i in range(3):
                mixed[m, i] += ticks * mixed[m, i + 3]
                length += mixed[m, i] ** 2
            shrink, weight[user, m] = 1 / math.sqrt(length), mixed[m, 7]
            for i in range(7):
                x[i] = mixed[m, i] * shrink
            for i in range(7):
                for j in range(3):
                    slope[i, j] = ((i == j) - x[i] * x[j]) * shrink
                    slope[i, j + 3] = ticks * slope[i, j] + (i == j + 3) * shrink
                slope[i, 6] = (i == 6) * shrink
            _times(slope, work[m], half)
            _times(slope, half, spread)
            push = _AGILITY[m] * math.exp(grain[user] * _POWER[m]) * ticks
            for i in range(axes):
                spread[i, i] += push * ticks**2 / 3
                spread[i, i + 3] += push * ticks / 2
                spread[i + 3, i] += push * ticks / 2
                spread[i + 3, i + 3] += push


@inner
def _invert(a: np.ndarray, out: np.ndarray) -> float:
    """Invert the identity plus the 3 x 3 `a`, and return the determinant of that."""
    for i in range(3):
        a[i, i] += 1
    for i in range(3):
        for j in range(3):
            p, q, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            out[j, i] = a[p, r] * a[q, s] - a[p, s] * a[q, r]
    determinant = a[0, 0] * out[0, 0] + a[0, 1] * out[1, 0] + a[0, 2] * out[2, 0]
    for i in range(3):
        for j in range(3):
            out[i, j] /= determinant
    return determinant


@kernel
def correct(
    mean: np.ndarray,
    covariance: np.ndarray,
    weight: np.ndarray,
    calm: bool,
    rows: np.ndarray,
    nearness: float,
) -> tuple[bool, bool]:
    """Tell one user's models that `rows` (3, 7) times the state is 0, 0 and `nearness`, with unit noise.

    Returns whether that was near enough to be used, and whether it fitted the models in favour.
    """
    gain, gap, figures = np.empty((MODELS, 7, 3)), np.empty((MODELS, 3)), np.empty((MODELS, 2))
    shared, small, work = np.empty((7, 3)), np.empty((2, 3, 3)), np.empty((2, 7, 7))
    across = np.empty((3, 7))
    nearest, cheapest, usual = math.inf, math.inf, 0.0
    for m in range(MODELS):
        _times(rows, covariance[m], across)
        _times(rows, across, small[0])
        determinant, size = _invert(small[0], small[1]), 0.0
        for i in range(3):
            gap[m, i] = nearness * (i == 2)
            for k in range(7):
                gap[m, i] -= rows[i, k] * mean[m, k]
                shared[k, i] = across[i, k]
        _times(shared, small[1], gain[m])
        for i in range(3):
            for j in range(3):
                size += gap[m, i] * small[1, i, j] * gap[m, j]
        size = abs(size)
        cost = 0.5 * math.log(abs(determinant)) + (_TAIL + 3) / 2 * math.log1p(size / _TAIL)
        figures[m, 0], figures[m, 1] = size, cost
        nearest, cheapest, usual = min(nearest, size), min(cheapest, cost), usual + weight[m] * size
    if not nearest < _FAR_OFF:
        return False, False
    total, rest = 0.0, work[0]
    for m in range(MODELS):
        huber = 12 / max(figures[m, 0], 12.0) if calm else 1.0
        for i in range(7):
            for j in range(7):
                rest[i, j] = i == j
            for k in range(3):
                gain[m, i, k] *= huber
                mean[m, i] += gain[m, i, k] * gap[m, k]
                for j in range(7):
                    rest[i, j] -= gain[m, i, k] * rows[k, j]
        _times(rest, covariance[m], work[1])  # Joseph's form, which holds for a gain that is not the best
        _times(rest, work[1], covariance[m])
        _times(gain[m], gain[m], work[1])
        for i in range(7):
            for j in range(7):
                covariance[m, i, j] += work[1, i, j]
        weight[m] *= math.exp(-min(figures[m, 1] - cheapest, _MOST_NATS if calm else 50.0))
        total += weight[m]
    for m in range(MODELS):
        weight[m] /= total
    return True, usual < 16


@kernel
def summarise(mean: np.ndarray, covariance: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(U, 9) the weighted state, and the variances of 1/range and of the rate along the line of sight."""
    out = np.zeros((len(mean), 9))
    for user in range(len(mean)):
        for m in range(MODELS):
            x, spread, share = mean[user, m], covariance[user, m], weight[user, m]
            for i in range(7):
                out[user, i] += share * x[i]
            out[user, 7] += share * abs(spread[6, 6])
            for i in range(3):
                for j in range(3):
                    out[user, 8] += share * x[i] * x[j] * spread[i + 3, j + 3]
    return out
