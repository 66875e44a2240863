"""Echoes that are not of one strength across the array: from a directive source, or partly in a shadow.

Plain paths follow such an echo with a crowd of others, and those pull on its place. So it is fitted again
by itself: as a wave with a smooth taper and a spectrum of its own, and the few tapered waves, such as an
obstacle diffracts, that stand clear of the errors which are then left.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nfstream.estimators.kernels.records import ANGLES, PATH
from nfstream.estimators.kernels.report import describe
from nfstream.estimators.search import company as _company
from nfstream.estimators.search.chart import DELAY
from nfstream.estimators.search.delays import Delays
from nfstream.estimators.search.leftover import Leftover
from nfstream.estimators.search.search import Search
from nfstream.estimators.search.userfit import UserFit

_ECHOES, _WAVES = 4, 6  # the most echoes that are looked at, and waves in the strongest; the others have one
_MEETS, _RINGS = 1.0, 3.0  # resolved delays: within which a path is part of an echo, and may be its ringing
_OVERLAPS = 0.01  # the squared correlation over the elements, below which a path does not pull on another
_SAME = 0.5  # and that above which it stands for the other
_TAPER = 0.2  # nepers rms over the elements: the prior's deviation for each term of a taper
_RIDGE = 1e-3  # of the echo's energy: the prior's cost for a wave as strong as the first
_CANCEL = 2.0  # the most that the waves' energies may add up to, over their sum's
_FEW_ELEMENTS = 12  # with fewer, a taper cannot be told from paths
_ALIKE, _FREEDOM = 3.5, 5  # nats at which neighbours' errors count as shared, and the values they then are
_BINS = 24  # of frequency, which is plenty for waves a few resolved delays apart
_STEPS, _TRIED = 20, 2

Scan = Callable[[np.ndarray], np.ndarray]  # the coordinates of the peaks in a residual (M, N)


class _Waves(NamedTuple):
    theta: np.ndarray  # (P, 4)
    tapers: np.ndarray  # (P, T)
    gains: np.ndarray  # (P,) over the first wave's

    def joined(self, theta: np.ndarray, gain: complex) -> "_Waves":
        tapers = np.pad(self.tapers, ((0, 1), (0, 0)))
        return _Waves(np.vstack([self.theta, theta]), tapers, np.append(self.gains, gain))


class _Model(NamedTuple):
    """Waves with the spectrum that suits them best."""

    waves: _Waves
    atoms: np.ndarray  # (P, K, N) without gains or spectrum
    spectrum: np.ndarray  # (K, 1)
    unit: np.ndarray  # (K, N) the waves' sum, of length 1 in each bin
    residual: np.ndarray  # (K, N)
    cost: float  # with the gains' prior, but not the tapers'

    @property
    def errors(self) -> float:
        """The energy left at the first wave's delays, summed over the elements."""
        first = self.atoms[0] * self.spectrum
        along = np.abs(np.sum(first.conj() * self.residual, axis=0)) ** 2
        return float(np.sum(along / (np.sum(np.abs(first) ** 2, axis=0) + 1e-300))) + 1e-300

    def total(self, stiffness: float) -> float:
        return self.cost + stiffness * float(np.square(self.waves.tapers).sum())

    def unexplained(self, vectors: np.ndarray) -> np.ndarray:
        """(V, K N) what a change of the spectrum cannot do of the vectors (V, K, N)."""
        along = np.einsum("kn,vkn->vk", self.unit.conj(), vectors)
        return (vectors - along[..., None] * self.unit).reshape(len(vectors), -1)


def _alike(arrivals: np.ndarray, others: np.ndarray) -> np.ndarray:
    """(P,) the squared correlation over the elements, at the middle of the band."""
    return np.abs(np.exp(1j * (arrivals - others)).mean(axis=1)) ** 2


