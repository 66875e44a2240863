"""Arrays that stay in their file and are read a slice at a time."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES
from nfstream.recordings.storage.byte_sources import Bytes

CHUNK_BYTES = 4 * 2**20
_SHORT_ROW = 8192  # bytes below which it is quicker to read whole rows than to seek in each
_PART_NAMES = (("real", "imag"), ("r", "i"), ("re", "im"), ("i", "q"))


class Variable(ABC):
    """`dtype` is that of the values read: complex or floating point, in this machine's byte order."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        """The slice `start:stop` along one axis. A scalar takes any axis."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def complex(self) -> bool:
        return self.dtype.kind == "c"

    def whole(self) -> np.ndarray:
        check_size(self.size * self.dtype.itemsize, f"an array of shape {dimensions(self.shape)}")
        return self.read(0, 0, self.shape[0] if self.shape else 1)

    def __str__(self) -> str:
        return f"{dimensions(self.shape)} {'complex' if self.complex else 'real'}"


def dimensions(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "1"


def check_size(size: int, what: str, advice: str = "") -> None:
    if size > MAX_FRAME_BYTES:
        raise InputError(
            f"{what} takes {size // 2**20:,} MiB, over the limit of {MAX_FRAME_BYTES // 2**20} MiB{advice}"
        )


def _parts(stored: np.dtype) -> tuple[str, str] | None:
    """The fields that hold the real and the imaginary part."""
    names = {name.lower(): name for name in stored.names or ()}
    for real, imag in _PART_NAMES:
        if set(names) == {real, imag} and all(stored[name].kind in "iuf" for name in names.values()):
            return names[real], names[imag]
    return None


def value_type(stored: np.dtype) -> np.dtype | None:
    """The type that holds the stored numbers, or None if they are not numbers."""
    if parts := _parts(stored):
        single = all(np.can_cast(stored[part], np.float32) for part in parts)
        return np.dtype(np.complex64 if single else np.complex128)
    if stored.kind == "c":
        return np.dtype(np.complex64 if stored.itemsize == 8 else np.complex128)
    if stored.kind in "iuf":
        return np.dtype(np.float32 if np.can_cast(stored, np.float32) else np.float64)
    return None


def values(stored: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Stored numbers as `dtype`."""
    if parts := _parts(stored.dtype):
        return _join(stored[parts[0]], stored[parts[1]], dtype)
    with np.errstate(all="ignore"):
        return stored.astype(dtype, copy=False)


def _join(real: np.ndarray, imag: np.ndarray, dtype: np.dtype) -> np.ndarray:
    joined = np.empty(real.shape, dtype)
    with np.errstate(all="ignore"):
        joined.real, joined.imag = real, imag
    return joined


def along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    return (slice(None),) * axis + (slice(start, stop),)


class InMemory(Variable):
    def __init__(self, array: object) -> None:
        array = np.asarray(array)
        self._array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)
        self.shape, self.dtype = array.shape, self._array.dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self._array[along(axis, start, stop)] if self.shape else self._array


class Stored(Variable):
    """A C-ordered array in a byte source. A value is `(stored - zero) / scale`."""

    def __init__(
        self,
        source: Bytes,
        offset: int,
        shape: Sequence[int],
        stored: np.dtype,
        zero: complex = 0,
        scale: float = 1,
    ) -> None:
        dtype = value_type(stored)
        assert dtype is not None
        self.shape, self.dtype = tuple(shape), dtype
        self._source, self._offset, self._stored = source, offset, stored
        self._zero, self._scale = zero, scale
        self._readers: dict[bool, Bytes] = {}
        source.require(offset + self.size * stored.itemsize)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        shape = self.shape or (1,)
        rows, item = math.prod(shape[:axis]), math.prod(shape[axis + 1 :]) * self._stored.itemsize
        row = shape[axis] * item
        in_order = rows == 1 or stop - start == shape[axis]
        if in_order not in self._readers:
            self._readers[in_order] = self._source.reader(in_order)
        source = self._readers[in_order]
        if in_order:
            data = source.read(self._offset + start * item, rows * (stop - start) * item)
        elif row > _SHORT_ROW:
            offsets = range(self._offset + start * item, self._offset + rows * row, row)
            data = b"".join(source.read(offset, (stop - start) * item) for offset in offsets)
        else:
            batch, parts = CHUNK_BYTES // row, []
            for first in range(0, rows, batch):
                block = source.read(self._offset + first * row, min(batch, rows - first) * row)
                parts.append(
                    np.frombuffer(block, np.uint8).reshape(-1, row)[:, start * item : stop * item].tobytes()
                )
            data = b"".join(parts)
        read = values(np.frombuffer(data, self._stored), self.dtype)
        if self._scale != 1:
            read = (read - self._zero) * (1 / self._scale)
        return read.reshape((*shape[:axis], stop - start, *shape[axis + 1 :]) if self.shape else ())


class Transposed(Variable):
    """All axes reversed, as MATLAB and Fortran store them. Nothing is conjugated."""

    def __init__(self, inner: Variable) -> None:
        self._inner = inner
        self.shape, self.dtype = inner.shape[::-1], inner.dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        return self._inner.read(max(len(self.shape) - 1 - axis, 0), start, stop).T


class Paired(Variable):
    """Separate real and imaginary parts."""

    def __init__(self, real: Variable, imag: Variable) -> None:
        self._real, self._imag = real, imag
        self.shape, self.dtype = real.shape, np.result_type(real.dtype, imag.dtype, np.complex64)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        return _join(self._real.read(axis, start, stop), self._imag.read(axis, start, stop), self.dtype)


class LastAxisPaired(Variable):
    """Real and imaginary parts along a last axis of length two."""

    def __init__(self, inner: Variable) -> None:
        self._inner = inner
        self.shape, self.dtype = inner.shape[:-1], np.result_type(inner.dtype, np.complex64)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        pairs = self._inner.read(axis, start, stop)
        return _join(pairs[..., 0], pairs[..., 1], self.dtype)


class Reshaped(Variable):
    """The same values in C order under another shape, whose rows are whole rows of the inner variable."""

    def __init__(self, inner: Variable, shape: tuple[int, ...]) -> None:
        self._inner = inner
        self._axis = next(axis for axis, length in enumerate(inner.shape) if length > 1)
        self._step = inner.shape[self._axis] // shape[0]
        self.shape, self.dtype = shape, inner.dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis:
            return self.whole()[along(axis, start, stop)]
        return self._inner.read(self._axis, start * self._step, stop * self._step).reshape(
            -1, *self.shape[1:]
        )


class Stacked(Variable):
    """Variables of one shape, along a new first axis."""

    def __init__(self, parts: Sequence[Variable]) -> None:
        self._parts = parts
        self.shape = (len(parts), *parts[0].shape)
        self.dtype = np.result_type(*{part.dtype for part in parts})

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis == 0:
            return np.stack([part.whole() for part in self._parts[start:stop]])
        return np.stack([part.read(axis - 1, start, stop) for part in self._parts])


class SideBySide(Variable):
    """Streams of shape (samples, channels), joined along the channels and cut to the shortest."""

    def __init__(self, parts: Sequence[Variable]) -> None:
        self._parts = parts
        self.shape = (min(part.shape[0] for part in parts), sum(part.shape[1] for part in parts))
        self.dtype = np.result_type(*{part.dtype for part in parts})

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        first, last = (start, stop) if axis == 0 else (0, self.shape[0])
        rows = np.concatenate([part.read(0, first, last) for part in self._parts], axis=1)
        return rows if axis == 0 else rows[:, start:stop]


class Rows(Variable):
    """Stretches of a stream's rows, each a first row and a count, end to end."""

    def __init__(self, inner: Variable, stretches: Sequence[tuple[int, int]]) -> None:
        self._inner, self._stretches = inner, stretches
        self._starts = [0, *accumulate(count for _, count in stretches)]
        self.shape, self.dtype = (self._starts[-1], *inner.shape[1:]), inner.dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        if axis:
            return self.whole()[along(axis, start, stop)]
        parts = [np.empty((0, *self.shape[1:]), self.dtype)]
        while start < stop:
            index = bisect_right(self._starts, start) - 1
            shift, last = self._stretches[index][0] - self._starts[index], min(stop, self._starts[index + 1])
            parts.append(self._inner.read(0, start + shift, last + shift))
            start = last
        return np.concatenate(parts)


class View:
    """A variable with its axes put in order, read a few megabytes at a time along the first.

    `order` has an axis of the variable, or None for a new one of length 1, for each axis of the view.
    Axes that it leaves out have length 1.
    """

    def __init__(self, variable: Variable, order: Sequence[int | None]) -> None:
        self.variable = variable
        self.shape = tuple(1 if axis is None else variable.shape[axis] for axis in order)
        self._axis = order[0]
        used = [axis for axis in order if axis is not None]
        self._order = used + [axis for axis in range(len(variable.shape)) if axis not in used]
        self.row_bytes = math.prod(self.shape[1:]) * variable.dtype.itemsize
        self._chunk = np.empty((0, *self.shape[1:]), variable.dtype)
        self._start = 0

    def rows(self, start: int, stop: int) -> np.ndarray:
        end = self._start + len(self._chunk)
        if not self._start <= start <= stop <= end:
            check_size(self.row_bytes * (stop - start), "one frame")
            kept = self._chunk[start - self._start :] if self._start <= start < end else self._chunk[:0]
            first = start + len(kept)  # never back over what was read: compressed data would start again
            last = min(self.shape[0], max(stop, first + CHUNK_BYTES // max(self.row_bytes, 1)))
            read = (
                self.variable.whole() if self._axis is None else self.variable.read(self._axis, first, last)
            )
            read = read.transpose(self._order).reshape(last - first, *self.shape[1:])
            self._chunk, self._start = (np.concatenate([kept, read]) if len(kept) else read), start
        return self._chunk[start - self._start : stop - self._start]

    def __getitem__(self, index: int) -> np.ndarray:
        """One row. A view with a single row gives it for every index."""
        index = index if self.shape[0] > 1 else 0
        return self.rows(index, index + 1)[0]
