"""How to read a recording, for what the file does not say."""

import re
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from nfstream.errors import did_you_mean

_SAMPLE_TYPE = re.compile(r"c(f32|f64|i8|i16|i32|u8|u16|u32)(_le|_be)?")
_OTHER_SPELLINGS = {
    "fc32": "cf32", "cfile": "cf32", "complex64": "cf32", "fc64": "cf64", "complex128": "cf64",
    "sc16": "ci16", "cs16": "ci16", "sc8": "ci8", "cs8": "ci8",
}  # fmt: skip
_COMMON_TYPES = ("cf32", "cf64", "ci16", "ci8", "cu8")
_AXIS_WORDS = {"frame": "F", "element": "N", "antenna": "N", "snapshot": "L", "sample": "L", "user": "K"}


def sample_type_name(text: str) -> str | None:
    """The SigMF-style name of a complex sample type or file extension, if it is one."""
    text = text.strip().lower().lstrip(".")
    return text if _SAMPLE_TYPE.fullmatch(text) else _OTHER_SPELLINGS.get(text)


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    variable: str | None = Field(
        default=None, description="The variable that holds the data, or REAL,IMAG for two"
    )
    content: Literal["snapshots", "channels", "covariance"] | None = Field(
        default=None, description="What the data are; channels are channel estimates, which need no pilots"
    )
    axes: str | None = Field(
        default=None,
        description="The data's axes in order, such as NLF: Frame, N elements, L snapshots, K users",
    )
    sample_type: str | None = Field(default=None, description="Of a raw file: cf32, cf64, ci16, ci8 or cu8")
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

    @field_validator("sample_type")
    @classmethod
    def _known_type(cls, value: str | None) -> str | None:
        if value is None or (name := sample_type_name(value)):
            return value and name
        raise ValueError(
            f"'{value}' is not a complex sample type, such as {', '.join(_COMMON_TYPES)}"
            + did_you_mean(value, _COMMON_TYPES)
        )

    @field_validator("axes", mode="before")
    @classmethod
    def _letters(cls, value: Any) -> Any:
        if value is None:
            return None
        words = value if isinstance(value, list | tuple) else re.findall(r"\w+", str(value))
        letters = "".join(_AXIS_WORDS.get(str(word).lower().rstrip("s"), str(word)) for word in words).upper()
        if "".join(sorted(letters)).removeprefix("F") not in ("N", "LN", "KN", "NN"):
            raise ValueError(
                f"expected the axes in order, such as FNL, LN, NKF or FNN, got '{value}' "
                "(F frames, N elements, L snapshots, K users)"
            )
        return letters
