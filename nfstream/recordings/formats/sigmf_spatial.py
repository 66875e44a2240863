"""SigMF's `spatial` extension, in our axes.

SigMF has boresight on +x, a line along y and azimuth clockwise; we have the line on x and broadside on +y.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import angles, direction
from nfstream.recordings.formats.joining import seen_from
from nfstream.recordings.storage.contents import SAMPLES, Bearing, Contents
from nfstream.recordings.storage.variables import InMemory

GEOMETRY = "spatial:element_geometry"


def to_spatial(positions_m: np.ndarray) -> list[dict[str, list[float]]]:
    return [{"point": [y, -x, z]} for x, y, z in positions_m.tolist()]


@dataclass
class Aperture:
    """What one recording says of the elements."""

    channels: int
    first: int | None  # the index of its first channel in the whole array
    geometry: list[Any]
    rotation_deg: float  # about boresight, by the right hand


def aperture(about: dict[str, Any], captures: list[Any], channels: int, first: int | None) -> Aperture:
    geometries = [capture[GEOMETRY] for capture in captures if GEOMETRY in capture]
    if any(geometry != geometries[0] for geometry in geometries):
        raise InputError("the element geometry changes from one capture to another")
    rotations = {float(capture.get("spatial:aperture_rotation", 0)) % 360 for capture in captures} or {0.0}
    if len(rotations) > 1 or not math.isfinite(min(rotations)):
        raise InputError("spatial:aperture_rotation must be one number for all captures; split the recording")
    return Aperture(
        channels, first, (geometries[0] if geometries else about.get(GEOMETRY)) or [], min(rotations)
    )


def bearings(captures: list[Any], starts: list[int]) -> list[Bearing]:
    """Each capture's emitter, from the origin of the geometry."""
    found = []
    for capture, start in zip(captures, starts, strict=True):
        given = capture.get("spatial:emitter_bearing", {})
        azimuth, elevation = 90 - float(given.get("azimuth", math.nan)), float(given.get("elevation", 0))
        azimuth, elevation = (azimuth, elevation) if math.isfinite(azimuth + elevation) else (math.nan, 0.0)
        if abs(elevation := (elevation + 180) % 360 - 180 if abs(elevation) > 180 else elevation) > 90:
            azimuth, elevation = azimuth + 180, math.copysign(180, elevation) - elevation
        range_m = float(given.get("range", math.nan))
        found.append(
            Bearing(start, range_m if range_m > 0 else math.nan, (azimuth + 180) % 360 - 180, elevation)
        )
    return found if any(math.isfinite(bearing.azimuth_deg) for bearing in found) else []


def place(contents: Contents, parts: list[Aperture], shared: list[Any]) -> None:
    """Give the contents their positions, and their bearings from the centre. `shared` is the collection's."""
    rotation, notes = parts[0].rotation_deg, contents.notes
    if any(part.rotation_deg != rotation for part in parts):
        raise InputError("spatial:aperture_rotation differs between the recordings")
    geometry = _elements(parts, shared)
    if not geometry or not all("point" in element for element in geometry):
        if any(geometry):
            notes.append("the SigMF geometry is not known for every channel, and is not used")
        if rotation:
            notes.append(
                "with no geometry to turn by aperture_rotation, angles are in the aperture's own frame"
            )
            contents.bearings = [_unrolled(bearing, rotation) for bearing in contents.bearings]
        return
    x, y, z = np.array([element["point"] for element in geometry], dtype=float).T
    positions = np.stack([-y, x, z], axis=1)
    if not np.isfinite(positions).all():
        raise InputError("the SigMF geometry has a point that is not three finite numbers")
    notes.append("SigMF's axes are turned into ours: our azimuth is 90 degrees less SigMF's")
    if rotation:
        positions = _rolled(positions, rotation)
        notes.append(f"aperture_rotation turns the geometry {rotation:g} degrees clockwise, seen from behind")
    contents.variables["positions_m"] = InMemory(positions)
    contents.bearings = [seen_from(positions.mean(axis=0), bearing) for bearing in contents.bearings]
    across, along, up = np.ptp(positions, axis=0)
    if math.hypot(across, up) < 0.02 * along and contents.variables[SAMPLES].shape[1] > 1:
        contents.azimuths_deg = (0.0, 360.0)
        notes.append("the line runs along SigMF's boresight, and cannot tell its left from its right")


def _elements(parts: list[Aperture], shared: list[Any]) -> list[Any]:
    """A point for each channel. A geometry covers a recording's own channels, or those read, or the array."""
    total = sum(part.channels for part in parts)
    indexed = len({part.first for part in parts} - {None}) == len(parts)
    own = len(parts) == 1 or not shared or any(part.geometry != parts[0].geometry for part in parts)
    geometry: list[Any] = []
    for part in parts:
        count, points = part.channels, list[Any]()
        for given in (part.geometry if own or len(part.geometry) != count else [], shared):
            first = len(geometry) if len(given) == total else part.first if indexed else None
            if len(given) != count:
                given = [] if first is None else given[first : first + count]
            if len(given) == count and (not points or not all("point" in each for each in points)):
                points = given
        geometry += points or [{}] * count
    # A geometry that fits no reading is handed on whole, so that its length is refused by name.
    return geometry if any(geometry) else parts[0].geometry or shared


def _rolled(points: np.ndarray, degrees: float) -> np.ndarray:
    """Turned about boresight, which is our +y."""
    cos, sin = (round(part(math.radians(degrees)), 15) for part in (math.cos, math.sin))
    return points @ np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])


def _unrolled(bearing: Bearing, degrees: float) -> Bearing:
    turned = _rolled(direction(bearing.azimuth_deg, bearing.elevation_deg), -degrees)
    return Bearing(bearing.row, bearing.range_m, *map(float, angles(turned)))
