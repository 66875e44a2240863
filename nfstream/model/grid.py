"""Search regions and the grids of points that cover them."""

import math
from dataclasses import dataclass

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_GRID_ENTRIES
from nfstream.model.array import Array
from nfstream.model.spans import Span

BEAMWIDTH = math.pi / math.sqrt(3)  # a uniform line's peak-to-null width, in steps of `resolution`
_PAPER_AZIMUTHS, _PAPER_RANGES = 241, 16
_STEP = 0.75  # rms phase change across the array between neighbours of a coarse grid, in radians
_SLACK = 1e-9  # degrees; keeps a sector's ends in despite rounding


@dataclass(frozen=True)
class Region:
    """Where one user's paths are sought, and the grid points there, ordered by azimuth."""

    array: Array
    azimuths: tuple[float, float]
    ranges: tuple[float, float]
    azimuth_deg: np.ndarray  # (G,)
    range_m: np.ndarray  # (G,)

    def steering(self, points: slice | np.ndarray) -> np.ndarray:
        """These grid points' steering vectors, as rows."""
        return np.ascontiguousarray(self.array.steering(self.range_m[points], self.azimuth_deg[points]).T)


def coordinate(array: Array, azimuth_deg: np.ndarray) -> np.ndarray:
    """The coordinate in which beams are equally wide: cos(azimuth) for a line, else radians."""
    return np.cos(np.radians(azimuth_deg)) if array.linear else np.radians(azimuth_deg)


def resolution(array: Array) -> tuple[float, float]:
    """The steps in `coordinate` and in 1/range that change the phase by at most one radian rms."""
    azimuths = np.array([90.0]) if array.linear else np.arange(0.0, 180.0, 5.0)
    a, *slopes = array.steering_derivatives(np.inf, azimuths)
    by_inverse_range, by_azimuth = (np.std((slope / a).imag, axis=0).max() for slope in slopes)
    return 1 / by_azimuth, 1 / max(by_inverse_range, 1e-3 * array.aperture_m)


def spans(array: Array, azimuths: Span | None, ranges: Span | None) -> tuple[Span, Span]:
    """The given spans, or else all that the array can tell apart, from twice its aperture outwards."""
    azimuths = azimuths or (0.0, 180.0 if array.linear else 360.0)
    _require_visible(array, azimuths, "azimuths")
    return azimuths, ranges or (2 * array.aperture_m, math.inf)


def _require_visible(array: Array, span: Span, name: str) -> None:
    if array.linear and (span[0] < 0 or span[1] > 180):
        raise InputError(
            f"{name}: a linear array sees 0 to 180 degrees from its axis (90 is broadside), "
            f"not {span[0]:g}:{span[1]:g}"
        )


def make_region(
    array: Array, azimuths: Span | None, ranges: Span | None, sector: tuple[float, float] | None, paper: bool
) -> Region:
    """A span with a count fixes its values. Others get the paper mode's grid, or one as coarse as is safe."""
    azimuths, ranges = spans(array, azimuths, ranges)
    low, high = azimuths[:2]
    if sector:
        _require_visible(array, sector, "sectors")
        if not array.linear and sector[0] < low and high - low == 360:  # a sector across the seam
            low, high = sector[0], sector[0] + 360
            azimuths = (low, high, *azimuths[2:])  # type: ignore[assignment]
        low, high = max(low, sector[0]), min(high, sector[1])
    counts = [span[2] if len(span) == 3 else 0 for span in (azimuths, ranges)]
    if paper:
        counts = [counts[0] or _PAPER_AZIMUTHS, counts[1] or _PAPER_RANGES]
    t_step, q_step = (_STEP * step for step in resolution(array))
    t_ends = coordinate(array, np.array([low, high]))
    q_far, q_near = 1 / ranges[1], 1 / ranges[0]
    columns = counts[0] or math.ceil(abs(t_ends[1] - t_ends[0]) / t_step) + 1
    depth = counts[1] or (q_near - q_far) / q_step + 1
    if columns * depth * array.elements > MAX_GRID_ENTRIES:
        raise InputError(
            f"azimuths, ranges: a grid of {columns} x {depth:.0f} points for {array.elements} elements "
            f"is over the limit of {MAX_GRID_ENTRIES:,} entries; narrow the region or lower the counts"
        )

    if counts[0]:
        angles = np.linspace(azimuths[0], azimuths[1], columns)
        angles = angles[(angles >= low - _SLACK) & (angles <= high + _SLACK)]
    else:
        t = np.linspace(t_ends[0], t_ends[1], columns)
        angles = np.degrees(np.arccos(t) if array.linear else t)
    if low > high or not len(angles):
        assert sector
        raise InputError(
            f"sectors: {sector[0]:g}:{sector[1]:g} holds no point of the azimuths "
            f"{azimuths[0]:g}:{azimuths[1]:g}"
        )

    with np.errstate(divide="ignore"):
        if len(ranges) == 3:
            rows = [np.linspace(*ranges)] * len(angles)
        elif paper:
            rows = [1 / np.linspace(q_near, q_far, _PAPER_RANGES)] * len(angles)
        else:  # a line's wavefront curvature fades as sin^2 towards endfire, so fewer ranges do there
            bend = np.sin(np.radians(angles)) ** 2 if array.linear else np.ones(len(angles))
            needed = np.ceil(bend * (q_near - q_far) / q_step + 0.25).astype(int)
            rows = [1 / (q_far + (q_near - q_far) * (np.arange(n)[::-1] + 0.25) / (n - 0.25)) for n in needed]
    return Region(
        array, (low, high), ranges[:2], np.repeat(angles, [len(row) for row in rows]), np.concatenate(rows)
    )


def display_axes(array: Array, azimuths: Span | None, ranges: Span | None) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and ranges for a picture of the region, the ranges evenly spaced in their inverse."""
    azimuths, ranges = spans(array, azimuths, ranges)
    columns = min(max(121, 3 * array.elements), 721)
    with np.errstate(divide="ignore"):
        return np.linspace(azimuths[0], azimuths[1], columns), 1 / np.linspace(
            1 / ranges[0], 1 / ranges[1], 16
        )
