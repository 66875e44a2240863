"""The receiving ends of a process's lanes, and the join of their frames by sequence number."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgpack
import zmq

from nfstream.limits import MAX_QUEUE
from nfstream.runtime import security
from nfstream.runtime.block import Input
from nfstream.runtime.frame import Frame
from nfstream.runtime.links.lanes import Lane
from nfstream.runtime.links.ledger import CONNECTED, DROPPED, RECEIVED, SENT
from nfstream.runtime.links.wire import (
    ACK,
    BYE,
    END,
    FRAME,
    HELLO,
    LAST,
    VERSION,
    WELCOME,
    Refused,
    decode,
    read_header,
    receive,
    send,
)

_NO_WAIT = int(zmq.DONTWAIT)

Counts = Sequence[Sequence[int]]  # frames received and dropped, for each lane


class _In:
    """One lane, with a DEALER socket of its own."""

    def __init__(self, context: zmq.Context, lane: Lane, cells: Any, slot: int, port: Input) -> None:
        self.lane, self.cells, self.slot = lane, cells, slot
        self.many, self.kinds, self.whole = port.many, port.kinds, lane.whole
        self.newest = lane.link.delivery == "newest"
        self.queue: deque[tuple[tuple[Any, ...], Any]] = deque()  # headers and payloads
        self.horizon = -1  # nothing more comes up to this number
        self.received = self.dropped = 0
        self.acknowledged = (0, 0)  # those two at the last commit
        self.released = not lane.remote  # the sender is known to need nothing more
        self.socket = security.make_socket(context, zmq.DEALER, lane.address)
        self.socket.rcvhwm = lane.link.queue + 16
        cells[CONNECTED] = 0


class Inbox:
    """Gathers the frames of each sequence number from all ports, in order and once each."""

    def __init__(
        self,
        context: zmq.Context,
        ports: Mapping[str, Input],
        lanes: Sequence[Lane],
        cells: Sequence[Any],
        refuse: Callable[[str], None],
    ) -> None:
        slots = list(ports)
        self.lanes = [
            _In(context, lane, each, slots.index(lane.link.port), ports[lane.link.port])
            for lane, each in zip(lanes, cells, strict=True)
        ]
        self.position = self.committed = -1
        self._ports = list(ports.values())
        self._required = [slot for slot, port in enumerate(self._ports) if not port.optional]
        self._refuse = refuse
        self._taken: list[tuple[_In, tuple[Any, ...], Any]] = []
        self._pack = msgpack.Packer().pack

    def resume(self, position: int, counts: Counts) -> None:
        """Go on from a checkpoint."""
        self.position = self.committed = position
        for each, (received, dropped) in zip(self.lanes, counts, strict=True):
            each.horizon = position
            each.received, each.dropped = each.acknowledged = received, dropped
            each.cells[RECEIVED], each.cells[DROPPED] = received, dropped

    def connect(self) -> None:
        for each in self.lanes:
            security.connect(each.socket, each.lane.address, each.lane.keys)

    def counts(self) -> Counts:
        return [(each.received, each.dropped) for each in self.lanes]

    def ready(self) -> int | None:
        """The next sequence number, if everything that will come for it has come."""
        seq = LAST + 1
        for each in self.lanes:
            if each.queue:
                if each.queue[0][0][2] < seq:
                    seq = each.queue[0][0][2]
            elif each.whole and each.horizon < LAST:
                return None
        if seq > LAST:
            return None
        for each in self.lanes:
            if not each.queue and each.lane.carries_any(max(each.horizon, self.position), seq):
                return None
        return seq

    def take(self, seq: int) -> tuple[list[Any] | None, Any, tuple[str, ...], bool]:
        """Remove what has come for `seq`.

        Returns the arguments for `process` (None if a required one is missing), one of the frames (None if
        there is none), the restarts that they depend on, and whether a sender asks for a commit.
        """
        arguments: list[Any] = [{} if port.many else None for port in self._ports]
        sample, commit = None, False
        taken = self._taken = []
        restarted: tuple[str, ...] = ()
        for each in self.lanes:
            if not each.queue or each.queue[0][0][2] != seq:
                continue
            header, payload = each.queue.popleft()
            commit = commit or header[4]
            if header[1] == FRAME:
                try:
                    frame = decode(header, payload)
                    if each.kinds and frame.kind not in each.kinds:
                        raise Refused(f"port '{each.lane.link.port}' takes no {frame.kind!r:.40} frame")
                except Refused as error:
                    self._refuse(str(error))
                else:
                    sample = frame
                    taken.append((each, header, payload))
                    each.cells[RECEIVED] = each.received = each.received + 1
                    if each.many:
                        arguments[each.slot][each.lane.link.sender] = frame
                    else:
                        arguments[each.slot] = frame
                    if frame.restarted:
                        restarted = tuple(sorted({*restarted, *frame.restarted}))
            if header[3] > each.received + each.dropped:  # the sender numbers the frames of a lane
                each.cells[DROPPED] = each.dropped = header[3] - each.received
            if each.newest:
                self._say(each, ACK, seq)
        self.position = seq
        for slot in self._required:
            if not arguments[slot]:
                return None, sample, restarted, commit
        return arguments if sample else None, sample, restarted, commit

    def as_sent(self) -> list[tuple[str, Frame]]:
        """The frames last taken with their senders, in the form that they came in, if not the values."""
        return [(each.lane.link.sender, decode(header, payload)) for each, header, payload in self._taken]

    def acknowledge(self, position: int, counts: Counts) -> None:
        """Tell the senders that nothing up to `position` is needed again."""
        self.committed = position
        for each, (received, dropped) in zip(self.lanes, counts, strict=True):
            each.acknowledged = received, dropped
            self._say(each, ACK, self.position)

    def _say(self, each: _In, what: int, position: int, *more: str) -> None:
        message = self._pack((VERSION, what, position, self.committed, *each.acknowledged, *more))
        try:  # noqa: SIM105, as this is faster
            send(each.socket, message, _NO_WAIT)
        except zmq.Again:  # the sender is long gone, and gets a HELLO when it is back
            pass

    def pump(self, each: _In) -> None:
        """Take in what has arrived on a lane."""
        for _ in range(MAX_QUEUE):
            parts = receive(each.socket)
            if parts is None:
                return
            try:
                if len(parts) > 1:
                    payloads = memoryview(parts.pop())
                    for header in map(read_header, parts):
                        if len(header) != 10 or type(size := header[9]) is not int or size < 0:
                            raise Refused("the header is not one of ours")
                        self._queue(each, header, payloads[:size])
                        payloads = payloads[size:]
                elif len(parts[0]):
                    self._hear(each, read_header(parts[0]))
                else:
                    self._say(each, HELLO, max(each.horizon, self.position), each.lane.name)
            except Refused as error:
                self._refuse(f"{error} (from '{each.lane.link.sender}')")

    def _queue(self, each: _In, header: tuple[Any, ...], payload: Any) -> None:
        if type(header[2]) is not int or type(header[3]) is not int:
            raise Refused("the header is not one of ours")
        seq = header[2]
        if not (FRAME <= header[1] < END and 0 <= seq < 2**53) and (header[1], seq) != (END, LAST):
            raise Refused("the header's type or sequence number is impossible")
        if not 0 <= header[3] < 2**53:
            raise Refused("the header's count is impossible")
        if seq <= each.horizon:
            return  # sent again after a break or a restart
        if len(each.queue) > 2 * each.lane.link.queue + 16:
            raise Refused("the sender does not keep to the link's queue")
        each.horizon = seq
        if header[3] > each.cells[SENT]:
            each.cells[SENT] = header[3]
        if seq > self.position:  # a replica's BLANK may come after the number is dealt with
            each.queue.append((header, payload))

    def _hear(self, each: _In, header: tuple[Any, ...]) -> None:
        if header[1:] == (BYE,):
            each.released = True
        elif header[1] == WELCOME and len(header) == 4 and all(type(n) is int for n in header[2:]):
            each.cells[CONNECTED] = 1
            if each.horizon < header[2] < LAST and not each.queue:  # an earlier run of this host got so far
                each.horizon = header[2]
                each.cells[RECEIVED] = each.received = max(0, header[3])
        else:
            raise Refused("the header is not one of ours")
