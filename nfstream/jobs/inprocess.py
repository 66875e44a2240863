"""A checked flow, run block after block in this process. It needs no fork and no socket."""

from collections.abc import Generator, Iterable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from threadpoolctl import threadpool_limits

from nfstream.errors import RunError
from nfstream.runtime.block import BlockError, EndOfStream, output_frames
from nfstream.runtime.flowfiles.graph import Flow, Node
from nfstream.runtime.frame import Frame

Made = dict[tuple[str, str | None], Frame]
"""The frames of one sequence number, by the block that gave them and their kind."""


def steps(flow: Flow, frames: int | Iterable[int], until: str | None = None) -> Generator[Made, None, None]:
    """Start the blocks, yield what they make of each frame, and stop them.

    `frames` is a count, or the numbers. The blocks after `until` are left out.
    No source may be live, and no port take several blocks.
    """
    names = list(flow.nodes)
    nodes = [flow.nodes[name] for name in names[: names.index(until) + 1 if until else None]]
    feeds = {(link.receiver, link.port): (link.sender, link.kind) for link in flow.links}
    try:
        with ExitStack() as running:
            running.enter_context(threadpool_limits(1))
            for node in nodes:
                node.block.start()
                running.push(partial(_stop, node))
            for seq in range(frames) if isinstance(frames, int) else frames:
                made: Made = {}
                for node in nodes:
                    ports = node.cls.inputs
                    taken = [made.get(feeds.get((node.name, port), ("", None))) for port in ports]
                    if all(frame or port.optional for frame, port in zip(taken, ports.values(), strict=True)):
                        output = node.block.produce(seq) if node.is_source else node.block.process(*taken)
                        for frame in output_frames(node.block, output):
                            made[node.name, frame.kind] = replace(frame, seq=seq)
                yield made
    except EndOfStream:
        return
    except BlockError as error:
        raise RunError(str(error)) from None


def _stop(node: Node, cause: type[BaseException] | None, *_: object) -> None:
    """After a fault or an interrupt, a block that writes says what became of its file."""
    try:
        node.block.flush()
        node.block.stop()
        if cause not in (None, EndOfStream) and node.places.writes:
            node.block.log.warning("%s", "\n".join(node.block.table().notes))
    except KeyboardInterrupt:
        for line in node.block.salvage():
            node.block.log.warning("%s", line)
        raise
