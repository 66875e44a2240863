"""Frames as bytes.

A message on a link has a msgpack header part for each of its frames, and a last part with their payloads.
A header is `[version, type, seq, index, commit, time, restarted, layout, meta, size]`, in which `layout` is
the packed `[kind, [[name, dtype, shape], ...]]`, `meta` the packed table and `size` that of the payload. A
payload is the raw arrays in C order, each padded to a multiple of 16 bytes. Both ends cache the layouts.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import msgpack
import numpy as np
import zmq

from nfstream.limits import MAX_ARRAYS, MAX_FRAME_BYTES, MAX_HEADER_BYTES
from nfstream.runtime.frame import Frame

VERSION = 1

# Message types. A BLANK says that no frame comes for the numbers up to its own. HELLO and ACK go from
# receiver to sender, and are a header alone, as are WELCOME and BYE.
FRAME, BLANK, END, WELCOME, BYE, HELLO, ACK = range(7)
LAST = 2**62  # the sequence number of the end of a stream

_ALIGN = 16
_VIEW_FROM = 2**12  # bytes; a smaller array is quicker to copy than to take a buffer of
_KEPT_FROM = 2**18  # bytes; so large a payload came in memory of its own, and need not be copied again
_DTYPES = {
    dtype.str: dtype
    for code in ("b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8", "c8", "c16")
    for dtype in (np.dtype("<" + code), np.dtype(">" + code))
}
_ARRAY, _COMPLEX = 1, 2  # msgpack extension codes
_unpackb = msgpack.unpackb


class Refused(ValueError):
    """A message that is malformed, too large or of another version."""


class Encoded(NamedTuple):
    """A frame's content, packed once for all the links that carry it."""

    layout: bytes
    meta: bytes
    payload: bytes


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be sent; use numbers, text, lists and dicts")


_pack_meta = msgpack.Packer(default=_plain).pack


def encode(frame: Frame) -> Encoded:
    """Copy a frame's content to bytes, or raise Refused with what is wrong with it."""
    arrays = frame.arrays
    try:
        layout, padding = _layout_of(frame.kind, *[(name, a.dtype, a.shape) for name, a in arrays.items()])
        meta = _pack_meta(frame.meta)
    except AttributeError:
        raise Refused("a frame's `arrays` must be a dict of NumPy arrays") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise Refused(str(error)) from None
    if len(meta) > MAX_HEADER_BYTES // 2 or type(frame.meta) is not dict:
        raise Refused(f"a frame's `meta` must be a dict of at most {MAX_HEADER_BYTES // 2048} KiB")
    parts: list[Any] = []
    for array, pad in zip(arrays.values(), padding):  # noqa: B905, as the check is slow
        parts.append(array.tobytes() if array.nbytes < _VIEW_FROM or not array.flags.c_contiguous else array)
        if pad:
            parts.append(pad)
    return Encoded(layout, meta, b"".join(parts))


@lru_cache(maxsize=1024)
def _layout_of(kind: str, *arrays: tuple[str, np.dtype, tuple[int, ...]]) -> tuple[bytes, list[bytes]]:
    layout = msgpack.packb([kind, [(name, dtype.str, shape) for name, dtype, shape in arrays]])
    _parse_layout(layout)
    return layout, [bytes(-math.prod(shape) * dtype.itemsize % _ALIGN) for _, dtype, shape in arrays]


def _parse_layout(layout: bytes) -> tuple[str, list[tuple[str, tuple[int, ...], np.dtype, int]], int]:
    """The kind, each array's name, shape, dtype and offset, and the size of the payload."""
    kind, described = _unpackb(layout, use_list=False)
    if type(kind) is not str or type(described) is not tuple or len(described) > MAX_ARRAYS:
        raise Refused(f"a frame has a kind, and at most {MAX_ARRAYS} arrays")
    arrays, size = [], 0
    for name, code, shape in described:
        if type(name) is not str or code not in _DTYPES:
            raise Refused(f"array {name!r:.40} does not hold numbers (dtype {code!r:.20})")
        if len(shape) > 8 or not all(type(n) is int and 0 <= n <= MAX_FRAME_BYTES for n in shape):
            raise Refused(f"array {name!r:.40} has an impossible shape")
        arrays.append((name, shape, _DTYPES[code], size))
        size += math.prod(shape) * _DTYPES[code].itemsize
        size += -size % _ALIGN
    if size > MAX_FRAME_BYTES:
        raise Refused(f"a frame of {size} bytes is past the limit of {MAX_FRAME_BYTES // 2**20} MiB")
    return kind, arrays, size


