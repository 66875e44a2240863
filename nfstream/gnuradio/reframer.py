"""From messages of any length to frames of one length."""

from typing import NamedTuple

import numpy as np

from nfstream.errors import InputError

_SAMPLE = np.dtype("<c8")


class Cut(NamedTuple):
    number: int  # of the frame in the sender's stream
    Y: np.ndarray  # (channels, length)


class Reframer:
    """Frames start `offset` snapshots into the sender's stream, and every `length` after.

    With item indices, a gap is counted and frames stay in step across it, as they do after a late join.
    Without them the stream is taken to be whole, from the first message received.
    """

    def __init__(self, channels: int, length: int, offset: int, vlen: int) -> None:
        self._channels, self._item = channels, vlen * _SAMPLE.itemsize
        self._snapshot = channels * _SAMPLE.itemsize
        self._frame, self._offset = length * self._snapshot, offset * self._snapshot
        self._held = bytearray()
        self._end: int | None = (
            None  # the place in the sender's stream, in bytes, at which the held bytes end
        )
        self.gaps = self.lost_snapshots = 0

    def add(self, index: int | None, samples: memoryview) -> None:
        if len(samples) % self._item:
            raise InputError(
                f"{len(samples):,} bytes are no whole number of vectors of {self._item // _SAMPLE.itemsize} "
                "complex values; check elements in [array], and vlen"
            )
        start = (self._end or 0) if index is None else index * self._item
        if self._end not in (None, start):
            self.gaps += 1
            self.lost_snapshots += -(
                -max(start - (self._end or 0), 0) // self._snapshot
            )  # 0 if it began again
            self._held.clear()
        if not self._held:
            skip = self._offset - start if start < self._offset else (self._offset - start) % self._frame
            self._held += samples[min(skip, len(samples)) :]
        else:
            self._held += samples
        self._end = start + len(samples)

    @property
    def ready(self) -> bool:
        return len(self._held) >= self._frame

    @property
    def tail(self) -> int:
        """Snapshots held that fill no frame."""
        return len(self._held) % self._frame // self._snapshot

    def take(self) -> Cut:
        number = ((self._end or 0) - len(self._held) - self._offset) // self._frame
        Y = np.frombuffer(self._held[: self._frame], _SAMPLE).reshape(-1, self._channels).T
        del self._held[: self._frame]
        return Cut(number, Y)
