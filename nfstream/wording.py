"""Counts and lists as messages put them."""

from collections.abc import Sequence


def listed(numbers: Sequence[object], most: int = 12) -> str:
    """`1, 2, 5`, cut short where it would be long."""
    more = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    return ", ".join(map(str, numbers[:most])) + more


def counted(count: float, noun: str) -> str:
    """`1 frame`, `1,200 frames`, `2.53 paths`."""
    number = f"{count:,.0f}" if count == round(count) or count >= 100 else f"{count:.3g}"
    return f"{number} {noun}{'s' * (number != '1')}"
