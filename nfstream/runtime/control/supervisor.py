"""The process that forks a flow's blocks, restarts them, and decides when the flow is over.

It is a fork of the launcher, and takes no part in moving frames. So a slow terminal delays no restart, and
if the launcher is killed there is still somebody to clear up.
"""

import math
import os
import resource
import signal
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import zmq

from nfstream.runtime.control import registry
from nfstream.runtime.control.events import Events
from nfstream.runtime.control.server import Control
from nfstream.runtime.control.status import Gauges
from nfstream.runtime.flowfiles.graph import Flow
from nfstream.runtime.links import ledger
from nfstream.runtime.links.lanes import plan_lanes
from nfstream.runtime.links.ledger import PHASE
from nfstream.runtime.processes.orders import Orders, hold
from nfstream.runtime.processes.recovery import Failure, describe_exit
from nfstream.runtime.processes.replica import Replica, open_descriptors, prepare_forks

DRAIN, QUIT, STOP = b"d", b"q", b"s"  # from the launcher
STATUS_VERSION = 1
NOT_DRAINED = "stopped before the flow had drained"

_TICK_S = 0.1
_QUIET_S = 0.2  # with nothing handled for so long, the frames on their way have arrived
_SETTLE_S = 2.0  # allowed for that after a failure
_STALLED_S = 10.0  # a drain that waits so long for another host gives up
_GRACE_S, _SINK_GRACE_S = 0.3, 2.0  # for a busy block to notice that the flow is ending
_IDLE = (ledger.CONNECTING, ledger.WAITING, ledger.BLOCKED, ledger.PAUSED, ledger.FINISHED)


