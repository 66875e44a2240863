"""What to simulate."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from nfstream.errors import InputError, did_you_mean
from nfstream.limits import MAX_PATHS, MAX_USERS
from nfstream.model.array import Array
from nfstream.model.spans import Sectors, parse_azimuths, parse_ranges, parse_sectors, parse_span
from nfstream.units import duration

Points = tuple[tuple[float, float, float], ...]
Silence = tuple[int, int, float, int]  # user or -1 for all, first frame, first frame back, period or 0

_CHOICES = {"pilots": ("gaussian", "qpsk", "orthogonal"), "motion": ("bounce", "straight")}
_WHOLE = ("users", "snapshots", "paths", "hold")
_FROM_ZERO = ("speed_m_s", "frame_s", "taper_db", "phase_error_deg")
_SILENCE = re.compile(r"(?:(\d+)@)?(\d+):(\d+|inf)(?:/(\d+))?")


@dataclass(frozen=True)
class Scenario:
    """What to simulate. The defaults are the paper's reference case, with shared azimuths.

    The band is the array's: give `Array` its `frequencies_hz`. Spans and lists may be given as text,
    as in a flow file.
    """

    users: int = 2
    snapshots: int = 80
    paths: int = 10
    snr_db: float = 10.0  # 1 / noise power, for unit power a user; inf for no noise
    rician_db: float | None = None  # line-of-sight power over the rest; None for no line of sight
    azimuths: tuple[float, float] = (0.0, 120.0)
    ranges: tuple[float, float] | None = None  # default: twice the aperture to the Fraunhofer distance
    sectors: Sectors | None = None  # one for each user, in place of `azimuths`
    pilots: Literal["gaussian", "qpsk", "orthogonal"] = "gaussian"
    hold: int | None = None  # frames between draws, 0 for never; default 1, or 0 with motion or `places`
    speed_m_s: float = 0.0  # of every path's source, each on a heading of its own
    frame_s: float = 0.01  # the time that a moving channel advances with each frame
    taper_db: float = 0.0  # loss at the ends of the array, parabolic in dB; the mean power is kept
    phase_error_deg: float = 0.0  # standard deviation of a fixed phase error on each element
    elevations: tuple[float, float] | None = None  # default: all in the x-y plane of the array's centre
    delays: tuple[float, float] | None = None  # seconds; default: the first half of the delay period
    pilots_by_subcarrier: bool = False  # each subcarrier has pilots of its own: S is (M, L, K)
    diffuse: float = 0.0  # the share of the energy in a tail that no paths fit
    decay_s: float | None = None  # of the tail's power, to 1/e; default: a tenth of the delay period
    motion: Literal["bounce", "straight"] | None = None  # default: straight with `places` or `velocities`
    places: Points | None = None  # x, y, z at which each user starts, with a line of sight
    velocities: Points | None = None  # of each user, in m/s; the other paths move at `speed_m_s`
    turn_s: float | None = None  # straight motion turns back each time that this has passed
    silent: tuple[Silence, ...] = ()  # "1@20:30": user 1 in frames 20 to 29; "/100" repeats it

    def __post_init__(self) -> None:
        faults: list[str] = []
        for name, parse in _PARSERS.items():
            value = getattr(self, name)
            if value is not None or self.__dataclass_fields__[name].default is not None:
                try:
                    object.__setattr__(self, name, parse(value, name))
                except InputError as error:
                    faults += error.faults
        if faults := faults or [message for holds, message in self._rules() if not holds]:
            raise InputError(*faults)

    def _rules(self) -> list[tuple[bool, str]]:
        rules = [
            (1 <= self.users <= MAX_USERS, f"users: must be 1 to {MAX_USERS}, not {self.users}"),
            (1 <= self.paths <= MAX_PATHS, f"paths: must be 1 to {MAX_PATHS}, not {self.paths}"),
            (
                self.snapshots >= self.users,
                f"users: {self.users} users need at least as many pilots, but snapshots is {self.snapshots}",
            ),
            (self.snr_db >= -300, f"snr_db: must be a number from -300, or inf, not {self.snr_db}"),
            (
                self.rician_db is None or abs(self.rician_db) <= 300,
                f"rician_db: must be -300 to 300, not {self.rician_db}",
            ),
            (self.ranges is None or self.ranges[1] < math.inf, "ranges: a simulation needs a finite HI"),
        ]
        for name in ("sectors", "places", "velocities"):
            count = len(getattr(self, name) or ())
            rules.append(
                (
                    count in (0, self.users),
                    f"{name}: {count} given for {self.users} users; each user needs one",
                )
            )
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            known = value is None or value in choices
            hint = "" if known else did_you_mean(str(value), choices)
            rules.append((known, f"{name}: '{value}' is not one of {', '.join(choices)}{hint}"))
        for name in _FROM_ZERO:
            value = getattr(self, name)
            rules.append((0 <= value < math.inf, f"{name}: must be a number from 0, not {value}"))
        for name in ("decay_s", "turn_s"):
            value = getattr(self, name)
            rules.append((value is None or 0 < value < math.inf, f"{name}: must be above 0, not {value}"))
        mover = "velocities" if self.velocities else "speed_m_s"
        return [
            *rules,
            (self.hold is None or self.hold >= 0, f"hold: must be 0 or more, not {self.hold}"),
            (not (self.hold == 1 and self.moves), f"{mover}: a channel with hold = 1 has no time to move"),
            (0 <= self.diffuse < 1, f"diffuse: must be a share from 0 to below 1, not {self.diffuse}"),
            (
                self.straight or not (self.places or self.velocities or self.turn_s),
                "motion: places, velocities and turn_s need motion = 'straight'",
            ),
            (
                all(user < self.users for user, *_ in self.silent),
                f"silent: the {self.users} users are numbered from 0 to {self.users - 1}",
            ),
        ]

    @property
    def noise_power(self) -> float:
        return 10 ** (-self.snr_db / 10)

    @property
    def moves(self) -> bool:
        return bool(self.speed_m_s or self.velocities)

    @property
    def straight(self) -> bool:
        """Whether sources move in straight lines, rather than in range and azimuth between the limits."""
        return (
            self.motion == "straight" if self.motion else bool(self.places or self.velocities or self.turn_s)
        )

    @property
    def frames_held(self) -> int:
        """Frames between draws of the channel, 0 for never."""
        return int(not (self.moves or self.places)) if self.hold is None else self.hold

    @property
    def line_of_sight(self) -> bool:
        """Whether one path comes straight from the user, so that its delay is its range over the speed."""
        lone = self.paths == 1 and self.delays is None
        return lone or self.rician_db is not None or bool(self.places or self.velocities)

    @property
    def paths_complete(self) -> bool:
        """Whether the paths add up to the channel, so that the bounds apply."""
        return not (self.taper_db or self.phase_error_deg or self.diffuse)

    def range_limits(self, array: Array) -> tuple[float, float]:
        """The nearest and farthest range that is drawn."""
        near = 2 * array.aperture_m
        return self.ranges or (near, max(near, array.fraunhofer_m))

    def delay_limits(self, array: Array) -> tuple[float, float]:
        """The earliest and latest delay that is drawn."""
        return self.delays or (0.0, array.delay_period_s / 2)

    def decay(self, array: Array) -> float:
        """The diffuse tail's decay time."""
        return self.decay_s or array.delay_period_s / 10

    def silent_users(self, frame: int) -> list[int]:
        """The users that send nothing in this frame."""
        named = {
            user
            for user, first, back, period in self.silent
            if frame >= first and ((frame - first) % period if period else frame - first) < back - first
        }
        return list(range(self.users)) if -1 in named else sorted(named)

    def check(self, array: Array) -> None:
        """Raise InputError for settings that mean nothing on this array."""
        banded = [name for name in ("delays", "decay_s", "pilots_by_subcarrier") if getattr(self, name)]
        if banded and not array.wideband:
            raise InputError(
                f"{banded[0]}: one frequency has no use for this; give subcarriers and bandwidth_hz, "
                "or from Python an Array with frequencies_hz"
            )
        if self.places and array.place(self.places)[0].min() < 1e-9:
            raise InputError("places: a user stands at the very centre of the array, and so has no direction")


