"""Reading and checking a sweep file."""

import csv
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from nfstream.errors import InputError, did_you_mean
from nfstream.estimators.settings import Settings
from nfstream.limits import MAX_FRAME_BYTES, MAX_TRIALS, MAX_USERS
from nfstream.model.array import Array
from nfstream.model.simulation import Scenario
from nfstream.model.spans import default_sectors, parse_azimuths
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.sweep.channels import recorded_channels
from nfstream.sweep.plan import CURVES, ESTIMATORS, Case, Curve, Point, Sweep
from nfstream.textfile import read_toml

FORMAT_VERSION = 1
SHIPPED = Path(__file__).parent / "shipped"

_NAME = re.compile(r"[^\W_][\w .,()+-]{0,59}")
_OF_RECORDED = {"channels", "snapshots", "snr_db", "pilots", "azimuths", "ranges", "title", "curves"}
Model = TypeVar("Model", bound=BaseModel)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Axis(_Table):
    name: Literal[
        "snr_db", "users", "snapshots", "paths", "rician_db", "elements", "taper_db", "phase_error_deg"
    ]
    values: list[float] = Field(min_length=1, max_length=1000)


class _File(_Table):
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


class _Estimator(_Table):
    method: Literal["pr-ml", "pr-cf", "music"]
    mode: str | None = None
    users: int | None = None
    azimuths: str | list[float] | None = None
    ranges: str | list[float] | None = None
    max_paths: int | None = None
    epsilon: float | None = None
    gains: str | None = None


class _Case(_Table):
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


def shipped_sweeps() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"))}


def locate(name: str) -> Path:
    """A sweep file, or a shipped sweep by name."""
    shipped = shipped_sweeps()
    if Path(name).is_file():
        return Path(name)
    if name not in shipped:
        raise InputError(
            f"{name}: no such file, and no such shipped sweep{did_you_mean(name, shipped)}; "
            f"those are {', '.join(shipped)}"
        )
    return shipped[name]


def load(path: Path, trials: int | None = None, curves: Sequence[str] | None = None) -> Sweep:
    """Read a sweep file. `trials` and `curves` replace what it says."""
    table = read_toml(path)
    try:
        sweep = build(table, path, curves)
    except InputError as error:
        raise InputError(*(f"{path}: {fault}" for fault in dict.fromkeys(error.faults))) from None
    return replace(sweep, trials=trials or sweep.trials)


def build(table: Mapping[str, Any], path: Path, chosen: Sequence[str] | None = None) -> Sweep:
    """The sweep that `table` describes, as if it stood in a file at `path`."""
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"format_version {version} needs a newer nfstream; this one reads {FORMAT_VERSION}")
    file, faults = _validate(_File, table), list[str]()
    with _noting(faults, "x"):
        axis = _validate(_Axis, file.x)
        published = _published(file.published, axis.name)
    with _noting(faults, "array"):
        config = _validate(ArrayConfig, file.array).relative_to(path.parent)
    with _noting(faults, "scenario"):
        _validate(_Case, file.scenario)
    known = dict(CURVES)
    for name, values in file.estimators.items():
        with _noting(faults, f"estimators.{name}"):
            known[name] = _own_curve(name, values)
    if faults:
        raise InputError(*faults)

    cases = []
    for name, values in (file.cases or {"default": {}}).items():
        with _noting(faults, f"cases.{name}" if file.cases else "scenario"):
            _check_name(name)
            case = _validate(_Case, file.scenario | values)
            curves = _curves(chosen or case.curves or file.curves or list(known), known)
            points = _points(case, axis, config, path.parent, file.seed)
            _check_curves(curves, points)
            title = case.title if case.title is not None else name * bool(file.cases)
            cases.append(Case(name, title, points, curves, published))
    if faults:
        raise InputError(*faults)
    return Sweep(path.stem, file.title, file.trials, axis.name, sorted(set(axis.values)), cases)


@contextmanager
def _noting(faults: list[str], place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        faults += [f"[{place}] {fault}" for fault in error.faults]


def _validate(model: type[Model], values: Mapping[str, Any]) -> Model:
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


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            "a name has up to 60 letters, digits, spaces and _.,()+-, and starts with a letter or digit"
        )


