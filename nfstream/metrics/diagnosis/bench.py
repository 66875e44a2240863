"""Fits to the same scenes under one reading of the array or another."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nfstream.errors import InputError
from nfstream.metrics.diagnosis.arrivals import Arrivals
from nfstream.metrics.diagnosis.case import Case
from nfstream.metrics.diagnosis.fitter import MOST_PATHS, Fitter, Paths, grid_size
from nfstream.model.array import Array
from nfstream.model.region import Region, box_region, make_region

ENTRIES = 1.5e6  # grid points times elements
_MOST_POINTS = 40_000
_NEAREST = 0.6  # apertures
# Minus the log of each mistake's chance.
SURPRISE = {
    "region": 1.0,
    "elevation": 1.0,
    "sign": 2.0,
    "scale": 6.0,
    "unit": 4.0,
    "dead": 1.0,
    "gains": 2.0,
}


@dataclass(frozen=True)
class Reading:
    """What is changed from the way in which the data were read."""

    order: tuple[int, ...] | None = None
    flipped: bool = False
    scale: float = 1.0  # on the positions
    wide: bool = False  # all azimuths and ranges, or a larger box
    inside: bool = False  # among the elements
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
        return region is not None and grid_size(region) * len(part) < ENTRIES

    def _region(self, reading: Reading, part: np.ndarray) -> Region | None:
        whole, settings = self.case.array, self.case.settings
        aperture = whole.aperture_m * reading.scale
        wavelength = 2 * math.pi / self.whole.wavenumber.max()
        try:
            array = Array(whole.positions_m[part] * reading.scale, wavelength)
            if reading.inside:
                return box_region(array, enclosing(whole))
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
        key = reading.scale, reading.wide, reading.raised, reading.inside
        if key not in self._fitters:
            region = self._region(reading, self.part)
            most = min(3 * ENTRIES / len(self.part), _MOST_POINTS)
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


def enclosing(array: Array) -> Any:
    """A box about the elements, with a tenth to spare."""
    ends = np.array([array.positions_m.min(axis=0), array.positions_m.max(axis=0)])
    return tuple(map(tuple, (ends + np.outer([-0.1, 0.1], np.ptp(ends, axis=0))).T.tolist()))


def _grown(box: Any) -> Any:
    """Half as much again on each side, where a coordinate is not fixed."""
    return tuple((low - (high - low) / 2, high + (high - low) / 2) for low, high in box)
