"""The header that leads each message when `pass_tags` is on."""

import struct

from nfstream.errors import InputError
from nfstream.recordings.formats import pmt

_START = b"\xf0\x5f\x01"  # magic number and version
_COUNTS = struct.Struct("<QQ")  # the index of the first item, and the number of tags
_SMALLEST_TAG = 11


def split(message: bytes) -> tuple[int | None, memoryview]:
    """The index of the message's first item, where it has a header, and its samples."""
    view = memoryview(message)
    position = len(_START) + _COUNTS.size
    if not message.startswith(_START) or len(message) < position:
        return None, view
    index, tags = _COUNTS.unpack_from(message, len(_START))
    if tags * _SMALLEST_TAG > len(message):  # samples that happen to begin like a header
        return None, view
    try:
        for _ in range(tags):
            position += 8
            for _ in ("key", "value", "source"):
                position = pmt.parse(view, position)[1]
    except InputError:
        raise InputError("its tags cannot be read") from None
    return index, view[position:]


def header(index: int, tag: tuple[str, int] | None) -> bytes:
    """A header with at most one tag, a key and a number, on the first item."""
    start = _START + _COUNTS.pack(index, tag is not None)
    if tag is None:
        return start
    key, number = tag[0].encode(), tag[1]
    symbol, value, no_source = (
        struct.pack(">BH", 0x02, len(key)) + key,
        struct.pack(">BQ", 0x0B, number),
        b"\x01",
    )
    return start + struct.pack("<Q", index) + symbol + value + no_source
