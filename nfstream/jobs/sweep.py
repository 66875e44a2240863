"""Monte-Carlo sweeps, for the command and for Python."""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

from nfstream.errors import InputError, in_python
from nfstream.jobs import arguments
from nfstream.limits import MAX_TRIALS
from nfstream.sweep.file import build, load, locate
from nfstream.sweep.plan import Sweep
from nfstream.sweep.runner import run_sweeps
from nfstream.sweep.table import Row

Described = str | PathLike[str] | Mapping[str, Any]


@in_python()
def sweep(
    sweep: Described,
    *,
    out: str | PathLike[str] | None = None,
    trials: int | None = None,
    curves: str | Sequence[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
) -> list[dict[str, Any]]:
    """Run a sweep as `nfstream sweep` does, and return the rows of its CSV, each as a dict.

    `sweep` is a shipped sweep's name, a sweep file, or a dict of its tables. With a folder as `out`, the CSV,
    the figures and the journal stay there, and a second call resumes. `trials` and `curves` replace the
    sweep's own. The work goes to `workers` local processes, or to the Dask cluster at `scheduler`.
    """
    trials, workers = arguments.count(trials, "trials", MAX_TRIALS), arguments.count(workers, "workers")
    if not isinstance(scheduler, str | None):
        raise InputError(f"scheduler: expected an address such as tcp://HOST:8786, not {scheduler!r:.60}")
    plan = load_sweep(sweep, trials, curves)
    with ExitStack() as kept:
        folder = kept.enter_context(tempfile.TemporaryDirectory(prefix="nfstream-")) if out is None else out
        rows = run_all([plan], arguments.path(folder, "out"), scheduler, workers)
    return [asdict(row) for row in rows[plan.name]]


def load_sweep(
    sweep: Described, trials: int | None = None, curves: str | Sequence[str] | None = None
) -> Sweep:
    """The checked sweep. `curves` may be one text with commas."""
    chosen = [name.strip() for name in curves.split(",")] if isinstance(curves, str) and curves else curves
    if chosen is not None and not (isinstance(chosen, Sequence) and all(isinstance(c, str) for c in chosen)):
        raise InputError(f"curves: expected a list of names, not {curves!r:.60}")
    if not isinstance(sweep, Mapping):
        return load(locate(str(arguments.path(sweep, "sweep"))), trials, chosen)
    tables = {str(key): arguments.plain(value) for key, value in sweep.items()}
    plan = build(tables, Path("sweep.toml").absolute(), chosen)
    return replace(plan, trials=trials or plan.trials)


def run_all(
    plans: Sequence[Sweep], out: Path, scheduler: str | None, workers: int | None
) -> dict[str, list[Row]]:
    if scheduler and workers:
        raise InputError("--workers counts local processes; with --scheduler, the cluster's workers are used")
    if out.suffix.lower() in (".csv", ".pdf", ".png", ".svg") and not out.is_dir():
        raise InputError(f"--out {out}: name a folder; the files in it are named after the sweep")
    if len({plan.name for plan in plans}) < len(plans):
        raise InputError("two of these sweeps have the same name, and would overwrite each other's results")
    return run_sweeps(plans, out, scheduler, workers)
