"""The journal from which a `.npz` is assembled. It is only appended to, so any prefix of it is readable.

After the magic line come records: three little-endian numbers (the lengths of the layout and of the values,
and a CRC-32 of both), a JSON layout of names, types and shapes, then the values. The first record describes
the journal, the second holds what is the same for all frames, and each further one is a frame.
"""

import json
import math
import struct
import zlib
from array import array
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES, MAX_HEADER_BYTES
from nfstream.recordings.faults import check_version
from nfstream.recordings.storage.byte_sources import FileBytes
from nfstream.recordings.storage.contents import Contents
from nfstream.recordings.storage.variables import (
    CHUNK_BYTES,
    InMemory,
    Variable,
    check_size,
    value_type,
    values,
)

MAGIC = b"nfstream journal\n"
SUFFIX = ".journal"
VERSION = 1

_PREFIX = struct.Struct("<IQI")


class _Field(NamedTuple):
    dtype: np.dtype
    shape: tuple[int, ...]
    offset: int  # in the record
    size: int


def record(arrays: Mapping[str, Any]) -> bytes:
    parts = {name: np.asarray(value) for name, value in arrays.items()}
    layout = json.dumps([[name, part.dtype.str, part.shape] for name, part in parts.items()]).encode()
    body = b"".join([layout, *(part.tobytes() for part in parts.values())])
    return _PREFIX.pack(len(layout), len(body) - len(layout), zlib.crc32(body)) + body


def beginning(kind: str, run: str) -> bytes:
    """The start of a journal of a `recording` or of `results`, written by the run that `run` names."""
    return MAGIC + record({"format_version": VERSION, "kind": kind, "run": run})


def padding(name: str, dtype: np.dtype) -> float | str:
    """What stands where a frame has less of an array than another frame: NaN, -1 for a numbering, or 0."""
    if dtype.kind == "i" and (name.endswith("_id") or name == "direct_path"):
        return -1
    return np.nan if dtype.kind in "fc" else "" if dtype.kind == "U" else 0


def remarks_in(chunks: Iterable[np.ndarray]) -> np.ndarray:
    """The distinct lines of the frames' `remarks`, which is all that a file keeps of them."""
    return np.array(list({line: None for chunk in chunks for line in chunk[chunk != ""].tolist()}), str)


def _layout(text: bytes) -> dict[str, _Field]:
    fields, offset = {}, _PREFIX.size + len(text)
    for name, code, shape in json.loads(text):
        if (
            code[1] not in "biufcU"
            or not code[2:].isdigit()
            or not all(type(n) is int and n >= 0 for n in shape)
        ):
            raise ValueError(code)
        size = math.prod(shape) * np.dtype(code).itemsize
        fields[str(name)] = _Field(np.dtype(code), tuple(shape), offset, size)
        offset += size
    return fields


