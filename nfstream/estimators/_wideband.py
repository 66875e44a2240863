"""The search for paths that have a delay, and one gain over all subcarriers."""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from nfstream.estimators import _tail
from nfstream.estimators._chart import DELAY
from nfstream.estimators._delays import Delays
from nfstream.estimators._scanner import Scanner
from nfstream.estimators._search import NO_PLACES, Places, Problem, Search
from nfstream.estimators._userfit import NO_PATHS, UserFit
from nfstream.estimators.kernels.backproject import BLOCK
from nfstream.model.region import Region

_FAINTEST = 0.03  # of the highest peak, the least that is listed with it
_EXPLORED = 12  # paths that are taken as they come, before what is left may be judged diffuse
_STANDS_OUT = 10.0  # over the floor about it, for the highest peak of a residual that is not yet diffuse
_FLOOR_ROUNDS = 6


class DelaySearch(Search):
    def __init__(
        self, region: Region, delays: tuple[float, float] | None = None, small: bool = False
    ) -> None:
        super().__init__(region, delays, small)
        chart, slot = self.chart[0], self.order[DELAY]
        self._low, self._high = float(chart.low[slot]), float(chart.high[slot])
        self.delays = Delays(
            self.array, self._high - self._low + 2 * self.array.aperture_m * region.wavenumber
        )
        self._count = int((self._high - self._low) / self.delays.step + 1e-6) + (not chart.period[slot])

    @cached_property
    def scanner(self) -> Scanner:
        return Scanner(self.region, self.grid.points, self.delays)

    def fit(
        self,
        elements: np.ndarray,
        channel: np.ndarray,
        subcarriers: np.ndarray | None,
        most: int,
        known: bool,
        start: UserFit | None,
    ) -> UserFit:
        """Find paths for a channel (M, N) that has been multiplied by weights by element and by subcarrier."""
        order = self.delays.order
        if order is not None:
            channel, subcarriers = channel[order], None if subcarriers is None else subcarriers[order]
        band = self.delays.band(subcarriers)
        fit = self.solve(
            Problem(self.chart, elements, channel[None], self._no_nuisance, most, known, band), start
        )
        if order is not None:
            fit.channel = fit.channel[np.argsort(order)]
        return fit

    def _grown(self, problem: Problem, start: UserFit | None) -> UserFit:
        """Take paths while the residual is white. Where it is not, hold each to the floor at its own delay."""
        paths, level, tracking = self._starting(problem, start)
        fit = self.call(problem, NO_PLACES, paths, level, tracking) if len(paths) else None
        restarted = bool(fit and fit.restarted)
        tracked = bool(fit and tracking and not restarted and start)
        view = _View(self, problem, fit)
        if fit and start and tracked:
            if start.tail is not None:
                return self._with_tail(problem, fit, view, rounds=1 + (start.age % 8 == 7), age=start.age + 1)
            if self.settled(problem, fit, start) and not view.uneven():
                return fit
        while not fit or len(fit.paths) < problem.most:
            places = view.peaks(None)
            if fit and len(fit.paths) and (not len(places.points) or self._diffuse(fit, view, places)):
                break
            count = len(fit.paths) if fit else 0
            few = problem._replace(most=min(problem.most, max(_EXPLORED, count * 3 // 2)))
            before, fit = (
                fit,
                self.call(few, places, fit.paths if fit else NO_PATHS, fit.level if fit else 1.0),
            )
            if problem.most == 1 and problem.band and self._reaches_inside:
                break
            view = _View(self, problem, fit)
            if before and len(fit.paths) <= len(before.paths) and fit.surprise > before.surprise - 10:
                break
        if len(fit.paths) and view.fit is fit and view.uneven():
            fit = self._with_tail(problem, fit, view, _FLOOR_ROUNDS, fit.age)
        fit.restarted = restarted
        return fit

    def _diffuse(self, fit: UserFit, view: "_View", places: Places) -> bool:
        """Whether the residual is uneven over delay, with no peak that stands out."""
        if len(fit.paths) < _EXPLORED or not view.uneven():
            return False
        floor = view.floor()
        sample = round((places.points[0, self.order[DELAY]] - self._low) / self.delays.step)
        return bool(places.scores[0] < _STANDS_OUT * floor[sample % len(floor)])

    def _with_tail(self, problem: Problem, fit: UserFit, view: "_View", rounds: int, age: int) -> UserFit:
        """Keep the paths that stand clear of the diffuse energy, and add its Wiener share to the channel."""
        assert problem.band
        known, unit = problem.known, 1.0
        if not known:  # the quiet delays show the noise
            unit = math.sqrt(max(view.quiet(), 1.0))
            problem = problem._replace(target=problem.target / unit, known=True)
        level, band = fit.level / unit**2, problem.band
        assert band
        for turn in range(rounds):
            floor = np.maximum(view.floor() / (unit**2 if turn == 0 else 1), 1.0)
            floor = floor.take(np.arange(self._count), mode="wrap")
            samples = np.rint(
                (fit.paths["theta"][:, self.order[DELAY]] - self._low) / self.delays.step
            ).astype(int)
            power = np.abs(fit.paths["gain"] / (unit if turn == 0 else 1)) ** 2 * problem.target.size
            worth = power / floor.take(samples, mode="clip")
            kept = fit.paths[(worth > self.promising()) | (worth == worth.max())]
            places = view.peaks(floor) if turn and len(kept) == len(fit.paths) else NO_PLACES
            scanned, count = places is not NO_PLACES, len(fit.paths)
            if scanned and not len(places.points):
                break
            floored = problem._replace(band=band._replace(floor=floor))
            fit = self.call(floored, places, kept, level if len(kept) == count else math.inf)
            view, level = _View(self, problem, fit), fit.level
            if scanned and len(fit.paths) == count:
                break
        live = problem.weight[: self.array.elements] != 0
        share, freedom = _tail.wiener(self.delays, band.weights, (problem.target[0] - fit.channel)[:, live])
        fit.channel[:, live] += share
        energy = float(np.vdot(fit.channel, fit.channel).real)
        error = len(fit.paths) * (1 + self.free / 2) + freedom
        fit.nmse, fit.tail, fit.age = error / max(energy, error), floor, age
        if not known:
            fit.channel *= unit
            fit.paths["gain"] *= unit
            fit.level, fit.misfit, fit.noise = fit.level * unit**2, math.nan, unit**2
        return fit


class _View:
    """What a fit leaves over, against delay."""

    def __init__(self, search: DelaySearch, problem: Problem, fit: UserFit | None) -> None:
        assert problem.band
        self.search, self.problem, self.fit, self._band = search, problem, fit, problem.band
        self._heft = float(problem.weight @ problem.weight)
        self._live = int(np.count_nonzero(problem.weight))
        self._margin, self._blocks = search.scanner.margin, -(-search._count // BLOCK) * BLOCK
        # Single precision has room for this, whatever the scale.
        self._unit = math.sqrt(
            fit.level + 1 if fit else np.vdot(problem.target, problem.target).real / problem.target.size + 1
        )

    @cached_property
    def _rows(self) -> np.ndarray:
        problem, fit, elements = self.problem, self.fit, self.search.array.elements
        rows = np.empty(problem.target.shape[1:], np.complex64)
        if fit is None or fit.residual is None:
            rows[:] = problem.target[0]
        else:
            rows.real, rows.imag = fit.residual[0, :, 0, :elements], fit.residual[0, :, 1, :elements]
        rows *= np.outer(self._band.weights / self._unit, problem.weight[:elements]).astype(np.float32)
        return rows

    def _transform(self, rows: np.ndarray) -> np.ndarray:
        delays = self.search.delays
        first, count = (
            self.search._low - self._margin * delays.step,
            max(self._blocks, delays.samples) + 2 * self._margin,
        )
        return delays.transform(rows, first, count)

    @cached_property
    def _data(self) -> np.ndarray:
        return self._transform(self._rows)

    def _profile(self, data: np.ndarray) -> np.ndarray:
        pairs = (
            data.view(np.float32) if data.flags.c_contiguous else np.ascontiguousarray(data).view(np.float32)
        )
        power = np.einsum("nt,nt->t", pairs, pairs)
        power = (power[::2] + power[1::2])[self._margin : self._margin + self.search.delays.samples]
        return power.astype(float) * (self._unit**2 / (self._heft * len(self._rows)))

    @cached_property
    def profile(self) -> np.ndarray:
        """The power of one element at each delay of a period, which is 1 for unit noise."""
        return self._profile(self._data)

    def quiet(self) -> float:
        """The noise's power: 1 where that is known, and else that of the emptiest delays."""
        return 1.0 if self.problem.known else self._quiet

    @cached_property
    def _quiet(self) -> float:
        offsets = self.search.delays.offsets
        taper = np.cos(np.pi / 2 * offsets / (offsets[-1] + np.pi / self.search.delays.period)) ** 2
        tapered = self._transform(
            self._rows * (taper / np.sqrt(np.mean(taper**2))).astype(np.float32)[:, None]
        )
        return float(min(_tail.lowest(self._profile(tapered), self._live, self._width), self.profile.mean()))

    @property
    def _width(self) -> float:
        """Samples in one resolved delay."""
        return self.search.delays.resolution / self.search.delays.step

    def uneven(self) -> bool:
        return _tail.uneven(self.profile, self._live, self._width)

    def floor(self) -> np.ndarray:
        return _tail.smoothed(self.profile, self._live, self._width)

    def peaks(self, floor: np.ndarray | None) -> Places:
        """The highest peaks, each over the floor at its delay if there is one."""
        search, fit, count = self.search, self.fit, self.search._count
        weight, wanted = np.zeros(self._blocks, np.float32), np.zeros(self._blocks, bool)
        weight[:count], wanted[:count] = 1 if floor is None else 1 / floor, True
        if (
            floor is None and self._blocks > 2 * BLOCK
        ):  # while some delays hold far more than the rest, scan those
            excess = self.profile - np.median(self.profile)
            if excess.max() * _FAINTEST > 3 * np.median(self.profile) / math.sqrt(self._live):
                excess = maximum_filter1d(excess, 2 * self._margin + 1, mode="wrap").take(
                    np.arange(count), mode="wrap"
                )
                wanted[:count] = excess >= _FAINTEST * excess.max()
        data = self._data * search.delays.phases(self._data.shape[1])
        points, samples, power = search.scanner.peaks(data, weight, wanted)
        power = power.astype(float) * (self._unit**2 / (self._heft * len(self._rows)))
        noise = fit.level if fit and not self.problem.known else 1.0
        least = noise * search.promising() if fit and len(fit.paths) else 0.0
        top = np.flatnonzero((power >= max(least, _FAINTEST * power.max())) & (samples < count))
        return search.listed(points[top], power[top], search._low + samples[top] * search.delays.step)
