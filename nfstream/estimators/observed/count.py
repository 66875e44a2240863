"""Whether an eigenvalue is a user's, or the largest that noise gives.

With k users taken out of N elements and L snapshots, the other eigenvalues are those of a Wishart matrix
of N - k rows and L - k columns. Their spread tells how many of the snapshots are independent.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from nfstream.estimators.observed.eigen import Eigen
from nfstream.limits import MAX_USERS

FALSE_USER = 8.7  # minus the log of the chance that noise may have of passing for a user
_SKIPPED = 2.0  # more of that, times log(1 + n), where n larger eigenvalues do not pass
_FILTERED = 0.02  # the prior chance of filtered noise, for each factor e in its bandwidth
_LENIENCE = 3.2  # noise that is filtered unannounced may pass more often, lest faint users be lost
_NARROWEST, _FEWEST = 0.05, 20.0  # below this share, or this many, independent snapshots grow unlikely


def rarity(share: Any, rows: Any, columns: Any) -> Any:
    """Minus the log of the chance that noise puts this share of its trace in the largest eigenvalue.

    The likelihood ratio is mapped to the Tracy-Widom law, which then holds down to 2 by 2.
    """
    small, large = np.minimum(rows, columns), np.maximum(rows, columns)
    share = np.clip(share, 1 / small, 1 - 1e-16)
    ratio = -np.log(small * share) - (small - 1) * np.log(small * (1 - share) / (small - 1))
    ratio = np.maximum(ratio, 1e-30) * (large - 1) / (large + 1)
    excess = np.sqrt(2 * ratio) + ratio  # Newton's method for excess - log(1 + excess) = ratio
    for _ in range(2):
        excess = excess - (excess - np.log1p(excess) - ratio) * (1 + excess) / excess
    edge = np.sqrt(small) + np.sqrt(large)
    width = edge * (small**-0.5 + large**-0.5) ** (1 / 3)
    beyond = np.maximum((large * (1 + excess) - edge**2) / width + 1.9, 0)
    return beyond * np.minimum(0.4 + 0.52 * beyond, 2.6)


def threshold(elements: int, snapshots: float) -> np.ndarray:
    """The least that each eigenvalue can be for a user, over the sum of those below it, in white noise."""
    return _threshold(
        elements, int(snapshots + 0.5) if snapshots < 256 else int(1.02 ** int(math.log(snapshots, 1.02)))
    )


@lru_cache(maxsize=256)
def _threshold(elements: int, snapshots: int) -> np.ndarray:
    before = np.arange(max(min(elements - 1, snapshots - 1, MAX_USERS), 0))
    rows, columns = elements - before, snapshots - before
    low, high = -np.log(np.minimum(rows, columns)), np.full(len(before), 30.0)
    for _ in range(20):
        ratios = np.exp(middle := (low + high) / 2)
        passes = rarity(ratios / (1 + ratios), rows, columns) > FALSE_USER
        low, high = np.where(passes, low, middle), np.where(passes, middle, high)
    return np.exp(high)


def spread(eigen: Eigen, users: int, elements: int) -> float:
    """The variance of the eigenvalues after `users`, over their squared mean."""
    return max((elements - users) * eigen.squares.item(users) / eigen.sums.item(users) ** 2 - 1, 0.0)


def is_white(variance: float, rows: int, columns: float) -> bool:
    """Whether equal, independent noise would often spread its eigenvalues as far as this."""
    freedom = rows * rows - 1
    return variance * (rows * columns + 1) <= freedom + 3.5 * math.sqrt(2 * freedom) + 6


def most_users(eigen: Eigen, elements: int, snapshots: float) -> int:
    """The most that can be told from noise."""
    return max(min(elements - 1, int(snapshots + 0.5) - 1, MAX_USERS, len(eigen.values) - 1), 0)


def rarities(eigen: Eigen, elements: int, snapshots: Any, floor: float, margin: float = 1.0) -> np.ndarray:
    """`rarity` of each eigenvalue that may be a user's, over `margin`, among those below it.

    `snapshots` is one count, or one for each of these eigenvalues.
    """
    before = np.arange(len(snapshots) if np.ndim(snapshots) else most_users(eigen, elements, snapshots))
    rows, columns = elements - before, snapshots - before
    values = np.maximum(eigen.values[: len(before)], 0) / margin
    rest = np.maximum(eigen.sums[1 : len(before) + 1], floor * (rows - 1) * (columns - 1) / snapshots)
    return rarity(values / (values + rest), rows, columns)


def _needed(skipped: Any) -> Any:
    return FALSE_USER + _SKIPPED * np.log1p(skipped)


def white_count(eigen: Eigen, elements: int, snapshots: float, floor: float) -> int:
    """The users in white noise. One that fails may be held down by those below it, so the count goes on."""
    least = threshold(elements, snapshots)[: len(eigen.values) - 1]
    passes = eigen.values[: len(least)] > least * eigen.sums[1 : len(least) + 1]
    users = int(np.count_nonzero(passes))
    if passes[:users].all() and eigen.sums.item(users) > floor * elements:
        return users
    users, rare = 0, rarities(eigen, elements, snapshots, floor)
    for index in np.flatnonzero(rare > FALSE_USER).tolist():
        if rare[index] > _needed(index - users):
            users = index + 1
    return users


class Judge:
    """Tests of eigenvalues where the noise may be filtered, and its levels have been fitted."""

    def __init__(self, elements: int, snapshots: float, independent: bool, floor: float) -> None:
        self.elements, self.snapshots, self.floor = elements, snapshots, floor
        self._prior = math.log(_FILTERED) - 7 * independent

    def further(self, eigen: Eigen, users: int, fitted: int, margin: float = 1.0) -> int:
        """A count above `users` that the eigenvalues demand, or 0. The noise has `fitted` free levels."""
        rare = rarities(eigen, self.elements, self._most(eigen, fitted), self.floor, margin)
        candidates = users + np.flatnonzero(rare[users:] > _needed(np.arange(len(rare) - users)))
        if not len(candidates):
            return 0
        held = self.independent(eigen, users, fitted) - users
        # With fewer independent snapshots than elements, noise alone has eigenvalues that fall off a cliff.
        cliff = self.elements - users >= 16 and 0.04 * self.snapshots < held < 0.6 * (self.elements - users)
        for index in candidates.tolist():
            counts, chances = self._posterior(eigen, index + 1, fitted)
            white = index + 4 < self.elements and counts @ np.exp(chances) - index > 0.55 * self.snapshots
            if cliff and index - users >= held / 2 and not white:
                continue
            value = eigen.values[index] / margin
            tails = rarity(value / (value + eigen.sums[index + 1]), self.elements - index, counts - index)
            tails[1:] += _LENIENCE
            if -np.logaddexp.reduce(chances - tails) > _needed(index - users):
                return index + 1
        return 0

    def _most(self, eigen: Eigen, fitted: int) -> np.ndarray:
        """For 1, 2, ... users, the most independent snapshots that the noise's spread leaves possible."""
        users = np.arange(1, most_users(eigen, self.elements, self.snapshots) + 1)
        rows = self.elements - users
        freedom = np.maximum(rows * rows - 1 - fitted, 0)
        sums = np.maximum(eigen.sums[users], self.floor * rows)
        variance = np.maximum(rows * eigen.squares[users] / sums**2 - 1, 1e-30)
        columns = (freedom + 5 * np.sqrt(2 * freedom) + 20) / (rows * variance)
        return np.minimum(columns + users, self.snapshots)

    def independent(self, eigen: Eigen, users: int, fitted: int) -> float:
        """The independent snapshots: all, unless the noise's eigenvalues are clearly too spread for that."""
        counts, chances = self._posterior(eigen, users, fitted)
        if chances[0] > math.log(0.3):
            return self.snapshots
        return float(np.exp(np.average(np.log(counts[1:]), weights=np.exp(chances[1:]))))

    def _posterior(self, eigen: Eigen, users: int, fitted: int) -> tuple[np.ndarray, np.ndarray]:
        """Counts of independent snapshots, the first being all, and the log of each one's chance."""
        rows, columns = self.elements - users, self.snapshots - users
        if columns < 2 or eigen.sums[users] <= self.floor * rows:
            return np.array([self.snapshots]), np.zeros(1)
        freedom, variance = max(rows * rows - 1 - fitted, 0), spread(eigen, users, self.elements)
        if not freedom:
            variance = 0.0
        likeliest = min(freedom / (rows * variance), columns) if variance else columns
        width = math.sqrt(2 / max(freedom, 2))
        low = math.log(max(likeliest * math.exp(-6 * width), 1.0))
        high = max(math.log(min(likeliest * math.exp(4 * width), columns)), low + 1e-6)
        counts = np.append(columns, np.exp(low + (high - low) * (np.arange(24) + 0.5) / 24))
        chances = freedom / 2 * np.log(counts) - variance * rows * counts / 2
        chances[1:] += (
            self._prior
            + math.log((high - low) / 24)
            + 2 * np.log(np.minimum(counts[1:] / (_NARROWEST * columns), 1))
            + 6 * np.log(np.minimum(counts[1:] / _FEWEST, 1))
        )
        return counts + users, chances - np.logaddexp.reduce(chances)
