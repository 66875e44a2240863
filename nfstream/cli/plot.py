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
            metavar="RECORDING", help="Also draw the true places that it holds.", show_default=False
        ),
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="By default the result's name.", show_default=False)
    ] = None,
) -> None:
    """Draw a result file on one page: places, tracks, a spectrum and the fit by frame."""
    from nfstream import plots
    from nfstream.recordings.writing.outputs import refuse_overwrite

    out = plots.check_picture_path(out or result.parent / f"{result.stem}.png")
    refuse_overwrite([out], [path for path in (result, truth) if path])
    for remark in plots.save(plots.plot(result, truth, title), out):
        say(f"note: {remark}")
    say(f"wrote {out}")
