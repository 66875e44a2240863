"""Which path of this frame is which path of the last: a small Kalman filter for each, and an assignment.

A path is followed in three groups of coordinates, each with a value and a rate: its direction as a unit
vector, 1/range, and its delay. Time is in ticks of about one frame. Each filter learns from its own
innovations how agile its source is, and by how much the stated deviations fall short.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from nfstream.model.array import Array

DIRECTION, NEARNESS, DELAY = range(3)  # the groups
_GROUP = np.array([DIRECTION, DIRECTION, DIRECTION, NEARNESS, DELAY])  # of each of the five values
_SUM = (_GROUP[:, None] == np.arange(3)).astype(float)

# Columns of the table: by value, then by group. The three after them are a 2 x 2 covariance.
_VALUE, _RATE, _SURPRISE = (slice(at, at + 5) for at in (0, 5, 10))
_VV, _VR, _RR, _NOISE, _SHORTFALL, _AGILITY = (slice(at, at + 3) for at in range(15, 33, 3))

_FIRST_RATE = 0.03  # how far a new source may move in a tick, as a share of its range
_TAIL = 3.0  # degrees of freedom of the Student's t that judges a match; its density peaks at 1 / 2.72
_WIDEST_BEAM = math.radians(3)
_JUMPS = 0.05  # the chance that a path is anywhere in its beam, as when it turns or merges with another
_SENIORITY = 2.0  # nats in favour of a confirmed track
_BIRTH = -1.0  # nats below which a path is taken for a new one
_OFFSETS = 32  # the most clock offsets that are tried for a user
_NEVER = -1e6


class Sightings(NamedTuple):
    """One frame's D paths."""

    value: np.ndarray  # (D, 5) unit vector, 1/range, delay
    variance: np.ndarray  # (D, 3) by group
    column: np.ndarray  # (D,) of the estimate


@dataclass(slots=True)
class Trace:
    """The history of one path."""

    key: int  # counts all traces, also those that come to nothing
    owner: int = -1  # the key of its user
    number: int = -1  # its path_id, once it is confirmed
    seen: int = -1  # which of this frame's sightings it is
    hits: int = 1
    missed: float = 0.0  # frames in a row
    evidence: float = 0.0  # nats for a source, against false paths
    lead: float = 0.0  # how often it was the direct path lately
    strayed: float = 0.0  # frames in a row among another user's paths


