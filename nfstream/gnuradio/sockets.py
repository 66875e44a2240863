"""The sockets that face GNU Radio's ZMQ sinks and sources."""

import struct
import time
from collections.abc import Callable

import zmq

from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES

_QUEUE = 256  # messages
_REQUEST_ITEMS = 8192
_ASK_AGAIN_S = 1.0
_POLL_MS = 20
_LINGER_MS = 5000


def _open(kind: int, address: str, listen: bool) -> zmq.Socket:
    socket = zmq.Context().socket(kind)
    socket.linger, socket.sndhwm, socket.rcvhwm = 0, _QUEUE, _QUEUE
    socket.maxmsgsize = MAX_FRAME_BYTES
    socket.immediate = kind != zmq.SUB  # queue nothing for a peer that is not there
    try:
        (socket.bind if listen else socket.connect)(address.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        socket.context.destroy()
        raise InputError(
            f"cannot {'listen at' if listen else 'connect to'} {address}: {zmq.strerror(error.errno or 0)}"
        ) from None
    return socket


class Receiver:
    """Reads a PUSH, PUB or REP sink, through a `pull`, `sub` or `req` socket."""

    def __init__(self, kind: str, address: str, listen: bool, key: str) -> None:
        # A DEALER stands in for REQ, since it can ask again when a request dies with its peer.
        self._socket = _open({"pull": zmq.PULL, "sub": zmq.SUB, "req": zmq.DEALER}[kind], address, listen)
        self._asks, self._key = kind == "req", key.encode()
        self._ask_at = 0.0
        if kind == "sub":
            self._socket.subscribe(self._key)

    def receive(self, timeout: float) -> bytes | None:
        """The next message, or None after a short wait."""
        if self._asks and time.monotonic() >= self._ask_at and self._socket.poll(0, zmq.POLLOUT):
            self._socket.send_multipart([b"", struct.pack("<I", _REQUEST_ITEMS)])
            self._ask_at = time.monotonic() + _ASK_AGAIN_S
        if not self._socket.poll(min(int(1000 * timeout), _POLL_MS)):
            return None
        parts = self._socket.recv_multipart()
        self._ask_at = 0.0
        if self._key and parts[0] != self._key:  # ZeroMQ matches by prefix
            return None
        return parts[-1]

    def close(self) -> None:
        self._socket.context.destroy()


class Sender:
    """Feeds a PULL, SUB or REQ source, through a `push`, `pub` or `rep` socket."""

    def __init__(self, kind: str, address: str, listen: bool, key: str) -> None:
        self._socket = _open({"push": zmq.PUSH, "pub": zmq.XPUB, "rep": zmq.REP}[kind], address, listen)
        self._kind, self._key = kind, [key.encode()] if key else []
        self._subscriptions = 0
        if kind == "pub":
            self._socket.xpub_nodrop = True  # so that we can count what PUB would drop unseen

    def send(self, items: bytes, item_bytes: int, header: Callable[[int], bytes], timeout: float) -> bool:
        """Whether a reader took all the items in time. `header` is given each message's first item."""
        deadline = time.monotonic() + timeout
        if self._kind == "rep":
            return self._reply(items, item_bytes, header, deadline)
        while True:
            if self._kind == "push" or self._subscribed():
                try:
                    self._socket.send_multipart([*self._key, header(0) + items], zmq.NOBLOCK)
                    return True
                except zmq.Again:
                    pass
            if time.monotonic() >= deadline:
                return False
            self._socket.poll(5, zmq.POLLOUT if self._kind == "push" else zmq.POLLIN)

    def _subscribed(self) -> bool:
        while self._socket.poll(0):
            self._subscriptions += {b"\x01": 1, b"\x00": -1}.get(self._socket.recv()[:1], 0)
        return self._subscriptions > 0

    def _reply(self, items: bytes, item_bytes: int, header: Callable[[int], bytes], deadline: float) -> bool:
        """A REQ source says how many items it has room for."""
        sent = 0
        while sent * item_bytes < len(items):
            left = max(deadline - time.monotonic(), _ASK_AGAIN_S if sent else 0)
            if not self._socket.poll(int(1000 * left)):
                return False
            wanted = max(int.from_bytes(self._socket.recv_multipart()[0][:4], "little"), 1)
            self._socket.send(header(sent) + items[sent * item_bytes : (sent + wanted) * item_bytes])
            sent += wanted
        return True

    def close(self) -> None:
        self._socket.context.destroy(_LINGER_MS)
