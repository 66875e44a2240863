"""Running mean and median in bounded memory."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

_BINS_A_DECADE = 100
_DECADES = 40  # values beyond 10^-40 and 10^40 count as 0 and inf in the median
_LEAST, _MOST = 10.0**-_DECADES, 10.0**_DECADES


@dataclass(slots=True)
class Tally:
    """Of values from 0 to inf. The median, of those added by `rank`, is exact to 1.2%. NaN is left out."""

    count: int = 0
    total: float = 0.0
    squares: float = 0.0
    last: float | None = None
    bins: dict[int, int] = field(default_factory=dict)

    def add(self, value: float) -> None:
        if value >= 0:
            self.count += 1
            self.total += value
            self.squares += value * value
            self.last = value

    def rank(self, value: float) -> None:
        """Add a value, and keep its place for the median too."""
        if value >= 0:
            self.add(value)
            decades = -_DECADES if value < _LEAST else _DECADES if value > _MOST else math.log10(value)
            place = round(decades * _BINS_A_DECADE)
            self.bins[place] = self.bins.get(place, 0) + 1

    @property
    def mean(self) -> float | None:
        return self.total / self.count if self.count else None

    @property
    def rms(self) -> float | None:
        return math.sqrt(self.squares / self.count) if self.count else None

    @property
    def median(self) -> float | None:
        """The lower one, where the count is even."""
        below = 0
        for place in sorted(self.bins):
            below += self.bins[place]
            if 2 * below >= self.count:
                decades = place / _BINS_A_DECADE
                return 0.0 if decades == -_DECADES else math.inf if decades == _DECADES else 10**decades
        return None

    def state(self) -> list[Any]:
        """Plain values for `restored`."""
        return [self.count, self.total, self.squares, self.last, list(self.bins), list(self.bins.values())]

    @classmethod
    def restored(cls, state: list[Any]) -> Self:
        count, total, squares, last, places, counts = state
        return cls(count, total, squares, last, dict(zip(places, counts, strict=True)))
