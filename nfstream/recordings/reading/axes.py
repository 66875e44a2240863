"""Which axis is which. F frames, N elements, L snapshots, K users; two N make a covariance."""

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS, MAX_FRAME_BYTES
from nfstream.recordings.storage.variables import Variable, View, dimensions

_WORDS = {"F": "frames", "N": "elements", "L": "snapshots", "K": "users"}
_UNIT = "1"  # an axis of length 1 that has no part to play


def described(shape: Sequence[int], axes: str) -> str:
    return " x ".join(
        f"{length:,} {_WORDS[letter][: -1 if length == 1 else None]}"
        for length, letter in zip(shape, axes, strict=True)
        if letter != _UNIT
    )


def view(variable: Variable, axes: str, order: str) -> View:
    """The variable with its `axes` put in `order`. A letter that it lacks becomes an axis of length 1."""
    places = {letter: [place for place, own in enumerate(axes) if own == letter] for letter in order}
    return View(variable, [places[letter].pop(0) if places[letter] else None for letter in order])


def given_axes(variable: Variable, letters: str) -> str:
    """The user's letters, for all axes or for those longer than 1."""
    axes = letters
    if len(letters) != len(variable.shape):
        if len(letters) != len(_long(variable)):
            raise InputError(
                f"--axes {letters} names {len(letters)} axes, but the shape is {dimensions(variable.shape)}"
            )
        axes = _spread(variable, letters)
    if len({length for length, letter in zip(variable.shape, axes, strict=True) if letter == "N"}) > 1:
        raise InputError(
            f"a covariance is square, but --axes {letters} reads {described(variable.shape, axes)}"
        )
    return axes


def covariance_axes(variable: Variable, certain: bool) -> str | None:
    """The axes of a stack of Hermitian matrices, if that is what the variable is or is `certain` to be."""
    lengths = _long(variable)
    orders = {2: ["NN"], 3: ["FNN", "NNF", "NFN"]}.get(len(lengths), [])
    square = [
        _spread(variable, order)
        for order in orders
        if len({length for length, letter in zip(lengths, order, strict=True) if letter == "N"}) == 1
    ]
    for axes in square:
        matrices = view(variable, axes, "FNN")
        if matrices.row_bytes <= MAX_FRAME_BYTES and hermitian(matrices):
            return axes
    return square[0] if certain and square else None


def hermitian(matrices: View) -> bool:
    """Judged by the first of a few matrices that is finite and not zero."""
    for index in range(min(matrices.shape[0], 16)):
        R = matrices[index]
        with np.errstate(all="ignore"):
            largest = np.abs(R).max()
            if 0 < largest < np.inf:
                return bool(np.abs(R - R.conj().T).max() <= 1e-4 * largest)
    return False


def find_axes(variable: Variable, counts: set[int], other: str, lengths: set[int]) -> str:
    """Axes of snapshots (`other` is L) or channels (K), by element `counts` and frame `lengths`.

    Of the two axes that are left in three, the frames are the outer one: FNL, NLF or FLN.
    """
    shape = _long(variable)
    if not 1 <= len(shape) <= 3:
        raise InputError(
            f"has the shape {dimensions(variable.shape)}, but the data have at most three axes: frames, "
            "elements, "
            "and snapshots or users; save one frequency or polarisation at a time"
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
        choices = " or ".join(f"--axes {order} ({described(shape, order)})" for order in fits)
        by_count = "give --elements, or " * (len(set(map(elements, fits))) > 1)
        raise InputError(f"more than one axis may be the elements: {by_count}choose {choices}")
    return _spread(variable, fits[0])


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
    padded = [*[None] * (count - len(axes)), *axes]
    orders = list(permutations(padded))
    if mirrored and len(axes) == count:
        orders.insert(0, (*padded[-1:], *padded[:-1]))

    def shape(order: Sequence[int | None]) -> list[int]:
        return [1 if axis is None else variable.shape[axis] for axis in order]

    for frames in (wanted[0], 1):
        for order in orders:
            if all(
                length in (None, found)
                for length, found in zip((frames, *wanted[1:]), shape(order), strict=True)
            ):
                return View(variable, order)
    return None


def _long(variable: Variable) -> list[int]:
    return [length for length in variable.shape if length != 1]


def _spread(variable: Variable, letters: str) -> str:
    left = iter(letters)
    return "".join(_UNIT if length == 1 else next(left) for length in variable.shape)
