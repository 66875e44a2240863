"""The base classes of blocks. A block declares ports and parameters, and never touches a link."""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters

Output = Frame | Sequence[Frame] | None
"""What a block gives for one sequence number: at most one frame of each kind."""


class BlockError(RuntimeError):
    """A fault that no restart mends, such as a full disk. It ends the flow with status 1."""


class EndOfStream(Exception):
    """Raised by a source that has no more frames."""


class Input:
    """An input port that takes frames of any of `kinds`, the first by preference; with none, of any kind.

    An `optional` port may be left unconnected, and gives None where its frame is missing.
    A `many` port takes a list of blocks, and gives a dict of frames by block name.
    """

    def __init__(self, *kinds: str, optional: bool = False, many: bool = False) -> None:
        self.kinds = kinds
        self.optional = optional
        self.many = many


@dataclass
class Table:
    """Text for the end of a run. With no columns, only the notes are shown."""

    title: str = ""
    columns: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = field(default_factory=list)


class Block:
    """One step of a flow, run in a process of its own.

    The hooks are called in this order: `check` (in the launcher, before any process starts), then in the
    block's process `start`, `restore`, `process` for each sequence number, `stop`, `summary` and `table`.
    The process begins as a copy of the checked block, so what `check` stores is there in `start`.
    """

    inputs: ClassVar[dict[str, Input]] = {}  # `input = ...` in a flow connects the first
    outputs: ClassVar[tuple[str, ...]] = ()  # the kinds that it may give
    Params: ClassVar[type[Parameters]] = Parameters
    slow_imports: ClassVar[tuple[str, ...]] = ()  # modules; those that processes share are imported only once

    def __init__(self, params: Any, name: str, array_table: Any, folder: Path) -> None:
        self.params = params
        self.name = name
        self.array_table = array_table  # the flow's [array] table
        self.folder = folder  # of the flow file
        self.streams: dict[str, Any] = {}  # by port: a Stream, None, or for a `many` port a dict of Streams
        self.restarted = False  # True in a process that replaces a dead one
        self.log = logging.getLogger(f"nfstream.block.{name}")
        self.end_flow: Callable[[], None] = lambda: None  # asks the sources to stop, and the flow to drain

    def check(self) -> Sequence[Stream]:
        """Describe the outputs, given `self.streams`, or raise InputError with every fault.

        Write nothing here and leave nothing open. An output that is not described does not exist.
        """
        first = next((each for each in self.streams.values() if isinstance(each, Stream)), Stream(""))
        return [first.as_kind(kind) for kind in self.outputs]

    def files(self) -> tuple[Sequence[Path], Sequence[Path]]:
        """Files read, and files written, besides those that InputFile and OutputFile parameters name."""
        return (), ()

    def memory(self) -> int:
        """How many earlier frames an output depends on. Only a block that says 0 can have replicas.

        After a restart with no `state` to restore, this many frames are marked in `Frame.restarted`.
        """
        return 0

    def start(self) -> None:
        """Open files, compile and allocate. Called again in the new process after a restart."""

    def process(self, *frames: Any, **more: Any) -> Output:
        """Handle one sequence number. There is one argument for each input port, in their order."""
        raise NotImplementedError(f"{type(self).__name__} has no process method")

    def changed(self, key: str) -> None:
        """A live parameter has just changed in `self.params`, between two frames."""

    def flush(self) -> None:
        """Hand what was written to the system. Inputs are acknowledged only after this.

        After a restart, frames since the last flush come again: skip those already written.
        """

    def state(self) -> Any:
        """What to carry over a restart (plain values and arrays), or None. Asked for after each flush."""

    def restore(self, state: Any) -> None:
        """Take back a `state`. The frames that followed it come again, so the restart leaves no trace."""

    def stop(self) -> None:
        """Finish and close, at the end of the stream or when the flow is ended early."""

    def salvage(self) -> Sequence[str]:
        """In the launcher, once the processes are gone: clear up, and say where any unfinished output is."""
        return ()

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        """Values for the console, asked for a few times a second and only while one is attached.

        Leave out what is costly unless its name is in `topics`.
        """
        return {}

    def summary(self) -> dict[str, Any]:
        """Figures for `--summary`, where they stand under `results` and the block's name."""
        return {}

    def table(self) -> Table | Sequence[Table] | None:
        """What to print at the end of the run."""
        return None


class Source(Block):
    """A block with no inputs.

    Unless it is `live`, frame `seq` must be the same whenever it is asked for: after a restart the runtime
    asks again for those that were not acknowledged.
    """

    live: ClassVar[bool] = False  # its frames come from outside, and cannot be had again

    def rate(self) -> float | None:
        """Frames a second to pace it at, or None for flat out."""
        return None

    def address(self) -> str:
        """Where a live source listens, shown while it is starved."""
        return ""

    def wait(self, timeout: float) -> bool:
        """Wait up to `timeout` seconds for data, and say whether `produce` is worth calling."""
        return True

    def produce(self, seq: int) -> Output:
        """Give frame `seq` of each output, or None for nothing yet, or raise EndOfStream.

        To leave a gap in the numbers, give frames with a higher `seq`.
        """
        raise NotImplementedError(f"{type(self).__name__} has no produce method")


def output_frames(block: Block, output: Output) -> Sequence[Frame]:
    """What a block returned, as a sequence of frames of the kinds that it declares."""
    if output is None:
        return ()
    if type(output) is Frame and output.kind in block.outputs:
        return (output,)
    frames = output if isinstance(output, list | tuple) else (output,)
    for frame in frames:
        if not isinstance(frame, Frame):
            raise BlockError(f"it returned {type(frame).__name__}, not a Frame, a list of frames or None")
        if frame.kind not in block.outputs:
            raise BlockError(f"it returned a {frame.kind} frame, but its outputs are {block.outputs}")
    if len(frames) > 1 and len({frame.kind for frame in frames}) < len(frames):
        raise BlockError("it returned two frames of one kind for one sequence number")
    return frames
