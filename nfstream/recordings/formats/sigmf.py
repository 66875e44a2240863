"""SigMF recordings, collections and archives, with the `spatial` extension.

Read with json and numpy: the sigmf package returns wrong samples for several valid layouts.
"""

import json
import math
import tarfile
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import check_version, naming
from nfstream.recordings.formats import journal, numpy_files, raw
from nfstream.recordings.options import ReadOptions, sample_type_name
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes, Spliced
from nfstream.recordings.storage.contents import FORMAT_VERSION, SAMPLES, Bearing, Contents, Run, merged
from nfstream.recordings.storage.variables import InMemory, Variable, check_size
from nfstream.wording import listed

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
EXTRAS = ".extras.npz"  # pilots and truth beside a recording of ours, for which SigMF has no place
_GEOMETRY = "spatial:element_geometry"


def to_spatial(positions_m: np.ndarray) -> list[dict[str, list[float]]]:
    """SigMF has boresight on +x and the array along y; we have the array on x and broadside on +y."""
    return [{"point": [y, -x, z]} for x, y, z in positions_m.tolist()]


def _from_spatial(geometry: list[Any] | None) -> np.ndarray | None:
    if not geometry or not all("point" in element for element in geometry):
        return None
    x, y, z = np.array([element["point"] for element in geometry], dtype=float).T
    return np.stack([-y, x, z], axis=1)


class _Files:
    """The files beside a recording, or those in its archive."""

    def __init__(self, path: Path) -> None:
        self.used = [path]
        self.members: dict[str, tarfile.TarInfo] | None = None
        if path.suffix.lower() == ".sigmf":
            try:
                with tarfile.open(path, "r:") as archive:
                    self.members = {
                        str(PurePosixPath(member.name)): member for member in archive if member.isfile()
                    }
            except (tarfile.TarError, ValueError) as error:
                raise InputError(f"is cut short, or is not a plain tar archive ({error})") from None

    def find(self, name: Path) -> Path:
        """An archive may have any folder layout, so a member is also found by its name alone."""
        if self.members is None or str(name) in self.members:
            return name
        found = [Path(member) for member in self.members if PurePosixPath(member).name == name.name]
        if len(found) != 1:
            raise InputError(f"the archive holds {len(found)} files named {name.name}; it may be cut short")
        return found[0]

    def open(self, name: Path) -> Bytes:
        if self.members is None:
            self.used.append(name)
            return FileBytes(name)
        member = self.members[str(self.find(name))]
        return Spliced(FileBytes(self.used[0]), [(member.offset_data, member.size)])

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
            contents, geometry, _ = _recording(files, name.with_suffix(META), options)
            _place(contents, geometry)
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
        found = [name for name in recordings if wanted in (name.stem, name.name, str(name.with_suffix("")))]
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
    parts = []
    for entry in collection["core:streams"]:
        stem = (entry["name"] if isinstance(entry, dict) else entry[0]).removesuffix(META)
        parts.append(_recording(files, files.find(name.parent / f"{stem}{META}"), options))
    if not parts:
        raise InputError("the collection lists no recording")
    if len({first for _, _, first in parts} - {None}) == len(parts):
        parts.sort(key=lambda part: part[2] or 0)
    contents = raw.join_channels([part for part, _, _ in parts], options)
    contents.format = f"SigMF collection of {len(parts)} recordings"
    carriers = [
        part.variables["carrier_hz"].whole() for part, _, _ in parts if "carrier_hz" in part.variables
    ]
    if carriers:
        contents.variables["carrier_hz"] = InMemory(np.unique(np.concatenate(carriers)))

    # A recording's geometry covers the whole array or its own channels, and overrides the collection's.
    channels, geometry = contents.variables[SAMPLES].shape[1], list[Any]()
    for part, own, _ in parts:
        first, count = len(geometry), part.variables[SAMPLES].shape[1]
        points = own or collection.get(_GEOMETRY) or []
        points = points[first : first + count] if len(points) == channels else points
        geometry += points if len(points) == count else [{}] * count
    _place(contents, geometry if any(geometry) else None)
    return contents


def _place(contents: Contents, geometry: list[Any] | None) -> None:
    if (positions := _from_spatial(geometry)) is not None:
        contents.variables["positions_m"] = InMemory(positions)
        contents.notes.append("SigMF's axes are turned into ours: our azimuth is 90 degrees less SigMF's")
    elif geometry:
        contents.notes.append("the SigMF geometry has unknown elements, and is not used")


