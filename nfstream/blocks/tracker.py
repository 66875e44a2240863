"""The tracker block."""

from collections.abc import Collection
from dataclasses import MISSING, fields, replace
from typing import TYPE_CHECKING, Any

from nfstream.blocks.geometry import array_of
from nfstream.errors import InputError
from nfstream.estimators.result import Estimate
from nfstream.estimators.tracks.log import TrackLog
from nfstream.estimators.tracks.result import COAST_FRAMES
from nfstream.runtime.block import Block, Input, Table
from nfstream.runtime.frame import Frame
from nfstream.runtime.parameters import Parameters, param
from nfstream.units import Duration
from nfstream.wording import counted

if TYPE_CHECKING:
    from nfstream.estimators.tracks import tracker as tracks

_FIELDS = {field.name: field.default is MISSING for field in fields(Estimate)}  # whether each is required
_SHOWN = 8  # tracks in the table


class Tracker(Block):
    """Gives each user and path a number that it keeps, and each user a filtered position and velocity.

    It passes the estimates on, with the tracks added. Its state survives a restart.
    """

    inputs = {"estimates": Input("estimates")}
    outputs = ("estimates",)

    class Params(Parameters):
        frame_time: Duration | None = param(
            None, gt=0, unit="s", help="From one frame to the next, for frames that come with no time"
        )

    def memory(self) -> int:
        return COAST_FRAMES

    def start(self) -> None:
        from nfstream.estimators.tracks import tracker as tracks  # loads numba, which a check need not

        tracks.warm_up()
        self._tracker: tracks.Tracker | None = None
        self._stored: dict[str, Any] | None = None  # restored, and waiting for a frame to give the array
        self._history = TrackLog()
        self._remarks: list[str] = []

    def process(self, estimates: Frame) -> Frame:
        meta = estimates.meta
        values: dict[str, Any] = meta | estimates.arrays
        if meta.get("method") == "ls":
            raise InputError("least squares finds no paths, so there is nothing to track: use pr-ml or pr-cf")
        if missing := [name for name, required in _FIELDS.items() if required and name not in values]:
            raise InputError(f"its input lacks {', '.join(missing)}, which every estimator sends")
        tracker, time_s = self._tracker_for(estimates), meta.get("time_s")
        if time_s is None and (time_s := self._time_of(estimates)) is not None:
            meta = meta | {"time_s": time_s}
        estimate = Estimate(**{name: values[name] for name in _FIELDS if name in values})
        found = tracker.update(estimate, time_s, estimates.seq, meta.get("ordered"))
        self._history.add(estimates.seq, found)
        if remarks := tracker.remarks:
            self._remarks = remarks
            meta = meta | {"remarks": [*meta.get("remarks", ()), *remarks]}
        return replace(estimates, arrays=estimates.arrays | found.arrays(), meta=meta)

    def _time_of(self, frame: Frame) -> float | None:
        if self.params.frame_time is not None:
            return frame.seq * self.params.frame_time
        rate, first = frame.meta.get("sample_rate_hz"), frame.meta.get("first_sample")
        return first / rate if rate and first is not None else None

    def _tracker_for(self, frame: Frame) -> "tracks.Tracker":
        array, old = array_of(frame), self._tracker
        if old and old.array is array:
            return old
        from nfstream.estimators.tracks import tracker as tracks

        self._tracker = tracker = tracks.Tracker(array)
        if stored := old.state() if old else self._stored:
            tracker.restore(stored)
        if old and old.array.positions_m.tobytes() != array.positions_m.tobytes():
            tracker.forget()
        return tracker

    def state(self) -> dict[str, Any]:
        filters = self._tracker.state() if self._tracker else self._stored
        return {"tracker": filters, "history": self._history.state(), "remarks": self._remarks}

    def restore(self, state: dict[str, Any]) -> None:
        self._tracker, self._stored, self._remarks = None, state["tracker"], state["remarks"]
        self._history.restore(state["history"])

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        if "tracks" not in topics or not self._tracker:
            return {}
        centre = self._tracker.array.centre_m.tolist()
        return {"tracks": {"centre_m": centre, "users": self._history.trails(), "remarks": self._remarks}}

    def summary(self) -> dict[str, Any]:
        history = self._history
        counts = {"frames": history.frames, "user_tracks": history.users, "path_tracks": history.paths}
        return counts | {"tracks": history.latest(), "remarks": self._remarks}

    def table(self) -> Table:
        history = self._history
        if not history.users:
            why = "no source stayed near one place for 5 frames"
            if history.frames < 5:
                why = f"a track takes up to 5 frames, and it got {history.frames}"
            return Table(notes=[f"{self.name}: no tracks, as {why}"])
        longest = sorted(history.latest(), key=lambda track: -track["frames"])[:_SHOWN]
        notes = [
            f"{self.name}: followed {counted(history.users, 'user')} and {counted(history.paths, 'path')}"
        ]
        notes += [_line(track) for track in sorted(longest, key=lambda track: track["user_id"])]
        return Table(notes=notes + [f"{self.name}: {remark}" for remark in self._remarks])


def _line(track: dict[str, Any]) -> str:
    text = f"  user {track['user_id']}, frames {track['first_seq']:,} to {track['last_seq']:,}: last at "
    if track["position_m"] is None:
        text += f"azimuth {track['azimuth_deg']:.1f}"
        text += "" if track["elevation_deg"] is None else f", elevation {track['elevation_deg']:.1f}"
        return text + " degrees, range unresolved"
    text += "(" + ", ".join(f"{value + 0.0:.4g}" for value in track["position_m"]) + ") m"
    return text + ("" if track["speed_m_s"] is None else f", {track['speed_m_s']:.3g} m/s")
