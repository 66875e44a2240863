"""Estimating from a recording: in this process, or as a flow."""

import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError, ResultWarning, RunError, as_arguments, in_python
from nfstream.jobs import arguments
from nfstream.jobs.inprocess import steps
from nfstream.jobs.plan import Job, Plan, given, make_plan
from nfstream.jobs.progress import progress
from nfstream.jobs.report import findings, reading_lines
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.recording import Recording
from nfstream.runtime.block import Table
from nfstream.wording import counted

File = str | PathLike[str]
Typed = float | str  # a number, or text with a unit
Span = str | Sequence[float]
Listener = Callable[[dict[str, Any]], None]


class Results(dict[str, np.ndarray]):
    """The arrays of a result file, by name. `report` is what the command would print."""

    report = ""

    def __repr__(self) -> str:
        return f"{self.report}\n\nKeys: {', '.join(self)}"


def estimate(
    recording: File | Sequence[File] | Recording,
    *,
    method: Literal["ls", "pr-ml", "pr-cf", "music"] | None = None,
    out: File | None = None,
    plot: File | None = None,
    force: bool = False,
    frames: int | None = None,
    # The estimator
    mode: Literal["refined", "paper"] | None = None,
    users: int | None = None,
    sectors: str | Sequence[Span] | None = None,
    azimuths: Span | None = None,
    ranges: Span | None = None,
    elevations: Span | None = None,
    delays: Span | None = None,
    box: str | Sequence[float | Span] | None = None,
    timing: Literal["free", "absolute"] | None = None,
    max_paths: int | None = None,
    epsilon: float | None = None,
    noise_power: float | None = None,
    gains: Literal["blind", "pilots"] | None = None,
    window: int | None = None,
    track: bool = False,
    frame_time: Typed | None = None,
    # The receiver
    tune: Typed | None = None,
    bandwidth: Typed | None = None,
    remove_dc: bool = False,
    sync: bool = False,
    pilot_rate: Typed | None = None,
    fft: int | None = None,
    cyclic_prefix: int | None = None,
    # How to read the file, as for `open_recording`
    elements: int | None = None,
    rows: int | None = None,
    columns: int | None = None,
    wavelength_m: Typed | None = None,
    carrier_hz: Typed | None = None,
    wave_speed_m_s: float | None = None,
    spacing_m: Typed | None = None,
    radius_m: Typed | None = None,
    positions_m: File | ArrayLike | None = None,
    position_unit: str | None = None,
    channels: str | Sequence[int] | None = None,
    exclude: str | Sequence[int] | None = None,
    phase_sign: Literal[-1, 1] | None = None,
    calibration: File | None = None,
    pilots: File | None = None,
    truth: File | None = None,
    variable: str | None = None,
    content: Literal["snapshots", "channels", "covariance", "responses"] | None = None,
    axes: str | Sequence[str] | None = None,
    select: str | None = None,
    stack: bool | None = None,
    sample_type: str | None = None,
    sample_rate: Typed | None = None,
    frame_length: int | None = None,
    offset: int | None = None,
    snapshots: float | None = None,
    frequencies: File | ArrayLike | None = None,
    subcarrier_spacing: Typed | None = None,
    fft_order: bool | None = None,
    band: Span | None = None,
    allow_truncated: bool | None = None,
) -> Results:
    """Do what `nfstream estimate` does, in this process, and return the arrays of its `.npz`.

    `recording` is a file, a list of the files of one recording, or what `open_recording` gave. The other
    arguments are the command's options, which `nfstream estimate --help` explains. Nothing is written but
    `out` and `plot`. What the command would warn of comes as a `ResultWarning`.
    """
    named = {name: value for name, value in locals().items() if value is not None}
    with in_python():
        job = _job(named)
        plan = make_plan(job)
        with progress(plan.frames, "frames") as advance:
            lines, results = _run_here(plan, advance, gather=True, brief=False)
    lines = [as_arguments(line) for line in (*reading_lines(plan.recording), *lines)]
    results.report = "\n".join(lines)
    for warning in _warnings(lines):
        warnings.warn(warning, ResultWarning, stacklevel=2)
    return results


def _job(named: dict[str, Any]) -> Job:
    recording, method = named.pop("recording", None), arguments.plain(named.pop("method", None))
    out, plot = (arguments.path(named.pop(key), key) if key in named else None for key in ("out", "plot"))
    frames, force = arguments.count(named.pop("frames", None), "frames"), named.pop("force", False)
    keys = named.keys() & {*ReadOptions.model_fields, *ArrayConfig.model_fields}
    source, options, config = arguments.recording(recording, {key: named.pop(key) for key in sorted(keys)})
    for key in ("track", "remove_dc", "sync"):
        named[key] = arguments.switch(named.get(key, False), key)
    asked = {name: arguments.plain(value) for name, value in given(**named).items()}
    return Job(source, options, config, method, asked, frames, out, plot, arguments.switch(force, "force"))


