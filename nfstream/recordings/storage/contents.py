"""What every reader returns: a file's variables, and whatever its format says about them."""

from bisect import bisect_right
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from nfstream.recordings.storage.variables import Variable

SAMPLES = "samples"  # the variable of a format that holds one stream, of shape (samples, channels)
FORMAT_VERSION = 2  # the newest of our own recordings and results that can be read


class Run(NamedTuple):
    """Rows of a stream with no sample lost between them."""

    row: int
    length: int
    position: int  # of its first sample, counting the lost ones too


class Bearing(NamedTuple):
    """The true place of a lone source from one row of a stream onwards, seen from the elements' centre."""

    row: int
    range_m: float  # NaN where only the direction is known
    azimuth_deg: float
    elevation_deg: float = 0.0


class Start(NamedTuple):
    """When a stream's position 0 was, by which streams that were recorded side by side are lined up."""

    samples: Fraction | None = None  # by the radio's own clock or counter
    seconds: Fraction | None = None  # by the calendar, which may be the clock of a computer


@dataclass
class Contents:
    format: str
    files: list[Path]
    variables: dict[str, Variable]
    notes: list[str] = field(default_factory=list)
    stream: bool = False  # the data are `variables[SAMPLES]`
    own_layout: bool = False  # variables with our names have our axes
    runs: list[Run] | None = None  # None for one unbroken run
    frame_length: int | None = None  # where the format has frames of its own
    bearings: list[Bearing] = field(default_factory=list)
    azimuths_deg: tuple[float, float] | None = None  # to search, where a line faces neither of its sides
    start: Start = field(default_factory=Start)
    stamps: list[tuple[int, float]] = field(default_factory=list)  # rows and seconds, where runs do not tell

    @property
    def sample_rate_hz(self) -> float | None:
        """That of a stream, where its format states one."""
        rate = self.variables.get("sample_rate_hz")
        return float(rate.whole().real.item()) if self.stream and rate and rate.size == 1 else None

    def time_at(self, row: int) -> float | None:
        """Seconds from the start of a stream to one of its rows, with lost samples counted."""
        if not (rate := self.sample_rate_hz):
            return None
        if self.stamps:
            first, seconds = self.stamps[max(bisect_right(self.stamps, row, key=lambda at: at[0]) - 1, 0)]
            return seconds + (row - first) / rate
        if not self.runs:
            return row / rate
        run = self.runs[max(bisect_right(self.runs, row, key=lambda run: run.row) - 1, 0)]
        return (run.position + row - run.row) / rate


def merged(runs: list[Run]) -> list[Run]:
    """Join the runs that follow on from each other, and drop the empty ones."""
    joined: list[Run] = []
    for run in runs:
        last = joined[-1] if joined else None
        if last and (run.row, run.position) == (last.row + last.length, last.position + last.length):
            joined[-1] = last._replace(length=last.length + run.length)
        elif run.length > 0:
            joined.append(run)
    return joined
