"""The grid of points that covers a region, as coarse as is safe."""

import math
from dataclasses import dataclass

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_GRID_ENTRIES, MAX_GRID_POINTS, MAX_SCAN_SUMS
from nfstream.model.region import ACROSS, DEPTH, UP, Region, no_point, spans
from nfstream.model.subarrays import subarrays

__all__ = ["BEAMWIDTH", "Grid", "check_size", "display_axes", "make_grid", "spans"]

BEAMWIDTH = math.pi / math.sqrt(3)  # a uniform line's peak-to-null width, in a region's steps
_PAPER_AZIMUTHS, _PAPER_RANGES = 241, 16
_FINE, _COARSE = 0.75, 1.0  # the steps between neighbours; the second where the first makes many points
_MANY = 20_000
_SLACK = 1e-9  # degrees; keeps a sector's ends in despite rounding


@dataclass(frozen=True)
class Grid:
    """Points ordered by the coordinate across. Values that counts have fixed are kept exactly."""

    points: np.ndarray  # (G, 3)
    azimuth_deg: np.ndarray | None = None  # (G,)
    range_m: np.ndarray | None = None


def _extents(region: Region) -> np.ndarray:
    """(3,) the region's size in steps."""
    return (np.array(region.high) - region.low) / region.steps


def _stride(region: Region) -> float:
    return _FINE if np.prod(_extents(region) / _FINE + 1) < _MANY else _COARSE


def _counts(region: Region) -> list[int]:
    """The numbers of grid values that the user, or paper mode, has fixed; 0 for those left open."""
    counts = [span[2] if len(span) == 3 else 0 for span in (region.azimuths, region.ranges)]
    if region.paper:
        counts = [counts[0] or _PAPER_AZIMUTHS, counts[1] or _PAPER_RANGES]
    return [*counts, region.elevation_count]


def check_size(region: Region, delays: int) -> None:
    """Refuse a search that is too large, before any of it is built. `delays` is how many are scanned."""
    sides = [
        count or extent / _stride(region) + 1
        for count, extent in zip(_counts(region), _extents(region), strict=True)
    ]
    points, elements = math.prod(sides), region.array.elements
    if region.kind == "angles" and region.free[UP] and region.array.shape != "volume":
        points /= 3  # a plane's directions are thinned out
    sums = points * elements
    if (
        not region.paper
        and points <= MAX_GRID_POINTS
        and sums * max(delays, 1) > min(MAX_GRID_ENTRIES, MAX_SCAN_SUMS)
    ):
        sums = points * len(subarrays(region, points, delays > 0))
    if points > MAX_GRID_POINTS or sums > MAX_GRID_ENTRIES or sums * delays > MAX_SCAN_SUMS:
        names = "box" if region.kind == "box" else "azimuths, ranges" + ", elevations" * region.free[UP]
        shape = " x ".join(f"{side:,.0f}" for side in sides if side > 1)
        raise InputError(
            f"{names}: a grid of {shape} points{f' and {delays:,} delays' * bool(delays)} "
            f"for {elements} elements is over "
            "the limit of a search; narrow the region"
            + (", the delays or the band" if region.array.wideband else " or lower the counts")
        )
    if _counts(region)[ACROSS] and not len(_azimuths(region)):
        raise no_point(region.sector, region.azimuths)


