"""The source that plays a recording."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.recording import Recording
from nfstream.recordings.reading.settings import settings
from nfstream.runtime.block import EndOfStream, Source
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import InputFile, Parameters, param


class Replay(Source):
    """Plays a recording in any format, with the corrections of the [array] table applied.

    It gives snapshots or covariances, whichever the file holds, and the truth where there is any. Frames are
    numbered from 0 and read by number, so a restart loses and repeats nothing.
    """

    outputs = ("snapshots", "covariance", "truth")

    class Params(Parameters, ReadOptions):
        path: InputFile | list[InputFile] = param(
            help="The recording; for one file a channel or a frame, a folder, a pattern or a list"
        )
        pilots: InputFile | None = param(None, help="A file of pilots: a row a snapshot, a column a user")
        frequencies: tuple[float, ...] | InputFile | None = param(
            None, help="Each subcarrier's frequency, offset or index: a file, a variable or a list"
        )
        truth: InputFile | None = param(None, help="A file or a variable with the sources' true x, y, z")
        position_unit: str | None = param(None, help="In place of position_unit in [array]")
        loop: bool = param(False, help="Start again at the end, with rising frame numbers")
        rate: float = param(0.0, ge=0, unit="frames/s", live=True, help="Pace; 0 runs flat out")

    def _open(self) -> Recording:
        config = self.array_table
        if unit := self.params.position_unit:
            config = settings(**{**dict(config), "position_unit": unit})[1]
        return Recording(self.params.path, self.params, config)

    def check(self) -> Sequence[Stream]:
        recording = self._open()
        self._files, array = recording.files, recording.array
        known = {"sample_rate_hz": recording.sample_rate_hz, "real": recording.real}
        extra = {name: value for name, value in known.items() if value}
        sizes = array.elements, recording.snapshots, recording.users
        stream = Stream(recording.kind, *sizes, recording.has_pilots, array, extra)
        return [stream, stream.as_kind("truth")] if recording.truth_names else [stream]

    def files(self) -> tuple[Sequence[Path], Sequence[Path]]:
        return self._files, ()

    def start(self) -> None:
        self.recording = self._open()
        if not self.restarted:
            doubts = (f"warning: {line}" for line in self.recording.doubts)
            for line in (*self.recording.description(), *self.recording.notes, *doubts):
                self.log.info("%s", line)

    def rate(self) -> float | None:
        return self.params.rate or None

    def produce(self, seq: int) -> list[Frame]:
        recording = self.recording
        if seq >= recording.frames and not self.params.loop:
            raise EndOfStream
        laps, index = divmod(seq, recording.frames)
        item = recording.frame(index)
        if laps:
            for name, span in self._lap.items():
                item.meta[name] = item.meta.get(name, 0) + laps * span
        frames = [Frame(recording.kind, seq, item.arrays, item.meta)]
        if truth := recording.truth(index):
            frames.append(Frame("truth", seq, truth.arrays, truth.meta))
        return frames

    @cached_property
    def _lap(self) -> dict[str, float]:
        """How far the clocks run in one pass, so that a loop never turns them back."""
        recording = self.recording
        first, last = recording[0].meta, recording[-1].meta
        lap = {}
        if "first_sample" in first and "first_sample" in last:
            lap["first_sample"] = last["first_sample"] - first["first_sample"] + int(recording.snapshots)
        if "time_s" in first and "time_s" in last:
            span, alone = (
                last["time_s"] - first["time_s"],
                recording.snapshots / (recording.sample_rate_hz or 1),
            )
            lap["time_s"] = span + (span / (recording.frames - 1) if recording.frames > 1 else alone)
        return lap
