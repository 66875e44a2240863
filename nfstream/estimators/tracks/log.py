"""What a stream's tracks have been, in bounded memory: counts, last states and trails."""

import math
from typing import Any

from nfstream.estimators.tracks.result import COAST_FRAMES, Tracks

_KEPT = 64  # users
_POINTS = 120  # of a trail; when it is full, every other one goes
_LONGEST_STRIDE = 8  # frames between points, beyond which the oldest go instead


class TrackLog:
    def __init__(self) -> None:
        self.frames = self.users = self.paths = 0
        self.seq = -1
        self._users: dict[int, dict[str, Any]] = {}

    def add(self, seq: int, tracks: Tracks) -> None:
        self.frames, self.seq = self.frames + 1, seq
        self.paths = max(self.paths, int(tracks.path_id.max(initial=-1)) + 1)
        for column, number in enumerate(tracks.user_id.tolist()):
            if number < 0:
                continue
            if number not in self._users:
                self.users += 1
                if len(self._users) >= _KEPT:
                    del self._users[min(self._users, key=lambda old: self._users[old]["last_seq"])]
                self._users[number] = {"first_seq": seq, "frames": 0, "stride": 1, "trail": []}
            user, elevations = self._users[number], tracks.track_elevation_deg
            point = tracks.track_position_m[column].tolist()
            point += [float(tracks.track_azimuth_deg[column])]
            point += [math.nan if elevations is None else float(elevations[column])]
            if user["frames"] % user["stride"] == 0:
                user["trail"].append(point)
            if len(user["trail"]) > _POINTS:
                thin = user["stride"] < _LONGEST_STRIDE
                user["trail"] = user["trail"][::2] if thin else user["trail"][1:]
                user["stride"] *= 1 + thin
            speed = math.hypot(*tracks.track_velocity_m_s[column].tolist())
            user.update(last_seq=seq, frames=user["frames"] + 1, point=point, speed=speed)

    def latest(self) -> list[dict[str, Any]]:
        """Each recent user's last state, with None for what is not known."""
        return [
            {"user_id": number, **{key: user[key] for key in ("first_seq", "last_seq", "frames")}}
            | {"position_m": user["point"][:3] if math.isfinite(user["point"][0]) else None}
            | {"azimuth_deg": user["point"][3], "elevation_deg": _known(user["point"][4])}
            | {"speed_m_s": _known(user["speed"])}
            for number, user in sorted(self._users.items())
        ]

    def trails(self) -> list[dict[str, Any]]:
        """`latest` for the users that may be alive, with trails of [x, y, z, azimuth, elevation]."""
        return [
            each | {"trail": [*self._users[each["user_id"]]["trail"], self._users[each["user_id"]]["point"]]}
            for each in self.latest()
            if self.seq - each["last_seq"] <= COAST_FRAMES
        ]

    def state(self) -> dict[str, Any]:
        users = {number: user | {"trail": list(user["trail"])} for number, user in self._users.items()}
        return {"counts": [self.frames, self.users, self.paths, self.seq], "users": list(users.items())}

    def restore(self, state: dict[str, Any]) -> None:
        self.frames, self.users, self.paths, self.seq = state["counts"]
        self._users = {number: dict(user) for number, user in state["users"]}


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
