"""Counts, lists, frequencies and tables as messages put them."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?( ?(%|[a-zA-Z]{1,3}))?|-|inf|")


def listed(numbers: Sequence[object], most: int = 12) -> str:
    """`1, 2, 5`, cut short where it would be long."""
    more = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    return ", ".join(map(str, numbers[:most])) + more


def counted(count: float, noun: str) -> str:
    """`1 frame`, `1,200 frames`, `2.53 paths`."""
    number = f"{count:,.0f}" if count == round(count) or count >= 100 else f"{count:.3g}"
    return f"{number} {noun}{'s' * (number != '1')}"


def hertz(value: float, digits: int = 7) -> str:
    """`433.92 MHz`, `-600 kHz`."""
    size, prefix = next(
        (each for each in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= each[0]), (1, "")
    )
    return f"{value / size:.{digits}g} {prefix}Hz"


def aligned(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    """The lines of a table, with columns of numbers set right. A heading may have several lines."""
    headings = [str(column).split("\n") for column in columns]
    height = max(map(len, headings))
    laid_out = []
    for number, heading in enumerate(headings):
        cells = [str(row[number]) if number < len(row) else "" for row in rows]
        numbers = number and any(cells) and all(map(_NUMBER.fullmatch, cells))
        cells = [*[""] * (height - len(heading)), *heading, *cells]
        width = max(map(len, cells))
        laid_out.append([cell.rjust(width) if numbers else cell.ljust(width) for cell in cells])
    for line in zip(*laid_out, strict=True):
        yield "  ".join(line).rstrip()


def to_json(value: Any) -> str:
    """Strict JSON, in which infinities and NaN are null."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {str(key): strict(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [strict(each) for each in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=2, default=str)
