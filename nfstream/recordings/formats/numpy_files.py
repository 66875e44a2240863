"""NumPy's `.npy` and `.npz`, packed or not. Object arrays are passed over: nothing is unpickled."""

import io
import tokenize
import warnings
import zipfile
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.storage.archives import zip_bytes, zip_members
from nfstream.recordings.storage.byte_sources import Bytes, FileBytes
from nfstream.recordings.storage.contents import Contents
from nfstream.recordings.storage.variables import Stored, Transposed, Variable, value_type

NPY = b"\x93NUMPY"
ZIP = b"PK\x03\x04"
_LONGEST_HEADER = 10_000
_PICKLED = "holds Python objects, which nfstream never unpickles; save plain arrays with numpy.savez"


def read_npy(path: Path) -> Contents:
    notes: list[str] = []
    variable = _variable(FileBytes(path), "the array", notes)
    if variable is None:
        raise InputError(*notes or ["does not hold numbers"])
    return Contents("NumPy .npy", [path], {"data": variable})


def read_npz(path: Path) -> Contents:
    members = [member for member in zip_members(path) if member.filename.endswith(".npy")]
    file = FileBytes(path)
    variables, notes = {}, list[str]()
    for member in members:
        name = member.filename.removesuffix(".npy")
        if variable := _variable(zip_bytes(file, member), name, notes):
            variables[name] = variable
    packed = any(member.compress_type != zipfile.ZIP_STORED for member in members)
    return Contents("NumPy .npz" + ", compressed" * packed, [path], variables, notes, own_layout=True)


def _variable(source: Bytes, name: str, notes: list[str]) -> Variable | None:
    header = io.BytesIO(source.read(0, min(source.size, _LONGEST_HEADER)))
    try:
        with warnings.catch_warnings(action="ignore"):
            major, _ = np.lib.format.read_magic(header)
            read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
            shape, fortran, stored = read(header)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError):
        raise InputError(f"is cut short or damaged: the header of {name} cannot be read") from None
    if stored.hasobject:
        notes.append(f"{name} {_PICKLED}")
    if value_type(stored) is None:
        return None
    if any(length < 0 for length in shape):
        raise InputError(f"is damaged: {name} claims the shape {shape}")
    if fortran:
        return Transposed(Stored(source, header.tell(), shape[::-1], stored))
    return Stored(source, header.tell(), shape, stored)
