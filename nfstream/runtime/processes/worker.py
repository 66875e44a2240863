"""The loop in a block's process: take a sequence number, call the block, pass its frames on."""

import io
import math
import os
from collections.abc import Sequence
from dataclasses import asdict
from time import monotonic, sleep, time as wall_time
from typing import Any

import zmq

from nfstream.runtime.block import BlockError, Table
from nfstream.runtime.flowfiles.graph import Node
from nfstream.runtime.frame import Frame
from nfstream.runtime.links import wire
from nfstream.runtime.links.doorman import Doorman
from nfstream.runtime.links.inbox import Inbox
from nfstream.runtime.links.lanes import Lane, keeps_newest
from nfstream.runtime.links.ledger import (
    ACTIVE_AT,
    BLOCKED,
    BLOCKED_S,
    COMPUTING,
    COMPUTING_S,
    CONNECTING,
    CURRENT,
    EMITTED,
    FINISHED,
    FIRST_AT,
    FRAMES_OUT,
    HEARTBEAT,
    HIGHEST,
    LATENCY_S,
    MARKED,
    PAUSED,
    PHASE,
    REFUSED,
    STARTING,
    STOPPING,
    TIMED,
    WAITING,
    WAITING_S,
    WANTS_END,
    Ledger,
)
from nfstream.runtime.links.outbox import Outbox
from nfstream.runtime.links.wire import LAST
from nfstream.runtime.processes.checkpoints import Checkpoints
from nfstream.runtime.processes.orders import Orders
from nfstream.runtime.processes.telemetry import Publisher

_SERVICE_S = 0.01  # a block with frames waiting sends, and looks at its sockets, this often
_PROMPT_S = 0.001  # or this often, where a link keeps the newest
_CHECKPOINT_S = 0.05  # and commits at least this often
_IDLE_S = 0.25
_FAREWELL_S = 5.0  # to wait for another host to confirm the end
_LINGER_MS = 200
_READABLE = int(zmq.POLLIN)


class _Halted(Exception):
    """The flow is being ended early."""


