"""Other readings of the array, weighed against the given one: the region, sign, scale, order and gains.

A reading wins where the evidence for its paths, less the surprise of the mistake, is clearly the higher.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.metrics.diagnosis import orders
from nfstream.metrics.diagnosis.arrivals import Arrivals
from nfstream.metrics.diagnosis.case import SLIGHT, Case
from nfstream.metrics.diagnosis.fitter import MOST_PATHS, TOLERANCE, Fitter, Paths, grid_size
from nfstream.model.array import Array
from nfstream.model.region import Region, box_region, make_region

_CLEAR = 3.0  # nats
_ENTRIES = 1.5e6  # grid points times elements
_NEAREST = 0.6  # apertures
_SURPRISE = {
    "region": 1.0,
    "elevation": 1.0,
    "sign": 2.0,
    "scale": 6.0,
    "unit": 4.0,
    "dead": 1.0,
    "gains": 2.0,
}
_UNITS = (1e-3, 1e-2, 0.0254, 0.1, 10.0, 100.0, 1e3)


@dataclass(frozen=True)
class Reading:
    """What is changed from the way in which the data were read."""

    order: tuple[int, ...] | None = None
    flipped: bool = False
    scale: float = 1.0  # on the positions
    wide: bool = False  # all azimuths and ranges, or a larger box
    raised: bool = False  # all elevations
    dead: tuple[int, ...] = ()


class Trial(NamedTuple):
    cause: str
    reading: Reading
    fitter: Fitter
    seen: Arrivals
    fits: list[Paths]
    surprise: float = 0.0
    gains: np.ndarray | None = None

    @property
    def costs(self) -> np.ndarray:
        """(B,) of each scene, with the number of paths that suits it."""
        return np.min([each.cost for each in self.fits], axis=0)

    @property
    def cost(self) -> float:
        return float(self.costs.sum()) + self.surprise

    @property
    def best(self) -> Paths:
        return min(self.fits, key=lambda each: each.cost.sum())

    def left(self, paths: int) -> float:
        """The mean share beyond the noise that at most so many paths leave."""
        fits = [each for each in self.fits if each.points.shape[1] <= paths] or self.fits[:1]
        return float(np.maximum(fits[-1].left - self.seen.noise, 0).mean())


class Step(NamedTuple):
    """One change that is clearly for the better, with the others that do nearly as well."""

    before: Trial | None  # None where the array as given is too large to search
    after: Trial
    rivals: list[Trial]


class Bench:
    """Trials on one case. A large array is tried on the elements about its middle."""

    def __init__(self, case: Case, seen: Arrivals) -> None:
        self.case, self.whole = case, seen
        array = case.array
        nearest = np.argsort(np.linalg.norm(array.centred_m, axis=1), kind="stable")
        count = min(array.elements, 256)
        while count > 12 and not self._fits(np.sort(nearest[:count])):
            count = count * 3 // 4
        self.part = (
            np.sort(nearest[:count]) if self._fits(np.sort(nearest[:count])) else np.sort(nearest[:64])
        )
        self._fitters: dict[tuple[Any, ...], Fitter | None] = {}

    def _fits(self, part: np.ndarray) -> bool:
        region = self._region(Reading(wide=True), part)
        return region is not None and grid_size(region) * len(part) < _ENTRIES

    def _region(self, reading: Reading, part: np.ndarray) -> Region | None:
        whole, settings = self.case.array, self.case.settings
        aperture = whole.aperture_m * reading.scale
        wavelength = 2 * math.pi / self.whole.wavenumber.max()
        try:
            array = Array(whole.positions_m[part] * reading.scale, wavelength)
            if box := settings.get("box"):
                return box_region(array, _grown(box) if reading.wide else box)
            azimuths, ranges, elevations = (
                settings.get(key) and tuple(settings[key][:2]) for key in ("azimuths", "ranges", "elevations")
            )
            ranges = ranges or (2 * aperture, math.inf)
            if sectors := settings.get("sectors"):
                azimuths = min(each[0] for each in sectors), max(each[1] for each in sectors)
                azimuths = azimuths if azimuths[1] - azimuths[0] <= 360 else None
            if reading.wide:
                azimuths, ranges = None, (min(ranges[0], _NEAREST * aperture), math.inf)
            if reading.raised:
                elevations = (0.0, 90.0) if array.shape == "flat" else None
            region = make_region(array, azimuths, ranges, elevations)
        except InputError:
            return None
        return region

    def fitter(self, reading: Reading) -> Fitter | None:
        key = reading.scale, reading.wide, reading.raised
        if key not in self._fitters:
            region = self._region(reading, self.part)
            most = 3 * _ENTRIES / len(self.part)
            if region is not None and reading.raised and grid_size(region) > most:
                region = region.far_field()
            small = region is not None and grid_size(region) < most
            self._fitters[key] = Fitter(region) if region is not None and small else None
        return self._fitters[key]

    def seen(self, reading: Reading) -> Arrivals:
        seen = self.whole.of(self.part if reading.order is None else np.array(reading.order)[self.part])
        return seen._replace(X=seen.X.conj()) if reading.flipped else seen

    def trial(
        self, cause: str, reading: Reading, surprise: float = 0.0, most: int = MOST_PATHS
    ) -> Trial | None:
        if (fitter := self.fitter(reading)) is None:
            return None
        seen, gains = self.seen(reading), None
        if reading.dead:
            elements = self.part if reading.order is None else np.array(reading.order)[self.part]
            gains = 1.0 - np.isin(elements, reading.dead)
        return Trial(cause, reading, fitter, seen, fitter.fit(seen, most, gains), surprise, gains)

    def focus(self, reading: Reading) -> float:
        """A quick measure of a reading: the share that each scene's best grid point takes."""
        if (fitter := self.fitter(reading)) is None:
            return 0.0
        seen = self.seen(reading)
        return float(fitter.beams(seen.X, seen.wavenumber).max(axis=1).mean())

    def is_rich(self) -> bool:
        """Whether the levels fade as in multipath, and no simple change makes a path stand out."""
        seen, given = self.whole, self.focus(Reading())
        if (
            not 0 < given < 0.6
            or np.median(np.abs(seen.X[..., 0]).std(axis=1) / np.abs(seen.X[..., 0]).mean(axis=1)) < 0.3
        ):
            return False
        others = [Reading(flipped=True), Reading(wide=True), Reading(raised=True)]
        others += [Reading(order=order) for order in orders.patterns(seen.X.shape[1])]
        return all(self.focus(other) < 1.12 * given for other in others)

    def search(self, only_sign: bool = False) -> tuple[Trial | None, list[Step]]:
        """The reading as given, and up to three changes that each improve on the one before."""
        given = now = self.trial("given", Reading())
        steps: list[Step] = []
        while len(steps) < 3:
            spent, bar = (now.surprise, now.cost - _CLEAR) if now else (0.0, math.inf)
            made, tried = {step.after.cause for step in steps}, []
            for changes in (self._sign,) if only_sign else (self._changes, self._pairs):
                tried += [
                    each._replace(surprise=each.surprise + spent) for each in changes(now, made) if each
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
            if (now := best).cause in ("gains", "phases"):
                break
        return given, steps

    def _changes(self, now: Trial | None, made: set[str]) -> Iterator[Trial | None]:
        array, reading = self.case.array, now.reading if now else Reading()
        if not made & {"scale", "unit"}:
            for scale in other_units(self.case):
                yield self.trial("unit", replace(reading, scale=scale), _SURPRISE["unit"])
        if now is None or now.left(int(now.seen.columns.max())) < SLIGHT:
            return
        yield from self._sign(now, made)
        if not reading.wide:
            yield self.trial("region", replace(reading, wide=True), _SURPRISE["region"])
        limited = array.shape == "flat" or (self.case.settings.get("elevations") and not array.linear)
        if limited and not (reading.raised or self.case.settings.get("box")):
            yield self.trial("elevation", replace(reading, raised=True), _SURPRISE["elevation"])
        if "dead" not in made:
            yield self._dead(now)
        if not made & {"scale", "unit"} and not self.case.settings.get("box"):
            yield self._scaled(now)
        if "order" not in made:
            yield from self._ordered(now)
        yield from _calibrated(now)

    def _sign(self, now: Trial | None, made: set[str]) -> Iterator[Trial | None]:
        """With any other azimuths too, as the wrong sign mirrors them."""
        if now is None or "sign" in made:
            return
        flipped = replace(now.reading, flipped=True)
        yield self.trial("sign", flipped, _SURPRISE["sign"])
        wide = replace(flipped, wide=True)
        if self.focus(wide) > 1.1 * max(self.focus(flipped), self.focus(replace(now.reading, wide=True))):
            yield self.trial("sign", wide, _SURPRISE["sign"] + _SURPRISE["region"])

    def _pairs(self, now: Trial | None, made: set[str]) -> Iterator[Trial | None]:
        """Another order together with another sign or place, of which neither helps alone."""
        if now is None or "order" in made:
            return
        firsts = {"sign": replace(now.reading, flipped=True), "region": replace(now.reading, wide=True)}
        if self.case.array.shape == "flat":
            firsts["elevation"] = replace(now.reading, raised=True)
        for cause, reading in firsts.items():
            if reading != now.reading and (first := self.trial(cause, reading, most=1)):
                for each in self._ordered(first):
                    yield each and each._replace(surprise=each.surprise + _SURPRISE[cause] + _CLEAR)

    def _dead(self, now: Trial) -> Trial | None:
        power = np.sum(np.abs(self.whole.X) ** 2, axis=(0, 2))
        dead = np.flatnonzero(power < (0.04 + 2 * self.whole.noise.mean().clip(0, 0.1)) * np.median(power))
        if not len(dead) or len(power) - len(dead) < 2:
            return None
        surprise = _SURPRISE["dead"] + len(dead) * math.log(len(power) / len(dead))
        return self.trial("dead", replace(now.reading, dead=tuple(dead.tolist())), surprise)

    def _scaled(self, now: Trial) -> Trial | None:
        """The best factor on the array's size, from a scan of plane waves and then by fits."""
        array, seen = self.case.array, now.seen
        if array.shape in ("line", "panel"):  # a smaller one just sees the sources at other angles
            ladder = [1.15, 1.4, 2.0]
            shares = [self.focus(replace(now.reading, scale=scale)) for scale in ladder]
            if max(shares) < 1.03 * self.focus(now.reading):
                return None
            scale = next(s for s, share in zip(ladder, shares, strict=True) if share > 0.97 * max(shares))
            return self.trial("scale", replace(now.reading, scale=scale), _SURPRISE["scale"])
        positions = array.positions_m[self.part]
        few = np.argsort(np.linalg.norm(positions - positions.mean(axis=0), axis=1), kind="stable")[:24]
        best = (0.0, 1.0)
        size = seen.wavenumber.max() * positions[few].std(axis=0).max()
        scales = np.linspace(0.3, 2.3, int(np.clip(5 * size, 8, 40)))
        region = make_region(
            Array(positions[few] * scales[-1], 2 * math.pi / seen.wavenumber.max())
        ).far_field()
        if grid_size(region) * len(few) * len(scales) > 4 * _ENTRIES:
            return None
        scanner, part = Fitter(region), seen.of(few)
        for scale in scales.tolist():
            share = scanner.beams(part.X, part.wavenumber * scale / scales[-1]).max(axis=1).mean()
            best = max(best, (float(share) - 0.02 * abs(math.log(scale)), scale))
        if not (first := self.trial("scale", replace(now.reading, scale=best[1]), most=2)):
            return None
        paths, factor, width = first.best, 1.0, (scales[1] - scales[0]) / best[1]
        for _ in range(6):
            width /= 2
            for other in (factor - width, factor + width):
                stretched = seen._replace(wavenumber=seen.wavenumber * other)
                again = first.fitter.refine(stretched, paths.points, first.gains, 2)
                if again.left.sum() < paths.left.sum():
                    paths, factor = again, other
        if abs(best[1] * factor - 1) < 0.01:
            return None
        return self.trial("scale", replace(now.reading, scale=float(best[1] * factor)), _SURPRISE["scale"])

    def _ordered(self, now: Trial) -> Iterator[Trial | None]:
        size, seen, fitter = self.case.array.elements, now.seen, now.fitter
        if size < 3:
            return
        chances = orders.patterns(size)
        usual = now.fits[min(int(seen.columns.max()), len(now.fits)) - 1]
        for local in orders.candidates(fitter, seen, usual.model):
            order = self._whole_order(local)
            chances[order] = min(chances.get(order, math.inf), orders.surprise(order))
        suggested = {orders.matched(seen.X, each.model) for each in now.fits[:4]} - {
            tuple(range(len(self.part)))
        }
        for local in sorted(suggested, key=orders.surprise)[:2] if size > 8 else ():
            order = self._whole_order(local)
            yield self._polished(
                self.trial("order", replace(now.reading, order=order), orders.surprise(order))
            )
        tried = [order for order in chances if not orders.is_symmetry(order, self.case.array.positions_m)]
        cost = np.array([chances[order] for order in tried])
        bases = np.linalg.qr(self.whole.X[:3])[0] * self.whole.X[:3].any(axis=1, keepdims=True)
        bases = bases.conj() if now.reading.flipped else bases
        if len(tried) * bases.size * len(fitter.points) > 2e9:
            bases = bases[:1]
        shares = np.zeros(len(tried) + 1)
        rows = np.array([*tried, range(size)])[:, self.part]
        for scene, basis in enumerate(bases):
            chunks = np.array_split(rows, 1 + len(rows) * len(fitter.points) * basis.shape[1] // 10**6)
            power = [
                fitter.beams(basis[chunk], np.full(len(chunk), seen.wavenumber[scene])).max(axis=1)
                for chunk in chunks
                if len(chunk)
            ]
            shares += np.concatenate(power) * size / len(self.part) / len(bases)
        merit = -len(self.part) * len(bases) * np.log(np.maximum(1.1 - shares, 0.05))
        merit = merit[:-1] - merit[-1] - 0.4 * cost
        shortlist = [tried[index] for index in np.argsort(-merit)[:24] if merit[index] > -4]
        if not shortlist:
            return
        # A closer look at all of them at once, and then a whole fit for the best.
        count = usual.points.shape[1]
        many = [self.seen(replace(now.reading, order=order)) for order in shortlist]
        joined = Arrivals(
            *(np.concatenate([part[:3] for part in parts]) for parts in zip(*many, strict=True))
        )
        quick = fitter.fit(joined, count)[-1].cost.reshape(len(shortlist), -1).sum(axis=1)
        quick += [chances[order] for order in shortlist]
        for index in np.argsort(quick, kind="stable")[:3].tolist():
            if quick[index] < min(quick.min() + 2, usual.cost[:3].sum() + 2):
                order = shortlist[index]
                yield self._polished(self.trial("order", replace(now.reading, order=order), chances[order]))

    def _whole_order(self, local: tuple[int, ...], base: tuple[int, ...] | None = None) -> tuple[int, ...]:
        order = np.array(base or range(self.case.array.elements))
        order[self.part] = order[self.part][list(local)]
        return tuple(order.tolist())

    def _polished(self, trial: Trial | None) -> Trial | None:
        """With any further exchanges that its own fit suggests."""
        for _ in range(2):
            if trial is None:
                break
            local = orders.matched(trial.seen.X, trial.best.model)
            if local == tuple(range(len(local))):
                break
            order = self._whole_order(local, trial.reading.order)
            surprise = min(orders.surprise(order), trial.surprise + orders.surprise(local))
            again = self.trial("order", replace(trial.reading, order=order), surprise)
            if again is None or again.cost >= trial.cost or order == tuple(sorted(order)):
                break
            trial = again
        return trial


def _calibrated(now: Trial) -> Iterator[Trial]:
    """A complex gain for each element that all scenes share; and one path a scene, of any phases."""
    seen, fitter = now.seen, now.fitter
    size, live = seen.X.shape[1], np.ones(seen.X.shape[1], bool) if now.gains is None else now.gains != 0
    least = now.fits[min(int(seen.columns.max()), len(now.fits)) - 1]
    for start in [least] + [now.best] * (now.best is not least and len(seen.X) > 1):
        paths, gains = start, live.astype(complex)
        for _ in range(6):
            weight = np.sum(np.abs(paths.model) ** 2, axis=(0, 2)) + 1e-300
            gains = gains * np.sum(seen.X * paths.model.conj(), axis=(0, 2)) / weight
            gains /= np.sqrt(np.mean(np.abs(gains[live]) ** 2)) + 1e-300
            before, paths = paths, fitter.refine(seen, paths.points, gains, 2)
            if paths.left.sum() > 0.97 * before.left.sum():
                break
        errors = np.log(gains[live] / np.exp(1j * np.angle(gains.sum())) + 1e-300)
        level = np.maximum(paths.left, seen.noise) + TOLERANCE
        precision = 2 * np.sum(seen.columns / level)
        price = sum(
            (live.sum() - 1) / 2 * math.log1p(np.var(part) * precision) for part in (errors.real, errors.imag)
        )
        values = size * seen.columns.sum()
        unseen = values / max(values - size, 0.5)  # the gains took up some of what is left
        level = np.maximum(paths.left * min(unseen, 4), seen.noise) + TOLERANCE
        price += float(
            np.sum(size * seen.columns * np.log(level / (np.maximum(paths.left, seen.noise) + TOLERANCE)))
        )
        yield Trial("gains", now.reading, fitter, seen, [paths], price + _SURPRISE["gains"], gains)
    if len(seen.X) > 1 and seen.columns.max() == 1:
        flat = np.exp(1j * np.angle(seen.X)) * np.abs(seen.X).mean(axis=0) * live[:, None]
        left = np.sum(np.abs(seen.X - flat) ** 2, axis=(1, 2)) * 2 * len(flat) / (len(flat) - 1)
        cost = size * (np.log((np.maximum(left, seen.noise) + TOLERANCE) * 4.6) / 2 + 1) + math.log(size)
        spread = np.var(np.log(np.abs(seen.X).mean(axis=0)[live] + 1e-300))
        price = size / 2 * math.log1p(spread * 2 * len(flat) / (left.mean() + TOLERANCE))
        paths = least._replace(model=flat, left=left, cost=cost)
        yield Trial("phases", now.reading, fitter, seen, [paths], price + _SURPRISE["gains"])


def other_units(case: Case) -> list[float]:
    """Factors that bring neighbours a plausible part of a wavelength apart, where now they are not."""
    positions, wavelength = case.array.positions_m, case.array.wavelength_m
    gaps = np.linalg.norm(positions[:: -(-len(positions) // 32), None] - positions, axis=2)
    gap = float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1))) / wavelength
    if 0.1 < gap < 4 or case.settings.get("box"):
        return []
    return [scale for scale in (wavelength, *_UNITS) if 0.2 < gap * scale < 1.2]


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


def _grown(box: Any) -> Any:
    """Half as much again on each side, where a coordinate is not fixed."""
    return tuple((low - (high - low) / 2, high + (high - low) / 2) for low, high in box)
