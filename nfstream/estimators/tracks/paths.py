"""Which path of this frame is which path of the last: a small Kalman filter for each, and an assignment.

A path is followed in three groups of coordinates, each with a value and a rate: its direction as a unit
vector, 1/range, and its delay. Within an aperture of the centre the vector shrinks with the range, so that a
source may pass through the array. Time is in ticks of about one frame. Each filter learns from its own
innovations how agile its source is, and by how much the stated deviations fall short.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from nfstream.estimators.tracks import path_steps as steps
from nfstream.estimators.tracks.path_steps import (
    AGILITY,
    DELAY,
    DIRECTION,
    NEARNESS,
    RATE,
    ROWS,
    RR,
    SHORTFALL,
    VALUE,
    VR,
    VV,
)
from nfstream.model.array import Array

_FIRST_RATE = 0.03  # how far a new source may move in a tick, as a share of its range
_WIDEST_BEAM = math.radians(3)
_SENIORITY = 2.0  # nats in favour of a confirmed track
_STRANGER = 4.0  # nats against a path that has come among those of another user
_BIRTH = -1.0  # nats below which a path is taken for a new one
_OFFSETS = 32  # the most clock offsets that are tried for a user
_NEVER = -1e6


class Sightings(NamedTuple):
    """One frame's D paths."""

    value: np.ndarray  # (5, D) direction, 1/range, delay
    variance: np.ndarray  # (3, D) by group
    column: np.ndarray  # (D,) of the estimate


@dataclass(slots=True)
class Trace:
    """The history of one path."""

    key: int  # counts all traces, also those that come to nothing
    owner: int = -1  # the key of its user
    number: int = -1  # its path_id, once it is confirmed
    seen: int = -1  # which of this frame's sightings it is
    hits: int = 1
    missed: float = 0.0  # frames of late
    evidence: float = 0.0  # nats for a source, against false paths
    lead: float = 0.0  # how often it was the direct path lately
    steady: float = 0.0  # how often of late its delay needed no clock offset
    strayed: float = 0.0  # frames in a row among another user's paths


