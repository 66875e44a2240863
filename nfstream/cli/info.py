"""`nfstream info` and `nfstream recover`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nfstream.cli.app import complain
from nfstream.cli.output import aligned, say
from nfstream.cli.reading import Reading, option, with_reading
from nfstream.errors import InputError

if TYPE_CHECKING:
    from nfstream.recordings.reading.health import Health

_MOST_VARIABLES = 40
_ROW = 10  # channels in a line of the power table


@with_reading
def info(
    recordings: Annotated[list[str], typer.Argument(metavar="RECORDING...", show_default=False)],
    reading: Reading,
) -> None:
    """Show what a file holds, how it will be read, and the power of each channel."""
    options, config = reading.settings()
    failed = False
    for number, source in enumerate(reading.sources(recordings)):
        try:
            if number:
                say()
            for line in _lines(source, options, config):
                say(line)
        except InputError as error:
            complain(*error.faults)
            failed = True
    raise typer.Exit(2 * failed)


def _lines(source: Any, options: Any, config: Any) -> Iterator[str]:
    """As much as can be told: a file with no wavelength still has variables and powers."""
    import numpy as np

    from nfstream.recordings.faults import naming
    from nfstream.recordings.formats import source_name
    from nfstream.recordings.reading.corrections import NO_WAVELENGTH
    from nfstream.recordings.reading.health import examine
    from nfstream.recordings.reading.recording import Recording, open_file, open_raw_frames

    name = source_name(source)
    contents = open_file(source, options, config)
    yield f"{name}: {contents.format}, {sum(path.stat().st_size for path in contents.files):,} bytes"
    with naming(name):
        yield from _variables(contents)
    if {"seq", "H_hat", "azimuth_deg"} <= contents.variables.keys() and not options.variable:
        yield f"These are the results of {contents.variables['seq'].size:,} frames, not a recording."
        return
    capture = open_raw_frames(name, contents, options, config)
    used = np.arange(capture.channels)
    try:
        recording = Recording(source, options, config)
        lines, notes, used = recording.description(), recording.notes, recording.corrections.picks
    except InputError as error:
        if NO_WAVELENGTH not in str(error):
            raise
        lines = [f"{capture.name} is {capture.layout}", f"{capture.frames:,} frames of {capture.content}"]
        notes = [*contents.notes, *capture.notes, NO_WAVELENGTH]
    yield from ("", "Read as", *(f"  {line}" for line in lines), *(f"  note: {note}" for note in notes))
    with naming(name):
        health = examine(capture)
    yield from ("", *_powers(health))
    yield from [f"warning: {line}" for line in health.warnings(used)] or [
        "No channel in use is dead or clipped."
    ]


def _variables(contents: "Contents") -> Iterator[str]:
    rows = []
    for name, variable in list(contents.variables.items())[:_MOST_VARIABLES]:
        rows.append([name, f"= {variable.whole().item():.8g}" if variable.size == 1 else str(variable)])
    yield from (f"  {line}" for line in aligned(["variable", "shape or value"], rows))
    if len(contents.variables) > _MOST_VARIABLES:
        yield f"  and {len(contents.variables) - _MOST_VARIABLES:,} more"


def _powers(health: "Health") -> Iterator[str]:
    import numpy as np

    from nfstream.wording import counted

    dead = set(health.dead)
    yield (
        f"Power by channel in the first {counted(health.frames, 'frame')}, in dB from the median of "
        f"{np.median(health.power):.3g} (D dead, C clipped)"
    )
    cells = [
        f"{level:6.1f}{'D' if channel in dead else 'C' if health.clipped[channel] else ' '}"
        for channel, level in enumerate(health.relative_db.round(1) + 0.0)
    ]
    for first in range(0, len(cells), _ROW):
        yield f"{first:>5}:{''.join(cells[first : first + _ROW])}".rstrip()
    if 0 < health.invalid < health.frames:
        yield f"warning: {health.invalid} of these frames are all zeros or not finite"


def recover(
    journal: Annotated[Path, typer.Argument(metavar="JOURNAL", show_default=False)],
    out: Annotated[Path | None, option("FILE.npz", "By default the name that the run was given.")] = None,
) -> None:
    """Make a .npz of the journal that a killed recorder or writer left. The journal stays."""
    from nfstream.recordings.faults import naming
    from nfstream.recordings.formats.journal import MAGIC, Journal
    from nfstream.recordings.writing.outputs import assemble, check_writable, refuse_overwrite

    with naming(journal):
        with journal.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise InputError("is not an nfstream journal; the name of one ends in .journal")
        source = Journal(journal)
        if not source.frames:
            raise InputError("holds no frame")
    if out is None:
        out = journal.with_suffix("")
        out = out if out.suffix == ".npz" else Path(f"{out}.npz")
        if out.exists():
            raise InputError(f"{out} exists; to replace it, or to write elsewhere, give --out")
    check_writable(out)
    refuse_overwrite([out], [journal])
    assemble(source, out)
    say(f"wrote {source.frames:,} frames to {out}")
