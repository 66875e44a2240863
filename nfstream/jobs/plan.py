"""One recording's way through an estimator, as a checked flow."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from nfstream.blocks.review import ReviewBlock
from nfstream.errors import InputError, did_you_mean
from nfstream.jobs.loading import build_flow
from nfstream.model.array import Array
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.recording import Recording
from nfstream.recordings.tables.side_files import read_pilots
from nfstream.recordings.tables.sources import file_of
from nfstream.recordings.writing.outputs import check_writable, refuse_overwrite
from nfstream.recordings.writing.protection import refuse_recording
from nfstream.runtime.flowfiles.graph import Flow
from nfstream.units import frequency

METHODS = ("ls", "pr-ml", "pr-cf", "music")

_WITH_PILOTS = ("ls", "pr-ml")
_PATIENCE_S = 3600.0  # a large frame on a fine grid is slow, not hung
# The blocks that options belong to. All other options are the estimator's.
_OPTIONS = {
    "tuner": ("tune", "bandwidth", "remove_dc"),
    "sync": ("sync", "pilot_rate"),
    "subcarriers": ("fft", "cyclic_prefix"),
    "covariance": ("window",),
    "tracker": ("frame_time",),
}
_ALSO_NAMED = ("band", "sample_rate", "pilots", *_OPTIONS["tuner"], *_OPTIONS["subcarriers"])
_HELD = {
    "snapshots": "subcarriers",
    "covariance": "covariances",
    "channels": "channel estimates",
    "responses": "impulse responses",
}

Tables = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Job:
    """What to estimate from one recording. `asked` has the options of `estimate` that were given, by name."""

    source: Path | list[Path]
    options: ReadOptions
    config: ArrayConfig
    method: str | None = None
    asked: dict[str, Any] = field(default_factory=dict)
    frames: int | None = None
    out: Path | None = None
    plot: Path | None = None
    force: bool = False

    @property
    def settings(self) -> dict[str, Any]:
        """The estimator block's parameters."""
        others = {name for names in _OPTIONS.values() for name in names}
        return {name: value for name, value in self.asked.items() if name not in others}

    def of(self, block: str) -> dict[str, Any]:
        """The options that belong to another block."""
        return {name: self.asked[name] for name in _OPTIONS[block] if name in self.asked}

    def named_files(self) -> list[Path]:
        sources = self.source if isinstance(self.source, list) else [self.source]
        return [*sources, *self.config.files(), *self.options.files()]

    def absolute(self) -> Self:
        """The same job for a worker, whose current folder is another."""
        source = self.source
        return replace(
            self,
            source=[path.absolute() for path in source] if isinstance(source, list) else source.absolute(),
            options=self.options.relative_to(Path.cwd()),
            config=self.config.relative_to(Path.cwd()),
            out=self.out and self.out.absolute(),
            plot=self.plot and self.plot.absolute(),
        )


class Plan(NamedTuple):
    job: Job
    recording: Recording
    method: str
    frames: int
    flow: Flow

    @property
    def array(self) -> Array:
        """The array as the estimator sees it, after any tuner or subcarriers."""
        return self.flow.nodes[self.method].outputs["estimates"].array

    @property
    def front_end(self) -> list[str]:
        """The blocks that the samples pass before they are estimated from."""
        return [name for name in ("tuner", "sync", "subcarriers") if name in self.flow.nodes]

    @property
    def last(self) -> str:
        """The block whose estimates are the results."""
        return "tracker" if "tracker" in self.flow.nodes else self.method


def given(**options: Any) -> dict[str, Any]:
    """Those of the options that are not at their defaults."""
    return {name: value for name, value in options.items() if value is not None and value is not False}


def make_plan(job: Job, copy: Path | None = None) -> Plan:
    """Open the recording and check the whole job, writing nothing. The results also go to `copy`."""
    if job.method not in (None, *METHODS):
        hint = did_you_mean(str(job.method), METHODS)
        raise InputError(f"--method '{job.method}': choose from {', '.join(METHODS)}{hint}")
    recording, symbols = _open(job)
    has_pilots = recording.has_pilots or symbols is not None
    method = job.method or ("pr-ml" if has_pilots else "pr-cf")
    if _needs_pilots(job, method) and not has_pilots:
        raise InputError(_no_pilots(recording, method))
    if job.plot:
        _check_picture(job.plot, recording, job.force)

    blocks = _front_end(job, recording, symbols)
    blocks |= _estimator(job, recording, method, [*blocks][-1])
    last = [*blocks][-1]
    blocks["review"] = {"type": ReviewBlock, "inputs": {"estimates": last, "truth": "reader"}}
    if job.out:
        blocks["writer"] = {"type": "writer", "input": last, "path": job.out, **given(force=job.force)}
    if copy:
        blocks["copy"] = {"type": "writer", "input": last, "path": copy}
    for table in blocks.values():
        table["timeout_s"] = _PATIENCE_S
    array = {name: value for name, value in job.config if value is not None}
    try:
        flow = build_flow({"array": array, "blocks": blocks}, "estimate")
    except InputError as error:
        raise InputError(*(_as_option(fault, [*job.asked, *_ALSO_NAMED]) for fault in error.faults)) from None
    return Plan(job, recording, method, min(recording.frames, job.frames or recording.frames), flow)


def _check_picture(path: Path, recording: Recording, force: bool) -> None:
    from nfstream.plots import check_picture_path

    check_picture_path(path)
    check_writable(path)
    refuse_overwrite([path], recording.files)
    refuse_recording(path, force)


