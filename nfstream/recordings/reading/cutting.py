"""Cutting runs of snapshots into frames."""

from bisect import bisect_right
from collections.abc import Sequence

from nfstream.errors import InputError
from nfstream.recordings.storage.contents import Run


class Cutting:
    """Frames start `offset` snapshots in and every `length` after. Lost snapshots count, so that frames stay
    in step with the pilots after a gap; a frame that a gap touches is left out."""

    def __init__(self, runs: Sequence[Run], length: int, offset: int) -> None:
        self.length = length
        self._firsts: list[int] = []  # for each run with a frame: the index of its first frame,
        self._places: list[tuple[int, int]] = []  # and that frame's row and stream position
        self.frames = 0
        self.notes = []
        tail = 0
        for run in runs:
            skip = max(offset - run.row, 0)
            skip += (offset - run.position - skip) % length
            count, tail = divmod(max(run.length - skip, 0), length)
            if count:
                self._firsts.append(self.frames)
                self._places.append((run.row + skip, run.position + skip))
                self.frames += count
        total = sum(run.length for run in runs)
        if not self.frames:
            unbroken = " in its longest unbroken run" * (len(runs) > 1)
            after = f" after an offset of {offset:,}" * bool(offset)
            longest = max((run.length for run in runs), default=0)
            raise InputError(
                f"has {longest:,} snapshots{unbroken}, too few for one frame of {length:,}{after}"
            )
        if offset:
            self.notes.append(f"the first {offset:,} snapshots are skipped")
        if len(runs) > 1:
            broken = max(total - offset - tail - self.frames * length, 0)
            self.notes.append(
                f"gaps in the stream: {len(runs) - 1}; {broken:,} snapshots beside them fill no frame"
            )
        if tail:
            self.notes.append(f"a short tail of {tail:,} snapshots is left out")

    def place(self, frame: int) -> tuple[int, int]:
        """A frame's first row, and its position in the stream."""
        run = bisect_right(self._firsts, frame) - 1
        row, position = self._places[run]
        step = (frame - self._firsts[run]) * self.length
        return row + step, position + step
