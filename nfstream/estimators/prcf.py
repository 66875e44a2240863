"""PR-CF: partial-relaxation covariance fitting, for unknown symbols."""

import math
from functools import cached_property
from operator import itemgetter

import numpy as np

from nfstream.estimators import _demix, _fitting
from nfstream.estimators._search import UserFit
from nfstream.estimators._subspace import Subspace, through_channels
from nfstream.estimators.blind import BlindEstimator
from nfstream.estimators.kernels.subspace import others

_WEAK = 0.02  # where this share of an eigenvector is noise, a second pass pays
_CHANCE = 8.0  # L times a squared correlation of independent symbols passes this once in 3,000 frames
_LOOSE = 0.3  # with no sectors, the amplitude of other users that may be left in a first guess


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
        previous = [self._previous(user, users) for user in range(users)]
        if users > 1 and not self.settings.sectors:
            fits = self._follow(subspace, previous)
            if not fits:
                fits = self._cluster(subspace, subspace.snapshots)
                fits = self._follow(subspace, list(fits)) or fits
            fits = self._disentangle(subspace, subspace.snapshots, fits)
        else:
            fits = self._separate(subspace, previous)
        if self.array.elements > _WEAK * subspace.strength.item(-1) ** 2 and all(
            len(fit.paths) for fit in fits
        ):
            subspace = through_channels(R, np.array([fit.channel for fit in fits]), subspace)
            fits = self._separate(subspace, list(fits))
        return fits

    @cached_property
    def _priors(self) -> _demix.SectorPriors:
        return _demix.SectorPriors(self._searches)

    def _separate(self, subspace: Subspace, starts: list[UserFit | None]) -> list[UserFit]:
        """Fit all users, told apart by their sectors or else by the paths that they start from."""
        if len(starts) == 1:
            return self._pursue(subspace, subspace.whitened, starts)
        if self.settings.sectors:
            vectors, doubt = self._priors.demix(subspace)
            return self._pursue(subspace, vectors, starts, doubt)
        steering = [start.steering(self.array) for start in starts if start]
        return self._pursue(subspace, _demix.by_paths(subspace, steering), starts)

    def _follow(self, subspace: Subspace, starts: list[UserFit | None]) -> list[UserFit]:
        """With no sectors, go on from known paths; nothing if that loses a user."""
        if not all(start and len(start.paths) for start in starts):
            return []
        fits = self._separate(subspace, starts)
        channels = np.array([fit.channel / (np.linalg.norm(fit.channel) + 1e-300) for fit in fits])
        merged = np.linalg.eigvalsh(channels @ channels.conj().T)[0] < 0.05
        return [] if merged or any(fit.restarted for fit in fits) else fits

    def _cluster(self, subspace: Subspace, snapshots: float) -> list[UserFit]:
        """With no sectors, fit paths to the whole subspace and split them into users."""
        users, elements = subspace.basis.shape
        most = min(users * self._most, elements * users * 4 // (5 * (users + 1)) + 1, 128)
        joint = self._searches[0].pursue(
            self._elements(subspace.weights), subspace.whitened, most, subspace.known
        )
        vectors = _demix.by_clusters(subspace, joint.steering(self.array), snapshots)
        return self._pursue(subspace, vectors, [None] * users)

    def _disentangle(self, subspace: Subspace, snapshots: float, fits: list[UserFit]) -> list[UserFit]:
        """Mend a split that makes two users' symbols correlated, if the paths allow it.

        Where two users have a path in one place, a mixture of them can cancel it and so look simpler.
        """

        def judged(fits: list[UserFit]) -> tuple[float, np.ndarray, np.ndarray]:
            directions = _demix.symbol_directions(subspace, np.array([fit.channel for fit in fits]))
            excess = snapshots * np.triu(np.abs(directions @ directions.conj().T) ** 2, 1)
            return sum(fit.surprise for fit in fits) + excess.sum(), directions, excess

        for _ in fits:
            cost, directions, excess = judged(fits)
            if not excess.max() > _CHANCE:
                break
            trials = [(cost, fits)]
            for user in divmod(int(excess.argmax()), len(fits)):
                vectors = _demix.decorrelated(directions, user) @ subspace.whitened
                rest = np.delete(vectors, user, axis=0) / math.sqrt(snapshots)
                trial = [*fits]
                trial[user] = self._fit_user(subspace, user, vectors, None, rest)
                trials.append((judged(trial)[0] - _CHANCE, trial))
            before, fits = fits, min(trials, key=itemgetter(0))[1]
            if fits is before:
                break
        return fits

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
        relaxed = others(vectors, doubt)
        return [
            self._fit_user(subspace, user, vectors, start, relaxed[user]) for user, start in enumerate(starts)
        ]

    def _fit_user(
        self, subspace: Subspace, user: int, vectors: np.ndarray, start: UserFit | None, relaxed: np.ndarray
    ) -> UserFit:
        elements, target = self._elements(subspace.weights), vectors[user : user + 1]
        return self._search(user).pursue(elements, target, self._most, subspace.known, start, relaxed)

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
