"""From a flow file's tables to a checked Flow, with every fault listed at once."""

import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

from nfstream.errors import InputError, did_you_mean
from nfstream.limits import MAX_BLOCKS, MAX_PROCESSES
from nfstream.runtime import security
from nfstream.runtime.flowfiles import wiring
from nfstream.runtime.flowfiles.catalog import Catalog, cause_of
from nfstream.runtime.flowfiles.document import TABLES, apply_settings
from nfstream.runtime.flowfiles.graph import FORMAT_VERSION, Flow, Network, Node, Options
from nfstream.runtime.frame import Stream
from nfstream.runtime.parameters import Places, fold_keys, validate

_NAME = re.compile(r"\w[\w-]{0,63}")
_WIRING = ("type", "input", "inputs")
_UNGUARDED = "is beyond loopback: give `keys` (from `nfstream keygen`) or `insecure = true` under [network]"


def check_flow(
    document: Mapping[str, Any],
    catalog: Catalog,
    *,
    name: str,
    folder: Path,
    path: Path | None = None,
    settings: Sequence[str] = (),
    only: Collection[str] | None = None,
    writes: Sequence[Path] = (),
) -> Flow:
    """Check a flow whose paths start from `folder`. `writes` are files that the caller means to write."""
    checker = _Checker(fold_keys(deepcopy(dict(document)), TABLES), catalog, Flow(name, path, {}, []), folder)
    checker.run(settings, only, writes)
    if checker.faults:
        raise InputError(*(f"{path}: {fault}" if path else fault for fault in dict.fromkeys(checker.faults)))
    return checker.flow


