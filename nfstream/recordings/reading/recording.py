"""A recording in any format, as the frames of an ideal array."""

from bisect import bisect_right
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_USERS
from nfstream.recordings.faults import check_version, naming
from nfstream.recordings.formats import Source, open_contents, roles, source_name
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.axes import arrange
from nfstream.recordings.reading.corrections import Stated, given_positions, resolve
from nfstream.recordings.reading.health import examine
from nfstream.recordings.reading.raw_frames import RawFrames, snapshots_behind
from nfstream.recordings.storage.contents import FORMAT_VERSION, Contents
from nfstream.recordings.storage.variables import Variable, View, dimensions
from nfstream.recordings.tables.side_files import as_positions, read_pilots
from nfstream.wording import counted, listed


class Item(NamedTuple):
    """The arrays and plain values of one frame."""

    arrays: dict[str, np.ndarray]
    meta: dict[str, Any]


def element_counts(config: ArrayConfig) -> set[int]:
    """The channel counts that the user's table allows, or none if it leaves the count open."""
    if config.elements:
        return {config.elements}
    positions = given_positions(config)
    if positions is None or isinstance(config.channels, tuple):
        return set()
    return {len(positions), len(positions) + len(config.exclude)}


def open_file(source: Source, options: ReadOptions, config: ArrayConfig) -> Contents:
    counts = element_counts(config)
    with naming(source_name(source)):
        contents = open_contents(source, options, min(counts) if len(counts) == 1 else None)
        if (version := contents.variables.get("format_version")) and version.size == 1:
            check_version(version.whole().item(), FORMAT_VERSION, "file")
        return contents


def open_raw_frames(name: str, contents: Contents, options: ReadOptions, config: ArrayConfig) -> RawFrames:
    pilots = read_pilots(options.pilots) if options.pilots else None
    with naming(name):
        try:
            return RawFrames(contents, options, element_counts(config), pilots)
        except InputError as error:  # a variable that was passed over may be the one that is missed
            raise InputError(*error.faults, *(note for note in contents.notes if "pickle" in note)) from None


