"""Whether the results of `estimate` are to be believed, and if not, what the likely cause is."""

import math
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nfstream.blocks.diagnosis import MOST_VALUES, sample_of, synchronise
from nfstream.errors import InputError, RunError
from nfstream.jobs.inprocess import steps
from nfstream.jobs.plan import Plan, make_plan
from nfstream.metrics.diagnosis import Case, Diagnosis, Finding, Fit, Sample, diagnose

_FRAMES = 8
_RUN = 3  # frames in a row, for blocks that need the one before
_VAGUE = ("gains", "unknown", "sources", "search")  # which the reader's own warning may explain


def fit_warnings(plan: Plan, figures: Mapping[str, Any]) -> Iterator[str]:
    """The report's last lines. `figures` are those of `metrics.review.Review`."""
    headline, findings = diagnosis_of(plan, figures)
    if not headline:
        yield from (f"note: {each.text(False)}" for each in findings)
        return
    yield f"warning: {headline}."
    yield from (f"  {each.text(False)}" for each in findings)


def diagnosis_of(plan: Plan, figures: Mapping[str, Any]) -> Diagnosis:
    """Test each cause on a few frames, as the estimator saw them."""
    if figures["frames"] <= figures["flagged"]:
        return Diagnosis("", [])
    mean, recording, job = figures["mean"], plan.recording, plan.job
    misfit = math.exp(mean["log_misfit"]) if "log_misfit" in mean else None
    fit = Fit(mean.get("users", 0), mean.get("paths", 0), mean.get("explained", 1), misfit)
    stream = plan.flow.nodes[plan.method].outputs["estimates"]
    one_stream = recording.sampled and not recording.capture.stacked
    with threadpool_limits(1):
        case = Case(
            plan.array,
            _samples(plan, sorted({row["seq"] for row in figures["paths"]})),
            fit,
            plan.method,
            stream.extra.get("settings", {}),
            sample_rate_hz=stream.extra.get("sample_rate_hz"),
            tuned_hz=stream.extra.get("tuned_hz"),
            synced="sync" in plan.front_end,
            offset=job.options.offset if one_stream and not plan.front_end else None,
            axes_guessed=not recording.contents.stream and job.options.axes is None,
            synchronise=synchronise,
            phase_sign=job.config.phase_sign,
            **_in_use(plan),
        )
        found = diagnose(case)
    # Dead channels have been tested as a cause, but not clipping or a misread file.
    vague = found.headline and all(each.cause in _VAGUE for each in found.findings)
    if vague and (said := [line for line in recording.warnings() if not line.startswith("dead")]):
        return found._replace(findings=[Finding("reading", f"The likely cause is named above: {said[0]}.")])
    return found


def _in_use(plan: Plan) -> dict[str, Any]:
    """The order of the channels, and those that the user or a calibration has left out."""
    corrections, named = plan.recording.corrections, plan.job.config.channels
    whole = named if isinstance(named, tuple) else tuple(range(corrections.channels))[:: -1 if named else 1]
    return {"channel_map": whole, "excluded": sorted(set(whole) - set(corrections.picks.tolist()))}


def _samples(plan: Plan, heard: list[int]) -> list[Sample]:
    """Frames in which somebody was heard, and others from all over the recording."""
    spread = np.linspace(0, plan.frames - 1, _FRAMES).round().astype(int).tolist()
    chosen = [*dict.fromkeys([*heard[:1], *spread[::-1][::2], *heard[1:], *spread])][:_FRAMES]
    samples: list[Sample] = []
    try:
        for frame in _frames(plan, chosen):
            samples.append(sample_of(frame.arrays, frame.meta))
            if (
                len(samples) == _FRAMES
                or sum(each.size for each in frame.arrays.values()) * len(samples) > MOST_VALUES
            ):
                break
    except (InputError, RunError):
        pass  # the run has reported a frame that cannot be read
    return samples


def _frames(plan: Plan, chosen: list[int]) -> Iterator[Any]:
    if not plan.front_end:
        yield from map(plan.recording.frame, chosen)
        return
    last = plan.front_end[-1]
    fresh = make_plan(replace(plan.job, out=None, plot=None))
    first = max(chosen[0] - _RUN + 1, 0)
    with closing(
        steps(fresh.flow, range(first, min(first + 8 * _FRAMES, plan.frames)), until=last)
    ) as running:
        for seq, made in enumerate(running, first):
            if seq >= chosen[0] and (frame := made.get((last, "snapshots"))):
                yield frame
