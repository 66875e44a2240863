"""PR-CF: partial-relaxation covariance fitting, for unknown symbols."""

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from nfstream.estimators.blind import BlindEstimator
from nfstream.estimators.kernels.subspace import others
from nfstream.estimators.observed.band import BandSubspace
from nfstream.estimators.observed.subspace import Subspace, through_channels
from nfstream.estimators.search.search import Search, UserFit
from nfstream.estimators.separation import demix as _demix, fitting as _fitting, grouping as _grouping
from nfstream.estimators.separation.restarts import Restarts
from nfstream.estimators.separation.split import CHANCE, Split

_LOOSE = 0.3  # the amplitude of other users that may be left in a first guess
_WEAK = 0.02  # where this share of an eigenvector is noise, a second pass pays
_SPARE = 3  # with no more elements than this beyond the users, none can be fitted with the others relaxed
_APART = 0.3  # of the elements: the least eigenvalue of paths' Gram matrix, where none is in another's beam
_LONG = 256  # elements, beyond which a sector's covariance costs too much, and one path shows its user


class PRCF(BlindEstimator):
    """Finds each user's paths from the covariance alone.

    Paper mode is Algorithm 2 on a grid. Refined mode uses that the fit is best for a channel inside
    the signal subspace: it finds each user's direction there, and fits paths to it off the grid
    with the other users relaxed.
    """

    _keeps_remainder = True

    def _fit(self, R: np.ndarray, subspace: Subspace) -> list[UserFit]:
        if self._paper:
            return self._on_grid(R, subspace)
        users = len(subspace.basis)
        previous = self._previous(users)
        if users > 1 and not self.settings.sectors:
            fits = self._follow(subspace, previous) if self.array.elements > users + _SPARE else []
            if not fits:
                joint = self._joint(subspace)
                if fits := self._one_each(subspace, joint):
                    return fits
                vectors = _demix.by_clusters(subspace, joint.steering(self.array))
                fits = self._split(subspace, self._pursue(subspace, vectors, [None] * users)).improved()
            elif _demix.correlation(subspace, [fit.channel for fit in fits]) > CHANCE:
                fits = self._split(subspace, fits).improved()
        else:
            fits = self._separate(subspace, previous)
        if self._is_weak(subspace, fits) and all(len(fit.paths) for fit in fits):
            subspace = through_channels(R, np.array([fit.channel for fit in fits]), subspace)
            fits = self._separate(subspace, list(fits))
        return fits

    def _is_weak(self, subspace: Subspace, fits: list[UserFit]) -> bool:
        """With no sectors, strong users in nearly one place do not count: a second pass would mix them."""
        least = self.array.elements / _WEAK
        if subspace.strength.item(-1) ** 2 >= least:
            return False
        return bool(self.settings.sectors) or any(
            np.vdot(f.channel, f.channel).real < 2 * least for f in fits
        )

    def _shared_paths(
        self, band: BandSubspace, search: Search, start: UserFit | None, others: Any
    ) -> UserFit:
        rows, elements = band.basis.shape[1], self.array.elements
        most = min(rows * self._most, max(elements * 3 // 4, min(rows, elements - 1), self._most), 128)
        fit = partial(
            search.pursue, self._elements(band.weights), band.whitened, most, band.known, nuisance=others
        )
        return _demix.either_amplitudes(fit, search, start)

    def _by_user(self, band: BandSubspace, fits: list[UserFit]) -> list[UserFit]:
        """Fit each user's paths to its own row, since a path that two users share went to only one."""
        if all(len(fit.paths) < 2 for fit in fits) or band.basis.shape[1] < len(fits):
            return fits
        elements = self._elements(band.weights)
        for _ in range(min(len(fits), 2)):
            for user, fit in enumerate(fits):
                if len(fit.paths):
                    row, others = _grouping.alone(band, np.stack([f.channel for f in fits], axis=1), user)
                    start = replace(fit, level=math.inf, past=False)
                    fits[user] = self._search(user).pursue(
                        elements, row, self._most, band.known, start, _LOOSE * others
                    )
        return fits

    @cached_property
    def _priors(self) -> _demix.SectorPriors:
        return _demix.SectorPriors(self._searches)

    def _separate(self, subspace: Subspace, starts: list[UserFit | None]) -> list[UserFit]:
        """Fit all users, told apart by their sectors or else by the paths that they start from."""
        if len(starts) == 1:
            return self._pursue(subspace, subspace.whitened, starts)
        if self.settings.sectors and self.array.elements <= _LONG:
            vectors, doubt = self._priors.demix(subspace)
            return self._pursue(subspace, vectors, starts, doubt)
        steering = [start.steering(self.array) for start in starts if start and len(start.paths)]
        if len(steering) == len(starts):
            return self._pursue(subspace, _demix.by_paths(subspace, steering), starts)
        elements = self._elements(subspace.weights)
        mains = [search.pursue(elements, subspace.whitened, 1, subspace.known) for search in self._searches]
        vectors = _demix.by_main_paths(subspace, np.hstack([main.steering(self.array) for main in mains]))
        return self._pursue(subspace, vectors, starts)

    def _follow(self, subspace: Subspace, starts: list[UserFit | None]) -> list[UserFit]:
        """With no sectors, go on from known paths; nothing if that loses a user."""
        if not all(start and len(start.paths) for start in starts):
            return []
        fits = self._separate(subspace, starts)
        channels = np.array([fit.channel / (np.linalg.norm(fit.channel) + 1e-300) for fit in fits])
        merged = np.linalg.eigvalsh(channels @ channels.conj().T)[0] < 0.05
        return [] if merged or any(fit.restarted for fit in fits) else fits

    def _joint(self, subspace: Subspace) -> UserFit:
        """Enough of the strongest paths in the whole subspace to tell the users apart."""
        users, elements = subspace.basis.shape
        room = elements * users * 4 // (5 * (users + 1)) + 1
        most = max(min(users * self._most, (5 if elements <= _LONG else 2) * users + 2, room, 128), users)
        search, weights = self._searches[0], self._elements(subspace.weights)
        peaks = _demix.from_peaks(subspace, search, weights) if _demix.is_full(subspace) else None
        if peaks and len(peaks.paths) == users and peaks.misfit < 4:  # a greedy search has little room here
            return peaks
        fit = partial(search.pursue, weights, subspace.whitened, most, subspace.known)
        joint = _demix.either_amplitudes(fit, search, None)
        if (
            peaks
            and len(peaks.paths) == users
            and (len(joint.paths) < users or peaks.surprise < joint.surprise + 10)
        ):
            return peaks
        return joint

    def _one_each(self, subspace: Subspace, joint: UserFit) -> list[UserFit]:
        """The users, if they are these paths and a fit of each one alone could do no better."""
        users, elements = subspace.basis.shape
        if len(joint.paths) != users:
            return []
        fits = _demix.one_path_each(subspace, joint, self._searches[0])
        if elements <= users + _SPARE:
            return fits
        if np.linalg.svd(joint.steering(self.array), compute_uv=False)[-1] ** 2 > _APART * elements:
            return fits
        return self._split(subspace, fits, 1).settled() if joint.misfit < 1.5 else []

    def _split(self, subspace: Subspace, fits: list[UserFit], most: int | None = None) -> Split:
        elements = self._elements(subspace.weights)
        return Split(Restarts(self._searches[0], elements, subspace, most or self._most), fits)

    def _pursue(
        self,
        subspace: Subspace,
        vectors: np.ndarray,
        starts: list[UserFit | None],
        doubt: np.ndarray | None = None,
    ) -> list[UserFit]:
        """`doubt[k, j]` is the amplitude of user j's vector that may be left in user k's."""
        if doubt is None:
            lengths = np.linalg.norm(vectors, axis=1)
            doubt = _LOOSE * lengths[:, None] / (lengths + 1e-300)
        (users, size), elements, fits = vectors.shape, self._elements(subspace.weights), []
        relaxed = np.empty((users, users - 1, size), complex)
        others(vectors, doubt, relaxed)
        for user, start in enumerate(starts):
            row, search = vectors[user : user + 1], self._search(user)
            fits.append(search.pursue(elements, row, self._most, subspace.known, start, relaxed[user]))
        return fits

    @cached_property
    def _grids(self) -> list[np.ndarray]:
        return [_fitting.split(search.steering) for search in self._searches]

    def _on_grid(self, R: np.ndarray, subspace: Subspace) -> list[UserFit]:
        users = len(subspace.basis)
        mu, whitener = _fitting.decompose(R, subspace.noise_power)

        def picks(index: int, avoid: list[int], most: int) -> np.ndarray:
            grid = self._grids[index]
            rows = self._searches[index].clear_of(avoid) if avoid else np.arange(len(grid))
            return rows[
                _fitting.greedy_picks(mu, whitener, grid[rows] if avoid else grid, users, most, self._epsilon)
            ]

        # The paper needs disjoint regions. With no sectors, each user keeps off the others' first paths.
        firsts: list[int] = []
        for _ in range(users if users > 1 and not self.settings.sectors else 0):
            firsts.extend(picks(0, firsts, 1))
        fits = []
        for user in range(users):
            search = self._search(user)
            own = picks(user if self.settings.sectors else 0, firsts[:user] + firsts[user + 1 :], self._most)
            fit = search.project(self._all_elements, subspace.whitened, search.places(own), subspace.known)
            fits.append(search.on_grid(fit, own))
        return fits
