"""The search for paths in one region: which places the kernels are offered, and the calls into them."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfstream.estimators.kernels import peaks
from nfstream.estimators.kernels.evidence import PATH_COST
from nfstream.estimators.kernels.project import project
from nfstream.estimators.kernels.pursuit import pursue
from nfstream.estimators.kernels.records import PATH, Band
from nfstream.estimators.search.memory import Memory
from nfstream.estimators.search.space import FAINTEST, LISTED, NO_PLACES, Places, Space
from nfstream.estimators.search.userfit import NO_PATHS, Progress, UserFit
from nfstream.model.region import DEPTH, Region

__all__ = ["NO_PATHS", "NO_PLACES", "Places", "Search", "UserFit"]

_CLEARLY = 10.0  # nats, by which curvature must beat the far field on a small array


class Problem(NamedTuple):
    chart: np.ndarray
    weight: np.ndarray  # by element, padded
    target: np.ndarray  # (B, R, N)
    nuisance: np.ndarray  # (B, J, N)
    most: int
    known: bool
    band: Band | None = None


class Search(Space):
    """Paths that have one place, and a gain of their own in each row and at each frequency."""

    def __init__(
        self, region: Region, delays: tuple[float, float] | None = None, small: bool = False
    ) -> None:
        """An array that is `small` fits the far field, and curvature only where that is clearly better."""
        self.whole, self._small = region, small and region.free[DEPTH]
        region, self._span = region.far_field() if self._small else region, delays
        super().__init__(region, delays)
        self._no_nuisance = np.empty((len(self.scales), 0, self.array.elements), complex)
        self._no_rows = self._no_nuisance[0]
        self._reaches_inside = not region.paper and region.ranges[0] < 1.5 * self.array.aperture_m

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

    def _peaks(self, problem: Problem, fit: UserFit | None, most: int = LISTED) -> Places:
        power, rows = self.scanner.power(self.left_over(problem, fit), self.scales)
        power /= problem.weight @ problem.weight
        noise = fit.level if fit and not problem.known else 1.0
        least = noise * (rows - 1 + math.sqrt(rows) * self.promising(rows)) if fit and len(fit.paths) else 0.0
        top = np.flatnonzero(power >= max(least, FAINTEST * power.max()))
        return self.listed(top, power[top], None, most)

    def promising(self, rows: int = 1) -> float:
        """Below this excess, in deviations of the noise, a peak adds next to nothing to the average."""
        nats = math.log(self.cells) + PATH_COST
        return nats if rows == 1 else min(nats, math.sqrt(2 * nats) + nats / math.sqrt(rows))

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
