"""The monitor's figures as tables for the end of a run."""

import math
from typing import Any

from nfstream.model.array import ANGLE_CONVENTION
from nfstream.runtime.block import Table


def tables(monitor: str, figures: dict[str, Any]) -> list[Table]:
    """NMSE beside its bound where the channel is known, then the paths."""
    estimators = figures["estimators"]
    made = [_accuracy(monitor, figures), _paths(monitor, figures)]
    notes = [
        f"{name}: {each['invalid']} frames were all zeros or not finite, and are not scored"
        for name, each in estimators.items()
        if each["invalid"]
    ]
    notes += [
        f"{name}: the model fits badly. Check max_paths and the region searched, the element positions and "
        "wavelength, the channel order, the phase sign, and the calibration"
        for name, each in estimators.items()
        if each["fits_badly"]
    ]
    if figures["marked_by_restarts"]:
        notes.append(
            f"{figures['marked_by_restarts']} frames depend on a block that restarted and lost state"
        )
    return [table for table in made if table.rows] + [Table(notes=notes)] * bool(notes)


def _accuracy(monitor: str, figures: dict[str, Any]) -> Table:
    scored = {name: each for name, each in figures["estimators"].items() if each["nmse"] is not None}
    rows = [
        [
            name + " (aligned)" * each["aligned"],
            f"{each['nmse']:.2e}",
            _db(each["nmse"]),
            "-" if each["bound"] is None else f"{each['bound_name']} {_db(each['bound'])}",
            _number(each["gap_db"], "+.1f"),
            " ".join(map(_db, each["nmse_by_user"])),
        ]
        for name, each in scored.items()
    ]
    bounds = [f"{name} {_db(value)}" for name, value in figures["bounds"].items() if value is not None]
    notes = [f"Bounds for one frame's snapshots, dB: {', '.join(bounds)}"] * bool(bounds)
    if any(each["aligned"] for each in scored.values()):
        notes.append("aligned: a blind estimate, scored after the best complex factor for each user")
    if any((each["gap_db"] or 0) < -0.1 for each in scored.values()):
        notes.append("The bounds hold for unbiased estimators: leaving out weak paths can beat them")
    columns = ["estimator", "NMSE", "dB", "bound, dB", "gap, dB", "by user, dB"]
    return Table(f"{monitor}: mean NMSE over {figures['frames']} frames", columns, rows, notes)


def _paths(monitor: str, figures: dict[str, Any]) -> Table:
    estimators = figures["estimators"]
    shown = {
        name: each for name, each in estimators.items() if each["predicted_nmse"] is not None or each["paths"]
    }
    columns = ["estimator", "paths", "explained", "predicted NMSE, dB"]
    rows = [
        [name, _number(each["paths"], ".1f"), _number(each["explained"], ".2%"), _db(each["predicted_nmse"])]
        for name, each in shown.items()
    ]
    errors = [(each["range_error_m"], each["azimuth_error_deg"]) for each in shown.values()]
    notes = []
    if any(azimuth["median"] is not None for _, azimuth in errors):
        beside = "bound" if any(azimuth["bound"] is not None for _, azimuth in errors) else "rms"
        label = beside.replace("rms", "RMS")
        columns[3:] = ["predicted\nNMSE, dB", f"range error,\nm ({label})", f"azimuth error,\ndeg ({label})"]
        for row, pair in zip(rows, errors, strict=True):
            row += [f"{_number(error['median'], '.3g')} ({_number(error[beside], '.3g')})" for error in pair]
        notes = ["Errors are medians, for each user's strongest path", f"Positions: {ANGLE_CONVENTION}"]
        if figures["crowded"]:
            notes.insert(1, "The paths crowd: no unbiased estimator tells them apart, hence these bounds")
    return Table(f"{monitor}: paths and model fit", columns, rows, notes)


def _db(value: float | None) -> str:
    return "-inf" if value == 0 else _number(value and 10 * math.log10(value), ".1f")


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
