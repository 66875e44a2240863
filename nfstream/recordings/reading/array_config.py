"""The `[array]` table: what the user says about the array, which overrides what a file says."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from nfstream.limits import MAX_ELEMENTS

if TYPE_CHECKING:
    from nfstream.model.array import Array

_RUN = re.compile(r"(\d{1,9})(?:[-:](\d{1,9})(?:/([1-9]\d{0,8}))?)?")


class ArrayConfig(BaseModel):
    """Geometry and wiring. Every key is optional; `corrections.resolve` joins it with what a file says."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    elements: int | None = Field(
        default=None, ge=2, le=MAX_ELEMENTS, description="Channels in the data, before any is left out"
    )
    wavelength_m: float | None = Field(default=None, gt=0, description="Wavelength")
    carrier_hz: float | None = Field(
        default=None, gt=0, description="Carrier frequency, in place of wavelength_m"
    )
    wave_speed_m_s: float | None = Field(
        default=None, gt=0, description="Turns the carrier into a wavelength; the speed of light by default"
    )
    spacing_m: float | None = Field(
        default=None, gt=0, description="Element spacing of a uniform line; half a wavelength by default"
    )
    positions_m: tuple[float, ...] | tuple[tuple[float, ...], ...] | Path | None = Field(
        default=None, description="x, or [x, y] or [x, y, z], of each element, or a file that lists them"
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
            if all(hasattr(row, "__len__") and not isinstance(row, str) for row in value):
                rows = tuple(tuple(float(number) for number in row) for row in value)
                if {len(row) for row in rows} in ({1}, {2}, {3}):
                    return rows
            else:
                return tuple(float(number) for number in value)
        except (TypeError, ValueError):
            pass
        raise ValueError("expected a file name, a list of x, or a list of [x, y] or of [x, y, z]")

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for one, other in (
            ("wavelength_m", "carrier_hz"),
            ("wavelength_m", "wave_speed_m_s"),
            ("spacing_m", "positions_m"),
        ):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise ValueError(f"give {one} or {other}, not both")
        return self

    def relative_to(self, folder: Path) -> Self:
        """The same table with its file names taken from `folder`."""
        paths = {name: folder / value.expanduser() for name, value in self if isinstance(value, Path)}
        return self.model_copy(update=paths)

    def files(self) -> list[Path]:
        """The files that the table names."""
        return [value for _, value in self if isinstance(value, Path)]

    def simulated(self) -> "Array":
        """The array with no file to ask: 38 elements and a wavelength of 0.1 m unless the table says."""
        from nfstream.recordings.reading.corrections import Stated, resolve

        channels = None if self.elements or self.positions_m is not None else 38
        wavelength = None if self.wavelength_m or self.carrier_hz or self.wave_speed_m_s else 0.1
        return resolve(self, Stated(channels=channels, wavelength_m=wavelength)).array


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