class Echoes:
    def __init__(self, search: Search, delays: Delays, leftover: Leftover) -> None:
        self.search, self.delays, self._leftover = search, delays, leftover

    @cached_property
    def terms(self) -> np.ndarray:
        """(T, N) the polynomials of degree 1 and 2 over the array, orthogonal and of unit mean square."""
        axes, sizes, _ = np.linalg.svd(self.search.array.centred_m, full_matrices=False)
        axes = axes.T[sizes > 0.1 * sizes[0]] * math.sqrt(len(axes))
        terms = np.array([*axes, *(a * b for i, a in enumerate(axes) for b in axes[: i + 1])])
        _, sizes, terms = np.linalg.svd(terms - terms.mean(axis=1, keepdims=True), full_matrices=False)
        return terms[sizes > 0.1 * sizes[0]] * math.sqrt(terms.shape[1])

    def traced(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The detours (P, N) and ranges (P, 1) of these coordinates, in radians."""
        search, k = self.search, self.search.region.wavenumber
        place = search.region.places(search.points_of(theta))
        return k * search.array.detours(*place).T, k * place[0][:, None]

    def arrivals(self, theta: np.ndarray) -> np.ndarray:
        return self.traced(theta)[0] + theta[:, self.search.order[DELAY], None]

    def lags(self, theta: np.ndarray, arrivals: np.ndarray) -> np.ndarray:
        """(P,) the resolved delays within which each comes to these arrivals at a quarter of the elements."""
        return np.quantile(np.abs(self.arrivals(theta) - arrivals), 0.25, axis=1) / self.delays.resolution

    def place(self, fit: UserFit, weights: np.ndarray, most: int, scan: Scan) -> None:
        """Put the strongest echoes' own waves in the place of their paths. The channel stays as it is."""
        assert fit.residual is not None and fit.chart is not None
        if np.count_nonzero(weights[0]) < max(_FEW_ELEMENTS, 3 * len(self.terms)):
            return
        paths, left = fit.paths, fit.residual[0, ..., : weights.shape[1]]
        left, gains = left[:, 0] + 1j * left[:, 1], paths["gain"]
        vectors = _company.vectors(fit, self.search.array, weights, self.delays.offsets)
        strength = np.abs(np.tensordot((left + vectors @ gains).conj(), vectors, 2))
        arrivals = self.arrivals(paths["theta"])
        waiting, kept, found = np.ones(len(paths), bool), np.ones(len(paths), bool), [paths[:0]]
        for turn in range(_ECHOES):
            if not waiting.any():
                break
            first = int(np.argmax(strength * waiting))
            lags = self.lags(paths["theta"], arrivals[first])
            members = waiting & (lags < _RINGS) & (_alike(arrivals, arrivals[first]) > _OVERLAPS)
            parts, waiting = members & (lags < _MEETS), waiting & ~members
            errors = np.sum(vectors[..., first].conj() * left, axis=0)[:, None]
            if parts.sum() < 2 and (turn or self._leftover.likeness(errors)[0] < _ALIKE):
                continue
            theirs = vectors[..., members] @ gains[members]
            echo = _Echo(self, fit.chart, left + theirs, weights, paths["theta"][first])
            room = most - int(np.sum(kept & ~parts)) - sum(map(len, found))
            model = echo.grown(1 if turn else min(room, _WAVES), scan)
            if model.cost + echo.price(model) * (len(model.atoms) - members.sum()) < echo.cost_of(theirs):
                new = echo.paths(model, paths[first])
                found.append(new[self.lags(new["theta"], arrivals[first]) < _MEETS])
                kept &= ~parts
                for each in self.arrivals(found[-1]["theta"]):  # a path at the rim may have moved in
                    same = (self.lags(paths["theta"], each) < _MEETS / 2) & (_alike(arrivals, each) > _SAME)
                    kept &= ~(members & same)
        if not kept.all():
            fit.paths = np.concatenate([paths[kept], *found]).view(PATH)


class _Echo:
    """A target (M, N) about one path's arrivals, in a few bins of frequency."""

    def __init__(
        self, echoes: Echoes, chart: np.ndarray, target: np.ndarray, weights: np.ndarray, theta: np.ndarray
    ) -> None:
        offsets, own = echoes.delays.offsets, chart[0]
        self._echoes, self._chart, self._start = echoes, chart, theta[None]
        self._free, self._delay, self._terms = int(own.free), int(own.delay), echoes.terms
        self._low, self._high, self._step = (
            each[: self._free].copy() for each in (own.low, own.high, own.step)
        )
        if own.kind == ANGLES and own.period[own.across]:
            self._low[own.across], self._high[own.across] = -4 * math.pi, 4 * math.pi
        self._arrivals = echoes.arrivals(self._start)[0]
        self._aligned = weights * np.exp(1j * np.outer(offsets, self._arrivals))
        bins = ((offsets - offsets[0]) * (_BINS - 1e-6) / np.ptp(offsets)).astype(int)
        _, self._firsts, self._bins = np.unique(bins, return_index=True, return_inverse=True)
        self._weights = np.sqrt(np.add.reduceat(weights**2, self._firsts))
        powers = np.square(weights).sum(axis=1)
        self._offsets = (np.bincount(self._bins, powers * offsets) / np.bincount(self._bins, powers))[:, None]
        self._target = self._binned(target)
        self._ridge = _RIDGE * np.vdot(self._target, self._target).real

    def _binned(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values * self._aligned, self._firsts) / (self._weights + 1e-300)

    def _atoms(self, theta: np.ndarray, tapers: np.ndarray) -> np.ndarray:
        """(P, K, N). As a beam narrows with frequency, so does a taper."""
        detours, ranges = self._echoes.traced(theta)
        middle = tapers @ self._terms - 1j * detours
        slope = middle - 1j * (theta[:, self._delay, None] - self._arrivals)
        if self._chart["spreads"][0]:
            middle -= np.log(np.maximum(1 + detours / np.maximum(ranges, 1), 1e-3))
        return self._weights * np.exp(middle[:, None] + self._offsets * slope[:, None])

    def _matched(self, total: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best spectrum for waves with this sum, the sum at unit length, and the residual."""
        lengths = np.linalg.norm(total, axis=1, keepdims=True) + 1e-300
        unit = total / lengths
        along = np.sum(unit.conj() * self._target, axis=1, keepdims=True)
        return along / lengths, unit, self._target - along * unit

    def cost_of(self, paths: np.ndarray) -> float:
        """What the sum (M, N) of plain paths leaves, if they too may change their spectrum."""
        return float(np.sum(np.abs(self._matched(self._binned(paths))[2]) ** 2))

    def _model(self, waves: _Waves) -> _Model:
        atoms = self._atoms(waves.theta, waves.tapers)
        each = waves.gains[:, None, None] * atoms
        spectrum, unit, residual = self._matched(total := each.sum(axis=0))
        cost = np.vdot(residual, residual).real + self._ridge * np.sum(np.abs(waves.gains[1:]) ** 2)
        if np.vdot(each, each).real > _CANCEL * np.vdot(total, total).real:
            cost = math.inf
        return _Model(waves, atoms, spectrum, unit, residual, float(cost))

    @staticmethod
    def _stiffness(model: _Model) -> float:
        """The tapers' prior, against errors that neighbours share and that so count as a few values."""
        return model.errors / _FREEDOM / (2 * _TAPER**2)

    def price(self, model: _Model) -> float:
        """What one more wave would take by chance, from errors that are shared or from those that are not."""
        independent = self._echoes.search.promising() / np.count_nonzero(self._weights[0])
        return model.errors * max((1 + self._free / 2) / _FREEDOM, independent)

    def _linear(self, model: _Model, stiffness: float) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations. A wave has its coordinates in steps, its taper, and its gain's two parts."""
        (theta, tapers, gains), free, count = model.waves, self._free, len(model.atoms)
        nudges = np.where(2 * theta[:, :free] > self._low + self._high, -1e-4, 1e-4)
        moved = np.repeat(theta[:, None], free + 1, axis=1)
        moved[:, np.arange(free), np.arange(free)] += nudges * self._step
        detours = self._echoes.traced(moved.reshape(-1, theta.shape[1]))[0].reshape(count, free + 1, -1)
        slopes = np.empty((count, free + len(self._terms) + 2, *self._weights.shape), complex)
        slopes[:, :free] = (-1j * (detours[:, :-1] - detours[:, -1:]) / nudges[..., None])[:, :, None]
        slopes[:, free:-2] = self._terms[:, None]
        slopes[:, :-2] *= (1 + self._offsets) * gains[:, None, None, None]
        slopes[:, self._delay] = -1j * self._step[self._delay] * self._offsets * gains[:, None, None]
        slopes[:, -2], slopes[:, -1] = 1, 1j
        slopes[0, [self._delay, -2, -1]] = 0  # these are the spectrum's
        slopes *= (model.atoms * model.spectrum)[:, None]
        rows = model.unexplained(slopes.reshape(-1, *self._weights.shape)).view(float)
        priors = np.zeros(slopes.shape[:2])
        priors[:, free:-2], priors[1:, -2:] = stiffness, self._ridge
        values = np.column_stack([np.zeros((count, free)), tapers, gains.real, gains.imag])
        hessian = rows @ rows.T + np.diag(priors.ravel() + 1e-6 * self._ridge)
        return hessian, rows @ model.residual.ravel().view(float) - (priors * values).ravel()

    def _refined(self, waves: _Waves, stiffness: float) -> _Model:
        """By damped Gauss-Newton steps."""
        model, damping, free = self._model(waves), 1e-3, self._free
        for _ in range(_STEPS):
            hessian, descent = self._linear(model, stiffness)
            (theta, tapers, gains), before = model.waves, model.total(stiffness)
            while damping < 1e3:
                step = np.linalg.solve(hessian + damping * np.diag(hessian.diagonal()), descent)
                step, moved = step.reshape(len(theta), -1), theta.copy()
                moved[:, :free] = np.clip(
                    theta[:, :free] + step[:, :free] * self._step, self._low, self._high
                )
                tapered = tapers + np.clip(step[:, free:-2], -1, 1)
                tried = self._model(_Waves(moved, tapered, gains + step[:, -2] + 1j * step[:, -1]))
                if tried.total(stiffness) < before:
                    model, damping = tried, damping / 5
                    break
                damping *= 8
            if model.total(stiffness) > before * (1 - 1e-3):
                break
        return model

    def grown(self, most: int, scan: Scan) -> _Model:
        """The first wave, and the peaks of what it leaves for as long as they are worth their price."""
        model = self._model(_Waves(self._start, np.zeros((1, len(self._terms))), np.ones(1, complex)))
        for _ in range(2):  # a steep taper shows only as the errors fall
            model = self._refined(model.waves, self._stiffness(model))
        while True:
            model = self._refined(model.waves, self._stiffness(model))
            if len(model.atoms) >= most:
                return model
            peaks = scan((model.residual / (self._weights + 1e-300))[self._bins] * self._aligned.conj())
            peaks = peaks[self._echoes.lags(peaks, self._arrivals) < _RINGS] if len(peaks) else peaks
            if not len(peaks):
                return model
            plain = self._atoms(peaks, np.zeros((len(peaks), len(self._terms))))
            fresh, stiffness = model.unexplained(plain * model.spectrum), self._stiffness(model)
            products = fresh.conj() @ model.residual.ravel()
            gains = products / (np.sum(np.abs(fresh) ** 2, axis=1) + self._ridge)
            tried = [
                self._refined(model.waves.joined(peaks[each], gains[each]), stiffness)
                for each in np.argsort(-np.abs(gains * products))[:_TRIED]
            ]
            best = tried[int(np.argmin([each.total(stiffness) for each in tried]))]
            if model.total(stiffness) - best.total(stiffness) < self.price(best):
                return model
            model = best

    def paths(self, model: _Model, first: np.void) -> np.ndarray:
        """The waves, with gains that are root mean squares over the elements. `first` is the old path."""
        (theta, _, gains), free, errors = model.waves, self._free, model.errors
        powers = np.square(self._weights).sum(axis=1)
        sizes = np.linalg.norm(model.atoms.reshape(len(theta), -1), axis=1) / math.sqrt(powers.sum())
        paths = np.zeros(len(theta), PATH)
        paths["theta"], paths["flags"] = theta, first["flags"]
        paths["gain"] = gains * sizes * np.average(model.spectrum[:, 0], weights=powers)
        paths["worth"] = (
            np.abs(paths["gain"]) ** 2 * powers.sum() * np.count_nonzero(self._weights[0]) / errors
        )
        inverse = np.linalg.inv(self._linear(model, self._stiffness(model))[0])
        blocks = np.einsum(
            "pipj->pij", inverse.reshape(len(theta), -1, len(theta), len(inverse) // len(theta))
        )
        blocks[0, self._delay, self._delay] = 0
        covariance = paths["covariance"]
        covariance[:, :free, :free] = blocks[:, :free, :free] * np.outer(self._step, self._step)
        covariance *= errors / _FREEDOM / 2
        covariance[:, self._delay, self._delay] += first["covariance"][self._delay, self._delay]
        describe(self._chart, paths)
        return paths
