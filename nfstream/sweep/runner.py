"""Running what a journal lacks of some sweeps, and writing their tables and figures."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from nfstream.errors import InputError
from nfstream.sweep.cluster import spread
from nfstream.sweep.journal import Journal
from nfstream.sweep.plan import Curve, Point, Sweep
from nfstream.sweep.table import Row, rows_of, write_csv
from nfstream.sweep.trials import Batch, Outcome, fingerprint, run_batch

JOURNAL = "journal.jsonl"
_BATCH = 50  # trials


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
    _fill(journal, sweeps, scheduler, workers)

    results = {}
    for sweep in sweeps:

        def outcome(point: Point, curve: Curve, trials: int = sweep.trials) -> Outcome:
            parts = [journal.get(point.key_of(curve), batch) or {} for batch in _batches(trials)]
            return {name: [value for part in parts for value in part[name]] for name in parts[0]}

        rows = results[sweep.name] = list(rows_of(sweep, outcome))
        write_csv(out / f"{sweep.name}.csv", rows)
        save_figure(sweep, rows, out)
    return results


def _batches(trials: int) -> list[range]:
    return [range(start, min(start + _BATCH, trials)) for start in range(0, trials, _BATCH)]


def _wanted(sweep: Sweep) -> Iterator[tuple[Point, Curve, range]]:
    for case in sweep.cases:
        for point in case.points:
            for curve in case.measured(point).values():
                for trials in _batches(sweep.trials):
                    yield point.source_of(curve)[0], curve, trials


def _fill(journal: Journal, sweeps: Sequence[Sweep], scheduler: str | None, workers: int | None) -> None:
    batches: dict[tuple[str, range], Batch] = {}
    for point, curve, trials in (wanted for sweep in sweeps for wanted in _wanted(sweep)):
        batch = batches.setdefault((point.key, trials), Batch(point, [], trials, journal.code))
        if curve not in batch.curves and journal.get(point.key_of(curve), trials) is None:
            batch.curves.append(curve)
    missing = [batch for batch in batches.values() if batch.curves]
    done = len(batches) - len(missing)

    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    if done:
        console.print(f"resuming: {done} of {len(batches)} batches are in {journal.path}")
    elif journal.outdated:
        console.print(
            f"starting anew: the trials in {journal.path} are from another version of the estimators"
        )
    with (
        Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as progress,
        closing(spread(run_batch, missing, scheduler, workers)) as finished,
    ):
        bar = progress.add_task("batches of trials", total=len(batches), completed=done)
        for index, outcomes in finished:
            batch = missing[index]
            for curve, outcome in zip(batch.curves, outcomes, strict=True):
                journal.add(batch.point.key_of(curve), batch.trials, outcome)
            progress.advance(bar)
            done += 1
            if not console.is_terminal and done < len(batches) and done % max(len(batches) // 10, 10) == 0:
                console.print(f"{done} of {len(batches)} batches")
