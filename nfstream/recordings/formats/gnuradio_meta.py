"""GNU Radio's File Meta Sink: segments of header, extras and samples, headers inline or in NAME.hdr."""

from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

from nfstream.errors import InputError
from nfstream.recordings.formats import pmt, raw
from nfstream.recordings.formats.gnuradio_clock import Segment, timeline
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes, Spliced
from nfstream.recordings.storage.contents import SAMPLES, Contents, Start
from nfstream.recordings.storage.variables import InMemory, Variable

_HEADER_BYTES = 149
_LONGEST_EXTRAS = 2**24
_TYPES = {0: "i8", 1: "i16", 2: "i32", 5: "f32", 6: "f64"}


def recognises(path: Path, head: bytes) -> bool:
    inline = head.startswith((b"\x09\x07\x02\x00", b"\x07\x07\x02\x00")) and head[5:7].isalpha()
    return inline or Path(f"{path}.hdr").is_file()


def read(path: Path, options: ReadOptions, elements: int | None) -> Contents:
    if path.suffix == ".hdr":
        path = path.with_suffix("")
    data = FileBytes(path)
    detached = Path(f"{path}.hdr").is_file()
    headers = FileBytes(Path(f"{path}.hdr")) if detached else data
    segments: list[dict[str, Any]] = []
    pieces, notes = [], []
    position = start = 0
    unclosed = False
    while position < headers.size and not unclosed:
        header = _header(headers, position)
        position += header["strt"]
        start = start if detached else position
        length = header["bytes"]
        if not length and not _header_at(headers, position):
            length, unclosed = data.size - start, data.size > start
        elif start + length > data.size:
            if not options.allow_truncated:
                raise InputError(
                    f"is cut short: a header claims samples up to byte {start + length:,} of {data.size:,} "
                    "(--allow-truncated reads what is there)"
                )
            length, unclosed = data.size - start, True
        if length or segments:
            segments.append({**header, "bytes": length})
            pieces.append((start, length))
        start += length
        position = position if detached else start
    if not segments:
        raise InputError("holds no samples")
    if unclosed:
        notes.append("the file was not closed properly: read to its end")

    name, channels = _layout(segments, elements, options.sample_type, notes)
    samples = raw.samples(Spliced(data, pieces), name, channels, unclosed or options.allow_truncated, notes)
    variables: dict[str, Variable] = {SAMPLES: samples}
    tuned = [segment.get("rx_freq") for segment in segments if segment["bytes"]]
    if carriers := {carrier for carrier in tuned if isinstance(carrier, int | float)}:
        variables["carrier_hz"] = InMemory(sorted(carriers))
    per_row = channels * raw.stored_type(name).itemsize // segments[0]["size"]
    clock = timeline(list(_timed(segments)), per_row, samples.shape[0], notes)
    variables |= raw.sample_rate(clock.rates, notes)
    files = [path, headers.path][: 1 + detached]
    kind, start_of = f"GNU Radio File Meta Sink, {name}", Start(clock.start)
    return Contents(kind, files, variables, notes, stream=True, runs=clock.runs, start=start_of)


def _header_at(headers: Bytes, position: int) -> bool:
    try:
        return bool(_header(headers, position))
    except InputError:
        return False


def _header(headers: Bytes, position: int) -> dict[str, Any]:
    header = pmt.as_dict(pmt.parse(headers.read(position, _HEADER_BYTES))[0])
    for key in ("strt", "bytes", "size", "type"):
        if not isinstance(header.get(key), int) or header[key] < 0:
            raise InputError(f"is damaged: the header at byte {position:,} has no valid '{key}'")
    extras = header["strt"] - _HEADER_BYTES
    if not 0 <= extras <= _LONGEST_EXTRAS:
        raise InputError(f"is damaged: the header at byte {position:,} claims {header['strt']:,} bytes")
    if not extras:
        return header
    return {**pmt.as_dict(pmt.parse(headers.read(position + _HEADER_BYTES, extras))[0]), **header}


def _layout(
    segments: list[dict[str, Any]], elements: int | None, given: str | None, notes: list[str]
) -> tuple[str, int]:
    """The sample type and the channel count. Items of one sample are channels interleaved by the user."""
    first = segments[0]
    if any(segment.get(key) != first.get(key) for segment in segments for key in ("size", "type", "cplx")):
        raise InputError("the sample type changes from one segment to another")
    number, size = _TYPES.get(first["type"]), first["size"]
    paired = first.get("cplx") is True
    if number is None or not size or size % raw.stored_type("rc"[paired] + number).itemsize:
        raise InputError(f"has items of {size:,} bytes and type {first['type']}, which cannot be read")
    numbers = size // raw.stored_type(f"r{number}").itemsize
    # GNU Radio Companion marks only complex floats as complex, and has no type for unsigned bytes.
    if given and not paired and raw.stored_type(f"r{given[1:]}").itemsize == size // numbers:
        name = given
    elif paired or (number[0] == "f" and numbers != 2 * (elements or 0)) or numbers == elements != 1:
        name = "rc"[paired] + number
    elif numbers == 2 * (elements or 0):
        name = f"c{number}"
        notes.append(f"the {numbers} numbers of each item are taken as pairs of I and Q ({name})")
    else:
        raise InputError(f"is not marked as complex, so it {raw.real_or_pairs(number)}")
    if given and given.removesuffix("_le") != name.removesuffix("_le"):
        notes.append(f"the headers say {name}, so the sample type {given} is not used")
    sample = raw.stored_type(name).itemsize
    if size > sample and size % sample:
        raise InputError(f"has items of {numbers} numbers, which are no whole pairs of I and Q")
    if size <= sample and not elements:
        raise InputError(raw.NO_ELEMENTS)
    return name, size // sample if size > sample else elements or 1


def _timed(segments: list[dict[str, Any]]) -> Iterator[Segment]:
    item = 0
    for segment in segments:
        time, rate, items = None, segment.get("rx_rate"), segment["bytes"] // segment["size"]
        match segment.get("rx_time"):
            case int(seconds), float(fraction) if abs(fraction) < 2**64:
                time = seconds + Fraction(fraction)
        rate = rate if isinstance(rate, float) and 1e-9 < rate < 1e15 else None
        yield Segment(item, items, time, rate, "rx_freq" in segment)
        item += items
