"""One user's paths and channel, on their way from a search to an `Estimate`."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from nfstream.estimators.kernels.records import PATH
from nfstream.model.array import Array

NO_PATHS = np.empty(0, PATH)


@dataclass(slots=True)
class UserFit:
    """For a target scaled to unit noise."""

    coherent: ClassVar[bool] = True  # the elements' phases were fitted, so a rival place can match them

    paths: np.ndarray  # of PATH records
    channel: np.ndarray  # (N,), or (M, N)
    nmse: float
    explained: float
    misfit: float
    level: float = math.nan  # the residual's power
    surprise: float = math.nan  # minus the log evidence for the paths
    restarted: bool = False  # the paths that it was to start from did not fit
    past: bool = False  # it is of an earlier frame
    spreads: bool = False  # amplitudes fall as 1/distance
    chart: np.ndarray | None = None  # that the paths' coordinates are in
    residual: np.ndarray | None = None  # (B, R, 2, padded N), as the kernels hold it
    memory: Any = None  # what it carries of earlier frames
    tail: np.ndarray | None = None  # the floor against delay, where there is diffuse energy
    age: int = 0  # frames for which it has been tracked
    noise: float = math.nan  # where the noise was not known, its power as the quiet delays show it

    def main_azimuth(self) -> float:
        if not len(self.paths):
            return math.inf
        return self.paths["azimuth_deg"][np.abs(self.paths["gain"]).argmax()]

    def steering(self, array: Array) -> np.ndarray:
        """(N, P), or (M, N, P)."""
        place = self.paths["range_m"], self.paths["azimuth_deg"], self.paths["elevation_deg"]
        vectors = array.steering(*place, delay_s=self.paths["delay_s"])
        if self.spreads:
            distance = np.maximum(place[0] + array.detours(*place), 1 / array.wavenumber)
            amplitude = np.where(np.isfinite(distance), 1 / distance, 1.0)
            vectors = vectors * amplitude / np.sqrt(np.mean(amplitude**2, axis=0))
        return vectors

    def placed_as(self, other: "UserFit") -> Self:
        """Take places, deviations and flags from a fit of the same paths."""
        gains, self.paths = self.paths["gain"], other.paths.copy()
        self.paths["gain"] = gains
        return self


class Progress:
    """Whether a search's rounds still get anywhere.

    Paths and evidence can rise and fall in turn for ever, so each is held to the best so far.
    """

    def __init__(self, fit: UserFit | None) -> None:
        self._paths, self._surprise = (len(fit.paths), fit.surprise) if fit else (-1, math.inf)

    def made_by(self, fit: UserFit) -> bool:
        made = len(fit.paths) > self._paths or fit.surprise <= self._surprise - 10
        self._paths, self._surprise = max(self._paths, len(fit.paths)), min(self._surprise, fit.surprise)
        return made
