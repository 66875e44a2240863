"""Running what a journal lacks of some sweeps, and writing their tables and figures."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from nfstream.errors import InputError
from nfstream.sweep.cluster import spread
from nfstream.sweep.journal import BATCH, Journal
from nfstream.sweep.plan import Curve, Point, Sweep
from nfstream.sweep.table import Row, rows_of, write_csv
from nfstream.sweep.trials import Batch, fingerprint, run_batch

JOURNAL = "journal.jsonl"
_SAY_S = 15  # between lines of progress, where there is no terminal for a bar


def run_sweeps(
    sweeps: Sequence[Sweep], out: Path, scheduler: str | None = None, workers: int | None = None
) -> dict[str, list[Row]]:
    """Run or resume into the folder `out`, write NAME.csv and the figures, and return each sweep's rows."""
    from nfstream.sweep.figure import save_figure

    try:
        out.mkdir(parents=True, exist_ok=True)
        (out / JOURNAL).touch()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{out}: cannot be the folder for results: {cause}") from None
    journal = Journal(out / JOURNAL, fingerprint())
    console = Console(force_jupyter=False, stderr=True, markup=False, highlight=False, soft_wrap=True)
    _fill(journal, _Work(sweeps, journal), scheduler, workers, console)

    results = {}
    for sweep in sweeps:
        rows = results[sweep.name] = list(rows_of(sweep, partial(_outcome, journal, sweep.trials)))
        write_csv(out / f"{sweep.name}.csv", rows)
        for remark in save_figure(sweep, rows, out):
            console.print(f"{sweep.name}: {remark}")
    return results


def _outcome(journal: Journal, trials: int, point: Point, curve: Curve) -> dict[str, np.ndarray]:
    key, parts = point.key_of(curve), defaultdict(list)
    for start in range(0, trials, BATCH):
        for name, values in (journal.get(key, _batch(start, trials)) or {}).items():
            parts[name].append(np.array(values))
    return {name: np.concatenate(values) for name, values in parts.items()}


def _batch(start: int, trials: int) -> range:
    return range(start, min(start + BATCH, trials))


class _Work:
    """The batches of some sweeps, made only as they are asked for: the first of every point, and so on."""

    def __init__(self, sweeps: Sequence[Sweep], journal: Journal) -> None:
        self._journal = journal
        self._points: dict[tuple[str, int], tuple[Point, dict[str, Curve]]] = {}  # by key and trials
        for sweep in sweeps:
            for case in sweep.cases:
                for point in case.points:
                    for curve in case.measured(point).values():
                        source = point.source_of(curve)[0]
                        _, curves = self._points.setdefault((source.key, sweep.trials), (source, {}))
                        curves[source.key_of(curve)] = curve
        self.total = sum(math.ceil(trials / BATCH) for _, trials in self._points)

    def done(self) -> int:
        return sum(
            all(self._journal.has(key, _batch(start, trials)) for key in curves)
            for (_, trials), (_, curves) in self._points.items()
            for start in range(0, min(trials, *map(self._journal.reach, curves)), BATCH)
        )

    def missing(self) -> Iterator[Batch]:
        for start in range(0, max((trials for _, trials in self._points), default=0), BATCH):
            for (_, trials), (point, curves) in self._points.items():
                batch = _batch(start, trials)
                if lacking := [curve for key, curve in curves.items() if not self._journal.has(key, batch)]:
                    yield Batch(point, lacking, batch, self._journal.code)


def _fill(
    journal: Journal, work: _Work, scheduler: str | None, workers: int | None, console: Console
) -> None:
    if done := work.done():
        console.print(f"resuming: {done} of {work.total} batches are in {journal.path}")
    elif journal.outdated:
        console.print(
            f"starting anew: the trials in {journal.path} are from another version of the estimators"
        )
    running: dict[int, Batch] = {}
    batches = (running.setdefault(index, batch) for index, batch in enumerate(work.missing()))
    with (
        Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as progress,
        closing(spread(run_batch, batches, scheduler, workers)) as finished,
    ):
        bar = progress.add_task("batches of trials", total=work.total, completed=done)
        said = time.monotonic()
        for index, outcomes in finished:
            batch = running.pop(index)
            for curve, outcome in zip(batch.curves, outcomes, strict=True):
                journal.add(batch.point.key_of(curve), batch.trials, outcome)
            progress.advance(bar)
            done += 1
            if not console.is_terminal and done < work.total and time.monotonic() > said + _SAY_S:
                console.print(f"{done} of {work.total} batches")
                said = time.monotonic()
