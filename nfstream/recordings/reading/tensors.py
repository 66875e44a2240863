"""The axes of data over frequency or delay, from their lengths. What those leave open is asked about."""

from collections.abc import Iterator, Sequence
from itertools import permutations

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS, MAX_FRAME_BYTES, MAX_USERS
from nfstream.recordings.reading import axes
from nfstream.recordings.storage.variables import Variable, dimensions

SAY_FREQUENCIES = "--frequencies FILE, or --subcarrier-spacing with --carrier"
_FEWEST_SUBCARRIERS = 5  # fewer are the antennas of one sender
_MOST_USERS_UNASKED = 11


def _with_elements(shape: Sequence[int], free: str, counts: set[int]) -> Iterator[str]:
    """Each way to give N to an axis, or to adjacent ones, of those that `free` marks with a question mark."""
    for start in range(len(shape)):
        for stop in range(start + 1, len(shape) + 1 if counts else start + 2):
            count = int(np.prod(shape[start:stop]))
            if set(free[start:stop]) == {"?"} and (count in counts if counts else count <= MAX_ELEMENTS):
                yield free[:start] + "N" * (stop - start) + free[stop:]


def _filled(order: str, letters: Sequence[str]) -> str:
    left = iter(letters)
    return "".join(next(left) if letter == "?" else letter for letter in order)


def _with_the_rest(
    shape: Sequence[int], order: str, other: str, lengths: set[int], one_frame: bool
) -> list[str]:
    """Share the axes that are left between frames and `other`: users (K) or snapshots (L)."""
    spare = order.count("?")
    if spare == 0:
        return [order]
    if spare == 1:
        place = order.index("?")
        inside = shape[place] in lengths if lengths else one_frame or (other == "L" and place > 0)
        return [_filled(order, other if inside else "F")]
    ways = [_filled(order, each) for each in dict.fromkeys(permutations(other + "F" * (spare - 1)))]
    if other == "K":
        ways = [way for way in ways if axes.size(shape, way, "K") <= MAX_USERS] or [
            _filled(order, "F" * spare)
        ]
    ways = [way for way in ways if axes.size(shape, way, other) in lengths] or ways
    beside = [way for way in ways if f"N{other}" in way or f"{other}N" in way]
    few = all(axes.size(shape, way, "K") < axes.size(shape, way, "F") for way in beside)
    return beside if spare == 2 and beside and few else ways


def wideband_axes(
    variable: Variable,
    subcarriers: int | None,
    counts: set[int],
    others: str,
    lengths: set[int],
    one_frame: bool,
) -> str:
    """Axes with an M among them. `others` is what the data may be: K channels, L snapshots, P covariances."""
    if "K" in others and (found := _traced(variable.shape, subcarriers, counts)):
        return found
    shape = axes.long_axes(variable)
    frames = [
        "?" * place + "M" + "?" * (len(shape) - place - 1)
        for place, length in enumerate(shape)
        if subcarriers in (None, length)
    ]
    if not frames:
        raise InputError(
            f"has the shape {dimensions(variable.shape)}, with no axis of {subcarriers} subcarriers"
        )
    orders = [order for free in frames for order in _with_elements(shape, free, counts)]
    if not orders:
        wanted = f" of {' or '.join(map(str, sorted(counts)))}" if counts else " of"
        raise InputError(
            f"has the shape {dimensions(variable.shape)}, with no axis{wanted} elements beside the "
            "subcarriers"
        )
    squares = [
        order.replace("N?", "NP").replace("?", "F")
        for order in orders
        if "P" in others and order.count("N") == 1 and "N?" in order
    ]
    squares = [way for way in squares if axes.size(shape, way, "N") == axes.size(shape, way, "P")]
    ways = [way for way in squares if others == "P" or axes.hermitian(variable, axes.spread(variable, way))]
    if not ways and others == "P":
        raise InputError(f"has the shape {dimensions(variable.shape)}, which is no stack of square matrices")
    if not ways:
        for order in orders:
            kinds = others.replace("P", "")
            for other in kinds if order.count("?") > 1 - one_frame else kinds[0]:
                ways += _with_the_rest(shape, order, other, lengths if other == "L" else set(), one_frame)
    ways = list(dict.fromkeys(way for way in ways if way.count("L") < 2))
    if len(ways) > 1:
        by_count = "give --elements, or " * (not counts)
        raise InputError(
            f"its axes can be read in more than one way: {by_count}choose {axes.choices(shape, ways)}"
        )
    return axes.spread(variable, ways[0])


