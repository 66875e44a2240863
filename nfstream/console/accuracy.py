"""The panels that show how good the estimates are."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

from nfstream.console.axes import Axes, decibel_limits
from nfstream.console.canvas import MUTED, WARN, Canvas, Span, fit
from nfstream.console.numbers import time_unit
from nfstream.console.scene import Scene
from nfstream.wording import counted

_LABEL = 14  # columns for the names at the ends of the curves
_BOUND_STYLES = {"PR-CRBp": "#e6edf3", "PR-CRBu": "#aab4c0"}
_TITLE = "NMSE, dB, with the CRB dashed"


class Curve(NamedTuple):
    label: str
    decibels: list[float]
    style: str
    dashed: bool


def _db(value: float | None) -> float:
    return 10 * math.log10(value) if value and value > 0 else -math.inf if value == 0 else math.nan


def _text(value: float | None, form: str = ".1f") -> str:
    return "-" if value is None or math.isnan(value) else format(value, form)


def _bound(history: dict[str, Any], name: str, bound_name: str) -> list[float]:
    """The bound that applies to an estimator, in dB."""
    ratio = history["ratios"][bound_name] or math.nan
    return [_db(floor * ratio) for floor in history["estimators"][name]["floor"]]


def _curves(scene: Scene, history: dict[str, Any]) -> tuple[str, list[Curve]]:
    """The plot's title, and its curves with the bounds first, so that estimates are drawn over them."""
    known = scene.has_truth()
    gaps = scene.gaps and history["ratios"]["PR-CRBu"] is not None
    bounds: dict[str, Curve] = {}
    curves = []
    for name, figures in scene.figures()["estimators"].items():
        if name not in history["estimators"]:
            continue
        errors = [_db(value) for value in history["estimators"][name]["nmse" if known else "predicted_nmse"]]
        label = figures["bound_name"]
        bound, style = _bound(history, name, label), _BOUND_STYLES[label]
        if gaps:
            errors = [error - floor for error, floor in zip(errors, bound, strict=True)]
            label, bound = "its CRB", [0.0] * len(bound)
        bounds[f"{label} {bound}"] = Curve(label, bound, style, True)
        curves.append(Curve(name, errors, scene.colour_of(name), False))
    title = "Gap from NMSE to the CRB, dB" if gaps else _TITLE if known else "Predicted NMSE, dB (no truth)"
    return title, [*bounds.values(), *curves]


