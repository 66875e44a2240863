"""The estimators against NumPy, and against each other."""

import time
from typing import Any

import numpy as np

import nfstream
from bench import baselines
from bench.measure import (
    ARRAY,
    CASE,
    PAPER,
    Result,
    Results,
    calls,
    covariance,
    draws,
    estimator_flow,
    in_turns,
    ms,
    standby,
)

_BASELINE_FRAMES = 2  # of Algorithm 2, at several seconds each
_HOLD = 40  # frames between the jumps of a tracked channel
_JUMPS = 20


class _Picks(nfstream.Block):
    """Keeps the paths of the first frames."""

    inputs = {"estimates": nfstream.Input("estimates")}

    def start(self) -> None:
        self.paths: list[np.ndarray] = []

    def process(self, frame: nfstream.Frame) -> None:
        if frame.seq < _BASELINE_FRAMES:
            self.paths.append(np.stack([frame["azimuth_deg"], frame["range_m"]], axis=2))

    def summary(self) -> dict[str, Any]:
        return {"paths": self.paths}


def _points(paths: Any) -> set[tuple[float, float]]:
    """At 0 degrees all ranges are one point."""
    return {(round(azimuth, 6), round(range_m, 6) if azimuth else 0.0) for azimuth, range_m in paths}


def pr_cf_paper() -> Results:
    """PR-CF in paper mode, epsilon 0, through the whole flow, against Algorithm 2 with batched eigvalsh."""
    frames, expected = iter(draws(_BASELINE_FRAMES)), []

    def baseline() -> float:
        R, began = covariance(next(frames))[0], time.perf_counter()
        expected.append(baselines.algorithm_2(R))
        return time.perf_counter() - began

    with standby(estimator_flow("pr-cf", _Picks, **PAPER, epsilon=0), seconds=1.5) as flow:
        ours, theirs = in_turns(flow, baseline, rounds=_BASELINE_FRAMES)
    yield Result(f"{ms(ours)} a frame against {ms(theirs)}: {{}} x faster", theirs / ours, 300, 1000)
    same = [
        _points(paths) == _points(zip(grid.azimuth_deg[picks], grid.range_m[picks], strict=True))
        for found, wanted in zip(flow.run.wait().summary["results"]["sink"]["paths"], expected, strict=True)
        for paths, picks, grid in zip(found, wanted, baselines.GRIDS, strict=True)
    ]
    yield Result(f"the same ten picks for {{}} of {len(same)} users and frames", sum(same), len(same))


def pr_ml() -> Results:
    """Refined PR-ML through the whole flow, against on-grid Algorithm 1 in NumPy."""
    baseline = calls(baselines.algorithm_1, [(draw.Y, draw.S) for draw in draws(100)])
    with standby(estimator_flow("pr-ml", **CASE)) as flow:
        ours, theirs = in_turns(flow, baseline)
    yield Result(f"{ms(ours)} a frame against {ms(theirs)}: {{}} x its time", ours / theirs, 0.6, 0.25, True)


def pr_cf() -> Results:
    """Refined PR-CF against refined PR-ML."""
    frames = draws(200)
    ours, theirs = in_turns(
        calls(nfstream.PRCF(ARRAY, **CASE).estimate, [covariance(draw) for draw in frames]),
        calls(nfstream.PRML(ARRAY, **CASE).estimate, [(draw.Y, draw.S) for draw in frames]),
    )
    yield Result(f"{ms(ours)} a frame against {ms(theirs)}: {{}} x its time", ours / theirs, 3, 1.5, True)


def music() -> Results:
    """MUSIC in paper mode against noise-subspace MUSIC in NumPy."""
    frames = [covariance(draw) for draw in draws(200)]
    ours, theirs = in_turns(
        calls(nfstream.MUSIC(ARRAY, **PAPER).estimate, frames),
        calls(baselines.noise_subspace_music, [frame[:1] for frame in frames]),
    )
    yield Result(f"{ms(ours)} a frame against {ms(theirs)}: {{}} x faster", theirs / ours, 4, 8)


def tracking() -> Results:
    """Tracking paths that move at 1 m/s, 10 ms a frame, against the same estimator from cold."""
    frames = draws(_HOLD * _JUMPS, speed_m_s=1.0, hold=_HOLD)
    settled = np.arange(len(frames)) % _HOLD >= 2
    second = np.arange(len(frames)) % _HOLD == 1
    for name, method in (("pr-ml", nfstream.PRML), ("pr-cf", nfstream.PRCF)):
        blind = name == "pr-cf"
        pair = [method(ARRAY, **CASE, track=track) for track in (True, False)]
        seconds, errors = np.empty((2, 2, len(frames)))
        for number, draw in enumerate(frames):
            arguments = covariance(draw) if blind else (draw.Y, draw.S)
            for which, estimator in enumerate(pair):
                began = time.perf_counter()
                estimate = estimator.estimate(*arguments)
                seconds[which, number] = time.perf_counter() - began
                errors[which, number] = nfstream.nmse(estimate.H_hat, draw.H, blind).mean()
        ours, theirs = seconds[:, settled].mean(axis=1)
        yield Result(f"{name}: {ms(ours)} a frame against {ms(theirs)}: {{}} x faster", theirs / ours, 3, 10)
        gain, early = (
            10 * np.log10(errors[1, each].mean() / errors[0, each].mean()) for each in (settled, second)
        )
        yield Result(f"{name}: NMSE between jumps is {{}} dB below that from cold", gain, 1.5)
        yield Result(
            f"{name}: in the second frame after a jump it is {{}} dB above", -early, 0.5, at_most=True
        )
