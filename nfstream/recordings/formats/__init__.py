"""One reader a format. A file is told by its first bytes where the format has any, and else by its name."""

import glob
import os
import re
import stat
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path

from nfstream.errors import InputError, did_you_mean
from nfstream.recordings.faults import FileError, naming
from nfstream.recordings.formats import (
    gnuradio_meta,
    joining,
    journal,
    kraken,
    matlab,
    numpy_files,
    raw,
    sigmf,
    signatures,
    wav,
)
from nfstream.recordings.options import ReadOptions, sample_type_name
from nfstream.recordings.storage.contents import Contents

Source = Path | str | Sequence[Path | str]

_DIGITS = re.compile(r"\d+")
_BARE = (".dat", ".bin", ".raw", ".iq", ".iqf", "")
_SIGNED = {
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".mat": "MATLAB",
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".iqf": "KrakenSDR",
    ".wav": "WAV",
    ".flac": "FLAC",
}


def source_name(source: Source) -> str:
    if isinstance(source, Path | str):
        return str(source)
    return str(source[0]) + (f" and {len(source) - 1} more" if len(source) > 1 else "")


def open_contents(source: Source, options: ReadOptions, elements: int | None) -> Contents:
    """Open a file; or a folder, a pattern or a list, of one file a channel or of KrakenSDR frames."""
    with naming(source_name(source)):
        paths = _expand(source)
        if len(paths) == 1:
            return _open_file(paths[0], options, elements)
        if _head(paths[0]).startswith(kraken.SYNC):
            return kraken.read(paths, options)
        first = _open_file(paths[0], options, 1)
        if not first.stream:
            raise InputError(
                f"{paths[0]} is {first.format}, which cannot be one channel of a recording; "
                "if each file is a frame, give --stack"
            )
        return joining.join_channels([first, *(_open_file(path, options, 1) for path in paths[1:])], options)


def stacked_files(source: Source, others: Collection[Path] = ()) -> tuple[list[Path], list[str]]:
    """The files of a stack in natural order, and the names of those in its folder that are no frames.

    `others` are files that are known to hold something else, such as the positions.
    """
    with naming(source_name(source)):
        if not isinstance(source, Path | str) or not Path(source).is_dir():
            paths = sorted(_expand(source), key=natural_order)
            return [path for path in paths if path.suffix != ".sigmf-data"] or paths, []
        folder = Path(source)
        aside = {path.name for path in others if path.parent.samefile(folder)}
        with os.scandir(folder) as entries:
            names = [each.name for each in entries if each.is_file() and each.name[0] != "."]
        suffixes = {name: os.path.splitext(name)[1].lower() for name in names if name not in aside}
        known = [
            (count, suffix in _SIGNED, suffix)
            for suffix, count in Counter(suffixes.values()).items()
            if suffix in (*_SIGNED, *_BARE, ".sigmf-meta", ".sigmf") or sample_type_name(suffix)
        ]
        if not known:
            raise InputError("is a folder with no recordings in it")
        commonest = max(known)[2]
        frames = [name for name, suffix in suffixes.items() if suffix == commonest]
        numbered = [name for name in frames if _DIGITS.search(name, 0, len(name) - len(commonest))]
        kept = set(numbered if len(numbered) > max(len(frames) / 2, 1) else frames)
        left = sorted(name for name, suffix in suffixes.items() if name not in kept and suffix in _SIGNED)
        return [folder / name for name in sorted(kept, key=natural_order)], left


def _expand(source: Source) -> list[Path]:
    if not isinstance(source, Path | str):
        return [Path(path) for path in source]
    path = Path(source)
    if path.is_dir():
        files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
        found = (
            [file for file in files if file.suffix == ".sigmf-collection"]
            or [file for file in files if sample_type_name(file.suffix)]
            or [file for file in files if file.suffix.lower() in _BARE]
            or [file for file in files if file.suffix.lower() in wav.SUFFIXES]
        )
        if not found:
            raise InputError(
                "is a folder with no file a channel in it; name the recordings themselves, "
                "or give --stack if each is a frame"
            )
    elif path.exists():
        return [path]
    else:
        stand_ins = [
            Path(f"{path}{ending}") for ending in (journal.SUFFIX, ".sigmf-collection", ".sigmf-meta")
        ]
        found = [file for file in stand_ins if file.exists()][:1]
        found = found or [Path(name) for name in glob.glob(str(path)) if not name.endswith(".hdr")]
        if not found:
            near = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError("no such file" + did_you_mean(path.name, near))
    return sorted(found, key=natural_order)


def natural_order(path: Path | str) -> str:
    """A sort key that puts ch2 before ch10."""
    return _DIGITS.sub(lambda digits: "\1" + digits[0].zfill(20), str(path))


def _head(path: Path) -> bytes:
    with naming(path):
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("is not a regular file")
        with path.open("rb") as file:
            if head := file.read(2056):
                return head
        raise InputError("is empty")


def _open_file(path: Path, options: ReadOptions, elements: int | None) -> Contents:
    head, suffix = _head(path), path.suffix.lower()
    with naming(path):
        if sigmf.recognises(path):
            return sigmf.read(path, options)
        if head.startswith(numpy_files.NPY):
            return numpy_files.read_npy(path)
        if head.startswith(numpy_files.ZIP) and not sample_type_name(suffix):
            return numpy_files.read_npz(path)
        if wav.recognises(head):
            return wav.read(path, options)
        if head.startswith(journal.MAGIC):
            return journal.read(path)
        if signatures.is_hdf5(path):
            from nfstream.recordings.formats import hdf5

            return hdf5.read(path, matlab=head[124:128] == b"\x00\x02IM")
        if head[124:128] in matlab.MARKS and not sample_type_name(suffix):
            return matlab.read(path)
        if head.startswith(kraken.SYNC):
            return kraken.read([path], options)
        if gnuradio_meta.recognises(path, head):
            return gnuradio_meta.read(path, options, elements)
        if head.startswith(b"# Created by Octave"):
            raise InputError("is in Octave's text format; save it with `save -v7`")
        if suffix in _SIGNED:
            advice = "; if it is version 4, save it with -v7" if suffix == ".mat" else ""
            raise InputError(
                f"does not begin as a {_SIGNED[suffix]} file does: it is damaged or misnamed{advice}"
            )
        if suffix in (".csv", ".txt", ".json", ".jsonl", ".toml", ".pkl", ".pickle", ".gz"):
            raise FileError(f"{path}: a {suffix} file is not a recording format; see docs/recordings.md")
        return raw.read(path, options, elements)
