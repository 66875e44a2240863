"""The part that all estimators from a covariance share."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfstream.estimators._frames import BadFrame
from nfstream.estimators._pilots import Pilots, from_pilots, pilot_inputs
from nfstream.estimators._search import UserFit
from nfstream.estimators._subspace import Subspace, covariance_input, from_covariance
from nfstream.estimators.base import Estimator
from nfstream.estimators.result import Estimate


class BlindEstimator(Estimator):
    """Users come in the order of the sectors; with none, of the pilots or else of rising azimuth."""

    _blind = True
    _keeps_remainder = False  # with pilots, add back what the paths leave over beyond the noise

    def estimate(
        self, R: ArrayLike, snapshots: float, Y: ArrayLike | None = None, S: ArrayLike | None = None
    ) -> Estimate:
        """Estimate from `R = Y Y^H / L` and its L. Snapshots and pilots are only for `gains="pilots"`."""
        settings, users, blind = self.settings, self.settings.user_count, self.settings.gains == "blind"
        R = covariance_input(R, snapshots, self.array.elements)
        frame: Any = None if blind else pilot_inputs(Y, S, self.array.elements, users)
        users = users if blind else frame[1].shape[1]
        try:
            seen = None if blind else from_pilots(frame[0], frame[1], settings.noise_power)
            subspace = from_covariance(R, snapshots, users, settings.noise_power, self._paper)
        except BadFrame as fault:
            return self._invalid(str(fault), users or 1, snapshots, blind)
        self._shown = subspace.basis
        fits = self._fit(R, snapshots, subspace)
        if not settings.sectors:
            fits.sort(key=UserFit.main_azimuth)
        self._last = fits
        noise_power = subspace.noise_power * (1 if subspace.known else np.mean([fit.level for fit in fits]))
        if seen:
            return self._estimate(self._with_pilots(fits, seen), seen.units, noise_power, snapshots, blind)
        unit = math.sqrt(subspace.noise_power / snapshots)  # for symbols of unit power
        return self._estimate(fits, [unit] * len(fits), noise_power, snapshots, blind)

    def _fit(self, R: np.ndarray, snapshots: float, subspace: Subspace) -> list[UserFit]:
        raise NotImplementedError

    def _with_pilots(self, fits: list[UserFit], seen: Pilots) -> list[UserFit]:
        """The same paths, with gains fitted to the least-squares channels."""
        if not self.settings.sectors:
            from scipy.optimize import linear_sum_assignment

            found = np.array([fit.channel for fit in fits])
            found, given = (
                rows / (np.linalg.norm(rows, axis=1)[:, None] + 1e-300) for rows in (found, seen.channels)
            )
            fits = [fits[j] for j in linear_sum_assignment(-np.abs(given @ found.conj().T))[1]]
        elements = self._elements(None if self._paper else seen.live)
        refitted = []
        for user, fit in enumerate(fits):
            target = seen.whitened[user : user + 1]
            again = self._search(user).project(elements, target, fit.paths, seen.known, not self._paper)
            if self._keeps_remainder and not self._paper and again.misfit > 2:
                kept = 1 - 1 / again.misfit
                again.channel += kept * (target[0] - again.channel)
                again.nmse = min(again.nmse, target.size / np.vdot(target, target).real)
            refitted.append(again.placed_as(fit))
        return refitted
