"""The search for paths in one region: which places the kernels are offered, and the calls into them."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nfstream.estimators.kernels import peaks
from nfstream.estimators.kernels.backproject import distinct
from nfstream.estimators.kernels.evidence import PATH_COST
from nfstream.estimators.kernels.project import project
from nfstream.estimators.kernels.pursuit import pursue
from nfstream.estimators.kernels.records import COORDINATES, PATH, Band
from nfstream.estimators.kernels.scan import LANES, correlate
from nfstream.estimators.search import chart as _chart
from nfstream.estimators.search.memory import Memory
from nfstream.estimators.search.scanner import Scanner
from nfstream.estimators.search.userfit import NO_PATHS, Progress, UserFit
from nfstream.model.grid import BEAMWIDTH, Grid, make_grid
from nfstream.model.region import DEPTH, Region

__all__ = ["NO_PATHS", "Search", "UserFit"]

_TABLE_ENTRIES = 500_000  # grid points times elements, up to which one table is the quickest scan
_NO_TABLE = np.empty((0, 2, 2, LANES), np.float32)
_LISTED, _FAINTEST = 24, 0.03  # peaks from one scan, and the least share of the highest that they have
_CLEARLY = 10.0  # nats, by which curvature must beat the far field on a small array
_ONE_BAND = np.ones(1)


class Places(NamedTuple):
    """Where new paths may come from: a whole grid with its table, or a list of peaks."""

    points: np.ndarray
    scores: np.ndarray
    table: np.ndarray = _NO_TABLE


NO_PLACES = Places(np.empty((0, COORDINATES)), np.empty(0))


class Problem(NamedTuple):
    chart: np.ndarray
    weight: np.ndarray  # by element, padded
    target: np.ndarray  # (B, R, N)
    nuisance: np.ndarray  # (B, J, N)
    most: int
    known: bool
    band: Band | None = None


class Search:
    """Paths that have one place, and a gain of their own in each row and at each frequency."""

    def __init__(
        self, region: Region, delays: tuple[float, float] | None = None, small: bool = False
    ) -> None:
        """An array that is `small` fits the far field, and curvature only where that is clearly better."""
        self.whole, self._small = region, small and region.free[DEPTH]
        self.region = region = region.far_field() if self._small else region
        self.array, self._span = region.array, delays
        self.chart = _chart.make_chart(region, delays, region.nearsighted)
        self.elements = _chart.element_table(region)
        self.order = _chart.order(self.chart)
        self.cells, self.free = float(self.chart["cells"][0]), int(self.chart["free"][0])
        band = self.array.frequencies_hz
        self.scales = _ONE_BAND if band is None or delays else 2 * band / (band.min() + band.max())
        self._no_nuisance = np.empty((len(self.scales), 0, self.array.elements), complex)
        self._no_rows = self._no_nuisance[0]
        self._reaches_inside = not region.paper and region.ranges[0] < 1.5 * self.array.aperture_m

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

    def pursue(
        self,
        elements: np.ndarray,
        target: np.ndarray,
        most: int,
        known: bool,
        start: UserFit | None = None,
        nuisance: np.ndarray | None = None,
    ) -> UserFit:
        """Find paths for the rows (R, N) or (M, R, N), which are scaled to unit noise if that is `known`.

        `elements` holds the weights by which the rows have been multiplied, 0 for an element left out.
        """
        flat, followed = target.ndim == 2, None
        if start is not None and start.past and known and flat and len(target) == 1:
            memory = start.memory
            if memory is None or memory.most != most:
                memory = self._new_memory(elements, most, start)
            if memory is not None:
                followed = memory.follow(elements, target, self._no_rows if nuisance is None else nuisance)
                if not self._small:
                    return followed
        nuisance = self._no_nuisance if nuisance is None else nuisance[None] if flat else nuisance
        problem = Problem(self.chart, elements, target[None] if flat else target, nuisance, most, known)
        fit = self._curved_if_better(problem, followed) if followed else self.solve(problem, start)
        if flat and fit is not followed:
            fit.channel = fit.channel[0]
        return fit

    def _new_memory(self, weight: np.ndarray, most: int, start: UserFit) -> Memory | None:
        """Earlier frames are carried where one table is scanned, from a fit of this search's to one row."""
        own = start.chart is (self._spreading if start.spreads else self.chart)
        if own and self.tabled and len(start.paths) and start.residual is not None:
            return Memory(self, weight, most, start) if start.residual.shape[1] == 1 else None
        return None

    def solve(self, problem: Problem, start: UserFit | None) -> UserFit:
        """The search, with amplitudes and curvature modelled where the data speak for them."""
        if self._reaches_inside:
            problem = self._with_amplitudes(problem, start)
        fit = self._tracked(problem, start) if start and start.past else self._grown(problem, start)
        return self._curved_if_better(problem, fit)

    def _curved_if_better(self, problem: Problem, fit: UserFit) -> UserFit:
        if (
            self._small
            and problem.known
            and self.array.elements > 2
            and (fit.level > 2 or len(fit.paths) > 1)
        ):
            most = problem.most if problem.band else min(problem.most, max(3 * self.array.elements // 7, 1))
            curved = self._curved._grown(problem._replace(chart=self._curved.chart, most=most), None)
            strongest = curved.paths[np.abs(curved.paths["gain"]).argmax()] if len(curved.paths) else None
            if strongest and not strongest["flags"] & 1 and curved.surprise + _CLEARLY < fit.surprise:
                return curved
        return fit

    def _tracked(self, problem: Problem, start: UserFit) -> UserFit:
        """Go on from the last frame, with the frames before it where they still fit."""
        if not problem.known:  # with no noise level, paths that only patch a bad start look as good as any
            fit = self._grown(problem, start)
            if len(fit.paths) <= len(start.paths) and fit.level < 1.3 * start.level:
                return fit
            cold = self._grown(problem, None)
            return cold if cold.surprise < fit.surprise + 2 else fit
        return self._grown(problem, start)

    @cached_property
    def _curved(self) -> "Search":
        return type(self)(self.whole, self._span)

    @cached_property
    def _spreading(self) -> np.ndarray:
        chart = self.chart.copy()
        chart["spreads"] = 1
        return chart

    def _with_amplitudes(self, problem: Problem, start: UserFit | None) -> Problem:
        """Amplitudes fall as 1/distance if the strongest path then explains more."""
        spreading = problem._replace(chart=self._spreading)
        if start and start.past:
            return spreading if start.spreads else problem
        plain = self._grown(problem._replace(most=1), None)
        other = self.call(spreading._replace(most=1), NO_PLACES, plain.paths, math.inf)
        return spreading if other.surprise + 2 < plain.surprise else problem

    def call(
        self,
        problem: Problem,
        places: Places,
        paths: np.ndarray,
        level: float,
        tracking: bool = False,
    ) -> UserFit:
        """One run of the kernel, from these paths, whose residual had the power `level`."""
        chart, weight, target, nuisance, most, known, band = problem
        if level == math.inf:
            level = float(np.vdot(target, target).real) / target.size
        found = np.empty(most, PATH)
        channel, residual, (count, nmse, explained, level, surprise, restarted) = pursue(
            chart, self.elements, weight, self.scales, band, places.table, places.points, places.scores,
            target, nuisance, paths, level, tracking, known, found,
        )  # fmt: skip
        return UserFit(
            found[:count], channel, nmse, explained, level if known else math.nan, level, surprise, restarted,
            False, self._reaches_inside and chart is self._spreading, chart, residual,
        )  # fmt: skip

    def _starting(self, problem: Problem, start: UserFit | None) -> tuple[np.ndarray, float, bool]:
        """The paths to go on from, in this search's coordinates; their level; whether they are tracked."""
        if start is None:
            return NO_PATHS, 1.0, False
        if self._small and start.chart is self._curved.chart:
            return NO_PATHS, 1.0, False
        return start.paths, start.level, start.past

    def _grown(self, problem: Problem, start: UserFit | None) -> UserFit:
        """With no table, the kernel works through a scan's peaks, and what it leaves is scanned again."""
        paths, level, tracking = self._starting(problem, start)
        if self.tabled:
            return self.call(problem, self.tabled, paths, level, tracking)
        fit = self.call(problem, NO_PLACES, paths, level, tracking) if len(paths) else None
        restarted = bool(fit and fit.restarted)
        if fit and tracking and not restarted and start and self.settled(problem, fit, start):
            return fit
        progress = Progress(fit)
        while not fit or len(fit.paths) < problem.most:
            places = self._peaks(problem, fit)
            if fit and len(fit.paths) and not len(places.points):
                break
            fit = self.call(problem, places, fit.paths if fit else NO_PATHS, fit.level if fit else 1.0)
            if not progress.made_by(fit):
                break
        fit.restarted = restarted
        return fit

    def settled(self, problem: Problem, fit: UserFit, start: UserFit) -> bool:
        """Whether a tracked fit can do without a scan: it is as good as the last, and one was made lately."""
        fit.age = start.age + 1
        return fit.age % 8 > 0 and fit.level < start.level * (1 + 4 / math.sqrt(problem.target.size))

    def left_over(self, problem: Problem, fit: UserFit | None) -> np.ndarray:
        """(B, R, N) the residual times the weights, as a scan takes it."""
        elements = self.array.elements
        if fit is None or fit.residual is None:
            return problem.target * problem.weight[:elements]
        split = fit.residual[..., :elements] * problem.weight[:elements]
        return split[:, :, 0] + 1j * split[:, :, 1]

    def _peaks(self, problem: Problem, fit: UserFit | None, most: int = _LISTED) -> Places:
        power, rows = self.scanner.power(self.left_over(problem, fit), self.scales)
        power /= problem.weight @ problem.weight
        noise = fit.level if fit and not problem.known else 1.0
        least = noise * (rows - 1 + math.sqrt(rows) * self.promising(rows)) if fit and len(fit.paths) else 0.0
        top = np.flatnonzero(power >= max(least, _FAINTEST * power.max()))
        return self.listed(top, power[top], None, most)

    def promising(self, rows: int = 1) -> float:
        """Below this excess, in deviations of the noise, a peak adds next to nothing to the average."""
        nats = math.log(self.cells) + PATH_COST
        return nats if rows == 1 else min(nats, math.sqrt(2 * nats) + nats / math.sqrt(rows))

    def listed(
        self, points: np.ndarray, power: np.ndarray, delays: np.ndarray | None, most: int = _LISTED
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

    def climb(self, elements: np.ndarray, basis: np.ndarray, most: int, tolerance: float) -> np.ndarray:
        """The coordinates of up to `most` local maxima of the spectrum of a basis (K, N) or (M, K, N)."""
        basis = basis[None] if basis.ndim == 2 else basis
        problem = Problem(self.chart, elements, basis, self._no_nuisance, most, True)
        places = self.tabled or self._peaks(problem, None, 2 * most + 8)
        return peaks.climb(
            self.chart,
            self.elements,
            elements,
            self.scales,
            places.table,
            places.points,
            basis,
            most,
            tolerance,
        )

    def project(
        self,
        elements: np.ndarray,
        target: np.ndarray,
        places: np.ndarray,
        known: bool,
        regular: bool = False,
        prune: bool = False,
    ) -> UserFit:
        """Find gains for paths at `places`, which are coordinates or paths.

        Among several rows, fit the direction that they explain best.
        """
        chart, flat = self.chart, target.ndim == 2
        if places.dtype.names:
            if self._small and np.isfinite(places["range_m"]).any():
                chart = self._curved.chart
            places = places["theta"]
        found = np.empty(len(places), PATH)
        count, channel, residual, energy = project(
            chart, self.elements, elements, self.scales, target[None] if flat else target,
            np.ascontiguousarray(places), regular, prune, known, found,
        )  # fmt: skip
        paths, size = found[:count], channel.size
        used = count * (len(channel) + self.free / 2)
        level = residual / max(size - used, 0.5)
        # What the residual holds beyond the noise is signal that the paths missed.
        error = max(residual - size + 1.5 * used, used / 2, 1) if known else used * level
        nmse = error / max(energy - size, error, 1e-300)
        explained = 1 - residual / max(energy, 1e-300)
        fit = UserFit(
            paths, channel[0] if flat else channel, nmse, explained, level if known else math.nan, level
        )
        fit.chart = chart
        return fit