class Journal:
    """The whole records of a journal. Whatever follows the last of them is ignored."""

    def __init__(self, path: Path) -> None:
        self.file = FileBytes(path)
        self._starts, self._kinds = array("q", [len(MAGIC)]), array("l")
        self._layouts: list[dict[str, _Field]] = []
        self._verified = 0
        self._scan()
        about = self._whole(0)
        if not about.keys() >= {"format_version", "kind", "run"}:
            raise InputError("is cut short or damaged: the journal has no header")
        check_version(about["format_version"].tolist(), VERSION, "journal")
        self.kind, self.run = str(about["kind"]), str(about["run"])
        self.frames = max(0, len(self._kinds) - 2)
        self.constants = self._whole(1)
        self.end = self._starts[-1 if self.frames else 1]  # where the next append belongs
        self.columns: dict[
            str, tuple[np.dtype, tuple[int, ...]]
        ] = {}  # the type and largest shape of a frame
        for kind in sorted(set(self._kinds[2:])):
            for name, field in self._layouts[kind].items():
                dtype, shape = self.columns.get(name, field[:2])
                if len(shape) != len(field.shape) or (dtype.kind == "U") != (field.dtype.kind == "U"):
                    raise InputError(f"is damaged: {name} changes its kind from one frame to another")
                self.columns[name] = np.promote_types(dtype, field.dtype), tuple(map(max, shape, field.shape))

    def _scan(self) -> None:
        known: dict[bytes, tuple[int, int]] = {}
        with self.file.path.open("rb") as stream:
            while self._starts[-1] + _PREFIX.size <= self.file.size:
                stream.seek(self._starts[-1])
                text_size, values_size, _ = _PREFIX.unpack(stream.read(_PREFIX.size))
                end = self._starts[-1] + _PREFIX.size + text_size + values_size
                if end > self.file.size or text_size > MAX_HEADER_BYTES or values_size > 2 * MAX_FRAME_BYTES:
                    break
                text = stream.read(text_size)
                if text not in known:
                    try:
                        layout = _layout(text)
                    except (ValueError, TypeError, LookupError, RecursionError):
                        break
                    known[text] = len(self._layouts), sum(field.size for field in layout.values())
                    self._layouts.append(layout)
                if known[text][1] != values_size:
                    break
                self._kinds.append(known[text][0])
                self._starts.append(end)
        while self._kinds and not _intact(self._records(len(self._kinds) - 1, len(self._kinds))):
            self._kinds.pop()  # a power cut can leave a last record of the right length but with no data
            self._starts.pop()

    def _records(self, first: int, last: int) -> bytes:
        return self.file.read(self._starts[first], self._starts[last] - self._starts[first])

    def _whole(self, index: int) -> dict[str, np.ndarray]:
        if index >= len(self._kinds):
            return {}
        data = self._records(index, index + 1)
        if not _intact(data):
            raise InputError("is damaged: the journal's header fails its checksum")
        return {
            name: np.ndarray(field.shape, field.dtype, data, field.offset)
            for name, field in self._layouts[self._kinds[index]].items()
        }

    @property
    def stacked(self) -> dict[str, tuple[np.dtype, tuple[int, ...]]]:
        """The columns that the assembled file holds with a row a frame."""
        return {name: column for name, column in self.columns.items() if name != "remarks"}

    def chunks(self, name: str) -> Iterator[np.ndarray]:
        """A whole column, a few megabytes at a time."""
        step = self.step(name)
        for start in range(0, self.frames, step):
            yield self.column(name, start, min(self.frames, start + step))

    def step(self, name: str) -> int:
        """How many frames of a column to read at a time."""
        dtype, shape = self.columns[name]
        largest = max(math.prod(shape) * dtype.itemsize, self.end // self.frames)
        return max(1, CHUNK_BYTES // largest)

    def column(self, name: str, start: int, stop: int) -> np.ndarray:
        """Frames `start:stop` of one array, padded where a frame has less."""
        dtype, shape = self.columns[name]
        check_size(math.prod(shape) * dtype.itemsize, f"one frame of {name}")
        column = np.full((stop - start, *shape), padding(name, dtype), dtype)
        step = self.step(name)
        for first in range(start, stop, step):
            last = min(stop, first + step)
            data = self._records(first + 2, last + 2)
            offsets = np.array(self._starts[first + 2 : last + 3]) - self._starts[first + 2]
            self._verify(data, offsets, first)
            kinds = np.array(self._kinds[first + 2 : last + 2])
            for kind in np.unique(kinds):
                field = self._layouts[kind].get(name)
                if field and field.size:
                    (rows,) = np.nonzero(kinds == kind)
                    windows = np.lib.stride_tricks.sliding_window_view(
                        np.frombuffer(data, np.uint8), field.size
                    )
                    found = windows[offsets[rows] + field.offset].view(field.dtype).reshape(-1, *field.shape)
                    corner = column[(slice(None), *map(slice, field.shape))]
                    corner[rows + first - start] = found
        return column

    def _verify(self, data: bytes, offsets: np.ndarray, first: int) -> None:
        view, last = memoryview(data), first + len(offsets) - 1
        for frame in range(max(first, self._verified), last):
            if not _intact(view[offsets[frame - first] : offsets[frame - first + 1]]):
                raise InputError(f"is damaged: frame {frame} of the journal fails its checksum")
        if first <= self._verified:
            self._verified = max(self._verified, last)


def _intact(data: bytes | memoryview) -> bool:
    return bool(_PREFIX.unpack_from(data)[2] == zlib.crc32(memoryview(data)[_PREFIX.size :]))


class _Column(Variable):
    def __init__(self, journal: Journal, name: str, dtype: np.dtype) -> None:
        self._journal, self._name = journal, name
        self.shape, self.dtype = (journal.frames, *journal.columns[name][1]), dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis:
            return self.whole().take(range(start, stop), axis)
        return values(self._journal.column(self._name, start, stop), self.dtype)


def read(path: Path) -> Contents:
    """The variables that the assembled file would have."""
    journal = Journal(path)
    if not journal.frames:
        raise InputError("is a journal with no frame in it")
    variables: dict[str, Variable] = {
        name: InMemory(value) for name, value in journal.constants.items() if value.dtype.kind in "iufc"
    }
    for name, (stored, _) in journal.columns.items():
        if (dtype := value_type(stored)) is not None:
            variables[name] = _Column(journal, name, dtype)
    notes = [f"{path.name} is from a run that has not finished; `nfstream recover` makes a .npz of it"]
    return Contents(f"nfstream journal of {journal.kind}", [path], variables, notes, own_layout=True)
