"""Tables of numbers as people and spreadsheets save them."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from nfstream.errors import InputError, did_you_mean
from nfstream.textfile import read_text

_DELIMITERS = ";\t|, "
_SAMPLE_LINES = 200
_UNSIGNED = r"(?:(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|inf|nan)"
_NUMBER = re.compile(
    rf"[-+]?{_UNSIGNED}|(?:[-+]?{_UNSIGNED} *(?:[-+]|\+ *-) *|[-+]?){_UNSIGNED}? *\*?[ij]", re.ASCII
)
_NUMERIC = re.compile(r"[-+(]?[.,]?\d")
_LABEL_WORDS = {"name", "label", "id", "serial", "comment", "note", "notes", "date", "time", "port", "cable"}
_WORD = re.compile(r"[A-Z]?[a-zµμéèí]+|[A-Z]+(?![a-z])|\d+|[°%λπ]")
_ONE_WORD = re.compile(
    r"dB(?:FS|[mµμu]?V|[A-Za-z](?![a-z]))?|[kKMGT]Hz|m[WV](?![a-z])"
)  # despite their capitals
_UNIT = re.compile(  # on a line below the names
    r"[(\[].*[)\]]|-?|[kcdmuμn]?m|in|ft|[°%λ]|db\w{0,2}|m?deg\w*|m?rad\w*|[kmgt]?hz|\w*met(er|re)s?|inch\w*|feet"
    r"|wavelengths?|lambda|lin|linear|units?:?",
    re.IGNORECASE,
)
_GLUED = re.compile(
    r"([xyz]|pos|range|gain|mag|phase|az|azimuth|el|elevation|f|freq|frequency)([mc]m|dbm?|deg|rad|[kmg]?hz)"
)
_METRIC = re.compile(
    r"(milli|mil[ií]|cent[ií]|zenti|kilo|)m[eéè]t(?:er[ns]?|res?|r[oi]s?)"
)  # in several languages
_PREFIXES = {"m": "mm", "c": "cm", "z": "cm", "k": "km", "": "metres"}
_TITLE_WORDS = {"in", "of", "the", "for", "are", "positions", "units:", "unit:"}
# What a spreadsheet shows for a formula that failed, in any language, or for a number too wide for its cell.
_ERROR = (
    r"#(?:N/?[ADVB]|\u041d/\u0414|I/T|SAKNAS|YOK|BRAK|GETTING_DATA|[¡¿]?[^\W\d_a-z][^\sa-z,;]*[!?]"
    r'|#{2,}(?="?[,;\t|][^\s,;|]|\s+[-+]?[\d.,]+(?:\s+[-+]?[\d.,]+)*\s*$))'
)
_FAILED = re.compile(rf"(?:{_ERROR})(?![^\s\",;|])")
_MISSING = re.compile(rf"{_ERROR}|#{{3,}}|(?i:n/?a|<na>|null|none|missing|err:\d+|\?+)")
_MISTYPED = re.compile(
    r"[-+]?(?:\d+[.,]?\d* ?[a-zμ°]{1,3}|[\d.,]*[A-Za-z]?[\d.,]*(?:\d[.,]|[.,]\d)[\d.,]*[A-Za-z]?\d*)"
)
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

    def reals(self) -> np.ndarray:
        if np.iscomplexobj(self.values):
            raise InputError(f"the column '{self.title}' holds complex numbers where real ones belong")
        return self.values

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
    remarks: str = ""  # the comments below it, and what a column of units says
    unfilled: tuple[str, ...] = ()  # the names of the columns that hold no number

    def check_filled(self, *names: str) -> None:
        """A column that a reader would use must not be passed over because it has no numbers."""
        for title in self.unfilled:
            if not set(names).isdisjoint(words(title)) and _LABEL_WORDS.isdisjoint(words(title)):
                raise InputError(f"the column '{title}' holds no numbers; fill it in, or delete it")

    def only(self, names: list[str]) -> "Table":
        """The table with just the columns of these names."""
        titles = {column.title.lower(): column for column in self.columns}
        for name in names:
            if name.strip().lower() not in titles:
                raise InputError(f"has no column of numbers named '{name}'{did_you_mean(name, titles)}")
        return replace(self, columns=[titles[name.strip().lower()] for name in names])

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
    found: list[str] = []
    for word in map(str.lower, _WORD.findall(_ONE_WORD.sub(lambda unit: f"_{unit[0].lower()}_", text))):
        if glued := _GLUED.fullmatch(word):
            found += glued.groups()
        else:
            found.append(_PREFIXES[metric[1][:1]] if (metric := _METRIC.fullmatch(word)) else word)
    return found


def finite(values: np.ndarray, what: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(
            f"the {what} in row {np.argwhere(~np.isfinite(values))[0, 0] + 1} is not a finite number"
        )
    return values


def read_table(path: Path) -> Table:
    lines = [
        (number, unicodedata.normalize("NFKC", line).replace("\u2212", "-").replace("\u200b", ""))
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if (line.strip(' \t,;|"\x1a\xa0') or line == '""')
        and not line.lstrip('"').lower().startswith(("sep=", "```"))
    ]
    while lines and lines[-1][1] == '""':  # elsewhere it is how pandas writes NaN in a lone column
        lines.pop()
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
        blank = other.unfilled and all(line.rstrip().endswith(",") for line in sample[1:])
        if (len(other.columns) == 2 or blank) and other.has_header:
            return other
        if len(other.columns) == 2 and not table.has_header:
            raise InputError(
                f"'{sample[-1].strip()}' may be one number or two; add a header row that names the columns"
            )
    return table


def _comment(line: str) -> bool:
    text = line.lstrip(' \t"')
    return text.startswith(("#", "%")) and not _FAILED.match(text)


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
    header = next((row for row in reversed(range(first)) if _heads(rows[row][2], places, mark)), None)
    _check_skipped(rows, dict(lines), first, header or 0, places)
    names = [""] * (places[-1] + 1) if header is None else rows[header][2]
    if header and len(rows[header - 1][2]) >= len(names) and all(map(_UNIT.fullmatch, names)):
        names = [f"{name} {unit}" for name, unit in zip(rows[header - 1][2], names, strict=False)]
    body = [
        (number, cells)
        for number, comment, cells in rows[first:]
        if not comment and (cells or len(places) == 1) and (header is None or cells != rows[header][2])
    ]
    remarks = [line for _, line in lines[first if header is None else header + 1 :] if _comment(line)]
    for place, name in enumerate(names):  # a column of `5 mm` or `1 000` must not pass for one of labels
        column = [cells[place] for _, cells in body if place < len(cells)]
        numeric = (_NUMERIC.match(cell) or _FAILED.match(cell) for cell in column)
        if place not in places and words(name) in (["unit"], ["units"]):
            if len(set(column)) > 1:
                raise InputError(f"the column '{name}' has several units; use one for all rows")
            remarks += [f"unit: {cell}" for cell in column[:1]]
        if place not in places and _LABEL_WORDS.isdisjoint(words(name)) and any(numeric):
            _column(body, place)
    columns = [Column(names[place], _column(body, place)) for place in places]
    for number, cells in body:
        if spare := [cell for cell in cells[len(names) :] if _is_number(cell)]:
            raise InputError(f"line {number} has more numbers than the others ('{spare[0]}')")
    above = " ".join(line for _, line in lines[: first if header is None else header])
    unfilled = tuple(name for place, name in enumerate(names) if place not in places)
    return Table(columns, header is not None, above, " ".join(remarks), unfilled)


def _heads(cells: list[str], places: tuple[int, ...], mark: str) -> bool:
    """Whether a row can name the columns. Cut at its spaces, a title has enough cells too."""
    return len(cells) > places[-1] and (mark != " " or _TITLE_WORDS.isdisjoint(map(str.lower, cells)))


def _check_skipped(
    rows: list[tuple[int, bool, list[str]]],
    lines: dict[int, str],
    first: int,
    header: int,
    places: tuple[int, ...],
) -> None:
    """A row whose values are missing or mistyped must not pass for a header, a title or a comment."""
    last = max(row for row, (_, comment, _) in enumerate(rows) if not comment)
    for row, (number, comment, cells) in enumerate(rows):
        if comment:
            if first < row < last and len(places) == 1 and re.fullmatch(r'"?#{3,}"?', lines[number].strip()):
                _column([(number, [lines[number].strip()])], 0)
        elif row < first:
            for place in places:
                cell = cells[place] if place < len(cells) else ""
                if _MISSING.fullmatch(cell) or (row >= header and _MISTYPED.fullmatch(cell)):
                    _column([(number, cells)], place)
            if lines[number] == '""' and row and len(places) == 1:
                _column([(number, cells)], 0)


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
