"""The tables of a sweep file, and their keys."""

from collections.abc import Mapping
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from nfstream.errors import InputError, did_you_mean
from nfstream.limits import MAX_TRIALS, MAX_USERS
from nfstream.units import Duration, Frequency

FORMAT_VERSION = 1

Model = TypeVar("Model", bound=BaseModel)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class AxisTable(_Table):
    name: Literal[
        "snr_db",
        "users",
        "snapshots",
        "paths",
        "rician_db",
        "elements",
        "taper_db",
        "phase_error_deg",
        "subcarriers",
        "bandwidth_hz",
        "diffuse",
    ]
    values: list[float] = Field(min_length=1, max_length=1000)


class FileTable(_Table):
    format_version: int = Field(FORMAT_VERSION, ge=1)
    title: str = ""
    trials: int = Field(500, ge=1, le=MAX_TRIALS)
    seed: int = Field(0, ge=0)
    curves: list[str] | None = Field(None, min_length=1)
    published: Literal[2, 3, 4, 5] | None = None
    x: dict[str, Any]
    array: dict[str, Any] = {}
    scenario: dict[str, Any] = {}
    cases: dict[str, dict[str, Any]] = Field({}, max_length=36)
    estimators: dict[str, dict[str, Any]] = {}


class EstimatorTable(_Table):
    method: Literal["pr-ml", "pr-cf", "music"]
    mode: str | None = None
    users: int | None = None
    azimuths: str | list[float] | None = None
    ranges: str | list[float] | None = None
    max_paths: int | None = None
    epsilon: float | None = None
    gains: str | None = None
    elevations: str | list[float] | None = None
    delays: str | list[Duration] | None = None
    timing: str | None = None
    box: str | None = None


class CaseTable(_Table):
    """What is left out keeps the default of `Scenario`."""

    title: str | None = None
    curves: list[str] | None = Field(None, min_length=1)
    channels: str | None = None
    tell_sectors: bool = True
    users: int | None = Field(None, ge=1, le=MAX_USERS)
    snapshots: int | None = None
    paths: int | None = None
    snr_db: float | None = None
    rician_db: float | None = None
    azimuths: str | list[float] | None = None
    ranges: str | list[float] | None = None
    sectors: str | list[str] | list[list[float]] | None = None
    pilots: str | None = None
    taper_db: float | None = None
    phase_error_deg: float | None = None
    elevations: str | list[float] | None = None
    subcarriers: int | None = None
    bandwidth_hz: Frequency | None = None
    gaps: str | list[int] | list[str] | None = None
    delays: str | list[Duration] | None = None
    pilots_by_subcarrier: bool | None = None
    diffuse: float | None = None
    decay_s: Duration | None = None


def validate(model: type[Model], values: Mapping[str, Any]) -> Model:
    """Keys may be in any letter case."""
    values = {key if key.lower() in values else key.lower(): value for key, value in values.items()}
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults: dict[str, str] = {}
        for item in error.errors():
            key, cause = str(item["loc"][0]) if item["loc"] else "", item["msg"].removeprefix("Value error, ")
            if item["type"] == "extra_forbidden":
                fault = f"unknown key '{key}'{did_you_mean(key, model.model_fields)}"
            elif item["type"] == "missing":
                fault = f"'{key}' is required"
            else:
                fault = f"{key} = {values[key]!r:.60}: {cause.removeprefix('Input ')}" if key else cause
            faults.setdefault(key, fault)
        raise InputError(*faults.values()) from None
