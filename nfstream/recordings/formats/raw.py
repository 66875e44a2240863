"""Samples with no header: a GNU Radio File Sink, interleaved channels, or one file a channel."""

from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS
from nfstream.recordings.options import ReadOptions, sample_type_name
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes
from nfstream.recordings.storage.contents import SAMPLES, Contents
from nfstream.recordings.storage.variables import SideBySide, Stored

REAL_VALUED = "holds real samples, and estimation needs complex baseband (I and Q); mix them down first"
NO_ELEMENTS = "does not say how many channels it has: give --elements (in a flow, elements in [array])"
_REAL_SUFFIXES = (".f32", ".f64", ".rf32", ".rf64", ".ri16", ".s16", ".i16", ".ri8", ".ru8", ".u8", ".s8")


def stored_type(name: str) -> np.dtype:
    """The layout of one complex sample, from a name such as `ci16_be`."""
    component, _, order = name[1:].partition("_")
    mark, kind, size = ">" if order == "be" else "<", component[0], int(component[1:]) // 8
    if kind == "f":
        return np.dtype(f"{mark}c{2 * size}")
    return np.dtype([("real", f"{mark}{kind}{size}"), ("imag", f"{mark}{kind}{size}")])


def samples(
    source: Bytes, name: str, channels: int, truncated: bool, notes: list[str], centred: bool = True
) -> Stored:
    """Interleaved channels as (samples, channels), with integers scaled to +-1.

    Unsigned zero lies between two codes (127.5) if `centred`, and else on the upper one (128).
    """
    if not 1 <= channels <= MAX_ELEMENTS:
        raise InputError(f"claims {channels:,} channels; the limit is {MAX_ELEMENTS}")
    stored = stored_type(name)
    rows, spare = divmod(source.size, channels * stored.itemsize)
    if spare and not (truncated and rows):
        raise InputError(
            f"{source.size:,} bytes are not a whole number of snapshots of {channels} {name} samples: "
            "it is cut "
            "short (--allow-truncated reads what is whole), or the element count or sample type is wrong"
        )
    if not rows:
        raise InputError("holds no samples")
    if spare:
        notes.append(f"the last {spare} bytes are part of a snapshot, and are left out")
    scale = 1.0 if name[1] == "f" else 2.0 ** (4 * stored.itemsize - 1)
    zero = 0.0
    if name[1] == "u":
        zero = scale = scale - 0.5 * centred
    return Stored(source, 0, (rows, channels), stored, complex(zero, zero), scale)


def read(path: Path, options: ReadOptions, elements: int | None) -> Contents:
    name = options.sample_type or sample_type_name(path.suffix)
    if not name and path.suffix.lower() in _REAL_SUFFIXES:
        raise InputError(
            f"by its extension, {REAL_VALUED} (if they are pairs of I and Q, give --sample-type)"
        )
    faults = [] if elements else [NO_ELEMENTS]
    if not name:
        faults.append(
            "has no header that nfstream knows; if it is raw, give --sample-type (GNU Radio's is cf32)"
        )
    if not name or not elements:
        raise InputError(*faults[::-1])
    notes: list[str] = []
    data = samples(FileBytes(path), name, elements, options.allow_truncated, notes)
    return Contents(f"raw {name}", [path], {SAMPLES: data}, notes, stream=True)


def join_channels(parts: list[Contents], options: ReadOptions) -> Contents:
    """One stream from streams that were recorded side by side."""
    for part in parts:
        if not part.stream:
            raise InputError(f"{part.files[0]} is {part.format}, which cannot be one channel of a recording")
        if part.runs != parts[0].runs and max(len(part.runs or ()), len(parts[0].runs or ())) > 1:
            raise InputError(
                f"{part.files[0]} has other gaps than {parts[0].files[0]}, so they do not line up"
            )
    data = SideBySide([part.variables[SAMPLES] for part in parts])
    if data.shape[1] > MAX_ELEMENTS:
        raise InputError(f"has {data.shape[1]:,} channels; the limit is {MAX_ELEMENTS}")
    first = parts[0]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    notes.append(
        f"channels in the order {', '.join(part.files[0].name for part in parts[:3])}, ... "
        f"{parts[-1].files[0].name}"
    )
    runs = first.runs
    longest = max(part.variables[SAMPLES].shape[0] for part in parts)
    if longest > data.shape[0]:
        shortest = min(parts, key=lambda part: part.variables[SAMPLES].shape[0]).files[0]
        fact = f"{shortest.name} has {data.shape[0]:,} samples where the longest channel has {longest:,}"
        if not options.allow_truncated:
            raise InputError(f"{fact}: it is cut short (--allow-truncated reads what all channels have)")
        notes.append(f"{fact}; the rest is left out")
        runs = runs and [run._replace(length=min(run.length, data.shape[0] - run.row)) for run in runs]
    return Contents(
        f"{first.format}, {len(parts)} files side by side",
        [file for part in parts for file in part.files],
        {**first.variables, SAMPLES: data},
        notes,
        stream=True,
        runs=runs,
        bearings=first.bearings,
    )
