"""The options that all estimators share."""

import math
from dataclasses import dataclass
from itertools import permutations
from numbers import Integral, Real
from typing import Any

import numpy as np

from nfstream.errors import InputError, did_you_mean
from nfstream.limits import MAX_PATHS, MAX_USERS
from nfstream.model.array import Array
from nfstream.model.grid import check_size
from nfstream.model.region import Region, box_region, make_region
from nfstream.model.spans import (
    Box,
    Sectors,
    Span,
    parse_azimuths,
    parse_box,
    parse_delays,
    parse_elevations,
    parse_ranges,
    parse_sectors,
)

_POLAR = ("azimuths", "elevations", "ranges", "sectors")
_CHOICES = {"mode": ("refined", "paper"), "gains": ("blind", "pilots"), "timing": ("free", "absolute")}


@dataclass(frozen=True)
class Settings:
    """See docs/python.md. Spans and sectors may be given as on the command line."""

    mode: str = "refined"
    users: int | None = None
    sectors: Sectors | None = None
    azimuths: Span | None = None
    ranges: Span | None = None
    max_paths: int | None = None
    epsilon: float | None = None
    noise_power: float | None = None
    gains: str = "blind"
    track: bool = False
    elevations: Span | None = None
    delays: tuple[float, float] | None = None
    box: Box | None = None
    timing: str = "free"

    def __post_init__(self) -> None:
        faults: list[str] = []
        for name, parse in (
            ("sectors", parse_sectors),
            ("azimuths", parse_azimuths),
            ("ranges", parse_ranges),
            ("elevations", parse_elevations),
            ("delays", parse_delays),
            ("box", parse_box),
        ):
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, parse(value))
                except InputError as error:
                    object.__setattr__(self, name, None)
                    faults += error.faults
        for name, choices in _CHOICES.items():
            if not isinstance(value := getattr(self, name), str) or value not in choices:
                faults.append(
                    f"{name}: {value!r} is not {' or '.join(choices)}{did_you_mean(str(value), choices)}"
                )
        for name, most in (("users", MAX_USERS), ("max_paths", MAX_PATHS)):
            if not _within(value := getattr(self, name), Integral, 1, most):
                faults.append(f"{name}: must be a whole number from 1 to {most}, not {value!r}")
        if not _within(self.epsilon, Real, 0, 1):
            faults.append(f"epsilon: must be from 0 to 1, not {self.epsilon!r}")
        if not _within(self.noise_power, Real, 0, math.nextafter(math.inf, 0)):
            faults.append(f"noise_power: must be a finite number from 0, not {self.noise_power!r}")
        if self.sectors and self.users not in (None, len(self.sectors)):
            faults.append(f"sectors: {len(self.sectors)} given for {self.users} users; each user needs one")
        if not isinstance(self.track, Integral | np.bool_):
            faults.append(f"track: must be true or false, not {self.track!r}")
        if self.box and (others := [name for name in _POLAR if getattr(self, name)]):
            faults.append(f"box: it stands in place of {' and '.join(others)}; give one or the other")
        if faults:
            raise InputError(*faults)

    @property
    def user_count(self) -> int | None:
        """The number of users, where the options state it."""
        return len(self.sectors) if self.sectors else self.users

    def regions(self, array: Array, blind: bool) -> list[Region]:
        """One region for each sector, or the whole. Raises InputError if they do not suit the array."""
        if blind and (self.user_count or 0) >= array.elements:
            raise InputError(
                f"users: {array.elements} elements can separate at most {array.elements - 1} blindly"
            )
        for one, other in permutations(self.sectors if blind and self.sectors else (), 2):
            if other[0] <= one[0] and one[1] <= other[1]:
                raise InputError(
                    f"sectors: {one[0]:g}:{one[1]:g} lies inside {other[0]:g}:{other[1]:g}, "
                    "so they cannot tell users apart; leave sectors out and give users"
                )
        paper = self.mode == "paper"
        if self.box:
            regions = [box_region(array, self.box)]
        else:
            regions = [
                make_region(array, self.azimuths, self.ranges, self.elevations, each, paper)
                for each in self.sectors or (None,)
            ]
        if paper and (array.wideband or regions[0].has_elevation or self.box):
            beyond = "wideband" if array.wideband else f"in three dimensions ({array.describe()})"
            raise InputError(
                f"mode: the paper's algorithms are for one frequency and sources in the x-y plane, "
                f"but this search is {beyond}; use mode refined"
            )
        delays = self.delay_span(array, blind)
        band = array.frequencies_hz
        samples = (
            0 if delays is None or band is None else math.ceil(2 * np.ptp(band) * (delays[1] - delays[0]))
        )
        for region in regions:
            check_size(region, samples)
        return regions

    def delay_span(self, array: Array, blind: bool) -> tuple[float, float] | None:
        """The delays that are searched, or None where none is estimated.

        By default that is one period, begun a little before 0 so that a path there is not cut in two.
        """
        period, band = array.delay_period_s, array.frequencies_hz
        if band is None or not period or blind:
            if self.delays or self.timing == "absolute":
                name = "delays" if self.delays else "timing"
                cause = "unknown symbols hide them: use pr-ml" if period else "they need several subcarriers"
                raise InputError(f"{name}: no delays are estimated here, as {cause}")
            return None
        if self.delays and self.delays[1] - self.delays[0] > period * (1 + 1e-6):
            raise InputError(
                f"delays: {self.delays[0]:g}:{self.delays[1]:g} s is longer than the {period:.4g} s "
                "after which delays repeat at this subcarrier spacing; they are in seconds, as in 0:400ns"
            )
        early = min(period / 8, 2 / float(np.ptp(band)))
        return self.delays or (-early, period - early)


def _within(value: Any, kind: type, low: float, high: float) -> bool:
    return value is None or (isinstance(value, kind) and low <= value <= high)  # type: ignore[operator]