_cached_layout = lru_cache(maxsize=1024)(_parse_layout)


def read_header(data: Any) -> tuple[Any, ...]:
    """The fields of any message, once its size, version and type are seen to be right."""
    if len(data) > MAX_HEADER_BYTES:
        raise Refused(f"a header of {len(data)} bytes is past the limit")
    try:
        header = _unpackb(data, use_list=False, max_array_len=1024, max_map_len=0)
    except ValueError:
        raise Refused("the header is not one of ours") from None
    if type(header) is not tuple or len(header) < 2 or type(header[1]) is not int:
        raise Refused("the header is not one of ours")
    if header[0] != VERSION:
        raise Refused(f"format version {header[0]!r:.20}, where this nfstream reads version {VERSION}")
    return header


def decode(header: tuple[Any, ...], payload: Any) -> Frame:
    """The frame in a FRAME message. Memory for it is set aside only when all its sizes have been checked."""
    try:
        _, _, seq, _, _, time, restarted, layout, packed_meta, _ = header
        kind, described, size = (_cached_layout if len(layout) < 4096 else _parse_layout)(layout)
        if size != len(payload):
            raise Refused(f"the header describes {size} bytes, but {len(payload)} came")
        meta = _unpackb(packed_meta, strict_map_key=False)
        if type(meta) is not dict or type(time) is not float or type(restarted) is not tuple:
            raise Refused("the header is not one of ours")
        if restarted and not all(type(name) is str for name in restarted):
            raise Refused("the header is not one of ours")
        buffer = payload if size >= _KEPT_FROM and _is_usable(payload) else bytearray(payload)
        arrays = {name: np.ndarray(shape, dtype, buffer, at) for name, shape, dtype, at in described}
    except Refused:
        raise
    except (ValueError, TypeError):
        raise Refused("the header is not one of ours") from None
    return Frame(kind, seq, arrays, meta, time, restarted)


def _is_usable(payload: Any) -> bool:
    """Whether a block can have these very bytes as its arrays, which are aligned and its own to change."""
    return bool(np.frombuffer(payload, np.complex128).flags.behaved)


def copy_of(frame: Frame, seq: int) -> Frame:
    """The frame as a receiver would get it."""
    layout, meta, payload = encode(frame)
    header = VERSION, FRAME, seq, 0, False, float(frame.time), frame.restarted, layout, meta, len(payload)
    return decode(header, payload)


def pack_plain(value: Any) -> bytes:
    """Pack values for display, with arrays as lists and anything else unknown as text."""
    return msgpack.packb(
        value,
        default=lambda item: item.tolist() if isinstance(item, np.generic | np.ndarray) else str(item),
        unicode_errors="replace",
    )


def pack_state(state: Any) -> bytes:
    """Pack a block's state, keeping arrays and complex numbers as they are."""

    def extend(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.str in _DTYPES:
            return msgpack.ExtType(_ARRAY, msgpack.packb([value.dtype.str, value.shape, value.tobytes()]))
        if isinstance(value, complex):
            return msgpack.ExtType(_COMPLEX, msgpack.packb([value.real, value.imag]))
        return _plain(value)

    return msgpack.packb(state, default=extend)


def unpack_state(data: bytes) -> Any:
    """The inverse of `pack_state`, but that tuples come back as lists."""

    def restore(code: int, packed: bytes) -> Any:
        fields = _unpackb(packed)
        if code == _COMPLEX:
            return complex(*fields)
        return np.frombuffer(fields[2], _DTYPES[fields[0]]).reshape(fields[1]).copy()

    return _unpackb(data, ext_hook=restore, strict_map_key=False)


# pyzmq's Python wrappers cost several times what its compiled methods do.
send: Any = zmq.backend.Socket.send
_recv = zmq.backend.Socket.recv
_NO_WAIT = int(zmq.DONTWAIT)


def receive(socket: zmq.Socket) -> list[Any] | None:
    """The parts of the next message, uncopied, or None if none is waiting."""
    try:
        part: Any = _recv(socket, _NO_WAIT, False)
    except zmq.Again:
        return None
    parts = [part]
    while part.more:
        part = _recv(socket, 0, False)
        parts.append(part)
    return parts
