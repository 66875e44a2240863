"""A checked flow: its blocks, its links, and where they run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from nfstream.errors import InputError
from nfstream.limits import MAX_QUEUE, MAX_REPLICAS
from nfstream.runtime.block import Block, Source
from nfstream.runtime.frame import Stream
from nfstream.runtime.parameters import InputFile, Parameters, Places, param, validate
from nfstream.runtime.security import Keys

FORMAT_VERSION = 1
DEFAULT_QUEUE = {"wait": 64, "newest": 4}

Delivery = Literal["wait", "newest"]


class Options(Parameters):
    """The keys that every block takes."""

    link: Delivery | dict[str, Delivery] = param(
        "wait", help="When this block falls behind, its senders wait, or it gets the newest frames only"
    )
    queue: int | None = param(
        None, ge=1, le=MAX_QUEUE, unit="frames", help="Held on each input link: 64 if waiting, 4 if newest"
    )
    replicas: int = param(1, ge=1, le=MAX_REPLICAS, help="Processes that share a stateless block's frames")
    timeout_s: float = param(60.0, ge=0.1, unit="s", help="Silence after which it counts as hung")
    start_timeout_s: float = param(300.0, ge=0.1, unit="s", help="The same while it starts or stops")
    bind: str | None = param(None, help="tcp://HOST:PORT at which other hosts reach its outputs")
    insecure: bool = param(False, help="Allow its own unencrypted socket beyond loopback")


class Network(Parameters):
    """The `[network]` table."""

    keys: InputFile | None = param(None, help="The file from `nfstream keygen`")
    insecure: bool = param(False, help="Allow addresses beyond loopback with no keys")
    control: str | None = param(None, help="tcp://HOST:PORT for a console on another host")


@dataclass
class Node:
    """One block of a flow."""

    name: str
    type_name: str
    cls: type[Block]
    values: dict[str, Any]  # its parameters as written
    places: Places
    array_table: Any
    options: Options
    local: bool = True  # runs on this host
    streams: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, Stream] = field(default_factory=dict)
    block: Any = None  # the checked instance
    strangers: dict[str, list[str]] = field(default_factory=dict)  # by sender: see `strangers_behind`

    @property
    def is_source(self) -> bool:
        return issubclass(self.cls, Source)

    def instance(self, values: Mapping[str, Any], places: Places | None = None) -> Block:
        """A new block with these parameters, not yet checked."""
        cls: Any = self.cls
        places = places or Places(self.places.folder, self.places.typed)
        params = validate(cls.Params, values, places, also=[*Options.model_fields, "input", "inputs"])
        block = cls(params, self.name, self.array_table, self.places.folder)
        block.streams = self.streams
        return block

    def check(self, block: Block) -> dict[str, Stream]:
        """Run a block's check, and return its outputs by kind."""
        outputs = {stream.kind: stream for stream in block.check()}
        if self.options.replicas > 1 and block.memory():
            raise InputError(
                "with these parameters its output depends on earlier frames, so it cannot have replicas"
            )
        return outputs


@dataclass(frozen=True)
class Link:
    """One output of a block, connected to one port of another."""

    sender: str
    receiver: str
    port: str
    kind: str | None  # None where the sender turned out not to have the stream
    delivery: Delivery
    queue: int


@dataclass
class Flow:
    """Blocks in an order in which every sender comes before its receivers."""

    name: str
    path: Path | None
    nodes: dict[str, Node]
    links: list[Link]
    keys: Keys | None = None
    control: str | None = None

    @property
    def local(self) -> list[Node]:
        return [node for node in self.nodes.values() if node.local]

    def strangers_behind(self, name: str) -> list[str]:
        """The nearest blocks that do not ship with nfstream, from this one upstream."""
        node = self.nodes.get(name)
        if node and not node.cls.__module__.startswith("nfstream."):
            return [name]
        return sorted({each for names in node.strangers.values() for each in names}) if node else []