def _traced(shape: Sequence[int], subcarriers: int | None, counts: set[int]) -> str | None:
    """Sionna's order: (batch,) receivers, their antennas, senders, their antennas, time steps, subcarriers.

    The array is at the end whose antennas number as its elements do. The other end's devices are the users,
    or frames where they are too many for that.
    """
    if len(shape) not in (6, 7) or subcarriers not in (None, shape[-1]):
        return None
    receivers, listening, senders, sending = shape[-6:-2]
    counts = counts or ({listening} if sending == 1 else {sending} if listening == 1 else set())

    def users(devices: int, antennas: int) -> str:
        return "KK" if devices * antennas <= MAX_USERS else "FK"

    ways = [
        "F" * (len(shape) - 6) + way + "FM"
        for way, count, possible in (
            ("FN" + users(senders, sending), listening, True),
            ("NN" + users(senders, sending), receivers * listening, receivers > 1),
            (users(receivers, listening) + "FN", sending, True),
            (users(receivers, listening) + "NN", senders * sending, senders > 1),
        )
        if possible and count in counts
    ]
    if len(ways) > 1:
        raise InputError(f"the array may be at either end of the link: choose {axes.choices(shape, ways)}")
    return ways[0] if ways else None


def check_users(variable: Variable, found: str, documented: bool) -> None:
    """Ask about an axis of channel estimates that was taken for users, and may be subcarriers."""
    users, elements = (axes.size(variable.shape, found, letter) for letter in "KN")
    if users < _FEWEST_SUBCARRIERS:
        return
    usual = (max if documented else min)(elements, _MOST_USERS_UNASKED)
    if users <= usual and not _alike(variable, found):
        return
    shape, order = (
        axes.long_axes(variable),
        "".join(a for a, n in zip(found, variable.shape, strict=True) if n > 1),
    )
    ways = [order.replace("K", "M")]
    if axes.size(shape, order, "F") >= _FEWEST_SUBCARRIERS:
        ways.append(order.translate(str.maketrans("FK", "MF")))
    as_users = f"For users, give {axes.choices(shape, [order])}"
    raise InputError(
        f"the axis of {users:,} may be subcarriers or users. For subcarriers, give "
        f"{axes.choices(shape, ways)}, and {SAY_FREQUENCIES}. "
        + (as_users if users <= MAX_USERS else f"The limit is {MAX_USERS} users")
    )


def _alike(variable: Variable, found: str) -> bool:
    """Whether neighbouring columns resemble each other, as subcarriers do and users do not."""
    frames = axes.Tensor(variable, found, "FNK")
    if frames.row_bytes > MAX_FRAME_BYTES:
        return False
    H = np.nan_to_num([frames[index] for index in range(min(frames.shape[0], 8))], posinf=0, neginf=0)
    with np.errstate(all="ignore"):
        H = np.nan_to_num(H / np.linalg.norm(H, axis=1, keepdims=True))
    shared = np.abs((H[..., 1:] * H[..., :-1].conj()).sum(axis=1)) ** 2
    return bool(shared.any() and np.median(shared[shared > 0]) > 0.25 + 0.75 / H.shape[1])


def response_axes(variable: Variable, counts: set[int]) -> str:
    """Axes of impulse responses. Delay is the axis along which their energy is bunched."""
    shape = axes.long_axes(variable)
    ways = [
        order[:place].replace("?", "F") + "L" + order[place + 1 :].replace("?", "F")
        for order in _with_elements(shape, "?" * len(shape), counts)
        for place, letter in enumerate(order)
        if letter == "?"
    ]
    if not ways:
        wanted = f"{' or '.join(map(str, sorted(counts)))} " * bool(counts)
        raise InputError(
            f"has the shape {dimensions(variable.shape)}, with no axes of {wanted}elements and of samples"
        )
    places = sorted({way.index("L") for way in ways})
    if len(places) > 1:
        scores = np.array([shape[place] for place in places])
        if variable.size <= 2**23:
            size = np.nan_to_num(np.abs(variable.whole().reshape(shape)).astype(float), posinf=0)
            power = (size / (size.max() or 1)) ** 2
            profiles = [
                np.moveaxis(power, place, 0).reshape(shape[place], -1).sum(axis=1) for place in places
            ]
            scores = np.array([len(each) * ((each / (each.sum() or 1)) ** 2).sum() for each in profiles])
        if np.sort(scores)[-1] > (2 if variable.size <= 2**23 else 8) * np.sort(scores)[-2]:
            ways = [way for way in ways if way.index("L") == places[scores.argmax()]]
    if len(ways) > 1:
        raise InputError(
            f"its axes can be read in more than one way: choose {axes.choices(shape, ways, True)}"
        )
    return axes.spread(variable, ways[0])
