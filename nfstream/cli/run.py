"""`nfstream run` and `nfstream check`."""

import os
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfstream.cli import completion
from nfstream.cli.output import aligned, complain, figure_lines, say, show_log, to_json
from nfstream.errors import InputError
from nfstream.wording import counted, listed

if TYPE_CHECKING:
    from nfstream.runtime.control.launcher import Outcome, Run

FlowName = Annotated[
    str,
    typer.Argument(
        metavar="FLOW", help="A flow file, or the name of a shipped flow.", autocompletion=completion.flows
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="BLOCK.KEY=VALUE", help="Override a key of the flow; may be repeated."),
]
Only = Annotated[
    list[str] | None,
    typer.Option(metavar="BLOCK,...", help="The blocks of this host, where a flow spans several."),
]

_PROGRESS_S = 2.0


def _names(only: list[str] | None) -> list[str] | None:
    return [name.strip() for names in only for name in names.strip(", ").split(",")] if only else None


def check(
    flow: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="A flow or sweep file, or the name of a shipped one.",
            autocompletion=completion.flows,
        ),
    ],
    settings: Settings = None,
    only: Only = None,
) -> None:
    """List every fault in a flow or a sweep, or show what it would do."""
    from nfstream.jobs.loading import is_sweep, load_flow
    from nfstream.runtime.flowfiles.drawing import draw

    if is_sweep(flow):
        if settings or only:
            raise InputError(f"{flow} is a sweep, and --set and --only are for flows")
        return _check_sweep(flow)
    checked = load_flow(flow, settings or (), _names(only))
    graph = draw(checked)
    if "utf" not in (sys.stdout.encoding or "").lower():
        graph = graph.translate(str.maketrans("─│├└►", "-|+`>"))
    say(graph)
    say(f"\n{flow}: no faults")


def _check_sweep(name: str) -> None:
    from nfstream.jobs.sweep import load_sweep

    sweep = load_sweep(name)
    values = listed([f"{value:g}" for value in sweep.x_values])
    say(f"{counted(sweep.trials, 'trial')} at each {sweep.x_name} of {values}")
    say("\n".join(aligned(["case", "curves"], [[case.name, ", ".join(case.curves)] for case in sweep.cases])))
    say(f"\n{name}: no faults")


def run(
    flow: FlowName,
    settings: Settings = None,
    frames: Annotated[
        int | None, typer.Option(min=1, max=2**52, metavar="N", help="End each source after N frames.")
    ] = None,
    headless: Annotated[
        bool, typer.Option("--headless", help="Print plain lines, even on a terminal.")
    ] = False,
    summary: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write counts and results here as JSON.")
    ] = None,
    only: Only = None,
    force: Annotated[bool, typer.Option("--force", help="Allow the summary to replace a recording.")] = False,
) -> None:
    """Run a flow, with the console on a terminal, and print its results.

    Ctrl-C or SIGTERM ends the sources and drains the flow; a second signal stops it at once.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy starts threads that no block will use
    from nfstream.jobs.loading import is_sweep, load_flow
    from nfstream.jobs.system import require_linux

    require_linux()
    from nfstream.runtime.control.launcher import Run

    if is_sweep(flow):
        raise InputError(f"{flow} is a sweep, not a flow: use `nfstream sweep {flow}`")
    checked = load_flow(flow, settings or (), _names(only), [summary] if summary else [])
    if summary:
        _check_writable(summary, force)
    terminal = not headless and os.isatty(0) and os.isatty(1) and os.environ.get("TERM") != "dumb"
    terminal = terminal and _in_foreground()

    def draining() -> None:
        if not terminal:
            with suppress(OSError):
                os.write(2, b"draining; a second signal stops at once\n")

    with Run(checked, frames) as running, running.obeying_signals(draining):
        outcome = _with_console(running) if terminal else running.wait(show_log, _Progress())
    try:
        if summary:
            summary.write_text(to_json(outcome.summary) + "\n")
    finally:
        _show(outcome)
    raise typer.Exit(outcome.status)


def _in_foreground() -> bool:
    try:
        return os.tcgetpgrp(0) == os.getpgrp()
    except OSError:  # a terminal, though not the controlling one
        return True


def _check_writable(path: Path, force: bool) -> None:
    from nfstream.recordings.writing.protection import refuse_recording

    if path.is_dir():
        raise InputError(f"--summary {path}: is a folder")
    if not path.parent.is_dir():
        raise InputError(f"--summary {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"--summary {path}: permission denied")
    refuse_recording(path, force)


class _Progress:
    """A line every few seconds, and less often as the run gets long. A slow start gets one line."""

    def __init__(self) -> None:
        self.due, self.state = _PROGRESS_S, ""

    def __call__(self, status: dict[str, Any]) -> None:
        elapsed = status["elapsed_s"]
        if elapsed >= self.due and not self.state == status["state"] == "starting":
            self.state = status["state"]
            self.due = elapsed + min(max(_PROGRESS_S, elapsed / 10), 60)
            blocks = status["blocks"].values()
            last = list(blocks)[-1]
            dropped, restarts = (sum(block[key] for block in blocks) for key in ("dropped", "restarts"))
            say(
                f"{elapsed:5.0f} s  {status['state']}: {max(last['frames_in'], last['frames_out'])} frames, "
                f"{last['frames_per_s']:.1f} a second, {dropped} dropped, {restarts} restarts"
            )


def _with_console(running: "Run") -> "Outcome":
    """Show the console until it is quit or the flow ends. The last warnings are then printed again."""
    from collections import deque

    from nfstream.console.app import run_console
    from nfstream.runtime.control.client import Client

    logs: deque[dict[str, Any]] = deque(maxlen=20)
    reader = threading.Thread(target=running.wait, args=(logs.append,))
    reader.start()
    try:
        with Client(running.address) as client:
            run_console(client, owner=True)
    finally:
        running.quit()
        reader.join()
    for line in logs:
        show_log(line)
    return running.wait()


def _show(outcome: "Outcome") -> None:
    if outcome.summary["blocks"]:
        say("\n".join(["", *figure_lines(outcome.summary)]))
    for table in outcome.tables:
        lines = [
            *[table.title] * bool(table.title),
            *(aligned(table.columns, table.rows) if table.columns else ()),
        ]
        say("\n".join(["", *lines, *map(str, table.notes)]))
    complain(*outcome.errors)
