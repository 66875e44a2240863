"""SigMF recordings, collections and archives, with the `spatial` extension.

Read with json and numpy: the sigmf package returns wrong samples for several valid layouts.
"""

import json
import re
from contextlib import suppress
from datetime import datetime
from fractions import Fraction
from itertools import pairwise
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import check_version, naming
from nfstream.recordings.formats import joining, journal, numpy_files, raw, sigmf_spatial
from nfstream.recordings.formats.sigmf_spatial import GEOMETRY, Aperture, to_spatial as to_spatial
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage import archives
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes, Spliced
from nfstream.recordings.storage.contents import FORMAT_VERSION, SAMPLES, Contents, Run, Start, merged
from nfstream.recordings.storage.variables import InMemory, Variable, check_size
from nfstream.wording import counted, listed

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
EXTRAS = ".extras.npz"  # pilots and truth beside a recording of ours, for which SigMF has no place

_ARCHIVE = re.compile(r".*\.sigmf(\.tar)?(\.(gz|xz|bz2|zip))?", re.IGNORECASE | re.DOTALL)
_DATATYPE = re.compile(r"[cr](f32|f64|[iu](8|16|32))(_le|_be)?")
# Those that are read, and those of SigMF's own that only describe, and so cannot change what a sample means.
_EXTENSIONS = {"spatial", "krakensdr", "nfstream", "antenna", "capture_details", "signal", "traceability"}
_CONVERGED = 4  # KrakenSDR's phase_state once its channels are calibrated


def recognises(path: Path) -> bool:
    return path.suffix.lower().startswith(".sigmf") or bool(_ARCHIVE.fullmatch(path.name))


class _Files:
    """The files beside a recording, or those in its archive."""

    def __init__(self, path: Path) -> None:
        self.used = [path]
        self.members = archives.members(path) if _ARCHIVE.fullmatch(path.name) else None

    def has(self, name: Path) -> bool:
        return name.is_file() if self.members is None else name.as_posix() in self.members

    def find(self, name: Path) -> Path:
        """An archive may have any folder layout, so a member is also found by its name alone."""
        if self.members is None or self.has(name):
            return name
        found = [Path(member) for member in self.members if PurePosixPath(member).name == name.name]
        if len(found) != 1:
            raise InputError(f"the archive holds {len(found)} files named {name.name}; it may be cut short")
        return found[0]

    def open(self, name: Path) -> Bytes:
        if self.members is None:
            self.used.append(name)
            return FileBytes(name)
        return self.members[self.find(name).as_posix()]

    def json(self, name: Path) -> Any:
        source = self.open(name)
        check_size(source.size, name.name)
        try:
            return json.loads(source.read(0, source.size))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name.name} is not valid JSON: {error}") from None


class _Turned(Variable):
    """A stream whose captures each have a phase offset to undo."""

    def __init__(self, inner: Variable, rows: list[int], degrees: list[float]) -> None:
        self._inner, self._rows = inner, rows
        self._turns = np.exp(-1j * np.radians(degrees)).astype(inner.dtype)
        self.shape, self.dtype = inner.shape, inner.dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        rows = np.arange(self.shape[0]) if axis else np.arange(start, stop)
        capture = np.maximum(np.searchsorted(self._rows, rows, side="right") - 1, 0)
        return self._inner.read(axis, start, stop) * self._turns[capture, None]


def read(path: Path, options: ReadOptions) -> Contents:
    files = _Files(path)
    try:
        name = _entry(files, options.variable) if files.members is not None else path
        if name.suffix == COLLECTION:
            contents = _collection(files, name, options)
        else:
            meta = files.json(name.with_suffix(META))
            contents, aperture = _recording(files, name.with_suffix(META), meta, options)
            shared = [] if aperture.geometry else _shared_geometry(files, name, meta["global"])
            sigmf_spatial.place(contents, [aperture], shared)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"the SigMF metadata lack {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError) as error:
        raise InputError(f"the SigMF metadata hold a value of the wrong kind ({error})") from None
    contents.format += ", in an archive" * (files.members is not None)
    contents.files = list(dict.fromkeys(files.used))
    return contents


