"""The sink that writes estimates, and what it shares with the recorder."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nfstream.recordings.formats import journal
from nfstream.recordings.writing.journalled import salvage, whereabouts
from nfstream.recordings.writing.outputs import check_writable
from nfstream.recordings.writing.protection import refuse_recording
from nfstream.recordings.writing.results import open_results, result_files
from nfstream.runtime.block import Block, BlockError, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import OutputFile, Parameters, param
from nfstream.wording import counted


def values_of(frame: Frame) -> dict[str, Any]:
    """An estimates frame as results take it."""
    return frame.meta | frame.arrays | {"restarted": bool(frame.restarted)}


class FileSink(Block):
    """A block that writes each frame once to `output`, however often it is restarted."""

    output: Any
    failed = False
    _told: Path | None = None  # the recording that has been reported as set aside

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
            if output and output.frames and hasattr(output, "journal_path"):
                kept = f"; {whereabouts(output.frames, output.path)}"
            elif output and output.frames:
                kept = f"; the {output.frames:,} frames so far are in {output.path}"
            raise BlockError(f"cannot write {self.params.path}: {error.strerror or error}{kept}") from None
        finally:
            if (output := getattr(self, "output", None)) and output.earlier != self._told:
                self._told = output.earlier
                self.log.warning("the earlier %s is set aside as %s", self.params.path.name, output.earlier)

    def salvage(self) -> Sequence[str]:
        last = self._paths()[-1]
        line = salvage(last.with_suffix(""), self.run) if last.suffix == journal.SUFFIX else None
        return [line] if line else []

    def report_earlier_journal(self) -> None:
        if self.output.kept:
            self.log.warning("the journal of an unfinished earlier run is kept as %s", self.output.kept)

    def summary(self) -> dict[str, Any]:
        earlier = {"earlier": str(self._told)} if self._told else {}
        return {"path": str(self.params.path), "frames": self.output.frames, **earlier}

    def table(self) -> Table:
        if self.failed:
            return Table(notes=[f"{self.name}: {self.params.path} is not complete"])
        if self.output.left_alone:
            return Table(notes=[f"{self.name}: no frame came, so {self.params.path} is as it was"])
        note = f"{self.name}: wrote {counted(self.output.frames, 'frame')} to {self.params.path}"
        return Table(notes=[note + f"; the earlier one is kept as {self._told}" * bool(self._told)])


class Writer(FileSink):
    """Writes estimates to .npz, .mat, CSV or JSON Lines, by the file's ending.

    A .npz or .mat is assembled at the end, from a journal beside it.
    It replaces earlier results once it has a frame, but no recording. A restart loses and repeats nothing.
    """

    inputs = {"estimates": Input("estimates")}

    class Params(Parameters):
        path: OutputFile = param(help="A file that ends in .npz, .mat, .csv or .jsonl")
        force: bool = param(False, help="Replace the file even if it holds a recording")

    def _paths(self) -> list[Path]:
        return result_files(self.params.path)

    def check(self) -> Sequence[Stream]:
        super().check()
        refuse_recording(self.params.path, self.params.force, "--force (in a flow, force = true)")
        return []

    def start(self) -> None:
        with self.writing():
            self.output = open_results(self.params.path, self.run, self.params.force)
        self.report_earlier_journal()

    def process(self, estimates: Frame) -> None:
        if estimates.seq > self.output.last_seq:
            with self.writing():
                self.output.write(estimates.seq, values_of(estimates))

    def state(self) -> list[int]:
        return self.output.state()

    def restore(self, state: list[int]) -> None:
        self.output.restore(state)

    def stop(self) -> None:
        if not self.failed:
            with self.writing():
                self.output.finish()
