"""Lengths and times in a few cells."""

import math

_TIME_UNITS = ((1e-5, 1e9, "ns"), (1e-3, 1e6, "µs"), (10.0, 1e3, "ms"), (math.inf, 1.0, "s"))


def metres(value: float) -> str:
    return (
        "far"
        if value == math.inf
        else f"{value:.0f}"
        if abs(value) >= 100
        else f"{round(value, 4) + 0.0:.3g}"
    )


def time_unit(longest_s: float) -> tuple[float, str]:
    """The factor from seconds to the unit that suits, and its name."""
    return next(((scale, unit) for most, scale, unit in _TIME_UNITS if longest_s < most), (1.0, "s"))
