"""Which axis is which: F frames, M subcarriers, N elements, L snapshots or samples, K users.

Axes with the same letter are joined, the last running fastest. P is the second axis of a covariance.
"""

import math
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS, MAX_FRAME_BYTES
from nfstream.recordings.storage.variables import Variable, View, dimensions

_WORDS = {"F": "frames", "M": "subcarriers", "N": "elements", "P": "elements", "L": "snapshots", "K": "users"}
UNIT = "1"  # an axis of length 1 that has no part to play


def described(shape: Sequence[int], axes: str, samples: bool = False) -> str:
    words = _WORDS | {"L": "samples"} if samples else _WORDS
    return " x ".join(
        f"{length:,} {words[letter][: -1 if length == 1 else None]}"
        for length, letter in zip(shape, axes, strict=True)
        if letter != UNIT
    )


def choices(shape: Sequence[int], orders: Sequence[str], samples: bool = False) -> str:
    """Readings to choose from, each with its option."""
    listed = [f"--axes {order.replace('P', 'N')} ({described(shape, order, samples)})" for order in orders]
    return " or ".join(listed[:6]) + " or another" * (len(listed) > 6)


def size(shape: Sequence[int], axes: str, letter: str) -> int:
    return math.prod(length for length, own in zip(shape, axes, strict=True) if own == letter)


def as_covariance(axes: str) -> str:
    return "P".join(axes.rsplit("N", 1))


class Tensor:
    """A variable with one axis for each letter of `order`, of length 1 where `axes` lacks the letter."""

    def __init__(self, variable: Variable, axes: str, order: str) -> None:
        self.shape = tuple(size(variable.shape, axes, letter) for letter in order)
        groups = [
            [place for place, own in enumerate(axes) if own == letter and variable.shape[place] > 1]
            for letter in order
        ]
        joined = [axis for group in groups for axis in group]
        self._view = View(variable, joined if groups[0] else [None, *joined])
        self._together = self.shape[0] // self._view.shape[0]  # rows that are read as one
        self.row_bytes = self._view.row_bytes

    def __getitem__(self, index: int) -> np.ndarray:
        outer, inner = divmod(index, self._together)
        return self._view[outer].reshape(self._together, *self.shape[1:])[inner]

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Of a first axis that is not joined."""
        return self._view.rows(start, stop).reshape(stop - start, *self.shape[1:])


def given_axes(variable: Variable, letters: str, one_frame: bool = False) -> str:
    """The user's letters, for all axes or for those longer than 1. For `one_frame`, an F may be spare."""
    for each in (letters, *[letters.replace("F", "", 1)] * one_frame):
        if len(each) == len(variable.shape):
            return each
        if len(each) == len(long_axes(variable)):
            return spread(variable, each)
    raise InputError(
        f"--axes {letters} names {len(letters)} axes, but the shape is {dimensions(variable.shape)}"
    )


def covariance_axes(variable: Variable, certain: bool) -> str | None:
    """The axes of a stack of Hermitian matrices, if that is what the variable is or is `certain` to be."""
    lengths = long_axes(variable)
    orders = {2: ["NP"], 3: ["FNP", "NPF", "NFP"]}.get(len(lengths), [])
    square = [
        spread(variable, order) for order in orders if size(lengths, order, "N") == size(lengths, order, "P")
    ]
    for axes in square:
        if hermitian(variable, axes):
            return axes
    return square[0] if certain and square else None


def hermitian(variable: Variable, axes: str) -> bool:
    """Judged by the first of a few frames that is finite and not zero."""
    matrices = Tensor(variable, axes, "FMNP")
    for index in range(min(matrices.shape[0], 16) if matrices.row_bytes <= MAX_FRAME_BYTES else 0):
        R = matrices[index]
        R = R[np.isfinite(R).all(axis=(1, 2))]
        with np.errstate(all="ignore"):
            largest = np.abs(R).max(initial=0)
            if 0 < largest < np.inf:
                return bool(np.abs(R - R.conj().swapaxes(1, 2)).max() <= 1e-4 * largest)
    return False


