"""Run one block with no process and no socket."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from nfstream.errors import InputError
from nfstream.jobs.loading import CATALOG
from nfstream.runtime.block import Block, EndOfStream, Output, Source, output_frames
from nfstream.runtime.contracts import blame
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.links import wire
from nfstream.runtime.parameters import Places, validate


class Harness:
    """Checks and starts a block, given as a class or a type name, with `params` as in a flow file.

    `array` is the `[array]` table. `streams` describes the input ports, as a Stream each (a dict of them for
    a `many` port); a required port that is left out gets a stream of unknown sizes. What the block gives
    goes through the wire format, as it would in a flow. Leaving a `with` stops the block.
    """

    def __init__(
        self,
        block: type[Block] | str,
        /,
        *,
        array: Mapping[str, Any] | None = None,
        streams: Mapping[str, Any] | None = None,
        restarted: bool = False,
        **params: Any,
    ) -> None:
        if not isinstance(block, type | str):
            raise InputError(f"block: expected a Block class or the name of a type, not {block!r:.60}")
        for key, value in (("array", array), ("streams", streams)):
            if not isinstance(value, Mapping | None):
                raise InputError(f"{key}: expected a dict, not {value!r:.60}")
        folder = Path.cwd()
        cls = CATALOG.find(block, folder)
        name = block if isinstance(block, str) else cls.__name__
        table = CATALOG.read_array(array or {}, Places(folder))
        self.block: Any = cls(validate(cls.Params, params, Places(folder)), name, table, folder)
        for key, port in cls.inputs.items():
            unknown = None if port.optional else Stream(port.kinds[0] if port.kinds else "snapshots")
            self.block.streams[key] = (streams or {}).get(key, {} if port.many else unknown)
        self.outputs = {stream.kind: stream for stream in self.block.check()}
        self._params = params
        self._seq = 0
        self.block.restarted = restarted
        self.block.start()

    def process(self, *frames: Any, **by_port: Any) -> Any:
        """Feed one sequence number, by position or by port name. Returns None, a frame, or a list of them."""
        ports = self.block.inputs
        given = dict(zip(ports, frames, strict=False)) | by_port
        if len(frames) > len(ports) or given.keys() - ports.keys():
            raise InputError(f"the ports of {self.block.name} are: {', '.join(ports)}")
        arguments = [given.get(key, {} if port.many else None) for key, port in ports.items()]
        fed = [each for item in arguments for each in (item.values() if isinstance(item, dict) else [item])]
        if odd := [each for each in fed if not isinstance(each, Frame | None)]:
            raise InputError(f"{self.block.name} takes frames, not {type(odd[0]).__name__}")
        seq = next((frame.seq for frame in fed if frame is not None), 0)
        try:
            output = self.block.process(*arguments)
        except Exception as error:
            if fault := blame(error, [("the test", frame) for frame in fed if frame], self.block.name):
                raise fault from error
            raise
        return self._deliver(output, seq)

    def produce(self, count: int) -> list[Any]:
        """Up to `count` more outputs of a source: fewer if it ends, or has nothing for five seconds."""
        source: Source = self.block
        outputs: list[Any] = []
        while len(outputs) < count and source.wait(5.0):
            try:
                output = source.produce(self._seq)
            except EndOfStream:
                break
            if frames := output_frames(source, output):
                seq = max(self._seq, frames[0].seq)
                outputs.append(self._deliver(output, seq))
                self._seq = seq + 1
        return outputs

    def set(self, **changes: Any) -> None:
        """Change parameters between two frames, as `nfstream set` does."""
        self.block.params = validate(self.block.Params, self._params | changes, Places(self.block.folder))
        self._params |= changes
        for key in changes:
            self.block.changed(key)

    def stop(self) -> dict[str, Any]:
        """End the stream, and return the block's summary."""
        self.block.flush()
        self.block.stop()
        return self.block.summary()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _deliver(self, output: Output, seq: int) -> Frame | Sequence[Frame] | None:
        frames = [wire.copy_of(frame, seq) for frame in output_frames(self.block, output)]
        return frames[0] if isinstance(output, Frame) else frames or None
