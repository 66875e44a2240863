"""Bytes by offset, from a file, from pieces of one, or from a compressed stream."""

import lzma
import os
import tempfile
import zipfile
import zlib
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from pathlib import Path
from typing import IO

from nfstream.errors import InputError

_STEP = 2**20


class Bytes(ABC):
    size: int

    @abstractmethod
    def _read(self, offset: int, count: int) -> bytes: ...

    def read(self, offset: int, count: int) -> bytes:
        """Exactly `count` bytes."""
        self.require(offset + count)
        data = self._read(offset, count)
        if len(data) < count:
            raise InputError(f"is cut short: the data end before byte {offset + count:,}")
        return data

    def require(self, end: int) -> None:
        if end > self.size:
            raise InputError(
                f"is cut short or damaged: its header claims {end:,} bytes, but it has {self.size:,}"
            )

    def reader(self, in_order: bool) -> "Bytes":
        """The same bytes for one more reader, who says whether it will go from start to end."""
        return self


class FileBytes(Bytes):
    """Holds no descriptor between reads, so that thousands of channel files can be open at once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.size = path.stat().st_size

    def _read(self, offset: int, count: int) -> bytes:
        with open(self.path, "rb", buffering=0) as file:
            file.seek(offset)
            return file.read(count)


class Spliced(Bytes):
    """Pieces of a source, each an offset and a length, end to end."""

    def __init__(self, source: Bytes, pieces: Iterable[tuple[int, int]]) -> None:
        self._source = source
        self._pieces = [piece for piece in pieces if piece[1]]
        self._starts = [0, *accumulate(length for _, length in self._pieces)]
        self.size = self._starts[-1]
        source.require(max((offset + length for offset, length in self._pieces), default=0))

    def _read(self, offset: int, count: int) -> bytes:
        parts = []
        index = bisect_right(self._starts, offset) - 1
        while count:
            start, length = self._pieces[index]
            skip = offset - self._starts[index]
            take = min(count, length - skip)
            parts.append(self._source.read(start + skip, take))
            offset, count, index = offset + take, count - take, index + 1
        return b"".join(parts)


class Inflated(Bytes):
    """A compressed stream. Going back starts it again, unless it is unpacked to a temporary file."""

    def __init__(self, chunks: Callable[[], Iterator[bytes]], size: int, spool: bool = False) -> None:
        self.size = size
        self._open = chunks
        self._spooled = spool
        self._spool: IO[bytes] | None = None
        self._chunks: Iterator[bytes] | None = None
        self._chunk, self._end = b"", 0

    def reader(self, in_order: bool) -> Bytes:
        return Inflated(self._open, self.size, spool=not in_order)

    def _read(self, offset: int, count: int) -> bytes:
        if self._spooled:
            self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
            self._spool.seek(0, os.SEEK_END)
            while self._end < offset + count and self._advance():
                self._spool.write(self._chunk)
            self._spool.seek(offset)
            return self._spool.read(count)
        if offset < self._end - len(self._chunk):
            self._chunks, self._chunk, self._end = None, b"", 0
        parts = []
        while count and (offset < self._end or self._advance()):
            if offset < self._end:
                skip = offset - self._end + len(self._chunk)
                parts.append(self._chunk[skip : skip + count])
                offset, count = offset + len(parts[-1]), count - len(parts[-1])
        return b"".join(parts)

    def _advance(self) -> bool:
        self._chunks = self._chunks or self._open()
        try:
            chunk = next(self._chunks, b"")
        except (zlib.error, lzma.LZMAError, zipfile.BadZipFile, EOFError) as error:
            raise InputError(f"the compressed data are damaged ({error})") from None
        if chunk:
            self._chunk, self._end = chunk, self._end + len(chunk)
        return bool(chunk)

    def __del__(self) -> None:
        if self._spool:
            self._spool.close()


def zlib_chunks(source: Bytes, offset: int, length: int) -> Iterator[bytes]:
    """Unpack a zlib stream, a bounded amount at a time."""
    unpacker = zlib.decompressobj()
    for start in range(offset, offset + length, _STEP):
        packed = source.read(start, min(_STEP, offset + length - start))
        while chunk := unpacker.decompress(packed, _STEP):
            yield chunk
            packed = unpacker.unconsumed_tail
        if unpacker.eof:
            return
