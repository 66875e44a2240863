"""What every reader returns: a file's variables, and whatever its format says about them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from nfstream.recordings.storage.variables import Variable

SAMPLES = "samples"  # the variable of a format that holds one stream, of shape (samples, channels)
FORMAT_VERSION = 1  # of the recordings and results that we write


class Run(NamedTuple):
    """Rows of a stream with no sample lost between them."""

    row: int
    length: int
    position: int  # of its first sample, counting the lost ones too


class Bearing(NamedTuple):
    """The true place of a lone source, from one row of a stream onwards."""

    row: int
    range_m: float
    azimuth_deg: float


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
