"""The second stage of a scan by sub-arrays, and the choice of its peaks. See `search.scanner`."""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators.kernels.geometry import separation

BLOCK = 64  # delays that are summed at once
_PHASES = 64
_ANGLES = 2 * np.pi * (np.arange(_PHASES) + 0.5) / _PHASES
_COS, _SIN = np.cos(_ANGLES).astype(np.float32), np.sin(_ANGLES).astype(np.float32)
_PER_RADIAN = np.float32(_PHASES / (2 * np.pi))


@kernel
def merge(beam_of: np.ndarray, lags: np.ndarray, scale: float, beams: np.ndarray, power: np.ndarray) -> None:
    """Add to each grid point the power of its sub-arrays' beams, each turned by `scale` times its lag."""
    rate = np.float32(scale) * _PER_RADIAN
    for g in range(len(lags)):
        real = imag = np.float32(0)
        for s in range(lags.shape[1]):
            beam, phase = beams[beam_of[g, s]], np.int32(np.floor(lags[g, s] * rate)) & (_PHASES - 1)
            real += beam.real * _COS[phase] - beam.imag * _SIN[phase]
            imag += beam.real * _SIN[phase] + beam.imag * _COS[phase]
        power[g] += real * real + imag * imag


@kernel
def merge_delays(
    beam_of: np.ndarray,
    lags: np.ndarray,
    rate: float,
    reals: np.ndarray,
    imags: np.ndarray,
    weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The same for beams against delay, at `rate` samples a radian, with each power times its delay's weight.

    The beams have a margin at both ends. Returns each grid point's highest power and its delay, and each
    delay's highest power and its grid point.
    """
    by_point, delays = np.zeros(len(lags), np.float32), np.zeros(len(lags), np.int32)
    by_delay, points = np.zeros(len(weight), np.float32), np.zeros(len(weight), np.int32)
    x, y = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    margin = (reals.shape[1] - len(weight)) // 2
    for first in range(0, len(weight), BLOCK):
        for g in range(len(lags)):
            _sum(beam_of[g], lags[g], rate, reals, imags, first + margin, x, y)
            if _powers(x, y, weight[first:], by_delay[first:], points[first:], np.int32(g), by_point[g]):
                for t in range(BLOCK):
                    if x[t] > by_point[g]:
                        by_point[g], delays[g] = x[t], first + t
    return by_point, delays, by_delay, points


@inner
def _sum(
    beam_of: np.ndarray,
    lags: np.ndarray,
    rate: float,
    reals: np.ndarray,
    imags: np.ndarray,
    first: int,
    x: np.ndarray,
    y: np.ndarray,
) -> None:
    for t in range(len(x)):
        x[t] = y[t] = 0
    for s in range(len(lags)):
        begin, phase = first + int(np.rint(lags[s] * rate)), np.int32(np.floor(lags[s] * _PER_RADIAN))
        real, imag = reals[beam_of[s]][begin:], imags[beam_of[s]][begin:]
        cos, sin = _COS[phase & (_PHASES - 1)], _SIN[phase & (_PHASES - 1)]
        for t in range(len(x)):
            a, b = real[t], imag[t]
            x[t] += a * cos - b * sin
            y[t] += a * sin + b * cos


@inner
def _powers(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, best: np.ndarray, points: np.ndarray, g: int, bar: float
) -> bool:
    """Leave the powers in x, and say whether any is above the bar."""
    above = False
    for t in range(len(x)):
        power, before, owner = (x[t] * x[t] + y[t] * y[t]) * weight[t], best[t], points[t]
        x[t], best[t], points[t] = power, max(power, before), g if power > before else owner
        above |= power > bar
    return above


@kernel
def distinct(chart: np.ndarray, points: np.ndarray, most: int) -> np.ndarray:
    """The indices of up to `most` of the points, in order, each a beamwidth or more from the earlier ones."""
    own, picks, count = chart[0], np.empty(most, np.int64), 0
    for g in range(len(points)):
        nearest = math.inf
        for i in range(count):
            nearest = min(nearest, separation(own, points[g], points[picks[i]]))
        if nearest > 4:
            picks[count] = g
            count += 1
            if count == most:
                break
    return picks[:count]
