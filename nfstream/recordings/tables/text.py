"""Tables of numbers as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.textfile import read_text

_DELIMITERS = ";\t|, "
_SAMPLE_LINES = 200
_UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|inf|nan)"
_NUMBER = re.compile(
    rf"[-+]?{_UNSIGNED}|(?:[-+]?{_UNSIGNED} *(?:[-+]|\+ *-) *|[-+]?){_UNSIGNED}? *\*?[ij]", re.ASCII
)
_NUMERIC = re.compile(r"[-+(]?[.,]?\d")
_LABEL_WORDS = {"name", "label", "id", "serial", "comment", "note", "notes", "date", "time", "port", "cable"}
_WORD = re.compile(r"[A-Z]?[a-zµμλ]+|[A-Z]+(?![a-z])|\d+|°")
_UNIT = re.compile(r"[(\[]?(|-|m|mm|cm|db|deg|rad|°)[)\]]?", re.IGNORECASE)  # on a line below the names
_INDEX_WORDS = {
    "index",
    "idx",
    "channel",
    "chan",
    "ch",
    "element",
    "elem",
    "antenna",
    "ant",
    "sensor",
    "n",
    "no",
}
_COUNTING_WORDS = _INDEX_WORDS | {"id", "number", "sample", "snapshot", "symbol", "t", "time", "unnamed"}


@dataclass(eq=False)
class Column:
    title: str
    values: np.ndarray  # complex where any cell has an imaginary part

    def __post_init__(self) -> None:
        self.words = words(self.title)

    def named(self, *names: str) -> bool:
        return not set(names).isdisjoint(self.words)

    def counts(self) -> bool:
        """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..."""
        first = self.values[0].real
        return (
            len(self.values) > 2
            and first in (0, 1)
            and (self.values == first + np.arange(len(self.values))).all()
        )


@dataclass
class Table:
    columns: list[Column]  # those that hold numbers
    has_header: bool
    above: str  # the lines above the header

    def index(self) -> np.ndarray | None:
        """The channel or element numbers, where a column holds them."""
        for column in self.columns:
            if column.words and set(column.words) <= _COUNTING_WORDS and column.named(*_INDEX_WORDS):
                numbers = np.nan_to_num(column.values.real, nan=-1).clip(-1, 2**31).astype(int)
                if (numbers != column.values).any() or numbers.min() < 0 or len(set(numbers)) < len(numbers):
                    raise InputError(f"the column '{column.title}' must hold whole numbers from 0, each once")
                return numbers
        return None

    def data(self) -> list[Column]:
        """The columns but for those that number the rows."""
        if not self.has_header:
            return self.columns
        return [column for column in self.columns if not _numbers_rows(column)]


def _numbers_rows(column: Column) -> bool:
    """A name such as `symbol` may also stand over pilots, but those are not all distinct and positive."""
    names, values = set(column.words), column.values
    if np.iscomplexobj(values) or not (names <= _COUNTING_WORDS or names == {"unnamed", "0"}):
        return False
    return column.named(*_INDEX_WORDS) or bool(values.min() >= 0 and len(np.unique(values)) == len(values))


def words(text: str) -> list[str]:
    """`Gain (dB)`, `gain_db` and `GainDB` all give `gain`, `db`."""
    return [word.lower() for word in _WORD.findall(text.replace("dB", "_db"))]


def read_table(path: Path) -> Table:
    lines = [
        (number, unicodedata.normalize("NFKC", line).replace("\u2212", "-").replace("\u200b", ""))
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if line.strip(' \t,;|"\x1a\xa0') and not line.lstrip('"').lower().startswith("sep=")
    ]
    sample = [line for _, line in lines if not _comment(line)][:_SAMPLE_LINES]
    scores = {
        mark: sum(_share(_cells(line, mark)) for line in sample if _numbers(line, mark))
        for mark in _DELIMITERS
    }
    best = max(scores.values())
    if not best:
        raise InputError("holds no numbers")
    tied = [mark for mark, score in scores.items() if score == best]
    table = _table(lines, tied[0])
    if tied[0] == ";" and "," in tied and len(table.columns) == 1:
        # `0,5` is one number with a decimal comma, or two numbers. Only a header tells which.
        other = _table(lines, ",") if all("," in line for line in sample[1:]) else table
        if len(other.columns) == 2 and other.has_header:
            return other
        if len(other.columns) == 2 and not table.has_header:
            raise InputError(
                f"'{sample[-1].strip()}' may be one number or two; add a header row that names the columns"
            )
    return table


def _comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%"))


def _cells(line: str, mark: str) -> list[str]:
    if mark == " ":
        cells = re.sub(r"(?<=[\d.]) ([-+]) (?=[\d.])| (?=[(\[][^\d-]*[)\]])", r"\1", line).split()
    else:
        try:
            cells = next(csv.reader([line], delimiter=mark, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("'\"").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_number(cell: str) -> bool:
    """Python puts complex numbers in brackets. Round a real number, they may be a spreadsheet's minus."""
    text = cell.lower()
    if text.startswith("(") and text.endswith(("j)", "i)")):
        text = text[1:-1]
    return len(text) < 100 and text not in ("i", "j") and bool(_NUMBER.fullmatch(text))


