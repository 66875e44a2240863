"""`nfstream calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from nfstream.cli.output import say
from nfstream.cli.reading import Reading, option, with_reading


@with_reading
def calibrate(
    recordings: Annotated[list[str], typer.Argument(metavar="RECORDING...", show_default=False)],
    reading: Reading,
    out: Annotated[Path, typer.Option(metavar="GAINS.csv", help="The table to write.")] = Path(
        "calibration.csv"
    ),
    source: Annotated[
        list[str] | None,
        option(
            "PLACE", "RANGE:AZIMUTH[:ELEVATION] or X,Y,Z of a source; repeat it for each recording or user."
        ),
    ] = None,
    sources: Annotated[
        Path | None,
        option("FILE|NAME", "A table of places: a row for each recording, user or frame and user."),
    ] = None,
    users: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="Sources at once, with no pilots.")
    ] = None,
    fft: Annotated[
        int | None, typer.Option(min=2, metavar="N", help="Make subcarriers of time samples.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Let --out replace a recording.")] = False,
) -> None:
    """Estimate each channel's gain, and over a band its delay, for use with --calibration.

    It needs sources at known places. Those are the truth in the recordings, unless they are given.
    """
    from nfstream.jobs.calibrate import from_recordings
    from nfstream.recordings.reading.recording import Recording

    opened = [Recording(each, *reading.settings()) for each in reading.sources(recordings)]
    from_recordings(opened, out, force, source or (), sources, users, fft, say)
