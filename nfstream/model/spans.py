"""Spans of angle, range and delay, sectors and boxes, as users type them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from nfstream.errors import InputError
from nfstream.units import duration, length

Span = tuple[float, float] | tuple[float, float, int]
Sectors = tuple[tuple[float, float], ...]
Box = tuple[tuple[float, float], tuple[float, float], tuple[float, float]]

_SECTOR_GAP = 0.15  # in cos(azimuth)


def parse_span(value: Any, name: str = "span", quantity: Callable[[Any, str], float] | None = None) -> Span:
    """`"LO:HI"`, `"LO:HI:COUNT"` or the same as a list. `quantity` reads an end that has a unit."""

    def number(part: Any) -> float:
        try:
            return float(part)
        except ValueError:
            if quantity is None:
                raise
            return quantity(part, name)

    parts = value.split(":") if isinstance(value, str) else value
    try:
        low, high, *rest = (number(part) for part in parts)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected LO:HI or LO:HI:COUNT, got {value!r}") from None
    if len(rest) > 1 or math.isnan(low) or math.isnan(high):
        raise InputError(f"{name}: expected LO:HI or LO:HI:COUNT, got {value!r}")
    if low > high:
        raise InputError(f"{name}: LO ({low:g}) lies above HI ({high:g})")
    if not rest:
        return low, high
    if not rest[0].is_integer() or rest[0] < 1:
        raise InputError(f"{name}: COUNT must be a whole number from 1, not {rest[0]:g}")
    if math.isinf(high):
        raise InputError(f"{name}: evenly spaced values need a finite HI; leave COUNT out to reach {high:g}")
    if rest[0] == 1 and low != high:
        raise InputError(f"{name}: one value cannot include both {low:g} and {high:g}")
    return low, high, int(rest[0])


def parse_azimuths(value: Any, name: str = "azimuths") -> Span:
    """A span in degrees."""
    span = parse_span(value, name)
    if span[0] < -180 or span[1] > 360 or span[1] - span[0] > 360:
        raise InputError(
            f"{name}: {span[0]:g}:{span[1]:g} is not one turn or less within -180 to 360 degrees"
        )
    return span


def parse_ranges(value: Any, name: str = "ranges") -> Span:
    """A span in metres, whose far end may be `inf`."""
    span = parse_span(value, name, length)
    if span[0] <= 0:
        raise InputError(f"{name}: LO must be above 0 m, not {span[0]:g}")
    return span


def parse_elevations(value: Any, name: str = "elevations") -> Span:
    """A span in degrees above the x-y plane, or one value."""
    span = parse_span(_spanned(value), name)
    if span[0] < -90 or span[1] > 90:
        raise InputError(f"{name}: {span[0]:g}:{span[1]:g} is not within -90 to 90 degrees")
    return span


def parse_delays(value: Any, name: str = "delays") -> tuple[float, float]:
    """A span in seconds."""
    span = duration.span(value, name)
    if not -math.inf < span[0] < span[1] < math.inf:
        raise InputError(
            f"{name}: expected LO:HI in seconds with LO below HI, such as 0:400ns, got {value!r}"
        )
    return span[0], span[1]


def parse_box(value: Any, name: str = "box") -> Box:
    """`"X0:X1,Y0:Y1,Z0:Z1"` in metres, or a list of the three. One value fixes a coordinate."""
    parts = value.split(";" if ";" in value else ",") if isinstance(value, str) else value
    if not hasattr(parts, "__len__") or len(parts) != 3:
        raise InputError(
            f"{name}: expected X0:X1,Y0:Y1,Z0:Z1, or one value for a known z, "
            f"such as 0:8,0:4,0.7; got {value!r}"
        )
    x, y, z = (parse_span(_spanned(part), name, length) for part in parts)
    if any(len(span) == 3 or not all(map(math.isfinite, span)) for span in (x, y, z)):
        raise InputError(f"{name}: each side is LO:HI in metres, finite and with no count; got {value!r}")
    if all(span[0] == span[1] for span in (x, y, z)):
        raise InputError(f"{name}: {value!r} is a single point, which leaves nothing to search")
    return (x[0], x[1]), (y[0], y[1]), (z[0], z[1])


def _spanned(value: Any) -> Any:
    """One value as a span from itself to itself."""
    single = ":" not in value if isinstance(value, str) else not hasattr(value, "__len__")
    return [value, value] if single else value


def parse_sectors(value: Any, name: str = "sectors") -> Sectors:
    """`"0:55,65:120"`, or a list of spans: one for each user, in degrees."""
    parts = value.split(",") if isinstance(value, str) else value
    if not hasattr(parts, "__len__") or len(parts) == 0:
        raise InputError(f"{name}: expected LO:HI for each user, such as 0:55,65:120, got {value!r}")
    spans = [parse_azimuths(part, name) for part in parts]
    if any(len(span) == 3 for span in spans):
        raise InputError(f"{name}: a sector is LO:HI, with no count; set the grid with azimuths")
    return tuple((span[0], span[1]) for span in spans)


def default_sectors(users: int, azimuths: Sequence[float] = (0.0, 120.0)) -> Sectors:
    """Disjoint sectors: two halves 10 degrees apart, or for more users equal widths in cos(azimuth)."""
    low, high = float(azimuths[0]), float(azimuths[1])
    if users == 1:
        return ((low, high),)
    if users == 2 or low < 0 or high > 180:
        gap = (high - low) / (6 * users)
        width = (high - low - gap * (users - 1)) / users
        return tuple((low + k * (width + gap), low + k * (width + gap) + width) for k in range(users))
    top, bottom = math.cos(math.radians(low)), math.cos(math.radians(high))
    gap = min(_SECTOR_GAP, (top - bottom) / (2 * users))
    width = (top - bottom - gap * (users - 1)) / users

    def degrees(cosine: float) -> float:
        return round(math.degrees(math.acos(max(-1.0, min(1.0, cosine)))), 9)

    starts = [top - k * (width + gap) for k in range(users)]
    return tuple((degrees(start), degrees(start - width)) for start in starts)
