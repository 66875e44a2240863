"""The sink that saves a stream for replay."""

from collections.abc import Sequence
from pathlib import Path

from nfstream.blocks.writer import FileSink
from nfstream.errors import InputError
from nfstream.recordings.writing.recorder import NO_WIDEBAND, NpzRecorder, SigmfRecorder, recording_files
from nfstream.runtime.block import Input
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import OutputFile, Parameters, param


class Recorder(FileSink):
    """Saves snapshots or covariances as they come, with the pilots, and with the truth if it is connected.

    A .npz is assembled at the end, from a journal that replay can also read. Snapshots can be saved as SigMF.
    An earlier recording is set aside as NAME.1.npz, and so on. A restart loses and repeats nothing.
    """

    inputs = {"data": Input("snapshots", "covariance"), "truth": Input("truth", optional=True)}

    class Params(Parameters):
        path: OutputFile = param(help="A file that ends in .npz or, for snapshots, .sigmf-meta")
        force: bool = param(False, help="Replace an earlier recording, and do not set it aside")

    def _paths(self) -> list[Path]:
        return recording_files(self.params.path)

    def check(self) -> Sequence[Stream]:
        super().check()
        self._sigmf = self.params.path.suffix.lower() != ".npz"
        stream = self.streams["data"]
        if self._sigmf and stream and stream.array is not None and stream.array.wideband:
            raise InputError(f"{self.params.path}: {NO_WIDEBAND}")
        if self._sigmf and stream and stream.kind == "covariance":
            raise InputError(f"{self.params.path}: SigMF holds samples; save covariances as .npz")
        return []

    def start(self) -> None:
        with self.writing():
            recorder = SigmfRecorder if self._sigmf else NpzRecorder
            self._recorder = recorder(self.params.path, self.run, self.params.force)
            self.output = self._recorder.output
        self.report_earlier_journal()

    def process(self, data: Frame, truth: Frame | None) -> None:
        if data.seq > self.output.last_seq:
            with self.writing():
                self._recorder.append(
                    data.seq, data.meta | data.arrays, truth.meta | truth.arrays if truth else {}
                )

    def salvage(self) -> Sequence[str]:
        if not self._sigmf:
            return super().salvage()
        return [
            f"{self.params.path} can be read as it is, with the journal beside it" for _ in super().salvage()
        ]

    def stop(self) -> None:
        if not self.failed:
            with self.writing():
                self._recorder.finish()
