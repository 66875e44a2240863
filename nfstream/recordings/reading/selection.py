"""A part of a variable, as `--select` names it."""

import re
from collections.abc import Sequence

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.formats import roles
from nfstream.recordings.storage.variables import CHUNK_BYTES, Variable, dimensions

_INDEX = re.compile(r"-?\d{1,18}|(-?\d{1,18})?:(-?\d{1,18})?(:(-?[1-9]\d{0,17})?)?")

Pick = int | range | list[int]  # a lone index takes its axis away


class Selected(Variable):
    def __init__(self, inner: Variable, picks: Sequence[Pick]) -> None:
        self._inner = inner
        self._axes = [axis for axis, pick in enumerate(picks) if not isinstance(pick, int)]
        self._picks = [[pick] if isinstance(pick, int) else pick for pick in picks]
        self.shape, self.dtype = tuple(len(self._picks[axis]) for axis in self._axes), inner.dtype

    def read(self, axis: int, start: int, stop: int) -> np.ndarray:
        inner, own = self._inner, self._axes[axis]
        wanted = np.asarray(self._picks[own][start:stop])
        step = max(CHUNK_BYTES * inner.shape[own] // (inner.size * inner.dtype.itemsize), 1)
        parts = []
        for group in np.split(wanted, np.flatnonzero(np.diff(wanted // step)) + 1):
            part = inner.read(own, int(group.min()), int(group.max()) + 1)
            for place, pick in enumerate(self._picks):
                part = part.take(group - group.min() if place == own else pick, axis=place)
            parts.append(part)
        return np.concatenate(parts, axis=own).reshape(*self.shape[:axis], -1, *self.shape[axis + 1 :])


def select(data: Variable, text: str, variables: dict[str, Variable]) -> Variable:
    """By an index as NumPy takes it, or by `NAME[,NAME]=VALUE`: where any of those labels has the value."""
    try:
        picks = _by_label(data, text, variables) if "=" in text else _by_index(data, text)
    except InputError as error:
        raise InputError(f"--select '{text}': {error}") from None
    selected = Selected(data, picks)
    if selected.size < 2:
        raise InputError(f"--select '{text}' leaves no array of the {dimensions(data.shape)}")
    return selected


def _by_index(data: Variable, text: str) -> list[Pick]:
    parts = text.replace(" ", "").strip("[]()").split(",")
    if "..." in parts:
        at = parts.index("...")
        parts[at : at + 1] = [":"] * (len(data.shape) + 1 - len(parts))
    if len(parts) > len(data.shape) or not all(map(_INDEX.fullmatch, parts)):
        raise InputError(
            f"expected NAME=VALUE, or an index from 0 for each axis of the {dimensions(data.shape)}, "
            "such as 3, 0:64, 0::2, or : for all"
        )
    picks: list[Pick] = [range(length) for length in data.shape]
    for axis, part in enumerate(parts):
        length = data.shape[axis]
        if ":" in part:
            picks[axis] = range(length)[slice(*(int(end) if end else None for end in part.split(":")))]
        elif -length <= int(part) < length:
            picks[axis] = int(part) % length
        else:
            raise InputError(f"axis {axis} has the indices 0 to {length - 1}, and no {part}")
    return picks


def _by_label(data: Variable, text: str, variables: dict[str, Variable]) -> list[Pick]:
    names, _, typed = text.partition("=")
    try:
        value = float(typed)
    except ValueError:
        raise InputError("expected a number after the =") from None
    labels = [roles.named(variables, name.strip()).whole().ravel() for name in names.split(",")]
    axes = [axis for axis, length in enumerate(data.shape) if all(len(each) == length for each in labels)]
    if len(axes) != 1:
        raise InputError(f"the labels must be as long as exactly one axis of the {dimensions(data.shape)}")
    chosen = np.flatnonzero(np.isclose(labels, value, rtol=1e-7, atol=0).any(axis=0)).tolist()
    if not chosen:
        raise InputError(f"no label has that value; they run from {np.min(labels):g} to {np.max(labels):g}")
    return [chosen if axis == axes[0] else range(length) for axis, length in enumerate(data.shape)]
