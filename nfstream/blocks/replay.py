"""The source that plays a recording."""

from collections.abc import Sequence
from pathlib import Path

from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.recording import Recording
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
            help="The recording; for one file a channel, a folder, a pattern or a list"
        )
        pilots: InputFile | None = param(None, help="A file of pilots: a row a snapshot, a column a user")
        loop: bool = param(False, help="Start again at the end, with rising frame numbers")
        rate: float = param(0.0, ge=0, unit="frames/s", live=True, help="Pace; 0 runs flat out")

    def _open(self) -> Recording:
        return Recording(self.params.path, self.params, self.array_table)

    def check(self) -> Sequence[Stream]:
        recording = self._open()
        self._files, array = recording.files, recording.array
        stream = Stream(
            recording.kind, array.elements, recording.snapshots, recording.users, recording.has_pilots, array
        )
        return [stream, stream.as_kind("truth")] if recording.truth_names else [stream]

    def files(self) -> tuple[Sequence[Path], Sequence[Path]]:
        return self._files, ()

    def start(self) -> None:
        self.recording = self._open()
        if not self.restarted:
            for line in (*self.recording.description(), *self.recording.notes):
                self.log.info("%s", line)

    def rate(self) -> float | None:
        return self.params.rate or None

    def produce(self, seq: int) -> list[Frame]:
        recording = self.recording
        if seq >= recording.frames and not self.params.loop:
            raise EndOfStream
        index = seq % recording.frames
        frames = [Frame(recording.kind, seq, *recording.frame(index))]
        if truth := recording.truth(index):
            frames.append(Frame("truth", seq, *truth))
        return frames
