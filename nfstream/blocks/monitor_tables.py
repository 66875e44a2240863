"""The monitor's figures as tables for the end of a run."""

import math
from typing import Any

from nfstream.runtime.block import Table
from nfstream.wording import counted

_PLACES = {  # the heading and the unit's size
    "elevation_error_deg": ("elevation,\ndeg", 1),
    "delay_error_s": ("delay,\nns", 1e-9),
    "position_error_m": ("user's place,\nm", 1),
    "track_error_m": ("track's place,\nm", 1),
}


def tables(monitor: str, figures: dict[str, Any]) -> list[Table]:
    """NMSE beside its bound where the channel is known, then the paths."""
    estimators = figures["estimators"]
    made = [_accuracy(monitor, figures), _paths(monitor, figures), _places(monitor, figures)]
    notes = [
        f"{name}: {each['invalid']} frames were all zeros or not finite, and are not scored"
        for name, each in estimators.items()
        if each["invalid"]
    ]
    for name, each in estimators.items():
        counts = [f"no user in {counted(each['empty'], 'frame')}"] * bool(each["empty"])
        counts += [f"a wrong number of users in {counted(each['miscounted'], 'frame')}"] * bool(
            each["miscounted"]
        )
        notes += [f"{name}: heard {', and '.join(counts)}"] * bool(counts)
        notes += [f"{name}: {remark}" for remark in each["remarks"]]
    said: dict[str, list[str]] = {}
    for name, each in estimators.items():
        notes += [f"{name}: the model fits badly"] * each["fits_badly"]
        for line in each["diagnosis"]:
            said.setdefault(line, []).append(name)
    notes += [f"{', '.join(names)}: {line}" for line, names in said.items()]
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
            row += [_error(error, beside) for error in pair]
        crowded = "; crowded paths have no useful bound" * figures["crowded"]
        notes = [f"Errors are medians, for each user's strongest path{crowded}"]
    return Table(f"{monitor}: paths and model fit", columns, rows, notes)


def _places(monitor: str, figures: dict[str, Any]) -> Table:
    """What only some flows have: elevations, delays, users in sight, and tracks."""
    estimators = figures["estimators"]
    keys = [
        key
        for key in _PLACES
        if any(each[key]["median"] not in (None, math.inf) for each in estimators.values())
    ]
    tracked = any(each["identity_changes"] is not None for each in estimators.values())
    columns = ["estimator"]
    for key in keys:
        bounded = any(each[key]["bound"] is not None for each in estimators.values())
        columns.append(_PLACES[key][0] + " (bound)" * bounded)
    rows = []
    for name, each in estimators.items():
        cells = [_error(each[key], "bound", _PLACES[key][1]) for key in keys]
        cells += [_number(each["identity_changes"], "d")] * tracked
        if set(cells) - {"-"}:
            rows.append([name, *cells])
    return Table(f"{monitor}: median errors of place", columns + ["changes of\nidentity"] * tracked, rows)


def _error(error: dict[str, Any], beside: str, unit: float = 1) -> str:
    """The median, and in brackets its bound or RMS. A bound that says nothing gives way to a word."""
    if error["median"] is None:
        return "-"
    if error["median"] == math.inf:
        return "unresolved"
    other = None if error[beside] is None else error["note"] or f"{error[beside] / unit:.3g}"
    return f"{error['median'] / unit:.3g}" + f" ({other})" * bool(other)


def _db(value: float | None) -> str:
    return "-inf" if value == 0 else _number(value and 10 * math.log10(value), ".1f")


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
