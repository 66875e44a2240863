"""Files that are written as frames arrive, and that stay readable if the writer dies or the disk fills."""

import fcntl
import itertools
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.formats import journal
from nfstream.recordings.storage.contents import FORMAT_VERSION


def check_writable(path: Path) -> None:
    """Refuse, before any work is done, an output that could not be written at the end of it."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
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
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class Appender:
    """A file that grows by whole pieces, locked against a second writer."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"{path}: another flow is writing it") from None
        except OSError:  # a file system with no locks
            pass
        self.size = os.fstat(self._descriptor).st_size

    def cut(self, size: int) -> None:
        if size < self.size:
            os.ftruncate(self._descriptor, size)
            self.size = size

    def append(self, data: bytes) -> None:
        left = memoryview(data)
        try:
            while left:
                left = left[os.write(self._descriptor, left) :]
        except OSError:
            with suppress(OSError):
                os.ftruncate(self._descriptor, self.size)
            raise
        self.size += len(data)

    def close(self) -> None:
        os.close(self._descriptor)


class JournalledNpz:
    """A `.npz` with one row a frame, kept in a journal until `finish`.

    `run` names one run of one block. What that run wrote before a restart is carried on, and `last_seq` says
    how far it got. A journal of any other run is moved aside, to `kept`.
    """

    def __init__(self, path: Path, kind: str, run: str) -> None:
        self.path, self.journal_path = path, Path(f"{path}{journal.SUFFIX}")
        self.frames, self.last_seq = 0, -1
        self.kept: Path | None = None
        self._finished = False
        self._file = Appender(self.journal_path)
        earlier = None
        with suppress(InputError):
            earlier = journal.Journal(self.journal_path)
        if earlier and earlier.run == run:
            self._file.cut(earlier.end)
            self.frames = earlier.frames
            if self.frames:
                self.last_seq = int(earlier.column("seq", self.frames - 1, self.frames)[0])
            return
        if earlier.frames if earlier else self._file.size:
            names = (Path(f"{path}.{number}{journal.SUFFIX}") for number in itertools.count(1))
            self.kept = self.journal_path.rename(next(name for name in names if not name.exists()))
            self._file.close()
            self._file = Appender(self.journal_path)
        self._file.cut(0)
        self._file.append(journal.beginning(kind, run))
        self._finished = _run_of(path) == run  # the writer was killed just after it had finished
        if self._finished:
            with np.load(path) as finished:
                self.frames, self.last_seq = len(finished["seq"]), int(finished["seq"].max(initial=-1))

    def append(self, seq: int, arrays: Mapping[str, Any], constants: Mapping[str, Any]) -> None:
        """Add a frame. `constants` are stored with the first only."""
        data = journal.record({"seq": np.int64(seq), **arrays})
        self._file.append(data if self.frames else journal.record(constants) + data)
        self.frames, self.last_seq = self.frames + 1, seq

    def finish(self) -> None:
        """Assemble the file. A run with no frame leaves an earlier file of that name alone."""
        try:
            if not self._finished and (self.frames or not self.path.exists()):
                assemble(journal.Journal(self.journal_path), self.path)
            self.journal_path.unlink()
        finally:
            self._file.close()


def assemble(source: journal.Journal, path: Path) -> None:
    """Write a journal's frames as a `.npz`, a few megabytes at a time."""
    constants = {"format_version": np.array(FORMAT_VERSION), **source.constants}
    if not source.frames:
        constants["seq"] = np.zeros(0, np.int64)
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        archive.comment = source.run.encode()
        for name, value in constants.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, value, allow_pickle=False)
        for name, (dtype, shape) in source.columns.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": (source.frames, *shape)}
                np.lib.format.write_array_header_1_0(member, header)
                step = source.step(name)
                for start in range(0, source.frames, step):
                    member.write(source.column(name, start, min(source.frames, start + step)).tobytes())


def _run_of(path: Path) -> str | None:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment.decode(errors="replace")
    except (OSError, zipfile.BadZipFile):
        return None
