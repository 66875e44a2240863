"""`nfstream calibrate`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nfstream.cli.output import say
from nfstream.cli.reading import Reading, option, with_reading
from nfstream.errors import InputError

if TYPE_CHECKING:
    import numpy as np

    from nfstream.estimators.calibration import Calibration, Sighting
    from nfstream.recordings.reading.recording import Recording

_MOST_VALUES = 4 * 10**6  # paths or rows, times elements, over all sightings
_POOR_FIT = 0.7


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
            "RANGE:AZIMUTH", "A source's place in metres and degrees; repeat it for each recording or user."
        ),
    ] = None,
    sources: Annotated[
        Path | None, option("FILE", "A table of places: a row for each recording, user or frame and user.")
    ] = None,
    users: Annotated[
        int | None, typer.Option(min=1, metavar="K", help="Sources at once, with no pilots.")
    ] = None,
) -> None:
    """Estimate each channel's gain from sources at known places, for use with --calibration.

    The places are the truth in the recordings, unless they are given.
    """
    import numpy as np

    from nfstream.cli.estimate_report import reading_lines
    from nfstream.estimators import calibration
    from nfstream.recordings.faults import naming
    from nfstream.recordings.reading.recording import Recording
    from nfstream.recordings.tables.side_files import write_gains
    from nfstream.recordings.writing.outputs import check_writable, refuse_overwrite

    if out.suffix.lower() not in (".csv", ".npy"):
        raise InputError(f"--out {out}: the name of a table of gains ends in .csv or .npy")
    if reading.calibration:
        raise InputError("--calibration: calibrate works on the channels as they were recorded; leave it out")
    places = _given_places(source, sources)
    opened = [Recording(each, *reading.settings()) for each in reading.sources(recordings)]
    check_writable(out)
    refuse_overwrite([out], [*(path for each in opened for path in each.files), *filter(None, [sources])])
    array, corrections = opened[0].array, opened[0].corrections
    sightings: list[Sighting] = []
    for recording, own in zip(opened, _share_out(places, opened, users), strict=True):
        say("\n".join(reading_lines(recording)))
        with naming(recording.name):
            if recording.array.wavelength_m != array.wavelength_m or not np.array_equal(
                recording.array.positions_m, array.positions_m
            ):
                raise InputError(f"its array or wavelength is not that of {opened[0].name}")
            sightings += _sightings(recording, own, _MOST_VALUES // len(opened))

    found = calibration.calibrate(array, sightings)
    gains = np.zeros(corrections.channels, complex)
    gains[corrections.picks] = corrections.signed(found.gains)
    write_gains(out, gains)
    say(
        "\n".join(
            ["", *_report(opened[0], sightings, found), f"wrote {out}: use it with --calibration {out}"]
        )
    )


def _given_places(typed: list[str] | None, file: Path | None) -> "np.ndarray | None":
    """(count, 2) ranges and azimuths."""
    import numpy as np

    from nfstream.recordings.tables.geometry import read_places

    if typed and file:
        raise InputError("give --source or --sources, not both")
    if not typed and not file:
        return None
    table = read_places(file) if file else None
    if table and table.elevation_deg.any():
        raise InputError(f"{file}: calibrate takes places in the plane of the array only")
    places = list(zip(table.range_m, table.azimuth_deg, strict=True)) if table else []
    for text in typed or ():
        try:
            range_m, azimuth_deg = map(float, text.split(":"))
        except ValueError:
            raise InputError(f"--source '{text}': expected RANGE:AZIMUTH, such as 5.2:80 or inf:90") from None
        places.append((range_m, azimuth_deg))
    for range_m, azimuth_deg in places:
        if not (range_m > 0 and math.isfinite(azimuth_deg)):
            raise InputError(f"{file or '--source'}: {range_m:g} m at {azimuth_deg:g} degrees is no place")
    return np.array(places)


def _share_out(
    places: "np.ndarray | None", opened: list["Recording"], users: int | None
) -> list["np.ndarray | None"]:
    """Each recording's places, as (frames or 1, users, 2)."""
    import numpy as np

    if places is None:
        return [None] * len(opened)
    counts = [each.users or users or 1 for each in opened]
    frames = [each.frames * count for each, count in zip(opened, counts, strict=True)]
    for rows in (counts, frames):
        if len(places) == sum(rows):
            parts = np.split(places, np.cumsum(rows)[:-1])
            return [part.reshape(-1, count, 2) for part, count in zip(parts, counts, strict=True)]
    if set(counts) == {len(places)}:
        return [places[None]] * len(opened)
    raise InputError(
        f"{len(places)} places are given, but it takes {sum(counts)} for sources that stay, "
        f"or {sum(frames)} for "
        "sources that move from frame to frame; with no pilots, --users says how many there are at once"
    )


