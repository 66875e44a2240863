"""The panels that show where the signals come from, and what the array receives."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import zip_longest

from nfstream.console.axes import Axes, decibel_limits, ticks
from nfstream.console.canvas import FAINT, MUTED, Canvas, Span, colour, fit
from nfstream.console.scene import Scene

_USERS = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_TRUE = "+x*o◇△□▽"  # a true path, by user
_HEAT = (  # the glyphs alone tell the levels apart
    (" ", ""),
    ("·", "#4a3a8a"),
    ("░", "#7a3fb0"),
    ("▒", "#b5439a"),
    ("▓", "#e8605a"),
    ("▇", "#fca33c"),
    ("█", "#fdf07a"),
)
_MOST_DEPTH_DB = 30


def _metres(range_m: float) -> str:
    return "far" if range_m == math.inf else f"{range_m:.0f}" if range_m >= 100 else f"{range_m:.3g}"


def _mark(user: int) -> str:
    return _USERS[user] if user < len(_USERS) else "#"


def path_map(canvas: Canvas, scene: Scene) -> str:
    """From above, with one scale on both axes. What lies beyond the rim is drawn on it."""
    title = f"Paths in metres: {scene.chosen}" if scene.chosen else "Paths in metres"
    if "paths" not in scene.monitor():
        canvas.centre(scene.absent("monitor"))
        return title
    (true, found), reach = scene.paths(), scene.reach_m()
    behind = any(math.sin(math.radians(azimuth)) < -0.01 for user in true + found for _, azimuth in user)
    room = 4 * (canvas.height - 1) - 3  # dots above the line of labels
    radius = min(room / (2 if behind else 1), canvas.width - 3)
    centre = 2 * (canvas.width // 2), 4 * ((room + 1 - (radius if behind else 0)) // 4) + 2

    def dot(range_m: float, azimuth_deg: float) -> tuple[float, float]:
        far, angle = radius * min(range_m / reach, 1), math.radians(azimuth_deg)
        return centre[0] + far * math.cos(angle), centre[1] - far * math.sin(angle)

    def cell(range_m: float, azimuth_deg: float) -> tuple[int, int]:
        across, down = dot(range_m, azimuth_deg)
        return round(across) // 2, max(round(down), 0) // 4

    canvas.line(dot(reach, 180), dot(reach, 0), FAINT)
    for ring, spacing in (reach / 2, 4), (reach, 1):
        for azimuth in range(0, 361 if behind else 181, spacing):
            canvas.dot(*dot(ring, azimuth), FAINT)
    column, row = cell(0, 0)
    canvas.write(column - 1, row, "▴▴▴", "bold")
    for range_m in (-reach, -reach / 2, 0, reach / 2, reach)[:: 1 if radius > 24 else 2]:
        label = f"{range_m:g}" + " m" * (range_m == reach)
        start = cell(abs(range_m), 180 * (range_m < 0))[0] - len(label.split()[0]) // 2
        canvas.write(min(max(start, 0), canvas.width - len(label)), canvas.height - 1, label, MUTED)

    targets = {(user, cell(*path)) for user, paths in enumerate(true) for path in paths}
    for user, place in sorted(targets):
        canvas.write(*place, _TRUE[user % len(_TRUE)], colour(user))
    for user, paths in enumerate(found):
        for place in (cell(*path) for path in paths):
            canvas.write(
                *place, _mark(user), f"bold {colour(user)}" + " reverse" * ((user, place) in targets)
            )
    users = range(min(max(len(true), len(found)), 4))
    legend = [(_USERS, "bold", " found"), (_TRUE, "", " true"), (_USERS, "bold reverse", " both")]
    for row, (marks, style, meaning) in enumerate(legend if true else legend[:1]):
        canvas.spans(
            0, row, [*((marks[user], f"{style} {colour(user)}") for user in users), (meaning, MUTED)]
        )
    return title


def path_list(canvas: Canvas, scene: Scene) -> str:
    true, found = scene.paths()
    rows: list[list[Span]] = []
    for user, (ours, theirs) in enumerate(zip_longest(found, true, fillvalue=())):
        for pair in zip_longest(ours, theirs) if true else zip(ours):
            cells = [
                text for path in pair for text in ((_metres(path[0]), f"{path[1]:.2f}") if path else ("", ""))
            ]
            rows.append([(_mark(user), f"bold {colour(user)}"), *((text, "") for text in cells)])
    if rows:
        heads = ["user", ">range, m", ">azimuth, °", *[">true range", ">true azimuth"] * bool(true)]
        canvas.table(0, heads, rows, scene.scroll)
    return f"Frame {scene.monitor()['paths']['seq']}, each list strongest first" if rows else "Paths"


def spectrum(canvas: Canvas, scene: Scene) -> str:
    if not scene.chosen:
        canvas.centre("no estimator runs here")
        return "Spectrum"
    title, shown = f"Spectrum: {scene.chosen}", scene.blocks[scene.chosen]["telemetry"].get("spectrum")
    if not shown or not shown["azimuth_deg"]:
        canvas.centre("waiting for a spectrum")
        return title
    azimuths, ranges, power = shown["azimuth_deg"], shown["range_m"], shown["power_db"]
    left, rows = 6, canvas.height - 2
    columns, (low, high) = canvas.width - left, (azimuths[0], max(azimuths[-1], azimuths[0] + 1))
    if rows < 1 or columns < 1:
        return title
    edges = [bisect_left(azimuths, low + (high - low) * column / columns) for column in range(columns)]
    across = _groups(edges, len(azimuths))
    down = _groups([row * len(ranges) // rows for row in range(rows)], len(ranges))[::-1]
    cells = [
        [_peak([value for line in power[band] for value in line[part]]) for part in across] for band in down
    ]
    finite = sorted(value for line in cells for value in line if value > -math.inf) or [0.0]
    depth = min(max(math.ceil(-finite[len(finite) // 4]), 3), _MOST_DEPTH_DB)  # the lowest quarter is blank

    for row, (band, line) in enumerate(zip(down, cells, strict=True)):
        labelled = row % 2 == (rows - 1) % 2 and (row == rows - 1 or band != down[row + 1])
        label = _metres(ranges[band.start])[:5] if labelled else ""
        canvas.spans(0, row, [(label.rjust(left - 1), MUTED), ("┤" if labelled else "│", FAINT)])
        for column, value in enumerate(line):
            level = int(len(_HEAT) * (1 + max(value, -depth) / depth))
            canvas.write(left + column, row, *_HEAT[min(level, len(_HEAT) - 1)])
    step = next((step for step in (1, 2, 5, 10, 15, 30, 45) if step * columns / (high - low) >= 7), 90)
    for azimuth in ticks(low, high, step):
        label, column = f"{azimuth:g}°", left + round((azimuth - low) / (high - low) * (columns - 1))
        canvas.write(min(column - (len(label) - 1) // 2, canvas.width - len(label)), rows, label, MUTED)
    key = [(f"{-depth} ", MUTED), *_HEAT[1:], (" 0 dB", MUTED)]
    start = canvas.width - sum(len(text) for text, _ in key)
    canvas.write(0, rows + 1, fit("range in m by azimuth", start - 1), MUTED)
    canvas.spans(start, rows + 1, key)
    return title


def _groups(starts: Sequence[int], count: int) -> list[slice]:
    """Slices from each start to the next, of at least one item."""
    ends = [*starts[1:], count]
    return [
        slice(min(start, count - 1), max(end, start + 1)) for start, end in zip(starts, ends, strict=True)
    ]


def _peak(values: Sequence[float]) -> float:
    return max((value for value in values if not math.isnan(value)), default=-math.inf)


def eigenvalues(canvas: Canvas, scene: Scene) -> str:
    shown = next(scene.offers("covariance"), None)
    _bars(canvas, scene, shown and shown["eigenvalues_db"], 1, colour(0))
    return "Eigenvalues, dB" + (f", of {shown['snapshots']:.0f} snapshots" if shown else "")


def element_power(canvas: Canvas, scene: Scene) -> str:
    shown = next(scene.offers("covariance"), None)
    _bars(canvas, scene, shown and shown["power_db"], 0, colour(2))
    return "Power by element, dB"


def _bars(canvas: Canvas, scene: Scene, values: Sequence[float] | None, first: int, style: str) -> None:
    if not values:
        return canvas.centre(scene.absent("covariance"))
    values = [max(value, max(values) - 100) for value in values]
    axes = Axes(canvas, (first - 0.5, first + len(values) - 0.5), decibel_limits(values))
    axes.frame()
    axes.bars(values, style)
