"""A region in the form that the kernels take, and the calls into them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from nfstream.estimators.kernels import refine, report
from nfstream.estimators.kernels.project import project
from nfstream.estimators.kernels.pursuit import pursue
from nfstream.estimators.kernels.scan import LANES, correlate
from nfstream.model.array import Array
from nfstream.model.grid import BEAMWIDTH, Region, coordinate, resolution

NO_PATHS = np.empty((0, 9))


@dataclass(slots=True)
class UserFit:
    """One user's result, for a target scaled to unit noise."""

    paths: np.ndarray  # a path table, see kernels/report.py
    channel: np.ndarray
    nmse: float
    explained: float
    misfit: float
    level: float = math.nan  # the residual's power
    surprise: float = math.nan  # minus the log evidence for the paths
    restarted: bool = False  # the paths that it was to start from did not fit
    past: bool = False  # it is of an earlier frame

    def main_azimuth(self) -> float:
        if not len(self.paths):
            return math.inf
        return self.paths[np.square(self.paths[:, report.GAIN_REAL :]).sum(axis=1).argmax(), report.AZIMUTH]

    def steering(self, array: Array) -> np.ndarray:
        return array.steering(self.paths[:, report.RANGE], self.paths[:, report.AZIMUTH])

    def placed_as(self, other: "UserFit") -> Self:
        """Take places, deviations and flags from a fit of the same paths."""
        self.paths[:, : report.GAIN_REAL] = other.paths[:, : report.GAIN_REAL]
        return self


def element_table(array: Array, live: np.ndarray | None = None) -> np.ndarray:
    """The elements in radians, padded to a length that the processor's vectors divide."""
    table = np.zeros((4, -(-array.elements // 8) * 8))
    positions = array.centred_m * array.wavenumber
    table[: refine.WEIGHT, : array.elements] = *positions.T[:2], (positions**2).sum(axis=1)
    table[refine.WEIGHT, : array.elements] = 1 if live is None else live
    return table


class Search:
    """The compiled search over one region."""

    def __init__(self, region: Region) -> None:
        self.region, self.array = region, region.array
        self.limits = _limits(region)
        q = 1 / (region.range_m * self.array.wavenumber)
        penalty = np.log1p(((q - self.limits[refine.Q_CENTRE]) / self.limits[refine.Q_WIDTH]) ** 2)
        self.points = np.stack([coordinate(self.array, region.azimuth_deg), q, penalty])
        self.no_nuisance = np.empty((0, self.array.elements), complex)

    @cached_property
    def table(self) -> np.ndarray:
        """The steering vectors as `kernels.scan` reads them, built in pieces to bound the memory."""
        region, elements = self.region, self.array.elements
        table = np.zeros((-(-len(region.range_m) // LANES), elements + elements % 2, 2, LANES), np.float32)
        for index, block in enumerate(table):
            a = region.steering(slice(index * LANES, (index + 1) * LANES)).T
            block[:elements, 0, : a.shape[1]], block[:elements, 1, : a.shape[1]] = a.real, a.imag
        return table

    def correlate(self, rows: np.ndarray) -> np.ndarray:
        """For each grid point, the sum of |a^H row|^2, to single precision."""
        return correlate(self.table, rows)[: self.points.shape[1]]

    @cached_property
    def steering(self) -> np.ndarray:
        """(G, N) in double precision."""
        return self.region.steering(slice(None))

    def places(self, picks: Any) -> np.ndarray:
        """(t, q) of these grid points."""
        return self.points[:2, picks].T

    def on_grid(self, fit: UserFit, picks: Any) -> UserFit:
        """Report the grid's own values for these points, free of rounding."""
        fit.paths[:, report.RANGE] = self.region.range_m[picks]
        fit.paths[:, report.AZIMUTH] = self.region.azimuth_deg[picks]
        return fit

    def clear_of(self, picks: list[int]) -> np.ndarray:
        """The grid points more than a beamwidth in azimuth from all of these."""
        distance = np.abs(self.points[0, :, None] - self.points[0, picks])
        return np.flatnonzero((distance > BEAMWIDTH * self.limits[refine.T_STEP]).all(axis=1))

    def pursue(
        self,
        elements: np.ndarray,
        target: np.ndarray,
        most: int,
        known: bool,
        start: UserFit | None = None,
        nuisance: np.ndarray | None = None,
    ) -> UserFit:
        """Find paths for the rows of `target`, which are scaled to unit noise if that is `known`."""
        paths, channel, nmse, explained, level, surprise, restarted = pursue(
            elements, self.limits, self.table, self.points, target,
            self.no_nuisance if nuisance is None else nuisance,
            *((start.paths, start.level, start.past) if start else (NO_PATHS, 1.0, False)), most, known,
        )  # fmt: skip
        return UserFit(
            paths, channel, nmse, explained, level if known else math.nan, level, surprise, restarted
        )

    def project(
        self,
        elements: np.ndarray,
        target: np.ndarray,
        places: np.ndarray,
        known: bool,
        regular: bool = False,
        prune: bool = False,
    ) -> UserFit:
        """Find gains for paths at `places`. Among several rows, fit the direction that they explain best."""
        places = np.ascontiguousarray(places[:, :2])
        paths, channel, residual, energy = project(
            elements, self.limits, target, places, regular, prune, known
        )
        count, size = len(paths), len(channel)
        level = residual / max(size - 2 * count, 0.5)
        # What the residual holds beyond the noise is signal that the paths missed.
        error = max(residual - size + 3 * count, count, 1) if known else 2 * count * level
        nmse = error / max(energy - size, error, 1e-300)
        return UserFit(
            paths, channel, nmse, 1 - residual / max(energy, 1e-300), level if known else math.nan, level
        )


def _limits(region: Region) -> np.ndarray:
    array, k = region.array, region.array.wavenumber
    t_step, q_step = resolution(array)
    t_low, t_high = np.sort(coordinate(array, np.array(region.azimuths)))
    q_low, q_high = 1 / region.ranges[1], 1 / region.ranges[0]
    alias = _alias(array)
    period = alias if array.linear else 2 * np.pi
    limits = np.empty(13)
    limits[[refine.T_LOW, refine.T_HIGH, refine.T_STEP]] = t_low, t_high, t_step
    limits[[refine.Q_LOW, refine.Q_HIGH, refine.Q_STEP]] = q_low / k, q_high / k, q_step / k
    limits[refine.PERIOD] = t_high - t_low if abs(t_high - t_low - period) < 1e-9 else 0
    limits[refine.PLANAR] = not array.linear
    # The prior on 1/range is flat over the curvatures that barely show, and falls off as its square beyond.
    limits[refine.Q_CENTRE] = min(q_low + 0.12 * q_step, (q_low + q_high) / 2) / k
    limits[refine.Q_WIDTH] = max(0.25 * q_step, q_low) / k
    limits[refine.CELLS] = 1 + (t_high - t_low) / (BEAMWIDTH * t_step)
    limits[refine.WAVENUMBER], limits[refine.ALIAS] = k, alias
    return limits


def _alias(array: Array) -> float:
    """The least shift in cos(azimuth) that leaves a line's far-field steering vector as it was."""
    x = np.unique(np.round(array.centred_m[:, 0] / array.wavelength_m, 10))
    gaps = np.diff(x)
    for parts in range(1, 9) if array.linear else ():
        pitch = gaps.min() / parts
        if np.allclose(gaps / pitch, np.rint(gaps / pitch), rtol=0, atol=1e-3):
            return float(np.round(np.rint(gaps / pitch).sum() / gaps.sum(), 8))
    return np.inf
