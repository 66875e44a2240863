"""Frequencies, lengths and durations as people type them: `433.92M`, `2,4GHz`, `26mm`, `400ns`."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from nfstream.errors import InputError

_TYPED = re.compile(
    r"([-+]?) *([.,]?\d[\d.,_' ]*?|inf(?:inity)?)(e[-+]?\d{1,4})? *([a-zμ][a-zμ/ ]*)?", re.ASCII
)
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": None, "\ufeff": None})


def _units(*rows: tuple[str, str]) -> dict[str, Decimal]:
    return {name: Decimal(size) for size, names in rows for name in names.split()}


def _rates(prefix: str, word: str) -> str:
    return f"{prefix} {prefix}hz {word}hertz {prefix}sps {prefix}s/s {prefix}sa/s"


def _metres(word: str) -> str:
    return f"{word}metre {word}metres {word}meter {word}meters"


@dataclass(frozen=True, eq=False)
class Quantity:
    """A kind of typed value. Call it to read one; annotate a float with it to make a parameter's type."""

    noun: str
    example: str
    units: Mapping[str, Decimal]  # in lower case: nobody means millihertz or megametres
    unbounded: bool = True  # whether infinity makes sense

    def __call__(self, value: Any, name: str = "") -> float:
        """A number, or text with or without a unit, in hertz, metres or seconds. Faults start with `name`."""
        try:
            return self._read(value)
        except ValueError as error:
            raise InputError(f"{name} '{value!s:.60}': {error}".lstrip()) from None

    def span(self, value: Any, name: str = "") -> tuple[float, float]:
        """Both ends of `LO:HI`, or of a pair. `3:7MHz` is refused, since it may start at 3 Hz."""
        ends = value.split(":") if isinstance(value, str) else value
        if not hasattr(ends, "__len__") or len(ends) != 2:
            raise InputError(f"{name} '{value!s:.60}': expected LO:HI, each such as {self.example}".lstrip())
        low, high = (self(end, name) for end in ends)
        first, unit = (_split(end)[1] if isinstance(end, str) else "" for end in ends)
        if unit and not first and isinstance(ends[0], str):
            shared = self(ends[0] + unit, name)
            if shared != low and shared <= high:
                both = f"{ends[0].strip()}{_as_typed(ends[1], unit)}:{ends[1].strip()}"
                raise InputError(f"{name} '{value!s:.60}': give each end its unit, as in {both}".lstrip())
        return low, high

    def scale(self, unit: str) -> float | None:
        """The size of a unit such as `MHz` or `millimetres`, or None if it is not one of this kind."""
        size = self.units.get(_plain(unit))
        return None if size is None else float(size)

    def _read(self, value: Any) -> float:
        try:
            if isinstance(value, bool | complex):
                raise TypeError
            digits, unit = _split(value) if isinstance(value, str) else (repr(float(value)), "")
        except (TypeError, OverflowError):
            digits, unit = "", ""
        if unit and unit not in self.units:
            typed = _as_typed(value, unit)
            raise ValueError(f"'{typed:.20}' is not a unit of {self.noun}; write it as {self.example}")
        number = float(Decimal(digits or "nan") * self.units.get(unit, 1))
        if math.isnan(number) or (math.isinf(number) and not self.unbounded):
            raise ValueError(f"expected a number, such as {self.example}")
        return number

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_before_validator_function(
            lambda value: self._read(value) if isinstance(value, str) else value, handler(source)
        )


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip().lower()


def _as_typed(text: str, unit: str) -> str:
    return text.strip()[-len(unit) :]


def _split(text: str) -> tuple[str, str]:
    """The number as Python spells it, and the unit. Both are empty for text that is no number."""
    match = _TYPED.fullmatch(_plain(text)) if len(text) < 200 else None
    if match is None:
        return "", ""
    sign, digits, exponent, unit = match.groups("")
    digits = _decimal(digits) if not digits.startswith("inf") else "" if exponent else digits
    return (sign + digits + exponent, unit) if digits else ("", "")


def _decimal(digits: str) -> str:
    """Digits with a decimal point or comma, and perhaps with marks between the thousands."""
    digits = re.sub(r"(?<=\d)_(?=\d)", "", digits)
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        whole, decimal = digits.replace(",", ""), digits.replace(",", ".")
        raise ValueError(f"the comma may mark thousands or decimals; write {whole} or {decimal}")
    if re.fullmatch(r"\d*[.,]?\d*", digits):
        return digits.replace(",", ".")
    grouped = re.fullmatch(r"([1-9]\d{0,2}([,.' ])\d{3}(?:\2\d{3})*)(?:(?!\2)[.,](\d*))?", digits)
    return f"{grouped[1].replace(grouped[2], '')}.{grouped[3] or ''}" if grouped else ""


frequency = Quantity(
    "frequency",
    "3e9 or 3GHz",
    _units(
        ("1", _rates("", "")),
        ("1e3", _rates("k", "kilo")),
        ("1e6", _rates("m", "mega")),
        ("1e9", _rates("g", "giga")),
        ("1e12", _rates("t", "tera")),
    ),
    unbounded=False,
)
length = Quantity(
    "length",
    "0.05 or 50mm",
    _units(
        ("1e3", f"km {_metres('kilo')}"),
        ("1", f"m {_metres('')}"),
        ("1e-1", f"dm {_metres('deci')}"),
        ("1e-2", f"cm {_metres('centi')}"),
        ("1e-3", f"mm {_metres('milli')}"),
        ("1e-6", f"um μm micron microns {_metres('micro')}"),
        ("1e-9", f"nm {_metres('nano')}"),
        ("0.0254", "in inch inches"),
        ("0.3048", "ft foot feet"),
    ),
)
duration = Quantity(
    "time",
    "0.01, 10ms or 400ns",
    _units(
        ("3600", "h hour hours"),
        ("60", "min minute minutes"),
        ("1", "s sec secs second seconds"),
        ("1e-3", "ms msec millisecond milliseconds"),
        ("1e-6", "u us μ μs usec microsecond microseconds"),
        ("1e-9", "n ns nsec nanosecond nanoseconds"),
        ("1e-12", "p ps picosecond picoseconds"),
    ),
)

Frequency = Annotated[float, frequency]
"""A parameter in hertz that also takes text such as `2.4G`."""
Length = Annotated[float, length]
"""A parameter in metres that also takes text such as `26mm`."""
Duration = Annotated[float, duration]
"""A parameter in seconds that also takes text such as `400ns`."""
