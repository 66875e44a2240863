"""`nfstream estimate`."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfstream.cli.app import complain
from nfstream.cli.output import say
from nfstream.cli.reading import Reading, option, with_reading
from nfstream.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from nfstream.jobs.estimate import Job

_METHODS = ("ls", "pr-ml", "pr-cf", "music")
_FORMATS = ("npz", "csv", "jsonl")


@with_reading
def estimate(
    recordings: Annotated[list[str], typer.Argument(metavar="RECORDING...", show_default=False)],
    reading: Reading,
    method: Annotated[
        str | None, option("|".join(_METHODS), "By default pr-ml with pilots, and pr-cf without.")
    ] = None,
    out: Annotated[
        str | None, option("RESULT", "A .npz, .csv or .jsonl file; with several recordings, a folder.")
    ] = None,
    mode: Annotated[str | None, option("refined|paper", "Off the grid (default), or as published.")] = None,
    users: Annotated[int | None, option("K", "By default that of the pilots, or estimated.")] = None,
    sectors: Annotated[str | None, option("LO:HI,...", "In degrees, one a user: 0:55,65:120.")] = None,
    max_paths: Annotated[int | None, option("P", "The most paths a user; 10 in paper mode.")] = None,
    epsilon: Annotated[float | None, option("E", "Paper mode's stopping rule; 0 never stops early.")] = None,
    gains: Annotated[str | None, option("blind|pilots", "For pr-cf and music; blind by default.")] = None,
    azimuths: Annotated[str | None, option("LO:HI[:COUNT]", "Degrees from the array axis; 0:180.")] = None,
    ranges: Annotated[
        str | None, option("LO:HI[:COUNT]", "Metres; from twice the aperture to the far field.")
    ] = None,
    noise_power: Annotated[float | None, option("POWER", "Per element and snapshot, where known.")] = None,
    track: Annotated[
        bool, typer.Option("--track", help="Start each frame from the last one's paths.")
    ] = False,
    window: Annotated[int | None, option("FRAMES", "For pr-cf and music: average covariances.")] = None,
    frames: Annotated[int | None, typer.Option(min=1, metavar="N", help="Only the first N frames.")] = None,
    format: Annotated[str | None, option("|".join(_FORMATS), "Of the results in a folder; npz.")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Spread the recordings over a Dask cluster.")] = None,
) -> None:
    """Estimate channels, ranges and azimuths from recordings. `nfstream info` shows how one is read."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from nfstream.jobs.estimate import Job

    for name, value, known in (("method", method, _METHODS), ("format", format, _FORMATS)):
        if value not in (None, *known):
            raise InputError(
                f"--{name} '{value}': choose from {', '.join(known)}{did_you_mean(value or '', known)}"
            )
    if gains and Path(gains).suffix:
        raise InputError(
            f"--gains is blind or pilots; for a table of element gains, use --calibration {gains}"
        )
    settings = {
        "mode": mode, "users": users, "sectors": sectors, "max_paths": max_paths, "epsilon": epsilon,
        "gains": gains, "azimuths": azimuths, "ranges": ranges, "noise_power": noise_power,
        "track": track or None,
    }  # fmt: skip
    settings = {name: value for name, value in settings.items() if value is not None}
    sources = reading.sources(recordings)
    options, config = reading.settings()
    jobs = [
        Job(source, options, config, method, settings, window, frames, result)
        for source, result in zip(sources, _results(sources, out, format), strict=True)
    ]
    raise typer.Exit(_run_many(jobs, scheduler) if len(jobs) > 1 or scheduler else _run_one(jobs[0]))


def _results(sources: list[Any], out: str | None, format: str | None) -> list[Path | None]:
    from nfstream.sweep.batch import result_paths

    if out is None:
        return [None] * len(sources)
    path = Path(out)
    names_file = path.suffix[1:].lower() in _FORMATS and not path.is_dir()
    if len(sources) == 1 and not (path.is_dir() or out.endswith("/")):
        if format and path.suffix.lower() != f".{format}":
            raise InputError(f"--format {format} contradicts --out {out}")
        return [path]
    if names_file or path.is_file():
        raise InputError(f"--out {out}: with several recordings, name a folder")
    firsts = [source[0] if isinstance(source, list) else source for source in sources]
    return [*result_paths(firsts, path, f".{format or 'npz'}")]


def _run_one(job: "Job") -> int:
    from nfstream.cli.estimate_report import findings, reading_lines
    from nfstream.cli.run import show_log
    from nfstream.runtime.control.launcher import run_flow

    plan = job.plan()
    say("\n".join(reading_lines(plan.recording)))
    due = [5.0]

    def log(line: dict[str, Any]) -> None:
        if line["block"] != "reader" or line["level"] != "info":  # what the reader says is printed above
            show_log(line)

    def progress(status: dict[str, Any]) -> None:
        if status["elapsed_s"] >= due[0]:
            due[0] = max(status["elapsed_s"] + 5, 1.2 * status["elapsed_s"])
            say(
                f"{status['elapsed_s']:.0f} s: {status['blocks']['review']['frames_in']:,} of "
                f"{plan.frames:,} frames"
            )

    outcome = run_flow(plan.flow, job.frames, log, progress)
    complain(*outcome.errors)
    if outcome.status:
        return outcome.status
    figures = outcome.summary["results"]["review"]
    say("\n".join(findings(plan, figures)))
    if figures["frames"] < plan.frames:
        complain(f"only {figures['frames']:,} of {plan.frames:,} frames were estimated")
    return int(figures["frames"] < plan.frames)


def _run_many(jobs: list["Job"], scheduler: str | None) -> int:
    from nfstream.jobs.estimate import Job
    from nfstream.recordings.formats import source_name
    from nfstream.recordings.writing.outputs import refuse_overwrite
    from nfstream.sweep.batch import run_batch

    inputs = [path for job in jobs for path in job.named_files()]
    refuse_overwrite([job.out for job in jobs if job.out], inputs)
    failures = []
    sent = [job.absolute() for job in jobs] if scheduler else jobs
    for index, result in run_batch(Job.run_here, sent, scheduler):
        if not isinstance(result, Exception):
            say("\n".join([*result, ""]))
            continue
        failures.append(result)
        name = source_name(sent[index].source)
        faults = result.faults if isinstance(result, InputError) else [str(result) or type(result).__name__]
        complain(*(fault if fault.startswith(name) else f"{name}: {fault}" for fault in faults))
    say(f"{len(jobs) - len(failures)} of {len(jobs)} recordings done")
    if failures and scheduler and any("no such file" in str(failure) for failure in failures):
        say("The workers must see the files under the same paths as this machine.")
    return 0 if not failures else 2 if all(isinstance(failure, InputError) for failure in failures) else 1
