"""The files of a recording: one, or a stack of which one is open at a time."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.faults import check_version, naming
from nfstream.recordings.formats import Source, open_contents, source_name, stacked_files
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.axes import arrange
from nfstream.recordings.reading.pilots import Pilots
from nfstream.recordings.reading.positions import given_count
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.recordings.reading.truth import Truth
from nfstream.recordings.storage.contents import FORMAT_VERSION, Contents
from nfstream.recordings.storage.variables import Variable, View
from nfstream.recordings.tables.frequencies import read_frequencies
from nfstream.recordings.tables.side_files import read_pilots
from nfstream.recordings.tables.sources import file_of
from nfstream.wording import listed

_SHARED = ("positions_m", "frequencies_hz", "wavelength_m", "carrier_hz", "sample_rate_hz")  # by a stack


def element_counts(config: ArrayConfig, variables: dict[str, Variable] | None = None) -> set[int]:
    """The channel counts that the user's table allows, or none if it leaves the count open."""
    if config.elements:
        return {config.elements}
    unopened = variables is None and isinstance(config.positions_m, Path) and not file_of(config.positions_m)
    if isinstance(config.channels, tuple) or unopened:
        return set()
    count = given_count(config, variables)
    return {count, count + len(config.exclude)} if count else set()


def side_files(options: ReadOptions, config: ArrayConfig) -> list[Path]:
    return [*config.files(), *options.files()]


def open_file(source: Source, options: ReadOptions, config: ArrayConfig) -> Contents:
    """The file, or the first of a stack."""
    if options.stack:
        source = stacked_files(source, side_files(options, config))[0][0]
    counts = element_counts(config)
    return _open(source, options, min(counts) if len(counts) == 1 else None)


def _open(source: Source, options: ReadOptions, elements: int | None) -> Contents:
    with naming(source_name(source)):
        contents = open_contents(source, options, elements)
        if (version := contents.variables.get("format_version")) and version.size == 1:
            check_version(version.whole().item(), FORMAT_VERSION, "file")
        return contents


def open_raw_frames(name: str, contents: Contents, options: ReadOptions, config: ArrayConfig) -> RawFrames:
    variables, given = contents.variables, options.frequencies
    pilots = read_pilots(options.pilots, variables=variables) if options.pilots else None
    frequencies = read_frequencies(given, variables=variables) if isinstance(given, Path) else given
    with naming(name):
        try:
            listed_hz = None if frequencies is None else np.array(frequencies)
            return RawFrames(contents, options, element_counts(config, variables), pilots, listed_hz)
        except InputError as error:  # a variable that was passed over may be the one that is missed
            missed = (note for note in contents.notes if "pickle" in note or " is not read" in note)
            raise InputError(*error.faults, *missed) from None


