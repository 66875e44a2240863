"""Each element's response, from sources at known places, and how it does on places that it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.estimators.calibration import narrow as calibration_narrow, wide as calibration_wide
from nfstream.estimators.calibration.sightings import (
    Gains,
    Sighting,
    evenly,
    falls_off,
    folds,
    levels,
    region,
    responses,
)
from nfstream.estimators.prml import PRML
from nfstream.model.array import Array, direction

_DEAD = 0.1  # of the median gain
_AT_ODDS = 2.5  # the factor by which an element's gain over its level may differ from the others'
_FEWEST_PLACES = 4  # with fewer, estimating reflections would only confirm the gains that it starts from
_FOLDS, _ENOUGH_HELD, _MOST_LOCATED = 4, 12, 16
_MOST_PATHS = 16

STEPS = 2 + _FOLDS  # fits that one calibration takes at most


@dataclass
class HeldOut:
    """How gains that were fitted without some places do on those places."""

    places: int
    before: float  # the share of their energy that their known paths explain without the gains
    after: float  # and with them
    located: int = 0  # how many of them PR-ML was given, for the median errors below
    angle_deg: float = np.nan
    position_m: float = np.nan  # NaN for sources in the far field


@dataclass
class Fit:
    gains: Gains  # with unit mean power and no common phase
    before: float  # the share of the sources' energy that their known paths explain without the gains
    after: float  # and with them
    places: int  # distinct among the sources
    doubtful: np.ndarray  # (N,) whether a live element's gain is at odds with its level
    held_out: HeldOut | None


def calibrate(
    array: Array, sightings: Sequence[Sighting], advance: Callable[[int], None] = lambda done: None
) -> Fit:
    """The gains that best explain the sightings. `advance` is told of each of `STEPS` that is done."""
    sightings = _levelled(sightings)
    live = _live(array, sightings)
    if live.sum() < 2:
        raise InputError("fewer than two channels hold a signal")
    sightings = _levelled([each.scaled(live) for each in sightings])
    advance(1)
    gains = _fit(array, sightings, reflections=True)
    if (live != gains.live).any():
        sightings = [each.scaled(gains.live) for each in sightings]
        gains = _fit(array, sightings, reflections=True)
        live = gains.live
    advance(2)
    plain = replace(gains, values=np.ones(gains.values.shape) * live)
    before, after = (float(np.divide(*_energies(array, sightings, each))) for each in (plain, gains))
    ratios = np.sqrt(np.mean(np.abs(gains.values) ** 2, axis=0))[live] / levels(sightings)[live]
    ratios, doubtful = ratios / np.median(ratios), live.copy()
    doubtful[live] = np.abs(np.log(ratios)) > np.log(_AT_ODDS)
    gains.values[:, live] /= np.where(ratios < 1 / _AT_ODDS, ratios, 1)  # lest its noise drown the others
    return Fit(
        gains, before, after, _places(sightings), doubtful, _held_out(array, sightings, plain, advance)
    )


def quick_share(array: Array, sightings: Sequence[Sighting]) -> float:
    """The share of the energy that the known paths can be made to explain, to compare readings by."""
    sightings = _levelled(sightings)
    return float(np.divide(*_energies(array, sightings, _fit(array, sightings, reflections=False))))


def _places(sightings: Sequence[Sighting]) -> int:
    return len({each.place for each in sightings})


def _levelled(sightings: Sequence[Sighting]) -> list[Sighting]:
    """With at most unit power each, so that a few loud ones do not decide."""
    sizes = np.array([_size(each.rows) for each in sightings])
    if not sizes.any():
        raise InputError("the capture holds no signal")
    usual = np.median(sizes[sizes > 0])
    return [
        replace(each, rows=(each.rows / max(size, usual)).astype(np.complex64))
        for each, size in zip(sightings, sizes, strict=True)
        if size
    ]


def _size(rows: np.ndarray) -> float:
    peak = float(np.abs(rows).max())
    return peak and peak * float(np.sqrt(np.mean(np.abs(rows / peak) ** 2)))


def _fit(array: Array, sightings: Sequence[Sighting], reflections: bool) -> Gains:
    finder = None
    if reflections and _places(sightings) >= _FEWEST_PLACES:
        options = region(array, sightings)
        finder = None if "box" in options else _estimator(array, options)  # reflections come from outside it
    method = calibration_wide if array.delay_period_s else calibration_narrow
    gains = method.fit(array, sightings, falls_off(array, sightings), finder)
    live = gains.live
    turn = gains.values[np.abs(_band(array) - array.carrier_hz).argmin()].sum()
    gains.values *= np.exp(-1j * np.angle(turn)) / _size(gains.values[:, live])
    return gains


def _band(array: Array) -> np.ndarray:
    return np.array([array.carrier_hz]) if array.frequencies_hz is None else array.frequencies_hz


def _estimator(array: Array, options: dict[str, Any]) -> PRML | None:
    try:
        return PRML(array, max_paths=_MOST_PATHS if array.wideband else None, **options)
    except InputError:  # a search over the limits
        return None


def _energies(array: Array, sightings: Sequence[Sighting], gains: Gains) -> np.ndarray:
    """What the known paths explain, and all there is."""
    method = calibration_wide if array.delay_period_s else calibration_narrow
    total = sum(float(np.sum(np.abs(each.rows) ** 2)) / len(each.rows) for each in sightings)
    return np.array([method.explained(array, sightings, gains).sum(), total])


def _live(array: Array, sightings: Sequence[Sighting]) -> np.ndarray:
    """Which elements follow the sources. A dead one may be silent, or hold noise at any level."""
    level = levels(sightings)
    live = level > _DEAD * np.median(level[level > 0])
    if live.sum() < 3:
        return live
    even = [each.scaled(live / np.where(live, level, 1)) for each in sightings]
    gains = _fit(array, even, reflections=False).values
    turns = np.exp(-1j * np.angle(gains))
    shared, own, others = np.zeros((3, array.elements), complex)
    for each in even:
        aligned = each.rows * turns * responses(array, each.paths[:, :1], False)[..., 0].conj()
        rest = aligned.sum(axis=2, keepdims=True) - aligned
        shared += np.sum(aligned * rest.conj(), axis=(0, 1))
        own += np.sum(np.abs(aligned) ** 2, axis=(0, 1))
        others += np.sum(np.abs(rest) ** 2, axis=(0, 1))
    coherence = np.abs(shared) / np.sqrt(own.real * others.real + 1e-30)
    usual, size = np.median(coherence[live]), level * np.sqrt(np.mean(np.abs(gains) ** 2, axis=0))
    # Reflections take an element's coherence down by chance too: by theory, or as many elements show it.
    scatter = np.sqrt(max(1 - usual**2, 0) / (2 * _places(sightings) * np.sqrt(len(gains))))
    if live.sum() >= 12:
        scatter = min(scatter, 2 * np.median(np.abs(coherence[live] - usual)))
    sure = usual - coherence > 4 * scatter
    by_chance = np.sqrt((5 + np.log(len(gains))) / (len(sightings) * len(gains)))
    lost = coherence < min(max(0.2 * usual, by_chance), 0.6 * usual)
    faint = (size < _DEAD * np.median(size[live])) & (lost | (usual > 0.9))
    loud = level > 2 * np.median(level[live])
    return live & ~(faint | (lost & (sure | loud)))


def _held_out(
    array: Array, sightings: Sequence[Sighting], plain: Gains, advance: Callable[[int], None]
) -> HeldOut | None:
    """Fit without a quarter of the places and try those; with few places, each quarter in turn."""
    if _places(sightings) < 2:
        return None
    numbers, (before, after) = folds(array, sightings, _FOLDS), np.zeros((2, 2))
    calibrated: list[Sighting] = []
    for done, number in enumerate(np.unique(numbers), STEPS - _FOLDS + 1):
        held, used = (
            [sightings[i] for i in np.flatnonzero(mask).tolist()]
            for mask in (numbers == number, numbers != number)
        )
        gains = _fit(array, used, reflections=True)
        before += _energies(array, held, replace(plain, falloff=gains.falloff))
        after += _energies(array, held, gains)
        inverse = (gains.values != 0) / np.where(gains.values != 0, gains.values, 1)
        calibrated += {each.place: each.scaled(inverse) for each in held}.values()
        advance(done)
        if len(calibrated) >= _ENOUGH_HELD:
            break
    found = HeldOut(len(calibrated), float(before[0] / before[1]), float(after[0] / after[1]))
    alone = [each for each in calibrated if len(each.rows) == 1 and (each.coherent or not array.wideband)]
    if alone and (estimator := _estimator(array, region(array, sightings))):
        errors = np.array([_miss(estimator, alone[i]) for i in evenly(len(alone), _MOST_LOCATED)])
        near = errors[~np.isnan(errors[:, 1]), 1]
        found.located, found.angle_deg = len(errors), float(np.median(errors[:, 0]))
        found.position_m = float(np.median(near)) if len(near) else np.nan
    return found


def _miss(estimator: PRML, sighting: Sighting) -> tuple[float, float]:
    """How far off a calibrated sighting is placed, in degrees and metres. A mirror image counts as right.

    The path that is judged is the direct one, or the strongest where the truth lists several.
    """
    array, (range_m, *angles) = estimator.array, sighting.place
    channel = sighting.rows[0, ..., None] if array.wideband else sighting.rows[0].T
    found = estimator.estimate(channel.astype(complex), np.ones((1, 1)))
    near = range_m < array.fraunhofer_m
    if found.direct_path is None or found.direct_path[0] < 0:
        return 180.0, np.inf if near else np.nan
    path = 0, found.direct_path[0] if sighting.paths.shape[1] == 1 else 0
    seen = found.azimuth_deg[path], 0.0 if found.elevation_deg is None else found.elevation_deg[path]
    true, estimated = (direction(*array.apparent(*each)) for each in (angles, seen))
    if array.shape == "flat":
        true[2], estimated[2] = abs(true[2]), abs(estimated[2])
    angle = float(np.degrees(2 * np.arcsin(min(np.linalg.norm(true - estimated) / 2, 1))))
    if not (near and np.isfinite(found.range_m[path])):
        return angle, np.inf if near else np.nan
    return angle, float(np.linalg.norm(true * range_m - estimated * found.range_m[path]))