def _warnings(lines: Sequence[str]) -> list[str]:
    """Each warning of a report, with the lines that are indented below it."""
    found, depth = [], None
    for line in lines:
        indent = len(line) - len(line.lstrip())
        if "warning: " in line and not (depth is not None and indent > depth):
            found.append(line.strip().replace("warning: ", "", 1))
            depth = indent
        elif depth is not None and indent > depth:
            found[-1] += f"\n{line}"
        else:
            depth = None
    return found


def run_here(job: Job, advance: Callable[[int], None] = lambda done: None) -> list[str]:
    """Do one job of many in this process, and return a brief report."""
    plan = make_plan(job)
    return [*reading_lines(plan.recording), *_run_here(plan, advance, gather=False, brief=True)[0]]


def _run_here(
    plan: Plan, advance: Callable[[int], None], gather: bool, brief: bool
) -> tuple[list[str], Results]:
    from nfstream.blocks.writer import values_of
    from nfstream.recordings.writing.stacking import Gathered

    gathered = Gathered() if gather or plan.job.plot else None
    with closing(steps(plan.flow, plan.frames)) as running:
        for done, made in enumerate(running, 1):
            if gathered is not None and (frame := made.get((plan.last, "estimates"))):
                gathered.add(frame.seq, values_of(frame))
            advance(done)
    blocks = {name: node.block for name, node in plan.flow.nodes.items()}
    tables: list[Table] = []
    for block in blocks.values():
        table = block.table() or []
        tables += [table] if isinstance(table, Table) else table
    figures = blocks["review"].summary()
    lines = list(findings(plan, figures, tables, brief))
    _require_frames(plan, figures["frames"], lines)
    results = Results(gathered.results() if gathered is not None else {})
    return [*lines, *_saved(plan, results)], results


def _require_frames(plan: Plan, frames: int, lines: Sequence[str]) -> None:
    if not frames:
        said = [line.removeprefix("warning: ") for line in lines if line.startswith("warning")]
        through = f" came through {' and '.join(plan.front_end)}" if plan.front_end else " was estimated"
        raise RunError(f"{plan.recording.name}: no frame{through}, and nothing was written", *said)


def _saved(plan: Plan, results: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Draw the picture, if one is asked for, and name the files that were written."""
    job = plan.job
    if job.plot:
        from nfstream import plots

        truth = plan.recording if plan.recording.truth_names else None
        figure = plots.plot(results, truth=truth, title=Path(plan.recording.name).name)
        yield from (f"note: {remark}" for remark in plots.save(figure, job.plot))
    if written := [str(path) for path in (job.out, job.plot) if path]:
        yield f"wrote {' and '.join(written)}"


@contextmanager
def planned(job: Job, as_flow: bool) -> Iterator[Plan]:
    """The job's plan. A flow's picture is drawn from a copy of its results, which lasts as long as this."""
    if not (as_flow and job.plot):
        yield make_plan(job)
        return
    with tempfile.TemporaryDirectory(prefix="nfstream-") as folder:
        yield make_plan(job, Path(folder, "results.npz"))


def run_in_turn(plan: Plan, advance: Callable[[int], None]) -> Iterator[str]:
    """Do one job in this process, and give the full report."""
    yield from _run_here(plan, advance, gather=False, brief=False)[0]


def run_as_flow(plan: Plan, advance: Callable[[int], None], on_log: Listener) -> Iterator[str]:
    """Do one job with a process for each block, and give the full report. Ctrl-C keeps what is done."""
    from nfstream.runtime.control.launcher import run_flow

    outcome = run_flow(
        plan.flow, plan.job.frames, on_log, lambda status: advance(status["blocks"]["review"]["frames_in"])
    )
    if outcome.status:
        yield from (note for table in outcome.tables for note in table.notes if note.startswith("writer:"))
    if outcome.status == 2:
        raise InputError(*outcome.errors)
    if outcome.status:
        raise RunError(*outcome.errors, summary=outcome.summary)
    blocks, figures = outcome.summary["blocks"], outcome.summary["results"]["review"]
    lost = sum(len(block["set_aside"]) for block in blocks.values())
    done = max(blocks["reader"]["frames_out"] - lost, 0) if plan.front_end else figures["frames"]
    whole = done >= plan.frames
    lines = list(
        findings(plan if whole else plan._replace(frames=figures["frames"]), figures, outcome.tables)
    )
    _require_frames(plan, figures["frames"], lines)
    yield from lines
    results = {}
    if copy := plan.flow.nodes.get("copy"):
        from nfstream.recordings.writing.results import load_results

        results = load_results(copy.block.params.path)
    yield from _saved(plan, results)
    if not whole or outcome.errors:
        short = f"only {figures['frames']:,} of {counted(plan.frames, 'frame')} were estimated"
        raise RunError(*outcome.errors, *[short] * (not whole), summary=outcome.summary)
