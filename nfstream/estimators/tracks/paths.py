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

from nfstream.model.array import Array

DIRECTION, NEARNESS, DELAY = range(3)  # the groups
_GROUP = np.array([DIRECTION, DIRECTION, DIRECTION, NEARNESS, DELAY])  # of each of the five values
_SUM = (np.arange(3)[:, None] == _GROUP).astype(float)

# Rows of the table: three parts by value, then five by group, which begin with a 2 x 2 covariance.
_VALUE, _RATE, _SURPRISE = (slice(at, at + 5) for at in (0, 5, 10))
_VV, _VR, _RR, _SHORTFALL, _AGILITY = (slice(at, at + 3) for at in range(15, 30, 3))

_PARTS = _VALUE, _RATE, _SURPRISE, _VV, _VR, _RR, _SHORTFALL, _AGILITY

_SWERVE = 25.0  # the product of two innovations in a row, in deviations
_TURN = 0.1  # the share by which any rate may change in a tick, however steady it has been
_FIRST_RATE = 0.03  # how far a new source may move in a tick, as a share of its range
_TAIL = 3.0  # degrees of freedom of the Student's t that judges a match; its density peaks at 1 / 2.72
_WIDEST_BEAM = math.radians(3)
_JUMPS = 0.05  # the chance that a path is anywhere in its beam, as when it turns or merges with another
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
        self.table = np.empty((_AGILITY.stop, 0))
        self.traces: list[Trace] = []
        self.beam = min(0.5 * array.wavelength_m / array.aperture_m, 0.5)  # half a beamwidth, in radians

    def keep(self, alive: list[bool]) -> None:
        if not all(alive):
            self.table = self.table.compress(alive, axis=1)
            self.traces = [trace for trace, kept in zip(self.traces, alive, strict=True) if kept]

    def retime(self, factor: float) -> None:
        """A tick has become this much longer."""
        for part, power in (_RATE, 1), (_VR, 1), (_RR, 2):
            self.table[part] *= factor**power

    def predict(self, ticks: float) -> None:
        table = self.table
        value, vv, vr, rr = table[_VALUE], table[_VV], table[_VR], table[_RR]
        rate = table[_RATE]
        value += ticks * rate
        length = np.sqrt(_SUM[DIRECTION] @ (value * value))
        value[:3] /= np.maximum(length, 1)
        rate[:3] -= value[:3] * ((length > 0.999) * (_SUM[DIRECTION] @ (value * rate)))  # along the sphere
        push = table[_AGILITY] * ticks
        vv += ticks * (2 * vr + ticks * (rr + push / 3))
        vr += ticks * (rr + push / 2)
        rr += push

    def bearing_variances(self) -> list[float]:
        return self.table[_VV.start].tolist()

    def shortfall(self, track: int) -> list[float]:
        """By group, the factor by which this path's variances have proved too small."""
        return self.table[_SHORTFALL, track].tolist()

    def lengthening(self, track: int) -> tuple[float, float]:
        """The metres a tick by which this path's delay grows, and their variance."""
        speed, column = self.array.wave_speed_m_s, self.table[:, track]
        return speed * column[_RATE][4], speed**2 * column[_RR][DELAY]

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
        table = self.table[..., None]
        gap = seen.value[:, None] - table[_VALUE]
        slack = _TURN**2 * (_SUM @ np.square(self.table[_RATE]))[..., None]
        spread = table[_VV] + slack + table[_SHORTFALL] * seen.variance[:, None]
        square = (_SUM @ (gap * gap).reshape(5, -1)).reshape(spread.shape)
        spatial = self._direction_odds(square[DIRECTION], spread[DIRECTION], angles)
        # False paths gather in the far field, so to agree on that is no evidence.
        room = (seen.value[3] > 0) * np.maximum(2 * seen.value[3], 0.5 / self.array.aperture_m)
        spatial += _odds(square[NEARNESS], spread[NEARNESS], room)
        gain = (
            spatial + np.array([_SENIORITY * (trace.number >= 0) - _BIRTH for trace in self.traces])[:, None]
        )
        if ordered:
            gain[np.array([trace.owner for trace in self.traces])[:, None] != seen.column] = _NEVER
        stated = seen.value[4].tolist()
        if delays:
            gain += self._delay_odds(seen, gap[4], spread[DELAY], gain)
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

    def _direction_odds(self, square: np.ndarray, spread: np.ndarray, angles: int) -> np.ndarray:
        """The log odds of the same source against one anywhere in the half-circle or half-sphere."""
        width = min(self.beam, _WIDEST_BEAM)
        close = spread ** (-angles / 2) * (1 + square / (_TAIL * spread)) ** (-(_TAIL + angles) / 2)
        jump = _JUMPS * width**-angles * np.exp(np.maximum(square * (-0.5 / width**2), -50))
        return np.log(close * (square < 1) + jump)  # never across more than 60 degrees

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
            # An offset fits the pair that it was taken from for nothing.
            totals[1:] -= tried.reshape(len(offsets), -1)[np.arange(1, len(offsets)), likely]
            best = int(totals.argmax())
            seen.value[4, own] -= offsets[best]
            odds[:, own] = tried[best]
        return odds

    def correct(self, seen: Sightings, angles: int) -> None:
        """Take in the sightings that `match` has assigned."""
        tracks = [track for track, trace in enumerate(self.traces) if trace.seen >= 0]
        if not tracks:
            return
        table, found = self.table.take(tracks, axis=1), [self.traces[track].seen for track in tracks]
        value, rate, before, vv, vr, rr, shortfall, agility = (table[part] for part in _PARTS)
        gap = seen.value.take(found, axis=1) - value
        if period := self.array.delay_period_s:
            gap[4] = (gap[4] + period / 2) % period - period / 2
        noise = seen.variance.take(found, axis=1) * shortfall
        surprise = gap / np.sqrt(_SUM.T @ (vv + noise))
        # Innovations that keep their sign tell of more motion; those that are just too large, of more noise.
        drift = _SUM @ (surprise * before)
        agility *= np.exp(0.5 * np.maximum(np.minimum(drift, 5), -3) - 0.08)
        np.maximum(agility, 1e-4 * vv, out=agility)
        if drift.max() > _SWERVE:  # it has turned: its value and rate are unknown by as much as it is off
            off = (drift > _SWERVE) * (_SUM @ (gap * gap))
            vv += off
            rr += off
            np.maximum(agility, 1e-3 * off, out=agility)
        spread = vv + noise
        size = (_SUM @ (gap * gap)) / spread
        size[DIRECTION] /= angles
        trust = np.sqrt(9 / np.maximum(size, 9)) / spread  # Huber's weight, over the innovation's variance
        by_value, by_rate = vv * trust, vr * trust
        value += by_value.take(_GROUP, axis=0) * gap
        rate += by_rate.take(_GROUP, axis=0) * gap
        np.abs(rr - by_rate * vr, out=rr)
        vr -= by_value * vr
        vv *= np.maximum(1 - by_value, noise / spread)  # the same, but safe from rounding
        scatter = np.minimum(size, 0.5 * (_SUM @ np.square(surprise - before)))
        np.maximum(shortfall * np.exp(0.12 * np.minimum(scatter, 9) * (drift < 9) - 0.1), 1, out=shortfall)
        before[:] = surprise
        self.table[:, tracks] = table

    def start(self, seen: Sightings, which: list[int], traces: list[Trace]) -> None:
        """Begin a track at each of these sightings."""
        new = np.zeros((len(self.table), len(which)))
        new[_VALUE] = seen.value.take(which, axis=1)
        new[_VV] = seen.variance.take(which, axis=1)
        new[_RR][DIRECTION] = _FIRST_RATE**2
        new[_RR][NEARNESS] = _FIRST_RATE**2 * (new[3] ** 2 + new[_VV][NEARNESS])
        if self.array.delay_period_s and (band := self.array.frequencies_hz) is not None:
            new[_RR][DELAY] = (0.3 / np.ptp(band)) ** 2
        new[_SHORTFALL], new[_AGILITY] = 1.0, 3e-3 * new[_VV]
        self.table = np.concatenate([self.table, new], axis=1)
        self.traces += traces


def _odds(square: np.ndarray, spread: np.ndarray, room: np.ndarray | float) -> np.ndarray:
    """The log odds of the same value against any within `room`. Ranges and delays are wild at times."""
    peak = np.maximum(room / 2.72 / np.sqrt(spread), 1)
    return np.log(peak / (1 + square / (_TAIL * spread)) ** 2 + 0.02)
