"""Plain text for the commands that run and watch flows. Users' text is never taken as markup."""

import json
import math
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TextIO

from nfstream.cli.app import printable

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?( ?(%|[a-zA-Z]{1,3}))?|-|inf|")


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print a line at once. If nobody reads any longer, carry on without."""
    stream = stream or sys.stdout
    try:
        print(printable(text), file=stream, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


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


def figure_lines(status: Mapping[str, Any]) -> Iterator[str]:
    """A flow's blocks and links, as two tables, and what needs attention."""
    blocks = status["blocks"]
    yield from aligned(
        ["block", "state", "in", "out", "dropped", "restarts", "frames/s", "latency ms", "computing"],
        [
            [
                name + (f" x{block['replicas']}" if block["replicas"] > 1 else ""),
                *(block[key] for key in ("state", "frames_in", "frames_out", "dropped", "restarts")),
                f"{block['frames_per_s']:.1f}",
                "-" if block["latency_s"] is None else f"{1000 * block['latency_s']:.1f}",
                f"{block['computing']:.0%}",
            ]
            for name, block in blocks.items()
        ],
    )
    if links := status["links"]:
        counts = ["sent", "received", "dropped", *["queued"] * any(link["queued"] for link in links)]
        yield ""
        yield from aligned(
            ["link", "kind", "delivery", *counts],
            [
                [f"{link['sender']} -> {link['receiver']}", *(link[k] for k in ["kind", "delivery", *counts])]
                for link in links
            ],
        )
    if status["state"] in ("stopped", "failed") and any(link["dropped"] for link in links):
        yield "The flow was cut short, so the frames that were on their way count as dropped."
    for name, block in blocks.items():
        if block.get("note"):
            yield f"{name}: {block['note']}"
        if block["set_aside"]:
            yield f"{name}: frames set aside: {', '.join(map(str, block['set_aside']))}"
        if block["refused"]:
            yield f"{name}: messages refused: {block['refused']}"
        if block["incomplete"]:
            yield f"{name}: frames passed over for want of another input: {block['incomplete']}"
        if block["marked"]:
            yield f"{name}: frames marked as affected by its restart: {block['marked']}"


def to_json(value: Any) -> str:
    """Strict JSON, in which infinities and NaN are null."""

    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {str(key): strict(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [strict(each) for each in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(strict(value), indent=2, default=str)
