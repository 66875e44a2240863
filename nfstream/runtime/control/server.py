"""The supervisor's answers to consoles and scripts.

A client asks and the supervisor replies from shared memory, so no client can hold up a block. A message is
one msgpack part: `[version, id, command, arguments]`, answered by `[version, id, faults, result]`.
"""

import math
import time
from collections import deque
from typing import Any, Protocol

import msgpack
import zmq

from nfstream.errors import InputError, did_you_mean
from nfstream.runtime import security
from nfstream.runtime.control.client import PROTOCOL
from nfstream.runtime.control.events import Events
from nfstream.runtime.flowfiles.catalog import cause_of
from nfstream.runtime.flowfiles.graph import Flow
from nfstream.runtime.links import wire
from nfstream.runtime.links.ledger import COMMITTED, EMITTED, FINISHED, PHASE, WATCHED_UNTIL
from nfstream.runtime.parameters import describe, fold_keys
from nfstream.runtime.processes.orders import hold
from nfstream.runtime.processes.replica import Replica

_MAX_REQUEST_BYTES = 2**16
_WATCH_S = 2.0  # telemetry and its topics lapse this long after they were last asked for
_MAX_TOPICS = 16


class Steered(Protocol):
    """What requests need of the supervisor."""

    flow: Flow
    replicas: dict[str, list[Replica]]
    events: Events
    paused: bool

    def status(self) -> dict[str, Any]: ...
    def send_orders(self, name: str) -> None: ...
    def drain(self) -> None: ...
    def halt(self) -> None: ...


