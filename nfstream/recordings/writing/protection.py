"""A recording is never destroyed unasked: results over one are refused, and a recorder sets it aside."""

import codecs
import itertools
import os
import re
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS
from nfstream.recordings.formats import journal, sigmf
from nfstream.recordings.options import sample_type_name

_PICTURES = (b"\x89PNG\r\n", b"%PDF-", b"\xff\xd8\xff", b"%!PS", b"GIF8", b"II*\0", b"MM\0*")
_ENDINGS = re.compile(
    "(?:" + "|".join(map(re.escape, (sigmf.EXTRAS + journal.SUFFIX, sigmf.EXTRAS))) + r"|\.[^.]*)$"
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f\x7f]")


def is_results(names: Collection[str]) -> bool:
    """Whether a file with these variables holds results, and no samples."""
    known = set(names)
    if known - {"numpy_layout"} == {"seq", "format_version"}:  # a run with no frame
        return True
    return "seq" in known and bool(known & {"H_hat", "angle_convention"}) and not known & {"Y", "R", "csi"}


def may_be_recording(path: Path) -> bool:
    """Whether a file may hold samples, in any format and even if damaged.

    Raw samples have no signature, so this asks what else it could be: results, gains, a picture or text.
    """
    try:
        if not path.is_file() or not path.stat().st_size:
            return False
        ending = path.resolve().suffix.lower()
        if ending.startswith(".sigmf") or sample_type_name(ending):
            return True
        with path.open("rb") as file:
            head = file.read(2**16)
        if head.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive:
                return not is_results([name.removesuffix(".npy") for name in archive.namelist()])
        if head.startswith(b"\x93NUMPY"):
            values = np.load(path, mmap_mode="r")
            return not (values.ndim == 1 and values.size <= MAX_ELEMENTS)  # a gain a channel
        if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            from scipy.io import whosmat

            return not is_results([name for name, _, _ in whosmat(path)])
    except Exception:  # what cannot be read cannot be shown to be something else
        return True
    if head.startswith((journal.MAGIC, b"# Created by Octave")) or b'"core:datatype"' in head:
        return True
    picture = head.startswith(_PICTURES) or head[8:12] == b"WEBP" or ending == ".svgz"
    return not (picture or _is_text(head))


def _is_text(head: bytes) -> bool:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        head = head.decode("utf-16", "ignore").encode()
    return not _CONTROL.search(head) and head.decode(errors="replace").count("\ufffd") <= 1 + len(head) // 10


def refuse_recording(path: Path, force: bool = False, how: str = "--force") -> None:
    """Refuse an output that would replace a recording, unless that is asked for in the way `how` says."""
    if not force and may_be_recording(path):
        what = f"is a link to {path.resolve()}, which holds" if path.is_symlink() else "holds"
        raise InputError(
            f"{path}: {what} a recording or other data that would be lost; "
            f"write to another name, or give {how} to replace it"
        )


def set_aside(files: Sequence[Path]) -> Path | None:
    """Rename the files of one recording from NAME to NAME.1, or the next free number.

    Returns the new name of the first that holds anything. A link is renamed itself, so its target stays.
    """
    present = [path for path in files if path.is_file() and path.stat().st_size]
    if not present:
        return None

    def numbered(path: Path, number: int) -> Path:
        return path.with_name(_ENDINGS.sub(rf".{number}\g<0>", path.name, count=1))

    def free(number: int) -> bool:
        names = [numbered(path, number) for path in files]
        return not any(os.path.lexists(f"{name}{end}") for name in names for end in ("", journal.SUFFIX))

    number = next(filter(free, itertools.count(1)))
    return [path.rename(numbered(path, number)) for path in present][0]  # noqa: RUF015
