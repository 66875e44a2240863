"""The options that all estimators share."""

import math
from dataclasses import dataclass
from itertools import permutations
from numbers import Integral, Real
from typing import Any

from nfstream.errors import InputError, did_you_mean
from nfstream.limits import MAX_PATHS, MAX_USERS
from nfstream.model.array import Array
from nfstream.model.grid import Region, make_region
from nfstream.model.spans import Sectors, Span, parse_azimuths, parse_ranges, parse_sectors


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

    def __post_init__(self) -> None:
        faults: list[str] = []
        for name, parse in (
            ("sectors", parse_sectors),
            ("azimuths", parse_azimuths),
            ("ranges", parse_ranges),
        ):
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, parse(value))
                except InputError as error:
                    object.__setattr__(self, name, None)
                    faults += error.faults
        for name, choices in (("mode", ("refined", "paper")), ("gains", ("blind", "pilots"))):
            if (value := getattr(self, name)) not in choices:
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
        sectors = self.sectors or (None,)
        return [
            make_region(array, self.azimuths, self.ranges, each, self.mode == "paper") for each in sectors
        ]


def _within(value: Any, kind: type, low: float, high: float) -> bool:
    return value is None or (isinstance(value, kind) and low <= value <= high)  # type: ignore[operator]
