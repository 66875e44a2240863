"""GNU Radio's serialised polymorphic types (PMTs), in which its file headers and stream tags are written."""

import struct
from typing import Any

from nfstream.errors import InputError

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _COMPLEX, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x05, 0x07, 0x08, 0x09, 0x0A, 0x0C
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # by the subtype of a uniform vector
_DEEPEST = 64


def parse(data: bytes | memoryview, position: int = 0) -> tuple[Any, int]:
    """The value that starts at `position`, and where it ends. A uniform vector comes back as its bytes."""
    try:
        return _parse(data, position, 0)
    except (struct.error, IndexError):
        raise InputError("a GNU Radio header is cut short or damaged") from None


def _parse(data: bytes | memoryview, position: int, depth: int) -> tuple[Any, int]:
    if depth > _DEEPEST:
        raise InputError("a GNU Radio header is nested too deeply")
    kind, position = data[position], position + 1
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], position
    if kind in _NUMBERS:
        return struct.unpack_from(_NUMBERS[kind], data, position)[0], position + struct.calcsize(
            _NUMBERS[kind]
        )
    if kind == _COMPLEX:
        return complex(*struct.unpack_from(">dd", data, position)), position + 16
    if kind == _SYMBOL:
        (length,) = struct.unpack_from(">H", data, position)
        return struct.unpack_from(f"{length}s", data, position + 2)[0].decode(
            errors="replace"
        ), position + 2 + length
    if kind == _UNIFORM:
        subtype, count, padding = struct.unpack_from(">BIB", data, position)
        start, length = position + 6 + padding, count * _ITEM_BYTES[subtype]
        return struct.unpack_from(f"{length}s", data, start)[0], start + length
    if kind in (_VECTOR, _TUPLE, _PAIR):
        count = 2
        if kind != _PAIR:
            count, position = struct.unpack_from(">I", data, position)[0], position + 4
        items = []
        for _ in range(count):
            item, position = _parse(data, position, depth + 1)
            items.append(item)
        return tuple(items), position
    if kind == _DICT:
        entries = {}
        while kind == _DICT:
            entry, position = _parse(data, position, depth + 1)
            if isinstance(entry, tuple) and len(entry) == 2:
                entries[str(entry[0])] = entry[1]
            kind, position = data[position], position + 1
        return entries, position
    raise InputError(f"a GNU Radio header holds the unknown type {kind:#04x}")


def as_dict(value: Any) -> dict[str, Any]:
    """A dictionary, which GNU Radio before 3.9 wrote as a chain of pairs."""
    entries = {}
    while isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], tuple) and len(value[0]) == 2:
        (key, item), value = value
        entries[str(key)] = item
    return {**entries, **value} if isinstance(value, dict) else entries
