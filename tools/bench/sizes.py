"""Wide bands and long arrays, with 10 paths a user, the default region, and no sectors unless said."""

import resource
import time
from typing import Any

import numpy as np
from scipy import fft

from bench.measure import Result, Results, calls, covariance, in_turns, ms
from nfstream import PRCF, PRML, Array, Scenario, simulate

_SPACING_HZ = 100e6 / 64
_SECTORS = "0:55,65:120"


def _band(elements: int, subcarriers: int, spacing_hz: float = _SPACING_HZ) -> Array:
    return Array.ula(elements, frequencies_hz=3e9 + spacing_hz * (np.arange(subcarriers) - subcarriers // 2))


def _frames(array: Array, count: int, **scenario: Any) -> list[tuple[Any, Any]]:
    case = Scenario(**({"delays": "0:400ns"} if array.wideband else {}) | scenario)
    return [(draw.Y, draw.S) for draw in (simulate(array, case, 0, frame) for frame in range(count))]


def _timer(array: Array, count: int, track: bool = False, **scenario: Any) -> Any:
    return calls(PRML(array, track=track).estimate, _frames(array, count, **scenario))


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def wideband() -> Results:
    """Wideband PR-ML on 38 x 64: against PR-ML on each subcarrier, on 1,024, and tracking."""
    array = _band(38, 64)
    frames = _frames(array, 10)
    estimators = [PRML(array.narrowband(frequency)) for frequency in array.frequencies_hz]

    def one_by_one(Y: np.ndarray, S: np.ndarray) -> None:
        for estimator, own in zip(estimators, Y, strict=True):
            estimator.estimate(own, S)

    ours = calls(PRML(array).estimate, frames)
    joint, apart, wider = in_turns(ours, calls(one_by_one, frames[:3]), _timer(_band(38, 1024), 3))
    yield Result(f"{ms(joint)} a frame against {ms(apart)}: {{}} x its time", joint / apart, 0.5, 0.1, True)
    yield Result(f"1,024 subcarriers: {ms(wider)}, {{}} x the time", wider / joint, 20, 8, True)
    tracked, cold = _tracked_and_cold(array, speed_m_s=1.0)
    yield Result(f"tracking: {ms(tracked)} against {ms(cold)}: {{}} x faster", cold / tracked, 5, 20)


def _tracked_and_cold(array: Array, **scenario: Any) -> list[float]:
    """Seconds a frame on a channel that moves, once the first two frames are past."""
    frames = _frames(array, 34, hold=0, **scenario)

    def timer(track: bool) -> Any:
        estimator = PRML(array, track=track)

        def seconds() -> float:
            for frame in frames[:2]:
                estimator.estimate(*frame)
            began = time.perf_counter()
            for frame in frames[2:]:
                estimator.estimate(*frame)
            return (time.perf_counter() - began) / len(frames[2:])

        return seconds

    return in_turns(timer(True), timer(False), rounds=3)


def sounding() -> Results:
    """Sounding frames of 64 elements x 816 subcarriers 120 kHz apart, one user, two pilots."""
    array = _band(64, 816, 120e3)
    tracked, cold = _tracked_and_cold(array, users=1, snapshots=2, pilots="orthogonal", speed_m_s=1.0)
    data = np.ones((64, 816), np.complex64)
    (transform,) = in_turns(calls(lambda: fft.ifft(data, fft.next_fast_len(816)), [()] * 50))
    for name, seconds in (("cold", cold), ("tracking", tracked)):
        yield f"{name}: {1 / seconds:.0f} frames/s; one FFT an element is {transform / seconds:.1%} of it"


def long_line() -> Results:
    """PR-ML and PR-CF on a line of 1,024, against a line of 128 and a 32 x 32 panel."""
    line = Array.ula(1024)
    ours = _timer(line, 10)
    yield Result("PR-ML's process peaks at {} MB", _peak_mb(), 400, at_most=True)
    x, z = np.meshgrid(0.05 * np.arange(32), 0.05 * np.arange(32))
    panel = _timer(Array(np.c_[x.ravel(), 0 * x.ravel(), z.ravel()], 0.1), 10, elevations="-30:30")
    draws = [simulate(line, Scenario(sectors=_SECTORS), 0, frame) for frame in range(6)]
    blind = [
        calls(PRCF(line, **told).estimate, list(map(covariance, draws)))
        for told in ({}, {"sectors": _SECTORS})
    ]
    long, short, square, *fitted = in_turns(ours, _timer(Array.ula(128), 40), panel, *blind)
    yield Result(f"{ms(long)} a frame against {ms(short)}: {{}} x the time", long / short, 40, 12, True)
    for name, seconds in zip(("no sectors", "in sectors"), fitted, strict=True):
        yield Result(f"PR-CF, {name}: {ms(seconds)}, {{}} x PR-ML's time", seconds / long, 3, 1.5, True)
    yield Result(f"the panel: {ms(square)}, {{}} x the line's time", square / long, 1, 0.3, True)


def longest_line() -> Results:
    """PR-ML on a line of 4,096."""
    (seconds,) = in_turns(_timer(Array.ula(4096), 2), rounds=1)
    yield Result(f"{ms(seconds)} a frame, and the process peaks at {{}} MB", _peak_mb(), 2000, at_most=True)
