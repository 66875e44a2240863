"""The search for paths that have a delay, and one gain over all subcarriers."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from nfstream.estimators.result import PathFlag
from nfstream.estimators.search import company as _company
from nfstream.estimators.search.chart import DELAY
from nfstream.estimators.search.delays import Delays
from nfstream.estimators.search.leftover import Leftover
from nfstream.estimators.search.scanner import Scanner
from nfstream.estimators.search.search import NO_PLACES, Places, Problem, Search
from nfstream.estimators.search.userfit import NO_PATHS, Progress, UserFit
from nfstream.estimators.wideband import tail as _tail
from nfstream.estimators.wideband.echoes import Echoes
from nfstream.estimators.wideband.envelope import IN_PHASE, EnvelopeFit, Envelopes, can_place
from nfstream.estimators.wideband.response import Response, ShapedFit, refitted, shaped
from nfstream.estimators.wideband.slopes import allow_for_slopes
from nfstream.estimators.wideband.view import View
from nfstream.model.region import Region

_EXPLORED = 12  # paths that are taken as they come, before what is left may be judged diffuse
_STANDS_OUT = 10.0  # over the floor about it, for the highest peak of a residual that is not yet diffuse
_OFTEN = 4.0  # nats above a promising peak, up to which noise often gives one
_STRONG = 100.0  # times such a peak, the worth of a strong path
_FLOOR_ROUNDS, _ADDED, _TURNS = 6, 4, 8
_FEW_SUBCARRIERS = 12  # with fewer, a response cannot be told from paths
_PULSE = 14.0  # steps of delay, about four resolved ones
_ONE_PLACE = 1.0  # steps, of direction or of delay, within which two paths are at one
_SHOWS = 2.0  # times the weakest path's power: ringing as strong would have been found
_ON_ITS_LOBE, _PATCH = 0.3, 0.3  # the squared correlation with a path, and the amplitude, of a patch to it
_SWARM, _FAINT = 4, 0.01  # paths at one's delay, and their share of its power, that suggest its errors
_CLEARLY = 40.0  # nats, by which a response must beat plain paths: more than one path costs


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
        self._leftover = Leftover(self.array)
        self._echoes = Echoes(self, self.delays, self._leftover)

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
        absolute: bool = False,
    ) -> UserFit:
        """Find paths for a channel (M, N) that has been multiplied by these weights."""
        order = self.delays.order
        if order is not None:
            channel, subcarriers = channel[order], None if subcarriers is None else subcarriers[order]
        band = self.delays.band(subcarriers)
        problem = Problem(self.chart, elements, channel[None], self._no_nuisance, most, known, band)
        if start and start.memory:
            start = replace(start, paths=start.memory.fitted)
        fit = self._by_envelopes(problem, start, absolute) or self.solve(problem, start)
        if start and type(fit) is UserFit and fit.tail is None and not fit.restarted:
            fit.memory = allow_for_slopes(
                fit, start.memory, self.array, self._weights(problem), self.delays.offsets
            )
        if order is not None:
            fit.channel = fit.channel[np.argsort(order)]
        return fit

    def _by_envelopes(self, problem: Problem, start: UserFit | None, absolute: bool) -> UserFit | None:
        """The fit with a gain for each element, where a source shows clearly but its phases do not agree."""
        live, channel = problem.weight[: self.array.elements] != 0, problem.target[0]
        followed = start and len(start.paths) and not isinstance(start, EnvelopeFit)
        if followed or not can_place(self, self.delays):
            return None
        envelopes = Envelopes(self, self.delays, channel, live)
        point = envelopes.best(absolute)
        if not envelopes.stands_out(point) or envelopes.in_phase(point):
            return None
        fit = envelopes.fit(point, channel, problem.known)
        if not isinstance(start, EnvelopeFit):  # among many paths, the envelopes may peak where none is
            one = self.call(problem._replace(most=1), self._view(problem, None).peaks(None), NO_PATHS, 1.0)
            if one.explained > IN_PHASE * fit.explained:
                return None
        if problem.known:
            assert problem.band
            share, error = _tail.wiener(self.delays, problem.band.weights, channel[:, live])
            fit.channel[:, live], fit.nmse = share, error / max(np.vdot(share, share).real, error)
        return fit

    def _view(self, problem: Problem, fit: UserFit | None) -> View:
        return View(self, self.delays, self._low, self._count, problem, fit)

    def _grown(self, plain: Problem, start: UserFit | None) -> UserFit:
        """Take paths while the residual is white. Where it is not, hold each to the floor at its delay."""
        start = None if isinstance(start, EnvelopeFit) else start
        paths, level, tracking = self._starting(plain, start)
        response = start.response if isinstance(start, ShapedFit) and len(paths) else None
        problem = shaped(plain, response, self.delays)
        fit = self.call(problem, NO_PLACES, paths, level, tracking) if len(paths) else None
        restarted = bool(fit and fit.restarted)
        if restarted and response:
            fit, response, problem = None, None, plain
        view = self._view(problem, fit)
        if fit and start and tracking and not restarted:
            if start.tail is not None:
                fit = self._with_tail(problem, fit, view, 1 + (start.age % 8 == 7), start.age + 1)
                return self._finished(problem, fit, response)
            if self.settled(problem, fit, start) and not view.uneven():
                return self._finished(problem, fit, response)
        progress = Progress(fit)
        may_shape = not response and plain.most > 1 and len(plain.target[0]) >= _FEW_SUBCARRIERS
        while not fit or len(fit.paths) < problem.most:
            places = view.peaks(None)
            if (
                fit
                and len(fit.paths)
                and (self._exhausted(problem, fit, places) or self._diffuse(fit, view, places))
            ):
                break
            count = len(fit.paths) if fit else 0
            few = problem._replace(most=min(problem.most, max(_EXPLORED, count * 3 // 2)))
            fit = self.call(few, places, fit.paths if fit else NO_PATHS, fit.level if fit else 1.0)
            if problem.most == 1 and problem.band and self._reaches_inside:
                break
            if response:
                problem, fit, response = self._reshaped(plain, fit, response)
            elif may_shape and self._rings(fit, few.most):
                may_shape = False
                if better := self._with_response(plain, fit):
                    (problem, fit, response), progress = better, Progress(None)
            view = self._view(problem, fit)
            if not progress.made_by(fit):
                break
        if len(fit.paths) and view.fit is fit and (view.uneven() or self._swarms(fit)):
            if (fewer := self._thinned(problem, fit)) is not fit:
                fit, view = fewer, self._view(problem, fewer)
            if view.uneven():
                fit = self._with_tail(problem, fit, view, _FLOOR_ROUNDS, fit.age)
        fit.restarted = restarted
        return self._finished(problem, fit, response)

    def _finished(self, problem: Problem, fit: UserFit, response: Response | None) -> UserFit:
        """Widen deviations and place echoes where more than noise is left; put the response's phase back."""
        if fit.tail is not None:
            levels = fit.tail.take(self._samples(fit), mode="clip") * (1 if problem.known else fit.noise)
            self._leftover.widen(fit, self._weights(problem), levels, self.delays.offsets)
            self._echoes.place(fit, self._weights(problem), problem.most, partial(self._peaks_in, problem))
        elif len(fit.paths) > 1 and self._overblown(problem, fit):
            fit.paths["flags"][self._cancelling(problem, fit).any(axis=1)] |= int(PathFlag.CROWDED)
        if response is None or not response.cost:  # later paths have left it flat
            return fit
        fit.channel *= (response.values / np.abs(response.values))[:, None]
        return ShapedFit.of(fit, response)

    def _peaks_in(self, problem: Problem, residual: np.ndarray) -> np.ndarray:
        return self._view(problem._replace(target=residual[None]), None).peaks(None).points

    def _weights(self, problem: Problem) -> np.ndarray:
        assert problem.band
        return np.outer(problem.band.weights, problem.weight[: self.array.elements])

    def _waves(self, problem: Problem, fit: UserFit) -> np.ndarray:
        return _company.vectors(fit, self.array, self._weights(problem), self.delays.offsets)

    def _samples(self, fit: UserFit) -> np.ndarray:
        return np.rint((fit.paths["theta"][:, self.order[DELAY]] - self._low) / self.delays.step).astype(int)

    def _overblown(self, problem: Problem, fit: UserFit) -> bool:
        """Whether the paths' energies add up to far more than the channel's."""
        gains, heft = fit.paths["gain"], problem.weight @ problem.weight * len(fit.channel)
        return bool(np.vdot(gains, gains).real * heft > 1.5 * np.vdot(fit.channel, fit.channel).real)

    def _cancelling(self, problem: Problem, fit: UserFit) -> np.ndarray:
        return _company.cancelling(self._waves(problem, fit), fit.paths["gain"])

    def _swarms(self, fit: UserFit) -> bool:
        """Whether the strongest path has many faint ones at its own delay."""
        if len(fit.paths) <= _SWARM:
            return False
        power = np.abs(fit.paths["gain"]) ** 2
        together = power[_company.gaps(fit)[1][power.argmax()] < _company.BESIDE]
        return bool(np.count_nonzero(together < _FAINT * power.max()) >= _SWARM)

    def _rings(self, fit: UserFit, most: int) -> bool:
        """Whether the strongest path has others at its place within a pulse's length, or most have one.

        A response would give every echo the same, so one that is strong and alone speaks against it.
        """
        if len(fit.paths) < 2:
            return False
        (space, delay), power = _company.gaps(fit), np.abs(fit.paths["gain"]) ** 2
        near = (delay < _PULSE) & ~np.eye(len(power), dtype=bool)
        beside, first = near & (space < _ONE_PLACE), power.argmax()
        others, alone = beside.sum(axis=1), ~(near & (space < _company.BESIDE)).any(axis=1)
        alone &= ~((delay < _company.BESIDE) & (power > power[:, None])).any(axis=1)  # nor a patch to another
        ringing = power[beside[first] & (delay[first] > _ONE_PLACE)].max(initial=0) / power[first]
        if not others[first] or (power[alone] * ringing > _SHOWS * power.min()).any():
            return False
        return bool(
            others[first] > 1 or len(others) == most or np.count_nonzero(others) > max(len(others) / 2, 2)
        )

    def _with_response(self, plain: Problem, fit: UserFit) -> tuple[Problem, UserFit, Response] | None:
        """One path for each group at one place, under a common response, if that is clearly likelier."""
        space, delay = _company.gaps(fit)
        strength = np.abs(np.tensordot(plain.target[0].conj(), self._waves(plain, fit), 2))
        leaders = _company.leaders((space < _company.BESIDE) & (delay < _PULSE), strength)
        other = self.call(plain, NO_PLACES, fit.paths[leaders], math.inf)
        problem, other, response = self._reshaped(plain, other, None)
        if not response.cost:
            return None
        if len(other.paths) < len(fit.paths) and other.surprise + response.cost + _CLEARLY > fit.surprise:
            places = self._view(problem, other).peaks(None)
            other = self.call(problem._replace(most=len(fit.paths)), places, other.paths, other.level)
            problem, other, response = self._reshaped(plain, other, response)
        return (
            (problem, other, response) if other.surprise + response.cost + _CLEARLY < fit.surprise else None
        )

    def _reshaped(
        self, plain: Problem, fit: UserFit, response: Response | None
    ) -> tuple[Problem, UserFit, Response]:
        """Fit the response and the paths in turn, until they agree."""
        for _ in range(_TURNS):
            response, lag = refitted(plain, response, fit, self.delays)
            problem, paths, before = shaped(plain, response, self.delays), fit.paths.copy(), fit.level
            delays = paths["theta"][:, self.order[DELAY]]
            delays[:] = np.clip(delays + lag, self._low, self._high)
            fit = self.call(problem, NO_PLACES, paths, math.inf)
            if fit.level > before * (1 - (0.02 if fit.level > 2 else 3 / plain.target.size)):
                break
        assert response
        return problem, fit, response

    def _thinned(self, problem: Problem, fit: UserFit) -> UserFit:
        """Without the paths that cancel, or that only patch the elements' errors in a stronger one."""
        for _ in range(_TURNS):
            if len(fit.paths) < 2:
                break
            waves, gains = self._waves(problem, fit).reshape(-1, len(fit.paths)), fit.paths["gain"]
            gram = waves.conj().T @ waves
            taken = (
                np.abs(gains) ** 2
                / np.linalg.inv(gram + 1e-9 * gram[0, 0] * np.eye(len(gram))).diagonal().real
            )
            together = _company.gaps(fit)[1] < _company.BESIDE
            # Each path at a delay would have taken this share of errors that are independent by element.
            chance = min(self.promising() / 2 / np.count_nonzero(problem.weight), 0.5)
            errors = self._view(problem, fit).profile.take(self._samples(fit), mode="wrap")
            errors /= (1 - chance) ** (together.sum(axis=1) - 1)
            patches = (together & (taken < self.promising() * errors)) | _company.cancelling(waves, gains)
            alike = np.abs(gram) ** 2 > _ON_ITS_LOBE * gram[0, 0].real ** 2
            patches |= alike & (np.abs(gains) < _PATCH * np.abs(gains)[:, None])
            leaders = _company.leaders(patches, np.abs(problem.target[0].ravel().conj() @ waves))
            if len(leaders) == len(gains):
                break
            fit = self.call(problem, NO_PLACES, fit.paths[leaders], math.inf)
        return fit

    def _exhausted(self, problem: Problem, fit: UserFit, places: Places) -> bool:
        """Whether no peak is left, or beside paths that are all strong only one that noise often gives."""
        if not len(places.points):
            return True
        highest = places.scores[0] / (1.0 if problem.known else fit.level)
        return bool(highest < self.promising() + _OFTEN and fit.paths["worth"].min() > _STRONG * highest)

    def _diffuse(self, fit: UserFit, view: View, places: Places) -> bool:
        """Whether the residual is uneven over delay, with no outstanding peak or with paths that cancel."""
        if len(fit.paths) < _EXPLORED or not view.uneven():
            return False
        if self._overblown(view.problem, fit):
            return True
        floor = view.floor()
        sample = round((places.points[0, self.order[DELAY]] - self._low) / self.delays.step)
        return bool(places.scores[0] < _STANDS_OUT * floor[sample % len(floor)])

    def _with_tail(self, problem: Problem, fit: UserFit, view: View, rounds: int, age: int) -> UserFit:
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
            power = np.abs(fit.paths["gain"] / (unit if turn == 0 else 1)) ** 2 * problem.target.size
            worth = power / floor.take(self._samples(fit), mode="clip")
            kept = fit.paths[(worth > self.promising()) | (worth == worth.max())]
            places = view.peaks(floor) if turn and len(kept) == len(fit.paths) else NO_PLACES
            scanned, count = places is not NO_PLACES, len(fit.paths)
            if scanned and not len(places.points):
                break
            floored = problem._replace(band=band._replace(floor=floor))
            few = floored._replace(most=min(problem.most, len(kept) + _ADDED))
            fit = self.call(few, places, kept, level if len(kept) == count else math.inf)
            fit = self._thinned(floored, fit)
            view, level = self._view(problem, fit), fit.level
            if scanned and len(fit.paths) <= count:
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
            fit.residual = None if fit.residual is None else fit.residual * unit
            fit.level, fit.misfit, fit.noise = fit.level * unit**2, math.nan, unit**2
        return fit
