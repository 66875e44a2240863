"""KrakenSDR (Heimdall) IQ frames: a 1024-byte header, then the samples channel by channel."""

import struct
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS
from nfstream.recordings.faults import naming
from nfstream.recordings.formats import raw
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage.byte_sources import FileBytes
from nfstream.recordings.storage.contents import SAMPLES, Contents, Run, merged
from nfstream.recordings.storage.variables import InMemory, Stored, Variable
from nfstream.wording import listed

SYNC = struct.pack("<I", 0x2BF7B95A)

_HEADER = struct.Struct("<4xI20xI8xQ8xQI16xI12xII128xII4xI772x")
_SPARE = 2**18  # zero bytes that the stock recorder puts after a frame


class _Frame(NamedTuple):
    file: FileBytes
    offset: int  # of the samples
    kind: int
    channels: int
    carrier_hz: int
    rate_hz: int
    samples: int
    number: int
    bits: int
    overdrive: int
    delays_synced: int
    phases_synced: int
    noise_source: int

    def fault(self) -> str | None:
        """Why the frame is not array data."""
        if self.kind or not self.samples:
            return "not data"
        if self.noise_source:
            return "noise source on"
        return None if self.delays_synced and self.phases_synced else "not in sync"

    def data(self) -> Stored:
        shape = (self.channels, self.samples)
        if self.bits == 32:
            return Stored(self.file, self.offset, shape, raw.stored_type("cf32"))
        return Stored(self.file, self.offset, shape, raw.stored_type("cu8"), 127.5 + 127.5j, 127.5)


class _Samples(Variable):
    """The frames end to end, as (samples, channels)."""

    def __init__(self, frames: list[_Frame]) -> None:
        self._frames = frames
        self.starts = [0, *accumulate(frame.samples for frame in frames)]
        self.shape, self.dtype = (self.starts[-1], frames[0].channels), np.dtype(np.complex64)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis:
            return self.whole()[:, start:stop]
        parts = []
        while start < stop:
            index = bisect_right(self.starts, start) - 1
            first, last = self.starts[index], min(stop, self.starts[index + 1])
            parts.append(self._frames[index].data().read(1, start - first, last - first).T)
            start = last
        return np.concatenate(parts)


def read(paths: list[Path], options: ReadOptions) -> Contents:
    frames, skipped, notes = [], Counter[str](), list[str]()
    for path in paths:
        with naming(path):
            for frame in _frames(FileBytes(path), options.allow_truncated, notes):
                if fault := frame.fault():
                    skipped[fault] += 1
                else:
                    frames.append(frame)
    reasons = ", ".join(f"{count} {fault}" for fault, count in skipped.items())
    if not frames:
        raise InputError(f"has no usable data frame ({reasons or 'none is whole'})")
    if len({frame.channels for frame in frames}) > 1:
        raise InputError("the channel count changes from one frame to another")
    if skipped:
        notes.append(f"KrakenSDR frames left out: {reasons}")
    if hot := [frame.overdrive for frame in frames if frame.overdrive]:
        channels = [bit for bit in range(32) if any(mask >> bit & 1 for mask in set(hot))]
        notes.append(f"{len(hot)} KrakenSDR frames report overdrive, on channels {listed(channels)}")
    data = _Samples(frames)
    runs = [
        Run(row, frame.samples, (frame.number - frames[0].number) * frame.samples)
        for row, frame in zip(data.starts, frames, strict=False)
    ]
    variables = {SAMPLES: data, "carrier_hz": InMemory(sorted({frame.carrier_hz for frame in frames}))}
    variables |= raw.sample_rate((frame.rate_hz for frame in frames), notes)
    length = min(frame.samples for frame in frames)
    return Contents(
        "KrakenSDR frames", paths, variables, notes, stream=True, runs=merged(runs), frame_length=length
    )


def _frames(file: FileBytes, truncated: bool, notes: list[str]) -> Iterator[_Frame]:
    position = 0
    while position < file.size:
        header = file.read(position, min(_HEADER.size, file.size - position))
        if not header[0]:
            spare = file.read(position, min(_SPARE, file.size - position))
            position += len(spare) - len(spare.lstrip(b"\0"))
            continue
        if not header.startswith(SYNC[: len(header)]):
            raise InputError(f"is damaged: no KrakenSDR frame begins at byte {position:,}")
        end = position + _HEADER.size
        if end <= file.size:
            frame = _Frame(file, end, *_HEADER.unpack(header))
            if frame.samples and not (1 <= frame.channels <= MAX_ELEMENTS and frame.bits in (8, 32)):
                raise InputError(
                    f"the frame at byte {position:,} claims {frame.channels:,} channels of {frame.bits} "
                    "bits; "
                    f"the limits are {MAX_ELEMENTS} channels, and 8 or 32 bits"
                )
            end += frame.channels * frame.samples * frame.bits // 4
        if end > file.size:
            fact = (
                f"the frame at byte {position:,} claims {end - position:,} bytes, "
                f"of which {file.size - position:,} are there"
            )
            if not truncated:
                raise InputError(f"is cut short: {fact} (--allow-truncated reads the whole frames)")
            notes.append(f"{fact}: left out")
            return
        yield frame
        position = end
