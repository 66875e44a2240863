"""Telling a format by its bytes, with no need of the library that reads it."""

from pathlib import Path

_HDF5 = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    """The signature lies at byte 0, or past a user block whose size is a power of two from 512."""
    with path.open("rb", buffering=0) as file:
        offset = 0
        while mark := file.read(len(_HDF5)):
            if mark == _HDF5:
                return True
            offset = file.seek(max(512, 2 * offset))
    return False
