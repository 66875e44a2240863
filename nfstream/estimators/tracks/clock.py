"""The time from frame to frame, in ticks: a tick is about the usual interval, whatever its unit."""

import math
from dataclasses import dataclass


@dataclass
class Clock:
    frame_time: float | None
    seq: int = -1
    time_s: float | None = None  # of the last frame
    tick_s: float | None = None
    usual_s: float | None = None  # the running mean of the interval
    went_back: bool = False

    def advance(self, seq: int | None, time_s: float | None) -> tuple[float, float]:
        """The ticks since the last frame, and the factor by which a tick has just become longer."""
        seq = self.seq + 1 if seq is None else seq
        if time_s is None or not math.isfinite(time_s):
            time_s = None if self.frame_time is None else seq * self.frame_time
        frames, before = max(seq - self.seq, 1), self.time_s
        self.seq, self.time_s = seq, time_s
        if time_s is None or before is None:
            return frames, 1.0
        if (passed := time_s - before) <= 0:
            self.went_back = True
            return frames, 1.0
        if self.tick_s is None or self.usual_s is None:
            self.tick_s = self.usual_s = passed / frames
        self.usual_s += 0.1 * (min(passed / frames, 10 * self.usual_s) - self.usual_s)
        factor = self.usual_s / self.tick_s
        if 0.5 < factor < 2:
            factor = 1.0
        self.tick_s *= factor
        return round(passed / self.tick_s, 9), factor

    def remark(self) -> str:
        """What is wrong with the times, if anything."""
        if self.time_s is None:
            return "the frames have no times, so tracks have no velocities: give frame_time (--frame-time)"
        if self.went_back:
            return "time_s does not always rise; where it does not, tracks take the usual interval"
        return ""
