"""HDF5, also as MATLAB v7.3 and Octave write it. Links to other files are not followed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_VARIABLES
from nfstream.recordings.formats.matlab import note_unread, stack_cells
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
_NO_NUMBERS = {"char", "logical", "function_handle", "canonical empty"}  # MATLAB's classes
_PLAIN = re.compile(r"double|single|u?int\d+|cell|struct|")
_OCTAVE_NUMBERS = re.compile(r"(float |u?int\d+ )?(complex )?(diagonal )?(scalar|matrix)|(scalar )?struct")
_OCTAVE_NO_NUMBERS = re.compile(r".*(string|bool|function|null_).*")

Found = Iterator[tuple[str, Variable]]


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
        walker = _Walker()
        for name, variable in walker.walk(file, "", matlab, ()):
            variables[name] = variable
            if len(variables) > MAX_VARIABLES:
                raise InputError(f"has more than the limit of {MAX_VARIABLES:,} variables")
    stacked = stack_cells(variables) if walker.cells else variables
    return Contents("MATLAB v7.3" if matlab else "HDF5", [path], stacked, walker.notes)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _children(group: h5py.Group) -> list[str]:
    return [
        key
        for key in group
        if isinstance(group.get(key, getlink=True), h5py.HardLink) and not str(key).startswith("#")
    ]


class _Walker:
    """Finds the numeric arrays. `matlab` says that a node has its axes reversed, as Octave's have too."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.cells = False

    def walk(self, node: Any, name: str, matlab: bool, above: tuple[Any, ...]) -> Found:
        if node in above or len(above) > _DEEPEST:
            return
        above, attributes = (*above, node), node.attrs
        if "OCTAVE_NEW_FORMAT" in attributes and isinstance(node, h5py.Group) and "value" in node:
            yield from self._octave(node, name, above)
            return
        kind = _text(attributes.get("MATLAB_class", ""))
        matlab = matlab or bool(kind)
        if kind in _NO_NUMBERS or attributes.get("MATLAB_empty"):
            return
        if "MATLAB_sparse" in attributes:
            note_unread(self.notes, name, "a sparse matrix")
            return
        if "MATLAB_object_decode" in attributes or not _PLAIN.fullmatch(kind):
            note_unread(self.notes, name, f"an object ({kind:.40})")
            return
        if not matlab:
            for key, value in attributes.items():
                if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "iufc":
                    yield f"{name}@{key}", InMemory(value)
        if isinstance(node, h5py.Group):
            for key in _children(node):
                full = f"{name}{'.' if matlab else '/'}{key}" if name else str(key)
                yield from self.walk(node[key], full, matlab, above)
        elif isinstance(node, h5py.Dataset) and node.shape is not None and not node.external:
            if matlab and h5py.check_ref_dtype(node.dtype) and node.size <= MAX_VARIABLES:
                self.cells = True
                for index, reference in enumerate(node[()].ravel(), 1):
                    yield from self.walk(node.file[reference], f"{name}{{{index}}}", matlab, above)
            elif (dtype := value_type(node.dtype)) is not None:
                yield name, Transposed(_Dataset(node, dtype)) if matlab else _Dataset(node, dtype)

    def _octave(self, node: h5py.Group, name: str, above: tuple[Any, ...]) -> Found:
        """Octave keeps each value in a group, beside the name of its type."""
        if not {"type", "value"} <= set(_children(node)) or "OCTAVE_EMPTY_MATRIX" in node.attrs:
            return
        kind, value = _text(node["type"][()]), node["value"]
        if kind == "cell":
            self.cells = True
            entries = sorted((int(key[1:]), key) for key in _children(value) if key != "dims")
            for index, key in entries:
                yield from self.walk(value[key], f"{name}{{{index + 1}}}", True, above)
        elif kind.endswith("range"):
            yield name, _range(value, name)
        elif _OCTAVE_NUMBERS.fullmatch(kind):
            yield from self.walk(value, name, True, above)
        elif not _OCTAVE_NO_NUMBERS.fullmatch(kind):
            note_unread(
                self.notes, name, "a sparse matrix" if "sparse" in kind else f"an object ({kind:.40})"
            )


def _range(dataset: h5py.Dataset, name: str) -> Variable:
    """`base:increment:limit`, as a row."""
    base, limit, step = (float(dataset[()][key]) for key in ("base", "limit", "increment"))
    count = dataset.attrs.get("OCTAVE_RANGE_NELEM")
    count = max(int(((limit - base) / step + 1e-9 + 1 if step else 0) if count is None else count), 0)
    check_size(8 * count, f"the range {name}")
    return InMemory(base + step * np.arange(count)[None])
