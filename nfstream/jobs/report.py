"""What `estimate` says: how the file was read, what was found, and whether to believe it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from nfstream.jobs.diagnose import fit_warnings
from nfstream.jobs.plan import Plan
from nfstream.model.array import ANGLE_CONVENTION, Array
from nfstream.recordings.reading.recording import Recording
from nfstream.recordings.writing.results import flag_names
from nfstream.runtime.block import Table
from nfstream.wording import aligned, counted, listed

_MOST_ROWS = 12
_NOISE_MISFIT = 1.1
_SAID_HERE = ("covariance:", "writer:", "copy:")  # blocks whose notes the report has its own words for

Figures = Mapping[str, Any]  # those of `metrics.review.Review`


def reading_lines(recording: Recording) -> Iterator[str]:
    yield recording.name
    yield from (f"  {line}" for line in recording.description())
    yield from (f"  note: {note}" for note in recording.notes)
    yield from (f"  warning: {line}" for line in recording.warnings())


def findings(plan: Plan, figures: Figures, tables: Iterable[Table], brief: bool = False) -> Iterator[str]:
    """`tables` are what the blocks had to say at the end. If `brief`, one frame's first paths are shown."""
    yield from [""] * (not brief)
    yield _title(plan, figures)
    if figures["paths"]:
        rows = [row for row in figures["paths"] if not (brief and row["path"])]
        yield from _path_table([row for row in rows if not brief or row["seq"] == rows[0]["seq"]], figures)
        yield f"Positions: {_convention(plan.array, rows[0])}"
    yield from _errors(figures)
    said = [line for table in tables for line in _block_lines(table)]
    yield from said
    yield from (
        f"note: {remark}" for remark in figures["remarks"] if not any(remark in line for line in said)
    )
    if plan.job.asked.get("track") and plan.last != "tracker":
        yield "note: least squares finds no paths, so --track has nothing to follow"
    if 0 < figures["frames"] < plan.frames and plan.front_end:
        missing = counted(plan.frames - figures["frames"], "frame")
        yield f"note: {missing} of {plan.frames:,} did not come through {' and '.join(plan.front_end)}"
    if figures["flagged"]:
        first = listed(figures["first_flagged"]) + ", ..." * (figures["flagged"] > 10)
        yield (
            f"warning: {counted(figures['flagged'], 'frame')} flagged as not valid (zeros, "
            f"NaN or bad pilots): {first}"
        )
    yield from fit_warnings(plan, figures)


def _block_lines(table: Table) -> Iterator[str]:
    if table.rows:
        more = f" (the first {_MOST_ROWS} of {len(table.rows):,})" * (len(table.rows) > _MOST_ROWS)
        yield f"{table.title}{more}:"
        yield from (f"  {line}" for line in aligned(table.columns, table.rows[:_MOST_ROWS]))
    yield from (note for note in table.notes if not note.startswith(_SAID_HERE))


def _title(plan: Plan, figures: Figures) -> str:
    mean, silent = figures["mean"], figures["silent"]
    title = f"{plan.method}, {plan.job.asked.get('mode', 'refined')}: {counted(figures['frames'], 'frame')}"
    if "users" not in mean:
        return title + ", with no user above the noise" * bool(silent)
    title += f", {silent:,} of noise alone; in the rest" if silent else ","
    title += f" {counted(mean['users'], 'user')}"
    if plan.method != "ls" and "paths" in mean:
        title += (
            f", {counted(mean['paths'], 'path')} a user, "
            f"explaining {mean.get('explained', 0):.1%} of the energy"
        )
        if mean.get("explained", 1) < 0.95 and mean.get("log_misfit", math.inf) < math.log(_NOISE_MISFIT):
            title += "; the rest is noise"
    return title


def _convention(array: Array, row: Mapping[str, Any]) -> str:
    if "elevation_deg" in row:
        return (
            "azimuth from +x towards +y, elevation from the x-y plane towards +z; range from the array centre"
        )
    if array.linear and array.axes[0, 0] > 0.999:
        return ANGLE_CONVENTION
    cone = "; a line sees only the angle from its axis, so sources are put in one half-plane" * array.linear
    return f"azimuth in degrees from +x towards +y; range from the array centre{cone}"