def _own_curve(name: str, values: Mapping[str, Any]) -> Curve:
    _check_name(name)
    if name in CURVES:
        raise InputError("that name is taken by a built-in curve")
    settings = _validate(_Estimator, values).model_dump(exclude_none=True)
    return Curve(settings.pop("method"), settings)


def _curves(names: Sequence[str], known: dict[str, Curve]) -> dict[str, Curve]:
    hints = {name: did_you_mean(name, known) or f"; choose from {', '.join(known)}" for name in names}
    if faults := [f"unknown curve '{name}'{hint}" for name, hint in hints.items() if name not in known]:
        raise InputError(*faults)
    return {name: known[name] for name in names}


def _check_curves(curves: dict[str, Curve], points: list[Point]) -> None:
    for name, curve in curves.items():
        for point in points if curve.method in ESTIMATORS else ():
            try:
                Settings(**point.told | curve.settings).regions(point.array, blind=curve.method != "pr-ml")
            except InputError as error:
                raise InputError(*(f"curve '{name}': {fault}" for fault in error.faults)) from None


def _points(case: _Case, axis: _Axis, config: ArrayConfig, folder: Path, seed: int) -> list[Point]:
    given = case.model_dump(exclude_none=True, exclude={"title", "curves", "channels", "tell_sectors"})
    if axis.name in given:
        raise InputError(f"{axis.name} is the x axis, so it cannot be set here too")
    recorded = None
    if case.channels is not None:
        if unused := sorted((case.model_fields_set | {axis.name}) - _OF_RECORDED):
            raise InputError(f"channels: a recording leaves no room for {', '.join(unused)}")
        recorded = recorded_channels(folder / Path(case.channels).expanduser(), config)
    points = []
    for x in sorted(set(axis.values)):
        whole = axis.name in ("users", "snapshots", "paths", "elements")
        if whole and not x.is_integer():
            raise InputError(f"x: {axis.name} must be whole numbers, not {x:g}")
        values = given | {axis.name: int(x) if whole else x}
        if axis.name == "elements":
            config = _validate(
                ArrayConfig, config.model_dump(exclude_unset=True) | {"elements": values.pop("elements")}
            )
        array, channels = recorded or (config.simulated(), None)
        points.append(_point(array, channels, values, case.tell_sectors, seed))
    return points


def _point(
    array: Array, channels: np.ndarray | None, values: dict[str, Any], tell_sectors: bool, seed: int
) -> Point:
    sectors = values.pop("sectors", None)
    scenario = Scenario(**values if channels is None else values | {"users": channels.shape[2]})
    if 16 * array.elements * scenario.snapshots > MAX_FRAME_BYTES:
        raise InputError(f"snapshots: {scenario.snapshots} make a frame above {MAX_FRAME_BYTES // 2**20} MiB")
    if channels is not None:
        told: dict[str, Any] = {
            key: getattr(scenario, key) for key in ("azimuths", "ranges") if key in values
        }
        return Point(array, scenario, seed, told, channels)
    if sectors == "auto":
        sectors = default_sectors(scenario.users, parse_azimuths(scenario.azimuths))
    if sectors not in (None, "none"):
        scenario = replace(scenario, sectors=sectors)
    limits = np.array(scenario.sectors or [scenario.azimuths])
    told = {"azimuths": (float(limits.min()), float(limits.max())), "ranges": scenario.range_limits(array)}
    if scenario.sectors and tell_sectors:
        told["sectors"] = scenario.sectors
    return Point(array, scenario, seed, told)


def _published(figure: int | None, x_name: str) -> dict[str, dict[float, float]]:
    """The values plotted in one of the paper's figures, by curve and x."""
    curves: dict[str, dict[float, float]] = {}
    lines = (SHIPPED / "published.csv").read_text(encoding="utf-8").splitlines()
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        if int(row["figure"]) == figure:
            if row["x_name"] != x_name:
                raise InputError(
                    f"published = {figure}: that figure's x axis is {row['x_name']}, not {x_name}"
                )
            curves.setdefault(row["curve"], {})[float(row["x"])] = float(row["nmse"])
    return curves
