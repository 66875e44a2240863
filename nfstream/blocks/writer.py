"""The sink that writes estimates, and what it shares with the recorder."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nfstream.recordings.writing.outputs import check_writable
from nfstream.recordings.writing.results import open_results, result_files
from nfstream.runtime.block import Block, BlockError, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import OutputFile, Parameters, param


class FileSink(Block):
    """A block that writes each frame once to `output`, however often it is restarted."""

    output: Any
    failed = False

    def _paths(self) -> list[Path]:
        raise NotImplementedError

    def check(self) -> Sequence[Stream]:
        for path in self._paths():
            check_writable(path)
        self.run = uuid.uuid4().hex  # the same in each process that replaces a dead one
        return []

    def files(self) -> tuple[Sequence[Path], Sequence[Path]]:
        return (), [path for path in self._paths() if path != self.params.path]

    @contextmanager
    def writing(self) -> Iterator[None]:
        """No restart mends a full disk, so end the flow, and say where the frames so far are."""
        try:
            yield
        except OSError as error:
            self.failed = True
            output, kept = getattr(self, "output", None), ""
            if output and output.frames:
                place = getattr(output, "journal_path", output.path)
                kept = f"; the {output.frames:,} frames so far are in {place}"
                kept += ", which `nfstream recover` turns into a .npz" * (place != output.path)
            raise BlockError(f"cannot write {self.params.path}: {error.strerror or error}{kept}") from None

    def report_earlier_journal(self) -> None:
        if self.output.kept:
            self.log.warning("the journal of an unfinished earlier run is kept as %s", self.output.kept)

    def summary(self) -> dict[str, Any]:
        return {"path": str(self.params.path), "frames": self.output.frames}

    def table(self) -> Table:
        return Table(notes=[f"{self.name}: wrote {self.output.frames:,} frames to {self.params.path}"])


class Writer(FileSink):
    """Writes estimates to .npz, CSV or JSON Lines, by the file's ending.

    A .npz is assembled at the end, from a journal beside it. A restart loses and repeats nothing.
    """

    inputs = {"estimates": Input("estimates")}

    class Params(Parameters):
        path: OutputFile = param(help="A file that ends in .npz, .csv or .jsonl")

    def _paths(self) -> list[Path]:
        return result_files(self.params.path)

    def start(self) -> None:
        with self.writing():
            self.output = open_results(self.params.path, self.run)
        self.report_earlier_journal()

    def process(self, estimates: Frame) -> None:
        if estimates.seq > self.output.last_seq:
            values = estimates.meta | estimates.arrays | {"restarted": bool(estimates.restarted)}
            with self.writing():
                self.output.write(estimates.seq, values)

    def state(self) -> list[int]:
        return self.output.state()

    def restore(self, state: list[int]) -> None:
        self.output.restore(state)

    def stop(self) -> None:
        if not self.failed:
            with self.writing():
                self.output.finish()
