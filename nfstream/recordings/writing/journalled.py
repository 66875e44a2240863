"""A `.npz` or `.mat` that is kept in a journal while frames arrive, and assembled at the end."""

import itertools
import os
import time
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from shlex import quote
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.formats import journal
from nfstream.recordings.writing import matfile
from nfstream.recordings.writing.outputs import Appender, in_use, partial_name, replacing
from nfstream.recordings.writing.protection import may_be_recording, set_aside
from nfstream.wording import counted

_DYING_S = 1.0  # for a killed writer to let go of its journal


def journal_of(path: Path) -> Path:
    return Path(f"{path}{journal.SUFFIX}")


class Journalled:
    """A file with one row a frame, kept in a journal until `finish`.

    `run` names one run of one block. What that run wrote before a restart is carried on, and `last_seq` says
    how far it got. A journal of any other run is moved aside, to `kept`. Unless `force` is given, so is a
    recording that the file would replace, to `earlier`. `companions` are the other files of one recording.
    """

    def __init__(
        self, path: Path, kind: str, run: str, force: bool = False, companions: Sequence[Path] = ()
    ) -> None:
        self.path, self.journal_path, self.run = path, journal_of(path), run
        self.frames, self.last_seq = 0, -1
        self.kept: Path | None = None
        self.earlier: Path | None = None
        self.left_alone = False  # no frame came, and an earlier file has the name
        self._force, self._companions = force, companions
        self._finished = False
        self._file = Appender(self.journal_path)
        found = None
        with suppress(InputError):
            found = journal.Journal(self.journal_path)
        if found and found.run == run:
            self._file.cut(found.end)
            self._count(
                found.column("seq", found.frames - 1, found.frames) if found.frames else [], found.frames
            )
        else:
            if found.frames if found else self._file.size:
                self._keep_journal()
            self._file.cut(0)
            self._file.append(journal.beginning(kind, run))
        if not self.frames and _run_of(path) == run:  # the writer was killed just after it had finished
            self._finished = True
            if path.suffix.lower() == ".mat":
                numbers = matfile.read(path)["seq"]
            else:
                with np.load(path) as finished:
                    numbers = finished["seq"]
            self._count(numbers, len(numbers))

    def _count(self, numbers: Any, frames: int) -> None:
        self.frames, self.last_seq = frames, int(max(numbers, default=-1))

    def _keep_journal(self) -> None:
        with self._file.closing():
            if self._companions:  # they make sense only with their journal
                self.earlier = set_aside([*self._companions, self.path, self.journal_path])
            else:
                names = (Path(f"{self.path}.{number}{journal.SUFFIX}") for number in itertools.count(1))
                self.kept = self.journal_path.rename(next(n for n in names if not os.path.lexists(n)))
        self._file = Appender(self.journal_path)

    def make_room(self) -> None:
        """Set aside an earlier recording. With `force`, remove its files that would mix with ours."""
        if not self._force:
            self.earlier = set_aside([*self._companions, self.path]) or self.earlier
        elif self._companions:
            for path in (*self._companions, self.path):
                path.unlink(missing_ok=True)

    def append(self, seq: int, arrays: Mapping[str, Any], constants: Mapping[str, Any]) -> None:
        """Add a frame. `constants` are stored with the first only."""
        data = journal.record({"seq": np.int64(seq), **arrays})
        self._file.append(data if self.frames else journal.record(constants) + data)
        self.frames, self.last_seq = self.frames + 1, seq

    def finish(self) -> None:
        """Assemble the file. A run with no frame leaves an earlier file of that name alone."""
        try:
            taken = any(path.exists() for path in (self.path, *self._companions))
            self.left_alone = taken and not (self.frames or self._finished)
            if not (self._finished or self.left_alone):
                if not self._force and _run_of(self.path) != self.run and may_be_recording(self.path):
                    self.earlier = set_aside([self.path])  # it has come while the flow ran
                assemble(journal.Journal(self.journal_path), self.path)
            with self._file.closing():
                self.journal_path.unlink()
        finally:
            self._file.close()


def whereabouts(frames: int, path: Path) -> str:
    """Where the frames of a file that was not assembled are, and how to get the file."""
    source = journal_of(path)
    command = f"nfstream recover {quote(str(source))}" + f" --out {quote(str(path))}" * path.exists()
    return (
        f"the {counted(frames, 'frame')} so far {'is' if frames == 1 else 'are'} in {source}, "
        f"which `{command}` turns into a {path.suffix}"
    )


def salvage(path: Path, run: str) -> str | None:
    """Clear up after a run that ended before it had assembled `path`, and say where its frames are."""
    source, deadline = journal_of(path), time.monotonic() + _DYING_S
    with suppress(InputError, OSError):
        while in_use(source) and time.monotonic() < deadline:
            time.sleep(0.01)
        found = journal.Journal(source)
        if found.run == run:
            partial_name(path.resolve()).unlink(missing_ok=True)
            if found.frames and _run_of(path) != run:
                return whereabouts(found.frames, path)
            source.unlink()
    return None


def constants_of(source: journal.Journal) -> dict[str, np.ndarray]:
    """What a journal's file holds besides its rows."""
    constants = {"format_version": np.array(1), **source.constants}
    if not source.frames:
        constants["seq"] = np.zeros(0, np.int64)
    if "remarks" in source.columns:
        constants["remarks"] = journal.remarks_in(source.chunks("remarks"))
    return constants


def assemble(source: journal.Journal, path: Path) -> None:
    """Write a journal's frames as a `.mat` if that is the ending, and else as a `.npz`."""
    with replacing(path) as partial:
        (matfile.write if path.suffix.lower() == ".mat" else _write_npz)(
            source, constants_of(source), partial
        )


def _write_npz(source: journal.Journal, constants: dict[str, np.ndarray], path: Path) -> None:
    """A few megabytes at a time."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.comment = source.run.encode()
        for name, value in constants.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, value, allow_pickle=False)
        for name, (dtype, shape) in source.stacked.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": dtype.str, "fortran_order": False, "shape": (source.frames, *shape)}
                np.lib.format.write_array_header_1_0(member, header)
                for chunk in source.chunks(name):
                    member.write(chunk.tobytes())


def _run_of(path: Path) -> str | None:
    with suppress(OSError, zipfile.BadZipFile):
        if path.is_file():
            with path.open("rb") as file:
                return matfile.run_of(file.read(128)) or zipfile.ZipFile(file).comment.decode(
                    errors="replace"
                )
    return None
