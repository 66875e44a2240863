"""A gain and a delay for each element, and a shape over frequency where the data support one.

With the phases of its direct path taken out, a source's channel is the elements' response, times a gain and
a delay of the frame's own, plus reflections. The two factors are fitted in turn. Reflections mostly fall at
other delays and average out as the sources move; the strongest are then estimated and taken off.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from nfstream.estimators.calibration.ramps import Ramps
from nfstream.estimators.calibration.sightings import (
    Gains,
    Sighting,
    amplitudes,
    evenly,
    folds,
    levels,
    responses,
)
from nfstream.model.array import Array

if TYPE_CHECKING:
    from nfstream.estimators.prml import PRML

_START_VALUES, _CLEANED_VALUES = 500_000, 100_000
_FOLDS = 8
_ALIKE = 0.9  # the correlation over the elements above which a path is not told from the direct one
_FAINT = 0.01  # of the direct path's power: a weaker path may be an error of the gains
_DEEPEST = 0.1  # of an element's usual gain, so that dividing by a notch does not raise its noise unbounded
_STEADY = 0.15  # of a resolved delay, by which frames with one timing may differ


def fit(array: Array, sightings: Sequence[Sighting], falloff: bool, finder: "PRML | None") -> Gains:
    """With a `finder`, unknown reflections are estimated too."""
    problem = _Problem(array, sightings, falloff)
    problem.start()
    problem.improve(3, shaped=False)
    problem.improve(3, shaped=True)
    if finder and problem.coherent:
        chosen = evenly(len(sightings), max(_CLEANED_VALUES // sightings[0].rows.size, 8))
        for _ in range(2):
            if not sum(problem.clean(index, finder) for index in chosen):
                break
            problem.improve(3, shaped=True)
    return problem.result()


def explained(array: Array, sightings: Sequence[Sighting], gains: Gains) -> np.ndarray:
    """The energy of each sighting that its direct path explains, with these gains."""
    beams, norms = [], []
    for each in sightings:
        expected = gains.values * responses(array, each.paths[:, :1], gains.falloff)[..., 0]
        beams.append(np.einsum("rmn,mn->rm", each.rows, expected.conj()))
        norms.append(np.sum(np.abs(expected) ** 2, axis=1))
    if all(each.coherent for each in sightings):
        return np.abs(Ramps(array).fit(np.concatenate(beams).T)[1]) ** 2 / np.sum(norms, axis=1)
    return np.array([np.sum(np.abs(beam) ** 2 / norm) for beam, norm in zip(beams, norms, strict=True)])


class _Problem:
    """T rows of M subcarriers and N elements, with each element scaled to unit power."""

    def __init__(self, array: Array, sightings: Sequence[Sighting], falloff: bool) -> None:
        self.array, self.sightings, self.falloff, self.ramps = array, sightings, falloff, Ramps(array)
        self.coherent = all(each.coherent for each in sightings)
        counts = [len(each.rows) for each in sightings]
        self.level = levels(sightings)
        self.live = self.level > 0
        self.level[~self.live] = 1
        flat = [self._flattened(each, each.rows) for each in sightings]
        self.flat = np.concatenate(flat, axis=1)  # (M, T, N)
        places = np.repeat([each.place for each in sightings], counts, axis=0).T
        self.range_m = places[0]
        self.size = np.ones(self.flat.shape[1:], np.float32)
        if falloff:
            self.size[:] = amplitudes(array, places).T
        self.energy = np.sum(np.abs(self.flat) ** 2, axis=(0, 2), dtype=float)
        self.flat *= self.size
        numbers = np.repeat(folds(array, sightings, _FOLDS), counts)
        self.folds = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
        self.gains = np.ones((len(self.flat), array.elements), complex)
        self.delays, self.timing, self.by_subcarrier = (
            np.zeros(array.elements),
            np.zeros(len(self.size)),
            False,
        )

    def _flattened(self, sighting: Sighting, rows: np.ndarray) -> np.ndarray:
        direct = self.array.steering(*sighting.place)
        return (rows * (direct.conj() / self.level)).astype(np.complex64).swapaxes(0, 1)

    def start(self) -> None:
        """Align the elements with one of them and then with each other, which needs no frame's timing."""
        flat = self.flat[:, evenly(len(self.size), max(_START_VALUES // self.gains.size, 24))]
        own, live, best = np.sum(np.abs(flat) ** 2, axis=1), np.flatnonzero(self.live), -1.0
        for first in live[evenly(len(live), 3)]:
            turns = np.zeros(self.gains.shape, np.complex64)
            turns[:, first] = 1
            for step in range(6):
                beams = flat @ turns.conj()[..., None]
                delays, found = self.ramps.fit((beams.conj().swapaxes(1, 2) @ flat)[:, 0] - own * turns)
                if not step:
                    delays[first], found[first] = 0, np.abs(found).max()
                usual = np.median(np.abs(found[live])) + 1e-30
                turns[:] = self.ramps(delays) * found / np.maximum(np.abs(found), usual)
            if usual > best:
                best, self.gains = usual, turns + 1e-6 * self.live

    def improve(self, rounds: int, shaped: bool) -> None:
        for _ in range(rounds):
            sums, weights = self._sums()
            delays, found = self.ramps.fit(sums.sum(axis=0))
            found /= weights.sum(axis=(0, 1)) + 1e-30
            self.gains, self.delays, self.by_subcarrier = self.ramps(delays) * found, delays, False
            if shaped and len(self.folds) > 2:
                shape = _shape(self.ramps, sums * self.gains.conj(), weights * np.abs(found) ** 2)
                self.by_subcarrier = bool(shape.any())
                self.gains *= 1 + shape

    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        """Fit each row's source. Gives sums (folds, M, N) and weights, whose ratio is the response."""
        beams = (self.flat @ self.gains.conj().astype(np.complex64)[..., None])[..., 0]
        norms = np.abs(self.gains) ** 2 @ self.size.T**2 + 1e-30
        if self.coherent:
            self.timing, found = self.ramps.fit(beams)
            sources = self.ramps(self.timing) * (found / norms.sum(axis=0))
        else:
            sources = beams / norms
        power = np.abs(sources) ** 2
        left = np.maximum(self.energy - np.sum(power * norms, axis=0), 1e-5 * self.energy)
        trust = 1 / np.maximum(left, np.sort(left)[min(len(left) // 4, 7)] + 1e-30)
        trust /= trust.max()
        matched = (sources.conj() * trust).astype(np.complex64)[:, None]
        sums = [(matched[..., rows] @ self.flat[:, rows])[:, 0] for rows in self.folds]
        weights = [(power * trust)[:, rows] @ self.size[rows] ** 2 for rows in self.folds]
        return np.array(sums, dtype=complex), np.array(weights)

    def clean(self, index: int, finder: "PRML") -> bool:
        """Take the reflections off one row, and say if it has any."""
        sighting, gains = self.sightings[index], _floored(self.gains) * self.level
        channel = sighting.rows[0] * self.live / np.where(self.live, gains, 1)
        found = finder.estimate(channel[..., None], np.ones((1, 1)))
        count, others = found.path_count[0], np.zeros(channel.shape)
        if count and found.delay_s is not None:
            level = np.zeros(found.range_m.shape) if found.elevation_deg is None else found.elevation_deg
            *place, delays = (
                each[0, :count] for each in (found.range_m, found.azimuth_deg, level, found.delay_s)
            )
            narrow = self.array.narrowband()
            alike = (
                np.abs(narrow.steering(*sighting.place).conj() @ narrow.steering(*place)) / narrow.elements
            )
            direct = responses(self.array, sighting.paths[:, :1], self.falloff)
            direct = direct * self.ramps(self.timing[index : index + 1])[:, None]
            steering = self.array.steering(place[0], place[1], place[2], delays)
            twin = np.abs(np.tensordot(direct[..., 0].conj(), steering)) > _ALIKE * channel.size
            paths = np.concatenate([direct, steering[..., ~twin]], axis=-1) * self.live[:, None]
            design = paths.reshape(channel.size, -1)
            weights = np.linalg.lstsq(design.conj().T @ design, design.conj().T @ channel.ravel(), 1e-6)[0]
            taken = (alike[~twin] < _ALIKE) & (np.abs(weights[1:]) ** 2 > _FAINT * abs(weights[0]) ** 2)
            others = paths[..., 1:] @ (weights[1:] * taken)
        flat = self._flattened(sighting, sighting.rows - gains * others)[:, 0]
        self.flat[:, index], self.energy[index] = flat * self.size[index], np.sum(np.abs(flat) ** 2)
        return bool(others.any())

    def result(self) -> Gains:
        """The delays have a mean of 0, unless the frames share a timing that they can be referred to."""
        ramps, latency = self.ramps, None
        shift = -_centre(ramps, self.delays[self.live], np.mean)
        if self.coherent and np.isfinite(self.range_m).all():
            late = self.timing - shift - self.range_m / self.array.wave_speed_m_s
            usual = _centre(ramps, late, np.median)
            if np.quantile(np.abs(ramps.wrapped(late - usual)), 0.6) < _STEADY * ramps.resolution_s:
                latency = float(ramps.wrapped(np.array(usual), -0.25))
        delays = ramps.wrapped(self.delays + shift) + (latency or 0.0)
        # A whole period added to a delay turns every subcarrier alike, so the values need only the shift.
        values = _floored(self.gains) * self.level * ramps(np.array([shift + (latency or 0.0)]))
        return Gains(values, self.falloff, delays * self.live, self.by_subcarrier, latency)


def _centre(ramps: Ramps, delays: np.ndarray, middle: Callable[[np.ndarray], Any]) -> float:
    """The mean or median of delays that repeat with the period."""
    about = np.angle(np.exp(2j * np.pi * delays / ramps.period_s).sum()) / (2 * np.pi) * ramps.period_s
    return float(about + middle(ramps.wrapped(delays - about)))


def _floored(gains: np.ndarray) -> np.ndarray:
    size = np.abs(gains)
    return np.exp(1j * np.angle(gains)) * np.maximum(size, _DEEPEST * np.median(size, axis=0))


def _shape(ramps: Ramps, sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(M, N) how far the response departs from a gain and a delay, as far as held-out places bear that out.

    What all elements share is judged first, since it has N times the data.
    """
    excess = sums - weights
    shared = _supported(ramps, excess.sum(axis=2, keepdims=True), weights.sum(axis=2, keepdims=True))
    return shared + _supported(ramps, excess - weights * shared, weights)


def _supported(ramps: Ramps, sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The smoothest fit to `sums / weights` that no rougher one clearly beats on the folds left out of it."""
    total, weight = sums.sum(axis=0), weights.sum(axis=0)
    scale = np.sqrt(weight.sum(axis=1) + 1e-3 * weight.sum() / len(weight))[:, None]
    basis, least = ramps.polynomials(scale[:, 0]), 1e-3 * weight.mean(axis=0) + 1e-30

    def smoothed(ratio: np.ndarray, order: int) -> np.ndarray:
        terms = basis[:, :order]
        return ratio if order == len(ratio) else terms @ (terms.T @ (ratio * scale)) / scale

    errors = np.empty((len(ramps.orders), len(sums)))
    for fold, (own, own_weight) in enumerate(zip(sums, weights, strict=True)):
        ratio = (total - own) / (weight - own_weight + least)
        for row, order in enumerate(ramps.orders):
            shape = smoothed(ratio, order)
            errors[row, fold] = np.sum(own_weight * np.abs(shape) ** 2) - 2 * np.vdot(shape, own).real
    excess = errors - errors[errors.sum(axis=1).argmin()]
    doubt = np.maximum(np.sqrt(len(sums)) * excess.std(axis=1, ddof=1), 1e-6 * weight.sum())
    doubt[0] *= 2.5  # a table by subcarrier must be clearly better than none
    return smoothed(total / (weight + least), ramps.orders[int(np.argmax(excess.sum(axis=1) <= doubt))])