def _number(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise InputError(f"{name}: must be a number, not {value!r:.60}")
    return value if isinstance(value, int) else float(value)


def _whole(value: Any, name: str) -> int:
    number = _number(value, name)
    if number % 1:  # true of NaN and inf too
        raise InputError(f"{name}: must be a whole number, not {value!r}")
    return int(number)


def _switch(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name}: must be true or false, not {value!r:.60}")
    return bool(value)


def _seconds(value: Any, name: str) -> float:
    return duration(value, name) if isinstance(value, str) else _number(value, name)


def _elevations(value: Any, name: str) -> tuple[float, float]:
    low, high = parse_span(value, name)[:2]
    if low < -90 or high > 90:
        raise InputError(f"{name}: {low:g}:{high:g} is not within -90 to 90 degrees")
    return low, high


def _delays(value: Any, name: str) -> tuple[float, float]:
    low, high = parse_span(duration.span(value, name), name)[:2]
    if not math.isfinite(high - low):
        raise InputError(f"{name}: a simulation needs a finite LO and HI")
    return low, high


def _points(value: Any, name: str) -> Points:
    """`"1,8;-2,6,1.5"`, or a list of [x, y] or [x, y, z]."""
    try:
        rows = value.split(";") if isinstance(value, str) else value
        points = [[float(each) for each in (row.split(",") if isinstance(row, str) else row)] for row in rows]
        if points and all(len(point) in (2, 3) and math.isfinite(sum(point)) for point in points):
            return tuple((point[0], point[1], sum(point[2:], 0.0)) for point in points)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}: expected x,y or x,y,z for each user, such as 1,8;-2,6, got {value!r:.60}")


