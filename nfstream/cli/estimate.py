"""`nfstream estimate`."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfstream.cli.completion import one_of
from nfstream.cli.output import complain, say, show_log
from nfstream.cli.reading import Reading, option, with_reading
from nfstream.errors import InputError, RunError, did_you_mean
from nfstream.wording import counted

if TYPE_CHECKING:
    from nfstream.jobs.plan import Job

_METHODS = ("ls", "pr-ml", "pr-cf", "music")
_FORMATS = ("npz", "mat", "csv", "jsonl")
_PICTURES = ("png", "pdf", "svg")
_UNSAVED = "Nothing was saved: --out names a result file."


def _choice(words: str, help: str) -> Any:
    return typer.Option(
        metavar=words, help=help, show_default=False, autocompletion=one_of(*words.split("|"))
    )


@with_reading
def estimate(
    recordings: Annotated[list[str], typer.Argument(metavar="RECORDING...", show_default=False)],
    reading: Reading,
    method: Annotated[
        str | None, _choice("|".join(_METHODS), "By default pr-ml with pilots, and pr-cf without.")
    ] = None,
    out: Annotated[
        str | None, option("RESULT", "A .npz, .mat, .csv or .jsonl file; with several recordings, a folder.")
    ] = None,
    plot: Annotated[
        str | None, option("PICTURE", "A .png, .pdf or .svg file; with several recordings, a folder.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Allow an output to replace a recording.")] = False,
    mode: Annotated[str | None, _choice("refined|paper", "Off the grid (default), or as published.")] = None,
    users: Annotated[int | None, option("K", "By default that of the pilots, or estimated.")] = None,
    sectors: Annotated[str | None, option("LO:HI,...", "In degrees, one a user: 0:55,65:120.")] = None,
    max_paths: Annotated[int | None, option("P", "The most paths a user; 10 in paper mode.")] = None,
    epsilon: Annotated[float | None, option("E", "Paper mode's stopping rule; 0 never stops early.")] = None,
    gains: Annotated[str | None, _choice("blind|pilots", "For pr-cf and music; blind by default.")] = None,
    azimuths: Annotated[
        str | None, option("LO:HI[:COUNT]", "Degrees from +x towards +y; all that the array tells apart.")
    ] = None,
    ranges: Annotated[
        str | None, option("LO:HI[:COUNT]", "Metres; from twice the aperture to the far field.")
    ] = None,
    elevations: Annotated[
        str | None, option("LO:HI", "Degrees above the x-y plane; 0 for a flat array, else all.")
    ] = None,
    delays: Annotated[str | None, option("LO:HI", "Seconds; one period of the subcarrier spacing.")] = None,
    box: Annotated[
        str | None, option("X0:X1,Y0:Y1,Z0:Z1", "Search these metres in place of angles: 0:8,0:4,0.7.")
    ] = None,
    timing: Annotated[
        str | None, _choice("free|absolute", "absolute: delay 0 is the moment of sending, and gives range.")
    ] = None,
    noise_power: Annotated[float | None, option("POWER", "Per element and snapshot, where known.")] = None,
    track: Annotated[
        bool, typer.Option("--track", help="Follow the sources from frame to frame, with identities.")
    ] = False,
    frame_time: Annotated[str | None, option("SECONDS", "For velocities, if the file has no times.")] = None,
    window: Annotated[int | None, option("FRAMES", "For pr-cf and music: average covariances.")] = None,
    tune: Annotated[str | None, option("HZ", "Keep the signal this far from the capture's centre.")] = None,
    bandwidth: Annotated[str | None, option("HZ", "The width of the signal to keep.")] = None,
    remove_dc: Annotated[bool, typer.Option("--remove-dc", help="Take each channel's mean off.")] = False,
    sync: Annotated[
        bool, typer.Option("--sync", help="Find the pilots' timing and each user's carrier offset.")
    ] = False,
    pilot_rate: Annotated[str | None, option("HZ", "Of pilot symbols; implies --sync.")] = None,
    fft: Annotated[int | None, option("N", "Make subcarriers of each N time samples.")] = None,
    cyclic_prefix: Annotated[int | None, option("N", "With --fft: samples before each OFDM symbol.")] = None,
    frames: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the first N frames.")] = None,
    format: Annotated[str | None, _choice("|".join(_FORMATS), "Of the results in a folder; npz.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Spread the recordings over a Dask cluster.")] = None,
) -> None:
    """Estimate channels and their sources' places from recordings. `nfstream info` shows how one is read."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from nfstream.jobs.plan import Job, given

    for name, value, known in (("method", method, _METHODS), ("format", format, _FORMATS)):
        if value not in (None, *known):
            raise InputError(
                f"--{name} '{value}': choose from {', '.join(known)}{did_you_mean(value or '', known)}"
            )
    if gains and Path(gains).suffix:
        raise InputError(
            f"--gains is blind or pilots; for a table of element gains, use --calibration {gains}"
        )
    asked = given(
        mode=mode, users=users, sectors=sectors, max_paths=max_paths, epsilon=epsilon, gains=gains,
        azimuths=azimuths, ranges=ranges, elevations=elevations, delays=delays, box=box, timing=timing,
        noise_power=noise_power, track=track, frame_time=frame_time, window=window, tune=tune,
        bandwidth=bandwidth, remove_dc=remove_dc, sync=sync, fft=fft, cyclic_prefix=cyclic_prefix,
        pilot_rate=pilot_rate,
    )  # fmt: skip
    sources = reading.sources(recordings)
    options, config = reading.settings()
    results = _outputs(sources, "--out", out, _FORMATS, format)
    pictures = _outputs(sources, "--plot", plot, _PICTURES)
    jobs = [
        Job(source, options, config, method, asked, frames, result, picture, force)
        for source, result, picture in zip(sources, results, pictures, strict=True)
    ]
    if len(jobs) > 1 or scheduler:
        raise typer.Exit(_run_many(jobs, scheduler))
    _run_one(jobs[0])


