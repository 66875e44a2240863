"""WAV and FLAC, of any width and any number of channels, through libsndfile."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage.contents import SAMPLES, Contents
from nfstream.recordings.storage.variables import InMemory, Variable

SUFFIXES = (".wav", ".flac", ".w64", ".rf64")
_OPEN_ENDED = 2**31 - 2**16  # the sizes that a writer to a pipe puts in its header start here


def recognises(head: bytes) -> bool:
    riff = head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE"
    return riff or head[:4] == b"fLaC" or (head[:4] == b"riff" and head[24:28] == b"wave")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import soundfile

    try:
        with soundfile.SoundFile(path) as sound:
            yield sound
    except soundfile.LibsndfileError as error:
        raise InputError(f"is cut short or damaged: libsndfile says: {error.error_string}") from None


class _Samples(Variable):
    """Holds no descriptor between reads, so that thousands of files can be open at once."""

    def __init__(self, path: Path, shape: tuple[int, int], double: bool) -> None:
        self._path = path
        self.shape, self.dtype = shape, np.dtype(np.float64 if double else np.float32)

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        first, last = (start, stop) if axis == 0 else (0, self.shape[0])
        with _opened(self._path) as sound:
            sound.seek(first)
            rows = sound.read(last - first, self.dtype.name, always_2d=True)
        if len(rows) < last - first:
            raise InputError(f"is cut short: the samples end before number {last:,}")
        return rows if axis == 0 else rows[:, start:stop]


def read(path: Path, options: ReadOptions) -> Contents:
    with _opened(path) as sound:
        shape, rate, log = (sound.frames, sound.channels), sound.samplerate, sound.extra_info
        form, double = f"{sound.format}, {sound.subtype_info}", sound.subtype in ("DOUBLE", "PCM_32")
    if not shape[0]:
        raise InputError("holds no samples")
    notes = []
    sizes = re.search(r"^data : (\d+) \(should be (\d+)\)", log, re.MULTILINE)
    if sizes and int(sizes[2]) < int(sizes[1]) < _OPEN_ENDED:
        fact = f"its header claims {int(sizes[1]):,} bytes of samples, but it has {int(sizes[2]):,}"
        if not options.allow_truncated:
            raise InputError(f"is cut short: {fact} (--allow-truncated reads what is there)")
        notes.append(fact)
    variables = {SAMPLES: _Samples(path, shape, double), "sample_rate_hz": InMemory(rate)}
    return Contents(form, [path], variables, notes, stream=True)
