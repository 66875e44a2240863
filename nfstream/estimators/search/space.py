"""A region as a search sees it: its coordinates, its grid, and the scans of that grid."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nfstream.estimators.kernels import peaks
from nfstream.estimators.kernels.backproject import distinct
from nfstream.estimators.kernels.records import COORDINATES
from nfstream.estimators.kernels.scan import LANES, correlate
from nfstream.estimators.search import chart as _chart
from nfstream.estimators.search.scanner import Scanner
from nfstream.estimators.search.userfit import UserFit
from nfstream.model.grid import BEAMWIDTH, Grid, make_grid
from nfstream.model.region import DEPTH, Region

_TABLE_ENTRIES = 500_000  # grid points times elements, up to which one table is the quickest scan
_NO_TABLE = np.empty((0, 2, 2, LANES), np.float32)
LISTED, FAINTEST = 24, 0.03  # peaks from one scan, and the least share of the highest that they have
_ONE_BAND = np.ones(1)


class Places(NamedTuple):
    """Where new paths may come from: a whole grid with its table, or a list of peaks."""

    points: np.ndarray
    scores: np.ndarray
    table: np.ndarray = _NO_TABLE


NO_PLACES = Places(np.empty((0, COORDINATES)), np.empty(0))


class Space:
    def __init__(self, region: Region, delays: tuple[float, float] | None) -> None:
        self.region, self.array = region, region.array
        self.chart = _chart.make_chart(region, delays, region.nearsighted)
        self.elements = _chart.element_table(region)
        self.order = _chart.order(self.chart)
        self.cells, self.free = float(self.chart["cells"][0]), int(self.chart["free"][0])
        band = self.array.frequencies_hz
        self.scales = _ONE_BAND if band is None or delays else 2 * band / (band.min() + band.max())

    @cached_property
    def grid(self) -> Grid:
        return make_grid(self.region)

    def coordinates(self, points: np.ndarray) -> np.ndarray:
        """The kernels' coordinates (..., 4) of the region's (..., 3)."""
        theta = np.zeros((*points.shape[:-1], COORDINATES))
        theta[..., self.order[:3]] = points * _chart.units(self.region)
        return theta

    def points_of(self, theta: np.ndarray, chart: np.ndarray | None = None) -> np.ndarray:
        """The reverse of `coordinates`, for this search's chart or one that a fit of it has."""
        return theta[..., (self.order if chart is None else _chart.order(chart))[:3]] / _chart.units(
            self.region
        )

    def vectors(self, points: np.ndarray) -> np.ndarray:
        """(G, N) the steering vectors of the region's points, at the middle of the band."""
        detours = self.array.detours(*self.region.places(points))
        return np.exp(-1j * self.region.wavenumber * np.ascontiguousarray(detours.T))

    @cached_property
    def tabled(self) -> Places | None:
        """The grid with its steering vectors as `kernels.scan` reads them, if it is scanned so."""
        points, elements, chart = self.grid.points, self.array.elements, self.chart[0]
        if self.array.wideband or (len(points) * elements > _TABLE_ENTRIES and not self.region.paper):
            return None
        table = np.zeros((-(-len(points) // LANES), elements + elements % 2, 2, LANES), np.float32)
        for index, block in enumerate(table):
            a = self.vectors(points[index * LANES : (index + 1) * LANES]).T
            block[:elements, 0, : a.shape[1]], block[:elements, 1, : a.shape[1]] = a.real, a.imag
        theta = self.coordinates(points)
        penalty = np.log1p(((theta[:, chart.depth] - chart.range_centre) / chart.range_width) ** 2)
        return Places(theta, penalty, table)

    @cached_property
    def scanner(self) -> Scanner:
        return Scanner(self.region, self.grid.points, None)

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        """For each grid point, the sum of |a^H row|^2 at the middle of the band, to single precision."""
        if self.tabled:
            return correlate(self.tabled.table, rows)[: len(self.grid.points)]
        return self.scanner.power(rows[None], _ONE_BAND)[0]

    @cached_property
    def steering(self) -> np.ndarray:
        """(G, N) in double precision, for paper mode."""
        return np.ascontiguousarray(self.array.steering(self.grid.range_m, self.grid.azimuth_deg).T)  # type: ignore[arg-type]

    def covariance(self) -> np.ndarray:
        """(N, N) of paths spread evenly over the region, at the middle of the band."""
        region, elements = self.region, self.array.elements
        index = np.arange(16 * elements)
        # An even sequence, stretched so that some points fall on the edges.
        shares = np.clip(1.1 * (np.outer(index, [0.7548776662, 0.5698402910, 0.4142135624]) % 1) - 0.05, 0, 1)
        if region.kind != "box":
            shares[:, DEPTH] **= 2
        points = region.low + np.subtract(region.high, region.low) * shares
        return sum(a.T @ a.conj() for a in map(self.vectors, np.split(points, 16))) / len(index)  # type: ignore[return-value]

    def places(self, picks: Any) -> np.ndarray:
        """The kernels' coordinates of these grid points."""
        return self.tabled.points[picks] if self.tabled else self.coordinates(self.grid.points[picks])

    def on_grid(self, fit: UserFit, picks: Any) -> UserFit:
        """Report the grid's own values for these points, free of rounding."""
        assert self.grid.range_m is not None and self.grid.azimuth_deg is not None
        fit.paths["range_m"], fit.paths["azimuth_deg"] = (
            self.grid.range_m[picks],
            self.grid.azimuth_deg[picks],
        )
        return fit

    def clear_of(self, picks: list[int]) -> np.ndarray:
        """The grid points more than a beamwidth in azimuth from all of these."""
        across = self.grid.points[:, 0]
        return np.flatnonzero(
            (np.abs(across[:, None] - across[picks]) > BEAMWIDTH * self.region.steps[0]).all(axis=1)
        )

    def grid_peaks(self, gap: np.ndarray, limit: float, most: int) -> np.ndarray:
        """Grid points by rising `gap` up to `limit`, a beamwidth apart in azimuth."""
        return peaks.suppress(gap, self._across, self.chart, limit, most)

    @cached_property
    def _across(self) -> np.ndarray:
        return self.grid.points[:, 0].copy()

    def listed(
        self, points: np.ndarray, power: np.ndarray, delays: np.ndarray | None, most: int = LISTED
    ) -> Places:
        """The highest of these grid points, at these delays, that are not one peak."""
        if len(power) > 200 * most:
            kept = np.argpartition(-power, 200 * most)[: 200 * most]
            falling = kept[np.argsort(-power[kept])]
        else:
            falling = np.argsort(-power)
        theta = self.coordinates(self.grid.points[points[falling]])
        if delays is not None:
            theta[:, self.order[_chart.DELAY]] = delays[falling]
        picks = distinct(self.chart, theta, most)
        return Places(theta[picks], power[falling[picks]].astype(float))
