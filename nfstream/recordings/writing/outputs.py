"""Files that stay whole, or readable, if their writer dies or the disk fills."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from nfstream.errors import InputError


def check_writable(path: Path) -> None:
    """Refuse, before any work is done, an output that could not be written at the end of it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_symlink() and not path.exists() and not Path(os.path.realpath(path)).parent.is_dir():
        raise InputError(f"{path}: is a link into a folder that does not exist")
    if os.path.islink(os.path.realpath(path)):
        raise InputError(f"{path}: is a link that leads back to itself")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    if not folder.is_dir():
        raise InputError(f"{path}: {folder} is not a folder")
    if not os.access(folder, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise InputError(f"{path}: no permission to write there")


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """No output overwrites an input, by any name or link."""

    def identity(path: Path) -> tuple[int, int]:
        status = path.stat()
        return status.st_dev, status.st_ino

    read = {identity(path): path for path in inputs if path.exists()}
    for path in outputs:
        if path.exists() and identity(path) in read:
            raise InputError(f"{path}: writing it would overwrite the input {read[identity(path)]}")


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path = path.resolve()
    partial = partial_name(path)
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _lock(file: BinaryIO) -> bool:
    """Take the file for this writer alone. Where there are no locks, as on Windows, that always succeeds."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        pass
    return True


def in_use(path: Path) -> bool:
    """Whether a flow is writing the file."""
    with path.open("rb") as file:
        return not _lock(file)


class Appender:
    """A file that grows by whole pieces, locked against a second writer."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("ab", buffering=0)
        if not _lock(self._file):
            self.close()
            raise InputError(f"{path}: another flow is writing it")
        self.size = os.fstat(self._file.fileno()).st_size

    def cut(self, size: int) -> None:
        if size < self.size:
            self._file.truncate(size)
            self.size = size

    def append(self, data: bytes) -> None:
        left = memoryview(data)
        try:
            while left:
                left = left[self._file.write(left) :]
        except OSError:
            with suppress(OSError):
                self._file.truncate(self.size)
            raise
        self.size += len(data)

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Close the file around its renaming or removal: after it to keep the lock, but on Windows before."""
        if os.name == "nt":
            self.close()
        try:
            yield
        finally:
            self.close()

    def close(self) -> None:
        self._file.close()

    def __del__(self) -> None:
        with suppress(AttributeError):
            self.close()
