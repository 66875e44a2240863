"""HDF5, also as MATLAB v7.3 and Octave write it. Links to other files are not followed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_VARIABLES
from nfstream.recordings.formats.matlab import stack_cells
from nfstream.recordings.storage.contents import Contents
from nfstream.recordings.storage.variables import (
    InMemory,
    Transposed,
    Variable,
    along,
    check_size,
    value_type,
    values,
)

_DEEPEST = 32


@contextmanager
def _damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError) as error:
        raise InputError(f"is cut short or damaged: HDF5 says: {error}") from None


class _Dataset(Variable):
    def __init__(self, dataset: h5py.Dataset, dtype: np.dtype) -> None:
        self._dataset = dataset
        self.shape, self.dtype = dataset.shape, dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        with _damage():
            dataset = self._dataset
            check_size(
                int(np.prod(dataset.chunks or 1)) * dataset.dtype.itemsize, f"a chunk of {dataset.name}"
            )
            if dataset.size and not dataset.is_virtual and not dataset.id.get_storage_size():
                raise InputError(
                    f"{dataset.name} claims the shape {self.shape}, but no value was ever written"
                )
            return values(np.asarray(dataset[along(axis, start, stop) if self.shape else ()]), self.dtype)


def read(path: Path, matlab: bool) -> Contents:
    variables: dict[str, Variable] = {}
    with _damage():
        file = h5py.File(path, "r", locking=False, rdcc_nbytes=32 * 2**20)
        for name, variable in _walk(file, "", matlab, ()):
            variables[name] = variable
            if len(variables) > MAX_VARIABLES:
                raise InputError(f"has more than the limit of {MAX_VARIABLES:,} variables")
    return Contents(
        "MATLAB v7.3" if matlab else "HDF5", [path], stack_cells(variables) if matlab else variables
    )


def _walk(node: Any, name: str, matlab: bool, above: tuple[Any, ...]) -> Iterator[tuple[str, Variable]]:
    if node in above or len(above) > _DEEPEST:
        return
    above = (*above, node)
    if "OCTAVE_NEW_FORMAT" in node.attrs and isinstance(node, h5py.Group) and "value" in node:
        yield from _walk(node["value"], name, True, above)
        return
    if not matlab:
        for key, value in node.attrs.items():
            if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iufc":
                yield f"{name}@{key}", InMemory(value)
    if isinstance(node, h5py.Group):
        for key in node:
            if isinstance(node.get(key, getlink=True), h5py.HardLink) and not str(key).startswith("#"):
                yield from _walk(
                    node[key], f"{name}{'.' if matlab else '/'}{key}" if name else str(key), matlab, above
                )
    elif isinstance(node, h5py.Dataset) and node.shape is not None and not node.external:
        if node.attrs.get("MATLAB_empty") or node.attrs.get("MATLAB_class") in (b"char", b"logical"):
            return
        if matlab and h5py.check_ref_dtype(node.dtype) and node.size <= MAX_VARIABLES:
            for index, reference in enumerate(node[()].ravel(), 1):
                yield from _walk(node.file[reference], f"{name}{{{index}}}", matlab, above)
        elif (dtype := value_type(node.dtype)) is not None:
            yield name, Transposed(_Dataset(node, dtype)) if matlab else _Dataset(node, dtype)
