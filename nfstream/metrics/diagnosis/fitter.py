"""A quick fit of a few paths, with the evidence for it, by which readings of the data are compared."""

import math
from typing import NamedTuple

import numpy as np

from nfstream.metrics.diagnosis.arrivals import Arrivals
from nfstream.model.grid import make_grid
from nfstream.model.region import Region

MOST_PATHS = 6
_FEW = 12  # elements
TOLERANCE = 1e-3  # the share that a good calibration leaves over


class Paths(NamedTuple):
    """The same number of paths fitted to each of B scenes."""

    points: np.ndarray  # (B, P, 3) in the region's coordinates
    gains: np.ndarray  # (B, P, K)
    model: np.ndarray  # (B, N, K)
    left: np.ndarray  # (B,) the share of the energy left over
    cost: np.ndarray  # (B,) minus the log evidence, by Laplace's approximation


def grid_size(region: Region) -> float:
    """About how many points cover the region."""
    points = float(np.prod((np.array(region.high) - region.low) / region.steps / 0.75 + 1))
    return points / 3 if region.kind == "angles" and region.free[2] else points


class Fitter:
    """Greedy search and Gauss-Newton steps, on all scenes at once. `gains` are the elements' own."""

    def __init__(self, region: Region) -> None:
        self.region, self.points = region, make_grid(region).points
        self._free = np.flatnonzero(region.free)
        self._extents = ((np.array(region.high) - region.low) / region.steps)[self._free]
        self._low, self._high = np.array(region.low), np.array(region.high)
        if region.kind == "angles" and self._high[0] - self._low[0] > 2 * math.pi - 1e-6:
            self._low[0], self._high[0] = -math.inf, math.inf
        self._tables: dict[float, np.ndarray] = {}

    def detours(self, points: np.ndarray) -> np.ndarray:
        """(..., N) each element's extra distance from points (..., 3)."""
        towards, nearness = self.region.sight(points)
        elements, q = self.region.elements, nearness[..., None]
        reach = q * np.sum(elements**2, axis=1) - 2 * towards @ elements.T
        return reach / (1 + np.sqrt(np.maximum(1 + q * reach, 1e-18)))

    def table(self, wavenumber: float) -> np.ndarray:
        """(G, N) the conjugates of the grid's steering vectors."""
        if wavenumber not in self._tables:
            phases = (wavenumber * self.detours(self.points)).astype(np.float32)
            self._tables[wavenumber] = table = np.empty(phases.shape, np.complex64)
            table.real, table.imag = np.cos(phases), np.sin(phases)
        return self._tables[wavenumber]

    def beams(self, X: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """(B, G) the energy of `X` (B, N, K) that a path at each grid point takes."""
        power = np.empty((len(X), len(self.points)), np.float32)
        for value in np.unique(wavenumber).tolist():
            columns = X[wavenumber == value].swapaxes(1, 2).astype(np.complex64)
            sums = columns.reshape(-1, X.shape[1]) @ self.table(value).T
            power[wavenumber == value] = (sums.real**2 + sums.imag**2).reshape(*columns.shape[:2], -1).sum(1)
        return power / X.shape[1]

    def fit(self, seen: Arrivals, most: int = MOST_PATHS, gains: np.ndarray | None = None) -> list[Paths]:
        """The fits of 1, 2, ... paths, for as long as the data have room and something is left."""
        size, width = seen.X.shape[1:]
        live = size if gains is None else np.count_nonzero(gains)
        room = max(math.ceil(live * width / (width + self._resolved / 2) - 0.3) - 1, 1)
        points, residual, fits = np.empty((len(seen.X), 0, 3)), seen.X, []
        for _ in range(min(max(most, width), room, live - 1)):
            peaks = self._peaks(residual, seen.wavenumber, gains)
            fits.append(self.refine(seen, np.concatenate([points, peaks], axis=1), gains))
            if size <= _FEW and points.shape[1] and (fits[-1].left > seen.noise + 4 * TOLERANCE).any():
                fits[-1] = self._reseeded(seen, fits[-1], gains)
            points, residual = fits[-1].points, seen.X - fits[-1].model
            if (fits[-1].left < seen.noise + TOLERANCE).all():
                break
        return fits

    def _peaks(self, residual: np.ndarray, wavenumber: np.ndarray, gains: np.ndarray | None) -> np.ndarray:
        weighted = residual if gains is None else residual * gains.conj()[:, None]
        return self.points[self.beams(weighted, wavenumber).argmax(axis=1), None]

    def _reseeded(self, seen: Arrivals, paths: Paths, gains: np.ndarray | None) -> Paths:
        """With the first path sought anew, where that is better: on a few elements it may be a sidelobe."""
        rest = self.refine(seen, paths.points[:, 1:], gains, 0)
        peaks = self._peaks(seen.X - rest.model, seen.wavenumber, gains)
        again = self.refine(seen, np.concatenate([rest.points, peaks], axis=1), gains)
        return Paths(*_where(again.left < paths.left, again, paths))

    @property
    def _resolved(self) -> int:
        return int(np.sum(self._extents > 0.5))

    def refine(
        self, seen: Arrivals, points: np.ndarray, gains: np.ndarray | None = None, rounds: int = 6
    ) -> Paths:
        steps, free, count = self.region.steps, self._free, points.shape[1]
        turn = -1j * seen.wavenumber[:, None, None]

        def project(points: np.ndarray) -> tuple[np.ndarray, ...]:
            detours = self.detours(points)
            atoms = (np.exp(turn * detours) * (1 if gains is None else gains)).swapaxes(1, 2)
            gram = _adjoint(atoms) @ atoms + 1e-4 * atoms.shape[1] * np.eye(count)
            inverse = np.linalg.solve(gram, _adjoint(atoms))
            weights = inverse @ seen.X
            model = atoms @ weights
            return (
                np.sum(np.abs(seen.X - model) ** 2, axis=(1, 2)),
                points,
                detours,
                atoms,
                inverse,
                weights,
                model,
            )

        state, damping = project(points), np.full(len(points), 1e-4)
        for _ in range(rounds if len(free) else 0):
            left, points, detours, atoms, inverse, weights, model = state
            nudges = (
                np.diag(1e-4 * steps)[free]
                * np.where(points > (self._high - 1e-4 * steps), -1, 1)[:, :, None]
            )
            slopes = (self.detours(points[:, :, None] + nudges) - detours[:, :, None]) * 1e4
            slopes *= np.sign(nudges.sum(axis=3))[..., None]
            slopes = (turn[..., None] * slopes * atoms.swapaxes(1, 2)[:, :, None]).reshape(
                len(left), -1, atoms.shape[1]
            )
            slopes = slopes.swapaxes(1, 2)
            slopes = slopes - atoms @ (inverse @ slopes)
            each = np.repeat(weights, len(free), axis=1)
            curvature = ((_adjoint(slopes) @ slopes) * (each.conj() @ each.swapaxes(1, 2))).real
            pull = np.sum((_adjoint(slopes) @ (seen.X - model)) * each.conj(), axis=2).real
            at = points[..., free].reshape(len(left), -1)
            held = np.where(
                pull > 0, at >= np.tile(self._high[free], count), at <= np.tile(self._low[free], count)
            )
            stiffness = (damping * np.maximum(left, 1e-2))[:, None] + 1e6 * held
            step = np.linalg.solve(curvature + stiffness[..., None] * np.eye(at.shape[1]), pull[..., None])
            moved = points.copy()
            moved[..., free] += step.reshape(len(left), count, -1).clip(-0.7, 0.7) * steps[free]
            tried = project(moved.clip(self._low, self._high))
            better = tried[0] < left
            state = _where(better, tried, state)
            damping = np.where(better, damping / 3, np.maximum(damping * 30, 0.1))
            if (np.abs(tried[0] - left) < 0.01 * left + 0.02 * TOLERANCE).all():
                break
        left, points, *_, weights, model = state
        return Paths(points, weights, model, left, self._cost(seen, left, count))

    def _cost(self, seen: Arrivals, left: np.ndarray, count: int) -> np.ndarray:
        """What is left counts as white, and each path pays for its gains and for its place."""
        size, columns = seen.X.shape[1], seen.columns
        values = size * columns
        spare = np.maximum(values - count * (columns + self._resolved / 2), 0.5)
        level = np.maximum(left * values / spare, seen.noise) + TOLERANCE
        sharpness = 0.56 * np.sqrt(values / (count * level))
        each = columns * np.log1p(size / (count * level)) + np.log1p(np.outer(sharpness, self._extents)).sum(
            1
        )
        return values * (np.log(level) + left / level) + count * each - math.lgamma(count + 1)


def _where(
    chosen: np.ndarray, new: tuple[np.ndarray, ...], old: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, ...]:
    """The `new` arrays for the chosen scenes, and the `old` for the rest."""
    pairs = zip(new, old, strict=True)
    return tuple(np.where(chosen.reshape(-1, *[1] * (one.ndim - 1)), one, other) for one, other in pairs)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)
