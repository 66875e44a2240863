"""MATLAB v5, v6 and v7 files.

`scipy.io.loadmat` loads each variable whole and trusts the sizes in the file. This walks the tags
instead and leaves the numbers where they are, so that a large file streams and a damaged one is refused.
"""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_VARIABLES
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes, Inflated, zlib_chunks
from nfstream.recordings.storage.contents import Contents
from nfstream.recordings.storage.variables import Paired, Stacked, Stored, Transposed, Variable

MARKS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # bytes 124 to 127, and the byte order that they mean

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _NUMERIC = 1, 2, range(6, 16)
_UNREAD = {3: "an object", 5: "a sparse matrix", 17: "an object"}
_OPAQUE = 17  # a table, a string or a date, which has no shape before its name
_COMPLEX, _LOGICAL = 0x800, 0x200
_DEEPEST = 32
_MOST_NOTES = 12
_LONGEST_LABEL = 2**20
_INDEX = re.compile(r"(?<=[({])\d+(?=[)}])")


class _Element(NamedTuple):
    kind: int
    start: int  # of the data
    length: int
    end: int  # past the padding


def read(path: Path) -> Contents:
    file = FileBytes(path)
    order = MARKS[file.read(124, 4)]
    variables: dict[str, Variable] = {}
    notes: list[str] = []
    position, packed = 128, False
    while position < file.size:
        walker = _Walker(file, order, notes)
        element = walker.element(position)
        position = element.end
        if element.kind == _COMPRESSED:
            position, packed = element.start + element.length, True
            inflated = Inflated(partial(zlib_chunks, file, element.start, element.length), 2**32 + 8)
            walker = _Walker(inflated, order, notes)
            element = walker.element(0)
        for name, variable in walker.matrix(element, None, 0):
            variables[name] = variable
            if len(variables) > MAX_VARIABLES:
                raise InputError(f"has more than the limit of {MAX_VARIABLES:,} variables")
    return Contents("MATLAB v7" if packed else "MATLAB v5", [path], stack_cells(variables), notes)


def note_unread(notes: list[str], name: str, kind: str) -> None:
    """Say that a variable is passed over, since it may be the one that the user counts on."""
    advice = "a full matrix" if "sparse" in kind else "a plain array"
    note = f"{_INDEX.sub(':', name)} is {kind}, which is not read; if it is needed, save it as {advice}"
    if note not in notes and len(notes) < _MOST_NOTES:
        notes.append(note)


def stack_cells(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Make one variable, `name{:}`, of cells or of a struct array's field where all have one shape."""
    families = defaultdict(list)
    for name in variables:
        families[_INDEX.sub(":", name)].append(name)
    stacked: dict[str, Variable] = {}
    for family, names in families.items():
        if len(names) > 1 and len({variables[name].shape for name in names}) == 1:
            stacked[family] = Stacked([variables[name] for name in names])
        else:
            stacked.update({name: variables[name] for name in names})
    return stacked


class _Walker:
    def __init__(self, source: Bytes, order: str, notes: list[str]) -> None:
        self._source, self._order, self._notes = source, order, notes

    def element(self, position: int) -> _Element:
        kind, length = struct.unpack(f"{self._order}II", self._source.read(position, 8))
        if kind >> 16:  # up to four bytes share the tag
            return _Element(kind & 0xFFFF, position + 4, min(kind >> 16, 4), position + 8)
        self._source.require(position + 8 + length)
        return _Element(kind, position + 8, length, position + 8 + -(-length // 8) * 8)

    def _label(self, position: int) -> tuple[bytes, int]:
        """The bytes of a small element, and where the next begins."""
        element = self.element(position)
        if element.length > _LONGEST_LABEL:
            raise InputError(f"is damaged: a name or a shape claims {element.length:,} bytes")
        return self._source.read(element.start, element.length), element.end

    def _integers(self, position: int) -> tuple[list[int], int]:
        data, end = self._label(position)
        if not data or len(data) % 4:
            raise InputError("is damaged: a variable's description cannot be read")
        return np.frombuffer(data, f"{self._order}u4").tolist(), end

    def matrix(self, element: _Element, name: str | None, depth: int) -> Iterator[tuple[str, Variable]]:
        """The numeric arrays in one element, by their full names."""
        if element.kind != _MATRIX or depth > _DEEPEST:
            raise InputError(f"is damaged: no variable begins at byte {element.start - 8:,}")
        if not element.length:
            return
        (flags, *_), position = self._integers(element.start)
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, *_NUMERIC, *_UNREAD) or flags & _LOGICAL:
            return
        shape, position = ([], position) if kind == _OPAQUE else self._integers(position)
        own_name, position = self._label(position)
        name = name or own_name.decode(errors="replace")
        if kind in _UNREAD:
            note_unread(self._notes, name, _UNREAD[kind])
            return
        if len(shape) > _DEEPEST:
            raise InputError(f"is damaged: {name} claims {len(shape)} axes")
        if kind in _NUMERIC:
            real, position = self._numbers(position, shape, name)
            if name:  # the nameless one is MATLAB's store of objects
                yield (
                    name,
                    Paired(real, self._numbers(position, shape, name)[0]) if flags & _COMPLEX else real,
                )
            return
        count, fields = math.prod(shape), [""]
        if kind == _STRUCT:
            (width, *_), position = self._integers(position)
            names, position = self._label(position)
            fields = [
                "." + names[start : start + width].split(b"\0")[0].decode(errors="replace")
                for start in range(0, len(names), max(width, 1))
            ]
        if count * len(fields) > MAX_VARIABLES:
            raise InputError(f"{name} claims {count:,} entries; the limit is {MAX_VARIABLES:,} variables")
        for index in range(1, count + 1) if fields else ():
            entry = f"{{{index}}}" if kind == _CELL else f"({index})" * (count > 1)
            for field in fields:
                child = self.element(position)
                position = child.end
                yield from self.matrix(child, name + entry + field, depth + 1)

    def _numbers(self, position: int, shape: list[int], name: str) -> tuple[Variable, int]:
        element = self.element(position)
        stored = np.dtype(self._order + _NUMBERS[element.kind]) if element.kind in _NUMBERS else None
        if stored is None or element.length != math.prod(shape) * stored.itemsize:
            raise InputError(
                f"is damaged: {name} claims the shape {tuple(shape)}, but holds {element.length:,} bytes"
            )
        return Transposed(Stored(self._source, element.start, shape[::-1], stored)), element.end