def _entry(files: _Files, wanted: str | None) -> Path:
    """The collection or the one recording to read in an archive."""
    names = [Path(name) for name in files.members or () if not PurePosixPath(name).name.startswith("._")]
    recordings = [name for name in names if name.suffix == META]
    if wanted:
        found = [
            name for name in recordings if wanted in (name.stem, name.name, name.with_suffix("").as_posix())
        ]
    else:
        found = [name for name in names if name.suffix == COLLECTION] or recordings
    if len(found) == 1:
        return found[0]
    if not recordings:
        raise InputError(f"the archive holds no {META} file; it may be cut short")
    stems = listed([name.stem for name in recordings])
    raise InputError(f"the archive holds the recordings {stems}: choose one with --variable")


def _collection(files: _Files, name: Path, options: ReadOptions) -> Contents:
    collection = files.json(name)["collection"]
    _check_extensions(collection)
    unfinished = collection.get("krakensdr:complete") is False
    options = options.model_copy(update={"allow_truncated": True}) if unfinished else options
    parts = []
    for entry in collection["core:streams"]:
        stem = (entry["name"] if isinstance(entry, dict) else entry[0]).removesuffix(META)
        file = files.find(name.parent / f"{stem}{META}")
        parts.append(_recording(files, file, files.json(file), options))
    if not parts:
        raise InputError("the collection lists no recording")
    if len({aperture.first for _, aperture in parts} - {None}) == len(parts):
        parts.sort(key=lambda part: part[1].first or 0)
    contents = joining.join_channels([part for part, _ in parts], options)
    contents.format = f"SigMF collection of {len(parts)} recordings"
    if unfinished:
        contents.notes.append("the recorder did not finish: what all channels have is read")
    sigmf_spatial.place(contents, [aperture for _, aperture in parts], collection.get(GEOMETRY) or [])
    return contents


def _shared_geometry(files: _Files, name: Path, about: dict[str, Any]) -> list[Any]:
    """That of the collection to which a recording says that it belongs, if it lies beside it."""
    stem = Path(about.get("core:collection", "")).name.removesuffix(COLLECTION)
    if not stem or not files.has(file := name.parent / f"{stem}{COLLECTION}"):
        return []
    return files.json(file)["collection"].get(GEOMETRY) or []


def _check_extensions(fields: dict[str, Any]) -> None:
    listing = fields.get("core:extensions") or []
    if isinstance(listing, dict):  # before version 1.0
        listing = [{"name": name, "optional": version == "optional"} for name, version in listing.items()]
    required = [
        entry.get("name") for entry in listing if isinstance(entry, dict) and entry.get("optional") is False
    ]
    if unknown := [name for name in required if name not in _EXTENSIONS]:
        raise InputError(
            f"requires the SigMF extension {listed(unknown)}, which nfstream does not know; if the samples "
            'can be read without it, set its "optional" to true'
        )


