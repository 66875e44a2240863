"""The unit that a column's name, or a table's title, states. An unknown one is refused by name."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from nfstream import units
from nfstream.errors import InputError
from nfstream.recordings.tables.text import Table, words

WAVELENGTH = -1.0  # stands for a size that only the carrier gives
DECIBEL, NEPER, POWER = -1.0, -2.0, -3.0  # and these, for the scales of a magnitude that are not linear

_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_STATED = re.compile(
    r"(?:\bin|\bunits?\b\W*(?:of|is|are)?)\s+(?:units of\s+)?([^\s,;\"]+)|\bunits?[:=,;]+(\w+)", re.I
)
_SCALED = re.compile(r"half|quarter|10\s*(?:\^|\*\*)|1e[-+]?\d|(?:λ|lambda|wavelengths?)\s*/\s*\d", re.I)
_SPACING = re.compile(r"spac|pitch|apart|dipole", re.I)  # `(half-wavelength spacing)` states no unit
_MEASURED_IN = re.compile(  # `Positions in cubits`
    r"\b(?:positions?|coordinates|lengths?)\s+in\s+(?!coordinates|rows|columns|axes)([a-z]+s)\W*$", re.I
)
_COUNTS = {"half", "quarter", "a", "one", "two", "three", "four", "five", "ten", "few", "several"}
# What brackets after a name may hold that is no unit.
_REMARKS = {
    *("x", "y", "z", "east", "north", "up", "local", "global", "enu", "true", "nominal", "measured"),
    *("surveyed", "relative", "rel", "absolute", "abs", "centre", "center", "user", "source", "tx", "rx"),
    *("estimated", "real", "imag", "re", "im", "unwrapped", "wrapped", "mean", "amplitude", "magnitude"),
}


@dataclass(frozen=True)
class Kind:
    """The units of one kind of value, by their words."""

    sizes: Mapping[str, float]
    foreign: frozenset[str]  # units that people use for it, and that cannot be converted
    example: str
    vague: frozenset[str] = frozenset()  # words that may mean something else in a title

    def of_name(self, name: str) -> float | None:
        """The unit in a column's or a variable's name."""
        own = words(name)
        own = [word for word in own[:-1] if word != "in"] + own[-1:]  # but for `x in mm`
        sizes = {self.sizes[word] for word in own if word in self.sizes}
        strange = [word for word in own if word in self.foreign] + _SCALED.findall(name) * bool(sizes)
        for inside in _BRACKETS.findall(name):
            said = [word for word in words(inside) if word not in _REMARKS]
            numbered = any(word.isdigit() for word in said)
            if (numbered and not self.sizes.keys().isdisjoint(said)) or (
                len(said) == 1 and not numbered and not sizes
            ):
                strange.append(inside)
        if strange:
            raise InputError(f"the unit of '{name}' is not understood ('{strange[0]}'); use {self.example}")
        return self._one(sizes, f"'{name}'")

    def of_title(self, title: str, bare: bool = True) -> float | None:
        """From `in mm`, `(mm)` or `unit: mm`; if `bare`, also from a unit with no number before it."""
        phrases = [*_BRACKETS.findall(title), *(one or other for one, other in _STATED.findall(title))]
        stated = [said[0] for phrase in phrases if len(said := words(phrase)) == 1]
        if bare:
            said = words(title)
            stated += [
                word
                for before, word in zip(["", *said], said, strict=False)
                if word in self.sizes
                and word not in self.vague
                and not (before.isdigit() or before in _COUNTS)
            ]
        sizes = {self.sizes[word] for word in stated if word in self.sizes}
        scaled = [phrase for phrase in phrases if _SCALED.search(phrase) and not _SPACING.search(phrase)]
        foreign = [word for word in stated if word in self.foreign - self.vague and not sizes]
        unknown = [] if sizes else _MEASURED_IN.findall(title)
        if strange := foreign + (scaled + unknown) * (self is LENGTH):
            raise InputError(f"the unit in the title is not understood ('{strange[0]}'); use {self.example}")
        return self._one(sizes, "the title")

    def of_table(self, table: Table) -> float | None:
        return self.of_title(table.above) or self.of_title(table.remarks, bare=False)

    def shared(self, names: Iterable[str]) -> float | None:
        """The unit that the names of a column's fellows agree on."""
        return self._one({size for name in names if (size := self.of_name(name))}, "a column that names none")

    def _one(self, sizes: set[float], where: str) -> float | None:
        if len(sizes) > 1:
            raise InputError(
                f"the unit of {where} is not clear; give each column one, such as {self.example}"
            )
        return next(iter(sizes), None)


def _set(*lines: str) -> frozenset[str]:
    return frozenset(" ".join(lines).split())


def _sizes(*rows: tuple[float, str]) -> dict[str, float]:
    return {word: size for size, names in rows for word in names.split()}


_NO_LENGTHS = "deg degrees rad radians ns us μs ms seconds samples lat lon latitude longitude"
LENGTH = Kind(
    {word: float(size) for word, size in units.length.units.items()}
    | _sizes((WAVELENGTH, "wavelength wavelengths lambda lambdas λ wl wvl"), (0.9144, "yd yard yards")),
    _set("mil mils thou mi mile miles nmi furlongs px pixel pixels spacings pitches steps", _NO_LENGTHS),
    "x_m, x_mm or x_wavelengths",
    _set("in m wavelength lambda λ wl wvl foot", _NO_LENGTHS),
)
ANGLE = Kind(
    _sizes(
        (1, "deg degs degree degrees ° grados degré degrés"),
        (180 / math.pi, "rad rads radian radians"),
        (0.18 / math.pi, "mrad milliradian milliradians"),
        (1e-3, "mdeg millidegree millidegrees"),
        (1 / 60, "arcmin arcminutes"),
        (1 / 3600, "arcsec arcseconds"),
        (0.9, "gon gons gradians"),
        (360, "turn turns cycle cycles rev revolutions"),
    ),
    _set("grad grads mil mils pi π sin cos hours ns ps us"),  # Grad is also German for degrees
    "_deg or _rad",
    _set("turn turns cycle cycles rev ns ps us"),
)
FREQUENCY = Kind(
    {word: float(size) for word, size in units.frequency.units.items() if word.endswith(("hz", "hertz"))},
    _set("rad radians omega rpm bin bins"),
    "frequency_hz or frequency_mhz",
)
DURATION = Kind(
    {
        word: float(size)
        for word, size in units.duration.units.items()
        if word.endswith(("s", "sec", "second"))
    },
    _set("samples taps cycles deg rad m cm mm"),
    "delay_s or delay_ns",
)
MAGNITUDE = Kind(
    _sizes(
        (DECIBEL, "db dbm dbw dbv dbmv dbuv dbμv dbu dbi dbd dbc dbr dbfs decibel decibels"),
        (NEPER, "np neper nepers"),
        (POWER, "w mw watt watts"),
        (1, "linear lin v volt volts"),
        (1e-3, "mv"),
        (1e-2, "% percent pct"),
    ),
    _set("log bel bels"),
    "magnitude or gain_db",
    _set("linear lin v w np % log"),
)
