"""A user's range, sharpened by how far its path has lengthened.

A path's phase and delay tell of a change in range far more finely than curvature tells the range. With the
change known, every frame's range measures the same number, however the user moves. That needs a clock that
holds still. So the filter has the clock's drift as a second unknown, and is believed as far as that is 0.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

_FADE = 0.97  # what a frame leaves of the weight of earlier ones
_WILD = 3.0  # deviations, beyond which a range counts less
_FEW = 5  # frames, in which random phases may seem to turn steadily
_SLIP = 1 / 6  # of a wavelength: a phase so far from its prediction has lost count
_LONGEST = 5.0  # ticks without a phase, after which it has too
_LEARNING = 0.3  # the share of a phase's surprise that its rate takes
_STILL = 3.5  # nats for a clock that holds still, where its delays show no drift
_AGREEING = 4.5  # nats, by which its rate may disagree with what is known already


class Reading(NamedTuple):
    """What an odometer says of a user, if the clock holds still. Lengths are in metres, and time in ticks."""

    nearness: float
    nearness_variance: float
    rate: float  # of the range
    rate_variance: float
    nats: float  # for a clock that holds still


@dataclass(slots=True)
class Odometer:
    """A Kalman filter for 1/range, and for the drift: how much faster the range grows than the length."""

    frames: int = 0  # in its count, which a 0 ends
    idle: float = 0.0  # ticks since the last of them
    length: float = 0.0
    rate: float = 0.0
    rate_variance: float = 0.0
    nearness: float = 0.0
    drift: float = 0.0
    nn: float = 0.0  # the covariance of those two
    nd: float = 0.0
    dd: float = 0.0
    bias: float = 0.0  # the deviation of an error in 1/range that its recent frames share

    def allow_for(self, bias: float, std: float) -> float:
        """The deviation by which to weigh a frame that a hidden echo may have moved by `bias`.

        While all frames share that error, none is worse than another. It counts if the echo comes and goes.
        """
        if bias > 2 * self.bias and self.frames:
            std, bias = math.hypot(std, bias), self.bias + (1 - _FADE) * bias
        elif bias < self.bias / 2:
            self.nn += self.bias**2
        self.bias = bias
        return std

    def by_delay(
        self, delay: tuple[float, float, float, float], nearness: float, std: float
    ) -> Reading | None:
        """`delay` is the path's filtered length, its variance, and the same of its rate."""
        length, variance, self.rate, self.rate_variance = delay
        self._take(length, nearness, std, 1e3 * std / max(nearness, std) ** 2)
        # With absolute timing the range is the delay itself, which has nothing to add.
        return self._reading(_STILL, variance) if variance * nearness**4 < 0.01 * std**2 else None

    def by_phase(
        self, phase: float, wavelength: float, rate: float, nearness: float, std: float
    ) -> Reading | None:
        """`phase` is that of the path's gain, and `rate` a rough one that says how many turns it makes."""
        length, ticks = -phase / (2 * math.pi) * wavelength, self.idle
        expected = self.length + ticks * (self.rate if self.frames > 1 else rate)
        surprise = math.remainder(length - expected, wavelength)
        if not 0 < ticks <= _LONGEST or (self.frames > 1 and abs(surprise) > _SLIP * wavelength):
            self.frames = 0
        if self.frames:
            share = max(_LEARNING, 1 / self.frames)
            length = expected + surprise
            self.rate += share * ((length - self.length) / ticks - self.rate)
            self.rate_variance += share * ((surprise / ticks) ** 2 * (self.frames > 1) - self.rate_variance)
        self._take(length, nearness, std, 10 * wavelength)
        if self.dd > (wavelength / 4) ** 2:
            return None
        whole = wavelength * round(self.drift / wavelength)  # turns in a tick, which no phase shows
        self.rate, self.drift = self.rate + whole, self.drift - whole
        return self._reading(math.log(wavelength / math.sqrt(2 * math.pi * self.dd)), 0.0)

    def _take(self, length: float, nearness: float, std: float, first_drift: float) -> None:
        stretch = 1 + self.nearness * (length - self.length + self.idle * self.drift)
        ticks, self.idle, self.length = self.idle, 0.0, length
        if not self.frames or not 0.5 < stretch < 2:
            self.frames, self.nearness, self.drift = 1, nearness, 0.0
            self.nn, self.nd, self.dd = std**2, 0.0, first_drift**2
            return
        self.frames, self.nearness = self.frames + 1, self.nearness / stretch
        by_itself, by_drift = stretch**-2, -ticks * self.nearness**2
        dd = self.dd / _FADE if self.dd < first_drift**2 else self.dd
        nd = by_itself * self.nd / _FADE + by_drift * dd
        still = by_itself**2 * max(self.nn - self.nd**2 / self.dd, 0.0) / _FADE  # given the drift
        nn, gap = still + nd**2 / dd, nearness - self.nearness
        noise = std**2 * max(abs(gap) / math.sqrt(nn + std**2) / _WILD, 1) ** 2
        spread = nn + noise
        self.nearness, self.drift = self.nearness + nn / spread * gap, self.drift + nd / spread * gap
        self.nn, self.nd, self.dd = nn * noise / spread, nd * noise / spread, dd * (still + noise) / spread

    def _reading(self, nats: float, length_variance: float) -> Reading | None:
        if self.frames < _FEW:
            return None
        pull = self.nd / self.dd
        nearness = self.nearness - pull * self.drift
        variance = max(self.nn - pull * self.nd, 0.0) + length_variance * nearness**4
        return Reading(nearness, variance, self.rate, self.rate_variance, nats - self.drift**2 / self.dd / 2)


def sharpened(state: list[float], reading: Reading | None) -> list[float]:
    """One of `Motions.states`, moved along the line of sight as far as the reading is finer and believed."""
    x, y, z, *rates, nearness, variance, rate_variance = state
    if reading is None or not (nearness > 0 and reading.nearness > 0):
        return state
    faster = reading.rate * nearness - (x * rates[0] + y * rates[1] + z * rates[2])
    spread = rate_variance + reading.rate_variance * nearness**2 + 1e-300
    belief = 1 / (1 + math.exp(min(max(-reading.nats, faster**2 / spread / 2 - _AGREEING), 50)))
    share, scale = belief * rate_variance / spread, 1.0
    if reading.nearness_variance < variance:
        scale = 1 + belief * (reading.nearness / nearness - 1)
        variance += belief * (reading.nearness_variance - variance)
    more, nearness = share * (faster + (scale - 1) * reading.rate * nearness), nearness * scale
    rates = [rate + more * part for rate, part in zip(rates, (x, y, z), strict=True)]
    return [x, y, z, *rates, nearness, variance, rate_variance * (1 - share)]
