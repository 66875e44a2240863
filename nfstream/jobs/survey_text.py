"""What `nfstream info` says of a file."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.jobs.survey import Survey, survey, survey_frames
from nfstream.metrics.occupancy import Occupancy
from nfstream.recordings.faults import naming
from nfstream.recordings.formats import Source, source_name
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.corrections import NO_WAVELENGTH
from nfstream.recordings.reading.files import side_files
from nfstream.recordings.reading.health import Health
from nfstream.recordings.reading.recording import Recording, open_file, open_raw_frames
from nfstream.recordings.storage.contents import Contents
from nfstream.recordings.writing.outputs import check_writable, refuse_overwrite
from nfstream.wording import aligned, counted, hertz, listed

_MOST_VARIABLES = 40
_MOST_SIGNALS = 12
_ROW = 10  # channels in a line of a table
_DC_SHARE = 1e-3  # of the noise, above which DC passes for a source in a long frame


class Inspection:
    """The lines about one file, as many as can be told: one with no wavelength still has its powers."""

    def __init__(self, source: Source, options: ReadOptions, config: ArrayConfig, plot: Path | None) -> None:
        self._arguments, self._plot = (source, options, config), plot

    def __iter__(self) -> Iterator[str]:
        source, options, config = self._arguments
        name, contents = source_name(source), open_file(source, options, config)
        if self._plot:
            from nfstream.plots import check_picture_path

            check_picture_path(self._plot)
            check_writable(self._plot)
            refuse_overwrite([self._plot], [*contents.files, *side_files(options, config)])
        yield f"{name}: {contents.format}, {sum(path.stat().st_size for path in contents.files):,} bytes"
        with naming(name):
            yield from _variables(contents)
        if {"seq", "H_hat", "azimuth_deg"} <= contents.variables.keys() and not options.variable:
            yield f"These are the results of {contents.variables['seq'].size:,} frames, not a recording."
            if self._plot:
                raise InputError(f"--plot draws a recording; for results, use `nfstream plot {name}`")
            return
        try:
            recording = Recording(source, options, config)
        except InputError as error:
            if NO_WAVELENGTH not in str(error):
                raise
            capture = open_raw_frames(name, contents, options, config)
            lines = [
                f"{capture.name} is {capture.layout}",
                f"{counted(capture.frames, 'frame')} of {capture.content}",
            ]
            yield from _read_as(lines, [*contents.notes, *capture.notes, NO_WAVELENGTH])
            found = survey_frames(name, capture, np.arange(capture.channels), config.phase_sign == 1)
        else:
            yield from _read_as(recording.description(), recording.notes)
            yield from (f"warning: {doubt}" for doubt in recording.doubts)
            found = survey(recording)
        yield from survey_lines(found)
        if self._plot:
            from nfstream.plots import save

            yield from ("", *save(found.figure(), self._plot), f"wrote {self._plot}")


def _read_as(lines: list[str], notes: list[str]) -> Iterator[str]:
    yield from ("", "Read as", *(f"  {line}" for line in lines), *(f"  note: {note}" for note in notes))


def _variables(contents: Contents) -> Iterator[str]:
    rows = []
    for name, variable in list(contents.variables.items())[:_MOST_VARIABLES]:
        rows.append([name, f"= {variable.whole().item():.8g}" if variable.size == 1 else str(variable)])
    yield from (f"  {line}" for line in aligned(["variable", "shape or value"], rows))
    if len(contents.variables) > _MOST_VARIABLES:
        yield f"  and {len(contents.variables) - _MOST_VARIABLES:,} more"


def survey_lines(found: Survey) -> Iterator[str]:
    yield from ("", *_powers(found.health))
    yield from [f"warning: {line}" for line in found.health.warnings(found.used)] or [
        "No channel in use is dead or clipped."
    ]
    if receiver := [*_noise(found), *_dc(found), *_delays(found)]:
        yield from ("", *receiver)
    if found.band is not None:
        yield from ("", *_signals(found.band, found.sample_rate_hz, found.delays is not None))
    if found.subcarrier_power is not None:
        levels = _db(found.subcarrier_power, np.median(found.subcarrier_power[found.subcarrier_power > 0]))
        weak = np.flatnonzero(levels < -20).tolist()
        text = f"Power by subcarrier: {levels.min():+.1f} to {levels.max():+.1f} dB from the median"
        yield from ("", text + f"; 20 dB down or more: {listed(weak)}" * bool(weak))


def _db(power: np.ndarray | float, reference: float) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.round(10 * np.log10(np.divide(power, reference)), 1) + 0.0


def _rows(cells: list[str]) -> Iterator[str]:
    for first in range(0, len(cells), _ROW):
        yield f"{first:>5}:{''.join(cells[first : first + _ROW])}".rstrip()


def _by_channel(found: Survey, values: np.ndarray) -> Iterator[str]:
    known = dict(zip(found.used.tolist(), values, strict=True))
    cells = (known.get(channel, np.nan) for channel in range(len(found.health.power)))
    return _rows([f"{'-':>6} " if np.isnan(value) else f"{value:6.1f} " for value in cells])


def _powers(health: Health) -> Iterator[str]:
    dead = set(health.dead)
    looked_at = counted(health.frames, "frame").removeprefix("1 ")
    yield (
        f"Power by channel in the first {looked_at}, in dB from the median of "
        f"{np.median(health.power):.3g} (D dead, C clipped)"
    )
    yield from _rows(
        [
            f"{level:6.1f}{'D' if channel in dead else 'C' if health.clipped[channel] else ' '}"
            for channel, level in enumerate(health.relative_db.round(1) + 0.0)
        ]
    )
    if 0 < health.invalid < health.frames:
        yield f"warning: {health.invalid} of these frames are all zeros or not finite"


def _noise(found: Survey) -> Iterator[str]:
    if found.noise is not None and found.noise.any():
        median = float(np.median(found.noise[found.noise > 0]))
        yield f"Noise by channel, in dB from the median of {median:.3g}"
        yield from _by_channel(found, _db(found.noise, median))
    elif found.band is not None:
        yield "Noise levels cannot be told from the signals: too few channels, or samples of one scene."


def _dc(found: Survey) -> Iterator[str]:
    if (dc := found.dc) is None:
        return
    if not dc.present:
        yield "No DC offset."
        return
    power = np.abs(dc.mean) ** 2
    noise = 0.0 if found.noise is None else found.noise.sum()
    yield f"DC by channel, in dB from the median power; it is {100 * dc.share:.3g}% of all the power"
    yield from _by_channel(found, _db(power, float(np.median(found.health.power))))
    if power.sum() > _DC_SHARE * noise and not (found.band and found.band.real):
        yield (
            "warning: a DC offset passes for a source: take it off with --remove-dc, "
            "unless it is a carrier at the very centre"
        )


def _delays(found: Survey) -> Iterator[str]:
    if found.band is None:
        return
    if (delays := found.delays) is None:
        yield "Delays between channels cannot be measured: the channels share no signal of some width."
        return
    array, rate = found.array, found.sample_rate_hz
    crossing = array.aperture_m / array.wave_speed_m_s * rate if array and rate else 0.0
    if not len(late := delays.beyond(crossing)):
        spread = np.nanmax(np.abs(delays.samples) + 2 * np.where(np.isfinite(delays.std), delays.std, 0))
        if crossing > 0.5:
            yield f"Delays between channels are within the {crossing:.3g} samples that cross the array."
        else:
            yield f"The channels are in step to within {max(spread, 0.1):.1f} samples."
        return
    yield "Delay by channel, in samples"
    yield from _by_channel(found, delays.samples.round(1) + 0.0)
    if crossing or not found.band.real:
        yield (
            f"warning: channels out of step: {listed(found.used[late].tolist())}; align the receiver's "
            "channels, or leave them out with --exclude"
        )


def _signals(band: Occupancy, rate: float | None, shared: bool) -> Iterator[str]:
    def shown(frequency: float, digits: int) -> str:
        return hertz(float(f"{frequency * rate:.{digits}g}")) if rate else f"{frequency:.{digits}g}"

    def typed(frequency: float, digits: int) -> str:
        return shown(frequency, digits).replace(" ", "").removesuffix("Hz")

    signals = sorted(band.signals[:_MOST_SIGNALS])
    if band.filled or (shared and not signals):
        yield "A signal fills the band." if not signals else "A signal fills the band, under those below."
    elif not signals:
        yield "No signal stands out of the noise."
    if not signals:
        return
    origin = "" if band.real else ", from its centre"
    yield f"Signals in the band{origin}" + (
        "" if rate else ", in cycles a sample (--sample-rate gives hertz)"
    )
    rows = []
    for each in signals:
        step = 10 ** np.floor(np.log10(max(band.resolution / 2, each.width / 10) * (rate or 1))) / (rate or 1)
        centre = round(each.frequency / step) * step + 0.0
        width = "a carrier" if each.width < 2 * band.resolution else shown(each.width, 2)
        tuning = f"--tune {typed(centre, 7)} --bandwidth {typed(each.bandwidth, 2)}" * bool(rate)
        rows.append(
            [
                shown(centre, 7),
                width,
                f"{float(f'{100 * each.share:.2g}'):g}%",
                f"{each.over_floor_db:.0f} dB",
                tuning,
            ]
        )
    columns = ["frequency", "width", "power", "over the floor", "to keep it" * bool(rate)]
    yield from (f"  {line}" for line in aligned(columns, rows))
    if len(band.signals) > len(signals):
        yield f"  and {len(band.signals) - len(signals)} weaker"
