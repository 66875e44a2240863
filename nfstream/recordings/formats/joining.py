"""One recording from streams that were recorded side by side, lined up by what their headers say."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS
from nfstream.model.array import angles, direction
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.storage.contents import SAMPLES, Bearing, Contents, Run, merged
from nfstream.recordings.storage.variables import InMemory, Rows, SideBySide, Variable
from nfstream.wording import listed

_TRIAL = 16_384  # rows by which a doubtful start is tried


def join_channels(parts: list[Contents], options: ReadOptions) -> Contents:
    """The samples that all the parts have, a part's channels after those of the one before."""
    for part in parts:
        if not part.stream:
            raise InputError(f"{part.files[0]} is {part.format}, which cannot be one channel of a recording")
    first, streams = parts[0], [part.variables[SAMPLES] for part in parts]
    if (channels := sum(stream.shape[1] for stream in streams)) > MAX_ELEMENTS:
        raise InputError(f"has {channels:,} channels; the limit is {MAX_ELEMENTS}")
    rated = [(rate, part.files[0].name) for part in parts if (rate := part.sample_rate_hz)]
    if rated and max(rated)[0] > min(rated)[0] * (1 + 1e-6):
        rates = " and ".join(f"{name} has {rate:g} Hz" for rate, name in (min(rated), max(rated)))
        raise InputError(f"the sample rates differ ({rates}), so the files do not line up")
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    names = [part.files[0].name for part in parts]
    notes.append(
        f"channels in the order {', '.join(names if len(names) < 5 else [*names[:3], '... ' + names[-1]])}"
    )

    shifts = _shifts(parts, notes)
    _check_ends(parts, shifts, options.allow_truncated, notes)
    own = [_runs(part, shift) for part, shift in zip(parts, shifts, strict=True)]
    shared = [(run.position, run.position + run.length) for run in own[0]]
    if any(runs != own[0] for runs in own):
        if any(_disordered(runs) for runs in own):
            raise InputError("the files have different gaps, and counters that go back: they do not line up")
        for runs in own:
            shared = _overlap(shared, runs)
        if not shared:
            raise InputError("by their headers the files have no moment in common, so they do not line up")
        if len(shared) > 1:
            notes.append("the files have gaps in different places: only what all of them have is read")
        streams = [Rows(stream, _stretches(runs, shared)) for stream, runs in zip(streams, own, strict=True)]
        rows = np.cumsum([0, *(stop - start for start, stop in shared)]).tolist()
        runs = [Run(row, stop - start, start) for row, (start, stop) in zip(rows, shared, strict=False)]
    else:
        runs = own[0]

    def moved(row: int) -> int:
        """A row of the first part as a row of the whole."""
        if runs is own[0]:
            return row
        return sum(min(max(row - start, 0), count) for start, count in _stretches(own[0], shared))

    joined = Contents(
        f"{first.format}, {len(parts)} files side by side",
        [file for part in parts for file in part.files],
        {**first.variables, SAMPLES: SideBySide(streams)},
        notes,
        stream=True,
        runs=merged(runs),
        bearings=[bearing._replace(row=moved(bearing.row)) for bearing in first.bearings],
        stamps=first.stamps if runs is own[0] else [],
    )
    _join_variables(joined, parts)
    return joined


def _join_variables(joined: Contents, parts: list[Contents]) -> None:
    carriers = [part.variables["carrier_hz"].whole() for part in parts if "carrier_hz" in part.variables]
    if carriers:
        joined.variables["carrier_hz"] = InMemory(np.unique(np.concatenate(carriers, axis=None)))
    placed = [part.variables["positions_m"].whole() for part in parts if "positions_m" in part.variables]
    if [len(points) for points in placed] == [part.variables[SAMPLES].shape[1] for part in parts]:
        positions = np.concatenate(placed)
        joined.variables["positions_m"] = InMemory(positions)
        shift = positions.mean(axis=0) - placed[0].mean(axis=0)
        joined.bearings = [seen_from(shift, bearing) for bearing in joined.bearings]


def seen_from(shift_m: np.ndarray, bearing: Bearing) -> Bearing:
    """The same place from a point that lies `shift_m` away. With no range, only the far field is known."""
    if not 0 < bearing.range_m < math.inf or np.abs(shift_m).max() < 1e-12 * bearing.range_m:
        return bearing
    place = bearing.range_m * direction(bearing.azimuth_deg, bearing.elevation_deg) - shift_m
    return Bearing(bearing.row, float(np.linalg.norm(place)), *map(float, angles(place)))


