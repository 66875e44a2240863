"""2D-MUSIC, the baseline."""

import numpy as np

from nfstream.estimators._search import Search, UserFit
from nfstream.estimators._subspace import Subspace
from nfstream.estimators.blind import BlindEstimator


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
