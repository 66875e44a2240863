"""A progress bar for long work, on a terminal only."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_AFTER_S = 1.0  # quicker work shows none
_EVERY_S = 0.1


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def progress(total: int | None, noun: str) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the count done so far. It starts no thread, so forking stays safe."""
    due, bar = time.monotonic() + _AFTER_S, None

    def advance(done: int) -> None:
        nonlocal due, bar
        if time.monotonic() >= due:
            bar = bar or shown.enter_context(_bar(total, noun))
            bar.update(bar.task_ids[0], completed=done, refresh=True)
            due = time.monotonic() + _EVERY_S

    with ExitStack() as shown:
        yield advance if on_terminal() else lambda done: None


def _bar(total: int | None, noun: str) -> Any:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    bar = Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True, markup=False, highlight=False, soft_wrap=True),
        auto_refresh=False,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar.add_task(noun, total=total)
    return bar
