"""A file's data as frames, before geometry and corrections are applied."""

import math

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS, MAX_USERS
from nfstream.recordings.formats import roles
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading import axes
from nfstream.recordings.reading.cutting import Cutting
from nfstream.recordings.reading.layout import Clues, Layout, as_complex, find_layout
from nfstream.recordings.reading.positions import count_of
from nfstream.recordings.reading.selection import select
from nfstream.recordings.reading.tensors import SAY_FREQUENCIES
from nfstream.recordings.storage.contents import SAMPLES, Contents, Run
from nfstream.recordings.storage.variables import Variable, check_size, dimensions

_MOST_REAL_VALUES = 2**24  # in a frame whose length nobody gives


class RawFrames:
    """`frames` of `channels` rows and `length` columns: snapshots, channels, covariances or responses.

    `counts` are the element counts that the user's options allow. `pilots` and `frequencies` are those that
    the options name. A later file of a stack is read `like` the first. `notes` tell what was decided.
    """

    def __init__(
        self,
        contents: Contents,
        options: ReadOptions,
        counts: set[int],
        pilots: Variable | None,
        frequencies: np.ndarray | None = None,
        like: "RawFrames | None" = None,
    ) -> None:
        self.contents, self.options = contents, options
        self.notes: list[str] = []
        self.variables = roles.with_pairs(contents.variables)
        self.name: str
        self.name, data = self._choose(counts, like)
        self.counts = counts or self._counts_stated(self.name)
        if self.counts in ({2}, {3}) and not self.counts & set(data.shape):
            self.counts = {2, 3} & set(data.shape) or self.counts  # so few positions may lie either way
        self.pilots = pilots or self._own_pilots()
        self.listed_hz: np.ndarray | None = like.listed_hz if like else frequencies
        self.spacing_hz: float | None = like.spacing_hz if like else options.subcarrier_spacing
        if like is None:
            self._find_band(data)
        self._shape = data.shape
        data, self._axes, self.content = self._layout = self._find_layout(data, like)
        self.real = not data.complex
        self.layout = axes.described(data.shape, self._axes, self.real or self.content == "responses")
        self.mirrored = "F" in self._axes and self._axes.index("F") > self._axes.index("N")
        self.channels = axes.size(data.shape, self._axes, "N")
        self.subcarriers = axes.size(data.shape, self._axes, "M") if "M" in self._axes else None
        self.sampled = self.content == "snapshots" and not self.subcarriers  # the columns are time samples
        self._check()
        self.sample_rate_hz: float | None
        self.start_s: float
        self.sample_rate_hz, self.start_s = (like.sample_rate_hz, like.start_s) if like else self._clock(data)
        self.framing: Cutting | None = None
        self._per_block = 1  # frames cut from each stored frame
        self._inner = "MN" if self.subcarriers else "N"
        if self.content == "snapshots":
            self._cut(data)
        else:
            last = {"covariance": "P", "channels": "K", "responses": "KL"}[self.content]
            self._view = axes.Tensor(data, self._axes, f"F{self._inner}{last}")
            self.frames, self.length = self._view.shape[0], axes.size(data.shape, self._axes, last[0])
            check_size(self._view.row_bytes, "one frame")
        if self.content in ("channels", "responses") and self.length > MAX_USERS:
            raise InputError(
                f"{self.name} ({self.layout}): the limit is {MAX_USERS} users; --axes gives the order"
            )

    def role(self, role: str) -> Variable | None:
        name = roles.find_role(self.variables, role, self.name)
        return None if name is None else self.variables[name]

    def number(self, role: str, unit: str) -> float | None:
        """The one positive number that the file states for a role."""
        name = roles.find_role(self.variables, role, self.name)
        if name is None or self.variables[name].complex or not 0 < self.variables[name].size <= 2**20:
            return None
        values = np.unique(self.variables[name].whole())
        if len(values) > 1 or not 0 < values[0] < np.inf:
            return None
        if roles.leaf(name) != role:
            self.notes.append(f"{name} is taken as {role}, in {unit}")
        return float(values[0])

    def _choose(self, counts: set[int], like: "RawFrames | None") -> tuple[str, Variable]:
        contents, options = self.contents, self.options
        if contents.stream:
            name, data = SAMPLES, contents.variables[SAMPLES]
        elif like and like.name in self.variables:
            name, data = like.name, self.variables[like.name]
        else:
            everything = contents.variables | self.variables if options.variable else self.variables
            real = options.content == "responses" or any(map(roles.names_responses, everything))
            name, data = roles.choose_data(
                everything, options.variable, counts or self._counts_stated(""), real
            )
        return name, select(data, options.select, self.variables) if options.select else data

    def _counts_stated(self, data: str) -> set[int]:
        name = roles.find_role(self.variables, "positions_m", data)
        if name is None or self.variables[name].size < 2:
            return set()
        return {count_of(self.variables[name].shape)}

    def _own_pilots(self) -> Variable | None:
        """Network analysers call their sweeps S too: ports x ports x frequencies, beside the frequencies."""
        pilots, sweep = self.role("S"), self.role("frequencies_hz")
        if pilots and sweep and sweep.size > 1 and roles.leaf(self.name) != "Y" and len(pilots.shape) == 3:
            first, middle, last = pilots.shape
            if (first == middle and last == sweep.size) or (middle == last and first == sweep.size):
                self.notes.append(
                    f"S ({pilots}) is taken for S-parameters, not pilots; --variable S reads it as the data"
                )
                return None
        return pilots

    def _find_band(self, data: Variable) -> None:
        """Take the file's own frequencies or their spacing, where it is clear that they are the data's."""
        options, letters = self.options, self.options.axes
        if options.content == "responses" or (letters and "M" not in letters) or self.contents.stream:
            return
        estimates = roles.names_channels(self.name) or roles.names_sweep(self.name)
        likely = bool(letters) or estimates or options.content == "channels" or len(axes.long_axes(data)) > 3
        name = roles.find_role(self.variables, "frequencies_hz", self.name)
        if self.listed_hz is None and name and not (own := self.variables[name]).complex:
            vector = len(axes.long_axes(own)) == 1
            fits = vector and data.shape.count(own.size) > (own.size in self.counts)
            if roles.leaf(name) == "frequencies_hz" and (vector or len(data.shape) > 3):
                self.listed_hz = own.whole().astype(float).ravel()
            elif fits and (likely or roles.surely_names(name, "frequencies_hz")):
                self.listed_hz = own.whole().astype(float).ravel()
                self.notes.append(f"{name} is taken as the subcarriers")
            elif fits and data.complex:
                self.notes.append(
                    f"{name} is not used; if it lists the subcarriers, give --frequencies {name}"
                )
        if self.spacing_hz is None and (
            letters or self.listed_hz is not None or (likely and len(data.shape) > 2)
        ):
            self.spacing_hz = self.number("subcarrier_spacing_hz", "Hz")

    def _find_layout(self, data: Variable, like: "RawFrames | None") -> Layout:
        listed = self.listed_hz
        wideband, subcarriers = (
            listed is not None or bool(self.spacing_hz),
            None if listed is None else len(listed),
        )
        clues = Clues(
            self.name,
            self.contents,
            self.options,
            self.counts,
            self.pilots,
            wideband,
            subcarriers,
            self.notes,
        )
        data = as_complex(data, clues)
        if like and like._layout.data.shape == data.shape and like._shape == self._shape:
            return like._layout._replace(data=data)
        try:
            return find_layout(data, clues)
        except InputError as error:
            name = self.name if data.complex else f"{self.name} ({dimensions(data.shape)} real samples)"
            if roles.names_sweep(self.name):
                name += " (taken for S-parameters: --select picks a port, as in ':,0,:')"
            raise InputError(*(f"{name}: {fault}" for fault in error.faults)) from None

    def _check(self) -> None:
        what, listed = f"{self.name} ({self.layout})", self.listed_hz
        if not 2 <= self.channels <= MAX_ELEMENTS:
            raise InputError(f"{what}: an array has 2 to {MAX_ELEMENTS} elements")
        if self.real and not self.sampled and self.content != "responses":
            raise InputError(
                f"{what} holds real samples, but {'subcarriers' if self.subcarriers else self.content} must "
                "be complex; for parts that are stored apart, give --variable REAL,IMAG"
            )
        if self.subcarriers and listed is None and not self.spacing_hz:
            raise InputError(f"{what}: the subcarriers' frequencies are not stated; give {SAY_FREQUENCIES}")
        if self.subcarriers and listed is not None and len(listed) != self.subcarriers:
            raise InputError(f"{what}: there are {len(listed):,} frequencies")
        options = self.options
        if not self.subcarriers and (options.frequencies or options.subcarrier_spacing or options.fft_order):
            raise InputError(
                f"{what} has no subcarriers for --frequencies, --subcarrier-spacing or --fft-order to "
                "describe; --axes names them M"
            )

    def _clock(self, data: Variable) -> tuple[float | None, float]:
        """The sample rate, and the time of a response's first sample."""
        if not self.sampled and self.content != "responses":
            return None, 0.0
        rate = self.options.sample_rate or self.number("sample_rate_hz", "Hz")
        name = roles.find_role(self.variables, "sample_times_s", self.name)
        count = axes.size(data.shape, self._axes, "L")
        if name and (self.real or not self.sampled) and 1 < self.variables[name].size == count <= 2**24:
            times = self.variables[name].whole().real.astype(float).ravel()
            step = (times[-1] - times[0]) / (count - 1)
            even = 0 < step <= 1e-3 and np.abs(times - times[0] - step * np.arange(count)).max() < step / 10
            if even and abs((rate or 1 / step) * step - 1) < 1e-3:
                self.notes.append(f"{name} is taken as the times of the samples, in seconds")
                return rate or float(f"{1 / step:.10g}"), float(times[0]) * (
                    abs(times[0]) < 100 * count * step
                )
        return rate, 0.0

    def _cut(self, data: Variable) -> None:
        options = self.options
        self.stacked = axes.size(data.shape, self._axes, "F") > 1
        self._view = axes.Tensor(data, self._axes, f"F{self._inner}L" if self.stacked else f"L{self._inner}")
        self.stored_length = self._view.shape[-1 if self.stacked else 0]
        length = options.frame_length or self._length_of_pilots() or self.contents.frame_length
        if not length and self.real and not self.stacked and data.size > _MOST_REAL_VALUES:
            length = 2 ** int(math.log2(_MOST_REAL_VALUES / 4 / self.channels))
            self.notes.append(f"the samples are cut into frames of {length:,}; --frame-length sets another")
        if not length and not self.stacked and self.contents.stream and not options.stack:
            self.notes.append("the whole stream is one frame; --frame-length cuts it into several")
        length = length or max(self.stored_length - options.offset, 1)
        check_size(
            length * self.channels * (self.subcarriers or 1) * data.dtype.itemsize,
            f"a frame of {length:,} snapshots",
            "; cut it shorter with --frame-length",
        )
        if self.stacked:
            check_size(self._view.row_bytes, "one stored frame")
        runs = self.contents.runs
        if (
            runs is not None
            and options.select
            and self.stored_length != self.contents.variables[SAMPLES].shape[0]
        ):
            raise InputError("--select cannot leave samples out of a stream with headers; give --offset")
        self.framing = Cutting(
            [Run(0, self.stored_length, 0)] if runs is None else runs, length, options.offset
        )
        self.notes += [note + " in each stored frame" * self.stacked for note in self.framing.notes]
        self.length, self.frames = length, self.framing.frames
        if self.stacked:
            self._per_block = self.frames
            self.frames *= self._view.shape[0]

    def _length_of_pilots(self) -> int | None:
        """Pilots that are shorter than a continuous stream repeat, and so give the frame length."""
        if self.pilots is None or self.stacked or self.subcarriers:
            return None
        shape = axes.long_axes(self.pilots) or [1]
        length = self.pilots.shape[1] if len(self.pilots.shape) == 3 else max(shape)
        return length if 0 < length <= self.stored_length - self.options.offset else None

    @property
    def stored_frames(self) -> int:
        """How many rows the pilots and the truth have, if they change from frame to frame."""
        return self.frames // self._per_block

    def locate(self, index: int) -> tuple[int, int, int]:
        """A frame's row of the pilots and the truth, its first snapshot, and that one's stream position."""
        if self.framing is None:
            return index, 0, 0
        return index // self._per_block, *self.framing.place(
            index % self._per_block if self.stacked else index
        )

    def values(self, index: int) -> np.ndarray:
        """(channels, length), with the subcarriers before them or the samples of responses behind."""
        if self.framing is None:
            return self._view[index]
        block, row, _ = self.locate(index)
        if self.stacked:
            return self._view[block][..., row : row + self.length]
        return np.moveaxis(self._view.rows(row, row + self.length), 0, -1)

    def matrix(self, index: int) -> np.ndarray:
        """A frame with a row a channel, whatever it holds. Covariances are averaged over subcarriers."""
        values = self.values(index)
        if self.subcarriers:
            finite = np.isfinite(values).all(axis=(1, 2))
            values = values[finite] if finite.any() else values
            values = values.mean(axis=0) if self.content == "covariance" else values.swapaxes(0, 1)
        return values.reshape(self.channels, -1)
