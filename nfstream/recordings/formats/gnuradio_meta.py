"""GNU Radio's File Meta Sink: segments of header, extras and samples, headers inline or in NAME.hdr."""

import math
from pathlib import Path
from typing import Any

from nfstream.errors import InputError
from nfstream.recordings.formats import pmt, raw
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes, Spliced
from nfstream.recordings.storage.contents import SAMPLES, Contents, Run, merged
from nfstream.recordings.storage.variables import InMemory, Variable

_HEADER_BYTES = 149
_LONGEST_EXTRAS = 2**24
_TYPES = {0: "ci8", 1: "ci16", 2: "ci32", 5: "cf32", 6: "cf64"}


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
        if length:
            segments.append({**header, "bytes": length})
            pieces.append((start, length))
        start += length
        position = position if detached else start
    if not segments:
        raise InputError("holds no samples")
    if unclosed:
        notes.append("the file was not closed properly: read to its end")

    name, channels = _layout(segments, elements)
    samples = raw.samples(Spliced(data, pieces), name, channels, unclosed or options.allow_truncated, notes)
    variables: dict[str, Variable] = {SAMPLES: samples}
    if carriers := [
        segment["rx_freq"] for segment in segments if isinstance(segment.get("rx_freq"), int | float)
    ]:
        variables["carrier_hz"] = InMemory(sorted(set(carriers)))
    runs = _runs(segments, channels * raw.stored_type(name).itemsize)
    files = [path, headers.path][: 1 + detached]
    return Contents(f"GNU Radio File Meta Sink, {name}", files, variables, notes, stream=True, runs=runs)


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


def _layout(segments: list[dict[str, Any]], elements: int | None) -> tuple[str, int]:
    """The sample type and the channel count. Items of one sample are channels interleaved by the user."""
    first = segments[0]
    if any(segment.get(key) != first.get(key) for segment in segments for key in ("size", "type", "cplx")):
        raise InputError("the sample type changes from one segment to another")
    if first.get("cplx") is not True:
        raise InputError(raw.REAL_VALUED)
    name = _TYPES.get(first["type"])
    if name is None or first["size"] % raw.stored_type(name).itemsize or not first["size"]:
        raise InputError(
            f"has items of {first['size']:,} bytes and type {first['type']}, which cannot be read"
        )
    channels = first["size"] // raw.stored_type(name).itemsize
    if channels == 1 and not elements:
        raise InputError(raw.NO_ELEMENTS)
    return name, channels if channels > 1 else elements or 1


def _runs(segments: list[dict[str, Any]], row_bytes: int) -> list[Run]:
    """Break the stream where `rx_time` runs ahead of the sample count, as after an overflow.

    A time that lags is no gap: a segment that a tag opens can repeat the time of the one before.
    """
    runs, done, lost, origin = [], 0, 0, None
    rows = sum(segment["bytes"] for segment in segments) // row_bytes
    for segment in segments:
        row = -(-done // row_bytes)
        match segment.get("rx_time"), segment.get("rx_rate"):
            case (int(seconds), float(fraction)), float(rate) if segment["size"] == row_bytes:
                origin = origin or (seconds, fraction)
                position = (seconds - origin[0] + fraction - origin[1]) * rate
                if math.isfinite(position) and row + lost + 0.5 < position < 2**53:
                    lost = round(position) - row
        done += segment["bytes"]
        runs.append(Run(row, min(-(-done // row_bytes), rows) - row, row + lost))
    return merged(runs)
