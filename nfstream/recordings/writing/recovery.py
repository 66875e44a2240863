"""Assembling the file that a killed run left as a journal."""

from pathlib import Path
from typing import NamedTuple

from nfstream.errors import InputError
from nfstream.recordings.faults import naming
from nfstream.recordings.formats import sigmf
from nfstream.recordings.formats.journal import MAGIC, Journal
from nfstream.recordings.writing.journalled import assemble, journal_of
from nfstream.recordings.writing.outputs import check_writable, in_use, partial_name, refuse_overwrite
from nfstream.recordings.writing.protection import may_be_recording, refuse_recording, set_aside


class Recovered(NamedTuple):
    path: Path
    frames: int
    earlier: Path | None  # where a recording of that name was set aside


def recover_journal(path: Path, out: Path | None = None, force: bool = False) -> Recovered:
    """Write the journal's file. A recording in its way is treated as the run itself would have treated it."""
    if journal_of(path).is_file():
        path = journal_of(path)
    with naming(path):
        with path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError("is not an nfstream journal; the name of one ends in .journal")
        source = Journal(path)
        if not source.frames:
            raise InputError("holds no frame")
    intended = path.with_suffix("")
    if out is None:
        out = intended if intended.suffix.lower() in (".npz", ".mat") else Path(f"{intended}.npz")
        if out.exists() and not force:
            raise InputError(f"{out} exists; to replace it, or to write elsewhere, give --out")
    check_writable(out)
    refuse_overwrite([out], [path])
    recording, ending = source.kind == "recording", out.suffix.lower()
    if ending in (".csv", ".jsonl", sigmf.META, sigmf.DATA) or (recording and ending == ".mat"):
        raise InputError(f"--out {out}: this journal makes a .npz{' or a .mat' * (not recording)}")
    earlier = None
    with naming(out):
        if recording and ending == ".npz" and not out.name.endswith(sigmf.EXTRAS):
            earlier = set_aside([out]) if not force and may_be_recording(out) else None
        else:
            refuse_recording(out, force)
        assemble(source, out)
        if not in_use(path):
            partial_name(intended.resolve()).unlink(missing_ok=True)
    return Recovered(out, source.frames, earlier)