class PathFilters:
    """`traces` and the rows of `table` go together."""

    def __init__(self, array: Array) -> None:
        self.array = array
        self.table = np.empty((0, 33))
        self.traces: list[Trace] = []
        self.beam = min(0.5 * array.wavelength_m / array.aperture_m, 0.5)  # half a beamwidth, in radians

    def keep(self, alive: list[bool]) -> None:
        if not all(alive):
            self.table = self.table[alive]
            self.traces = [trace for trace, kept in zip(self.traces, alive, strict=True) if kept]

    def retime(self, factor: float) -> None:
        """A tick has become this much longer."""
        for part, power in (_RATE, 1), (_VR, 1), (_RR, 2):
            self.table[:, part] *= factor**power

    def predict(self, ticks: float) -> None:
        table = self.table
        table[:, _VALUE] += ticks * table[:, _RATE]
        table[:, :3] /= np.sqrt(np.einsum("ij,ij->i", table[:, :3], table[:, :3]) + 1e-300)[:, None]
        push = table[:, _AGILITY] * table[:, _NOISE] * ticks
        table[:, _VV] += ticks * (2 * table[:, _VR] + ticks * (table[:, _RR] + push / 3))
        table[:, _VR] += ticks * (table[:, _RR] + push / 2)
        table[:, _RR] += push

    def bearings_std(self) -> list[float]:
        return np.sqrt(self.table[:, _VV.start]).tolist()

    def shortfall(self, row: int) -> list[float]:
        """By group, the factor by which this path's variances have proved too small."""
        return self.table[row, _SHORTFALL].tolist()

    def near(self, seen: Sightings) -> np.ndarray:
        """(T, D) the squared angle from each track to each sighting, and inf beyond a beamwidth."""
        square = 2 - 2 * self.table[:, :3] @ seen.value[:, :3].T
        return np.where(square < 4 * self.beam**2, np.abs(square), np.inf)

    def match(self, seen: Sightings, angles: int, delays: bool, ordered: bool) -> None:
        """Set each trace's `seen`, and add to its evidence. Each user's clock offset is taken off `seen`."""
        for trace in self.traces:
            trace.seen = -1
        if not self.traces or not len(seen.value):
            return
        table = self.table[:, None]
        gap = seen.value - table[..., _VALUE]
        spread = table[..., _VV] + table[..., _SHORTFALL] * seen.variance
        square = (gap * gap) @ _SUM
        spatial = self._direction_odds(square[..., DIRECTION], spread[..., DIRECTION], angles)
        room = np.maximum(2 * seen.value[:, 3], 0.5 / self.array.aperture_m)
        spatial += _odds(square[..., NEARNESS], spread[..., NEARNESS], room)
        if ordered:
            owners = np.array([trace.owner for trace in self.traces])
            spatial[owners[:, None] != seen.column] = _NEVER
        gain = spatial + np.array([[_SENIORITY * (trace.number >= 0) - _BIRTH] for trace in self.traces])
        if delays:
            gain += self._delay_odds(seen, gap[..., 4], spread[..., DELAY], gain)
        crowd = math.log(len(seen.value))
        for row, index in zip(*linear_sum_assignment(np.maximum(gain, 0), maximize=True), strict=True):
            if gain[row, index] > 0:
                trace = self.traces[row]
                trace.seen = int(index)
                trace.evidence += float(spatial[row, index]) - crowd

    def _direction_odds(self, square: np.ndarray, spread: np.ndarray, angles: int) -> np.ndarray:
        """The log odds of the same source against one anywhere in the half-circle or half-sphere."""
        width = min(self.beam, _WIDEST_BEAM)
        peak = math.pi / 2.72 if angles == 1 else 1.0
        close = peak * spread ** (-angles / 2) * (1 + square / (_TAIL * spread)) ** (-(_TAIL + angles) / 2)
        jump = _JUMPS * peak * width**-angles * np.exp(np.maximum(square * (-0.5 / width**2), -50))
        return np.log(close + jump)

    def _delay_odds(
        self, seen: Sightings, gap: np.ndarray, spread: np.ndarray, gain: np.ndarray
    ) -> np.ndarray:
        """A packet may have a clock of its own, so each user gets the offset that fits its paths best."""
        period, odds = self.array.delay_period_s, np.empty(gap.shape)
        for column in np.unique(seen.column):
            own = np.flatnonzero(seen.column == column)
            likely = np.argsort(-gain[:, own], axis=None)[:_OFFSETS]
            offsets = np.append(0.0, gap[:, own].ravel()[likely])
            left = (gap[:, own] - offsets[:, None, None] + period / 2) % period - period / 2
            tried = _odds(left**2, spread[:, own], period / 4)
            totals = np.maximum(tried + gain[:, own], 0).max(axis=1).sum(axis=1)
            totals[1:] -= np.maximum(tried.reshape(len(offsets), -1)[np.arange(1, len(offsets)), likely], 0)
            best = int(totals.argmax())
            seen.value[own, 4] -= offsets[best]
            odds[:, own] = tried[best]
        return odds

    def correct(self, seen: Sightings, angles: int) -> None:
        """Take in the sightings that `match` has assigned."""
        rows = [row for row, trace in enumerate(self.traces) if trace.seen >= 0]
        if not rows:
            return
        table, found = self.table[rows], [self.traces[row].seen for row in rows]
        gap = seen.value[found] - table[:, _VALUE]
        if period := self.array.delay_period_s:
            gap[:, 4] = (gap[:, 4] + period / 2) % period - period / 2
        noise = seen.variance[found] * table[:, _SHORTFALL]
        spread = table[:, _VV] + noise
        surprise = gap / np.sqrt(spread)[:, _GROUP]
        size = (surprise * surprise) @ _SUM / (angles, 1, 1)
        trust = np.sqrt(9 / np.maximum(size, 9)) / spread  # Huber's weight, over the innovation's variance
        by_value, by_rate = table[:, _VV] * trust, table[:, _VR] * trust
        table[:, _VALUE] += by_value[:, _GROUP] * gap
        table[:, _RATE] += by_rate[:, _GROUP] * gap
        table[:, _RR] -= by_rate * table[:, _VR]
        table[:, _VR] *= 1 - by_value
        table[:, _VV] *= 1 - by_value
        # Innovations that are too large tell of more noise; those that keep their sign, of more motion.
        drift = np.maximum(np.minimum((surprise * table[:, _SURPRISE]) @ _SUM, 6), -3)
        table[:, _AGILITY] = np.maximum(np.minimum(table[:, _AGILITY] * np.exp(0.3 * drift - 0.05), 1), 1e-6)
        table[:, _SHORTFALL] = np.maximum(table[:, _SHORTFALL] * np.exp(0.1 * np.minimum(size, 9) - 0.1), 1)
        table[:, _SURPRISE] = surprise
        table[:, _NOISE] = np.minimum(noise, 2 * table[:, _NOISE])
        self.table[rows] = table

    def start(self, seen: Sightings, which: list[int], traces: list[Trace]) -> None:
        """Begin a track at each of these sightings."""
        new = np.zeros((len(which), self.table.shape[1]))
        value, variance = seen.value[which], seen.variance[which]
        new[:, _VALUE], new[:, _VV], new[:, _NOISE] = value, variance, variance
        new[:, _RR.start + DIRECTION] = _FIRST_RATE**2
        new[:, _RR.start + NEARNESS] = _FIRST_RATE**2 * (value[:, 3] ** 2 + variance[:, NEARNESS])
        if self.array.delay_period_s and (band := self.array.frequencies_hz) is not None:
            new[:, _RR.start + DELAY] = (0.3 / np.ptp(band)) ** 2
        new[:, _SHORTFALL], new[:, _AGILITY] = 1.0, 1e-3
        self.table = np.concatenate([self.table, new])
        self.traces += traces


def _odds(square: np.ndarray, spread: np.ndarray, room: np.ndarray | float) -> np.ndarray:
    """The log odds of the same value against any within `room`. Ranges and delays are wild at times."""
    peak = np.maximum(room / 2.72 / np.sqrt(spread), 1)
    return np.log(peak / (1 + square / (_TAIL * spread)) ** 2 + 0.02)
