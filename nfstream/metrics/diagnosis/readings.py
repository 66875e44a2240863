"""Other readings of the array, weighed against the given one: the region, sign, scale, order and gains.

A reading wins where the evidence for its paths, less the surprise of the mistake, is clearly the higher.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nfstream.metrics.diagnosis import orders
from nfstream.metrics.diagnosis.bench import SURPRISE, Bench, Reading, Trial
from nfstream.metrics.diagnosis.case import SLIGHT
from nfstream.metrics.diagnosis.gains import calibrated, dead
from nfstream.metrics.diagnosis.orders import reordered
from nfstream.metrics.diagnosis.scales import other_units, rescaled

_CLEAR = 3.0  # nats


class Step(NamedTuple):
    """One change that is clearly for the better, with the others that do nearly as well."""

    before: Trial | None  # None where the array as given is too large to search
    after: Trial
    rivals: list[Trial]


def is_rich(bench: Bench) -> bool:
    """Whether the levels fade as in multipath, and no simple change makes a path stand out."""
    seen, given = bench.whole, bench.focus(Reading())
    if (
        not 0 < given < 0.6
        or np.median(np.abs(seen.X[..., 0]).std(axis=1) / np.abs(seen.X[..., 0]).mean(axis=1)) < 0.3
    ):
        return False
    others = [Reading(flipped=True), Reading(wide=True), Reading(raised=True)]
    others += [Reading(order=order) for order in orders.patterns(seen.X.shape[1])]
    return all(bench.focus(other) < 1.12 * given for other in others)


def search(bench: Bench, only_sign: bool = False) -> tuple[Trial | None, list[Step]]:
    """The reading as given, and up to three changes that each improve on the one before."""
    given = now = bench.trial("given", Reading())
    steps: list[Step] = []
    while len(steps) < 3:
        spent, bar = (now.surprise, now.cost - _CLEAR) if now else (0.0, math.inf)
        made, tried = {step.after.cause for step in steps}, []
        for changes in (_sign,) if only_sign else (_changes, _pairs):
            tried += [
                each._replace(surprise=each.surprise + spent) for each in changes(bench, now, made) if each
            ]
            tried = sorted((each for each in tried if _improves(each, now)), key=lambda each: each.cost)
            if not tried or tried[0].cause not in ("gains", "phases"):
                break
        if not tried or tried[0].cost > bar:
            break
        # A source's place is no mistake, so it comes before any mistake that fits no better.
        alike = [each for each in tried if _as_good(each, tried[0]) and each.cost < bar + _CLEAR]
        best = next((each for each in alike if each.cause in ("region", "elevation")), tried[0])
        rivals = [each for each in tried if each is not best and each.cost < tried[0].cost + _CLEAR]
        steps.append(Step(now, best, rivals))
        if (now := best).cause in ("gains", "phases", "inside"):
            break
    return given, steps


def _changes(bench: Bench, now: Trial | None, made: set[str]) -> Iterator[Trial | None]:
    array, reading = bench.case.array, now.reading if now else Reading()
    if not made & {"scale", "unit"}:
        for scale in other_units(bench.case):
            yield bench.trial("unit", replace(reading, scale=scale), SURPRISE["unit"])
    if now is None or now.left(int(now.seen.columns.max())) < SLIGHT:
        return
    yield from _sign(bench, now, made)
    if not reading.wide:
        yield bench.trial("region", replace(reading, wide=True), SURPRISE["region"])
    limited = array.shape == "flat" or (bench.case.settings.get("elevations") and not array.linear)
    if limited and not (reading.raised or bench.case.settings.get("box")):
        yield bench.trial("elevation", replace(reading, raised=True), SURPRISE["elevation"])
    if array.shape in ("flat", "volume") and not (made or bench.case.settings.get("box")):
        yield bench.trial("inside", Reading(inside=True), SURPRISE["sign"])
    if "dead" not in made:
        yield dead(bench, now)
    if not made & {"scale", "unit"} and not bench.case.settings.get("box"):
        yield rescaled(bench, now)
    if "order" not in made:
        yield from reordered(bench, now)
    yield from calibrated(now)


def _sign(bench: Bench, now: Trial | None, made: set[str]) -> Iterator[Trial | None]:
    """With any other azimuths too, as the wrong sign mirrors them."""
    if now is None or "sign" in made:
        return
    flipped = replace(now.reading, flipped=True)
    yield bench.trial("sign", flipped, SURPRISE["sign"])
    wide = replace(flipped, wide=True)
    if bench.focus(wide) > 1.1 * max(bench.focus(flipped), bench.focus(replace(now.reading, wide=True))):
        yield bench.trial("sign", wide, SURPRISE["sign"] + SURPRISE["region"])


def _pairs(bench: Bench, now: Trial | None, made: set[str]) -> Iterator[Trial | None]:
    """Another order together with another sign or place, of which neither helps alone."""
    if now is None or "order" in made:
        return
    firsts = {"sign": replace(now.reading, flipped=True), "region": replace(now.reading, wide=True)}
    if bench.case.array.shape == "flat":
        firsts["elevation"] = replace(now.reading, raised=True)
    for cause, reading in firsts.items():
        if reading != now.reading and (first := bench.trial(cause, reading, most=1)):
            for each in reordered(bench, first):
                yield each and each._replace(surprise=each.surprise + SURPRISE[cause] + _CLEAR)


def _improves(trial: Trial, now: Trial | None) -> bool:
    """Whether it takes away much of what as many paths leave now, and that is enough to matter."""
    count = trial.best.points.shape[1]
    if now is None:
        return trial.left(count) < 0.2
    if trial.cause == "unit" and trial.left(count) < 0.05 and _as_good(trial, now):
        return True  # elements that are far apart fit anything, by their grating lobes
    if trial.cause in ("sign", "order", "scale"):  # a mistake spoils every scene, and luck mends only some
        spoilt = now.best.left > now.seen.noise + SLIGHT
        if spoilt.any() and np.mean((trial.costs < now.costs)[spoilt]) < 0.6:
            return False
    least = 4 * SLIGHT if trial.cause in ("gains", "phases") else SLIGHT
    ratio = 0.85 if trial.cost < now.cost - 8 * _CLEAR else 0.6
    return any(
        now.left(paths) > least and trial.left(paths) < ratio * now.left(paths)
        for paths in range(trial.fits[0].points.shape[1], count + 1)
    )


def _as_good(trial: Trial, other: Trial) -> bool:
    count = other.best.points.shape[1]
    return trial.left(count) < 1.3 * other.left(count) + SLIGHT / 2