def make_grid(region: Region) -> Grid:
    """A span with a count fixes its values. Others get the paper mode's grid, or one as coarse as is safe."""
    stride, counts = _stride(region), _counts(region)
    if region.kind == "box":
        sides = np.ceil(_extents(region) / stride).astype(int) + np.array(region.free)
        values = [
            np.linspace(low, high, max(side, 1))
            for low, high, side in zip(region.low, region.high, sides, strict=True)
        ]
        return Grid(np.stack(np.meshgrid(*values, indexing="ij"), axis=-1).reshape(-1, 3))

    azimuths, level = None, abs(region.axes[2, 2]) > 1 - 1e-12
    if counts[ACROSS] and level:
        azimuths = _azimuths(region)
        across = np.radians(azimuths) - math.atan2(region.axes[0, 1], region.axes[0, 0])
        across = np.cos(across) if region.kind == "cone" else across
    else:
        ends = (region.high, region.low) if region.kind == "cone" else (region.low, region.high)
        across = np.linspace(
            ends[0][ACROSS], ends[1][ACROSS], math.ceil(_extents(region)[ACROSS] / stride) + 1
        )
    up = np.full(len(across), region.low[UP])
    if region.free[UP]:
        across, up = _directions(region, None if azimuths is None else across, stride)
        azimuths = None

    far, near = region.low[DEPTH], region.high[DEPTH]
    if counts[DEPTH]:
        with np.errstate(divide="ignore"):
            evenly = len(region.ranges) == 3
            row = np.linspace(*region.ranges) if evenly else 1 / np.linspace(near, far, counts[DEPTH])
        needed, ranges = np.full(len(across), len(row)), np.tile(row, len(across))
        depth = 1 / ranges
    else:  # a line's wavefront curvature fades as sin^2 towards endfire, so fewer ranges do there
        bend = 1 - across**2 if region.kind == "cone" else np.ones(len(across))
        needed = np.ceil(bend * _extents(region)[DEPTH] / stride + 0.25).astype(int)
        falling = np.repeat(np.cumsum(needed), needed) - 1 - np.arange(needed.sum())
        depth, ranges = far + (near - far) * (falling + 0.25) / (np.repeat(needed, needed) - 0.25), None
    points = np.stack([np.repeat(across, needed), depth, np.repeat(up, needed)], axis=1)
    return Grid(points, None if azimuths is None else np.repeat(azimuths, needed), ranges)


def _azimuths(region: Region) -> np.ndarray:
    values = np.linspace(region.azimuths[0], region.azimuths[1], _counts(region)[ACROSS])
    return values[(values >= region.sector[0] - _SLACK) & (values <= region.sector[1] + _SLACK)]


def _directions(region: Region, across: np.ndarray | None, stride: float) -> tuple[np.ndarray, np.ndarray]:
    """Of a fine lattice of angles, one in each cell that the array tells apart, unless counts fix them."""
    fixed = across is not None or region.elevation_count > 0
    sides = np.ceil(_extents(region) / stride * (1 if fixed else 2.5)).astype(int) + 3

    def between(c: int) -> np.ndarray:
        return region.low[c] + (region.high[c] - region.low[c]) * (np.arange(sides[c]) + 0.5) / sides[c]

    rises = np.linspace(region.low[UP], region.high[UP], region.elevation_count)
    lattice = np.meshgrid(
        between(ACROSS) if across is None else across, rises if len(rises) else between(UP), indexing="ij"
    )
    across, up = (each.ravel() for each in lattice)
    if fixed:
        return across, up
    values, vectors = np.linalg.eigh(np.cov(region.elements.T, bias=True))
    towards = region.sight(np.stack([across, 0 * up, up], axis=1))[0] @ vectors
    phases = (
        towards
        * np.sqrt(np.maximum(values, 0))
        * region.wavenumber
        / min(stride, 0.3 * _extents(region).max())
    )
    cells = np.rint(phases)
    order = np.argsort(np.square(phases - cells).sum(axis=1), kind="stable")
    whole = (cells - cells.min(axis=0)).astype(np.int64)[order]
    keys = 2 * np.ravel_multi_index(tuple(whole.T), whole.max(axis=0) + 1) + (towards[order, 0] > 0)
    kept = np.sort(order[np.unique(keys, return_index=True)[1]])
    return across[kept], up[kept]


def display_axes(region: Region) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and ranges for a picture of the region, the ranges evenly spaced in their inverse."""
    array = region.array
    azimuths = region.azimuths
    columns = min(max(121, 3 * array.elements), 721)
    near, far = min(region.ranges[0], 1e6 * array.aperture_m), region.ranges[1]
    with np.errstate(divide="ignore"):
        return np.linspace(azimuths[0], azimuths[1], columns), 1 / np.linspace(1 / near, 1 / far, 16)
