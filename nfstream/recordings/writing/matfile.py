"""Results as a MATLAB v5 `.mat`, with the names and shapes of the `.npz`."""

import errno
import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.recordings.formats.journal import Journal

_LAYOUT = "numpy_layout"  # MATLAB has no arrays of under two axes, so this says what each variable was
_HEADING = b"MATLAB 5.0 MAT-file, written by nfstream, run "
_TEXT_BYTES = 116
_MAX_VARIABLE_BYTES = 2**31 - 2**10


def write(source: Journal, constants: dict[str, np.ndarray], path: Path) -> None:
    """One variable at a time is in memory, since MATLAB stores the frames innermost."""
    from scipy.io import savemat

    for name, (dtype, shape) in source.stacked.items():
        if source.frames * math.prod(shape) * dtype.itemsize > _MAX_VARIABLE_BYTES:
            raise OSError(
                errno.EFBIG, f"{name} is past the 2 GiB that a variable of a .mat can hold; use .npz"
            )
    layout: dict[str, Any] = {}
    with path.open("wb") as file:
        file.write((_HEADING + source.run.encode()).ljust(_TEXT_BYTES)[:_TEXT_BYTES] + bytes(8))
        file.write(np.array([0x0100, 0x4D49], np.uint16).tobytes())  # the version, and the byte order
        for name in (*constants, *source.stacked):
            value = constants[name] if name in constants else source.column(name, 0, source.frames)
            variable = re.sub(r"^(?![a-zA-Z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:60]
            while variable in (*layout, _LAYOUT):
                variable += "_"
            layout[variable] = [name, value.dtype.str, value.ndim]
            if value.dtype.kind == "U":
                value = value.astype(object) if value.ndim else value.item()
            elif value.dtype.kind == "i":  # MATLAB would round whatever is computed with an integer
                value = value.astype(float) if np.abs(value).max(initial=0) < 2**53 else value
            savemat(file, {variable: value}, oned_as="column")
        savemat(file, {_LAYOUT: json.dumps(layout)})


def run_of(head: bytes) -> str | None:
    """The run that wrote a file with this beginning."""
    text = head[len(_HEADING) : _TEXT_BYTES].decode(errors="replace").strip()
    return text if head.startswith(_HEADING) else None


def read(path: Path) -> dict[str, np.ndarray]:
    """The arrays that were written, even if MATLAB has saved them again with their last axes gone."""
    from scipy.io import loadmat

    stored = loadmat(path, appendmat=False)
    arrays = {}
    for variable, (name, code, axes) in json.loads(stored.get(_LAYOUT, ["{}"])[0]).items():
        if variable not in stored:
            continue
        value = stored[variable]
        if value.dtype == object:
            value = np.array(["".join(cell.ravel()) for cell in value.ravel()], str)
        elif value.dtype.kind == "U":
            value = np.array("".join(value.ravel()))
        arrays[name] = value.reshape((*value.shape, *[1] * axes)[:axes]).astype(code, order="C", copy=False)
    return arrays
