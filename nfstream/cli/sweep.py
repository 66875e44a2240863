"""`nfstream sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from nfstream.cli import completion
from nfstream.cli.output import complain, say
from nfstream.limits import MAX_TRIALS


def sweep(
    sweeps: Annotated[
        list[str],
        typer.Argument(
            metavar="SWEEP...",
            help="Sweep files, or fig2, fig3, fig4, fig5, wrong-model, blind, wideband, panel.",
            autocompletion=completion.sweeps,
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
    from nfstream.jobs.sweep import load_sweep, run_all
    from nfstream.sweep.file import locate
    from nfstream.textfile import read_text

    names = list(dict.fromkeys(sweeps))
    if show:
        return say("\n".join(read_text(locate(name)) for name in names).removesuffix("\n"))
    plans = [load_sweep(name, trials, curves or None) for name in names]
    try:
        run_all(plans, out, scheduler, workers)
    except KeyboardInterrupt:
        complain(f"interrupted; the finished trials are kept in {out}, and the same command resumes")
        raise typer.Exit(1) from None
    for plan in plans:
        say(f"wrote {out / plan.name}.csv, and the figure as .pdf, .png and .svg")