def _recording(files: _Files, name: Path, meta: Any, options: ReadOptions) -> tuple[Contents, Aperture]:
    about, notes = meta["global"], list[str]()
    datatype = about["core:datatype"]
    _check_extensions(about)
    if about.get("core:metadata_only") and "core:dataset" not in about:
        raise InputError("is metadata only: it has no samples")
    if not _DATATYPE.fullmatch(datatype):
        raise InputError(f"core:datatype '{datatype}' is not a SigMF sample type")
    check_version(about.get("nfstream:format_version", 1), FORMAT_VERSION, "recording")
    ours = "nfstream:frame_length" in about
    channels = _count(about, "core:num_channels", 1)
    source = files.open(
        name.parent / Path(about["core:dataset"]).name if "core:dataset" in about else name.with_suffix(DATA)
    )
    captures, starts, source = _captures(meta, source, channels * raw.stored_type(datatype).itemsize, notes)
    data: Variable = raw.samples(
        source, datatype, channels, ours or options.allow_truncated, notes, centred=False
    )
    if datatype.startswith("cu8") and _centred(about, captures, data):
        data = raw.samples(source, datatype, channels, True, [])
        notes.append("zero is taken as 127.5, as an RTL-SDR has it")
    offsets = [float(capture.get("spatial:phase_offset", 0)) for capture in captures]
    if any(offsets) and not data.complex:
        notes.append("spatial:phase_offset cannot be undone on real samples, and is not applied")
    variables = {SAMPLES: _Turned(data, starts, offsets) if any(offsets) and data.complex else data}
    variables |= raw.sample_rate([about.get("core:sample_rate")], notes)

    faults = [_fault(capture) for capture in captures]
    if reasons := ", ".join(f"{faults.count(fault)} {fault}" for fault in dict.fromkeys(faults) if fault):
        if all(faults):
            raise InputError(f"has no capture of ordinary data ({reasons})")
        notes.append(f"captures left out: {reasons}")
    ordinary = [capture for capture, fault in zip(captures, faults, strict=True) if not fault]
    if "nfstream:wavelength_m" in about:
        variables["wavelength_m"] = InMemory(float(about["nfstream:wavelength_m"]))
    elif carriers := {
        float(capture["core:frequency"]) for capture in ordinary if "core:frequency" in capture
    }:
        variables["carrier_hz"] = InMemory(sorted(carriers))
    contents = Contents(
        f"SigMF, {datatype}",
        [name],
        variables,
        notes,
        stream=True,
        runs=_runs(captures, starts, data.shape[0]),
        frame_length=_count(about, "nfstream:frame_length", 0) or None,
        bearings=sigmf_spatial.bearings(captures, starts),
    )
    _add_times(contents, about, captures, starts)
    if ours and files.members is None:
        _add_extras(contents, name.with_suffix(EXTRAS), files)
    first = _count(about, "spatial:channel_index", 0) if "spatial:channel_index" in about else None
    return contents, sigmf_spatial.aperture(about, ordinary, channels, first)


def _captures(
    meta: Any, source: Bytes, row_bytes: int, notes: list[str]
) -> tuple[list[Any], list[int], Bytes]:
    """The captures that have samples, the row at which each starts, and the bytes of the samples alone."""
    about, captures = meta["global"], meta.get("captures") or [{}]
    # Capture starts count from core:offset, though some writers count from zero regardless.
    starts = [_count(capture, "core:sample_start", 0) for capture in captures]
    origin = _count(about, "core:offset", 0)
    starts = [start - origin * (starts[0] >= origin) for start in starts]
    if starts != sorted(starts):
        raise InputError("the captures are not in the order of core:sample_start")
    end = source.size - _count(about, "core:trailing_bytes", 0)
    pieces, position = list[tuple[int, int]](), 0
    for capture, start, stop in zip(captures, [0, *starts[1:]], [*starts[1:], None], strict=True):
        position += _count(capture, "core:header_bytes", 0)
        if pieces and position >= end:
            notes.append(
                f"{counted(len(captures) - len(pieces), 'capture')} past the end of the data left out: "
                "the file may be cut short"
            )
            break
        length = end - position if stop is None else (stop - start) * row_bytes
        pieces.append((position, max(0, min(length, end - position))))
        position += length
    return captures[: len(pieces)], starts[: len(pieces)], Spliced(source, pieces)


