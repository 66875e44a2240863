"""`nfstream recover`."""

from pathlib import Path
from typing import Annotated

import typer

from nfstream.cli.output import say
from nfstream.wording import counted


def recover(
    journal: Annotated[Path, typer.Argument(metavar="JOURNAL", show_default=False)],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A .npz, or for results a .mat; by default the name that the run was given.",
            show_default=False,
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file, even a recording.")] = False,
) -> None:
    """Make a .npz or .mat of the journal that a killed recorder or writer left. The journal stays."""
    from nfstream.recordings.writing.recovery import recover_journal

    done = recover_journal(journal, out, force)
    if done.earlier:
        say(f"the earlier {done.path.name} is set aside as {done.earlier}")
    say(f"wrote {counted(done.frames, 'frame')} to {done.path}")