def _sightings(recording: "Recording", places: "np.ndarray | None", budget: int) -> list["Sighting"]:
    import numpy as np

    from nfstream.estimators.calibration import with_pilots, without_pilots

    found: list[Sighting] = []
    index = 0
    while index < recording.frames:
        arrays, truth = recording.frame(index).arrays, recording.truth(index)
        if places is not None:
            here = places[index % len(places)]
            ranges, azimuths = recording.corrections.places(here[:, :1], here[:, 1:])
        elif any("azimuth" in name or "bearing" in name for name in recording.truth_names):
            known = truth.arrays if truth else {}
            ranges, azimuths = (known.get(key, np.array([[np.nan]])) for key in ("range_m", "azimuth_deg"))
        else:
            raise InputError(
                "does not say where its sources are: give --source RANGE:AZIMUTH or --sources FILE"
            )
        usable = all(np.isfinite(values).all() and values.any() for values in arrays.values())
        if usable and (ranges > 0).all() and np.isfinite(azimuths).all():
            if "S" in arrays:
                found += with_pilots(arrays["Y"], arrays["S"], ranges, azimuths)
            else:
                Y = arrays.get("Y", np.empty(0)).astype(complex)
                found += without_pilots(arrays["R"] if "R" in arrays else Y @ Y.conj().T, ranges, azimuths)
            cost = len(ranges) * (ranges.shape[1] + len(found[-1].rows) + 10) * recording.array.elements
            index += recording.frames * cost // budget  # a long capture is sampled evenly
        index += 1
    if not found:
        raise InputError("no frame has both finite samples and a known range and azimuth")
    return found


def _report(recording: "Recording", sightings: list["Sighting"], found: "Calibration") -> Iterator[str]:
    import numpy as np

    from nfstream.estimators.calibration import calibrate
    from nfstream.model.array import ANGLE_CONVENTION
    from nfstream.wording import listed

    live = found.gains[found.gains != 0]
    yield f"Sightings: {len(sightings):,}, at {found.places:,} places ({ANGLE_CONVENTION})"
    yield (
        f"Gains: {np.std(20 * np.log10(np.abs(live))):.2f} dB and "
        f"{np.degrees(np.sqrt(np.mean(np.angle(live) ** 2))):.1f} degrees RMS"
    )
    yield (
        f"The known paths explain {found.before:.1%} of the energy without the gains, "
        f"and {found.after:.1%} with them"
    )
    if dead := recording.corrections.picks[found.gains == 0].tolist():
        yield f"warning: channels {listed(dead)} are dead: their gain of 0 leaves them out"
    if found.places == 1:
        yield (
            "warning: with one place, reflections and any error in the place or the phase sign go into the "
            "gains unseen"
        )
        return
    others: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        f"--phase-sign {'-1' if recording.corrections.conjugate else '+1'}": np.conj,
        "the channels in reverse (--channels)": np.fliplr,
    }
    for name, change in others.items():
        other = calibrate(
            recording.array, [replace(each, rows=change(each.rows)) for each in sightings], quick=True
        ).after
        if 1 - other < 0.7 * (1 - found.after) and other > found.after + 0.02:
            yield f"warning: with {name}, they would explain {other:.1%}"
    if found.after < _POOR_FIT:
        yield (
            "warning: the model fits badly even so. Check the places and their angle convention, "
            "the order of the users and of the channels, the phase sign and the wavelength; "
            "noise and reflections also lower the share"
        )
