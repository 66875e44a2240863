"""The compiled steps of the filters in `paths`, and the layout of their table, which has a column a path.

They use nothing from another file, since numba notices only a change to a kernel's own.
"""

import math

import numpy as np

from nfstream.estimators._jit import inner, kernel

DIRECTION, NEARNESS, DELAY = range(3)  # the groups
_FIRST = (0, 3, 4, 5)  # of each group's values

# The first rows of three parts by value, then of five by group, which begin with a 2 x 2 covariance.
VALUE, RATE, _SURPRISE = 0, 5, 10
VV, VR, RR, SHORTFALL, AGILITY, ROWS = range(15, 31, 3)

_TAIL = 3.0  # degrees of freedom of the Student's t that judges a match; its density peaks at 1 / 2.72
_SWERVE = 25.0  # the product of two innovations in a row, in deviations
_TURN = 0.1  # the share by which any rate may change in a tick, however steady it has been
_JUMPS = 0.05  # the chance that a path is anywhere in its beam, as when it turns or merges with another


@kernel
def advance(table: np.ndarray, ticks: float) -> None:
    for t in range(table.shape[1]):
        length = outward = 0.0
        for i in range(5):
            table[VALUE + i, t] += ticks * table[RATE + i, t]
            length += table[VALUE + i, t] ** 2 * (i < 3)
        length = math.sqrt(length)
        for i in range(3):
            table[VALUE + i, t] /= max(length, 1.0)
            outward += table[VALUE + i, t] * table[RATE + i, t]
        for i in range(3 * (length > 0.999)):  # along the sphere
            table[RATE + i, t] -= table[VALUE + i, t] * outward
        for g in range(3):
            push, vr, rr = table[AGILITY + g, t] * ticks, table[VR + g, t], table[RR + g, t]
            table[VV + g, t] += ticks * (2 * vr + ticks * (rr + push / 3))
            table[VR + g, t] += ticks * (rr + push / 2)
            table[RR + g, t] += push


@inner
def _odds(square: float, spread: float, room: float) -> float:
    """The log odds of the same value against any within `room`. Ranges and delays are wild at times."""
    peak = max(room / 2.72 / math.sqrt(spread), 1.0)
    return math.log(peak / (1 + square / (_TAIL * spread)) ** 2 + 0.02)


@kernel
def compare(
    table: np.ndarray, value: np.ndarray, variance: np.ndarray, angles: int, width: float, aperture: float
) -> np.ndarray:
    """(3, T, D) the log odds that a sighting's place is a track's; the gap in delay; and its variance.

    The odds are against a source anywhere in the half-circle or half-sphere. `width` is that of a beam.
    """
    out = np.empty((3, table.shape[1], value.shape[1]))
    for t in range(table.shape[1]):
        for d in range(value.shape[1]):
            for g in range(3):
                square, spread = 0.0, table[VV + g, t] + table[SHORTFALL + g, t] * variance[g, d]
                for i in range(_FIRST[g], _FIRST[g + 1]):
                    square += (value[i, d] - table[VALUE + i, t]) ** 2
                    spread += (_TURN * table[RATE + i, t]) ** 2
                if g == DIRECTION:
                    odds = _JUMPS / width**angles * math.exp(max(-0.5 * square / width**2, -50.0))
                    if square < 1:  # never across more than 60 degrees
                        odds += spread ** (-angles / 2) * (1 + square / (_TAIL * spread)) ** (
                            -(_TAIL + angles) / 2
                        )
                    out[0, t, d] = math.log(odds)
                elif g == NEARNESS:  # false paths gather in the far field, so to agree on that is no evidence
                    room = max(2 * value[3, d], 0.5 / aperture) if value[3, d] > 0 else 0.0
                    out[0, t, d] += _odds(square, spread, room)
                else:
                    out[1, t, d], out[2, t, d] = value[4, d] - table[VALUE + 4, t], spread
    return out


@inner
def _wrapped(gap: float, period: float) -> float:
    return gap - period * np.floor(gap / period + 0.5) if period else gap


@kernel
def add_delays(
    compared: np.ndarray, own: np.ndarray, likely: np.ndarray, period: float, gain: np.ndarray
) -> float:
    """Add to `gain` the log odds of the delays of one user's sightings, and return its clock's offset.

    The offsets tried are 0 and those of the `likely` pairs, which are flat indices into `gain[:, own]`.
    """
    gap, spread, best, most = compared[1], compared[2], 0.0, -math.inf
    for trial in range(-1, len(likely)):
        offset = total = 0.0
        if trial >= 0:  # an offset fits the pair that it was taken from for nothing
            t, d = likely[trial] // len(own), own[likely[trial] % len(own)]
            offset, total = gap[t, d], -_odds(0.0, spread[t, d], period / 4)
        for d in own:
            top = 0.0
            for t in range(len(gain)):
                odds = _odds(_wrapped(gap[t, d] - offset, period) ** 2, spread[t, d], period / 4)
                top = max(top, odds + gain[t, d])
            total += top
        if total > most:
            best, most = offset, total
    for d in own:
        for t in range(len(gain)):
            gain[t, d] += _odds(_wrapped(gap[t, d] - best, period) ** 2, spread[t, d], period / 4)
    return best


@kernel
def take_in(
    table: np.ndarray, seen: np.ndarray, value: np.ndarray, variance: np.ndarray, angles: int, period: float
) -> None:
    """Correct each track t by the sighting `seen[t]`, unless that is -1."""
    gap = np.empty(5)
    for t in range(len(seen)):
        d = seen[t]
        for g in range(3 * (d >= 0)):
            vv, vr, rr, shortfall = (
                table[VV + g, t],
                table[VR + g, t],
                table[RR + g, t],
                table[SHORTFALL + g, t],
            )
            noise, square, drift, change = variance[g, d] * shortfall, 0.0, 0.0, 0.0
            for i in range(_FIRST[g], _FIRST[g + 1]):
                gap[i] = _wrapped(value[i, d] - table[VALUE + i, t], period * (g == DELAY))
                surprise, before = gap[i] / math.sqrt(vv + noise), table[_SURPRISE + i, t]
                square, drift = square + gap[i] ** 2, drift + surprise * before
                change, table[_SURPRISE + i, t] = change + (surprise - before) ** 2, surprise
            # Innovations that keep their sign tell of more motion; ones that are just large, of more noise.
            agility = max(
                table[AGILITY + g, t] * math.exp(0.5 * max(min(drift, 5.0), -3.0) - 0.08), 1e-4 * vv
            )
            if drift > _SWERVE:  # it has turned: its value and rate are unknown by as much as it is off
                vv, rr, agility = vv + square, rr + square, max(agility, 1e-3 * square)
            spread = vv + noise
            size = square / spread / (angles if g == DIRECTION else 1)
            trust = math.sqrt(9 / max(size, 9.0)) / spread  # Huber's weight, over the innovation's variance
            for i in range(_FIRST[g], _FIRST[g + 1]):
                table[VALUE + i, t] += vv * trust * gap[i]
                table[RATE + i, t] += vr * trust * gap[i]
            table[VV + g, t] = vv * max(1 - vv * trust, noise / spread)  # the same, but safe from rounding
            table[VR + g, t], table[RR + g, t] = vr * (1 - vv * trust), abs(rr - vr * trust * vr)
            scatter = min(size, 0.5 * change, 9.0) * (drift < 9)
            table[SHORTFALL + g, t] = max(shortfall * math.exp(0.12 * scatter - 0.1), 1.0)
            table[AGILITY + g, t] = agility
