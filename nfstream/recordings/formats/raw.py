"""Samples with no header, as from a GNU Radio File Sink, and what every stream of samples shares."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS
from nfstream.recordings.options import ReadOptions, sample_type_name
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes
from nfstream.recordings.storage.contents import SAMPLES, Contents
from nfstream.recordings.storage.variables import InMemory, Stored, Variable
from nfstream.wording import listed

NO_ELEMENTS = "does not say how many channels it has: give --elements (in a flow, elements in [array])"
_BARE_NUMBERS = re.compile(r"\.r?(f32|f64|[siu](?:8|16|32))")


def stored_type(name: str) -> np.dtype:
    """The layout of one sample, from a name such as `ci16_be`, or `rf32` for a real one."""
    component, _, order = name[1:].partition("_")
    mark, kind, size = ">" if order == "be" else "<", component[0], int(component[1:]) // 8
    if name[0] == "r":
        return np.dtype(f"{mark}{kind}{size}")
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
    scale = 1.0 if name[1] == "f" else 2.0 ** (int(name[2:].partition("_")[0]) - 1)
    zero = 0.0
    if name[1] == "u":
        zero = scale = scale - 0.5 * centred
    return Stored(source, 0, (rows, channels), stored, complex(zero, zero) if name[0] == "c" else zero, scale)


def sample_rate(stated: Iterable[object], notes: list[str]) -> dict[str, Variable]:
    """The variable `sample_rate_hz`, if the headers agree on one."""
    rates = sorted({float(rate) for rate in stated if isinstance(rate, int | float) and 0 < rate < math.inf})
    if rates and rates[-1] > rates[0] * (1 + 1e-6):
        notes.append(
            f"the sample rate changes ({listed([f'{rate:g}' for rate in rates], 4)} Hz): none is used"
        )
        return {}
    return {"sample_rate_hz": InMemory(rates[0])} if rates else {}


def real_or_pairs(number: str) -> str:
    """The fault of a stream that names only the type of its numbers, such as `i16`."""
    return f"may hold real samples (--sample-type r{number}) or pairs of I and Q (--sample-type c{number})"


def read(path: Path, options: ReadOptions, elements: int | None) -> Contents:
    name = options.sample_type or sample_type_name(path.suffix)
    if not name and (number := _BARE_NUMBERS.fullmatch(path.suffix.lower())):
        raise InputError(f"by its extension, {real_or_pairs(number[1].replace('s', 'i'))}")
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