def _open(job: Job) -> tuple[Recording, Path | None]:
    """The recording, and its pilots' file if that holds symbols, which are not the reader's to cut."""
    options, period = job.options, _symbol_period(job)
    if period is None or options.pilots is None:
        return Recording(job.source, options, job.config), None
    plain = options.model_copy(update={"pilots": None})
    recording = Recording(job.source, plain, job.config)
    if "pilot_rate" in job.asked:
        period *= (recording.sample_rate_hz or 0) / frequency(job.asked["pilot_rate"], "--pilot-rate")
    if not options.frame_length and recording.snapshots > period >= 1:
        recording = Recording(job.source, plain.model_copy(update={"frame_length": int(period)}), job.config)
    recording.notes.append(f"{options.pilots.name} is taken as pilot symbols, not samples")
    return recording, options.pilots


def _symbol_period(job: Job) -> float | None:
    """Where the pilots' file holds symbols, OFDM or slow ones: their period at their own rate, or 0."""
    pilots, fft, prefix = job.options.pilots, job.asked.get("fft"), job.asked.get("cyclic_prefix")
    slow = "pilot_rate" in job.asked
    if slow and not frequency(job.asked["pilot_rate"], "--pilot-rate") > 0:
        raise InputError(f"--pilot-rate {job.asked['pilot_rate']}: should be greater than 0")
    if not (pilots and (slow or fft) and file_of(pilots)):
        if slow:
            raise InputError("--pilot-rate is that of the rows of a file: give it with --pilots FILE")
        return None
    shape = read_pilots(pilots).shape
    if isinstance(fft, int) and isinstance(prefix, int | None) and shape and shape[0] <= fft:
        if len(shape) == 3 and shape[1] < fft:
            return shape[1] * (fft + (prefix or 0))
        if prefix is not None:
            return (*shape, 1)[1] * (fft + prefix) * (shape[0] == fft)
    return max(shape, default=0) if slow else None


def _front_end(job: Job, recording: Recording, symbols: Path | None) -> Tables:
    """The reader, and after it the blocks that the options or the kind of samples call for."""
    read = {name: value for name, value in recording.options if value is not None}
    steps = {name: job.of(name) for name in ("tuner", "sync", "subcarriers") if job.of(name)}
    if steps and not recording.sampled:
        option = next(iter(next(iter(steps.values())))).replace("_", "-")
        held = _HELD[recording.capture.content]
        raise InputError(f"{recording.name} holds {held}, and --{option} needs time samples")
    ofdm = job.of("subcarriers") and job.of("subcarriers") | given(pilots=symbols)
    if "sync" in steps:
        if not (recording.has_pilots or symbols):
            raise InputError(f"{recording.name} has no pilots for --sync to find; give them with --pilots")
        steps["sync"] = ofdm | given(pilots=symbols, pilot_rate=job.asked.get("pilot_rate"))
    if ofdm or (recording.sampled and ("band" in read or (recording.real and "tune" not in job.asked))):
        steps["subcarriers"] = ofdm | given(band=recording.options.band and list(recording.options.band))

    blocks = {"reader": {"type": "replay", "path": job.source, **read}}
    for name, parameters in steps.items():
        blocks[name] = {"type": name, "input": [*blocks][-1], **parameters}
    return blocks


def _needs_pilots(job: Job, method: str) -> bool:
    return method in _WITH_PILOTS or job.asked.get("gains") == "pilots"


def _estimator(job: Job, recording: Recording, method: str, samples: str) -> Tables:
    """The estimator that takes its input from the block `samples`, with any covariance and tracker."""
    needs_pilots = _needs_pilots(job, method)
    averages = method not in _WITH_PILOTS and recording.kind == "snapshots"
    if job.of("covariance") and not averages:
        raise InputError("--window averages the covariances of snapshots, for pr-cf and music")
    if job.of("tracker") and not job.asked.get("track"):
        raise InputError("--frame-time is for the velocities that --track gives: add that")
    if job.asked.get("track") and method == "ls":
        return {method: {"type": method, "input": samples, **job.settings}}  # it finds no paths to follow

    blocks: Tables = {}
    wires: dict[str, Any] = {"input": samples}
    if averages:
        blocks["covariance"] = {"type": "covariance", "input": samples, **job.of("covariance")}
        wires = {"inputs": {"covariance": "covariance"} | ({"snapshots": samples} if needs_pilots else {})}
    settings = job.settings
    if not settings.keys() & {"azimuths", "sectors", "box"}:
        settings |= given(azimuths=recording.contents.azimuths_deg)
    blocks[method] = {"type": method, **wires, **settings}
    if job.asked.get("track"):
        blocks["tracker"] = {"type": "tracker", "input": method, **job.of("tracker")}
    return blocks


def _as_option(fault: str, names: list[str]) -> str:
    """A block's fault about a parameter, as one about the option that set it."""
    fault = re.sub(r"^block '[\w-]+': ", "", fault)
    return re.sub(
        rf"^({'|'.join(names)})( =|(?=:| '))", lambda match: "--" + match[1].replace("_", "-"), fault
    )


def _no_pilots(recording: Recording, method: str) -> str:
    need = method if method in _WITH_PILOTS else "--gains pilots"
    if recording.kind == "covariance":
        return (
            f"{recording.name} holds covariances, and {need} needs snapshots and pilots: use --method pr-cf"
        )
    return (
        f"{recording.name} has no pilots, which {need} needs. Give them with --pilots FILE; or estimate "
        "blindly with --method pr-cf (and --users 1 for a single source); or, if the columns are channel "
        "estimates, give --content channels"
    )