class Supervisor:
    def __init__(self, flow: Flow, frames: int | None, folder: Path, commands: int, events: Events) -> None:
        self.flow, self.folder, self.commands, self.events = flow, folder, commands, events
        self.launcher = os.getppid()
        self.inherited = open_descriptors() - {commands, events.pipe}
        lanes = plan_lanes(flow, folder)
        self.spans_hosts = any(lane.remote for lane in lanes)
        self.replicas: dict[str, list[Replica]] = {}
        for node in flow.local:
            orders = Orders(frames=math.inf if frames is None else frames)
            self.replicas[node.name] = [Replica(node, n, lanes, orders) for n in range(node.options.replicas)]
            self.send_orders(node.name)
        self.everyone = [replica for group in self.replicas.values() for replica in group]
        self.gauges = Gauges(flow, self.replicas)
        self.control = Control(self)
        self.failure: Failure | None = None
        self.failed_block = ""
        self.paused = self.completed = False
        self.began = time.monotonic()
        self.drain_at = self.settle_at = self.halt_at = self.kill_at = math.inf  # when each began or is due
        self._notes: dict[str, str] = {}
        self._causes: dict[str, str] = {}  # of each block's last crash

    def run(self) -> dict[str, Any]:
        """Run the flow to its end, and return the outcome."""
        with suppress(ValueError, OSError):
            most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        prepare_forks()
        signals, wakeup = os.pipe()
        for descriptor in (wakeup, self.events.pipe):
            os.set_blocking(descriptor, False)
        signal.set_wakeup_fd(wakeup, warn_on_full_buffer=False)
        for number in (signal.SIGCHLD, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        self.listen()
        try:
            self.share_imports()
            self.events.tell("ready", None)
            self.loop(signals)
        finally:
            for replica in self.everyone:
                replica.kill()
        self.control.close()
        return self.outcome()

    def share_imports(self) -> None:
        """Import once what several processes would, while those that have no need of it start."""
        counts = Counter(name for replica in self.everyone for name in replica.node.block.slow_imports)
        if shared := [name for name, count in counts.items() if count > 1]:
            for replica in reversed(self.everyone):
                if not replica.node.block.slow_imports:
                    self.tend(replica, time.monotonic())
            prepare_forks(shared)

    def listen(self) -> None:
        flow, address = self.flow, registry.control_address(self.folder)
        self.control.listen(address, None)
        if flow.control:
            self.control.listen(flow.control, flow.keys)
        path = os.path.realpath(flow.path) if flow.path else None
        registry.announce(self.folder, registry.Running(flow.name, path, self.launcher, address))

    def loop(self, signals: int) -> None:
        last = time.monotonic()
        while self.halt_at == math.inf or any(replica.pid for replica in self.everyone):
            now = time.monotonic()
            if now - last > 1.0:  # the machine or this process stood still: that is no block's hang
                for replica in self.everyone:
                    replica.cells[ledger.HEARTBEAT] = now
            last = now
            for replica in reversed(self.everyone):  # receivers first: they have the most to load
                self.tend(replica, now)
            self.steer(now)
            if self.gauges.sample(now):
                self.report(now)

            outputs = {replica.output: replica for replica in self.everyone if replica.output >= 0}
            readable: list[Any] = [signals, *outputs, *self.control.sockets]
            watched = [(each, zmq.POLLIN) for each in readable + [self.commands] * (self.commands >= 0)]
            watched += [(self.events.pipe, zmq.POLLOUT)] * bool(self.events.unread)
            hurry = self.halt_at < math.inf or not all(replica.pid for replica in self.everyone)
            for source, _ in zmq.zmq_poll(watched, 10 if hurry else int(1000 * _TICK_S)):
                if source in outputs:
                    self.relay(outputs[source])
                elif source == signals:
                    if signal.SIGTERM in os.read(signals, 256):
                        self.drain()
                elif source == self.commands:
                    self.obey(os.read(self.commands, 1))
                elif source == self.events.pipe:
                    self.events.flush()
                else:
                    self.control.serve(source)
            if os.getppid() != self.launcher:
                self.obey(b"")

    def obey(self, command: bytes) -> None:
        if command == DRAIN:
            self.drain()
        elif command == QUIT:
            self.halt()
        elif command == STOP:
            if not self.completed:
                self.failure = self.failure or Failure(1, [NOT_DRAINED])
            self.halt()
            self.kill_at = time.monotonic() + _GRACE_S
        else:  # the launcher is dead
            self.halt()
            self.commands, self.kill_at = -1, 0.0

    def drain(self) -> None:
        """End the sources. A host with none finishes what it has begun, and leaves the rest upstream."""
        if self.drain_at < math.inf:
            return
        self.drain_at = time.monotonic()
        sources = [replica for replica in self.everyone if replica.node.is_source]
        for source in sources:
            source.orders.drain, source.orders.until = True, math.inf
            self.send_orders(source.node.name)
        if not sources:
            with ExitStack() as held:  # or one might begin a frame that the next is told not to take
                highest = max(
                    held.enter_context(hold(group[0].orders, [replica.ledger for replica in group]))
                    for group in self.replicas.values()
                )
                for group in self.replicas.values():
                    group[0].orders.until = highest
            for name in self.replicas:
                self.send_orders(name)

    def halt(self) -> None:
        """End now, letting the blocks close their files."""
        self.halt_at = min(self.halt_at, time.monotonic())
        for replica in self.everyone:
            replica.release()

    def fail(self, name: str, failure: Failure) -> None:
        """End the flow, once the frames that are on their way have arrived."""
        if self.failure is None:
            name = failure.block or name
            self.failure = Failure(failure.status, [f"block '{name}': {fault}" for fault in failure.faults])
            self.failed_block = name
        self.settle_at = min(self.settle_at, time.monotonic())
        for source in (replica for replica in self.everyone if replica.node.is_source):
            with hold(source.orders, [source.ledger]) as highest:
                source.orders.until = highest

    def steer(self, now: float) -> None:
        """Move the whole flow towards its end."""
        everyone = self.everyone
        if self.halt_at < math.inf:
            return
        if all(replica.cells[PHASE] == ledger.FINISHED for replica in everyone):
            self.completed = True
            return self.halt()
        if any(replica.cells[ledger.WANTS_END] for replica in everyone):
            self.drain()
        busy = any(replica.pid and replica.cells[PHASE] not in _IDLE for replica in everyone)
        active = max(replica.cells[ledger.ACTIVE_AT] for replica in everyone)
        if self.failure:
            if now > self.settle_at + _SETTLE_S or (not busy and now > max(active, self.settle_at) + _TICK_S):
                self.halt()
        elif now > self.drain_at + _QUIET_S and self._never_began():
            self.halt()  # nothing to drain, so no need to wait for a compiler or another host
        elif self.drain_at < math.inf and self.spans_hosts and not busy:
            quiet = now - max(active, self.drain_at)
            owing = any(r.cells[ledger.COMMITTED] < r.cells[ledger.EMITTED] for r in everyone)
            ending = any(r.node.is_source and r.cells[ledger.EMITTED] >= 0 for r in everyone)
            if quiet > _QUIET_S and not (owing or ending):
                self.halt()
            elif quiet > _STALLED_S:
                self.failure = Failure(
                    1, [f"the drain was given up after {_STALLED_S:g} s: another host is silent"]
                )
                self.halt()

    def _never_began(self) -> bool:
        cells = [replica.cells for replica in self.everyone]
        starting = any(each[PHASE] in (ledger.STARTING, ledger.CONNECTING) for each in cells)
        return starting and all(each[ledger.HIGHEST] < 0 for each in cells)

    def tend(self, replica: Replica, now: float) -> None:
        """Start a replica, or deal with its death or its silence."""
        if (code := replica.reap()) is not None:
            self.relay(replica)
            self.bury(replica, code, now)
        if not replica.pid:
            if now >= replica.start_at and self.halt_at == self.settle_at == math.inf:
                replica.start(self.inherited)
            return
        phase, options = replica.cells[PHASE], replica.node.options
        slow = phase in (ledger.STARTING, ledger.STOPPING)
        if now - replica.cells[ledger.HEARTBEAT] > (
            options.start_timeout_s if slow else options.timeout_s + 0.3
        ):
            replica.hung = True
            replica.kill()
        writing = not replica.node.cls.outputs and phase != ledger.STARTING
        grace = _SINK_GRACE_S if writing or phase in _IDLE else _GRACE_S
        if now > self.kill_at or (now > self.halt_at + grace and phase != ledger.STOPPING):
            replica.kill()

    def bury(self, replica: Replica, code: int, now: float) -> None:
        name, cells, failure = replica.node.name, replica.cells, replica.failure()
        if self.halt_at < math.inf and not (failure and cells[PHASE] == ledger.STOPPING):
            if failure and failure.status:
                self.fail(name, failure)
            return
        if failure and (failure.status or self.halt_at < math.inf):
            return self.fail(name, failure._replace(status=failure.status or 1))
        if replica.hung:
            slow = cells[PHASE] in (ledger.STARTING, ledger.STOPPING)
            key = "start_timeout_s" if slow else "timeout_s"
            cause = f"hung for more than {getattr(replica.node.options, key):g} s ({key})"
        else:
            cause = failure.faults[0] if failure else describe_exit(code)
        self._causes[name] = cause
        seq = int(cells[ledger.CURRENT])
        verdict = replica.record.judge(
            seq,
            int(cells[ledger.COMMITTED]),
            self._successes(replica) - (seq >= 0 and not replica.node.is_source),
            outside=code in (-signal.SIGKILL, -signal.SIGTERM) and not replica.hung,
            idle=cells[PHASE] in _IDLE,
        )
        if verdict.hopeless:
            return self.fail(name, Failure(1, [f"{verdict.hopeless}: {cause}"]))
        where = f" at frame {seq}" if seq >= 0 else ""
        self.events.log(name, "warning", f"{cause}{where}; restarting in {verdict.delay_s:g} s")
        if verdict.set_aside:
            self.events.log(name, "error", f"frame {seq} is set aside, as it fails again and again: {cause}")
            replica.orders.set_aside.append(seq)
            self.send_orders(name)
        replica.start_at = now + verdict.delay_s
        if cells[PHASE] != ledger.FINISHED:
            cells[PHASE] = ledger.STARTING

    @staticmethod
    def _successes(replica: Replica) -> int:
        cells = replica.cells
        if replica.node.is_source:
            return int(cells[ledger.FRAMES_OUT])
        return int(cells[ledger.FRAMES_IN] - cells[ledger.SET_ASIDE] - cells[ledger.INCOMPLETE])

    def send_orders(self, name: str) -> None:
        group = self.replicas[name]
        group[0].orders.write([replica.ledger for replica in group])
        for replica in group:
            replica.wake()

    def relay(self, replica: Replica) -> None:
        for level, text in replica.read_lines():
            self.events.log(replica.node.name, level, text)

    def report(self, now: float) -> None:
        for name in self.replicas:
            note = self.gauges.state(name, now)[1]
            if note and note != self._notes.get(name):
                self.events.log(name, "warning", note)
            self._notes[name] = note
        if not self.events.unread:
            self.events.tell("status", self.status())

    def status(self, over: bool = False) -> dict[str, Any]:
        if self.failure:
            state = "failed"
        elif self.halt_at < math.inf:
            state = "finished" if self.completed else "stopped"
        elif self.drain_at < math.inf:
            state = "draining"
        elif any(r.cells[ledger.EMITTED] < 0 and r.cells[PHASE] == ledger.STARTING for r in self.everyone):
            state = "starting"
        else:
            state = "paused" if self.paused else "running"
        return {
            "format_version": STATUS_VERSION,
            "flow": self.flow.name,
            "pid": self.launcher,
            "state": state,
            "errors": self.failure.faults if self.failure else [],
            "elapsed_s": time.monotonic() - self.began,
            "refused_requests": self.control.refused,
            **self.gauges.figures(over),
        }

    def outcome(self) -> dict[str, Any]:
        for name, group in self.replicas.items():
            if group[0].orders.set_aside and self.completed and not sum(map(self._successes, group)):
                self.fail(name, Failure(1, [f"it failed on every frame: {self._causes[name]}"]))
        summary: Any = self.status(over=True) | {"changes": list(self.control.changes), "results": {}}
        tables: list[Any] = []
        for name, group in self.replicas.items():
            block = summary["blocks"][name]
            if block["state"] != "finished":
                block["state"] = "failed" if name == self.failed_block else "stopped"
            del block["pids"], block["note"], block["queue"]
            figures, its_tables = group[0].ledger.result.load() or ({}, [])
            if figures:
                summary["results"][name] = figures
            tables += its_tables
        return {"status": self.failure.status if self.failure else 0, "summary": summary, "tables": tables}
