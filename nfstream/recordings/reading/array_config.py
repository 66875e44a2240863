"""The `[array]` table: what the user says about the array, which overrides what a file says."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from nfstream.limits import MAX_ELEMENTS
from nfstream.recordings.options import NamesFiles
from nfstream.units import Frequency, Length, length

_RUN = re.compile(r"(\d{1,9})(?:[-:](\d{1,9})(?:/([1-9]\d{0,8}))?)?")


class ArrayConfig(NamesFiles):
    """Geometry and wiring. Every key is optional; `corrections.resolve` joins it with what a file says."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    elements: int | None = Field(
        default=None, ge=2, le=MAX_ELEMENTS, description="Channels in the data, before any is left out"
    )
    wavelength_m: Length | None = Field(default=None, gt=0, description="Wavelength")
    carrier_hz: Frequency | None = Field(
        default=None, gt=0, description="Carrier frequency, in place of wavelength_m"
    )
    wave_speed_m_s: float | None = Field(
        default=None, gt=0, description="Turns the carrier into a wavelength; the speed of light by default"
    )
    spacing_m: Length | None = Field(
        default=None, gt=0, description="Element spacing of a line or panel; half a wavelength by default"
    )
    rows: int | None = Field(
        default=None,
        ge=1,
        le=MAX_ELEMENTS,
        description="Of an upright panel that faces +y, from the bottom up",
    )
    columns: int | None = Field(
        default=None, ge=1, le=MAX_ELEMENTS, description="Of that panel, along +x; channels run row by row"
    )
    radius_m: Length | None = Field(
        default=None, gt=0, description="Of a circle in x-y, numbered from +x towards +y"
    )
    positions_m: tuple[float, ...] | tuple[tuple[float, ...], ...] | Path | None = Field(
        default=None, description="x, or [x, y] or [x, y, z], of each element, or a file or variable"
    )
    position_unit: str | None = Field(
        default=None, description="mm, cm, m or wavelengths, for positions and places that do not say"
    )
    channels: tuple[int, ...] | Literal["reverse"] | None = Field(
        default=None,
        description="The channel, from 0, that feeds each element: 'reverse', '3,2,0,1' or '13-50'",
    )
    exclude: tuple[int, ...] = Field(default=(), description="Channels to leave out, with their elements")
    phase_sign: Literal[-1, 1] = Field(
        default=-1, description="-1 where a path of length r appears as exp(-jkr), +1 for exp(+jkr)"
    )
    calibration: Path | None = Field(
        default=None, description="A table of each channel's complex gain, to divide by"
    )

    @field_validator("channels", "exclude", mode="before")
    @classmethod
    def _read_channels(cls, value: Any, info: Any) -> Any:
        if value is None:
            return None if info.field_name == "channels" else ()
        if info.field_name == "channels" and str(value).strip().lower() in ("reverse", "reversed"):
            return "reverse"
        return parse_channels(value)

    @field_validator("positions_m", mode="before")
    @classmethod
    def _read_positions(cls, value: Any) -> Any:
        if value is None or isinstance(value, str | Path):
            return value
        try:
            if getattr(value, "ndim", 0) > 2:
                value = value.reshape(-1, value.shape[-1])
            if all(hasattr(row, "__len__") and not isinstance(row, str) for row in value):
                rows = tuple(tuple(map(length, row)) for row in value)
                widths = {len(row) for row in rows}
                if widths in ({1}, {2}, {3}):
                    return rows
                if len(widths) == 1 and len(rows) <= 3:
                    return tuple(zip(*rows, strict=True))
            else:
                return tuple(map(length, value))
        except (TypeError, ValueError):
            pass
        raise ValueError("expected a file name, a list of x, or a list of [x, y] or of [x, y, z]")

    @field_validator("position_unit")
    @classmethod
    def _known_unit(cls, value: str | None) -> str | None:
        if value is not None and value.strip().lower() in ("wavelength", "wavelengths", "lambda", "λ"):
            return "wavelengths"
        if value is not None and length.scale(value) is None:
            raise ValueError("expected mm, cm, m or wavelengths")
        return value

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for one, other in (
            ("wavelength_m", "carrier_hz"),
            ("wavelength_m", "wave_speed_m_s"),
            ("spacing_m", "positions_m"),
            ("spacing_m", "radius_m"),
            ("radius_m", "positions_m"),
            *((side, shape) for side in ("rows", "columns") for shape in ("radius_m", "positions_m")),
        ):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise ValueError(f"give {one} or {other}, not both")
        if (self.rows or 1) * (self.columns or 1) > MAX_ELEMENTS:
            raise ValueError(f"{self.rows} x {self.columns} elements are over the limit of {MAX_ELEMENTS}")
        return self


def parse_channels(value: Any) -> tuple[int, ...]:
    """Channel numbers from a list, or from text such as `0,1,5`, `13-50`, `37-0` or `0-94/2`."""
    parts = value if isinstance(value, list | tuple | range) else str(value).split(",")
    numbers: list[int] = []
    for part in parts:
        run = _RUN.fullmatch(str(part).replace(" ", ""))
        if not run:
            raise ValueError(f"expected channel numbers from 0, such as 0,1,5 or 13-50, got '{part}'")
        first, last, step = int(run[1]), int(run[2] or run[1]), int(run[3] or 1)
        if max(first, last) >= MAX_ELEMENTS:
            raise ValueError(f"channel {max(first, last)} is past the limit of {MAX_ELEMENTS} elements")
        numbers += range(first, last + 1, step) if first <= last else range(first, last - 1, -step)
        if len(set(numbers)) < len(numbers):
            raise ValueError(f"'{part}' names a channel a second time")
    return tuple(numbers)
