"""Which output goes to which port: `input` and `inputs`, their kinds, and cycles."""

from collections.abc import Collection, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from nfstream.errors import InputError, did_you_mean
from nfstream.runtime.block import Block, Input
from nfstream.runtime.flowfiles.catalog import Catalog
from nfstream.runtime.flowfiles.graph import DEFAULT_QUEUE, Link, Node
from nfstream.runtime.frame import Stream
from nfstream.runtime.parameters import fold_keys

Wires = dict[str, list[str]]  # the senders' names, by port


def read_wires(cls: type[Block], table: Mapping[str, Any], names: Collection[str]) -> tuple[Wires, list[str]]:
    """What a block's `input` and `inputs` connect, and their faults."""
    ports = cls.inputs
    if not ports:
        return {}, ["a source takes no input"] if "input" in table or "inputs" in table else []
    first = next(iter(ports))
    faults = []
    written = table.get("inputs", {})
    written = fold_keys(written, ports) if isinstance(written, dict) else {first: written}
    if "input" in table:
        if first in written:
            faults.append(f"`input` and `inputs` both connect port '{first}'")
        written[first] = table["input"]

    wires: Wires = {}
    for key, value in written.items():
        senders = value if isinstance(value, list) else [value]
        if key not in ports:
            faults.append(f"unknown port '{key}'{did_you_mean(key, ports) or '; it has ' + ', '.join(ports)}")
        elif not all(isinstance(sender, str) for sender in senders):
            faults.append(f"port '{key}' takes a block's name in quotes, not {value!r:.60}")
        elif len(senders) > 1 and not ports[key].many:
            faults.append(f"port '{key}' takes one block, not {len(senders)}")
        else:
            wires[key] = []
            for sender in senders:
                (sender,) = fold_keys({sender: None}, names)
                if sender not in names:
                    faults.append(f"input '{sender}' is no block of this flow{did_you_mean(sender, names)}")
                elif sender in wires[key]:
                    faults.append(f"port '{key}' lists '{sender}' twice")
                else:
                    wires[key].append(sender)
    for key, port in ports.items():
        if not port.optional and written.get(key, []) == [] and written.keys() <= ports.keys():
            how = 'input = "BLOCK"' if key == first else f'inputs = {{ {key} = "BLOCK" }}'
            faults.append(f"port '{key}' is not connected: add {how}")
    return wires, faults


def any_ports(table: Mapping[str, Any]) -> type[Block]:
    """A stand-in for an unknown type, with whatever ports the table uses, to check its inputs by."""
    named = table["inputs"] if isinstance(table.get("inputs"), dict) else ()
    ports = {key: Input(optional=True, many=True) for key in ("input", *named)}
    return type("Unknown", (Block,), {"inputs": ports})


def sort_blocks(wires: Mapping[str, Wires]) -> tuple[list[str], list[str]]:
    """The blocks with senders first, in the file's order where that is free, and a fault for each cycle."""
    senders = {
        name: [s for each in ports.values() for s in each if s in wires] for name, ports in wires.items()
    }
    faults = []
    while True:
        try:
            TopologicalSorter(senders).prepare()
            break
        except CycleError as error:
            cycle = error.args[1]
            faults.append(f"these blocks form a cycle: {' -> '.join(cycle)}")
            senders[cycle[1]].remove(cycle[0])
    order: dict[str, None] = {}
    while len(order) < len(wires):
        order[next(n for n in wires if n not in order and all(s in order for s in senders[n]))] = None
    return list(order), faults


def connect(
    node: Node, wires: Wires, nodes: Mapping[str, Node], catalog: Catalog
) -> tuple[list[Link], list[str]]:
    """Fill in `node.streams` from its senders' outputs. Returns its links, and their faults."""
    links, faults = [], []
    delivery = node.options.link
    if isinstance(delivery, dict):
        ports = node.cls.inputs
        faults += [f"link: unknown port '{k}'{did_you_mean(k, ports)}" for k in delivery if k not in ports]
    for key, port in node.cls.inputs.items():
        streams = {}
        mode = delivery.get(key, "wait") if isinstance(delivery, dict) else delivery
        unknown = Stream(port.kinds[0] if port.kinds else "snapshots")
        for name in wires.get(key, ()):
            stream: Stream | None = unknown
            if sender := nodes.get(name):
                try:
                    stream = _pick(port, key, sender, catalog)
                except InputError as error:
                    faults.append(str(error))
                # Across hosts the link stays even if it is empty, since the other host may not know that.
                if stream or sender.local != node.local:
                    queue = node.options.queue or DEFAULT_QUEUE[mode]
                    links.append(Link(name, node.name, key, stream.kind if stream else None, mode, queue))
            if stream:
                streams[name] = stream
        absent = None if port.optional else unknown
        node.streams[key] = streams if port.many else next(iter(streams.values()), absent)
    return links, faults


def _pick(port: Input, key: str, sender: Node, catalog: Catalog) -> Stream | None:
    """The sender's output for this port; None where an optional stream turns out not to exist."""
    for kind in port.kinds or sender.outputs:
        if kind in sender.outputs:
            return sender.outputs[kind]
    if port.optional and set(port.kinds) & set(sender.cls.outputs):
        return None
    gives = " and ".join(sender.outputs) or "nothing"
    fault = f"port '{key}' takes {' or '.join(port.kinds) or 'frames'}, but '{sender.name}' gives {gives}"
    between = catalog.converters(set(sender.outputs), set(port.kinds))
    if between:
        fault += f": put a block of type {' or '.join(repr(name) for name in between)} in between"
    raise InputError(fault)