class Part:
    """One file's frames, with the pilots, the truth and the plain values that it has for each."""

    def __init__(self, name: str, capture: RawFrames) -> None:
        self.name, self.capture = name, capture
        self.pilots = Pilots(capture)
        self._truth: Truth | None = None
        self._by_frame: dict[str, View] = {}
        counted = capture.content == "covariance" and not (
            capture.options.snapshots or capture.options.frame_length
        )
        for role in ("time_s", "first_sample", *["snapshots"] * counted):
            if (stored := capture.role(role)) is None:
                continue
            view = None if stored.complex else arrange(stored, (capture.stored_frames,))
            if role == "snapshots" and (view is None or not 1 <= view[0] < np.inf):
                raise InputError(
                    f"snapshots ({stored}) must be one count from 1, or one for each of {capture.frames} "
                    "frames"
                )
            if view and (role == "snapshots" or view.shape[0] == capture.stored_frames):
                self._by_frame[role] = view
            else:
                capture.notes.append(f"{role} ({stored}) has no value for each frame, and is not used")

    def truth(self, unit: str | None, wavelength_m: float) -> Truth:
        if self._truth is None:
            self._truth = Truth(self.capture, self.pilots, unit, wavelength_m)
        return self._truth

    @cached_property
    def _unbroken(self) -> bool:
        """Whether the frames follow each other from the stream's start, so that their numbers say it all."""
        capture = self.capture
        return capture.locate(capture.frames - 1)[2] == (capture.frames - 1) * capture.length

    def meta(self, index: int, files_before: int = 0) -> dict[str, Any]:
        """A frame's `snapshots`, `time_s`, `first_sample` and `sample_rate_hz`, where they are known."""
        capture, rate = self.capture, self.capture.sample_rate_hz
        block, row, position = capture.locate(index)
        meta: dict[str, Any] = {role: float(view[block]) for role, view in self._by_frame.items()}
        meta = {role: value for role, value in meta.items() if np.isfinite(value)}
        if not capture.sampled:
            meta.pop("first_sample", None)
            return meta
        within = row if capture.stacked else 0  # of the stored frame
        if "first_sample" in meta:
            meta["first_sample"] = int(meta["first_sample"]) + within
        elif rate or not (capture.stacked or self._unbroken):
            blocks = files_before * capture.stored_frames + block if capture.stacked else files_before
            meta["first_sample"] = blocks * capture.stored_length + position
        if rate:
            meta["sample_rate_hz"] = rate
            if "time_s" in meta:
                meta["time_s"] += within / rate
            elif not capture.stacked and not capture.options.stack:
                stamped = None if capture.options.sample_rate else capture.contents.time_at(row)
                meta["time_s"] = meta["first_sample"] / rate if stamped is None else stamped
        return meta


class Files:
    """`part(index)` gives the file that a frame is in, its number there, and how many files come before."""

    def __init__(self, source: Source, options: ReadOptions, config: ArrayConfig) -> None:
        self.paths: list[Path] = []
        self.notes: list[str] = []
        if options.stack:
            self.paths, left = stacked_files(source, side_files(options, config))
            self.notes += [f"not taken as frames: {listed(left, 6)}"] * bool(left)
            source = self.paths[0]
        name, contents = source_name(source), open_file(source, options, config)
        capture = open_raw_frames(name, contents, options, config)
        with naming(name):
            self.first = Part(name, capture)
            self._shared = _shared_values(capture) if options.stack else {}
        self._open = 0, self.first
        self.frames = capture.frames * max(len(self.paths), 1)
        self.channels, self.content = capture.channels, capture.content

    @property
    def length(self) -> int:
        """The columns of a `matrix`."""
        return self.matrix(0).shape[1]

    def matrix(self, index: int) -> np.ndarray:
        part, within, _ = self.part(index)
        with naming(part.name):
            return part.capture.matrix(within)

    def part(self, index: int) -> tuple[Part, int, int]:
        number, within = divmod(index, self.first.capture.frames)
        if number != self._open[0]:
            self._open = number, self._later(self.paths[number]) if number else self.first
        return self._open[1], within, number

    def _later(self, path: Path) -> Part:
        first = self.first.capture
        contents = _open(path, first.options, first.channels)
        with naming(path):
            pilots = first.pilots if (given := first.options.pilots) else None
            if given and not file_of(given):
                pilots = read_pilots(given, variables=contents.variables)
            capture = RawFrames(contents, first.options, {first.channels}, pilots, like=first)
            part = Part(str(path), capture)
            if _form(part) != _form(self.first):
                raise InputError(
                    f"is no frame of this stack: {_held(part)}, but in {self.paths[0].name} "
                    f"{_held(self.first)}"
                )
            for role, values in _shared_values(capture).items():
                if role in self._shared and not np.array_equal(values, self._shared[role], equal_nan=True):
                    raise InputError(
                        f"is no frame of this stack: its {role} is not that of {self.paths[0].name}"
                    )
        return part


def _form(part: Part) -> tuple[object, ...]:
    capture = part.capture
    sizes = capture.frames, capture.subcarriers, capture.channels, capture.length, part.pilots.users
    return capture.content, capture.real, *sizes


def _held(part: Part) -> str:
    return f"{part.capture.name} is {part.capture.layout}" + " with pilots" * part.pilots.stored


def _shared_values(capture: RawFrames) -> dict[str, np.ndarray]:
    return {role: variable.whole() for role in _SHARED if (variable := capture.role(role))}
