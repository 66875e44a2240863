"""Addresses, and the CURVE keys that guard those beyond loopback.

All hosts of a flow share one key pair. A server lets in only a client that proves it holds that pair.
"""

import ipaddress
import os
import re
import socket
import threading
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import zmq

from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES
from nfstream.textfile import read_text

KEY_FILE_VERSION = 1
_TCP = re.compile(r"tcp://(\[[0-9a-fA-F:.]+\]|[A-Za-z0-9_.*-]{1,253}):([0-9]{1,5})")
_MAX_IPC_PATH = 100


class Keys(NamedTuple):
    public: bytes
    secret: bytes


def write_keys(path: Path) -> None:
    """Make a key pair in a new file that only its owner can read."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; no key was written") from None
    with open(descriptor, "w") as file:
        file.write(
            "# nfstream CURVE keys. Whoever has this file can read and control the flow.\n"
            f'format_version = {KEY_FILE_VERSION}\npublic = "{public}"\nsecret = "{secret}"\n'
        )


def read_keys(path: Path) -> Keys:
    text = read_text(path, 2**20)
    try:
        table = tomllib.loads(text)
        if table["format_version"] > KEY_FILE_VERSION:
            raise InputError(f"{path}: written by a newer nfstream (version {table['format_version']})")
        keys = Keys(table["public"].encode(), table["secret"].encode())
        if len(keys.secret) == 40 and zmq.curve_public(keys.secret) == keys.public:
            return keys
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, zmq.ZMQError):
        pass
    raise InputError(f"{path}: not a key file from `nfstream keygen`")


def is_local(address: str) -> bool:
    """Whether only this machine can reach the address."""
    if address.startswith(("ipc://", "inproc://")):
        return True
    match = _TCP.fullmatch(address)
    host = match[1].strip("[]") if match else ""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def check_address(address: str, count: int = 1, wildcard: bool = False) -> None:
    """Refuse an address at which `count` replicas could not be both bound and reached."""
    if address.startswith("ipc:///") and "\0" not in address:
        if len(os.fsencode(address)) - len("ipc://") > _MAX_IPC_PATH:
            raise InputError(f"'{address}': an ipc path has at most {_MAX_IPC_PATH} bytes")
        return
    match = _TCP.fullmatch(address)
    if not match or not 1 <= int(match[2]) <= 65536 - count:
        raise InputError(f"'{address}' is no address: write tcp://HOST:PORT or ipc:///PATH")
    if match[1] in ("*", "0.0.0.0", "[::]") and not wildcard:
        raise InputError(f"'{address}': name the host, since the receivers connect to the same address")


def replica_address(address: str, replica: int) -> str:
    """Replicas take the ports that follow the first."""
    if match := _TCP.fullmatch(address):
        return f"tcp://{match[1]}:{int(match[2]) + replica}"
    return f"{address}.{replica}" if replica else address


def make_socket(
    context: zmq.Context, kind: int, address: str, max_bytes: int = MAX_FRAME_BYTES
) -> zmq.Socket:
    """A socket that refuses oversized messages unread, and notices a silent break in a tcp connection."""
    made = context.socket(kind)
    made.linger = 0
    made.maxmsgsize = max_bytes
    made.reconnect_ivl = 10
    if address.startswith("ipc://"):
        made.sndbuf = 2**20  # room for a burst of frames
    made.reconnect_ivl_max = 100
    if address.startswith("tcp://"):
        made.ipv6 = "[" in address
        made.reconnect_ivl_max = 500
        made.connect_timeout = 3000
        made.tcp_keepalive = 1
        made.tcp_keepalive_idle = 2
        made.tcp_keepalive_intvl = 1
        made.tcp_keepalive_cnt = 3
        made.tcp_maxrt = 5000
    return made


def bind(server: zmq.Socket, address: str, keys: Keys | None) -> None:
    """Listen at the address, or raise OSError with the address as its file name."""
    if keys:
        server.curve_server = True
        server.curve_secretkey = keys.secret
        server.zap_domain = b"nfstream"
    match = _TCP.fullmatch(address)
    try:
        named = match and match[1][0] not in "[*"  # ZeroMQ looks names up only to connect
        server.bind(f"tcp://{socket.gethostbyname(match[1])}:{match[2]}" if match and named else address)
    except zmq.ZMQError as error:
        raise OSError(error.errno, os.strerror(error.errno or 0), address) from None
    except (OSError, UnicodeError):
        raise OSError(0, "the host name is not known", address) from None


def connect(client: zmq.Socket, address: str, keys: Keys | None) -> None:
    if keys:
        client.curve_serverkey = client.curve_publickey = keys.public
        client.curve_secretkey = keys.secret
    client.connect(address)


def guard(context: zmq.Context, keys: Keys, refused: Callable[[str], None]) -> None:
    """Answer ZeroMQ's authentication requests for this context from now on, letting in our key only."""
    from zmq.utils import z85

    handler = context.socket(zmq.REP)
    handler.linger = 0
    handler.bind("inproc://zeromq.zap.01")
    allowed = [b"CURVE", z85.decode(keys.public)]

    def serve() -> None:
        with handler:
            try:
                while True:
                    version, request, _, peer, _, *credentials = handler.recv_multipart()
                    known = credentials == allowed
                    if not known:
                        refused(f"a peer at {peer.decode(errors='replace')} has the wrong key")
                    handler.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])
            except zmq.ContextTerminated:
                return

    threading.Thread(target=serve, daemon=True).start()
