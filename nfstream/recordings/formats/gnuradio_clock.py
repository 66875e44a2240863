"""Where a File Meta Sink lost samples, from the times in its headers.

Only some of those times are a radio's. The sink starts at a placeholder of 0, and keeps it until a tag comes.
After a full segment it adds `items / (rate * relative rate)` itself, though a rate that no tag gave is
written without the relative rate. A segment that another tag opens repeats the time of the one before.
"""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from nfstream.recordings.storage.contents import Run, merged

_DEFAULT_SEGMENT = 1_000_000
_LEAP = 10  # times what came before it: a gap after a time of 0 that is longer shows a placeholder


class Segment(NamedTuple):
    item: int  # how many came before
    items: int
    time: Fraction | None
    rate: float | None
    tuned: bool  # whether it has `rx_freq`, which radios send with their time


@dataclass
class Timeline:
    runs: list[Run]
    rates: list[float]  # of the rows
    start: Fraction | None = None  # the radio's time of the first row, in samples


def timeline(segments: list[Segment], per_row: int, rows: int, notes: list[str]) -> Timeline:
    """`segments` has the empty ones too. `per_row` items make a row: several, if channels are interleaved."""
    filled = [segment for segment in segments if segment.items]
    if any(segment.time is None or segment.rate is None for segment in segments):
        return Timeline([Run(0, rows, 0)], [segment.rate for segment in filled if segment.rate])
    full, stated = max(segment.items for segment in segments), segments[0].rate
    relative = _relative_rate(segments, full, notes)

    def rate_of(segment: Segment) -> float:
        return (segment.rate or 0) * (relative if segment.rate == stated else 1)

    stamps = segments[:1]
    for before, segment in pairwise(segments):
        step = _elapsed(before, segment) * rate_of(before)
        if step and segment.items and not (before.items == full and _close(step, full)):
            stamps.append(segment)
    if stamps[0].time == 0 and _placeholder(stamps, rate_of(stamps[0]) * per_row, notes):
        del stamps[0]

    # What each stretch between the radio's times should hold, if the rate counts items.
    spans = [(_elapsed(a, b) * rate_of(a), b.item - a.item) for a, b in pairwise(stamps)]
    scale = 1.0  # rows for each of those
    if per_row > 1 and (_close(relative, per_row) or _counts_items(spans, per_row, notes)):
        scale = 1 / per_row
    if ratio := _steady_ratio([(due * scale, held / per_row) for due, held in spans]):
        notes.append(
            f"by their times, the samples come at {1 / ratio:.6g} times the stated rate: none is lost"
        )
        scale /= ratio

    runs, row, lost, position = [], 0, 0, -(-stamps[0].item // per_row) if stamps else 0.0
    for (due, _), stamp in zip(spans, stamps[1:], strict=True):
        position, first = position + due * scale, min(-(-stamp.item // per_row), rows)
        runs.append(Run(row, first - row, row + lost))
        row = first
        if not row + lost - 1 < position < 2**53:
            position = row + lost  # the clock was set anew
        elif position > row + lost + 0.5:
            lost = round(position) - row
    runs.append(Run(row, rows - row, row + lost))
    start = None
    if stamps:
        start = (stamps[0].time or 0) * Fraction(rate_of(stamps[0]) * scale) - stamps[0].item // per_row
    return Timeline(merged(runs), [rate_of(segment) * scale for segment in filled], start)


def _elapsed(before: Segment, after: Segment) -> float:
    return float((after.time or 0) - (before.time or 0))


def _close(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-8)


def _relative_rate(segments: list[Segment], full: int, notes: list[str]) -> float:
    """The sink's Relative Rate Change, where the times that it added itself show one that the rate lacks."""
    first = segments[0]
    steps = [
        _elapsed(before, after) * (first.rate or 0) / full
        for before, after in pairwise(segments)
        if before.items == full and before.rate == first.rate and after.time != before.time
    ]
    if not steps or segments[-1].items == full or any(_close(step, 1) for step in steps):
        return 1.0
    step = min(steps)  # a loss only lengthens a step
    if not 1e-9 < step < 1e9:
        return 1.0
    repeated = sum(_close(each, step) for each in steps) > 1
    ratio = max(step, 1 / step)
    simple = ratio >= 1.5 and _close(float(Fraction(ratio).limit_denominator(5)), ratio)
    if first.time:  # then the later times may be a radio's too, and one that tags its frequency tags its rate
        shown = simple and (repeated or full == _DEFAULT_SEGMENT) and not (step > 1 and first.tuned)
    else:
        typed = full >= 64 and (full % 100 == 0 or full.bit_count() == 1)  # as a segment size would be
        shown = repeated or full == _DEFAULT_SEGMENT or (simple and typed)
    if not shown:
        return 1.0
    notes.append(
        f"the headers' times advance at {1 / step:.6g} times the stated rate: taken as the sink's "
        "Relative Rate Change, and not as lost samples"
    )
    return 1 / step


def _placeholder(stamps: list[Segment], items_a_second: float, notes: list[str]) -> bool:
    """Whether a first time of 0 is the sink's own, and not that of a radio whose clock was just set."""
    if len(stamps) == 1:
        return True
    first, second = stamps[:2]
    due = _elapsed(first, second) * items_a_second
    if first.rate != second.rate or first.tuned != second.tuned or due > (1 + _LEAP) * second.item:
        notes.append(f"no radio's time comes before item {second.item:,}, so a loss before it would not show")
        return True
    if due > second.item + 0.5:
        notes.append(
            f"the first header's time of 0 is taken as real; if it is not, item {second.item:,} is no gap"
        )
    return False


def _counts_items(spans: list[tuple[float, int]], per_row: int, notes: list[str]) -> bool:
    """Whether the rate of interleaved channels is that of all together, and not that of each."""
    missing = [due - held for due, held in spans if due > 0]
    if not missing or any(
        lost < -0.5 or abs(lost - per_row * round(lost / per_row)) > 0.5 for lost in missing
    ):
        return False
    if min(missing) > 0.5:
        notes.append(f"rx_rate is taken to count the samples of all {per_row} interleaved channels together")
    return True


def _steady_ratio(spans: list[tuple[float, float]]) -> float | None:
    """Times that outrun stretches of different lengths in one proportion show decimation, and no loss."""
    if len({held for _, held in spans}) < 2 or min(held for _, held in spans) < 16:
        return None
    ratio = sum(due for due, _ in spans) / sum(held for _, held in spans)
    if not 1.2 < ratio < 1e9 or any(abs(due / ratio - held) > 1 for due, held in spans):
        return None
    simple = float(Fraction(ratio).limit_denominator(5))
    return simple if all(abs(due / simple - held) <= 1 for due, held in spans) else ratio
