"""The calibration table: each channel's gain, and perhaps its delay and its gain at many frequencies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import check_version, naming
from nfstream.recordings.formats.roles import ROLES, leaf
from nfstream.recordings.tables.headings import DURATION, FREQUENCY, MAGNITUDE
from nfstream.recordings.tables.side_files import complex_columns, linear
from nfstream.recordings.tables.sources import Arrays, open_source
from nfstream.recordings.tables.text import Column, Table, finite, words
from nfstream.recordings.writing.outputs import replacing

CALIBRATION_VERSION = 2  # a table with a gain alone for each channel is still written as version 1

_DELAYS, _FREQUENCIES = ("delay", "tau", "skew"), ("frequency", "freq", *FREQUENCY.sizes)


@dataclass(frozen=True)
class GainTable:
    """The response of C channels, in the data's own phase sign.

    A channel has its `gains` at `frequencies_hz`. Between and beyond those, its phase turns with its delay,
    and what is left is interpolated. With no frequencies, the gains are those at the recording's carrier.
    """

    gains: np.ndarray  # (frequencies or 1, C)
    frequencies_hz: np.ndarray | None = None  # rising
    delay_s: np.ndarray | None = None  # (C,)
    channels: np.ndarray | None = None  # (C,) their numbers, where the file gives them

    @property
    def flat(self) -> bool:
        """Whether the gains are the same at every frequency."""
        return len(self.gains) == 1 and self.delay_s is None

    def of(self, columns: np.ndarray) -> "GainTable":
        delays = None if self.delay_s is None else self.delay_s[columns]
        return GainTable(self.gains[:, columns], self.frequencies_hz, delays)

    def at(self, frequencies_hz: np.ndarray, carrier_hz: float, phase_sign: int = -1) -> np.ndarray:
        """(M, C) at these frequencies."""
        own = np.array([carrier_hz]) if self.frequencies_hz is None else self.frequencies_hz
        slopes = 2j * np.pi * phase_sign * (np.zeros(1) if self.delay_s is None else self.delay_s)
        rest = self.gains * np.exp(-np.outer(own - own[0], slopes))
        if len(own) > 1:
            polar = np.abs(rest) + 1j * np.unwrap(np.angle(rest), axis=0)
            polar = np.stack([np.interp(frequencies_hz, own, each) for each in polar.T], axis=1)
            rest = polar.real * np.exp(1j * polar.imag)
        return rest * np.exp(np.outer(frequencies_hz - own[0], slopes))

    def covers(self, low_hz: float, high_hz: float) -> bool:
        """Whether it was measured at about these frequencies, as far as it says."""
        if self.frequencies_hz is None or not self.frequencies_hz.any():
            return True
        first, last = self.frequencies_hz[[0, -1]]
        if first == last:
            slack = max(high_hz - low_hz, 0.01 * first)
            return bool(low_hz - slack <= first <= high_hz + slack)
        slack = 0.1 * (last - first)
        return bool(first - slack <= low_hz and high_hz <= last + slack)


def read_calibration(path: Path) -> GainTable:
    with naming(path):
        table = open_source(path)
        if isinstance(table, Arrays):
            name, variable = table.choose(ROLES["element_gains"], "element_gains", "gains")
            gains = variable.whole().squeeze()
            if gains.ndim != 1:
                raise InputError(
                    f"expected one gain a channel, but the shape is {gains.shape}; gains over frequency "
                    "need a table with the columns channel, frequency_hz, real and imag"
                )
            return GainTable(finite(linear(Column(leaf(name), gains), None).astype(complex), "gain")[None])
        if (title := words(table.above))[:3] == ["nfstream", "calibration", "version"] and title[3:4]:
            check_version(
                int(title[3]) if title[3].isdigit() else title[3], CALIBRATION_VERSION, "calibration"
            )
        return _from_rows(table)


def _from_rows(table: Table) -> GainTable:
    table.check_filled(*_DELAYS, *_FREQUENCIES[:2])
    delay, frequency = (_column(table, names) for names in (_DELAYS, _FREQUENCIES))
    table = replace(table, columns=[each for each in table.columns if each not in (delay, frequency)])
    delays = frequencies = None
    if delay:
        if not (unit := DURATION.of_name(delay.title)):
            raise InputError(f"the column '{delay.title}' has no unit; name it such as delay_s or delay_ns")
        delays = finite(delay.reals(), "delay") * unit
    if frequency:
        frequencies = finite(frequency.reals(), "frequency") * (FREQUENCY.of_name(frequency.title) or 1)
    if delays is not None and not table.data():  # the delays of cables, whose phase is 0 at 0 Hz
        return GainTable(np.ones((1, len(delays)), complex), np.zeros(1), delays, table.index())
    columns = complex_columns(table, "gain", MAGNITUDE.of_table(table))
    if len(columns) > 1 == len(columns[0]) and not (delay or frequency):
        return GainTable(finite(np.concatenate(columns), "gain")[None])
    if len(columns) > 1:
        raise InputError(f"has {len(columns)} columns of gains; keep one, or name them real and imag")
    gains = finite(columns[0], "gain")
    if frequencies is None:
        return GainTable(gains[None], None, delays, table.index())

    band, row = np.unique(frequencies, return_inverse=True)
    groups = [np.flatnonzero(row == each) for each in range(len(band))]
    parts = [
        replace(table, columns=[Column(c.title, c.values[rows]) for c in table.columns]) for rows in groups
    ]
    numbers = [part.index() for part in parts]
    if numbers[0] is None and len(band) > 1:
        raise InputError(
            "has gains at several frequencies, and needs a column 'channel' to say whose each is"
        )
    channels = None if numbers[0] is None else np.sort(numbers[0])
    if channels is not None:
        for hz, each in zip(band, numbers, strict=True):
            if len(odd := np.setxor1d(channels, np.asarray(each))):
                raise InputError(
                    f"channel {odd[0]} has a gain at only one of {band[0]:.10g} and {hz:.10g} Hz; "
                    "every channel needs a row at each frequency"
                )
        groups = [rows[np.argsort(np.asarray(each))] for rows, each in zip(groups, numbers, strict=True)]
    order = np.array(groups)
    if delays is not None and np.ptp(delays[order], axis=0).any():
        raise InputError("a channel has one delay, which must be the same in all its rows")
    if (partly := np.flatnonzero(gains[order].any(axis=0) & ~gains[order].all(axis=0))).size:
        number = np.asarray(channels)[partly[0]]
        raise InputError(
            f"channel {number} has a gain of 0 at some frequencies only, which cannot be divided by"
        )
    return GainTable(gains[order], band, None if delays is None else delays[order[0]], channels)


def _column(table: Table, names: tuple[str, ...]) -> Column | None:
    found = [each for each in table.columns if each.words[:1] and each.named(*names)]
    found = [each for each in found if not each.named("gain", "phase", "real", "imag", "magnitude", "std")]
    if len(found) > 1:
        raise InputError(f"has two columns for the {names[0]}; keep one")
    return next(iter(found), None)


def write_calibration(path: Path, table: GainTable) -> None:
    """As text; or as `.npy`, which holds a gain for each channel and no more."""
    with replacing(path) as partial, partial.open("wb") as file:
        if path.suffix.lower() == ".npy":
            np.save(file, table.gains[0])
        else:
            file.writelines(f"{line}\n".encode() for line in _lines(table))


def _lines(table: GainTable) -> Iterator[str]:
    if table.frequencies_hz is None or table.delay_s is None:
        yield "# nfstream calibration, version 1\nchannel,real,imag"
        yield from (
            f"{channel},{gain.real:.9g},{gain.imag:.9g}" for channel, gain in enumerate(table.gains[0])
        )
        return
    yield f"# nfstream calibration, version {CALIBRATION_VERSION}\nchannel,frequency_hz,real,imag,delay_s"
    for channel, (gains, delay) in enumerate(zip(table.gains.T, table.delay_s, strict=True)):
        for hz, gain in zip(table.frequencies_hz, gains, strict=True):
            yield f"{channel},{hz:.15g},{gain.real:.9g},{gain.imag:.9g},{delay:.9g}"
