"""Where paths are sought, and in which coordinates.

| kind | for | across | depth | up |
| --- | --- | --- | --- | --- |
| cone | a line | the cosine to its axis | 1/range | 0 |
| angles | any other shape | azimuth | 1/range | elevation |
| box | an array spread about its sources | x | y | z |

Angles are in radians and lengths in metres, in the region's own axes and from the array's centre. A
coordinate whose ends are equal is fixed.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import Array, angles, direction
from nfstream.model.spans import Box, Span

ACROSS, DEPTH, UP = range(3)
_SLACK = 1e-9  # degrees; keeps a span's ends in despite rounding
_OFF_PLANE = 1e-3  # radians: in its own plane, an array's response does not change with the angle out of it
_FEW_ELEMENTS, _FAINT_CURVATURE = 8, 0.35  # the last in radians rms, at the nearest range


@dataclass(frozen=True)
class Region:
    array: Array
    kind: Literal["cone", "angles", "box"]
    axes: np.ndarray  # (3, 3) as rows
    low: tuple[float, float, float]
    high: tuple[float, float, float]
    azimuths: Span  # of the whole search in the user's axes, with any count of grid values
    ranges: Span
    sector: tuple[float, float]  # the azimuths of this region
    elevation_count: int = 0
    paper: bool = False

    @property
    def free(self) -> list[bool]:
        return [low < high for low, high in zip(self.low, self.high, strict=True)]

    @property
    def has_elevation(self) -> bool:
        """Whether a path can lie out of the level plane through the array's centre."""
        return bool(self.low[UP] or self.high[UP] or abs(self.axes[2, 2]) < 1 - 1e-12)

    @cached_property
    def elements(self) -> np.ndarray:
        """(N, 3) the elements in the region's axes."""
        return self.array.centred_m @ self.axes.T

    @cached_property
    def wavenumber(self) -> float:
        """That of the middle of the band."""
        band, array = self.array.frequencies_hz, self.array
        return (
            array.wavenumber if band is None else math.pi * (band.min() + band.max()) / array.wave_speed_m_s
        )

    @cached_property
    def steps(self) -> np.ndarray:
        """(3,) the step in each coordinate that changes the phase by at most one radian rms."""
        elements = self.elements
        if self.kind == "box":
            lattice = np.stack(np.meshgrid(*np.linspace(self.low, self.high, 6).T), axis=-1).reshape(-1, 1, 3)
            offsets = lattice - elements
            slopes = offsets / (np.linalg.norm(offsets, axis=2, keepdims=True) + 1e-300)
            spread = np.quantile(slopes.std(axis=1), 0.9, axis=0)
            return 1 / np.maximum(self.wavenumber * spread, 1e-3 / self.array.aperture_m)
        azimuths = np.array([90.0]) if self.kind == "cone" else np.arange(0.0, 180.0, 5.0)
        rises = np.arange(-90.0, 91.0, 30.0) if self.free[UP] else np.degrees(self.low[UP : UP + 1])
        own = Array(elements, 1.0).detour_slopes(np.inf, azimuths[:, None], rises)
        depth, across, up = (self.wavenumber * slope.std(axis=0).max() for slope in own)
        return 1 / np.maximum([across, depth, up], [1e-3, 1e-3 * self.array.aperture_m, 1e-3])

    @property
    def nearsighted(self) -> bool:
        """Whether the array has too few elements to spend one on a range that hardly shows."""
        faint = self.high[DEPTH] < _FAINT_CURVATURE * self.steps[DEPTH] or self.array.elements == 2
        return self.kind != "box" and not self.paper and self.array.elements <= _FEW_ELEMENTS and faint

    def far_field(self) -> "Region":
        low, high = ((ends[ACROSS], 0.0, ends[UP]) for ends in (self.low, self.high))
        return replace(self, low=low, high=high, ranges=(math.inf, math.inf))

    def sight(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unit vectors (..., 3) in the region's axes, and 1/range, of coordinates (..., 3)."""
        if self.kind == "box":
            distance = np.linalg.norm(points, axis=-1) + 1e-12 / self.wavenumber
            return points / distance[..., None], 1 / distance
        across, up = points[..., ACROSS], points[..., UP]
        if self.kind == "cone":
            sine = np.sqrt(np.maximum(1 - across**2, 0))
            return np.stack([across, sine, 0 * across], axis=-1), points[..., DEPTH]
        return direction(np.degrees(across), np.degrees(up)), points[..., DEPTH]

    def places(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Range, azimuth and elevation in the user's axes, of coordinates (..., 3)."""
        towards, nearness = self.sight(points)
        azimuth, elevation = angles(towards @ self.axes)
        with np.errstate(divide="ignore"):
            return (
                1 / nearness,
                (azimuth - self.first_azimuth + _SLACK) % 360 + self.first_azimuth - _SLACK,
                elevation,
            )

    def coordinates(self, towards: np.ndarray, nearness: float) -> np.ndarray | None:
        """The reverse of `sight` for one place; None if the region does not hold it."""
        if self.kind == "box":
            point = towards / nearness
        elif self.kind == "cone":
            point = np.array([towards[0], nearness, 0.0])
        else:
            azimuth, elevation = np.radians(angles(towards))
            point = np.array(
                [(azimuth - self.low[ACROSS]) % (2 * np.pi) + self.low[ACROSS], nearness, elevation]
            )
        inside = np.clip(point, self.low, self.high)
        return inside if (np.abs(inside - point) < 0.1 * self.steps).all() else None

    @property
    def first_azimuth(self) -> float:
        """Azimuths are reported within one turn from here."""
        return min(self.sector[0], (self.sector[0] + self.sector[1]) / 2 - 180)


def default_azimuths(array: Array) -> tuple[float, float]:
    """All that the array tells apart: the side that a line or panel faces, and else a whole turn."""
    if array.shape in ("line", "panel"):
        facing = float(angles(array.axes[1])[0])
        return round(facing - 90, 9), round(facing + 90, 9)
    return 0.0, 360.0


def spans(array: Array, azimuths: Span | None, ranges: Span | None) -> tuple[Span, Span]:
    """The given spans, or else all that the array can tell apart, from twice its aperture outwards."""
    azimuths = azimuths or default_azimuths(array)
    _require_visible(array, azimuths, "azimuths")
    return azimuths, ranges or (2 * array.aperture_m, math.inf)


def _require_visible(array: Array, span: Span, name: str) -> None:
    on_x = array.linear and not array.axes[0, 1] and not array.steep
    if (
        on_x
        and np.abs(array.centred_m[:, 1]).max() < 1e-6 * array.wavelength_m
        and (span[0] < 0 or span[1] > 180)
        and span[1] - span[0] < 360
    ):
        raise InputError(
            f"{name}: a linear array sees 0 to 180 degrees from its axis (90 is broadside), "
            f"not {span[0]:g}:{span[1]:g}"
        )


def box_region(array: Array, box: Box) -> Region:
    low, high = (tuple((np.array(ends) - array.centre_m).tolist()) for ends in zip(*box, strict=True))
    corners = np.abs([low, high]).max(axis=0)
    nearest = np.linalg.norm(np.clip(0, low, high))
    ranges = (max(float(nearest), 0.05 * float(np.linalg.norm(corners))), float(np.linalg.norm(corners)))
    return Region(array, "box", np.eye(3), low, high, (0.0, 360.0), ranges, (0.0, 360.0))  # type: ignore[arg-type]


def make_region(
    array: Array,
    azimuths: Span | None = None,
    ranges: Span | None = None,
    elevations: Span | None = None,
    sector: tuple[float, float] | None = None,
    paper: bool = False,
) -> Region:
    """The region of these spans, or of the part of them in a sector."""
    tilted = array.steep if array.linear else array.shape == "panel" and abs(array.axes[1, 2]) > 1e-9
    as_it_faces = array.shape == "panel" and not (azimuths or elevations or sector)
    if tilted and array.shape == "panel" and not as_it_faces:
        azimuths = azimuths or (0.0, 360.0)
    azimuths, ranges = spans(array, azimuths, ranges)
    low, high = azimuths[:2]
    if sector:
        _require_visible(array, sector, "sectors")
        if sector[0] < low and high - low == 360:  # a sector across the seam
            azimuths = (sector[0], sector[0] + 360, *azimuths[2:])  # type: ignore[assignment]
        elif (sector[0] > high or sector[1] < low) and azimuths == default_azimuths(array):
            azimuths = sector  # behind a line or panel, or the same directions a turn further
        low, high = max(azimuths[0], sector[0]), min(azimuths[1], sector[1])
        if low > high:
            raise no_point(sector, azimuths)

    def region(kind: Literal["cone", "angles"], axes: np.ndarray, across: Span, up: Span) -> Region:
        ends = [(across[end], 1 / ranges[1 - end], up[end]) for end in (0, 1)]
        count = elevations[2] if elevations and len(elevations) == 3 else 0
        return Region(array, kind, axes, ends[0], ends[1], azimuths, ranges, (low, high), count, paper)

    if array.linear and tilted:
        return region("cone", array.axes, _cone_within(array, (low, high), elevations), (0.0, 0.0))
    if array.linear and elevations and elevations[0] < elevations[1]:
        raise InputError(
            "elevations: a line sees only the cone angle about its axis, and no elevation; "
            "leave it out, or give the sources' one elevation, as in 10:10"
        )
    if array.linear and not (elevations and elevations[0]) and not array.axes[0, 2]:
        for half, axes in enumerate((array.axes, array.axes * [[-1], [-1], [1]])):
            start = (low - default_azimuths(array)[0] - 180 * half + _SLACK) % 360 - _SLACK
            if start + high - low <= 180 + 2 * _SLACK:
                ends = np.cos(np.radians([start + high - low, start])).tolist()
                return region("cone", axes, (ends[0], ends[1]), (0.0, 0.0))
    if as_it_faces:
        return region("angles", array.axes, (_OFF_PLANE, math.pi - _OFF_PLANE), (-math.pi / 2, math.pi / 2))
    elevations = elevations or ((0.0, 0.0) if array.shape in ("line", "flat") else (-90.0, 90.0))
    up = [math.radians(end) for end in elevations[:2]]
    if array.shape == "flat" and up[0] < up[1]:
        up = [up[0] or min(_OFF_PLANE, up[1]), up[1] or max(-_OFF_PLANE, up[0])]
    return region("angles", np.eye(3), (math.radians(low), math.radians(high)), (up[0], up[1]))


def no_point(sector: tuple[float, float], azimuths: Span) -> InputError:
    return InputError(
        f"sectors: {sector[0]:g}:{sector[1]:g} holds no point of the azimuths {azimuths[0]:g}:{azimuths[1]:g}"
    )


def _cone_within(array: Array, azimuths: tuple[float, float], elevations: Span | None) -> tuple[float, float]:
    """The cosines to the axis of a line that is not level, of the directions within these spans."""
    if azimuths == default_azimuths(array) and not elevations:
        return -1.0, 1.0
    rises = np.linspace(*(elevations or (-90.0, 90.0))[:2], 181)
    cosines = direction(np.linspace(*azimuths, 361)[:, None], rises) @ array.axes[0]
    return float(cosines.min()), float(cosines.max())
