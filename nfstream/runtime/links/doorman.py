"""Refusals that ZeroMQ makes by itself, on sockets that strangers can reach.

It hangs up on an oversized message or a failed handshake without a word, and then never dials again.
"""

import math
import sys
from collections.abc import Callable
from contextlib import suppress

import zmq

from nfstream.limits import MAX_FRAME_BYTES

_HANDSHAKE_FAILED = zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_AUTH
_REDIAL_S = 1.0  # after a mere break, ZeroMQ says at once that it will try again


class Doorman:
    """Counts those refusals on a socket and, if it `dials` the address, dials again after one."""

    def __init__(self, socket: zmq.Socket, address: str, dials: bool, refuse: Callable[[str], None]) -> None:
        self._socket, self._address, self._refuse = socket, address, refuse
        wanted = _HANDSHAKE_FAILED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._events = socket.get_monitor_socket(wanted if dials else zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        self._events.linger = 0
        self._redial_at = math.inf
        self._explained = False

    def attend(self, now: float) -> None:
        while self._events.poll(0):
            event = int.from_bytes(self._events.recv_multipart()[0][:2], sys.byteorder)
            if event & _HANDSHAKE_FAILED:
                self._explained = True
                self._refuse(f"a handshake at {self._address} failed; do both ends have the same keys?")
            elif event == zmq.EVENT_DISCONNECTED:
                self._redial_at = now + _REDIAL_S
            else:
                self._redial_at, self._explained = math.inf, False
        if now >= self._redial_at:
            if not self._explained:
                limit = MAX_FRAME_BYTES // 2**20
                self._refuse(f"{self._address} sent more than {limit} MiB at once, or is no nfstream")
            self._redial_at, self._explained = math.inf, False
            with suppress(zmq.ZMQError):
                self._socket.disconnect(self._address)
            self._socket.connect(self._address)

    def close(self) -> None:
        self._socket.disable_monitor()
        self._events.close()
