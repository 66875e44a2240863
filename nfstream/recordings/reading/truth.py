"""What a file, or a list of places beside it, knows to be true of each frame."""

from bisect import bisect_right
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_USERS
from nfstream.recordings.formats import roles
from nfstream.recordings.reading.axes import arrange, in_order, long_axes
from nfstream.recordings.reading.corrections import Corrections
from nfstream.recordings.reading.pilots import Pilots
from nfstream.recordings.reading.positions import unit_in_name
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.recordings.storage.variables import InMemory, Variable, View
from nfstream.recordings.tables.geometry import in_metres, read_points
from nfstream.recordings.tables.sources import file_of

POSITION = "true_position_m"
_BEARING = "emitter bearing"  # which is a true direction, and not yet the one that the array sees
_COORDINATES = ("range_m", "azimuth_deg", "elevation_deg", "delay_s", "gain")


class Truth:
    """The true values in one file. `unit` is that of places whose name states none."""

    def __init__(self, capture: RawFrames, pilots: Pilots, unit: str | None, wavelength_m: float) -> None:
        self._capture, self._views = capture, dict[str, View]()
        self._counted, users = pilots.stored, pilots.users
        self._unit_m = float(in_metres(np.ones(1), unit, wavelength_m)[0])
        frames, band = capture.stored_frames, [capture.subcarriers] * bool(capture.subcarriers)
        shapes = {
            "H": (frames, *band, capture.channels, users),
            **dict.fromkeys((*roles.TRUTH[1:], *roles.FURTHER_TRUTH), (frames, users)),
            **dict.fromkeys((*roles.PATH_TRUTH, *roles.FURTHER_PATH_TRUTH), (frames, users, None)),
            POSITION: (frames, users, 3),
            "true_noise_power": (frames,),
        }
        if capture.content == "responses" or capture.real:
            del shapes["H"]
        if given := capture.options.truth:
            shapes = {role: shape for role, shape in shapes.items() if role in ("H", "true_noise_power")}
            if not file_of(given):
                self._views[POSITION] = given_places(given, capture, frames, users, unit, wavelength_m)
                self._unit_m = 1.0
        for role, shape in shapes.items():
            if name := roles.find_role(capture.variables, role, capture.name):
                self._take(role, name, shape)
        self._bearing_rows = [bearing.row for bearing in capture.contents.bearings if not given]
        self.names = [*self._views, *[_BEARING] * bool(self._bearing_rows)]

    def _take(self, role: str, name: str, shape: tuple[int | None, ...]) -> None:
        capture, variable = self._capture, self._capture.variables[name]
        ours = capture.contents.own_layout and roles.leaf(name) == role
        documented = ours and len(variable.shape) > 1 and not capture.mirrored
        view = (
            in_order(variable, shape)
            if documented and (role != POSITION or len(variable.shape) == 3)
            else None
        )
        if role == POSITION:
            view = view or places(variable, capture.stored_frames, shape[1], capture.mirrored)
            self._unit_m = unit_in_name(name) or self._unit_m
        view = view or arrange(variable, shape, capture.mirrored)
        if view is None and role != "H" and len(shape) > 1 and shape[1] and not self._counted:
            return self._take(role, name, (shape[0], None, *shape[2:]))  # columns need not be sources
        if view and view.shape[-1 if role == "H" else min(len(shape), 2) - 1] > MAX_USERS and len(shape) > 1:
            view = None
        if view is None:
            if roles.surely_names(name, role):
                capture.notes.append(f"{role} ({variable}) does not fit the data, and is not used as truth")
            return
        self._views[role] = view
        if not roles.surely_names(name, role):
            capture.notes.append(f"{name} is taken as the true place of the source")
        frames = capture.stored_frames
        either = role == "true_azimuth_deg" and long_axes(variable) == [frames] and shape[1] in (None, frames)
        if either and not documented and frames <= 8:
            capture.notes.append(
                f"{name} is read as a value for each {'frame' if view.shape[0] > 1 else 'source'}; "
                "a row a frame and a column a source leave no doubt"
            )

    def of(self, index: int) -> dict[str, np.ndarray]:
        """The values by role, without those that are all NaN."""
        block, row, _ = self._capture.locate(index)
        known = {role: view[block] for role, view in self._views.items()}
        known = {role: value for role, value in known.items() if not np.isnan(value).all()}
        if POSITION in known:
            known[POSITION] = known[POSITION].real.astype(float) * self._unit_m
        if self._bearing_rows and not known.keys() & {"true_azimuth_deg", "true_path_azimuth_deg"}:
            bearing = self._capture.contents.bearings[max(bisect_right(self._bearing_rows, row) - 1, 0)]
            stated = {
                f"true_{name}": value for name, value in bearing._asdict().items() if name in _COORDINATES
            }
            known |= {role: np.array([value], dtype=float) for role, value in stated.items()}
            known[_BEARING] = np.array(True)
        return known