def _outputs(
    sources: list[Any], flag: str, name: str | None, endings: tuple[str, ...], ending: str | None = None
) -> list[Path | None]:
    """The file for each recording: the one named, or one in the folder named."""
    from nfstream.sweep.batch import result_paths

    if name is None:
        return [None] * len(sources)
    path = Path(name)
    if len(sources) == 1 and not (path.is_dir() or name.endswith(("/", os.sep))):
        if ending and path.suffix.lower() != f".{ending}":
            raise InputError(f"--format {ending} contradicts {flag} {name}")
        return [path]
    if path.is_file() or (path.suffix[1:].lower() in endings and not path.is_dir()):
        raise InputError(
            f"{flag} {name}: with several recordings, name a folder; or give --stack if the files are "
            "the frames of one"
        )
    firsts = [source[0] if isinstance(source, list) else source for source in sources]
    return [*result_paths(firsts, path, f".{ending or endings[0]}")]


def _run_one(job: "Job") -> None:
    from nfstream.jobs.estimate import planned, run_as_flow, run_in_turn
    from nfstream.jobs.progress import on_terminal, progress
    from nfstream.jobs.report import reading_lines
    from nfstream.jobs.system import flows_can_run

    def log(line: dict[str, Any]) -> None:
        if line["block"] != "reader" or line["level"] != "info":  # what the reader says is printed above
            show_log(line)

    as_flow, lines = flows_can_run(), []
    with planned(job, as_flow) as plan:
        say("\n".join(reading_lines(plan.recording)))
        try:
            with progress(plan.frames, "frames") as bar:
                advance = bar if on_terminal() else _counter(plan.frames)
                for line in run_as_flow(plan, advance, log) if as_flow else run_in_turn(plan, advance):
                    lines.append(line)
        finally:
            if lines:
                say("\n".join(lines))
    if not (job.out or job.plot):
        say(_UNSAVED)


def _counter(frames: int) -> Callable[[int], None]:
    """In place of a bar: a line every few seconds, and less often as the run gets long."""
    start, due = time.monotonic(), 5.0

    def advance(done: int) -> None:
        nonlocal due
        if (elapsed := time.monotonic() - start) >= due:
            due = max(elapsed + 5, (1.2 if done else 2) * elapsed)
            say(f"{elapsed:.0f} s: {done:,} of {counted(frames, 'frame')}")

    return advance


def _run_many(jobs: list["Job"], scheduler: str | None) -> int:
    from nfstream.jobs.estimate import run_here
    from nfstream.jobs.progress import progress
    from nfstream.recordings.formats import source_name
    from nfstream.recordings.writing.outputs import refuse_overwrite
    from nfstream.sweep.batch import run_batch

    inputs = [path for job in jobs for path in job.named_files()]
    refuse_overwrite([path for job in jobs for path in (job.out, job.plot) if path], inputs)
    failures = []
    sent = [job.absolute() for job in jobs] if scheduler else jobs
    with progress(len(jobs), "recordings") as advance:
        for done, (index, result) in enumerate(run_batch(run_here, sent, scheduler), 1):
            if isinstance(result, Exception):
                failures.append(result)
                name = source_name(sent[index].source)
                known = isinstance(result, InputError | RunError)
                faults = result.faults if known else [str(result) or type(result).__name__]  # type: ignore[attr-defined]
                complain(*(fault if fault.startswith(name) else f"{name}: {fault}" for fault in faults))
            else:
                say("\n".join([*result, ""]))
            advance(done)
    say(f"{len(jobs) - len(failures)} of {len(jobs)} recordings done")
    if not (jobs[0].out or jobs[0].plot):
        say("Nothing was saved: --out names a folder for the results.")
    if failures and scheduler and any("no such file" in str(failure) for failure in failures):
        say("The workers must see the files under the same paths as this machine.")
    return 0 if not failures else 2 if all(isinstance(failure, InputError) for failure in failures) else 1
