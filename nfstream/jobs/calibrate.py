"""Calibrating an array from recordings of sources at known places."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError, ResultWarning, as_arguments, in_python
from nfstream.estimators.calibration import gains as calibration
from nfstream.estimators.calibration.gains import Fit, HeldOut
from nfstream.estimators.calibration.sightings import Sighting, evenly
from nfstream.jobs import arguments
from nfstream.jobs.calibrate_sources import Reader, given_places, share_out
from nfstream.jobs.progress import progress
from nfstream.jobs.report import reading_lines
from nfstream.limits import MAX_USERS
from nfstream.model.array import Array
from nfstream.recordings.faults import naming
from nfstream.recordings.reading.corrections import Corrections
from nfstream.recordings.reading.recording import Recording
from nfstream.recordings.reading.responses import seconds
from nfstream.recordings.tables.calibration import GainTable, write_calibration
from nfstream.recordings.tables.sources import file_of
from nfstream.recordings.writing.outputs import check_writable, refuse_overwrite
from nfstream.recordings.writing.protection import refuse_recording
from nfstream.wording import counted, listed

File = str | PathLike[str]
Typed = float | str  # a number, or text with a unit

_POOR_FIT, _FAINT_FIT = 0.7, 0.15  # shares explained: with one place, and of places that were held out
_COMPARED_VALUES = 500_000


@dataclass
class Calibration:
    """Each recorded channel's response, in the data's own phase sign. `report` is what the command prints."""

    gains: np.ndarray  # (channels,), or (M, channels) at `frequencies_hz`; 0 for one that is dead or not used
    frequencies_hz: np.ndarray | None
    delay_s: np.ndarray | None  # (channels,), from a wideband recording
    by_subcarrier: bool  # the gains are more than a gain and a delay for each channel
    dead: list[int]
    before: float  # the share of the sources' energy that their known paths explain without the gains
    after: float  # and with them
    held_out: HeldOut | None  # how they do on places that were left out of a fit; None with one place
    report: str

    def __repr__(self) -> str:
        return self.report


def calibrate(
    recordings: File | Recording | Sequence[File | Recording],
    *,
    out: File | None = None,
    force: bool = False,
    source: str | Sequence[str] | None = None,
    sources: File | ArrayLike | None = None,
    users: int | None = None,
    fft: int | None = None,
    # How to read the files, as for `open_recording`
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
    band: str | Sequence[float] | None = None,
    allow_truncated: bool | None = None,
) -> Calibration:
    """Do what `nfstream calibrate` does: find each channel's response from sources at known places.

    `recordings` is a file or what `open_recording` gave, or a list of them. The places are their truth; or
    `source`, text such as "5.2:80" or "1.5,4,0.7" for each; or `sources`, a table or an array (count, 3) of
    x, y, z. `out` is the table to write, for `calibration=`. Warnings come as a `ResultWarning`.
    """
    reading = {name: value for name, value in locals().items() if value is not None}
    for name in ("recordings", "out", "force", "source", "sources", "users", "fft"):
        reading.pop(name, None)
    with in_python():
        several = isinstance(recordings, list | tuple) and recordings and not stack
        opened = [_opened(each, reading) for each in (recordings if several else [recordings])]  # type: ignore[union-attr]
        found = from_recordings(
            opened,
            None if out is None else arguments.path(out, "out"),
            arguments.switch(force, "force"),
            _texts(source),
            _table(sources),
            arguments.count(users, "users", MAX_USERS),
            arguments.count(fft, "fft"),
        )
    found.report = "\n".join(map(as_arguments, found.report.split("\n")))
    for line in found.report.split("\n"):
        if line.lstrip().startswith("warning: "):
            warnings.warn(line.split("warning: ", 1)[1], ResultWarning, stacklevel=2)
    return found


def _opened(given: Any, reading: dict[str, Any]) -> Recording:
    settings = arguments.recording(given, reading)
    return given if isinstance(given, Recording) else Recording(*settings)


def _texts(source: Any) -> list[str]:
    texts = [] if source is None else source if isinstance(source, list | tuple) else [source]
    if not all(isinstance(each, str) for each in texts):
        raise InputError(
            'source: expected text such as "5.2:80" or "1.5,4,0.7"; `sources` takes x, y, z as numbers'
        )
    return list(texts)


def _table(sources: Any) -> Path | np.ndarray | None:
    if sources is None or isinstance(sources, str | PathLike):
        return None if sources is None else arguments.path(sources, "sources")
    try:
        points = np.asarray(sources).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.shape[-1:] != (3,) or not points.size:
        raise InputError(f"sources: expected a file, or x, y, z as (count, 3), not {sources!r:.60}")
    return points.reshape(-1, 3)


def from_recordings(
    opened: Sequence[Recording],
    out: Path | None,
    force: bool = False,
    typed: Sequence[str] = (),
    table: Path | np.ndarray | None = None,
    users: int | None = None,
    fft: int | None = None,
    tell: Callable[[str], None] = lambda text: None,
) -> Calibration:
    """The work of both the command and `calibrate`. `tell` is given the report as it grows."""
    lines: list[str] = []

    def report(*more: str) -> None:
        lines.extend(more)
        tell("\n".join(more))

    if any(each.config.calibration for each in opened):
        raise InputError("--calibration: calibrate works on the channels as they were recorded; leave it out")
    reader, notes = Reader(opened, fft), list[str]()
    array, first = reader.array, reader.opened[0]
    places = share_out(given_places(first, typed, table, notes), reader.opened, users)
    if out:
        inputs = [path for each in opened for path in each.files]
        if isinstance(table, Path) and (file := file_of(table)):
            inputs.append(file)
        _check_output(out, force, array, inputs)
    sightings: list[Sighting] = []
    for number, recording in enumerate(reader.opened):
        report(*reading_lines(recording))
        with naming(recording.name):
            sightings += reader.sightings(number, places[number])
    with progress(calibration.STEPS, "fits") as advance:
        fit = calibration.calibrate(array, sightings, advance)

    corrections, found = first.corrections, fit.gains
    gains = np.zeros((len(found.values), corrections.channels), complex)
    gains[:, corrections.picks], delays = corrections.signed(found.values), None
    if found.delay_s is not None:
        delays = np.zeros(corrections.channels)
        delays[corrections.picks] = found.delay_s
    dead = corrections.picks[~found.live].tolist()
    report("", *(f"note: {note}" for note in notes), *_findings(array, len(sightings), fit))
    if doubts := list(_doubts(array, corrections, sightings, fit)):
        report(*(f"warning: {doubt}" for doubt in doubts))
    if out:
        write_calibration(out, _as_table(array, gains, delays, found.by_subcarrier))
        report(f"wrote {out}: use it with --calibration {out}")
    return Calibration(
        gains if array.wideband else gains[0], array.frequencies_hz, delays, found.by_subcarrier, dead,
        fit.before, fit.after, fit.held_out, "\n".join(lines),
    )  # fmt: skip


def _check_output(out: Path, force: bool, array: Array, inputs: list[Path]) -> None:
    if out.suffix.lower() not in (".csv", ".npy"):
        raise InputError(f"--out {out}: the name of a table of gains ends in .csv or .npy")
    if out.suffix.lower() == ".npy" and array.delay_period_s:
        raise InputError(f"--out {out}: a .npy cannot hold the delays of a wideband array; name a .csv")
    check_writable(out)
    refuse_overwrite([out], inputs)
    refuse_recording(out, force)


def _as_table(array: Array, gains: np.ndarray, delays: np.ndarray | None, by_subcarrier: bool) -> GainTable:
    band = array.frequencies_hz
    if band is None or delays is None:
        return GainTable(gains)
    rows = slice(None) if by_subcarrier else [int(np.abs(band - array.carrier_hz).argmin())]
    return GainTable(gains[rows], band[rows], delays)


def _findings(array: Array, sightings: int, fit: Fit) -> Iterator[str]:
    gains, held = fit.gains, fit.held_out
    live = gains.live
    middle = 0 if array.frequencies_hz is None else np.abs(array.frequencies_hz - array.carrier_hz).argmin()
    values = gains.values[middle, live]
    yield f"Sightings: {sightings:,}, at {counted(fit.places, 'place')}" + (
        ", with amplitudes that fall as 1/distance" * gains.falloff
    )
    yield (
        f"Gains: {np.std(20 * np.log10(np.abs(values))):.2f} dB and "
        f"{np.degrees(np.sqrt(np.mean(np.angle(values) ** 2))):.1f} degrees RMS"
    )
    if gains.delay_s is not None:
        common = "the frames share no timing, so their mean is put at 0"
        if gains.latency_s is not None:
            common = (
                f"the table also takes off {seconds(gains.latency_s)} that all share, for --timing absolute"
            )
        yield f"Delays: {seconds(float(np.std(gains.delay_s[live])))} RMS; {common}"
        if gains.by_subcarrier:
            yield "Model: a gain for each channel and subcarrier, which predicts other places clearly better"
        else:
            yield "Model: a gain and a delay for each channel; the places bear out no more than that"
    yield (
        f"The known paths explain {fit.before:.1%} of the energy without the gains, "
        f"and {fit.after:.1%} with them"
    )
    if held:
        yield (
            f"On {counted(held.places, 'place')} held out of the fit, they explain {held.before:.1%} "
            f"without the gains, and {held.after:.1%} with them"
        )
    if held and held.located:
        metres = f" and {held.position_m:.3g} m" * math.isfinite(held.position_m)
        angle = f"{held.angle_deg:.3g} degrees"
        yield f"Median error of pr-ml on {held.located} of the places held out: {angle}{metres}"


def _doubts(array: Array, corrections: Corrections, sightings: list[Sighting], fit: Fit) -> Iterator[str]:
    live = fit.gains.live
    if dead := corrections.picks[~live].tolist():
        yield f"dead channels: {listed(dead)} (a gain of 0 leaves them out)"
    if doubtful := corrections.picks[fit.doubtful].tolist():
        yield (
            f"channels {listed(doubtful)} follow the sources poorly, so their gains may be wrong: they may "
            "be dead or noisy (--exclude), or need more places"
        )
    held = fit.held_out
    if held is None:
        yield (
            "with one place, reflections and any error in the place or the phase sign go into the gains "
            "unseen, and no place can be held out to test them"
        )
    else:
        some = [
            sightings[i].scaled(live)
            for i in evenly(len(sightings), max(_COMPARED_VALUES // sightings[0].rows.size, 24))
        ]
        others: dict[str, Callable[[np.ndarray], np.ndarray]] = {
            f"--phase-sign {'-1' if corrections.conjugate else '+1'}": np.conj,
            "the channels in reverse (--channels)": lambda rows: rows[..., ::-1],
        }
        for name, change in others.items():
            other = calibration.quick_share(array, [replace(each, rows=change(each.rows)) for each in some])
            if other > fit.after + 0.02 and (1 - other < 0.7 * (1 - fit.after) or other > 1.3 * fit.after):
                yield f"with {name}, they would explain {other:.1%}"
    if held and held.after < 0.8 * held.before:
        yield "the gains make the held-out places fit worse: record more places, or do without the table"
    if _fits_badly(array, fit):
        yield (
            "the model fits badly even so. Check the places and their angle convention, "
            "the order of the users and of the channels, the phase sign and the wavelength; "
            "noise and reflections also lower the share, and more places then help"
        )


def _fits_badly(array: Array, fit: Fit) -> bool:
    """A weak direct path is no fault, if other places bear the gains out."""
    if not (held := fit.held_out) or held.after >= _POOR_FIT:
        return fit.after < _POOR_FIT
    chance = 1 / np.count_nonzero(fit.gains.live)
    return held.after < max(0.7 * fit.after, min(_FAINT_FIT, 5 * chance), 2 * chance * (not array.wideband))
