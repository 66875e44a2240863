"""The recent course of a scoreboard's figures, for plotting."""

import math
from collections import deque
from typing import Any

from nfstream.metrics.scoreboard import Scoreboard

_POINTS = 240


class History:
    """The last few hundred points, each the mean over the frames since the point before."""

    def __init__(self, board: Scoreboard) -> None:
        self._board = board
        self._totals = board.totals()
        self._points: deque[tuple[int, dict[str, dict[str, float]]]] = deque(maxlen=_POINTS)

    def mark(self, seq: int) -> None:
        """End a point at frame `seq`, unless the last one ended there."""
        if self._points and self._points[-1][0] == seq:
            return
        totals, means = self._board.totals(), {}
        for name, sums in totals.items():
            before = self._totals.get(name, dict.fromkeys(sums, (0, 0.0)))
            means[name] = {
                key: (total - before[key][1]) / (count - before[key][0])
                for key, (count, total) in sums.items()
                if count > before[key][0]
            }
        self._totals = totals
        self._points.append((seq, means))

    def series(self) -> dict[str, Any]:
        """`seq`, and under `estimators` each one's figures as lists of that length, NaN where unknown."""
        estimators = {
            name: {key: [means.get(name, {}).get(key, math.nan) for _, means in self._points] for key in sums}
            for name, sums in self._totals.items()
        }
        return {"seq": [seq for seq, _ in self._points], "estimators": estimators}