class Control:
    def __init__(self, supervisor: Steered) -> None:
        self.supervisor, self.replicas = supervisor, supervisor.replicas
        self.context = zmq.Context()
        self.sockets: list[zmq.Socket] = []
        self.refused = 0
        self.changes: deque[dict[str, Any]] = deque(maxlen=200)
        self._params = {name: dict(group[0].node.block.params) for name, group in self.replicas.items()}
        self._topics: dict[str, dict[str, float]] = {name: {} for name in self.replicas}
        self._stale: dict[str, int] = {}  # what each block had published before the watching began
        self._commands: dict[str, Any] = {
            "status": self.status,
            "describe": self.describe,
            "set": self.set,
            "pause": self.pause,
            "step": self.step,
            "resume": self.resume,
            "drain": supervisor.drain,
            "quit": supervisor.halt,
        }

    def listen(self, address: str, keys: security.Keys | None) -> None:
        if keys:
            security.guard(self.context, keys, self._refuse)
        server = security.make_socket(self.context, zmq.ROUTER, address, _MAX_REQUEST_BYTES)
        server.sndhwm = server.rcvhwm = 4  # replies to a frozen client are dropped
        security.bind(server, address, keys)
        self.sockets.append(server)

    def close(self) -> None:
        for server in self.sockets:
            server.close(linger=200)
        self.context.term()

    def _refuse(self, _: str) -> None:
        self.refused += 1

    def serve(self, server: zmq.Socket) -> None:
        """Answer one request."""
        parts = wire.receive(server)
        if parts is None:
            return
        try:
            peer, message = parts
            version, number, command, arguments = msgpack.unpackb(message)
        except (ValueError, TypeError):
            return self._refuse("not a request")
        faults, result = [], None
        try:
            if version != PROTOCOL or command not in self._commands:
                raise InputError(f"the flow speaks control version {PROTOCOL}, and cannot do {command!r:.40}")
            result = self._commands[command](**arguments)
        except InputError as error:
            faults = list(error.faults)
        except Exception as error:  # no request may end the flow
            self._refuse("a malformed request")
            faults = [f"the request failed: {cause_of(error)}"]
        server.send_multipart([peer, wire.pack_plain([PROTOCOL, number, faults, result])], zmq.DONTWAIT)

    def status(
        self, topics: dict[str, list[str]] | None = None, logs_after: int | None = None
    ) -> dict[str, Any]:
        status = self.supervisor.status()
        now = time.monotonic()
        for name, block in status["blocks"].items():
            block["params"] = self._params[name]
            if topics is None:
                continue
            first = self.replicas[name][0]
            if first.cells[WATCHED_UNTIL] < now and first.pid and first.cells[PHASE] != FINISHED:
                self._stale[name] = first.ledger.telemetry.head[0]
                first.cells[WATCHED_UNTIL] = now + _WATCH_S
                first.orders.write([first.ledger])  # has it publish at once
                first.wake()
            first.cells[WATCHED_UNTIL] = now + _WATCH_S
            asked = self._topics[name] | {str(topic)[:64]: now for topic in topics.get(name, ())}
            self._watch(name, asked, now)
            stale = first.ledger.telemetry.head[0] == self._stale.get(name)
            block["telemetry"] = b"" if stale else first.ledger.telemetry.read()
        status["changes"] = list(self.changes)
        if logs_after is not None:
            status["logs"] = [line for line in self.supervisor.events.logs if line["number"] > logs_after]
        return status

    def _watch(self, name: str, asked: dict[str, float], now: float) -> None:
        fresh = [(topic, when) for topic, when in asked.items() if now - when < _WATCH_S]
        self._topics[name] = dict(fresh[:_MAX_TOPICS])
        orders = self.replicas[name][0].orders
        if orders.topics != list(self._topics[name]):
            orders.topics = list(self._topics[name])
            self.supervisor.send_orders(name)

    def describe(self) -> dict[str, Any]:
        return {name: describe(group[0].node.cls.Params) for name, group in self.replicas.items()}

    def set(self, block: str, values: dict[str, Any], trial: bool = False) -> dict[str, Any]:
        """Change live parameters, all or none, from the first frame that the block has not begun."""
        if block not in self.replicas:
            elsewhere = block in self.supervisor.flow.nodes
            fault = (
                "runs on another host"
                if elsewhere
                else f"is not in the flow{did_you_mean(block, self.replicas)}"
            )
            raise InputError(f"block '{block}' {fault}")
        group = self.replicas[block]
        node, orders = group[0].node, group[0].orders
        declared = describe(node.cls.Params)
        live = [key for key in declared if declared[key]["live"]]
        values = fold_keys(values, declared)
        number, _, current = orders.changes[-1] if orders.changes else (0, 0, node.values)
        try:
            if fixed := [
                key for key in values if key not in live and (key in declared or key in dict(node.options))
            ]:
                can = f"these can: {', '.join(live)}" if live else "none of its parameters can"
                raise InputError(*(f"'{key}' cannot change while the flow runs; {can}" for key in fixed))
            changed = node.instance(current | values)
            node.check(changed)
        except InputError as error:
            raise InputError(*(f"block '{block}': {fault}" for fault in error.faults)) from None
        committed = min(each.cells[COMMITTED] for each in group)
        if committed == wire.LAST:
            raise InputError(f"block '{block}' has finished")
        if trial:
            return {}
        while len(orders.changes) > 1 and orders.changes[1][1] <= committed:
            del orders.changes[0]  # no restart goes back so far
        with hold(orders, [each.ledger for each in group]) as highest:
            orders.changes.append([number + 1, highest + 1, current | values])
        self._params[block] = dict(changed.params)
        for key in values:
            value = self._params[block][key]
            self.changes.append({"block": block, "key": key, "value": value, "from_seq": highest + 1})
            self.supervisor.events.log(block, "info", f"{key} = {value} from frame {highest + 1}")
        return {"from_seq": highest + 1, "values": {key: self._params[block][key] for key in values}}

    def _sources(self) -> list[str]:
        sources = [name for name, group in self.replicas.items() if group[0].node.is_source]
        if not sources:
            raise InputError("this host runs none of the flow's sources; ask the host that does")
        return sources

    def pause(self) -> int:
        return self.step(0)

    def step(self, frames: int = 1) -> int:
        """Let the sources give so many frames, and then hold them. Returns the last number let through."""
        if type(frames) is not int or not 0 <= frames <= 10**9:
            raise InputError(f"cannot step by {frames!r:.20} frames")
        last = -1
        for name in self._sources():
            (source,) = self.replicas[name]
            with hold(source.orders, [source.ledger]) as highest:
                at = highest if source.orders.until == math.inf else source.orders.until
                source.orders.until = max(at, source.cells[EMITTED]) + frames
            last = max(last, int(source.orders.until))
            source.wake()
        self.supervisor.paused = True
        return last

    def resume(self) -> None:
        for name in self._sources():
            self.replicas[name][0].orders.until = math.inf
            self.supervisor.send_orders(name)
        self.supervisor.paused = False
