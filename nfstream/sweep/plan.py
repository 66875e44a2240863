"""What a sweep measures: cases, their points, and the curves through them."""

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from nfstream.model.array import Array
from nfstream.model.simulation import Scenario


@dataclass(frozen=True)
class Curve:
    """An estimator with its settings, or a bound."""

    method: str
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def is_bound(self) -> bool:
        return self.method in BOUNDS


BOUNDS = ("pr-crb-p", "pr-crb-u", "parametric-crb")
ESTIMATORS = ("pr-ml", "pr-cf", "music")
CURVES = {
    **{method: Curve(method) for method in ESTIMATORS},
    **{f"{method}-paper": Curve(method, {"mode": "paper"}) for method in ESTIMATORS},
    **{bound: Curve(bound) for bound in BOUNDS},
    "ls": Curve("ls"),
    "wiener": Curve("wiener"),
}


@dataclass(frozen=True, eq=False)
class Point:
    """All that decides the draws of a trial, and what the estimators are told of them."""

    array: Array
    scenario: Scenario
    seed: int
    told: dict[str, Any]  # estimator settings: azimuths, elevations, ranges, sectors
    channels: np.ndarray | None = None  # (F, N, K) or (F, M, N, K) from a recording, in place of drawn paths

    @property
    def has_bounds(self) -> bool:
        """Whether the model holds."""
        return self.channels is None and self.scenario.paths_complete

    def source_of(self, curve: Curve) -> tuple["Point", float]:
        """Where to measure `curve`, and the factor on the result. Bounds scale with the noise power."""
        return (self._at_unit_noise, self.scenario.noise_power) if curve.is_bound else (self, 1.0)

    @cached_property
    def _at_unit_noise(self) -> "Point":
        return replace(self, scenario=replace(self.scenario, snr_db=0.0), told={})

    @cached_property
    def key(self) -> str:
        """Equal for points that give equal trials, in whichever sweep they stand."""
        scenario = asdict(self.scenario) | {"ranges": self.scenario.range_limits(self.array)}
        if self.scenario.paths == 1 and self.scenario.delays is None:
            scenario["rician_db"] = None
        channels = None if self.channels is None else [self.channels.shape, digest(self.channels.tobytes())]
        array = self.array
        band = (
            None if array.frequencies_hz is None else [array.wave_speed_m_s, *array.frequencies_hz.tolist()]
        )
        geometry = [array.positions_m.tolist(), array.wavelength_m, band]
        return digest(json.dumps([geometry, scenario, self.seed, self.told, channels]).encode())

    def key_of(self, curve: Curve) -> str:
        return digest(json.dumps([self.key, curve.method, curve.settings], sort_keys=True).encode())


@dataclass(frozen=True)
class Case:
    """One panel of the figure."""

    name: str
    title: str
    points: list[Point]  # one for each x
    curves: dict[str, Curve]
    published: dict[str, dict[float, float]]  # by curve, then x

    def measured(self, point: Point) -> dict[str, Curve]:
        """The chosen curves, and those that their ratios refer to."""
        curves = self.curves | {name: CURVES[name] for name in ("ls", "pr-crb-p", "pr-crb-u")}
        return {name: curve for name, curve in curves.items() if point.has_bounds or not curve.is_bound}


@dataclass(frozen=True)
class Sweep:
    name: str
    title: str
    trials: int
    x_name: str
    x_values: list[float]
    cases: list[Case]


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:20]