def _spread(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.0f}" if 10 <= value < 1e5 else f"{value:.2g}"


def _time_unit(delays_s: Iterable[float]) -> tuple[str, float]:
    longest = max(map(abs, delays_s))
    return ("ns", 1e9) if longest < 1e-5 else ("us", 1e6) if longest < 1e-3 else ("ms", 1e3)


def _path_table(rows: list[dict[str, Any]], figures: Figures) -> Iterator[str]:
    whole = [row for row in rows if len(rows) <= _MOST_ROWS or row["seq"] < rows[_MOST_ROWS]["seq"]]
    rows = whole or rows[:_MOST_ROWS]
    columns = [("frame", [row["seq"] for row in rows]), ("user", [row["user"] for row in rows])]
    if any(row.get("user_id", -1) >= 0 for row in rows):
        columns.append(("track", [row["user_id"] if row["user_id"] >= 0 else "-" for row in rows]))
    columns.append(("path", [row["path"] for row in rows]))

    def measured(heading: str, name: str, unit: str, form: str, scale: float = 1.0) -> None:
        if f"{name}_{unit}" in rows[0]:
            columns.append((heading, [format(scale * row[f"{name}_{unit}"], form) for row in rows]))
            columns.append(("std", [_spread(scale * row[f"{name}_std_{unit}"]) for row in rows]))

    measured("range m", "range", "m", ".4g")
    measured("azimuth deg", "azimuth", "deg", ".2f")
    measured("elevation deg", "elevation", "deg", ".2f")
    unit, scale = _time_unit(row.get("delay_s", 0.0) for row in rows)
    measured(f"delay {unit}", "delay", "s", ".2f" if unit == "ns" else ".3f", scale)
    columns.append(("power", [f"{row['share']:.0%}" for row in rows]))
    flags = [[*["direct"] * row["direct"], *flag_names(row["path_flags"])] for row in rows]
    columns.append(("flags", [", ".join(names) for names in flags]))
    yield f"The strongest paths of the first frames{' with a user' * bool(figures['silent'])}:"
    headings, cells = zip(*columns, strict=True)
    yield from (f"  {line}" for line in aligned(headings, list(zip(*cells, strict=True))))
    if "elevation_deg" in rows[0] or "delay_s" in rows[0]:
        yield from _places(rows)


def _places(rows: list[dict[str, Any]]) -> Iterator[str]:
    """The users of the first frame, where their range is known."""
    for row in rows:
        if row["seq"] == rows[0]["seq"] and not row["path"] and row["place"]:
            x, y, z = (round(value, 4) + 0.0 for value in row["place"])
            yield f"User {row['user']} in frame {row['seq']} is at x, y, z = {x:.4g}, {y:.4g}, {z:.4g} m"


def _errors(figures: Figures) -> Iterator[str]:
    def both(value: float) -> str:
        return f"{value:.3g} ({10 * math.log10(value):.1f} dB)" if value > 0 else "0"

    mean, median = figures["mean"], figures["median"]
    blind = ", blind and so aligned" * figures.get("blind", False)
    if "nmse" in mean:
        beside = f"; least squares {both(mean['ls_nmse'])}" if "ls_nmse" in mean else ""
        yield f"NMSE against the truth{blind}: {both(mean['nmse'])}{beside}"
    if "predicted_nmse" in mean:
        yield f"Predicted NMSE{blind}: {both(mean['predicted_nmse'])}"
    if "square_azimuth_error" in mean:
        path = "direct" if figures["delays"] else "strongest"
        line = f"RMSE of the {path} path against the truth: {math.sqrt(mean['square_azimuth_error']):.3g} deg"
        if "square_range_error" in mean:
            line += f", {math.sqrt(mean['square_range_error']):.3g} m"
        if far := mean["infinite_range_error"]:
            line += f" (without the {far:.1%} of ranges where only one of the two is in the far field)"
        yield line
    wording = {"azimuth": "deg", "range": "m", "position": "m in position", "track": "m for the tracks"}
    if parts := [f"{median[name]:.3g} {unit}" for name, unit in wording.items() if name in median]:
        yield f"Median error{' at the start' * (not figures['median_of_all'])}: {', '.join(parts)}"