class Recording:
    """Frames by index, read from the file as they are asked for. `notes` tell what was decided and why."""

    def __init__(
        self, source: Source, options: ReadOptions | None = None, config: ArrayConfig | None = None
    ) -> None:
        self.name = source_name(source)
        self._options = options = options or ReadOptions()
        config = config or ArrayConfig()
        self.contents = open_file(source, options, config)
        self.capture = capture = open_raw_frames(self.name, self.contents, options, config)
        self.files: list[Path] = [*self.contents.files, *config.files(), *filter(None, [options.pilots])]
        self.notes = [*self.contents.notes, *capture.notes]
        self.frames = capture.frames
        self.kind = "covariance" if capture.content == "covariance" else "snapshots"
        self.snapshots: float = capture.length
        with naming(self.name):
            self.corrections = resolve(config, self._stated(config))
            self.array = self.corrections.array
            self.notes += self.corrections.notes
            self._counts = self._find_counts() if self.kind == "covariance" else None
            self._pilots = self._find_pilots()
            self.has_pilots = self.kind == "snapshots" and (self._pilots is not None or self._identity)
            self._truth = self._find_truth()
            self.users = self._pilots_of(0).shape[1] if self.has_pilots else None
        self.truth_names = [*self._truth, *["emitter bearing"] * bool(self.contents.bearings)]
        self._bearing_rows = [bearing.row for bearing in self.contents.bearings]

    @property
    def _identity(self) -> bool:
        """Channel estimates, like lone snapshots, are their own observation under identity pilots."""
        return self._pilots is None and (self.capture.content == "channels" or self.capture.length == 1)

    def _stated(self, config: ArrayConfig) -> Stated:
        stated = Stated(self.capture.channels)
        if config.positions_m is None and (positions := self._taken("positions_m", "metres")):
            stated.positions_m = as_positions(positions.whole())
        overridden = bool(config.wavelength_m or config.carrier_hz)
        for role, unit in (("wavelength_m", "metres"), ("carrier_hz", "Hz")):
            variable = self._taken(role, unit)
            if variable is None or not variable.size:
                continue
            numbers = np.unique(variable.whole())
            if len(numbers) == 1 and not variable.complex and 0 < numbers[0] < np.inf:
                setattr(stated, role, float(numbers[0]))
            elif not overridden:
                raise InputError(
                    f"its {role} ({listed([f'{number:g}' for number in numbers[:20]], 4)}) is not one "
                    "positive "
                    "number; give the one to use with --carrier or --wavelength"
                )
        return stated

    def _taken(self, role: str, unit: str) -> Variable | None:
        name = roles.find_role(self.capture.variables, role, self.capture.name)
        if name and roles.leaf(name) != role:
            self.notes.append(f"{name} is taken as {role}, in {unit}")
        return self.capture.role(role)

    def _find_counts(self) -> View | None:
        """The snapshot count of each covariance."""
        stored = self.capture.role("snapshots")
        if given := self._options.snapshots or self._options.frame_length:
            self.snapshots = given
        elif stored:
            counts = None if stored.complex else arrange(stored, (self.frames,))
            if counts is None or not 1 <= counts[0] < np.inf:
                raise InputError(
                    f"snapshots ({stored}) must be one count from 1, or one for each of {self.frames} frames"
                )
            self.snapshots = float(counts[0])
            return counts
        else:
            matrices = [self.capture.matrix(index) for index in range(min(self.frames, 5))]
            guesses = [snapshots_behind(R) for R in matrices if np.isfinite(R).all()]
            self.snapshots = round(float(np.median(guesses or [1])))
            self.notes.append(
                f"no snapshot count is stated: the eigenvalues suggest {self.snapshots:,}; "
                "give it with --snapshots"
            )
        return None

    def _find_pilots(self) -> View | None:
        capture, pilots = self.capture, self.capture.pilots
        if pilots is None or (capture.content == "channels" and not self._options.pilots):
            return None
        if capture.content == "channels":
            raise InputError(
                "holds channel estimates, which take no pilots; if they are snapshots, "
                "give --content snapshots"
            )
        if capture.content == "covariance":  # a monitor's bounds need them
            return arrange(pilots, (self.frames, None, None)) if len(pilots.shape) == 3 else None
        longest = max(pilots.shape, default=1)
        lengths = [capture.length, capture.stored_length, capture.stored_length - self._options.offset]
        for length in [*lengths, *[longest] * (longest % capture.length == 0 and len(pilots.shape) < 3)]:
            view = arrange(pilots, (capture.stored_frames, length, None), capture.mirrored)
            if view is None and len(pilots.shape) == 3 and pilots.shape[1] == length and self.contents.stream:
                view = View(pilots, (0, 1, 2)) if pilots.shape[0] > capture.stored_frames else None
            if view and view.shape[2] <= min(capture.length, MAX_USERS):
                return view
        fault = (
            f"the pilots ({dimensions(pilots.shape)}) do not fit frames of {capture.length:,} snapshots: "
            "they need "
            f"a row a snapshot and a column a user, with no more users than snapshots (or than {MAX_USERS})"
        )
        if self._options.pilots or (self.contents.own_layout and "S" in capture.variables):
            raise InputError(fault)
        self.notes.append(f"{fault}; they are not used")
        return None

    def _find_truth(self) -> dict[str, View]:
        frames, found = self.capture.stored_frames, {}
        users = self._pilots.shape[2] if self._pilots else None
        shapes = {
            "H": (frames, self.capture.channels, users),
            **dict.fromkeys(roles.TRUTH[1:], (frames, users)),
            **dict.fromkeys(roles.PATH_TRUTH, (frames, users, None)),
            "true_noise_power": (frames,),
        }
        for role, shape in shapes.items():
            if variable := self.capture.role(role):
                view = arrange(variable, shape, self.capture.mirrored)
                if view and (role not in roles.TRUTH or view.shape[-1] <= MAX_USERS):
                    found[role] = view
                else:
                    self.notes.append(f"{role} ({variable}) does not fit the data, and is not used as truth")
        return found

    def description(self) -> list[str]:
        """How the file is read, in a few lines."""
        capture = self.capture
        frames, users = counted(self.frames, "frame"), counted(self.users or 0, "user")
        each = f"of {counted(self.snapshots, 'snapshot')}"
        if capture.content == "channels":
            content = f"{frames} of channel estimates for {users}"
        elif capture.content == "covariance":
            content = f"{frames}, each a covariance {each}"
        else:
            content = f"{frames} {each}, " + (
                f"with pilots for {users}" if self.has_pilots else "with no pilots"
            )
        truth = f"; truth: {', '.join(name for name in self.truth_names if 'path' not in name)}"
        return [
            f"{self.contents.format}: {capture.name} is {capture.layout}",
            content + truth * bool(self.truth_names),
            self.corrections.description(),
        ]

    def warnings(self) -> list[str]:
        """Dead and clipped channels among those in use, from a look at the first frames."""
        with naming(self.name):
            return examine(self.capture).warnings(self.corrections.picks)

    def frame(self, index: int) -> Item:
        """Snapshots `Y` with pilots `S` where known, or a covariance `R`."""
        arrays = {"positions_m": self.array.positions_m}
        meta: dict[str, Any] = {"wavelength_m": self.array.wavelength_m}
        with naming(self.name), np.errstate(all="ignore"):
            matrix = self.capture.matrix(index)
            if self.kind == "covariance":
                arrays["R"] = self.corrections.covariance(matrix.astype(np.complex128))
                meta["snapshots"] = float(self._counts[index] if self._counts else self.snapshots)
            else:
                arrays["Y"] = np.ascontiguousarray(self.corrections.elements(matrix))
                if self.has_pilots:
                    arrays["S"] = self._pilots_of(index)
        return Item(arrays, meta)

    def _pilots_of(self, index: int) -> np.ndarray:
        capture = self.capture
        if self._pilots is None:
            return np.eye(capture.length, dtype=complex)
        block, row, position = capture.locate(index)
        S = self._pilots[block]
        if self.kind == "snapshots" and len(S) != capture.length:  # longer pilots are cut with the stream
            start = row if len(S) == capture.stored_length else (position - self._options.offset) % len(S)
            S = S.take(range(start, start + capture.length), axis=0, mode="wrap")
        return self.corrections.signed(S.astype(np.result_type(S.dtype, np.complex64)))

    def truth(self, index: int) -> Item | None:
        """What is known to be true of a frame, if anything."""
        if not self.truth_names:
            return None
        block, row, _ = self.capture.locate(index)
        with naming(self.name), np.errstate(all="ignore"):
            known = {role: view[block] for role, view in self._truth.items()}
            known = {role: value for role, value in known.items() if not np.isnan(value).all()}
            arrays = {"positions_m": self.array.positions_m}
            meta = {"wavelength_m": self.array.wavelength_m}
            if "H" in known:
                arrays["H"] = self.corrections.elements(known["H"].astype(complex))
            if "true_noise_power" in known:
                meta["noise_power"] = float(known["true_noise_power"].real)
            if self._pilots or self.has_pilots:
                arrays["S"] = self._pilots_of(index)
            arrays |= self._true_paths(known, row)
        return Item(arrays, meta)

    def _true_paths(self, known: dict[str, np.ndarray], row: int) -> dict[str, np.ndarray]:
        ranges, azimuths, gains = (known.get(role) for role in roles.PATH_TRUTH)
        if ranges is not None and azimuths is not None and ranges.shape == azimuths.shape:
            present = ~np.isnan(azimuths).all(axis=0)
            gains = gains[:, present] if gains is not None and gains.shape == ranges.shape else None
            ranges, azimuths = ranges[:, present], azimuths[:, present]
        elif "true_azimuth_deg" in known:
            azimuths, gains = known["true_azimuth_deg"].reshape(-1, 1), None
            ranges = np.resize(known.get("true_range_m", np.nan), azimuths.shape)
        elif self._bearing_rows:
            bearing = self.contents.bearings[max(bisect_right(self._bearing_rows, row) - 1, 0)]
            ranges, azimuths, gains = np.array([[bearing.range_m]]), np.array([[bearing.azimuth_deg]]), None
        else:
            return {}
        ranges, azimuths = ranges.real.astype(float), azimuths.real.astype(float)
        if np.isnan(azimuths).all():
            return {}
        if np.isnan(ranges).all():
            return {"azimuth_deg": azimuths}
        paths = dict(zip(("range_m", "azimuth_deg"), self.corrections.places(ranges, azimuths), strict=True))
        if gains is not None and not self.corrections.shift_m.any() and not self.corrections.conjugate:
            paths["gain"] = gains
        return paths
