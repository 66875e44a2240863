"""What the console knows: the flow's newest status, and the user's choices."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from nfstream.console.canvas import colour

NOBODY = "no user in this frame"

_LOG_LINES = 500
_REACH_POLLS = 30
_ESTIMATORS = ("pr-ml", "pr-cf", "music")


class Path(NamedTuple):
    range_m: float  # inf in the far field
    azimuth_deg: float
    elevation_deg: float | None = None
    delay_s: float | None = None

    def level_and_height(self) -> tuple[float, float]:
        """The shares of its range that are along the ground, and upwards."""
        angle = math.radians(self.elevation_deg or 0)
        return math.cos(angle), math.sin(angle)


class Scene:
    """Nothing in it grows: each status replaces the last, and the monitor keeps the history."""

    def __init__(self) -> None:
        self.status: dict[str, Any] = {"flow": "", "state": "connecting", "blocks": {}, "links": []}
        self.logs: deque[dict[str, Any]] = deque(maxlen=_LOG_LINES)
        self.scroll = 0  # rows into the tables
        self.log_scroll = 0  # lines back from the newest
        self.gaps = False  # plot each NMSE over its bound
        self.by_delay = True  # of the two spectra, where there is a choice
        self._heights = False
        self._choice = 0
        self._reaches: deque[float] = deque(maxlen=_REACH_POLLS)

    def update(self, status: dict[str, Any]) -> None:
        self.logs.extend(status.pop("logs", ()))
        self.status = status
        true, found = self.paths()
        ranges = sorted(path.range_m for user in true or found for path in user if path.range_m < math.inf)
        if ranges:  # an estimated range can be wild, so the farthest quarter does not set the map's scale
            self._reaches.append(ranges[-1] if true else ranges[3 * (len(ranges) - 1) // 4])
        for track in self.tracks():
            if known := sorted(point.range_m for point in self.trail(track) if point.range_m < math.inf):
                self._reaches.append(1.1 * known[9 * (len(known) - 1) // 10])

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
            if block["type"] in _ESTIMATORS
            or (name in senders and block["type"] not in ("ls", "head", "tracker"))
        ]

    @property
    def chosen(self) -> str:
        """The estimator whose paths and spectrum are shown."""
        names = self.estimators
        return names[self._choice % len(names)] if names else ""

    @property
    def tracker(self) -> str:
        """The tracker that follows the chosen estimator, or any if that runs on another host."""
        names = [name for name, block in self.blocks.items() if block["type"] == "tracker"]
        fed = {link["receiver"] for link in self.status["links"] if link["sender"] == self.chosen}
        return next((name for name in names if name in fed or not self.chosen), "")

    def tracks(self) -> list[dict[str, Any]]:
        return self._tracking().get("users", [])

    def _tracking(self) -> dict[str, Any]:
        return self.blocks[self.tracker]["telemetry"].get("tracks", {}) if self.tracker else {}

    def trail(self, track: dict[str, Any]) -> list[Path]:
        """Where a track has been, oldest first."""
        centre = self.centre_m()
        return [
            Path(
                math.dist(point[:3], centre) if math.isfinite(point[0]) else math.inf,
                point[3],
                point[4] if math.isfinite(point[4]) else None,
            )
            for point in track["trail"]
        ]

    def array(self) -> dict[str, Any]:
        """Its shape and centre, and its elements' offsets from that."""
        return self.monitor().get("paths", {}).get("array", {})

    def centre_m(self) -> list[float]:
        return self._tracking().get("centre_m") or self.array().get("centre_m", [0.0, 0.0, 0.0])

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
        shown = {self.chosen, self.tracker}
        scoring = [each for each in monitors if shown & set(each.get("figures", {}).get("estimators", ()))]
        return (scoring or monitors or [{}])[0]

    def figures(self) -> dict[str, Any]:
        return self.monitor().get("figures", {})

    def has_truth(self) -> bool:
        """Whether the channels are known."""
        return any(each["nmse"] is not None for each in self.figures().get("estimators", {}).values())

    def paths(self) -> tuple[list[list[Path]], list[list[Path]]]:
        """For each user, the true paths, and the chosen estimator's."""
        paths = self.monitor().get("paths", {})
        found = paths.get("estimators", {})
        sides = paths.get("true", []), found.get(self.tracker, found.get(self.chosen, []))
        true, ours = ([[Path(*path) for path in user] for user in side] for side in sides)
        return true, ours

    def user_ids(self) -> list[int] | None:
        """The tracks' numbers of the users in `paths`, where a tracker's frames are scored."""
        return self.monitor().get("paths", {}).get("user_ids", {}).get(self.tracker)

    def nobody(self) -> bool:
        """Whether the newest frame was estimated, and held no path."""
        scored = self.monitor().get("paths", {}).get("estimators", {})
        return bool({self.chosen, self.tracker} & set(scored)) and not any(self.paths()[1])

    def has_heights(self) -> bool:
        found = [path for user in self.paths()[1] for path in user]
        if found or self.tracks():
            elevations = [path.elevation_deg for path in found] + [
                each["elevation_deg"] for each in self.tracks()
            ]
            self._heights = any(each is not None for each in elevations)
        return self._heights  # a frame with no user changes no layout

    def has_delays(self) -> bool:
        return bool(self.chosen and self.blocks[self.chosen]["telemetry"].get("delay_spectrum"))

    def remarks(self) -> list[tuple[str, str, bool]]:
        """Who says what, and whether it is the diagnosis of a bad fit, which comes first."""
        said: dict[str, tuple[list[str], bool]] = {}
        figures = self.figures().get("estimators", {})
        for key in "diagnosis", "remarks":
            for name, each in figures.items():
                for text in each.get(key) or ():
                    said.setdefault(text, ([], key == "diagnosis"))[0].append(name)
        for text in self._tracking().get("remarks", ()):
            said.setdefault(text, ([self.tracker], False))
        return [(", ".join(names), text, bad) for text, (names, bad) in said.items()]

    def reach_m(self) -> float:
        """A round range that holds the array and the recent paths."""
        sizes = [math.hypot(*element) for element in self.array().get("positions_m", ())]
        farthest = max(max(self._reaches, default=0) or 10 * max(sizes, default=1), *sizes, 0)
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