def _centred(about: dict[str, Any], captures: list[Any], data: Variable) -> bool:
    """Whether 8-bit zero lies between two codes. SigMF names no zero, and its own library takes 128."""
    maker = f"{about.get('core:recorder')} {about.get('core:hw')}"
    if re.search(r"kraken|\brtl", maker, re.IGNORECASE):
        return True
    if any(key.startswith("krakensdr:") for key in (*about, *captures[0])):
        return True
    codes = 128 * data.read(0, 0, min(data.shape[0], 1 + 2**17 // data.shape[1]))
    doubt = float(codes.std()) / codes.size**0.5
    return doubt < 0.05 and bool(abs(codes.mean() + (0.5 + 0.5j)) < 0.2)


def _fault(capture: dict[str, Any]) -> str | None:
    """Why a capture is not array data."""
    if "spatial:calibration" in capture or capture.get("krakensdr:noise_source"):
        return "for calibration"
    if capture.get("krakensdr:phase_state", _CONVERGED) != _CONVERGED:
        return "with the phases not calibrated (krakensdr:phase_state)"
    return None


def _count(fields: dict[str, Any], key: str, default: int) -> int:
    value = fields.get(key, default)
    if not isinstance(value, int | float) or not 0 <= value < 2**64 or value != int(value):
        raise InputError(f"{key} must be a whole number from 0, not {value!r}")
    return int(value)


def _runs(captures: list[Any], starts: list[int], rows: int) -> list[Run]:
    """A jump in `core:global_index` marks lost samples."""
    runs, lost, origin = [], 0, None
    for capture, start, stop in zip(captures, [0, *starts[1:]], [*starts[1:], rows], strict=True):
        if "core:global_index" in capture:
            ahead = _count(capture, "core:global_index", 0) - start
            origin = (ahead if start == 0 else 0) if origin is None else origin
            lost = ahead - origin
        if not _fault(capture):
            runs.append(Run(start, min(stop, rows) - start, start + lost))
    return merged(runs)


def _add_times(contents: Contents, about: dict[str, Any], captures: list[Any], starts: list[int]) -> None:
    """Dates give the captures' times, but mark no loss: they may come from a computer's clock."""
    rate, first = contents.sample_rate_hz, captures[0]
    dates = [_seconds(capture.get("core:datetime")) for capture in captures]
    counter = None
    if "core:global_index" in first and not starts[0]:
        counter = Fraction(_count(first, "core:global_index", 0))
    elif "core:offset" in about:
        counter = Fraction(_count(about, "core:offset", 0))
    if not rate or dates[0] is None:
        contents.start = Start(counter)
        return
    origin = dates[0] - starts[0] / Fraction(rate)
    contents.start = Start(counter, origin)
    if not any("core:global_index" in capture for capture in captures[1:]):
        dated = [(row, float(date - origin)) for row, date in zip(starts, dates, strict=True) if date]
        if all(one[1] < other[1] for one, other in pairwise(dated)):
            contents.stamps = dated


def _seconds(text: Any) -> Fraction | None:
    """An ISO 8601 date in seconds, with every digit of its fraction."""
    match = re.fullmatch(r"(.{19})(\.\d{1,30})?(Z|[-+][\d:]+)?", text) if isinstance(text, str) else None
    with suppress(ValueError, OverflowError):
        if match:
            return int(datetime.fromisoformat(match[1] + (match[3] or "Z")).timestamp()) + Fraction(
                match[2] or 0
            )
    return None


def _add_extras(contents: Contents, path: Path, files: _Files) -> None:
    """The pilots and truth that our recorder keeps beside the samples, or its journal of them."""
    unfinished = Path(f"{path}{journal.SUFFIX}")
    if not unfinished.exists() and not path.exists():
        return
    with naming(path):
        # A run that was killed before its first frame leaves an empty journal beside the earlier capture.
        newer = unfinished.exists() and (not path.exists() or journal.Journal(unfinished).frames)
        extras = journal.read(unfinished) if newer else numpy_files.read_npz(path)
    files.used += extras.files
    contents.variables = {**extras.variables, **contents.variables}
    contents.notes += extras.notes
    if "seq" in extras.variables and contents.frame_length:  # a kill can fall between the two writes
        rows = extras.variables["seq"].shape[0] * contents.frame_length
        contents.runs = [Run(0, min(rows, contents.variables[SAMPLES].shape[0]), 0)]
