"""A recording in any format, as the frames of an ideal array."""

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError, in_python
from nfstream.model.array import SPEED_OF_LIGHT
from nfstream.recordings.faults import naming
from nfstream.recordings.formats import Source, source_name
from nfstream.recordings.options import Content, ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.band import Band
from nfstream.recordings.reading.counting import snapshots_behind
from nfstream.recordings.reading.files import Files, Part, open_file, open_raw_frames, side_files
from nfstream.recordings.reading.health import examine
from nfstream.recordings.reading.settings import settings
from nfstream.recordings.reading.truth import POSITION, given_places, true_paths
from nfstream.recordings.tables.sources import file_of
from nfstream.wording import counted, hertz

__all__ = ["Item", "Recording", "open_file", "open_raw_frames", "open_recording"]


@dataclass(frozen=True)
class Item:
    """The arrays and plain values of one frame. `item["Y"]` is one of the arrays."""

    arrays: dict[str, np.ndarray]
    meta: dict[str, Any]

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.arrays:
            raise KeyError(f"this frame has no {name!r}, only {', '.join(self.arrays)}")
        return self.arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self.arrays

    def __iter__(self) -> Iterator[Any]:
        """Unpacks as `arrays, meta`."""
        return iter((self.arrays, self.meta))

    def get(self, name: str) -> np.ndarray | None:
        return self.arrays.get(name)