def _silences(value: Any, name: str) -> tuple[Silence, ...]:
    """`"1@20:30,50:60/100"`, or a list of such parts."""
    parts = value.split(",") if isinstance(value, str) else () if value is None else value
    silences = []
    for part in parts if isinstance(parts, list | tuple) else [parts]:
        if isinstance(part, tuple) and len(part) == 4:  # already read, as by `dataclasses.replace`
            part = f"{part[0]}@{part[1]}:{part[2]}/{part[3]}".removeprefix("-1@")
        found = _SILENCE.fullmatch(str(part).replace(" ", ""))
        if not found or float(found[3]) <= int(found[2]):
            raise InputError(
                f"{name}: expected USER@FIRST:BACK, such as 1@20:30 for user 1 in frames 20 to 29, got "
                f"{part!r:.60}; leave USER@ out for all users, and add /100 to repeat every 100 frames"
            )
        back = math.inf if found[3] == "inf" else int(found[3])
        silences.append((int(found[1] or -1), int(found[2]), back, int(found[4] or 0)))
    return tuple(silences)


_PARSERS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(_CHOICES, lambda value, name: str(value)),
    **dict.fromkeys(_WHOLE, _whole),
    **dict.fromkeys((*_FROM_ZERO, "snr_db", "rician_db", "diffuse"), _number),
    **dict.fromkeys(("frame_s", "decay_s", "turn_s"), _seconds),
    "azimuths": lambda value, name: parse_azimuths(value, name)[:2],
    "ranges": lambda value, name: parse_ranges(value, name)[:2],
    "sectors": parse_sectors,
    "elevations": _elevations,
    "delays": _delays,
    "pilots_by_subcarrier": _switch,
    "places": _points,
    "velocities": _points,
    "silent": _silences,
}