def _recording(
    files: _Files, name: Path, options: ReadOptions
) -> tuple[Contents, list[Any] | None, int | None]:
    """One recording, the geometry that it gives, and the array channel at which it starts."""
    meta = files.json(name)
    about, captures = meta["global"], meta.get("captures") or [{}]
    datatype = about["core:datatype"]
    if about.get("core:metadata_only"):
        raise InputError("is metadata only: it has no samples")
    if datatype.startswith("r"):
        raise InputError(f"({datatype}) {raw.REAL_VALUED}")
    if sample_type_name(datatype) != datatype:
        raise InputError(f"core:datatype '{datatype}' is not a SigMF sample type")
    check_version(about.get("nfstream:format_version", 1), FORMAT_VERSION, "recording")
    ours = "nfstream:frame_length" in about
    channels = _count(about, "core:num_channels", 1)
    source = files.open(
        name.parent / Path(about["core:dataset"]).name if "core:dataset" in about else name.with_suffix(DATA)
    )

    # Capture starts count from core:offset, though some writers count from zero regardless.
    starts = [_count(capture, "core:sample_start", 0) for capture in captures]
    origin = _count(about, "core:offset", 0)
    starts = [start - origin * (starts[0] >= origin) for start in starts]
    if starts != sorted(starts):
        raise InputError("the captures are not in the order of core:sample_start")
    row_bytes, end = (
        channels * raw.stored_type(datatype).itemsize,
        source.size - _count(about, "core:trailing_bytes", 0),
    )
    pieces, position = [], 0
    for capture, start, stop in zip(captures, [0, *starts[1:]], [*starts[1:], None], strict=True):
        position += _count(capture, "core:header_bytes", 0)
        length = end - position if stop is None else (stop - start) * row_bytes
        if not 0 <= length <= end - position and not options.allow_truncated:
            raise InputError(
                f"is cut short: the captures claim more than the {source.size:,} bytes of data "
                "(--allow-truncated reads what is there)"
            )
        pieces.append((position, max(0, min(length, end - position))))
        position += length

    notes: list[str] = []
    data: Variable = raw.samples(
        Spliced(source, pieces), datatype, channels, ours or options.allow_truncated, notes, centred=False
    )
    offsets = [float(capture.get("spatial:phase_offset", 0)) for capture in captures]
    variables = {SAMPLES: _Turned(data, starts, offsets) if any(offsets) else data}
    ordinary = [capture for capture in captures if "spatial:calibration" not in capture]
    if len(ordinary) < len(captures):
        notes.append(f"{len(captures) - len(ordinary)} calibration captures are left out")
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
        bearings=_bearings(captures, starts),
    )
    if ours and files.members is None:
        _add_extras(contents, name.with_suffix(EXTRAS), files)
    geometries = [capture[_GEOMETRY] for capture in ordinary if _GEOMETRY in capture]
    if any(geometry != geometries[0] for geometry in geometries):
        raise InputError("the element geometry changes from one capture to another")
    first = _count(about, "spatial:channel_index", 0) if "spatial:channel_index" in about else None
    return contents, geometries[0] if geometries else about.get(_GEOMETRY), first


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
        if "spatial:calibration" not in capture:
            runs.append(Run(start, min(stop, rows) - start, start + lost))
    return merged(runs)


def _bearings(captures: list[Any], starts: list[int]) -> list[Bearing]:
    bearings = []
    for capture, start in zip(captures, starts, strict=True):
        given = capture.get("spatial:emitter_bearing", {})
        azimuth = (270 - float(given.get("azimuth", math.nan))) % 360 - 180
        bearings.append(Bearing(start, float(given.get("range", math.nan)), azimuth))
    return bearings if any(math.isfinite(bearing.azimuth_deg) for bearing in bearings) else []


def _add_extras(contents: Contents, path: Path, files: _Files) -> None:
    """The pilots and truth that our recorder keeps beside the samples, or its journal of them."""
    unfinished = Path(f"{path}{journal.SUFFIX}")
    if not unfinished.exists() and not path.exists():
        return
    with naming(path):
        extras = journal.read(unfinished) if unfinished.exists() else numpy_files.read_npz(path)
    files.used += extras.files
    contents.variables = {**extras.variables, **contents.variables}
    contents.notes += extras.notes
    if "seq" in extras.variables and contents.frame_length:  # a kill can fall between the two writes
        rows = extras.variables["seq"].shape[0] * contents.frame_length
        contents.runs = [Run(0, min(rows, contents.variables[SAMPLES].shape[0]), 0)]
