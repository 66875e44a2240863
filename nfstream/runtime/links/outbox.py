"""The sending ends of a process's lanes.

A sender keeps each frame until its receiver has committed it. A receiver says HELLO on every new
connection, with the last number that it has, and the sender goes on from there.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import msgpack
import zmq

from nfstream.limits import MAX_HEADER_BYTES, MAX_QUEUE_BYTES
from nfstream.runtime import security
from nfstream.runtime.links.lanes import Lane
from nfstream.runtime.links.ledger import CONNECTED, DROPPED, EVICTED, RECEIVED, SENT
from nfstream.runtime.links.wire import (
    ACK,
    BLANK,
    BYE,
    END,
    FRAME,
    HELLO,
    LAST,
    VERSION,
    WELCOME,
    Encoded,
    Refused,
    read_header,
    receive,
    send,
)

_MORE = int(zmq.SNDMORE)
_COPY_BELOW = 2**19  # lending ZeroMQ the bytes takes a thread to get them back, which is slower up to here
_ALONE_FROM = 2**17  # bytes of a payload that gains nothing from company
_BURST = 16  # frames in a message, at most: none is delivered until all have arrived
_COMMITS = 4  # asked for in each queue's worth of frames

Item = tuple[int, int, bytes, bytes]  # seq, type, header, payload


class _Out:
    """One lane."""

    def __init__(self, lane: Lane, cells: Any, emitted: int) -> None:
        self.lane, self.cells = lane, cells
        self.kind, self.queue, self.whole = lane.link.kind, lane.link.queue, lane.whole
        self.newest = lane.link.delivery == "newest"
        # If newest: what is on its way can no longer be dropped, so little may be.
        self.in_flight = max(min(2, self.queue), self.queue // 4)
        self.peer: bytes | None = None
        self.kept: deque[Item] = deque()  # sent, and not yet committed
        self.unsent: deque[Item] = deque()
        self.burst: list[Item] = []  # to go out at the next flush
        self.flying: deque[int] = deque()  # sent, and not yet taken up; only if newest
        self.size = 0  # bytes kept or unsent
        self.count = 0  # frames given to this lane
        self.has = self.committed = -1  # the receiver's position
        # Frames that died with an earlier process were sent too: past this number, count no lower.
        self.floor = (emitted, int(cells[SENT]))
        self.load = 0.0  # share of the queue used since a commit was last asked for
        cells[CONNECTED] = 0

    def oldest(self) -> int:
        return self.kept[0][0] if self.kept else self.unsent[0][0] if self.unsent else LAST + 1


class Outbox:
    """Sends a block's outputs to all their receivers, through one ROUTER socket."""

    def __init__(
        self,
        context: zmq.Context,
        lanes: Sequence[Lane],
        cells: Sequence[Any],
        emitted: int,
        refuse: Callable[[str], None],
    ) -> None:
        self.lanes = [_Out(lane, each, emitted) for lane, each in zip(lanes, cells, strict=True)]
        self.full = False  # a waiting lane has no room
        self.backlog = False  # a lane that keeps the newest has frames that could go out
        self.finished = False
        self.socket: Any = None
        self._refuse = refuse
        self._waiting = [out for out in self.lanes if not out.newest]
        self._pack = msgpack.Packer().pack
        if lanes:
            address, keys = lanes[0].address, lanes[0].keys
            if keys:
                security.guard(context, keys, refuse)
            self.socket = security.make_socket(context, zmq.ROUTER, address, max_bytes=MAX_HEADER_BYTES)
            self.socket.rcvhwm = 64
            self.socket.sndhwm = 0  # the lanes' queues are the bound
            self.socket.probe_router = 1  # an empty message on each new connection asks for a HELLO
            security.bind(self.socket, address, keys)

    @property
    def connected(self) -> bool:
        """Whether every receiver has been heard from."""
        return all(out.peer is not None for out in self.lanes)

    def emit(
        self,
        after: int,
        seq: int,
        frames: Mapping[Any, Encoded],
        time: float,
        restarted: tuple[str, ...],
        commit: bool,
    ) -> bool:
        """Send frame `seq`, and word that there is none between `after` and it.

        `commit` asks the receivers to commit once they have handled it. Returns whether any was asked to.
        """
        asked = commit
        for out in self.lanes:
            if out.count < out.floor[1] and seq > out.floor[0]:
                out.count = out.floor[1]
            frame = frames.get(out.kind)
            if frame is not None and (out.whole or out.lane.carries(seq)):
                what = FRAME
                layout, meta, payload = frame
                out.count += 1
                if out.count > out.cells[SENT]:
                    out.cells[SENT] = out.count
            elif out.whole or out.lane.carries_any(after, seq):
                what = BLANK
                layout = meta = payload = b""
            else:
                continue
            if seq <= out.committed:
                continue
            out.load += max(1 / out.queue, len(payload) / MAX_QUEUE_BYTES)
            ask = commit or out.load * _COMMITS >= 1
            if ask:
                out.load, asked = 0.0, True
            header = self._pack(
                (VERSION, what, seq, out.count, ask, time, restarted, layout, meta, len(payload))
            )
            self._put(out, (seq, what, header, payload))
        return asked

    def counts(self) -> list[int]:
        return [out.count for out in self.lanes]

    def resume(self, position: int, counts: Sequence[int]) -> None:
        """Go on from a checkpoint. What a live source or a dropping lane still held is lost, so say that."""
        for out, count in zip(self.lanes, counts, strict=True):
            out.count = count
            if 0 <= position < LAST:
                self._put_mark(out, BLANK, position, count)

    def _put_mark(self, out: _Out, what: int, seq: int, count: int) -> None:
        self._put(out, (seq, what, self._pack((VERSION, what, seq, count, True, 0.0, (), b"", b"", 0)), b""))

    def end(self) -> None:
        for out in self.lanes:
            if out.committed < LAST:
                self._put_mark(out, END, LAST, max(out.count, out.floor[1]))

    def settled(self, seq: int) -> bool:
        """Whether no receiver can need anything up to `seq` again."""
        return all(out.oldest() > seq for out in (self.lanes if seq == LAST else self._waiting))

    def finish(self) -> None:
        """Tell the receivers that their last acknowledgement has arrived."""
        self.finished = True
        for out in self.lanes:
            if out.peer is not None:
                self._tell(out, BYE)

    def _put(self, out: _Out, item: Item) -> None:
        out.size += len(item[3])
        if item[0] <= out.has:
            out.kept.append(item)
        elif out.newest:
            if out.unsent and out.unsent[-1][1] == BLANK:
                out.unsent.pop()  # what follows says as much
            out.unsent.append(item)
            self._drain(out)
            while item[1] == FRAME and len(out.unsent) > max(
                1, min(out.queue, MAX_QUEUE_BYTES // (len(item[3]) + 1))
            ):
                out.size -= len(out.unsent.popleft()[3])
                out.cells[EVICTED] += 1
            self.backlog = self.backlog or bool(out.unsent)
        elif out.peer is None:
            out.unsent.append(item)
        else:
            self._send(out, item)
        if not out.newest and self._is_full(out):
            self.full = True

    @staticmethod
    def _is_full(out: _Out) -> bool:
        held = len(out.kept) + len(out.unsent)
        return held >= out.queue or (out.size >= MAX_QUEUE_BYTES and held > 1)

    def _send(self, out: _Out, item: Item) -> None:
        large = len(item[3]) >= _ALONE_FROM
        if large:
            self.flush()
        out.burst.append(item)
        out.kept.append(item)
        if large or len(out.burst) >= _BURST:
            self.flush()

    def flush(self) -> None:
        """Send each lane's new frames as one message: waking ZeroMQ's threads costs more than a frame."""
        socket = self.socket
        for out in self.lanes:
            if out.burst:
                send(socket, out.peer, _MORE)
                for item in out.burst:
                    send(socket, item[2], _MORE)
                payloads = b"".join([item[3] for item in out.burst])
                send(socket, payloads, 0, len(payloads) < _COPY_BELOW)
                out.burst.clear()

    def _drain(self, out: _Out) -> None:
        while out.unsent and out.peer is not None and len(out.flying) < out.in_flight:
            item = out.unsent.popleft()
            self._send(out, item)
            if out.newest:
                out.flying.append(item[0])

    def _tell(self, out: _Out, *fields: int) -> None:
        send(self.socket, out.peer, _MORE)
        send(self.socket, self._pack((VERSION, *fields)))

    def pump(self) -> None:
        """Take in what the receivers have said."""
        for _ in range(256):
            parts = receive(self.socket)
            if parts is None:
                break
            try:
                if len(parts) != 2:
                    raise Refused("a receiver's message has one part")
                self._hear(parts[0].bytes, read_header(parts[1]))
            except Refused as error:
                self._refuse(str(error))
        self.flush()
        self.full = any(map(self._is_full, self._waiting))
        self.backlog = any(out.newest and out.unsent for out in self.lanes)

    def _hear(self, peer: bytes, header: tuple[Any, ...]) -> None:
        what, numbers = header[1], header[2:6]
        if len(header) != {ACK: 6, HELLO: 7}.get(what) or not all(
            type(number) is int and -1 <= number <= LAST for number in numbers
        ):
            raise Refused("a receiver's message is malformed")
        position, committed, received, dropped = numbers
        if what == HELLO:
            out = next((out for out in self.lanes if out.lane.name == header[6]), None)
            if out is None:
                raise Refused(f"a peer asks for link {header[6]!r:.160}, which this flow does not have")
        else:
            out = next((out for out in self.lanes if out.peer == peer), None)
            if out is None:  # left over from a connection that broke
                return
        if committed > out.committed:
            out.committed = committed
            out.cells[RECEIVED], out.cells[DROPPED] = received, dropped
        if what == HELLO:
            self._greet(out, peer, position, received + dropped if position == committed else 0)
        for items in (out.kept, out.unsent):
            while items and items[0][0] <= committed:
                out.size -= len(items.popleft()[3])
        while out.flying and out.flying[0] <= position:
            out.flying.popleft()
        self._drain(out)

    def _greet(self, out: _Out, peer: bytes, position: int, count: int) -> None:
        out.peer, out.has, out.cells[CONNECTED] = peer, position, 1
        while out.kept and out.kept[-1][0] > position:
            out.unsent.appendleft(out.kept.pop())
        while out.unsent and out.unsent[0][0] <= position:
            out.kept.append(out.unsent.popleft())
        out.flying.clear()
        out.burst.clear()
        if count > out.floor[1]:  # this host has started afresh, and the receiver's has not
            out.floor = (position, count)
            out.cells[SENT] = max(out.cells[SENT], count)
        self._tell(out, WELCOME, out.committed, int(out.cells[RECEIVED]))
        if self.finished:
            self._tell(out, BYE)
