"""A file's data as frames, before geometry and corrections are applied."""

import math
from collections import Counter

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS, MAX_USERS
from nfstream.recordings.formats import roles
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading import axes
from nfstream.recordings.reading.cutting import Cutting
from nfstream.recordings.storage.contents import SAMPLES, Contents, Run
from nfstream.recordings.storage.variables import Reshaped, Variable, check_size, dimensions


class RawFrames:
    """`frames` matrices of `channels` rows and `length` columns: snapshots, channels or covariances.

    `counts` are the element counts that the user's options allow, and `pilots` those
    from a file of their own. `notes` tell the user what was decided.
    """

    def __init__(
        self, contents: Contents, options: ReadOptions, counts: set[int], pilots: Variable | None
    ) -> None:
        self._container, self._options = contents, options
        self.notes: list[str] = []
        self.content: str
        self.variables = roles.with_pairs(contents.variables)
        if contents.stream:
            self.name, data = SAMPLES, contents.variables[SAMPLES]
        else:
            everything = contents.variables | self.variables if options.variable else self.variables
            self.name, data = roles.choose_data(
                everything, options.variable, counts or self._counts_stated("")
            )
        self.pilots = pilots or self.role("S")
        try:
            data, self._axes = self._find_axes(data, counts or self._counts_stated(self.name))
        except InputError as error:
            raise InputError(*(f"{self.name}: {fault}" for fault in error.faults)) from None
        self.layout = axes.described(data.shape, self._axes)
        self.mirrored = "F" in self._axes and self._axes.index("F") > self._axes.index("N")
        self.channels = data.shape[self._axes.index("N")]
        if not 2 <= self.channels <= MAX_ELEMENTS:
            raise InputError(f"{self.name} ({self.layout}): an array has 2 to {MAX_ELEMENTS} elements")
        self.framing: Cutting | None = None
        self._per_block = 1  # frames cut from each stored frame
        if self.content == "snapshots":
            self._cut(data)
        else:
            self._view = axes.view(data, self._axes, "FNN" if self.content == "covariance" else "FNK")
            self.frames, _, self.length = self._view.shape
            check_size(self._view.row_bytes, "one frame")
        if self.content == "channels" and self.length > MAX_USERS:
            raise InputError(
                f"{self.name} ({self.layout}): the limit is {MAX_USERS} users; --axes gives the order"
            )

    def role(self, role: str) -> Variable | None:
        name = roles.find_role(self.variables, role, self.name)
        return None if name is None else self.variables[name]

    def _counts_stated(self, data: str) -> set[int]:
        name = roles.find_role(self.variables, "positions_m", data)
        if name is None or not self.variables[name].size:
            return set()
        shape = [length for length in self.variables[name].shape if length > 1] or [1]
        return {max(shape) if max(shape) > 3 else shape[0]}

    def _find_axes(self, data: Variable, counts: set[int]) -> tuple[Variable, str]:
        """Also settles `content`."""
        options, contents, name = self._options, self._container, roles.leaf(self.name)
        content = options.content
        if sum(length > 1 for length in data.shape) == 1 and len(counts) == 1 and not contents.stream:
            (count,) = counts
            if data.size > count and data.size % count == 0:
                self.notes.append(f"{self.name} is one long row: taken as {count} interleaved channels")
                return self._stream_axes(Reshaped(data, (data.size // count, count)))
        if contents.stream:
            return self._stream_axes(data)
        if options.axes:
            found = axes.given_axes(data, options.axes)
            implied = "covariance" if found.count("N") == 2 else "channels" if "K" in found else "snapshots"
            if content not in (None, implied) and (content, implied) != ("channels", "snapshots"):
                raise InputError(f"--axes {options.axes} describes {implied}, not {content}")
            self.content = content or (
                "channels" if roles.names_channels(name) and set(found) <= set("FN1") else implied
            )
            return data, found.replace("L", "K") if self.content == "channels" else found
        ours = contents.own_layout and name in ("Y", "R", "H", "H_hat") and len(data.shape) in (2, 3)
        if content in (None, "covariance") and (content or name != "Y"):
            certain = bool(content) or (ours and name == "R")
            if square := axes.covariance_axes(data, certain):
                self.content = "covariance"
                return data, square
            if content:
                raise InputError(
                    f"has the shape {dimensions(data.shape)}, which is no stack of square matrices"
                )
        self.content = content or ("channels" if roles.names_channels(name) else "snapshots")
        other = "K" if self.content == "channels" else "L"
        fits = ours and (not counts or data.shape[-2] in counts) and data.shape[-2] <= MAX_ELEMENTS
        if fits and (other == "L" or data.shape[-1] <= MAX_USERS):
            return data, f"FN{other}"[-len(data.shape) :]
        if not counts and self.pilots and len(self.pilots.shape) == len(data.shape) == 3:
            unshared = Counter(data.shape) - Counter(self.pilots.shape)  # they share frames and snapshots
            counts = set(unshared) if unshared.total() == 1 else counts
        lengths = {options.frame_length} if options.frame_length else self._pilot_lengths()
        return data, axes.find_axes(data, counts, other, lengths if other == "L" else set())

    def _pilot_lengths(self) -> set[int]:
        """The length of the pilots, as far as their shape tells."""
        shape = [length for length in self.pilots.shape if length > 1] if self.pilots else []
        return {max(shape)} if len(shape) in (1, 2) else set()

    def _stream_axes(self, data: Variable) -> tuple[Variable, str]:
        """A stream is snapshots, unless it is a run of Hermitian matrices or the user says otherwise."""
        rows, count = data.shape
        if self._options.axes not in (None, "LN"):
            raise InputError(
                f"a stream's channels are interleaved, so --axes {self._options.axes} does not apply"
            )
        self.content = self._options.content or "snapshots"
        if self._options.content in (None, "covariance") and rows % count == 0 and count > 1:
            matrices = Reshaped(data, (rows // count, count, count))
            if self._options.content or axes.hermitian(axes.view(matrices, "FNN", "FNN")):
                self.content = "covariance"
                return matrices, "FNN"
        if self.content == "covariance":
            raise InputError(f"{rows * count:,} values are no whole number of {count} x {count} matrices")
        return data, "FN" if self.content == "channels" else "LN"

    def _cut(self, data: Variable) -> None:
        options = self._options
        self._stacked = "F" in self._axes and data.shape[self._axes.index("F")] > 1
        self._view = axes.view(data, self._axes, "FNL" if self._stacked else "LN")
        self.stored_length = self._view.shape[2 if self._stacked else 0]
        length = options.frame_length or self._length_of_pilots() or self._container.frame_length
        if not length and not self._stacked and self._container.stream:
            self.notes.append("the whole stream is one frame; --frame-length cuts it into several")
        length = length or max(self.stored_length - options.offset, 1)
        check_size(
            length * self.channels * data.dtype.itemsize,
            f"a frame of {length:,} snapshots",
            "; cut it shorter with --frame-length",
        )
        if self._stacked:
            check_size(self._view.row_bytes, "one stored frame")
        runs = self._container.runs
        self.framing = Cutting(
            [Run(0, self.stored_length, 0)] if runs is None else runs, length, options.offset
        )
        self.notes += [note + " in each stored frame" * self._stacked for note in self.framing.notes]
        self.length, self.frames = length, self.framing.frames
        if self._stacked:
            self._per_block = self.frames
            self.frames *= self._view.shape[0]

    def _length_of_pilots(self) -> int | None:
        """Pilots that are shorter than a continuous stream repeat, and so give the frame length."""
        if self.pilots is None or self._stacked:
            return None
        shape = [length for length in self.pilots.shape if length > 1] or [1]
        length = self.pilots.shape[1] if len(self.pilots.shape) == 3 else max(shape)
        return length if 0 < length <= self.stored_length - self._options.offset else None

    @property
    def stored_frames(self) -> int:
        """How many rows the pilots and the truth have, if they change from frame to frame."""
        return self.frames // self._per_block

    def locate(self, index: int) -> tuple[int, int, int]:
        """A frame's row of the pilots and the truth, its first snapshot, and that one's stream position."""
        if self.framing is None:
            return index, 0, 0
        return index // self._per_block, *self.framing.place(
            index % self._per_block if self._stacked else index
        )

    def matrix(self, index: int) -> np.ndarray:
        if self.framing is None:
            return self._view[index]
        block, row, _ = self.locate(index)
        if self._stacked:
            return self._view[block][:, row : row + self.length]
        return self._view.rows(row, row + self.length).T


def snapshots_behind(R: np.ndarray) -> float:
    """How many snapshots a sample covariance was made from, judged by its eigenvalues.

    Fewer than there are elements show as its rank. Otherwise the M noise eigenvalues scatter with a relative
    variance of M / L, and end at the edge of the Marchenko-Pastur law.
    """
    live = R.diagonal().real > 1e-3 * np.median(R.diagonal().real)
    eigenvalues = np.linalg.eigvalsh(R[np.ix_(live, live)].astype(complex))
    rank = int((eigenvalues > 10 * np.finfo(R.dtype).eps * eigenvalues.max(initial=0)).sum())
    if rank < len(eigenvalues):
        return max(rank, 1)
    for count in range(rank, 2, -1):
        noise = eigenvalues[:count] / eigenvalues[:count].mean()
        ratio = max(float(noise.var()), 1e-12)
        if ratio <= 1.2 and noise[-1] <= 1.05 * (1 + math.sqrt(ratio)) ** 2:
            return max(rank, round(min(count / ratio + rank - count, 1e9)))
    return max(rank, 1)
