"""The panels that show the flow itself: graph, blocks, links and log."""

import textwrap
import time
from collections.abc import Iterator
from typing import Any

from rich.cells import cell_len

from nfstream.console.canvas import BAD, FAINT, GOOD, MUTED, WARN, Canvas, Span, colour, fit, plain
from nfstream.console.scene import Scene

_NAME = 18  # columns
_STATES = {
    "running": GOOD,
    "finished": MUTED,
    "starved": BAD,
    "unconnected": BAD,
    "restarting": BAD,
    "failed": BAD,
}
_LEVELS = {"warning": WARN, "error": BAD, "critical": BAD}


def state_style(state: str) -> str:
    return _STATES.get(state, WARN)


def rate_text(frames_per_s: float) -> str:
    return f"{frames_per_s:.0f}" if frames_per_s >= 100 else f"{frames_per_s:.1f}"


def _latency(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{seconds:.1f} s" if seconds >= 1 else f"{1e3 * seconds:.{0 if seconds >= 0.01 else 1}f} ms"


def _trouble(count: int) -> Span:
    return str(count), f"bold {BAD}" if count else MUTED


def blocks(canvas: Canvas, scene: Scene) -> str:
    slowest, rows = scene.bottleneck(), []
    names = max((cell_len(fit(name, _NAME)) for name in scene.blocks), default=0)
    bar = min(max(canvas.width - names - (62 if canvas.width < 100 else 80), 4), 30)
    for name, block in scene.blocks.items():
        busy = round(bar * block["computing"])
        held = round(bar * (block["computing"] + block["blocked"])) - busy
        shares = [f"{100 * block[key]:3.0f}" for key in ("computing", "blocked", "waiting")]
        label = fit(name, _NAME) + f" x{block['replicas']}" * (block["replicas"] > 1)
        rows.append(
            [
                (label + (" ◀" if name == slowest else "  "), f"bold {WARN}" if name == slowest else "bold"),
                (block["state"], state_style(block["state"])),
                (rate_text(block["frames_per_s"]), ""),
                (_latency(block["latency_s"]), ""),
                (str(block["queue"]), ""),
                _trouble(block["dropped"]),
                _trouble(block["restarts"]),
                (" ".join(shares), ""),
                (("█" * busy + "▒" * held).ljust(bar, "·"), WARN if name == slowest else colour(0)),
            ]
        )
    heads = ["block", "state", ">fr/s", ">latency", ">queue", ">drops", ">restarts", " █%  ▒%  ·%", "time"]
    canvas.table(0, heads, rows, scene.scroll)
    return "Blocks: █ computing, ▒ blocked, · waiting, ◀ bottleneck"


def links(canvas: Canvas, scene: Scene) -> str:
    rows = [
        [
            (f"{fit(link['sender'], _NAME)} → {fit(link['receiver'], _NAME)}", ""),
            (fit(link["kind"], 12), MUTED),
            (link["delivery"], MUTED),
            (str(link["sent"]), ""),
            (str(link["received"]), ""),
            _trouble(link["dropped"]),
            (f"{link['queued']}/{link['capacity']}", ""),
        ]
        for link in scene.status["links"]
    ]
    canvas.table(
        0, ["link", "kind", "delivery", ">sent", ">received", ">dropped", ">queued"], rows, scene.scroll
    )
    return "Links: sent = received + dropped + queued"


def graph_lines(scene: Scene) -> list[list[Span]]:
    """A tree from each source. A block with several inputs is named under each, and unfolded once."""
    edges, unfolded, slowest = scene.status["links"], set[str](), scene.bottleneck()

    def tree(name: str, note: str) -> Iterator[list[Span]]:
        block = scene.blocks.get(name)
        style = f"bold {WARN}" if name == slowest else "bold" if block else MUTED
        label = fit(name, _NAME) + note + ("" if block else " (remote)")
        onward = [] if name in unfolded else [edge for edge in edges if edge["sender"] == name]
        unfolded.add(name)
        if not onward:
            yield [(label, style)]
        for index, edge in enumerate(onward):
            first, last = index == 0, index == len(onward) - 1
            fork = ("──" if last else "─┬") if first else " └" if last else " ├"
            arrow = "┄► " if edge["delivery"] == "newest" else "─► "
            for depth, rest in enumerate(tree(edge["receiver"], " (truth)" * (edge["kind"] == "truth"))):
                head = label if first and not depth else " " * cell_len(label)
                joint = fork + arrow if not depth else "     " if last else " │   "
                yield [(head, style), (" " + joint, FAINT), *rest]

    receivers = {edge["receiver"] for edge in edges}
    roots = dict.fromkeys([*scene.blocks, *(edge["sender"] for edge in edges)])
    return [line for name in roots if name not in receivers for line in tree(name, "")]


def graph(canvas: Canvas, scene: Scene) -> str:
    lines = graph_lines(scene)
    for row, line in enumerate(
        lines[min(scene.scroll, max(len(lines) - canvas.height, 0)) :][: canvas.height]
    ):
        canvas.spans(0, row, line)
    return "Graph"


def log(canvas: Canvas, scene: Scene) -> str:
    """The newest lines at the bottom. Scrolling goes back in time."""
    entries = list(scene.logs)
    skipped = min(scene.log_scroll, max(len(entries) - 1, 0))
    lines: list[list[Span]] = []
    for entry in reversed(entries[: len(entries) - skipped][-canvas.height :]):
        lines[:0] = _log_lines(entry, canvas.width)[: canvas.height]
    for row, line in enumerate(lines[-canvas.height :]):
        canvas.spans(0, row, line)
    if not entries:
        canvas.centre("no messages")
    return f"Log, {skipped} newer below" if skipped else "Log"


def _log_lines(entry: dict[str, Any], width: int) -> list[list[Span]]:
    clock, name = time.strftime("%H:%M:%S ", time.localtime(entry["time"])), f"{fit(entry['block'], _NAME)} "
    style = _LEVELS.get(entry["level"], "")
    text = plain(f"{entry['level']}: " * bool(style) + entry["text"][:2000])
    parts = textwrap.wrap(text, max(width - len(clock) - cell_len(name), 10)) or [""]
    return [
        [(" " * len(clock) if index else clock, MUTED), (name, FAINT if index else "bold"), (part, style)]
        for index, part in enumerate(parts)
    ]
