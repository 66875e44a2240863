"""What the data variable holds, and along which axes."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS, MAX_USERS
from nfstream.recordings.formats import roles
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading import axes, tensors
from nfstream.recordings.reading.selection import Selected
from nfstream.recordings.storage.contents import Contents
from nfstream.recordings.storage.variables import LastAxisPaired, Paired, Reshaped, Variable, dimensions

_OUR_WIDEBAND = {"Y": "FMNL", "R": "FMNP", "H": "FMNK", "H_hat": "FMNK", "csi": "FMN"}


class Layout(NamedTuple):
    data: Variable
    axes: str
    content: str


@dataclass
class Clues:
    """All that bears on the layout but the data themselves."""

    name: str  # of the data
    contents: Contents
    options: ReadOptions
    counts: set[int]  # of elements, as far as they are known
    pilots: Variable | None
    wideband: bool  # frequencies or their spacing are stated
    subcarriers: int | None
    notes: list[str] = field(default_factory=list)

    @property
    def responses(self) -> bool:
        content = self.options.content
        return content == "responses" or (not content and roles.names_responses(self.name))

    @property
    def lengths(self) -> set[int]:
        """How many snapshots a frame has, as far as the options or the shape of the pilots tell."""
        if self.options.frame_length:
            return {self.options.frame_length}
        shape = axes.long_axes(self.pilots) if self.pilots else []
        if self.wideband and self.pilots and len(self.pilots.shape) > 1:
            return {self.pilots.shape[-2], *([max(shape)] if len(shape) in (1, 2) else [])}
        return {max(shape)} if len(shape) in (1, 2) else set()


def as_complex(data: Variable, clues: Clues) -> Variable:
    """Join real and imaginary parts that lie along an axis of two."""
    if data.complex or clues.contents.stream:
        return data
    letters = clues.options.axes or ""
    named = len(letters.removeprefix("F") if clues.options.stack else letters) == len(data.shape)
    over_frequency = (clues.wideband or "M" in letters) and not clues.responses
    if over_frequency and not named and len(data.shape) > 2 and not roles.in_pairs(data):
        axis = 0 if data.shape[0] == 2 else data.shape.index(2) if data.shape.count(2) == 1 else None
        if axis is not None:
            clues.notes.append(f"axis {axis} of {clues.name} is taken as real and imaginary parts")
            whole = [range(length) for length in data.shape]
            return Paired(*(Selected(data, [*whole[:axis], part, *whole[axis + 1 :]]) for part in (0, 1)))
    two_elements = clues.counts == {2} and 2 not in data.shape[:-1]
    sound = roles.leaf(clues.name).lower() in ("rir", "rirs")
    if not roles.in_pairs(data) or named or two_elements or sound:
        return data
    if clues.responses or clues.options.sample_rate:
        clues.notes.append(
            f"the last axis of {clues.name} is taken as real and imaginary parts; if not, name it in --axes"
        )
    return LastAxisPaired(data)


def find_layout(data: Variable, clues: Clues) -> Layout:
    options, counts = clues.options, clues.counts
    if len(axes.long_axes(data)) == 1 and len(counts) == 1 and not clues.contents.stream:
        (count,) = counts
        if data.size > count and data.size % count == 0:
            clues.notes.append(f"{clues.name} is one long row: taken as {count} interleaved channels")
            return _stream(Reshaped(data, (data.size // count, count)), clues)
    if clues.contents.stream:
        return _stream(data, clues)
    if options.axes:
        return _given(data, clues, options.axes)
    if clues.responses:
        return Layout(data, tensors.response_axes(data, counts), "responses")
    return _wideband(data, clues) if clues.wideband else _narrowband(data, clues)


def _given(data: Variable, clues: Clues, letters: str) -> Layout:
    content: str | None = clues.options.content
    found = axes.given_axes(data, letters, clues.options.stack)
    if clues.responses and not ("M" in found and not content):
        if ("L" in found) == ("M" in found):
            raise InputError(f"--axes {letters}: impulse responses have one axis of samples, L")
        return Layout(data, found.replace("M", "L"), "responses")
    if "K" in found and "L" in found:
        raise InputError(f"--axes {letters} has both users and samples, as only --content responses do")
    if found.count("N") == 2 and not set(found) & set("KL") and _is_covariance(data, found, clues):
        found = axes.as_covariance(found)
        if axes.size(data.shape, found, "N") != axes.size(data.shape, found, "P"):
            raise InputError(
                f"a covariance is square, but --axes {letters} reads {axes.described(data.shape, found)}"
            )
        return Layout(data, found, "covariance")
    implied = "channels" if "K" in found else "snapshots"
    if content not in (None, implied, "channels"):
        raise InputError(f"--axes {letters} describes {implied}, not {content}")
    if not content and "L" not in found and ("M" in found or roles.names_channels(clues.name)):
        content = "snapshots" if clues.pilots and "M" in found and "K" not in found else "channels"
    content = content or implied
    return Layout(data, found.replace("L", "K") if content == "channels" else found, content)


def _is_covariance(data: Variable, found: str, clues: Clues) -> bool:
    """Whether two axes of elements are those of a covariance, or the rows and columns of an array."""
    if clues.options.content:
        return clues.options.content == "covariance"
    square = axes.as_covariance(found)
    rows, columns = (axes.size(data.shape, square, letter) for letter in "NP")
    if rows != columns or rows * columns in clues.counts:
        return False
    plain = "M" not in found and not roles.names_channels(clues.name)
    return plain or roles.leaf(clues.name) == "R" or axes.hermitian(data, square)


def _wideband(data: Variable, clues: Clues) -> Layout:
    content, name = clues.options.content, roles.leaf(clues.name)
    ours = _OUR_WIDEBAND.get(name, "") if clues.contents.own_layout else ""
    checkable = clues.subcarriers or clues.counts or name != "csi"  # others use that name too
    if ours and checkable and len(ours) - len(data.shape) in (0, 1):
        found = ours[-len(data.shape) :]
        M, N, K, P = (axes.size(data.shape, found, letter) for letter in "MNKP")
        fits = clues.subcarriers in (None, M) and N in (clues.counts or {N}) and K <= MAX_USERS
        if fits and P in (1, N) and (content is None or (content == "covariance") == (name == "R")):
            return _holding(
                data, found, content or {"Y": "snapshots", "R": "covariance"}.get(name, "channels")
            )
    others = {"snapshots": "L", "channels": "K", "covariance": "P"}.get(content or "")
    if others is None:
        estimates = roles.names_channels(name) or roles.names_sweep(name)
        others = "K" if estimates else "LP" if clues.pilots or name == "Y" else "KLP"
    found = tensors.wideband_axes(
        data, clues.subcarriers, clues.counts, others, clues.lengths, clues.options.stack
    )
    snapshots = "L" in found or "K" not in others
    return _holding(data, found, "covariance" if "P" in found else "snapshots" if snapshots else "channels")


def _holding(data: Variable, found: str, content: str) -> Layout:
    return Layout(data, found.replace(*("LK" if content == "channels" else "KL")), content)


def _narrowband(data: Variable, clues: Clues) -> Layout:
    content, name, counts = clues.options.content, roles.leaf(clues.name), clues.counts
    ours = clues.contents.own_layout and name in ("Y", "R", "H", "H_hat") and len(data.shape) in (2, 3)
    if content in (None, "covariance") and (content or (name != "Y" and data.complex)):
        if square := axes.covariance_axes(data, bool(content) or (ours and name == "R")):
            return Layout(data, square, "covariance")
        if content:
            raise InputError(f"has the shape {dimensions(data.shape)}, which is no stack of square matrices")
    content = content or ("channels" if roles.names_channels(name) and data.complex else "snapshots")
    other = "K" if content == "channels" else "L"
    fits = ours and (not counts or data.shape[-2] in counts) and data.shape[-2] <= MAX_ELEMENTS
    if fits and (other == "L" or data.shape[-1] <= MAX_USERS):
        found = f"FN{other}"[-len(data.shape) :]
    else:
        ours = False
        if not counts and clues.pilots and len(clues.pilots.shape) == len(data.shape) == 3:
            unshared = Counter(data.shape) - Counter(clues.pilots.shape)  # they share frames and snapshots
            counts = set(unshared) if unshared.total() == 1 else counts
        found = axes.find_axes(data, counts, other, clues.lengths if other == "L" else set())
        if other == "K" and clues.options.stack and "K" not in found:
            found = found.replace("F", "K")
        _remark(data, found, clues)
    if other == "K":
        tensors.check_users(data, found, ours)
    return Layout(data, found, content)


def _remark(data: Variable, found: str, clues: Clues) -> None:
    """Say so where the lengths would have allowed another reading."""
    frames, order = axes.size(data.shape, found, "F"), found.replace(axes.UNIT, "")
    for letter, word in (("L", "snapshots"), ("K", "users")):
        if frames > 1 and frames == axes.size(data.shape, found, letter):
            swapped = order.translate(str.maketrans(f"F{letter}", f"{letter}F"))
            clues.notes.append(
                f"there are as many frames as {word}: the axes are taken as {order}, and may be --axes "
                f"{swapped}"
            )
    if set(order) == set("FN") and frames > 4 and roles.leaf(clues.name).lower() in ("csi", "cfr"):
        clues.notes.append(
            f"if the {frames:,} frames are subcarriers, give --axes {order.replace('F', 'M')}, "
            f"and {tensors.SAY_FREQUENCIES}"
        )


def _stream(data: Variable, clues: Clues) -> Layout:
    """A stream is snapshots, unless it is a run of Hermitian matrices or the user says otherwise."""
    (rows, count), options = data.shape, clues.options
    content = options.content
    if content == "responses":
        return Layout(data, "LN", content)
    if "M" in (options.axes or "") or (clues.wideband and content != "snapshots"):
        tones = clues.subcarriers or options.frame_length or rows
        if options.axes not in (None, "MN", "FMN") or rows % tones or content == "covariance":
            raise InputError(
                f"a stream over frequency is channel estimates, --axes FMN, in whole frames of {tones:,} "
                f"subcarriers; this has {rows:,} values for each channel"
            )
        return Layout(Reshaped(data, (rows // tones, tones, count)), "FMN", "channels")
    if options.axes not in (None, "LN"):
        raise InputError(f"a stream's channels are interleaved, so --axes {options.axes} does not apply")
    if content in (None, "covariance") and rows % count == 0 and count > 1 and data.complex:
        matrices = Reshaped(data, (rows // count, count, count))
        if content or axes.hermitian(matrices, "FNP"):
            return Layout(matrices, "FNP", "covariance")
    if content == "covariance":
        raise InputError(f"{rows * count:,} values are no whole number of {count} x {count} complex matrices")
    return Layout(data, "FN" if content == "channels" else "LN", content or "snapshots")
