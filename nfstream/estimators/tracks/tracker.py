"""Tracks: the same number for the same source in every frame, and each user's filtered place and velocity."""

import math
from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from nfstream.errors import InputError
from nfstream.estimators.result import Estimate
from nfstream.estimators.tracks.clock import Clock
from nfstream.estimators.tracks.motion import Fix, Motions
from nfstream.estimators.tracks.odometer import Odometer, sharpened
from nfstream.estimators.tracks.path_steps import DIRECTION, NEARNESS
from nfstream.estimators.tracks.paths import PathFilters, Trace
from nfstream.estimators.tracks.result import COAST_FRAMES, Tracks
from nfstream.estimators.tracks.sightings import Found, read
from nfstream.model.array import Array
from nfstream.model.typed import typed

_HIDDEN = 0.1  # what a frame counts towards a source's silence, while another user's path covers the source
_SURE_NATS = {3: 16.0, 4: 14.0}  # the evidence that confirms a source in fewer than 5 frames
_LONGEST_GAP = 1000  # frames' worth of time with no frame, after which nothing is known of any source
_STRAY_FRAMES = 4  # among another user's paths, after which a path changes hands
_LOST_FRAMES = 3  # far from its filter, after which a user's filter starts again


@dataclass(slots=True)
class _User:
    key: int  # with pilots or sectors, its column
    number: int = -1
    anchor: int = -1  # the key of the trace that stands for its place
    used: int = -1  # and of the last one that its filter took in
    lost: int = 0
    nearness_std: float = 0.0  # a single frame's, lately
    azimuth_deg: float = 0.0  # as last estimated, which says in which turn to report it
    by_delay: Odometer = field(default_factory=Odometer)
    by_phase: Odometer = field(default_factory=Odometer)


