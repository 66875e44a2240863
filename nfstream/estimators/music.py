"""2D-MUSIC, the baseline."""

from dataclasses import replace
from typing import Any

import numpy as np

from nfstream.estimators.blind import BlindEstimator
from nfstream.estimators.observed.band import BandSubspace
from nfstream.estimators.observed.subspace import Subspace
from nfstream.estimators.search.search import NO_PATHS, Places, Problem, Search, UserFit
from nfstream.estimators.separation import demix as _demix

_SIDE_PEAKS = 24


class MUSIC(BlindEstimator):
    """Takes the peaks of `1 / |U_n^H a|^2` as paths. Sectors give them to users; with none, each gets one.

    Paper mode takes grid points above `epsilon` times the highest, a beamwidth apart. Refined mode
    climbs to each peak off the grid, and keeps the paths that stand clear of the noise.
    """

    def _spectrum(self, power: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(self.array.elements - power, 1e-6 * self.array.elements)

    def _fit(self, R: np.ndarray, subspace: Subspace) -> list[UserFit]:
        users = len(subspace.basis)
        refined = not self._paper
        alone = self.settings.sectors is None and (users > 1 or self._paper)
        most = users if alone else self._most
        elements = self._elements(None if self._paper else subspace.weights)

        def fit(search: Search, places: np.ndarray) -> UserFit:
            return search.project(elements, subspace.whitened, places, subspace.known, refined, refined)

        if self._paper:
            found = self._grid_peaks(subspace.basis, most, 0.0 if alone else self._epsilon)
        else:
            tolerance = 0.01 / subspace.strength[0] ** 2  # far below what the noise does to a peak
            if self._searches[0].region.kind == "box" and (fits := self._in_box(subspace, most, tolerance)):
                return fits
            if alone and _demix.is_full(subspace):  # the spectrum is then too flat to climb to the top of
                joint = _demix.from_peaks(subspace, self._searches[0], elements)
                if len(joint.paths) == users:
                    return _demix.one_path_each(subspace, joint, self._searches[0])
            found = [search.climb(elements, subspace.basis, most, tolerance) for search in self._searches]
        if alone:
            found = [found[0][user : user + 1] for user in range(users)]
        fits = []
        for user, own in enumerate(found):
            search = self._search(user)
            if self._paper:
                fits.append(search.on_grid(fit(search, search.places(own)), own))
            else:
                fits.append(fit(search, own))
        return fits

    def _in_box(self, subspace: Subspace, most: int, tolerance: float) -> list[UserFit]:
        """Among the elements, side peaks are high and amplitudes fall with distance: so fit the peaks."""
        search, elements = self._searches[0], self._elements(subspace.weights)
        peaks = search.climb(elements, subspace.basis, most + _SIDE_PEAKS, tolerance)
        joint = _among(search, elements, subspace.whitened[None], subspace.known, peaks, most)
        if len(subspace.basis) == 1:
            return [replace(joint, channel=joint.channel[0])]
        return _demix.one_path_each(subspace, joint, search) if len(joint.paths) == most else []

    def _shared_paths(
        self, band: BandSubspace, search: Search, start: UserFit | None, others: Any
    ) -> UserFit:
        """The peaks of the subcarriers' summed spectra, then moved together.

        Where a subcarrier lacks a source, that one's peak is pulled towards those that it has.
        """
        elements, rows = self._elements(band.weights), np.maximum(band.ranks, 1)
        weights = band.strength[np.arange(len(rows)), rows - 1, None] * (
            np.arange(band.basis.shape[1]) < rows[:, None]
        )
        weights = np.minimum(weights, np.median(weights[weights > 0]) if band.ranks.all() else np.inf)
        most = min(max(2 * band.basis.shape[1] + 2, self.settings.users or 0), self.array.elements - 1)
        basis = band.basis * (weights / weights.max())[:, :, None]
        peaks = search.climb(elements, basis, most + _SIDE_PEAKS * (search.region.kind == "box"), 1e-3)
        return _among(search, elements, band.whitened, band.known, peaks, most, others)

    def _grid_peaks(self, basis: np.ndarray, most: int, epsilon: float) -> list[np.ndarray]:
        """Each search's peaks. The threshold refers to the highest of all."""
        gaps = [self._noise_energy(search, basis) for search in self._searches]
        limit = min(gap.min() for gap in gaps) / epsilon if epsilon else np.inf
        return [search.grid_peaks(gap, limit, most) for search, gap in zip(self._searches, gaps, strict=True)]

    def _noise_energy(self, search: Search, basis: np.ndarray) -> np.ndarray:
        """`|U_n^H a|^2` from the K signal vectors, worked again in double precision where that cancels."""
        elements = self.array.elements
        gap = elements - search.correlate(basis)
        if gap.min() < 1e-2 * elements:
            close = np.flatnonzero(gap < 1e-2 * elements)
            steering = search.steering[close]
            gap[close] = np.sum(np.abs(steering - (steering @ basis.conj().T) @ basis) ** 2, axis=1)
        return gap


def _among(
    search: Search,
    elements: np.ndarray,
    rows: np.ndarray,
    known: bool,
    peaks: np.ndarray,
    most: int,
    others: Any = None,
) -> UserFit:
    """Fit the rows (M, J, N) by those of the peaks that they need."""
    others = np.empty((len(rows), 0, rows.shape[2]), complex) if others is None else others

    def fit(start: UserFit | None) -> UserFit:
        first = search.pursue(elements, rows, 1, known, start, others)  # settles the model of the amplitudes
        assert first.chart is not None
        problem = Problem(first.chart, elements, rows, others, most, known)
        chosen = search.call(problem, Places(peaks, np.zeros(len(peaks))), NO_PATHS, 1.0)
        if chosen.misfit < 1.5 or (search.region.kind != "box" and not known):
            return chosen
        # A source has no peak if it lies beside one element, or fills far fewer subcarriers than others.
        return min(
            chosen, search.pursue(elements, rows, most, known, start, others), key=lambda each: each.surprise
        )

    return _demix.either_amplitudes(fit, search, None)