class Recording:
    """Frames by index, read from the file as they are asked for. `notes` tell what was decided and why."""

    def __init__(
        self, source: Source, options: ReadOptions | None = None, config: ArrayConfig | None = None
    ) -> None:
        self.source, self.name = source, source_name(source)
        self.options = options = options or ReadOptions()
        self.config = config = config or ArrayConfig()
        self.stored = files = Files(source, options, config)
        self.capture = capture = files.first.capture
        self.contents = capture.contents
        self.files: list[Path] = [*self.contents.files, *files.paths[1:], *side_files(options, config)]
        self.frames = files.frames
        self.kind = "covariance" if capture.content == "covariance" else "snapshots"
        self.sampled = capture.sampled  # time samples
        self.real = capture.real and capture.sampled  # which still need a tuner or an FFT
        self.sample_rate_hz = capture.sample_rate_hz if capture.sampled else None
        self.has_pilots = self.kind == "snapshots" and files.first.pilots.known
        self.users = files.first.pilots.users if self.has_pilots else None
        with naming(self.name):
            self._band = band = Band(files, config)
            self.corrections, self.array, self.doubts = band.corrections, band.corrections.array, band.doubts
            self.doubts += [] if self.real else self.corrections.doubts()
            self._scale = config.position_unit, self.array.wavelength_m
            self.truth_names = list(files.first.truth(*self._scale).names)
            self._places = None
            if options.truth and file_of(options.truth):
                self._places = given_places(options.truth, capture, self.frames, self.users, *self._scale)
                self.truth_names.append(POSITION)
            self.notes = [*files.notes, *self.contents.notes, *capture.notes, *band.notes]
            self.notes += self.corrections.notes
            self.snapshots: float = self._count() if self.kind == "covariance" else capture.length

    def _count(self) -> float:
        """How many snapshots stand behind the first covariance."""
        capture, options = self.capture, self.options
        if given := options.snapshots or options.frame_length or self.stored.first.meta(0).get("snapshots"):
            return given
        matrices = [capture.values(index) for index in range(min(capture.frames, 5))]
        if capture.subcarriers:
            matrices = [R for each in matrices for R in each[self._band.kept][:: len(each) // 4 + 1]]
        guesses = [snapshots_behind(R) for R in matrices if np.isfinite(R).all()]
        count = round(float(np.median(guesses or [1])))
        self.notes.append(
            f"no snapshot count is stated: the eigenvalues suggest {count:,}; give it with --snapshots"
        )
        return count

    def __len__(self) -> int:
        return self.frames

    def __iter__(self) -> Iterator[Item]:
        return map(self.frame, range(self.frames))

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        if isinstance(index, slice):
            return [self.frame(each) for each in range(self.frames)[index]]
        return self.frame(index)

    def __repr__(self) -> str:
        return "\n  ".join([f"Recording {self.name}", *self.description(), *self.notes, *self.doubts])

    def description(self) -> list[str]:
        """How the file is read, in a few lines."""
        capture, band = self.capture, self.array.frequencies_hz
        frames, users = counted(self.frames, "frame"), counted(self.users or 0, "user")
        each = f"of {counted(self.snapshots, 'real sample' if self.real else 'snapshot')}"
        rate = f" at {hertz(capture.sample_rate_hz)}" if capture.sample_rate_hz else ""
        pilots = f"with pilots for {users}" if self.has_pilots else "with no pilots"
        content = {
            "channels": f"{frames} of channel estimates for {users}",
            "responses": f"{frames} of impulse responses for {users}{rate}",
            "covariance": f"{frames}, each a covariance {each}",
            "snapshots": f"{frames} {each}{rate}, {pilots}",
        }[capture.content]
        if band is not None:
            content += f", on {counted(len(band), 'subcarrier')}"
            content += f" from {hertz(band.min(), 5)} to {hertz(band.max(), 5)}"
        truth = f"; truth: {', '.join(name for name in self.truth_names if 'path' not in name)}"
        stack = f", a stack of {counted(len(self.stored.paths), 'file')}" * self.options.stack
        return [
            f"{self.contents.format}{stack}: {capture.name} is {capture.layout}",
            content + truth * bool(self.truth_names),
            self.corrections.description(self.real),
        ]

    def warnings(self) -> list[str]:
        """Signs of a misreading, and dead and clipped channels, from a look at the first frames."""
        with naming(self.name):
            return [*self.doubts, *examine(self.stored).warnings(self.corrections.picks)]

    def _checked(self, index: int) -> int:
        if not -self.frames <= operator.index(index) < self.frames:
            raise IndexError(f"{self.name} has the frames 0 to {self.frames - 1}, and no {index}")
        return int(index) % self.frames

    def _geometry(self) -> Item:
        array = self.array
        item = Item({"positions_m": array.positions_m}, {"wavelength_m": array.wavelength_m})
        if array.frequencies_hz is not None:
            item.arrays["frequencies_hz"] = array.frequencies_hz
        if array.wideband or array.wave_speed_m_s != SPEED_OF_LIGHT:
            item.meta["wave_speed_m_s"] = array.wave_speed_m_s
        return item

    def frame(self, index: int) -> Item:
        """Snapshots `Y` with pilots `S` where known, or a covariance `R`. Any subcarriers come first."""
        part, within, before = self.stored.part(self._checked(index))
        item, corrections, band = self._geometry(), self.corrections, self._band
        with naming(part.name), np.errstate(all="ignore"):
            values = part.capture.values(within)[band.kept]
            item.meta.update(part.meta(within, before))
            if self.kind == "covariance":
                item.arrays["R"] = corrections.covariance(values.astype(np.complex128))
                item.meta.setdefault("snapshots", float(self.snapshots))
                return item
            if band.transform:
                values = band.transform.channels(values, corrections.conjugate)
            if self.sampled:
                values = corrections.time_samples(values, self.sample_rate_hz)
            else:
                values = corrections.elements(values)
            item.arrays["Y"] = np.ascontiguousarray(values)
            if self.has_pilots:
                item.arrays["S"] = self._pilots(part, within)
        return item

    def _pilots(self, part: Part, index: int) -> np.ndarray:
        S = part.pilots.of(index)
        return self.corrections.signed(S[self._band.kept] if S.ndim == 3 else S)

    def truth(self, index: int) -> Item | None:
        """What is known to be true of a frame, if anything: `H`, the paths, and the users' `position_m`."""
        index = self._checked(index)
        if not self.truth_names:
            return None
        (part, within, _), item = self.stored.part(index), self._geometry()
        with naming(part.name), np.errstate(all="ignore"):
            known = part.truth(*self._scale).of(within)
            if self._places:
                known[POSITION] = self._places[index]
            if "H" in known:
                item.arrays["H"] = self.corrections.elements(known["H"][self._band.kept].astype(complex))
            if "true_noise_power" in known:
                item.meta["noise_power"] = float(known["true_noise_power"].real)
            if part.pilots.stored or self.has_pilots:
                item.arrays["S"] = self._pilots(part, within)
            item.arrays.update(true_paths(known, self.corrections))
        return item


def open_recording(
    path: Source,
    *,
    elements: int | None = None,
    wavelength_m: float | str | None = None,
    carrier_hz: float | str | None = None,
    wave_speed_m_s: float | None = None,
    spacing_m: float | str | None = None,
    rows: int | None = None,
    columns: int | None = None,
    radius_m: float | str | None = None,
    positions_m: ArrayLike | Path | str | None = None,
    position_unit: str | None = None,
    channels: Sequence[int] | str | None = None,
    exclude: Sequence[int] | str | None = None,
    phase_sign: Literal[-1, 1] = -1,
    calibration: Path | str | None = None,
    variable: str | None = None,
    select: str | None = None,
    content: Content | None = None,
    axes: str | Sequence[str] | None = None,
    sample_type: str | None = None,
    frame_length: int | None = None,
    offset: int = 0,
    pilots: Path | str | None = None,
    snapshots: float | None = None,
    allow_truncated: bool = False,
    frequencies: ArrayLike | Path | str | None = None,
    subcarrier_spacing: float | str | None = None,
    fft_order: bool = False,
    sample_rate: float | str | None = None,
    band: tuple[float, float] | str | None = None,
    truth: Path | str | None = None,
    stack: bool = False,
) -> Recording:
    """Open a recording in any format. Its frames are read as they are asked for.

    `path` is a file; or a folder, a pattern or a list, of one file a channel or, with `stack`, a frame. The
    other arguments are the keys of `[array]` and of the `replay` block, and override what the file says.
    Frequencies and lengths may be text, such as "2.4GHz" or "26mm". See docs/recordings.md.
    """
    named = {name: value for name, value in locals().items() if name != "path"}
    paths = path if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(each, str | Path) for each in paths):
        raise InputError(f"path: expected a file name or a list of them, not {path!r:.60}")
    with in_python():
        return Recording(path, *settings(**named))
