"""What the console knows: the flow's newest status, and the user's choices."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

from nfstream.console.canvas import colour

_LOG_LINES = 500
_REACH_POLLS = 30
_ESTIMATORS = ("pr-ml", "pr-cf", "music")


class Scene:
    """Nothing in it grows: each status replaces the last, and the monitor keeps the history."""

    def __init__(self) -> None:
        self.status: dict[str, Any] = {"flow": "", "state": "connecting", "blocks": {}, "links": []}
        self.logs: deque[dict[str, Any]] = deque(maxlen=_LOG_LINES)
        self.scroll = 0  # rows into the tables
        self.log_scroll = 0  # lines back from the newest
        self.gaps = False  # plot each NMSE over its bound
        self._choice = 0
        self._reaches: deque[float] = deque(maxlen=_REACH_POLLS)

    def update(self, status: dict[str, Any]) -> None:
        self.logs.extend(status.pop("logs", ()))
        self.status = status
        true, found = self.paths()
        ranges = sorted(range_m for user in true or found for range_m, _ in user if range_m < math.inf)
        if ranges:  # an estimated range can be wild, so the farthest quarter does not set the map's scale
            self._reaches.append(ranges[-1] if true else ranges[3 * (len(ranges) - 1) // 4])

    @property
    def blocks(self) -> dict[str, dict[str, Any]]:
        return self.status["blocks"]

    @property
    def estimators(self) -> list[str]:
        """The blocks that give paths."""
        senders = {link["sender"] for link in self.status["links"] if link["kind"] == "estimates"}
        return [
            name
            for name, block in self.blocks.items()
            if block["type"] in _ESTIMATORS or (name in senders and block["type"] not in ("ls", "head"))
        ]

    @property
    def chosen(self) -> str:
        """The estimator whose paths and spectrum are shown."""
        names = self.estimators
        return names[self._choice % len(names)] if names else ""

    def choose_next(self) -> None:
        self._choice += 1

    def colour_of(self, estimator: str) -> str:
        names = list(dict.fromkeys([*self.estimators, *self.figures().get("estimators", ()), estimator]))
        return colour(names.index(estimator))

    def offers(self, topic: str) -> Iterator[Any]:
        """What each block's telemetry holds under `topic`."""
        return (block["telemetry"][topic] for block in self.blocks.values() if topic in block["telemetry"])

    def monitor(self) -> dict[str, Any]:
        """The telemetry of the monitor that scores the chosen estimator, or else of the first."""
        monitors = [block["telemetry"] for block in self.blocks.values() if block["type"] == "monitor"]
        scoring = [each for each in monitors if self.chosen in each.get("figures", {}).get("estimators", ())]
        return (scoring or monitors or [{}])[0]

    def figures(self) -> dict[str, Any]:
        return self.monitor().get("figures", {})

    def has_truth(self) -> bool:
        """Whether the channels are known."""
        return any(each["nmse"] is not None for each in self.figures().get("estimators", {}).values())

    def paths(self) -> tuple[list[Any], list[Any]]:
        """The true paths and the chosen estimator's: for each user, [range, azimuth] pairs."""
        paths = self.monitor().get("paths", {})
        return paths.get("true", []), paths.get("estimators", {}).get(self.chosen, [])

    def reach_m(self) -> float:
        """A round range that holds the recent paths."""
        farthest = max(self._reaches, default=0) or 10.0
        decade = 10.0 ** math.floor(math.log10(farthest))
        return next(
            decade * step for step in (1, 1.2, 1.6, 2, 3, 4, 5, 6, 7, 8, 10) if decade * step >= farthest
        )

    def absent(self, block_type: str) -> str:
        """Why a panel that a block of this type feeds is empty."""
        if self.blocks and all(block["type"] != block_type for block in self.blocks.values()):
            return f"no {block_type} block runs here"
        return "waiting for the first frame"

    def bottleneck(self) -> str:
        """The block that computes for most of its time, and more than any other."""
        running = {
            name: block["computing"] for name, block in self.blocks.items() if block["state"] == "running"
        }
        name = max(running, key=lambda name: running[name], default="")
        return name if name and running[name] > 0.8 else ""
