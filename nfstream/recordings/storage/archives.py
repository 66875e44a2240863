"""The members of zip and tar archives, as bytes that are read where they lie."""

import bz2
import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from nfstream.errors import InputError
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes, Inflated, Spliced
from nfstream.recordings.storage.variables import CHUNK_BYTES

_PACKERS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}


def members(path: Path) -> dict[str, Bytes]:
    """The files in a zip, or in a tar that may be compressed, by their names."""
    file = FileBytes(path)
    head = file.read(0, min(file.size, 8))
    if head.startswith(b"PK\x03\x04"):
        return {
            member.filename: zip_bytes(file, member) for member in zip_members(path) if not member.is_dir()
        }
    unpack = next((packer for mark, packer in _PACKERS.items() if head.startswith(mark)), None)
    try:
        with tarfile.open(path, "r:*") as archive:
            found = [member for member in archive if member.isfile()]
    except (tarfile.TarError, ValueError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = str(error).splitlines()[0].rstrip(":")
        raise InputError(f"is cut short, or is neither a tar nor a zip archive ({cause})") from None
    source: Bytes = file
    if unpack:  # to one temporary file, since the members are read side by side
        end = max((member.offset_data + member.size for member in found), default=0)
        source = Inflated(partial(_chunks, unpack, path), end, spool=True)
    return {
        str(PurePosixPath(member.name)): Spliced(source, [(member.offset_data, member.size)])
        for member in found
    }


def _chunks(unpack: Callable[[Path], Any], path: Path) -> Iterator[bytes]:
    with unpack(path) as stream:
        while chunk := stream.read(CHUNK_BYTES):
            yield chunk


def zip_members(path: Path) -> list[zipfile.ZipInfo]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"is cut short or damaged: its zip directory cannot be read ({error})") from None


def zip_bytes(file: FileBytes, member: zipfile.ZipInfo) -> Bytes:
    """Small members go through zipfile, which verifies their checksum; large plain ones are read in place."""
    if member.compress_type != zipfile.ZIP_STORED or member.file_size <= CHUNK_BYTES:
        return Inflated(partial(_zip_chunks, file.path, member), member.file_size)
    names, extras = struct.unpack("<HH", file.read(member.header_offset + 26, 4))
    return Spliced(file, [(member.header_offset + 30 + names + extras, member.file_size)])


def _zip_chunks(path: Path, member: zipfile.ZipInfo) -> Iterator[bytes]:
    try:
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            while chunk := stream.read(CHUNK_BYTES):
                yield chunk
    except (RuntimeError, ValueError) as error:  # a password, an unknown method or a damaged name
        raise InputError(f"{member.filename} cannot be unpacked ({error})") from None
