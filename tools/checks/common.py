"""Targets, and the means of running trials for them."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from nfstream.model.array import Array
from nfstream.model.band import with_band
from nfstream.sweep.cluster import spread
from nfstream.sweep.file import build, load, shipped_sweeps
from nfstream.sweep.plan import Sweep
from nfstream.sweep.runner import run_sweeps
from nfstream.sweep.table import Row

Results = dict[str, list[Row]]
Case = TypeVar("Case")
Entry = TypeVar("Entry")

LINE = Array.ula()
WIDEBAND = with_band(LINE, 64, 100e6)
PANEL = Array([[column / 20, 0, row / 20] for row in range(8) for column in range(16)], 0.1)
_BATCH = 25


@dataclass
class Target:
    """Met if every value is from `least` to `limit`, or with `strict` below it. No limit: only reported."""

    text: str
    limit: float
    values: list[tuple[float, str]]  # each with the place where it was measured
    strict: bool = False
    least: float = -math.inf

    def holds(self, value: float) -> bool:
        return self.least <= value and (value < self.limit if self.strict else value <= self.limit)

    @property
    def reported(self) -> bool:
        return self.least == -math.inf and self.limit == math.inf

    @property
    def met(self) -> bool:
        return self.reported or (bool(self.values) and all(self.holds(value) for value, _ in self.values))

    def lines(self, every: bool = False) -> list[str]:
        """The worst value, and each other that misses."""
        limit = f"{'<' if self.strict else '<='} {self.limit:g}" * (self.limit < math.inf)
        if self.least > -math.inf:
            limit = f"{self.least:g}-{self.limit:g}" if limit else f">= {self.least:g}"

        def excess(entry: tuple[float, str]) -> tuple[bool, float]:
            value = entry[0]
            return not self.holds(value), value if self.reported else max(
                value - self.limit, self.least - value
            )

        worst, *others = sorted(self.values, key=excess, reverse=True) or [(math.nan, "not measured")]
        verdict = "    " if self.reported else "pass" if self.met else "MISS"
        shown = [entry for entry in others if every or self.reported or not self.holds(entry[0])]
        return [
            f"{verdict}  {self.text:52} {limit:8} {worst[0]:7.3f}  {worst[1]}",
            *(f"{'':67} {value:7.3f}  {where}" for value, where in shown),
        ]


@dataclass(frozen=True)
class Run:
    """The tool's options."""

    out: Path
    trials: int | None
    recordings: Path
    canyon: Path
    targets_only: bool
    scheduler: str | None
    workers: int | None

    def shipped(self, name: str, keep: Callable[[str], bool] = lambda case: True) -> Sweep:
        sweep = load(shipped_sweeps()[name])
        return replace(sweep, cases=[case for case in sweep.cases if keep(case.name)])

    def file(self, name: str | Path) -> Path | None:
        path = self.recordings / name
        if not path.exists():
            print(f"{path} is absent; see --recordings and --ray-traced", file=sys.stderr)
        return path if path.exists() else None

    def sweeps(self, plans: Sequence[Sweep], trials: int) -> Results:
        trials = self.count(trials)
        plans = [replace(plan, trials=trials) for plan in plans]
        return run_sweeps(plans, self.out, self.scheduler, self.workers)

    def count(self, stated: int) -> int:
        print(f"{self.trials or stated} trials a point; the targets are stated for {stated}", flush=True)
        return self.trials or stated

    def gather(
        self, work: Callable[[Case, range], list[Entry]], cases: Sequence[Case], trials: int
    ) -> list[list[Entry]]:
        """For each case, what `work` gives for all the trials. It runs here, and does not resume."""
        trials = self.count(trials)
        batches = [range(start, min(start + _BATCH, trials)) for start in range(0, trials, _BATCH)]
        tasks = [(work, case, batch) for case in cases for batch in batches]
        gathered: list[list[Entry]] = [[] for _ in cases]
        for index, entries in sorted(spread(_work, tasks, None, self.workers), key=lambda done: done[0]):
            gathered[index // len(batches)] += entries
        return gathered


def _work(task: tuple[Callable[..., Any], Any, range]) -> Any:
    with threadpool_limits(1):
        return task[0](*task[1:])


def recorded(name: str, title: str, files: dict[str, Path], **scenario: Any) -> Sweep:
    """PR-ML and least squares on the true channels of some recordings."""
    table = {
        "title": title,
        "curves": ["pr-ml", "ls"],
        "x": {"name": "snr_db", "values": [-10, 0, 10, 20, 30, 40]},
        "scenario": scenario,
        "cases": {case: {"channels": str(path.resolve()), "title": ""} for case, path in files.items()},
    }
    return build(table, Path(name))


def rows(results: Results, curve: str) -> list[tuple[str, Row]]:
    return [(sweep, row) for sweep, found in results.items() for row in found if row.curve == curve]


def values(found: Iterable[tuple[str, Row]], value: Callable[[Row], float | None]) -> list[tuple[float, str]]:
    measured = [(value(row), place(sweep, row)) for sweep, row in found]
    return [(math.inf if number is None else number, where) for number, where in measured]


def place(sweep: str, row: Row) -> str:
    return f"{sweep} {row.case} {row.x_name}={row.x:g}"
