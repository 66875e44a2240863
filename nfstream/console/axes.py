"""A pair of axes on a canvas, from values to dots and cells."""

import math
from collections.abc import Sequence
from itertools import pairwise

from nfstream.console.canvas import FAINT, MUTED, Canvas


def tick_step(span: float, most: int) -> float:
    """The least of 1, 2 and 5 times a power of ten that cuts `span` into at most `most` parts."""
    least = span / max(most, 1)
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * factor for factor in (1, 2, 5, 10) if decade * factor >= least * (1 - 1e-9))


def ticks(low: float, high: float, step: float) -> list[float]:
    return [step * count for count in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def decibel_limits(values: Sequence[float], step: int = 5) -> tuple[float, float]:
    """Round limits, so that the axis holds still while the values wander."""
    low, high = step * math.floor(min(values) / step - 0.1), step * math.ceil(max(values) / step + 0.1)
    return float(low), float(high)


class Axes:
    """Fills the canvas but for the tick labels, `top` rows and `right` columns."""

    def __init__(
        self, canvas: Canvas, x: tuple[float, float], y: tuple[float, float], top: int = 0, right: int = 0
    ) -> None:
        self.canvas, self.x, self.y = canvas, x, y
        self.left, self.top = max(len(f"{limit:.0f}") for limit in y) + 1, top
        self.columns, self.rows = max(canvas.width - self.left - right, 2), max(canvas.height - top - 1, 2)

    def dot_of(self, x: float, y: float) -> tuple[float, float]:
        """The limits of y fall in the middle of the first and last rows, where their labels stand."""
        across = (x - self.x[0]) / (self.x[1] - self.x[0])
        down = min(max((self.y[1] - y) / (self.y[1] - self.y[0]), 0), 1)
        return 2 * self.left + across * (2 * self.columns - 1), 4 * self.top + 1.5 + down * 4 * (
            self.rows - 1
        )

    def cell_of(self, x: float, y: float) -> tuple[int, int]:
        across, down = self.dot_of(x, y)
        return round(across) // 2, round(down) // 4

    def frame(self, x_label: str = "") -> None:
        """Draw both axes, with whole numbers at the ticks."""
        canvas, bottom = self.canvas, self.top + self.rows
        for row in range(self.top, bottom):
            canvas.write(self.left - 1, row, "│", FAINT)
        step = max(tick_step(self.y[1] - self.y[0], max(self.rows // 2, 2)), 1)
        for y in self.y if self.rows < 6 else ticks(*self.y, step):
            row = self.cell_of(self.x[0], y)[1]
            canvas.spans(0, row, [(f"{y + 0:{self.left - 1}.0f}", MUTED), ("┤", FAINT)])
        end = canvas.width - len(x_label)
        canvas.write(end, bottom, x_label, MUTED)
        room = len(f"{self.x[1]:.0f}") + 5
        for x in ticks(*self.x, max(tick_step(self.x[1] - self.x[0], self.columns // room), 1)):
            column, label = self.cell_of(x, self.y[0])[0], f"{x:.0f}"
            if column + len(label) - len(label) // 2 < end:
                canvas.write(column - len(label) // 2, bottom, label, MUTED)

    def curve(self, xs: Sequence[float], ys: Sequence[float], style: str, dashed: bool = False) -> None:
        """A line through the points, broken where a value is not finite."""
        dots = [self.dot_of(x, y) if math.isfinite(y) else None for x, y in zip(xs, ys, strict=True)]
        for start, end in pairwise([*dots, None]):
            if start:
                self.canvas.line(start, end or start, style, dashed)

    def bars(self, values: Sequence[float], style: str) -> None:
        """Bars across the whole width. Where several share a column, the one farthest from the median."""
        middle, pitch = sorted(values)[len(values) // 2], self.columns / len(values)
        columns: dict[int, float] = {}
        for index, value in enumerate(values):
            start = int(index * pitch)
            end = start + int(pitch) - 1 if pitch >= 2 else max(int((index + 1) * pitch), start + 1)
            for column in range(self.left + start, self.left + end):
                columns[column] = max(columns.get(column, value), value, key=lambda each: abs(each - middle))
        for column, value in columns.items():
            share = (value - self.y[0]) / (self.y[1] - self.y[0])
            eighths = max(round(4 + 8 * (self.rows - 1) * share), 0)
            for row in range(self.rows):
                if (left := eighths - 8 * row) > 0:
                    self.canvas.write(
                        column, self.top + self.rows - 1 - row, "▁▂▃▄▅▆▇█"[min(left, 8) - 1], style
                    )