def _shifts(parts: list[Contents], notes: list[str]) -> list[int]:
    """How many samples after the earliest each part starts."""
    counted = [part.start.samples for part in parts if part.start.samples is not None]
    dated = [part.start.seconds for part in parts if part.start.seconds is not None]
    rate = parts[0].sample_rate_hz
    if len(counted) == len(parts) and max(counted) > min(counted):
        late = [float(start - min(counted)) for start in counted]
        if (fraction := max(abs(each - round(each)) for each in late)) > 0.05:
            notes.append(
                f"the files' samples lie up to {fraction:.2f} of a sample apart, which is not corrected"
            )
    elif len(dated) == len(parts) and max(dated) > min(dated) and rate:
        late = [float(start - min(dated)) * rate for start in dated]
        if max(late) >= 0.5 and not _borne_out(parts, [round(each) for each in late]):
            notes.append(
                f"the files' dates lie up to {max(late):,.0f} samples apart, which the samples do not bear "
                "out: they are joined row by row, and may not line up"
            )
            late = [0.0] * len(parts)
    else:
        if 0 < len(counted) < len(parts):
            notes.append("only some of the files say when they start: they are joined row by row")
        late = [0.0] * len(parts)
    shifts = [round(each) for each in late]
    if names := [part.files[0].name for part, shift in zip(parts, shifts, strict=True) if shift]:
        notes.append(
            f"by their headers, {listed(names, 4)} start up to {max(shifts):,} samples late: "
            "the files are lined up"
        )
    return shifts


def _borne_out(parts: list[Contents], shifts: list[int]) -> bool:
    """Whether shifting makes the channels clearly more alike. A date may be only when a file was opened."""
    early = parts[shifts.index(0)].variables[SAMPLES]

    def likeness(late: Variable, shift: int) -> float:
        count = min(_TRIAL, early.shape[0] - shift, late.shape[0])
        if count < 1:
            return 0.0
        a, b = early.read(0, shift, shift + count)[:, 0], late.read(0, 0, count)[:, 0]
        with np.errstate(all="ignore"):
            a, b = a - a.mean(), b - b.mean()
            alike = np.nan_to_num(abs(np.vdot(a, b)) / (np.linalg.norm(a) * np.linalg.norm(b)))
        return max(float(alike) - 3 / math.sqrt(count), 0.0)  # what chance gives counts for nothing

    late = [(part.variables[SAMPLES], shift) for part, shift in zip(parts, shifts, strict=True) if shift]
    return sum(likeness(*pair) for pair in late) > 1.1 * sum(likeness(stream, 0) for stream, _ in late)


def _check_ends(parts: list[Contents], shifts: list[int], allowed: bool, notes: list[str]) -> None:
    """Files are whole if they are equally long, or stop at one moment."""
    lengths = [part.variables[SAMPLES].shape[0] for part in parts]
    ends = set()
    for part, shift, length in zip(parts, shifts, lengths, strict=True):
        last = part.runs[-1] if part.runs else Run(0, length, 0)
        ends.add(shift + last.position + length - last.row)
    if len(set(lengths)) > 1 and len(ends) > 1:
        shortest = parts[lengths.index(min(lengths))].files[0]
        fact = f"{shortest.name} has {min(lengths):,} samples where the longest channel has {max(lengths):,}"
        if not allowed:
            raise InputError(f"{fact}: it is cut short (--allow-truncated reads what all channels have)")
        notes.append(f"{fact}; the rest is left out")


def _runs(part: Contents, shift: int) -> list[Run]:
    runs = [Run(0, part.variables[SAMPLES].shape[0], 0)] if part.runs is None else part.runs
    return [run._replace(position=run.position + shift) for run in runs]


def _disordered(runs: list[Run]) -> bool:
    return any(run.position + run.length > after.position for run, after in pairwise(runs))


def _overlap(spans: list[tuple[int, int]], runs: list[Run]) -> list[tuple[int, int]]:
    """The stretches of positions that are in both."""
    both, one, other = [], 0, 0
    while one < len(spans) and other < len(runs):
        end = runs[other].position + runs[other].length
        start, stop = max(spans[one][0], runs[other].position), min(spans[one][1], end)
        if start < stop:
            both.append((start, stop))
        one, other = one + (spans[one][1] == stop), other + (end == stop)
    return both


def _stretches(runs: list[Run], spans: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """The first row and the count of each span of positions, all of which lie within the runs."""
    stretches, index = [], 0
    for start, stop in spans:
        while runs[index].position + runs[index].length < stop:
            index += 1
        stretches.append((runs[index].row + start - runs[index].position, stop - start))
    return stretches
