"""The monitor, which scores estimates."""

import time
from collections.abc import Collection, Sequence
from importlib import import_module
from typing import Any

from nfstream.blocks.geometry import array_of
from nfstream.blocks.monitor_diagnosis import Watch
from nfstream.blocks.monitor_paths import paths_topic
from nfstream.blocks.monitor_tables import tables
from nfstream.metrics.history import History
from nfstream.metrics.scoreboard import FIRST_FRAMES, Found, Scoreboard
from nfstream.metrics.truth import Truth
from nfstream.runtime.block import Block, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param

LEAST_SQUARES = "least squares"
_POINT_S = 0.25  # of the history that the console plots


class Monitor(Block):
    """Scores estimates against the truth, beside the Cramér-Rao bounds.

    Blind estimates are scored aligned. With no truth, or a part of it, it reports what it can: predicted
    NMSE and the share of energy that the paths explain. Behind a tracker it counts changes of identity.
    Its running figures survive a restart.

    It names the likely cause of a wrong result. Given the estimators' own input as `samples`, it can also
    find DC, other signals, delays between channels and pilots that are out of step.
    """

    inputs = {
        "estimates": Input("estimates", many=True),
        "truth": Input("truth", optional=True),
        "samples": Input("snapshots", "covariance", optional=True),
    }

    class Params(Parameters):
        bounds_every: int = param(
            50,
            ge=1,
            unit="frames",
            live=True,
            help=f"After the first {FIRST_FRAMES}, how often to work out the bounds other than PR-CRBp",
        )

    def check(self) -> Sequence[Stream]:
        return []

    def memory(self) -> int:
        return 1  # its figures span all frames, so it cannot have replicas

    def start(self) -> None:
        import_module("scipy.optimize")  # while the estimators load, and not when a frame first needs it
        self.board = Scoreboard(self.params.bounds_every)
        self.history = History(self.board)
        self.marked = 0
        self.watch = Watch(self.streams.get("estimates") or {}, self.array_table, self.log)
        self._next_point = 0.0
        self._newest: tuple[int, dict[str, Frame], Truth | None] | None = None

    def changed(self, key: str) -> None:
        self.board.bounds_every = self.params.bounds_every

    def process(self, estimates: dict[str, Frame], truth: Frame | None, samples: Frame | None = None) -> None:
        frames = [*estimates.values(), truth] if truth else list(estimates.values())
        seq = frames[0].seq
        self.marked += any(frame.restarted for frame in frames)
        known = Truth.of(array_of(truth), truth.arrays, truth.meta) if truth else None
        self.board.add(seq, _scored(estimates), known)
        self._newest = seq, estimates, known
        due = (now := time.monotonic()) >= self._next_point
        self.watch.offer(estimates, samples, due)
        if due:
            self._next_point = now + _POINT_S
            self.history.mark(seq)

    def state(self) -> dict[str, Any]:
        return {"board": self.board.state(), "marked": self.marked, "diagnosis": self.watch.lines}

    def restore(self, state: dict[str, Any]) -> None:
        self.board.restore(state["board"])
        self.history = History(self.board)
        self.marked, self.watch.lines = state["marked"], state["diagnosis"]

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        if self._newest is None:
            return {}
        seq, estimates, truth = self._newest
        self.watch.refresh(watched=True)
        values = {"figures": self._figures()}
        if "history" in topics:
            if time.monotonic() >= self._next_point:  # the flow is paused or slow
                self.history.mark(seq)
            values["history"] = self.history.series() | {"ratios": self.board.bound_ratios()}
        if "paths" in topics:
            values["paths"] = paths_topic(seq, estimates, truth)
        return values

    def summary(self) -> dict[str, Any]:
        self.watch.finish()
        return self._figures()

    def _figures(self) -> dict[str, Any]:
        figures = self.board.figures()
        for name, each in figures["estimators"].items():
            each["diagnosis"] = self.watch.lines.get(name, [])
        return figures | {"marked_by_restarts": self.marked}

    def table(self) -> list[Table]:
        return tables(self.name, self.summary())


def _scored(estimates: dict[str, Frame]) -> dict[str, Found]:
    """The estimates by name, and least squares where a PR-ML block sends it and no block is that."""
    scored: dict[str, Found] = {name: (frame.arrays, frame.meta) for name, frame in estimates.items()}
    for frame in estimates.values():
        if "H_ls" in frame.arrays and all(meta.get("method") != "ls" for _, meta in scored.values()):
            meta = {"method": "ls", "valid": frame.meta.get("valid", True)}
            scored[LEAST_SQUARES] = {"H_hat": frame["H_ls"]}, meta
    return scored
