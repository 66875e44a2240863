"""What tracking carries from one frame to the next. `kernels.follow` has the method."""

from typing import Any

import numpy as np

from nfstream.estimators.kernels.follow import FADING, FRAMES, follow
from nfstream.estimators.kernels.records import PATH, RECALL, TRAIL
from nfstream.estimators.search.userfit import UserFit


class Memory:
    """One user's earlier frames. Each fit that it gives holds its arrays, and so lasts until the next."""

    def __init__(self, search: Any, weight: np.ndarray, most: int, start: UserFit) -> None:
        """Begin from the last frame's fit to one row, in the chart that it has."""
        assert start.residual is not None
        size, count = search.array.elements, min(len(start.paths), most)
        self.chart, self.most, places = start.chart, most, search.tabled
        self._spreads = start.spreads
        self._search = search.scales, None, places.table, places.points, places.scores
        self._elements = search.elements
        rows, powers = np.zeros((FRAMES, size), complex), np.ones(FRAMES)
        left = start.residual[0, 0, :, :size]
        model = start.steering(search.array) @ start.paths["gain"] * weight[:size]
        rows[1], powers[1] = FADING * (model + left[0] + 1j * left[1]), FADING**2
        trails = np.zeros(most, TRAIL)
        trails["place"][:count] = start.paths["theta"][:count]
        recall = np.array([(count, 2, 0, FADING, max(start.level, 1.0))], RECALL)
        self._paths, self._channel = np.empty(most, PATH), np.empty(size, complex)
        self._residual = np.empty((1, 1, 2, len(weight)))
        self._arrays = (
            search.efforts, recall, rows, powers, trails,
            self._paths, self._channel, self._residual,
        )  # fmt: skip
        self._firsts = [self._paths[:count] for count in range(most + 1)]

    def follow(self, weight: np.ndarray, newest: np.ndarray, nuisance: np.ndarray) -> UserFit:
        """Fit the row (1, N) at unit noise, into which the rows (J, N) may be mixed."""
        count, nmse, explained, level, surprise, restarted = follow(
            self.chart, self._elements, weight, *self._search, newest, nuisance, *self._arrays
        )
        return UserFit(
            self._firsts[count], self._channel, nmse, explained, level, level, surprise, restarted,
            False, self._spreads, self.chart, self._residual, self,
        )  # fmt: skip
