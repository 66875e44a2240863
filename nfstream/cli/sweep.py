"""`nfstream sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from nfstream.errors import InputError
from nfstream.limits import MAX_TRIALS


def sweep(
    sweeps: Annotated[
        list[str],
        typer.Argument(
            metavar="SWEEP...", help="Sweep files, or fig2, fig3, fig4, fig5, wrong-model, blind."
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where the CSV, figures and journal go.")
    ] = Path("sweeps"),
    trials: Annotated[
        int | None,
        typer.Option(min=1, max=MAX_TRIALS, metavar="N", help="Trials a point, in place of the file's."),
    ] = None,
    curves: Annotated[
        str | None, typer.Option(metavar="NAME,...", help="Curves, in place of the file's.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes; by default one a core.")
    ] = None,
    show: Annotated[
        bool, typer.Option("--show", help="Print the sweep file for editing, and run nothing.")
    ] = False,
) -> None:
    """Monte-Carlo curves as CSV and figure. Run it again to resume, or to add trials."""
    from nfstream.cli.app import complain, printable
    from nfstream.sweep.file import load, locate
    from nfstream.sweep.runner import run_sweeps
    from nfstream.textfile import read_text

    paths = [locate(name) for name in dict.fromkeys(sweeps)]
    if show:
        print(*map(read_text, paths), sep="\n", end="")
        return
    if scheduler and workers:
        raise InputError("--workers counts local processes; with --scheduler, the cluster's workers are used")
    if out.suffix.lower() in (".csv", ".pdf", ".png", ".svg") and not out.is_dir():
        raise InputError(f"--out {out}: name a folder; the files in it are named after the sweep")
    if len({path.stem for path in paths}) < len(paths):
        raise InputError("two of these sweeps have the same name, and would overwrite each other's results")
    chosen = [name.strip() for name in curves.split(",")] if curves else None
    plans = [load(path, trials, chosen) for path in paths]
    try:
        run_sweeps(plans, out, scheduler, workers)
    except KeyboardInterrupt:
        complain(f"interrupted; the finished trials are kept in {out}, and the same command resumes")
        raise typer.Exit(1) from None
    for plan in plans:
        print(printable(f"wrote {out / plan.name}.csv, and the figure as .pdf, .png and .svg"))