def nmse_plot(canvas: Canvas, scene: Scene) -> str:
    history = scene.monitor().get("history")
    title, curves = _curves(scene, history) if history else (_TITLE, [])
    values = [value for curve in curves for value in curve.decibels if math.isfinite(value)]
    if not history or not values:
        canvas.centre("nothing to score yet" if history else scene.absent("monitor"))
        return title

    frames = history["seq"]
    span = frames[0], max(frames[-1], frames[0] + 1)
    axes = Axes(canvas, span, decibel_limits(values), right=min(_LABEL + 1, canvas.width // 4))
    axes.frame("frame")
    changes = [change for change in scene.status["changes"] if span[0] <= change["from_seq"] <= span[1] + 1]
    for change in changes:
        column = axes.cell_of(min(change["from_seq"], span[1]), 0)[0]
        for row in range(axes.rows):
            canvas.write(column, row, "┊", WARN)
    for _, decibels, style, dashed in curves:
        axes.curve(*_by_column(axes, frames, decibels), style, dashed)
    _label_changes(axes, changes)
    _label_ends(axes, curves)
    return title


def _by_column(
    axes: Axes, frames: Sequence[int], decibels: Sequence[float]
) -> tuple[list[float], list[float]]:
    """Points that share a column become their mean, or the curve would be a smear."""
    xs: list[float] = []
    ys = []
    for _, column in groupby(
        zip(frames, decibels, strict=True), key=lambda point: axes.cell_of(point[0], 0)[0]
    ):
        points = list(column)
        powers = [10 ** (value / 10) for _, value in points if math.isfinite(value)]
        xs.append(points[-1][0])
        ys.append(_db(sum(powers) / len(powers)) if powers else math.nan)
    return xs, ys


def _label_changes(axes: Axes, changes: Sequence[dict[str, Any]]) -> None:
    """Newest first, each on the first of three rows that has room."""
    free = [axes.left + axes.columns] * 3  # each row is empty up to here
    for change in reversed(changes):
        value = change["value"]
        label = fit(f"{change['key']}={value:g}" if type(value) is float else f"{change['key']}={value}", 24)
        column = axes.cell_of(min(change["from_seq"], axes.x[1]), 0)[0]
        start = column - len(label) if column - len(label) >= axes.left else column + 1
        for row, end in enumerate(free):
            if start + len(label) <= end:
                axes.canvas.write(start, row, label, WARN)
                free[row] = start - 1
                break


def _label_ends(axes: Axes, curves: Sequence[Curve]) -> None:
    """Name each curve where it ends, in the order of their recent heights, so that colour is not needed."""
    ends = []
    for label, decibels, style, dashed in curves:
        if recent := [value for value in decibels if math.isfinite(value)][-8:]:
            ends.append((sum(recent) / len(recent), ("╌" if dashed else "─") + label, style))
    ends = sorted(ends, reverse=True)[: axes.rows]
    row, column = -1, axes.left + axes.columns + 1
    for index, (height, label, style) in enumerate(ends):
        row = min(max(axes.cell_of(0, height)[1], row + 1), axes.rows - len(ends) + index)
        axes.canvas.write(column, row, fit(label, axes.canvas.width - column), style)


def scores(canvas: Canvas, scene: Scene) -> str:
    figures, history = scene.figures(), scene.monitor().get("history")
    if not figures or not history:
        canvas.centre(scene.absent("monitor"))
        return "Estimators"
    known = scene.has_truth()
    rows: list[list[Span]] = []
    for name, each in figures["estimators"].items():
        if name not in history["estimators"]:
            continue
        now = {key: values[-1] for key, values in history["estimators"][name].items()}
        if known:
            bound = _bound(history, name, each["bound_name"])[-1]
            users = zip(each["nmse_now_by_user"], each["nmse_by_user"], strict=True)
            cells = [
                _text(_db(now["nmse"])),
                _text(_db(each["nmse"])),
                "-" if math.isnan(bound) else f"{each['bound_name']} {bound:.1f}",
                _text(_db(now["nmse"]) - bound, "+.1f"),
                " ".join(f"{_text(_db(last))}/{_text(_db(mean))}" for last, mean in users),
            ]
        elif each["predicted_nmse"] is None and each["explained"] is None and not each["invalid"]:
            continue
        else:
            cells = [_text(_db(now["predicted_nmse"])), _text(_db(each["predicted_nmse"]))]
            cells += [_text(now["explained"], ".1%"), _text(now["misfit"], ".3g"), _text(each["paths"])]
        label = fit(name, 16) + " aligned" * (known and each["aligned"])
        rows.append([(label, f"bold {scene.colour_of(name)}"), *((cell, "") for cell in cells)])
    if known:
        heads = ["estimator", ">now", ">mean", "bound", ">gap", "each user, last/mean"]
        bounds = [
            f"{name} {_db(value):.1f}" for name, value in figures["bounds"].items() if value is not None
        ]
        note = "mean bounds: " + ", ".join(bounds) if bounds else "no bound: the true paths are not all known"
    else:
        heads = ["estimator", ">now", ">mean", ">explained", ">misfit", ">paths"]
        note = "misfit is what the paths leave over, in units of the noise: about 1 is good"
    style = MUTED
    if empty := max((each.get("empty", 0) for each in figures["estimators"].values()), default=0):
        note = f"no user in {counted(empty, 'frame')}; {note}"
    if invalid := max((each["invalid"] for each in figures["estimators"].values()), default=0):
        note, style = f"{invalid} frames of zeros or NaN were flagged, and are not scored", WARN
    if any(each["fits_badly"] for each in figures["estimators"].values()):
        causes = "check geometry, channel order, phase sign, calibration"
        note, style = (
            "the model fits badly: "
            + ("see the remarks" if any(bad for *_, bad in scene.remarks()) else causes),
            WARN,
        )
    canvas.write(0, canvas.table(0, heads, rows, scene.scroll), fit(note, canvas.width), style)
    return (
        "Estimators: NMSE against the CRB, dB" if known else "Estimators: predicted NMSE, dB, and model fit"
    )


def positions(canvas: Canvas, scene: Scene) -> str:
    figures = {name: each for name, each in scene.figures().get("estimators", {}).items() if each["paths"]}
    if not figures:
        canvas.centre("no paths yet" if scene.figures() else scene.absent("monitor"))
        return "Strongest path: median error (bound)"

    def median(key: str) -> float:
        return max(each.get(key, {}).get("median") or 0 for each in figures.values())

    scale, unit = time_unit(median("delay_error_s"))
    columns = {"range_error_m": ("range, m", 1.0), "azimuth_error_deg": ("azimuth, °", 1.0)}
    for key, column in (
        ("elevation_error_deg", ("elevation, °", 1.0)),
        ("delay_error_s", (f"delay, {unit}", scale)),
    ):
        columns |= {key: column} if median(key) else {}
    shares = canvas.width >= 30 + 17 * len(columns)
    rows: list[list[Span]] = []
    for name, each in figures.items():
        cells = [_text(each["paths"]), *[_text(each["explained"], ".1%")] * shares]
        cells += [_error(each.get(key, {}), factor) for key, (_, factor) in columns.items()]
        rows.append([(fit(name, 16), f"bold {scene.colour_of(name)}"), *((cell, "") for cell in cells)])
    heads = ["estimator", ">paths", *[">explained"] * shares, *(head for head, _ in columns.values())]
    end = canvas.table(0, heads, rows, scene.scroll)
    if scene.figures()["crowded"]:
        canvas.write(0, end, fit("the paths crowd, so the bounds on them say nothing", canvas.width), MUTED)
    return "Strongest path: median error (bound)"


def _error(error: dict[str, Any], scale: float) -> str:
    """A word stands in place of a bound that says nothing."""
    if error.get("median") is None:
        return "-"
    bound = error.get("note") or (error["bound"] is not None and f"{scale * error['bound']:.2g}")
    return f"{scale * error['median']:.3g}" + (f" ({bound})" if bound else "")
