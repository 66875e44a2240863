"""How to read a recording, for what the file does not say."""

import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator

from nfstream.errors import did_you_mean
from nfstream.units import Frequency, frequency

_SAMPLE_TYPE = re.compile(r"[cr](f32|f64|i8|i16|i32|u8|u16|u32)(_le|_be)?")
_OTHER_SPELLINGS = {
    "fc32": "cf32", "cfile": "cf32", "complex64": "cf32", "fc64": "cf64", "complex128": "cf64",
    "sc16": "ci16", "cs16": "ci16", "sc8": "ci8", "cs8": "ci8",
}  # fmt: skip
_COMMON_TYPES = ("cf32", "cf64", "ci16", "ci8", "cu8")
_AXIS_WORDS = {
    **dict.fromkeys(("frame", "packet", "batch"), "F"),
    **dict.fromkeys(("subcarrier", "frequency", "frequencie", "tone"), "M"),
    **dict.fromkeys(("element", "antenna", "rx", "array", "row", "column", "microphone", "mic"), "N"),
    **dict.fromkeys(("snapshot", "sample", "symbol", "tap"), "L"),
    **dict.fromkeys(("user", "tx", "source"), "K"),
}

Content = Literal["snapshots", "channels", "covariance", "responses"]


def sample_type_name(text: str) -> str | None:
    """The SigMF-style name of a sample type or file extension, if it is one."""
    text = text.strip().lower().lstrip(".")
    return text if _SAMPLE_TYPE.fullmatch(text) else _OTHER_SPELLINGS.get(text)


class NamesFiles(BaseModel):
    """Settings, some of which are paths."""

    def relative_to(self, folder: Path) -> Self:
        """The same settings with their file names taken from `folder`."""
        paths = {name: folder / value.expanduser() for name, value in self if isinstance(value, Path)}
        return self.model_copy(update=paths)

    def files(self) -> list[Path]:
        """The files that the settings name. A path may also be `FILE:VARIABLE`, or a variable alone."""
        paths = [value for _, value in self if isinstance(value, Path)]
        bare = [path.with_name(path.name.partition(":")[0]) for path in paths if path.name.find(":") > 0]
        return [path for path in (*paths, *bare) if path.exists()]


class ReadOptions(NamesFiles):
    model_config = ConfigDict(extra="forbid", frozen=True)

    variable: str | None = Field(
        default=None, description="The variable that holds the data, or REAL,IMAG for two"
    )
    select: str | None = Field(
        default=None,
        description="A part of the data: an index from 0 such as ':,:,0', or NAME=VALUE for labels",
    )
    content: Content | None = Field(
        default=None,
        description="What the data are; channels (estimates) and impulse responses need no pilots",
    )
    axes: str | None = Field(
        default=None,
        description="Axes in order, such as FMN: Frames, M subcarriers, N elements, L snapshots, K users",
    )
    sample_type: str | None = Field(
        default=None, description="Of a raw file: cf32, cf64, ci16, ci8 or cu8; real, such as rf32 or ri16"
    )
    frame_length: int | None = Field(
        default=None, ge=1, description="Snapshots in each frame of a continuous stream"
    )
    offset: int = Field(
        default=0, ge=0, description="Snapshots to skip, so that frames start with the pilots"
    )
    pilots: Path | None = Field(
        default=None, description="A file of pilots: a row a snapshot, a column a user"
    )
    snapshots: float | None = Field(
        default=None,
        ge=1,
        allow_inf_nan=False,
        description="How many snapshots stand behind each stored covariance",
    )
    allow_truncated: bool = Field(
        default=False, description="Read a stream that stops in mid-snapshot up to there"
    )
    frequencies: tuple[float, ...] | Path | None = Field(
        default=None, description="Each subcarrier's frequency, offset or index: a file, a variable or a list"
    )
    subcarrier_spacing: Frequency | None = Field(
        default=None, gt=0, allow_inf_nan=False, description="In Hz, of subcarriers about the carrier"
    )
    fft_order: bool = Field(
        default=False, description="The subcarriers are stored as an FFT leaves them, the upper half first"
    )
    sample_rate: Frequency | None = Field(
        default=None, gt=0, allow_inf_nan=False, description="In Hz, of time samples or impulse responses"
    )
    band: tuple[float, float] | None = Field(
        default=None,
        description="LO:HI in Hz, the part of the subcarriers or of a response's spectrum to use",
    )
    truth: Path | None = Field(
        default=None, description="A file or a variable with the sources' true x, y, z, a row a frame"
    )
    stack: bool = Field(default=False, description="The files, in natural order, are frames of one recording")

    @field_validator("band", mode="before")
    @classmethod
    def _span(cls, value: Any) -> Any:
        if value is None:
            return None
        low, high = frequency.span(value)
        if not low < high:
            raise ValueError("expected LO:HI with the lower frequency first")
        return low, high

    @field_validator("frequencies", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        if value is None or isinstance(value, str | Path):
            return value
        if not hasattr(value, "__iter__"):
            raise ValueError("expected a file name, a variable's name or a list of frequencies")
        values = value.ravel().tolist() if hasattr(value, "ravel") else value
        return tuple(each if isinstance(each, float) else frequency(each) for each in values)

    @field_validator("sample_type")
    @classmethod
    def _known_type(cls, value: str | None) -> str | None:
        if value is None or (name := sample_type_name(value)):
            return value and name
        raise ValueError(
            f"'{value}' is not a sample type, such as {', '.join(_COMMON_TYPES)}"
            + did_you_mean(value, _COMMON_TYPES)
        )

    @field_validator("axes", mode="before")
    @classmethod
    def _letters(cls, value: Any) -> Any:
        if value is None:
            return None
        words = value if isinstance(value, list | tuple) else re.findall(r"\w+", str(value))
        letters = "".join(_AXIS_WORDS.get(str(word).lower().rstrip("s"), str(word)) for word in words).upper()
        if not re.fullmatch("F*K*L?M?N+", "".join(sorted(letters))):
            raise ValueError(
                f"expected the axes in order, such as FNL, LN, NKF, FMN or FNN, got '{value}' "
                "(F frames, M subcarriers, N elements, L snapshots, K users)"
            )
        return letters