class PathFilters:
    """`traces` and the columns of `table` go together."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self.table = np.empty((ROWS, 0))
        self.traces: list[Trace] = []
        self.beam = min(0.5 * array.wavelength_m / array.aperture_m, 0.5)  # half a beamwidth, in radians

    def keep(self, alive: list[bool]) -> None:
        if not all(alive):
            self.table = np.ascontiguousarray(self.table.compress(alive, axis=1))
            self.traces = [trace for trace, kept in zip(self.traces, alive, strict=True) if kept]

    def retime(self, factor: float) -> None:
        """A tick has become this much longer."""
        for first, count, power in (RATE, 5, 1), (VR, 3, 1), (RR, 3, 2):
            self.table[first : first + count] *= factor**power

    def predict(self, ticks: float) -> None:
        steps.advance(self.table, float(ticks))

    def bearing_variances(self) -> list[float]:
        return self.table[VV + DIRECTION].tolist()

    def shortfall(self, track: int) -> list[float]:
        """By group, the factor by which this path's variances have proved too small."""
        return self.table[SHORTFALL : SHORTFALL + 3, track].tolist()

    def length(self, track: int) -> tuple[float, float, float, float]:
        """This path's delay in metres and its variance, and the same of its growth in a tick."""
        speed, column = self.array.wave_speed_m_s, self.table[:, track].tolist()
        value, rate = speed * column[VALUE + 4], speed * column[RATE + 4]
        return value, speed**2 * column[VV + DELAY], rate, speed**2 * column[RR + DELAY]

    def near(self, seen: Sightings) -> np.ndarray:
        """(T, D) the squared angle from each track to each sighting, and inf beyond a beamwidth."""
        square = np.square(self.table[:3, :, None] - seen.value[:3, None]).sum(axis=0)
        return np.where(square < 4 * self.beam**2, square, np.inf)

    def match(self, seen: Sightings, angles: int, delays: bool, ordered: bool) -> None:
        """Set each trace's `seen`, and add to its evidence. Each user's clock offset is taken off `seen`."""
        for trace in self.traces:
            trace.seen = -1
        if not self.traces or not len(seen.column):
            return
        width, aperture = min(self.beam, _WIDEST_BEAM), float(self.array.aperture_m)
        compared = steps.compare(self.table, seen.value, seen.variance, angles, width, aperture)
        spatial = compared[0]
        gain = (
            spatial + np.array([_SENIORITY * (trace.number >= 0) - _BIRTH for trace in self.traces])[:, None]
        )
        if ordered:
            gain[np.array([trace.owner for trace in self.traces])[:, None] != seen.column] = _NEVER
        stated = seen.value[4].tolist()
        if delays:
            self._add_delays(seen, compared, gain)
        pairs, crowd = linear_sum_assignment(np.maximum(gain, 0), maximize=True), math.log(len(seen.column))
        if not ordered and (strangers := self._strangers(seen, pairs, gain[pairs] > 0)) is not None:
            gain -= _STRANGER * strangers
            pairs = linear_sum_assignment(np.maximum(gain, 0), maximize=True)
        for track, index, good, nats in zip(
            *(each.tolist() for each in (*pairs, gain[pairs], spatial[pairs])), strict=True
        ):
            if good > 0:
                trace = self.traces[track]
                trace.seen, trace.evidence = index, trace.evidence + nats - crowd
                if delays:
                    trace.steady += 0.2 * (float(seen.value[4, index] == stated[index]) - trace.steady)

    def _strangers(self, seen: Sightings, pairs: Any, good: np.ndarray) -> np.ndarray | None:
        """(T, D) where a trace would join a column that is mostly another user's, or None if none has."""
        owners: dict[int, list[int]] = {}
        for track, column in zip(pairs[0][good].tolist(), seen.column[pairs[1][good]].tolist(), strict=True):
            if self.traces[track].number >= 0:
                owners.setdefault(column, []).append(self.traces[track].owner)
        if all(len(set(each)) == 1 for each in owners.values()):
            return None
        most = np.full(len(seen.column), -1)
        for column, each in owners.items():
            if 2 * each.count(main := max(each, key=each.count)) > len(each):
                most[seen.column == column] = main
        return (most >= 0) & (np.array([trace.owner for trace in self.traces])[:, None] != most)

    def _add_delays(self, seen: Sightings, compared: np.ndarray, gain: np.ndarray) -> None:
        """A packet may have a clock of its own, so each user gets the offset that fits its paths best."""
        for column in set(seen.column.tolist()):
            own = np.flatnonzero(seen.column == column)
            likely = np.argsort(-gain[:, own], axis=None)[:_OFFSETS]
            if offset := steps.add_delays(compared, own, likely, float(self.array.delay_period_s), gain):
                seen.value[4, own] -= offset

    def correct(self, seen: Sightings, angles: int) -> None:
        """Take in the sightings that `match` has assigned."""
        found, period = np.array([trace.seen for trace in self.traces], int), float(self.array.delay_period_s)
        steps.take_in(self.table, found, seen.value, seen.variance, angles, period)

    def start(self, seen: Sightings, which: list[int], traces: list[Trace]) -> None:
        """Begin a track at each of these sightings."""
        new = np.zeros((len(self.table), len(which)))
        new[VALUE : VALUE + 5] = seen.value.take(which, axis=1)
        new[VV : VV + 3] = variance = seen.variance.take(which, axis=1)
        new[RR + DIRECTION] = _FIRST_RATE**2
        new[RR + NEARNESS] = _FIRST_RATE**2 * (new[VALUE + 3] ** 2 + variance[NEARNESS])
        if self.array.delay_period_s and (band := self.array.frequencies_hz) is not None:
            new[RR + DELAY] = (0.3 / np.ptp(band)) ** 2
        new[SHORTFALL : SHORTFALL + 3], new[AGILITY : AGILITY + 3] = 1.0, 3e-3 * variance
        self.table = np.ascontiguousarray(np.concatenate([self.table, new], axis=1))
        self.traces += traces