def places(variable: Variable, frames: int, users: int | None, mirrored: bool = False) -> View | None:
    """(frames or 1, users, 2 or 3) from x, y, z along any axis."""
    views = (arrange(variable, (frames, users, width), mirrored) for width in (3, 2))
    return next((view for view in views if view and view.shape[1] <= MAX_USERS), None)


def given_places(
    path: Path, capture: RawFrames, frames: int, users: int | None, unit: str | None, wavelength_m: float
) -> View:
    """The places that `--truth` names, in metres."""
    values = read_points(path, unit, wavelength_m, variables=capture.contents.variables, notes=capture.notes)
    each, spare = divmod(len(values), frames)
    if not spare and users in (None, each) and each <= MAX_USERS:
        return View(InMemory(values.reshape(frames, each, 3)), (0, 1, 2))
    if len(values) == users or (users is None and len(values) <= min(8, frames // 2)):
        return View(InMemory(values), (None, 0, 1))
    raise InputError(
        f"--truth {path.name} has {len(values):,} places for {frames:,} frames: it needs x, y, z for "
        "each source, or for each source of each frame"
    )


def true_paths(known: dict[str, np.ndarray], corrections: Corrections) -> dict[str, np.ndarray]:
    """A truth frame's arrays but for the channels: (K, P) for each coordinate, and the users' places."""
    array, arrays = corrections.array, {}
    if POSITION in known:
        arrays["position_m"] = np.pad(known[POSITION], ((0, 0), (0, 3 - known[POSITION].shape[1])))
    paths = _stated_paths(known)
    if not paths and arrays:
        ranges, azimuths, elevations = array.place(arrays["position_m"][:, None])
        azimuths, elevations = array.apparent(azimuths, elevations)
        paths = {"range_m": ranges, "azimuth_deg": azimuths}
        return arrays | paths | ({} if array.linear else {"elevation_deg": elevations})
    if "range_m" in paths and corrections.shift_m.any():
        before, level = paths["range_m"], np.zeros(paths["range_m"].shape)
        moved = corrections.places_in_space(before, paths["azimuth_deg"], paths.get("elevation_deg", level))
        paths |= {name: value for name, value in zip(_COORDINATES, moved, strict=False) if name in paths}
        if "delay_s" in paths:
            paths["delay_s"] = paths["delay_s"] + np.nan_to_num(moved[0] - before) / array.wave_speed_m_s
    if corrections.shift_m.any() or corrections.conjugate or "range_m" not in paths:
        paths.pop("gain", None)
    if _BEARING in known and paths:
        paths["azimuth_deg"], elevations = array.apparent(paths["azimuth_deg"], paths.pop("elevation_deg"))
        paths |= {"elevation_deg": elevations} if np.abs(elevations).max() > 1e-9 else {}
    return arrays | paths


def _stated_paths(known: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    every = {name: known[f"true_path_{name}"] for name in _COORDINATES if f"true_path_{name}" in known}
    if "range_m" in every and "azimuth_deg" in every and every["range_m"].shape == every["azimuth_deg"].shape:
        present = ~np.isnan(every["azimuth_deg"]).all(axis=0)
        paths = {
            name: value[:, present] for name, value in every.items() if value.shape == every["range_m"].shape
        }
    elif "true_azimuth_deg" in known:
        shape = known["true_azimuth_deg"].size, 1
        paths = {
            name: np.resize(known[f"true_{name}"], shape) for name in _COORDINATES if f"true_{name}" in known
        }
    else:
        return {}
    paths = {name: value if name == "gain" else value.real.astype(float) for name, value in paths.items()}
    paths = {name: value for name, value in paths.items() if not np.isnan(value).all()}
    return paths if "azimuth_deg" in paths else {}
