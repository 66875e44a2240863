"""Plain text for the commands. Users' text is never taken as markup."""

import errno
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, TextIO

from nfstream.wording import aligned, to_json

__all__ = [
    "aligned",
    "complain",
    "figure_lines",
    "lost",
    "printable",
    "say",
    "show_log",
    "silence",
    "to_json",
]

lost: list[str] = []
"""Why standard output could not be written. The work goes on, and the command then fails."""


def printable(text: str) -> str:
    """The text with its control characters, but for line ends, written as escapes."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text.expandtabs(4))


def say(text: str = "", stream: TextIO | None = None) -> None:
    """Print a line at once. If it cannot be written, carry on without."""
    stream = stream or sys.stdout
    try:
        print(printable(text), file=stream, flush=True)
    except OSError as error:
        silence(stream, error)


def silence(stream: TextIO, error: OSError) -> None:
    """Stop writing to a stream that has failed. A reader or a terminal that has gone is no fault."""
    gone = isinstance(error, BrokenPipeError)
    with suppress(OSError):
        gone |= error.errno == errno.EIO and stat.S_ISCHR(os.fstat(stream.fileno()).st_mode)
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if stream is sys.stdout and not gone:
        lost.append(error.strerror or str(error))


def complain(*faults: str) -> None:
    """Print faults on standard error, with no control character that a terminal would obey."""
    for fault in faults:
        say(f"error: {fault}", sys.stderr)


def show_log(line: dict[str, Any]) -> None:
    """A block's prints go to standard output, and its log to standard error."""
    level = f"{line['level']}: " if line["level"] not in ("info", "output") else ""
    say(f"[{line['block']}] {level}{line['text']}", sys.stdout if line["level"] == "output" else sys.stderr)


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
