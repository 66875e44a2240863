"""A grid of terminal cells to write and draw on. Whatever is written is text, never markup."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

Span = tuple[str, str]  # text, and its style

MUTED, FAINT, GOOD, WARN, BAD = "#9aa5b1", "#566270", "#7ee0a3", "#f5c451", "#ff7b72"
SERIES = ("#56b4e9", "#f0a030", "#3ecf9a", "#e08cc0", "#f0e442", "#a99cff", "#ff8a70", "#c8d0d8")

_BRAILLE = 0x2800
_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))


def plain(text: object) -> str:
    """One line, with every character that a terminal would obey written as an escape."""
    text = str(text)
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def fit(text: object, width: int) -> str:
    """The text, cut with an ellipsis to at most `width` cells."""
    text = plain(text)
    if cell_len(text) <= width:
        return text
    text = text[: max(width, 0)]
    while text and cell_len(text) >= width:
        text = text[:-1]
    return text + "…" * (width > 0)


def colour(index: int) -> str:
    return SERIES[index % len(SERIES)]


class Canvas:
    """Cells are (column, row) from the top left. Dots are 2 across and 4 down in a cell."""

    def __init__(self, width: int, height: int) -> None:
        self.width, self.height = width, height
        self._glyphs = [[" "] * width for _ in range(height)]
        self._styles = [[""] * width for _ in range(height)]

    def write(self, column: int, row: int, text: object, style: str = "") -> int:
        """Write what fits, and return the column after it."""
        text = plain(text)
        if not 0 <= row < self.height:
            return column + cell_len(text)
        glyphs, styles, simple = self._glyphs[row], self._styles[row], text.isascii()
        for glyph in text:
            size = 1 if simple else cell_len(glyph)
            if size and 0 <= column <= self.width - size:
                if not glyphs[column]:  # the second half of a wide character
                    glyphs[column - 1] = " "
                if column + size < self.width and not glyphs[column + size]:
                    glyphs[column + size] = " "
                glyphs[column : column + size] = [glyph, ""][:size]
                styles[column : column + size] = [style] * size
            elif not size and 0 < column <= self.width and glyphs[column - 1]:
                glyphs[column - 1] += glyph  # an accent
            column += size
        return column

    def spans(self, column: int, row: int, spans: Iterable[Span]) -> int:
        for text, style in spans:
            column = self.write(column, row, text, style)
        return column

    def centre(self, text: str) -> None:
        """A message in place of a picture."""
        text = fit(text, self.width)
        self.write((self.width - cell_len(text)) // 2, (self.height - 1) // 2, text, MUTED)

    def dot(self, x: float, y: float, style: str) -> None:
        """Dots of one style gather in a cell. A dot of another style replaces what was there."""
        (column, across), (row, down) = divmod(round(x), 2), divmod(round(y), 4)
        if 0 <= column < self.width and 0 <= row < self.height:
            old = self._glyphs[row][column]
            keep = self._styles[row][column] == style and "\u2800" <= old <= "\u28ff"
            self._glyphs[row][column] = chr((ord(old[0]) if keep else _BRAILLE) | _DOTS[down][across])
            self._styles[row][column] = style

    def line(
        self, start: tuple[float, float], end: tuple[float, float], style: str, dashed: bool = False
    ) -> None:
        """Between two dots."""
        (x, y), across, down = start, end[0] - start[0], end[1] - start[1]
        steps = max(round(max(abs(across), abs(down))), 1)
        for step in range(steps + 1):
            if not dashed or round(x + across * step / steps) % 4 < 2:
                self.dot(x + across * step / steps, y + down * step / steps, style)

    def table(self, row: int, heads: Sequence[str], rows: Sequence[Sequence[Span]], scroll: int = 0) -> int:
        """Columns whose head starts with `>` are set flush right. Returns the row after the table.

        Rows that do not fit are counted in the last line, and `scroll` skips the first ones.
        """
        lines: list[Sequence[Span]] = [[(head.lstrip(">"), MUTED) for head in heads], *rows]
        widths = [max(cell_len(plain(line[index][0])) for line in lines) for index in range(len(heads))]
        gap = " " * (2 if sum(widths) + 2 * (len(widths) - 1) <= self.width else 1)
        room = max(self.height - row - 1, 1)
        if hidden := len(rows) > room:
            scroll = min(scroll, len(rows) - room + 1)
            lines = [lines[0], *rows[scroll : scroll + room - 1]]
        for line in lines:
            column = 0
            for (text, style), head, width in zip(line, heads, widths, strict=True):
                indent = width - cell_len(plain(text)) if head.startswith(">") else 0
                self.write(column + indent, row, fit(text, self.width - column - indent), style)
                column += width + len(gap)
            row += 1
        if hidden:
            self.write(0, row, f"… {len(rows) - room + 1} more: scroll with ↑ ↓", MUTED)
        return row + hidden

    def segments(self) -> list[list[Segment]]:
        """Each row as runs of one style."""
        return [
            [
                Segment("".join(glyph for glyph, _ in run), Style.parse(style or "none"))
                for style, run in groupby(zip(glyphs, styles, strict=True), key=lambda cell: cell[1])
            ]
            for glyphs, styles in zip(self._glyphs, self._styles, strict=True)
        ]

    def __str__(self) -> str:
        return "\n".join("".join(row).rstrip() for row in self._glyphs)
