"""From a path's coordinates to its detours to the elements, their derivatives, and its vectors."""

import math
from typing import Any

import numpy as np

from nfstream.estimators._jit import inner
from nfstream.estimators.kernels.fit import Fit
from nfstream.estimators.kernels.records import ANGLES, BOX, COORDINATES, SQUARE, X, Y, Z

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7, -1, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(7, -1, -1))


@inner
def trace(fit: Fit, p: int) -> None:
    """Fill in path p's detours and slopes, and its atom in each band."""
    chart, amplitude, moved = fit.chart, fit.weight, False
    for c in range(COORDINATES):
        moved |= fit.traced[p, c] != fit.theta[p, c]
        fit.traced[p, c] = fit.theta[p, c]
    if not moved:
        return
    if chart.kind == BOX:
        _from_position(fit, p)
    else:
        _from_direction(fit, p)
    if chart.spreads:
        amplitude, wanted, total = fit.scratch[0], 0.0, 1e-300
        for n in range(len(amplitude)):
            amplitude[n] *= fit.weight[n]
            wanted, total = wanted + fit.weight[n] ** 2, total + amplitude[n] ** 2
        scale = math.sqrt(wanted / total)
        for n in range(len(amplitude)):
            amplitude[n] *= scale
    for b in range(len(fit.scales)):
        turn(fit.detours[p], fit.scales[b], amplitude, fit.atoms[b, fit.fixed + p])


@inner
def heading(chart: Any, theta: np.ndarray) -> tuple[float, float, float, float, float, float, float, float]:
    """A unit vector towards the path; its x and y by the coordinate across; its x, y and z by elevation."""
    across = theta[chart.across]
    if chart.kind == ANGLES:
        cos, sin = math.cos(across), math.sin(across)
        level, rise = math.cos(theta[chart.up]), math.sin(theta[chart.up])
        return level * cos, level * sin, rise, -level * sin, level * cos, -rise * cos, -rise * sin, level
    sin = math.sqrt(max(1 - across * across, 0.0))
    return across, sin, 0.0, 1.0, -across / max(sin, 0.05), 0.0, 0.0, 1.0


@inner
def _from_direction(fit: Fit, p: int) -> None:
    """The first row of the scratch is left holding the range over each element's distance."""
    chart, elements, detour, nearness = fit.chart, fit.elements, fit.detours[p], fit.scratch[0]
    x, y, z, x_across, y_across, x_up, y_up, z_up = heading(chart, fit.theta[p])
    q, by_across, by_depth = (
        fit.theta[p, chart.depth],
        fit.slopes[p, chart.across],
        fit.slopes[p, chart.depth],
    )
    along = fit.scratch[1]
    for n in range(len(along)):
        along[n] = elements[X, n] * x + elements[Y, n] * y + elements[Z, n] * z
    _bend(elements[SQUARE], along, q, detour, nearness, by_depth)
    for n in range(len(along)):
        by_across[n] = -(elements[X, n] * x_across + elements[Y, n] * y_across) * nearness[n]
    if chart.up < chart.free:
        by_up = fit.slopes[p, chart.up]
        for n in range(len(detour)):
            by_up[n] = -(elements[X, n] * x_up + elements[Y, n] * y_up + elements[Z, n] * z_up) * nearness[n]


@inner
def _bend(
    squares: np.ndarray,
    along: np.ndarray,
    q: float,
    detour: np.ndarray,
    nearness: np.ndarray,
    slope: np.ndarray,
) -> None:
    """In a form that stays exact in the far field, with one division. On its own, so that it vectorises."""
    for n in range(len(detour)):
        square, ahead = squares[n], along[n]
        ratio = math.sqrt(max(1 + q * (q * square - 2 * ahead), 1e-12))
        bend = max(1 + ratio - q * ahead, 1e-12)
        common = 1 / ((1 + ratio) * ratio * bend)
        detour[n] = (q * square - 2 * ahead) * (ratio * bend * common)
        common *= 1 + ratio
        nearness[n], slope[n] = bend * common, (square - ahead * ahead) * common


@inner
def _from_position(fit: Fit, p: int) -> None:
    """The first row of the scratch is left holding one over each element's distance, or about a radian."""
    chart, elements, slopes = fit.chart, fit.elements, fit.slopes[p]
    x, y, z = fit.theta[p, chart.across], fit.theta[p, chart.depth], fit.theta[p, chart.up]
    centre = math.sqrt(x * x + y * y + z * z + 1e-18)
    for n in range(elements.shape[1]):
        dx, dy, dz = x - elements[X, n], y - elements[Y, n], z - elements[Z, n]
        distance = math.sqrt(dx * dx + dy * dy + dz * dz + 1e-18)
        fit.detours[p, n], fit.scratch[0, n] = distance - centre, 1 / max(distance, 1.0)
        slopes[chart.across, n] = dx / distance - x / centre
        slopes[chart.depth, n] = dy / distance - y / centre
        slopes[chart.up, n] = dz / distance - z / centre


@inner
def turn(phase: np.ndarray, scale: float, amplitude: np.ndarray, out: np.ndarray) -> None:
    """out = amplitude * exp(-j scale phase), split."""
    for n in range(len(phase)):
        # The library's sine does not vectorise: take a series at a quarter of the angle, and double twice.
        angle = scale * phase[n]
        x = 0.25 * (angle - 2 * math.pi * np.rint(angle * (0.5 / math.pi)))
        z = x * x
        s = (((_SINE[0] * z + _SINE[1]) * z + _SINE[2]) * z + _SINE[3]) * z + _SINE[4]
        c = (((_COSINE[0] * z + _COSINE[1]) * z + _COSINE[2]) * z + _COSINE[3]) * z + _COSINE[4]
        s = x * (((s * z + _SINE[5]) * z + _SINE[6]) * z + _SINE[7])
        c = ((c * z + _COSINE[5]) * z + _COSINE[6]) * z + _COSINE[7]
        s, c = 2 * s * c, 1 - 2 * s * s
        out[0, n] = amplitude[n] * (1 - 2 * s * s)
        out[1, n] = amplitude[n] * (-2 * s * c)


@inner
def range_penalty(chart: Any, q: float) -> float:
    """Minus the log of a Cauchy prior on 1/range, whose tail is that of ranges spread evenly."""
    return math.log(1 + ((q - chart.range_centre) / chart.range_width) ** 2)


@inner
def apart(chart: Any, c: int, a: float, b: float) -> float:
    """How far two values of coordinate c lie apart, in steps."""
    distance = abs(a - b)
    return (min(distance, abs(chart.period[c] - distance)) if chart.period[c] else distance) / chart.step[c]


@inner
def separation(chart: Any, one: np.ndarray, other: np.ndarray) -> float:
    """The squared distance between two places in steps, range aside."""
    square = 0.0
    for c in range(chart.free):
        if c != chart.depth or chart.kind == BOX:
            square += apart(chart, c, one[c], other[c]) ** 2
    return square
