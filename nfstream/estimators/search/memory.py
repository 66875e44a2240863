"""What tracking carries from one frame to the next. `kernels.follow` has the method."""

from typing import Any

import numpy as np

from nfstream.estimators.kernels.follow import FADING, follow
from nfstream.estimators.kernels.records import FRAMES, PATH, RECALL, TRAIL
from nfstream.estimators.search.userfit import UserFit


class Memory:
    """One user's earlier frames. Each fit that it gives holds its arrays, and so lasts until the next."""

    def __init__(self, search: Any, weight: np.ndarray, most: int, start: UserFit) -> None:
        """Begin from the last frame's fit to one row, in the chart that it has."""
        assert start.residual is not None
        size, count = search.array.elements, min(len(start.paths), most)
        self.most, self._chart, self._spreads = most, start.chart, start.spreads
        self._elements, self._scales = search.elements, search.scales
        self._points, self._scores, self._table = search.tabled
        self._rows, self._trails = np.zeros((FRAMES, size), complex), np.zeros(most, TRAIL)
        real, imag = start.residual[0, 0, :, :size]
        self._rows[1] = FADING * (real + 1j * imag)
        self._trails["gains"][:count, 1] = FADING * start.paths["gain"][:count]
        self._trails["place"][:count] = start.paths["theta"][:count]
        powers = FADING ** (2 * np.arange(FRAMES))
        self._recall = np.array([(count, 2, 0, FADING, max(start.level, 1.0), powers)], RECALL)
        self._paths, self._channel = np.empty(most, PATH), np.empty(size, complex)
        self._residual = np.empty((1, 1, 2, len(weight)))
        self._firsts = [self._paths[:count] for count in range(most + 1)]

    def follow(self, weight: np.ndarray, newest: np.ndarray, nuisance: np.ndarray) -> UserFit:
        """Fit the row (1, N) at unit noise, into which the rows (J, N) may be mixed."""
        count, nmse, explained, level, surprise, restarted = follow(
            self._chart, self._elements, weight, self._scales, None, self._table, self._points, self._scores,
            newest, nuisance, self._recall, self._rows, self._trails, self._paths, self._channel,
            self._residual,
        )  # fmt: skip
        return UserFit(
            self._firsts[count], self._channel, nmse, explained, level, level, surprise, restarted,
            False, self._spreads, self._chart, self._residual, self if count else None,
        )  # fmt: skip