class Tracker:
    """Follows the users and paths in a stream of estimates from one array. It needs no tuning.

    `frame_time` is the seconds from one frame to the next, for frames that come with no time.
    """

    @typed
    def __init__(self, array: Array, frame_time: float | None = None) -> None:
        if frame_time is not None and not 0 < frame_time < math.inf:
            raise InputError(f"frame_time: must be a positive number of seconds, not {frame_time!r}")
        self.array = array
        self._clock = Clock(None if frame_time is None else float(frame_time))
        self._paths, self._motions = PathFilters(array), Motions()
        self._users: list[_User] = []
        self._counts = {"keys": 0, "users": 0, "paths": 0}
        self._ordered = False

    @property
    def remarks(self) -> list[str]:
        """One-line remarks on the last frame, such as why there is no velocity."""
        return [remark] if (remark := self._clock.remark()) else []

    @typed
    def update(
        self,
        estimate: Estimate,
        time_s: float | None = None,
        seq: int | None = None,
        ordered: bool | None = None,
    ) -> Tracks:
        """Take in the next frame. A gap in `seq`, its number, stands for dropped frames.

        `ordered` says that a column is always the same user, as with pilots (the default) or sectors.
        """
        found, paths = read(estimate, self.array), self._paths
        if found.places:
            ordered = not estimate.blind if ordered is None else bool(ordered)
            if (ordered, found.angles == 1) != (self._ordered, self._motions.planar):
                self.forget()
                self._ordered, self._motions.planar = ordered, found.angles == 1
        ticks, factor = self._clock.advance(
            None if seq is None else int(seq), None if time_s is None else float(time_s)
        )
        if ticks > _LONGEST_GAP:
            self.forget()
        for filters in paths, self._motions:
            if factor != 1:
                filters.retime(factor)
            if self._users:
                filters.predict(ticks)
        for user in self._users:
            for odometer in user.by_delay, user.by_phase:
                odometer.idle, odometer.frames = odometer.idle + ticks, odometer.frames * (factor == 1)
        paths.match(found.sightings, found.angles, found.delays, self._ordered)
        hidden = self._hidden(found)
        paths.correct(found.sightings, found.angles)
        self._start_paths(found)
        columns = self._assign_users(found, len(estimate.azimuth_deg))
        if estimate.valid:
            self._age(hidden)
        return self._report(estimate, found, columns, self._move(found, columns) if self._users else [])

    def forget(self) -> None:
        """End every track. No number is used again, but a user's own index."""
        self._paths.keep([False] * len(self._paths.traces))
        self._motions.keep([False] * len(self._users))
        self._users = []

    def _next(self, counter: str) -> int:
        self._counts[counter] += 1
        return self._counts[counter] - 1

    def _hidden(self, found: Found) -> set[int]:
        """The traces that another user's path covers. That path may be both, so it is trusted less."""
        traces, hidden = self._paths.traces, set[Any]()
        missing = [row for row, trace in enumerate(traces) if trace.seen < 0 <= trace.number]
        if self._ordered or not missing or not found.places:
            return hidden
        near = self._paths.near(found.sightings)[missing].tolist()
        for row, squares in zip(missing, near, strict=True):
            for other in traces:
                rival = other.owner != traces[row].owner and traces[row].lead > 0.2 * other.lead
                if rival and other.seen >= 0 and squares[other.seen] < math.inf:
                    hidden.add(traces[row].key)
                    found.blur(other.seen, 10 * squares[other.seen] + 0.1 * self._paths.beam**2)
        return hidden

    def _start_paths(self, found: Found) -> None:
        taken = {trace.seen for trace in self._paths.traces}
        if new := [index for index in range(len(found.places)) if index not in taken]:
            traces = [Trace(self._next("keys"), seen=index, hits=0) for index in new]
            self._paths.start(found.sightings, new, traces)

    def _assign_users(self, found: Found, count: int) -> list[int]:
        """The key of each column's user, or -1: the owner of most of its paths, weighed by their power."""
        seen = [(trace, found.places[trace.seen][0]) for trace in self._paths.traces if trace.seen >= 0]
        columns = list(range(count)) if self._ordered else [-1] * count
        if not self._ordered and self._users and seen:
            rows = {user.key: row for row, user in enumerate(self._users)}
            votes = np.zeros((len(rows), count))
            for trace, column in seen:
                if trace.owner >= 0:
                    votes[rows[trace.owner], column] += (
                        found.shares[trace.seen] ** 0.3 * min(trace.hits, 20) + 1e-9
                    )
            for row, column in zip(*linear_sum_assignment(votes, maximize=True), strict=True):
                if votes[row, column]:
                    columns[column] = self._users[row].key
        for trace, column in seen:
            if trace.owner == columns[column] >= 0:
                trace.strayed = 0.0
                continue
            # Two users that an estimate has merged keep their paths far longer than one that it has split.
            trace.strayed += 1 if trace.owner in columns else _HIDDEN / 3
            if trace.owner < 0 or trace.number < 0 or trace.strayed >= _STRAY_FRAMES:
                if columns[column] < 0:
                    columns[column] = self._next("keys")
                if all(user.key != columns[column] for user in self._users):
                    self._users.append(_User(columns[column]))
                    self._motions.add()
                trace.owner, trace.strayed = columns[column], 0.0
        return columns

    def _age(self, hidden: set[int]) -> None:
        """Births and deaths."""
        alive = []
        for trace, variance in zip(self._paths.traces, self._paths.bearing_variances(), strict=True):
            if trace.seen < 0:
                trace.missed += _HIDDEN if trace.key in hidden else 1
                trace.evidence -= 2
            else:
                trace.hits, trace.missed = trace.hits + 1, trace.missed // 2  # one false path revives nothing
                if trace.number < 0:
                    # In 5 frames it takes less, and least from a coarse array, which cannot give much.
                    enough = min(max(-1.25 * math.log(max(variance, 1e-12)) - 2.5, 3), 11)
                    if trace.hits >= 3 and trace.evidence >= _SURE_NATS.get(trace.hits, enough):
                        trace.number = self._next("paths")
                    trace.evidence = max(trace.evidence, -4)
            patience = min(COAST_FRAMES, 10 + trace.hits) if trace.number >= 0 else 1
            alive.append(trace.seen >= 0 or (trace.missed <= patience and variance < 1))
        self._paths.keep(alive)
        owners = {trace.owner for trace in self._paths.traces}
        known = {trace.owner for trace in self._paths.traces if trace.number >= 0}
        for user in self._users:
            if user.key in known and user.number < 0:
                user.number = user.key if self._ordered else self._next("users")
            elif user.key not in known and self._ordered:
                user.number = -1
        if len(owners) < len(self._users):
            self._motions.keep([user.key in owners for user in self._users])
            self._users = [user for user in self._users if user.key in owners]

    def _move(self, found: Found, columns: list[int]) -> list[list[float]]:
        """Correct the users' filters, and return their states."""
        chosen = [self._direct(user, found, columns) for user in self._users]
        fixes: list[Fix | None] = []
        for row, (user, index) in enumerate(zip(self._users, chosen, strict=True)):
            fixes.append(None if index < 0 else self._fix(user, found, index))
            if user.used < 0:  # a new user, whose row holds nothing yet
                self._motions.start(row, fixes[-1] or Fix(0, 0, 0, 1, 1, 1))
        far_off = self._motions.correct(
            [fix if user.used >= 0 else None for user, fix in zip(self._users, fixes, strict=True)]
        )
        for row, (user, index, fix) in enumerate(zip(self._users, chosen, fixes, strict=True)):
            if fix is None:
                continue
            key, user.lost = self._paths.traces[index].key, (user.lost + 1) * far_off[row]
            if user.lost >= _LOST_FRAMES or (user.lost and user.used != key == user.anchor):
                self._motions.start(row, fix)
                user.lost, user.used = 0, -1
            if not user.lost:
                if user.used != key:
                    user.by_delay.frames = user.by_phase.frames = 0
                user.used, user.azimuth_deg = key, math.degrees(fix.azimuth)
        return [
            self._sharpened(user, state, fix, found, index) if fix and not user.lost else state
            for user, state, fix, index in zip(
                self._users, self._motions.states(), fixes, chosen, strict=True
            )
        ]

    def _sharpened(self, user: _User, state: list[float], fix: Fix, found: Found, row: int) -> list[float]:
        """The state, with what its path's delay and phase add. The filters do not take that in."""
        trace, (x, y, z, *rates, nearness) = self._paths.traces[row], state[:7]
        # A deviation goes with its own frame's error, so weights that followed it would bring a bias.
        std = max(user.nearness_std, fix.nearness_std / 3)
        measured = fix.unclipped(nearness)
        if found.delays and trace.steady > 0.7:
            state = sharpened(state, user.by_delay.by_delay(self._paths.length(row), measured, std))
        else:
            user.by_delay.frames = 0
        if math.isfinite(phase := found.phases[trace.seen]) and nearness > 0:
            rate = (x * rates[0] + y * rates[1] + z * rates[2]) / nearness
            std = user.by_phase.allow_for(found.biases[trace.seen], std)
            state = sharpened(
                state, user.by_phase.by_phase(phase, self.array.wavelength_m, rate, measured, std)
            )
        return state

    def _direct(self, user: _User, found: Found, columns: list[int]) -> int:
        """The row of the trace that gives the user's place in this frame, or -1.

        Which path is the direct one may flicker, so it is the one that has mostly been so of late.
        """
        traces = self._paths.traces
        own = [row for row, trace in enumerate(traces) if trace.owner == user.key]
        direct = -1
        if user.key in columns and (named := found.direct[columns.index(user.key)]) >= 0:
            for row in own:
                trace = traces[row]
                trace.lead = trace.lead * (0.95 if trace.seen >= 0 else 0.75) + (trace.seen == named)
                direct = row if trace.seen == named else direct
        anchor = max(own, key=lambda row: traces[row].lead * (3 if traces[row].key == user.anchor else 1))
        user.anchor = traces[anchor].key
        if traces[anchor].seen >= 0:
            return anchor
        beside = direct >= 0 and self._paths.near(found.sightings)[anchor, traces[direct].seen] < math.inf
        return direct if beside else -1

    def _fix(self, user: _User, found: Found, row: int) -> Fix:
        """The path's deviations, widened by what its trace has learnt of them."""
        fix, shortfall = Fix(*found.fixes[self._paths.traces[row].seen].tolist()), self._paths.shortfall(row)
        wider = math.sqrt(shortfall[DIRECTION])
        std = fix.nearness_std * math.sqrt(shortfall[NEARNESS])
        if fix.nearness <= 0:
            std = max(std, user.nearness_std)
        user.nearness_std = user.nearness_std**0.8 * std**0.2 if user.nearness_std else std
        return Fix(*fix[:3], fix.across_std * wider, fix.upward_std * wider, std)

    def _report(
        self, estimate: Estimate, found: Found, columns: list[int], states: list[list[float]]
    ) -> Tracks:
        user_id, path_id = np.full(len(columns), -1), np.full(estimate.azimuth_deg.shape, -1)
        for trace in self._paths.traces:
            if trace.seen >= 0:
                path_id[found.places[trace.seen]] = trace.number
        table = np.full((len(columns), 8), np.nan)
        tick_s = (self._clock.time_s is not None and self._clock.tick_s) or math.nan
        for user, (x, y, z, *rate, nearness, variance, _) in zip(self._users, states, strict=True):
            if user.number < 0 or user.key not in columns:
                continue
            column = columns.index(user.key)
            user_id[column] = user.number
            turn = (math.degrees(math.atan2(y, x)) - user.azimuth_deg + 180) % 360 - 180
            table[column, 6:] = user.azimuth_deg + turn, math.degrees(math.atan2(z, math.hypot(x, y)))
            # Averaging cannot be trusted to find a range that single frames hardly ever see.
            if nearness > max(2.5 * math.sqrt(variance), 0.7 * user.nearness_std):
                table[column, :6] = [value / nearness for value in (x, y, z, *(v / tick_s for v in rate))]
        elevations = table[:, 7] if found.angles == 2 else None
        return Tracks(
            user_id, path_id, table[:, :3] + self.array.centre_m, table[:, 3:6], table[:, 6], elevations
        )

    def state(self) -> dict[str, Any]:
        """Plain values and arrays, from which `restore` carries on as if nothing had happened."""
        return {
            "clock": asdict(self._clock),
            "counts": dict(self._counts),
            "kind": [self._ordered, self._motions.planar],
            "users": [astuple(user) for user in self._users],
            "traces": [astuple(trace) for trace in self._paths.traces],
            "paths": self._paths.table.copy(),
            "motions": {name: values.copy() for name, values in self._motions.arrays().items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._clock, self._counts = Clock(**state["clock"]), dict(state["counts"])
        self._ordered, self._motions.planar = state["kind"]
        self._users = [_User(*user[:-2]) for user in state["users"]]
        for user, (*_, by_delay, by_phase) in zip(self._users, state["users"], strict=True):
            user.by_delay, user.by_phase = Odometer(*by_delay), Odometer(*by_phase)
        self._paths.traces = [Trace(*trace) for trace in state["traces"]]
        self._paths.table = np.array(state["paths"])
        for name, values in state["motions"].items():
            setattr(self._motions, name, np.array(values))


def warm_up() -> None:
    """Load or compile the kernels on made-up frames, so that no real one waits for them."""
    tracker, one = Tracker(Array.ula(4, frequencies_hz=[3e9, 3.1e9])), np.ones((1, 1))
    estimate = Estimate(one, one, one, one, one, one, one, one, one, one, 1.0, 1.0, False, delay_s=one)
    for _ in range(2):
        tracker.update(estimate)
