"""The panels that show what the array receives."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

from nfstream.console.axes import Axes, decibel_limits, ticks
from nfstream.console.canvas import FAINT, MUTED, Canvas, colour, fit
from nfstream.console.numbers import metres, time_unit
from nfstream.console.scene import NOBODY, Scene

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


def spectrum(canvas: Canvas, scene: Scene) -> str:
    """Azimuth by delay where the estimator has delays, unless the other is asked for."""
    return _spectrum(canvas, scene, scene.by_delay)


def other_spectrum(canvas: Canvas, scene: Scene) -> str:
    return _spectrum(canvas, scene, not scene.by_delay)


def _spectrum(canvas: Canvas, scene: Scene, by_delay: bool) -> str:
    if not scene.chosen:
        canvas.centre("no estimator runs here")
        return "Spectrum"
    telemetry = scene.blocks[scene.chosen]["telemetry"]
    if by_delay and (shown := telemetry.get("delay_spectrum")):
        scale, unit = time_unit(max(map(abs, shown["delay_s"])))
        caption = f"delay in {unit} by azimuth"
        _heat(
            canvas,
            shown["azimuth_deg"],
            shown["power_db"],
            lambda row: metres(scale * shown["delay_s"][row]),
            caption,
        )
    elif (shown := telemetry.get("spectrum")) and shown["azimuth_deg"]:
        _heat(
            canvas,
            shown["azimuth_deg"],
            shown["power_db"],
            lambda row: metres(shown["range_m"][row]),
            "range in m by azimuth",
        )
    else:
        canvas.centre(NOBODY if scene.nobody() else "waiting for a spectrum")
    return f"Spectrum: {scene.chosen}"


def _heat(
    canvas: Canvas, azimuths: list[float], power: list[list[float]], name: Callable[[int], str], caption: str
) -> None:
    """Each cell shows the peak of what it covers. `name` labels a row of `power`; the first is the lowest."""
    left, rows = 6, canvas.height - 2
    columns, (low, high) = canvas.width - left, (azimuths[0], max(azimuths[-1], azimuths[0] + 1))
    if rows < 1 or columns < 1:
        return
    edges = [bisect_left(azimuths, low + (high - low) * column / columns) for column in range(columns)]
    across = _groups(edges, len(azimuths))
    down = _groups([row * len(power) // rows for row in range(rows)], len(power))[::-1]
    cells = [
        [_peak([value for line in power[band] for value in line[part]]) for part in across] for band in down
    ]
    finite = sorted(value for line in cells for value in line if value > -math.inf) or [0.0]
    depth = min(max(math.ceil(-finite[len(finite) // 4]), 3), _MOST_DEPTH_DB)  # the lowest quarter is blank

    for row, (band, line) in enumerate(zip(down, cells, strict=True)):
        labelled = row % 2 == (rows - 1) % 2 and (row == rows - 1 or band != down[row + 1])
        label = name(band.start)[:5] if labelled else ""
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
    canvas.write(0, rows + 1, fit(caption, start - 1), MUTED)
    canvas.spans(start, rows + 1, key)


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