def _numbers(line: str, mark: str) -> bool:
    """Whether a line is mostly numbers; a title that has one in it is not."""
    share = _share(_cells(line, mark))
    return share > 0.5 if mark == " " else share > 0


def _share(cells: list[str]) -> float:
    filled = [cell for cell in cells if cell]
    return sum(map(_is_number, filled)) / max(len(filled), 1)


def _table(lines: list[tuple[int, str]], mark: str) -> Table:
    rows = [
        (number, _comment(line), _cells(line.lstrip("#% ") if _comment(line) else line, mark))
        for number, line in lines
    ]
    patterns = Counter(
        tuple(place for place, cell in enumerate(cells) if _is_number(cell))
        for _, comment, cells in rows
        if not comment
    )
    places = max(
        (pattern for pattern in patterns if pattern), key=lambda pattern: (patterns[pattern], len(pattern))
    )

    def is_data(cells: list[str]) -> bool:
        return 2 * sum(place < len(cells) and _is_number(cells[place]) for place in places) >= len(places)

    first = next(row for row, (_, comment, cells) in enumerate(rows) if not comment and is_data(cells))
    if not first and _numbered_header(rows[0][2], [cells for _, _, cells in rows[1:3]]):
        first = 1
    header = next((row for row in reversed(range(first)) if len(rows[row][2]) > places[-1]), None)
    names = [""] * (places[-1] + 1) if header is None else rows[header][2]
    if header and len(rows[header - 1][2]) >= len(names) > 1 and all(map(_UNIT.fullmatch, names)):
        names = [f"{name} {unit}" for name, unit in zip(rows[header - 1][2], names, strict=False)]
    body = [
        (number, cells)
        for number, comment, cells in rows[first:]
        if not comment and (header is None or cells != rows[header][2])
    ]
    for place, name in enumerate(names):  # a column of `5 mm` or `1 000` must not pass for one of labels
        numeric = (_NUMERIC.match(cells[place]) for _, cells in body if place < len(cells))
        if place not in places and _LABEL_WORDS.isdisjoint(words(name)) and any(numeric):
            _column(body, place)
    columns = [Column(names[place], _column(body, place)) for place in places]
    for number, cells in body:
        if spare := [cell for cell in cells[len(names) :] if _is_number(cell)]:
            raise InputError(f"line {number} has more numbers than the others ('{spare[0]}')")
    above = " ".join(line for _, line in lines[: first if header is None else header])
    return Table(columns, header is not None, above)


def _numbered_header(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row is the `0,1,2` that pandas puts above columns with no names."""
    numbers = cells[1:] if cells[:1] == [""] else cells
    others_differ = numbers != cells or all(cell.rstrip(")").endswith("j") for row in below for cell in row)
    return bool(below) and numbers == [str(number) for number in range(len(numbers))] and others_differ


def _column(body: list[tuple[int, list[str]]], place: int) -> np.ndarray:
    numbers, imaginary = [], False
    decimal: dict[str, tuple[int, str]] = {}
    for line, cells in body:
        cell = cells[place] if place < len(cells) else ""
        if not _is_number(cell):
            raise InputError(
                f"line {line}, column {place + 1}: "
                + (f"'{cell:.40}' is not a number" if cell else "no value")
            )
        for sign in ".,":
            if sign in cell:
                decimal.setdefault(sign, (line, cell))
        text = re.sub(r"[ ()*]", "", cell.lower()).replace(",", ".").replace("+-", "-")
        imaginary |= text[-1] in "ij"
        numbers.append(complex(text[:-1] + "j") if text[-1] in "ij" else float(text))
    if len(decimal) == 2:
        seen = " and ".join(f"'{cell}' on line {line}" for line, cell in decimal.values())
        raise InputError(
            f"column {place + 1} has both decimal points and commas ({seen}); use one, and no thousands marks"
        )
    return np.array(numbers, dtype=complex if imaginary else float)
