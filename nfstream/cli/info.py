"""`nfstream info`."""

from pathlib import Path
from typing import Annotated

import typer

from nfstream.cli.app import complain
from nfstream.cli.output import say
from nfstream.cli.reading import Reading, option, with_reading
from nfstream.errors import InputError


@with_reading
def info(
    recordings: Annotated[list[str], typer.Argument(metavar="RECORDING...", show_default=False)],
    reading: Reading,
    plot: Annotated[
        Path | None, option("FILE", "Draw the spectrum, the powers and the array: .png, .pdf or .svg.")
    ] = None,
) -> None:
    """Show what a file holds, how it will be read, its channels' faults, and the signals in its band."""
    from nfstream.jobs.survey_text import Inspection

    options, config = reading.settings()
    sources = reading.sources(recordings)
    if plot and len(sources) > 1:
        raise InputError(f"--plot draws one recording, and {len(sources)} are given")
    failed = False
    for number, source in enumerate(sources):
        try:
            if number:
                say()
            inspection = Inspection(source, options, config, plot)
            for line in inspection:
                say(line)
        except InputError as error:
            complain(*error.faults)
            failed = True
    raise typer.Exit(2 * failed)