def find_axes(variable: Variable, counts: set[int], other: str, lengths: set[int]) -> str:
    """Axes of snapshots (`other` is L) or channels (K), by element `counts` and frame `lengths`.

    Of the two axes that are left in three, the frames are the outer one: FNL, NLF or FLN.
    """
    shape = long_axes(variable)
    if not 1 <= len(shape) <= 3:
        raise InputError(
            f"has the shape {dimensions(variable.shape)}, but narrowband data have at most three axes: "
            "frames, elements, and snapshots or users. Name the axes with --axes, such as FMNK (M "
            "subcarriers, which need --frequencies or --subcarrier-spacing), or take one polarisation with "
            "--select"
        )
    orders = {1: ["N"], 2: ["NL", "LN"], 3: ["NLF", "FNL", "FLN"]}[len(shape)]
    if other == "K" and len(shape) == 2:
        orders = ["NF", "FN"]

    def elements(order: str) -> int:
        return shape[order.index("N")]

    fits = [
        order
        for order in orders
        if (elements(order) in counts if counts else elements(order) <= MAX_ELEMENTS)
    ]
    if not fits:
        wanted = (
            f"of {' or '.join(map(str, sorted(counts)))} elements"
            if counts
            else f"within the limit of {MAX_ELEMENTS} elements"
        )
        raise InputError(f"has the shape {dimensions(variable.shape)}, with no axis {wanted}")
    if len(shape) == 3:
        swapped = str.maketrans("FL", "LF")
        fits = [
            order.translate(swapped)
            if shape[order.index("L")] not in lengths and shape[order.index("F")] in lengths
            else order
            for order in fits
        ]
    if len(fits) > 1 and other == "L" and len(shape) == 2:
        fits = [order for order in fits if shape[order.index("L")] in lengths] or fits
    fits = [order.replace("L", other) for order in fits]
    if len(fits) > 1:
        by_count = "give --elements, or " * (len(set(map(elements, fits))) > 1)
        wide = "; an axis of subcarriers is M" * (other == "K")
        raise InputError(
            f"more than one axis may be the elements: {by_count}choose {choices(shape, fits)}{wide}"
        )
    return spread(variable, fits[0])


def arrange(variable: Variable, wanted: Sequence[int | None], mirrored: bool = False) -> View | None:
    """Pilots or truth, with the `wanted` lengths in order (None for any), or None if the shape does not fit.

    The first axis is the frames, and may be missing. `mirrored` prefers frames last, as MATLAB users save.
    """
    count = len(wanted)
    axes: list[int | None] = list(range(len(variable.shape)))
    if len(axes) != count or mirrored:
        axes = [axis for axis, length in enumerate(variable.shape) if length > 1]
    if len(axes) > count or not variable.size:
        return None
    padding = [None] * (count - len(axes))
    orders = list(permutations([*padding, *axes]))
    last = [
        order
        for order in orders
        if mirrored and order[0] is not None and [axis for axis in order[1:] if axis is not None] == axes[:-1]
    ]
    for frames, tried in ((wanted[0], [*last, *orders]), (1, orders)):
        for order in tried:
            if _fits(variable, order, (frames, *wanted[1:])):
                return View(variable, order)
    return None


def in_order(variable: Variable, wanted: Sequence[int | None]) -> View | None:
    """Like `arrange`, but only with the axes as they are documented. Leading ones may be missing."""
    spare = len(wanted) - len(variable.shape)
    order = [*[None] * spare, *range(len(variable.shape))]
    fits = spare >= 0 and any(_fits(variable, order, (frames, *wanted[1:])) for frames in (wanted[0], 1))
    return View(variable, order) if fits and variable.size else None


def _fits(variable: Variable, order: Sequence[int | None], wanted: Sequence[int | None]) -> bool:
    return all(
        length in (None, 1 if axis is None else variable.shape[axis])
        for length, axis in zip(wanted, order, strict=True)
    )


def long_axes(variable: Variable) -> list[int]:
    return [length for length in variable.shape if length != 1]


def spread(variable: Variable, letters: str) -> str:
    """Letters for the axes that are longer than 1, as letters for all."""
    left = iter(letters)
    return "".join(UNIT if length == 1 else next(left) for length in variable.shape)