class _Checker:
    def __init__(self, document: dict[str, Any], catalog: Catalog, flow: Flow, folder: Path) -> None:
        self.document, self.catalog, self.flow, self.folder = document, catalog, flow, folder
        self.faults: list[str] = []
        self.typed: set[tuple[str, str]] = set()
        self.reads: list[Path] = [flow.path] if flow.path else []

    def run(self, settings: Sequence[str], only: Collection[str] | None, writes: Sequence[Path]) -> None:
        version = self.document.get("format_version", FORMAT_VERSION)
        if str(version) != str(FORMAT_VERSION):
            self.faults.append(
                f"format_version = {version!r:.20}: this nfstream reads version {FORMAT_VERSION}; "
                "a newer file needs a newer nfstream"
            )
            return
        self.typed, self.faults = apply_settings(self.document, settings)
        for key, value in self.document.items():
            if key not in TABLES:
                block = isinstance(value, dict) and "type" in value
                hint = f" (did you mean [blocks.{key}]?)" if block else did_you_mean(key, TABLES)
                self.faults.append(f"unknown key '{key}'{hint}")
        array_table = self.read_array()
        network = self.read_network()
        tables = self.table("blocks")
        if not 1 <= len(tables) <= MAX_BLOCKS:
            self.faults.append(f"a flow has 1 to {MAX_BLOCKS} [blocks.NAME] tables, not {len(tables)}")
            return
        for name in only or ():
            if name not in tables:
                self.faults.append(f"--only: there is no block '{name}'{did_you_mean(name, tables)}")

        nodes, wires = {}, {}
        for name in tables:
            with self.about(f"block '{name}'"):
                nodes[name], wires[name] = self.read_block(name, tables, array_table)
                nodes[name].local = only is None or name in only
        order, cycles = wiring.sort_blocks(wires)
        self.faults += cycles
        for name in order:
            self.check_block(nodes[name], wires[name])
            self.flow.nodes[name] = nodes[name]
        self.check_addresses(network)
        self.check_files(writes)
        if (count := sum(node.options.replicas for node in self.flow.local)) > MAX_PROCESSES:
            self.faults.append(f"{count} processes are past the limit of {MAX_PROCESSES}")

    @contextmanager
    def about(self, subject: str) -> Iterator[None]:
        """Collect the faults raised inside, under this subject."""
        try:
            yield
        except InputError as error:
            self.faults += [f"{subject}: {fault}" for fault in error.faults]

    def table(self, key: str) -> dict[str, Any]:
        value = self.document.get(key, {})
        if isinstance(value, dict):
            return value
        self.faults.append(f"'{key}' must be a table, written [{key}{'.NAME' * (key == 'blocks')}]")
        return {}

    def places(self, name: str) -> Places:
        return Places(self.folder, {key for table, key in self.typed if table == name})

    def read_array(self) -> Any:
        places = self.places("array")
        with self.about("[array]"):
            array_table = self.catalog.read_array(self.table("array"), places)
            self.reads += places.reads
            return array_table
        return self.catalog.read_array({}, places)

    def read_network(self) -> Network:
        network = Network(insecure=True)  # if the table has faults, add none that follow from them
        with self.about("[network]"):
            table = fold_keys(self.table("network"), Network.model_fields)
            network = validate(Network, table, self.places("network"))
            if network.keys:
                self.reads.append(network.keys)
                self.flow.keys = security.read_keys(network.keys)
        self.flow.control = network.control
        return network

    def read_block(self, name: str, tables: dict[str, Any], array_table: Any) -> tuple[Node, wiring.Wires]:
        if not _NAME.fullmatch(name):
            self.faults.append(f"block '{name}': a name has up to 64 letters, digits, '-' and '_'")
        if not isinstance(tables[name], dict):
            raise InputError(f"must be a table, written [blocks.{name}]")
        table = fold_keys(tables[name], [*_WIRING, *Options.model_fields])
        if not isinstance(table.get("type"), str | type):
            raise InputError('it needs a type, such as type = "simulator"; `nfstream blocks` lists them')
        try:
            cls = self.catalog.find(table["type"], self.folder)
        except InputError as error:
            raise InputError(
                *error.faults, *wiring.read_wires(wiring.any_ports(table), table, tables)[1]
            ) from None
        options = Options()
        with self.about(f"block '{name}'"):
            given = {key: value for key, value in table.items() if key in Options.model_fields}
            options = validate(Options, given, self.places(name))
        wires, faults = wiring.read_wires(cls, table, tables)
        if options.replicas > 1 and not (cls.inputs and cls.outputs):
            faults.append("only a block with both inputs and outputs can have replicas")
        if not cls.inputs and given.keys() & {"link", "queue"}:
            faults.append("`link` and `queue` belong on the block that receives, not on a source")
        self.faults += [f"block '{name}': {fault}" for fault in faults]
        values = {key: value for key, value in table.items() if key not in (*_WIRING, *given)}
        type_name = table["type"] if isinstance(table["type"], str) else cls.__name__
        values = fold_keys(values, cls.Params.model_fields)
        return Node(name, type_name, cls, values, self.places(name), array_table, options), wires

    def check_block(self, node: Node, wires: wiring.Wires) -> None:
        subject = f"block '{node.name}'"
        links, faults = wiring.connect(node, wires, self.flow.nodes, self.catalog)
        self.flow.links += links
        node.strangers = {link.sender: self.flow.strangers_behind(link.sender) for link in links}
        self.faults += [f"{subject}: {fault}" for fault in faults]
        node.outputs = {kind: Stream(kind) for kind in node.cls.outputs}  # unless its check says more
        try:
            with self.about(subject):
                node.block = node.instance(node.values, node.places)
            if node.block is None:  # a misspelt key need not hide the faults of the others
                known = {k: v for k, v in node.values.items() if k in node.cls.Params.model_fields}
                try:
                    node.block = node.instance(known)
                except InputError:
                    return
            node.outputs = node.check(node.block)
            reads, writes = node.block.files()
            node.places.reads += reads
            node.places.writes += writes
        except InputError as error:
            if node.local:  # the files of another host's block need not be on this one
                self.faults += [f"{subject}: {fault}" for fault in error.faults]
        except Exception as error:
            if node.local and not self.faults:
                self.faults.append(f"{subject}: its check failed: {cause_of(error)}")

    def check_addresses(self, network: Network) -> None:
        guarded = network.keys is not None or network.insecure
        taken: dict[str, str] = {}

        def claim(subject: str, address: str, count: int = 1, wildcard: bool = False) -> None:
            with self.about(subject):
                security.check_address(address, count, wildcard)
                if not guarded and not security.is_local(address):
                    raise InputError(f"{address} {_UNGUARDED}")
                for each in (security.replica_address(address, replica) for replica in range(count)):
                    if taken.setdefault(each, subject) != subject:
                        raise InputError(f"{each} is also the address of {taken[each]}")

        if network.control:
            claim("[network] control", network.control, wildcard=True)
        for node in self.flow.nodes.values():
            if node.options.bind:
                claim(f"block '{node.name}'", node.options.bind, node.options.replicas)
            for address in node.places.addresses:
                if not (security.is_local(address) or network.insecure or node.options.insecure):
                    self.faults.append(
                        f"block '{node.name}': {address} is beyond loopback and cannot be encrypted; "
                        "to allow that, add `insecure = true` to the block"
                    )
        for link in self.flow.links:
            sender = self.flow.nodes[link.sender]
            if sender.local != self.flow.nodes[link.receiver].local and not sender.options.bind:
                self.faults.append(
                    f"block '{link.sender}': with --only its frames cross to another host, "
                    'so it needs bind = "tcp://HOST:PORT"'
                )

    def check_files(self, also_written: Sequence[Path]) -> None:
        """No output may be an input, or another output, by any name."""
        reads = {_identity(path) for path in self.reads}
        reads |= {_identity(path) for node in self.flow.local for path in node.places.reads}
        written: dict[object, str] = {}
        outputs = [(f"block '{node.name}'", path) for node in self.flow.local for path in node.places.writes]
        for subject, path in [*outputs, *(("--summary", path) for path in also_written)]:
            if _identity(path) in reads:
                self.faults.append(f"{subject}: writing {path} would overwrite an input")
            elif written.setdefault(_identity(path), subject) != subject:
                self.faults.append(f"{subject}: {path} is also written by {written[_identity(path)]}")


def _identity(path: Path) -> object:
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return os.path.realpath(str(path).replace("\0", ""))
    return status.st_dev, status.st_ino