class Worker:
    """What the loops of sources and of other blocks share."""

    def __init__(
        self,
        node: Node,
        ledger: Ledger,
        lanes_in: Sequence[Lane],
        lanes_out: Sequence[Lane],
        wake: int,
        restarted: bool,
    ) -> None:
        self.node, self.ledger, self.cells, self.wake = node, ledger, ledger.cells, wake
        self.restarted = restarted
        self.block = node.block
        self.context = zmq.Context()
        self.inbox = Inbox(self.context, node.cls.inputs, lanes_in, ledger.lanes_in, self.refuse)
        try:
            emitted = int(self.cells[EMITTED])
            self.outbox = Outbox(self.context, lanes_out, ledger.lanes_out, emitted, self.refuse)
        except OSError as error:
            raise BlockError(f"cannot listen at {error.filename}: {error.strerror}") from None
        self.receivers = {each.socket: each for each in self.inbox.lanes}
        watched: list[Any] = [wake, *self.receivers, *([self.outbox.socket] if lanes_out else [])]
        self.watched = [(each, _READABLE) for each in watched]
        self.doormen = [
            Doorman(each.socket, each.lane.address, True, self.refuse)
            for each in self.inbox.lanes
            if each.lane.public
        ]
        if lanes_out and lanes_out[0].public:
            self.doormen.append(Doorman(self.outbox.socket, lanes_out[0].address, False, self.refuse))
        self.doormen_due = 0.0 if self.doormen else math.inf
        self.kinds = {lane.link.kind for lane in lanes_out}
        self.publisher = Publisher(ledger)
        self.orders = Orders()
        self.orders_seen, self.orders_count = 0, ledger.orders.head
        self.applied = 0  # the number of the last live change taken up
        self.next_change: float = math.inf
        self.position = -1
        self.checkpoints = Checkpoints(ledger, self.inbox, self.outbox)
        self.checkpoint_due = math.inf
        self.service_s = _PROMPT_S if keeps_newest([*lanes_in, *lanes_out]) else _SERVICE_S
        self.service_due = 0.0
        self.to_mark = 0
        self.running = False  # between the block's start and stop
        self.clock = monotonic()  # time up to here has been accounted for

    def run(self) -> None:
        """Run until the supervisor lets go."""
        try:
            self.begin()
            if self.position < LAST:
                self.loop()
                self.end()
            self.linger()
        except _Halted:
            self.stop_block()
        finally:
            self.outbox.flush()
            for doorman in self.doormen:
                doorman.close()
            for socket, _ in self.watched[1:]:  # what was sent before a crash or the end still goes out
                socket.close(linger=_LINGER_MS if socket is self.outbox.socket else 0)
            self.context.term()

    def loop(self) -> None:
        raise NotImplementedError

    def begin(self) -> None:
        """Go back to the checkpoint, start the block, and wait until the flow downstream is ready."""
        self.position, state = self.checkpoints.go_back(getattr(self.block, "live", False))
        self.read_orders()
        if self.position < LAST:
            self.start_block(state)
        while not (self.outbox.connected or self.restarted):
            self.idle(CONNECTING)
        self.inbox.connect()

    def start_block(self, state: Any) -> None:
        if past := [change for change in self.orders.changes if change[1] <= self.position]:
            self.applied, _, values = past[-1]
            self.block = self.node.instance(values)
            self.node.check(self.block)
            self.plan_change()
        self.block.restarted = self.restarted
        self.block.end_flow = self.end_flow
        self.block.start()
        self.running = True
        if state is not None:
            self.block.restore(state)
        elif self.position >= 0 and self.block.memory():
            self.to_mark = self.block.memory()
            self.block.log.warning("lost its state: results from frame %d on are marked", self.position + 1)
        self.clock = self.cells[ACTIVE_AT] = monotonic()

    def stop_block(self) -> None:
        if self.running:
            self.running = False
            self.cells[HEARTBEAT], self.cells[PHASE] = monotonic(), STOPPING
            self.block.flush()
            self.block.stop()
            for value in vars(self.block).values():  # the process ends with no finalisers
                if isinstance(value, io.IOBase) and not value.closed:
                    value.flush()
            summary, table = self.block.summary(), self.block.table()
            tables = [table] if isinstance(table, Table) else table or []
            self.ledger.result.write(wire.pack_plain([summary, [asdict(each) for each in tables]]))

    def end(self) -> None:
        self.outbox.flush()
        self.checkpoint()
        self.publisher.publish(self.block, self.orders.topics, self.position)
        self.stop_block()
        self.outbox.end()
        if self.inbox.lanes:
            self.inbox.take(LAST)
        self.position = LAST
        self.checkpoint()
        while self.checkpoints.pending:
            self.idle(BLOCKED)

    def linger(self) -> None:
        """Go on answering, since a neighbour that restarts must hear again that the end has arrived."""
        self.outbox.finish()
        deadline = monotonic() + _FAREWELL_S
        while monotonic() < deadline and not all(each.released for each in self.inbox.lanes):
            self.idle(WAITING)
        self.cells[PHASE] = FINISHED
        os.write(2, b"\n")  # wakes the supervisor
        while True:
            self.idle(FINISHED)

    def claim(self, seq: int) -> bool:
        """Whether `seq` may be handled now. If so, the parameters are those that hold for it."""
        if seq > self.orders.until:
            self.idle(PAUSED)
            return False
        if seq > self.cells[HIGHEST]:
            self.cells[HIGHEST] = seq  # before looking for orders: see `orders.hold`
        if self.orders_count[0] != self.orders_seen:
            self.read_orders()
            return False
        self.cells[CURRENT], self.cells[PHASE] = seq, COMPUTING
        if seq >= self.next_change:
            self.take_changes(seq)
        return True

    def take_changes(self, seq: int) -> None:
        self.cells[PHASE] = STARTING  # a change may take as long as a start
        while seq >= self.next_change:
            self.applied, _, values = next(c for c in self.orders.changes if c[0] > self.applied)
            before, self.block.params = self.block.params, self.node.instance(values).params
            for key, value in self.block.params:
                if value != getattr(before, key):
                    self.block.changed(key)
            self.plan_change()
        self.cells[HEARTBEAT] = monotonic()
        self.cells[PHASE] = COMPUTING

    def emit(
        self, seq: int, frames: Sequence[Frame], time: float, restarted: tuple[str, ...], commit: bool
    ) -> None:
        """Pass on what the block gave for `seq`, and do what is due."""
        cells = self.cells
        encoded = {}
        if frames:
            cells[FRAMES_OUT] += 1
            if self.to_mark:
                self.to_mark -= 1
                cells[MARKED] += 1
                restarted = (*restarted, self.node.name)
            try:
                for frame in frames:
                    if frame.kind in self.kinds:
                        encoded[frame.kind] = wire.encode(frame)
            except wire.Refused as error:
                raise BlockError(f"frame {seq} cannot be sent: {error}") from None
        if seq > cells[EMITTED]:
            if cells[EMITTED] < 0:
                cells[FIRST_AT] = self.clock
            cells[EMITTED] = seq
        if self.kinds:
            commit = self.outbox.emit(self.position, seq, encoded, time, restarted, commit)
        self.position = seq
        if time:
            cells[LATENCY_S] += wall_time() - time
            cells[TIMED] += 1
        now = cells[HEARTBEAT] = cells[ACTIVE_AT] = monotonic()
        cells[COMPUTING_S] += now - self.clock
        self.clock = now
        if commit:
            self.checkpoint()
        elif self.checkpoint_due == math.inf:
            self.checkpoint_due = now + _CHECKPOINT_S
        cells[CURRENT] = -1
        if now >= self.service_due:
            self.idle(COMPUTING, 0.0)
        elif self.outbox.backlog:
            self.outbox.pump()

    def checkpoint(self) -> None:
        self.checkpoint_due = math.inf
        if self.running:
            self.block.flush()
        self.checkpoints.note(self.position, self.block.state() if self.running else None)

    def idle(self, phase: int, timeout: float = _IDLE_S) -> None:
        """Wait up to `timeout` for a message or an order, and attend to all that is not a frame's work."""
        self.outbox.flush()
        cells = self.cells
        before = cells[HEARTBEAT] = monotonic()
        cells[PHASE] = phase
        timeout = min(timeout, self.checkpoint_due - before)
        if 0 < timeout < 0.001:  # finer than a poll can wait
            sleep(timeout)
        events = zmq.zmq_poll(self.watched, max(0, int(1000 * timeout)))
        now = cells[HEARTBEAT] = monotonic()
        cells[COMPUTING_S] += before - self.clock
        cells[BLOCKED_S if phase == BLOCKED else WAITING_S if timeout else COMPUTING_S] += now - before
        self.clock, self.service_due = now, now + self.service_s
        for source, _ in events:
            if source in self.receivers:
                self.inbox.pump(self.receivers[source])
            elif source is self.outbox.socket:
                self.outbox.pump()
                self.checkpoints.commit()
            elif not os.read(self.wake, 4096):
                raise _Halted
        if self.orders_count[0] != self.orders_seen:
            self.read_orders()
        if now >= self.checkpoint_due:
            self.checkpoint()
        if now >= self.doormen_due:
            self.doormen_due = now + _IDLE_S / 2
            for doorman in self.doormen:
                doorman.attend(now)
        if now >= self.publisher.due and self.running:
            self.publisher.offer(self.block, self.orders.topics, self.position, now)

    def read_orders(self) -> None:
        while True:
            self.orders_seen = self.orders_count[0]
            self.orders = Orders.read(self.ledger)
            if not self.orders.hold:
                break
            sleep(0.001)
        self.plan_change()
        self.publisher.due = 0.0

    def plan_change(self) -> None:
        self.next_change = next((c[1] for c in self.orders.changes if c[0] > self.applied), math.inf)

    def end_flow(self) -> None:
        self.cells[WANTS_END] = 1

    def refuse(self, cause: str) -> None:
        count = self.cells[REFUSED] = self.cells[REFUSED] + 1
        if count <= 5 or math.log10(count).is_integer():
            self.block.log.warning("refused a message (%d so far): %s", count, cause)
