"""`nfstream plot`."""

from pathlib import Path
from typing import Annotated

import typer

from nfstream.cli.output import say


def plot(
    result: Annotated[Path, typer.Argument(metavar="RESULT", show_default=False)],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A .png, .pdf or .svg; by default the result's name with .png.",
            show_default=False,
        ),
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="True places: a recording that holds them, a table of x, y, z, or FILE:VARIABLE.",
            show_default=False,
        ),
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="By default the result's name.", show_default=False)
    ] = None,
) -> None:
    """Draw a result file on one page: places, tracks, a spectrum and the fit by frame."""
    from nfstream import plots
    from nfstream.recordings.tables.sources import file_of
    from nfstream.recordings.writing.outputs import refuse_overwrite

    out = plots.check_picture_path(out or result.parent / f"{result.stem}.png")
    refuse_overwrite([out], [path for path in (result, truth and file_of(truth)) if path])
    for remark in plots.save(plots.plot(result, truth, title), out):
        say(f"note: {remark}")
    say(f"wrote {out}")
