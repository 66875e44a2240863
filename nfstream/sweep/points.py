"""From a case of a sweep file to its points."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES
from nfstream.model.array import Array
from nfstream.model.band import with_band
from nfstream.model.simulation import Scenario, frame_bytes
from nfstream.model.spans import default_sectors
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.corrections import simulated_array
from nfstream.sweep.channels import recorded_channels
from nfstream.sweep.plan import Point
from nfstream.sweep.schema import AxisTable, CaseTable, validate

_LIMITS = ("azimuths", "elevations", "ranges")
_OF_RECORDED = {
    "channels",
    "snapshots",
    "snr_db",
    "pilots",
    "pilots_by_subcarrier",
    "title",
    "curves",
    *_LIMITS,
}
_WHOLE = ("users", "snapshots", "paths", "elements", "subcarriers")


def points_of(case: CaseTable, axis: AxisTable, config: ArrayConfig, folder: Path, seed: int) -> list[Point]:
    """One for each x, rising."""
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
        if axis.name in _WHOLE and not x.is_integer():
            raise InputError(f"x: {axis.name} must be whole numbers, not {x:g}")
        values: dict[str, Any] = given | {axis.name: int(x) if axis.name in _WHOLE else x}
        if axis.name == "elements":
            config = validate(
                ArrayConfig, config.model_dump(exclude_unset=True) | {"elements": values.pop("elements")}
            )
        if recorded:
            points.append(_recorded(*recorded, values, seed))
        else:
            band = [values.pop(key, None) for key in ("subcarriers", "bandwidth_hz", "gaps")]
            points.append(
                _simulated(with_band(simulated_array(config), *band), values, case.tell_sectors, seed)
            )
    return points


def _scenario(array: Array, values: dict[str, Any]) -> Scenario:
    scenario = Scenario(**values)
    scenario.check(array)
    if frame_bytes(array, scenario) > MAX_FRAME_BYTES:
        raise InputError(f"snapshots: {scenario.snapshots} make a frame above {MAX_FRAME_BYTES // 2**20} MiB")
    return scenario


def _recorded(array: Array, channels: np.ndarray, values: dict[str, Any], seed: int) -> Point:
    scenario = _scenario(array, values | {"users": channels.shape[-1]})
    return Point(
        array, scenario, seed, {key: getattr(scenario, key) for key in _LIMITS if key in values}, channels
    )


def _simulated(array: Array, values: dict[str, Any], tell_sectors: bool, seed: int) -> Point:
    sectors = values.pop("sectors", None)
    scenario = _scenario(array, values)
    if sectors == "auto":
        sectors = default_sectors(scenario.users, scenario.azimuths)
    if sectors not in (None, "none"):
        scenario = replace(scenario, sectors=sectors)
    limits = np.array(scenario.sectors or [scenario.azimuths])
    told: dict[str, Any] = {"azimuths": (float(limits.min()), float(limits.max()))}
    told["ranges"] = scenario.range_limits(array)
    if scenario.sectors and tell_sectors:
        told["sectors"] = scenario.sectors
    if scenario.elevations and array.linear:  # it sees cone angles, which these limits do not hold
        told = {"ranges": told["ranges"]}
    elif scenario.elevations:
        told["elevations"] = scenario.elevations
    return Point(array, scenario, seed, told)
