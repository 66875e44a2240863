"""The part that all estimators from a covariance share."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfstream.estimators._frames import BadFrame
from nfstream.estimators._pilots import Pilots, from_pilots, pilot_inputs
from nfstream.estimators._search import NO_PATHS, UserFit
from nfstream.estimators._subspace import Subspace, covariance_input, from_covariance
from nfstream.estimators.base import Estimator
from nfstream.estimators.result import Estimate


class BlindEstimator(Estimator):
    """Users come in the order of the sectors; with none, of the pilots or else of rising azimuth."""

    _blind = True
    _keeps_remainder = False  # with pilots, add back what the paths leave over beyond the noise

    def estimate(
        self,
        R: ArrayLike,
        snapshots: float,
        Y: ArrayLike | None = None,
        S: ArrayLike | None = None,
        *,
        independent: bool = False,
    ) -> Estimate:
        """Estimate from `R = Y Y^H / L` and its L. Snapshots and pilots are only for `gains="pilots"`.

        If L is known to count `independent` snapshots, a small array finds weaker users.
        """
        settings, users, blind = self.settings, self.settings.user_count, self.settings.gains == "blind"
        R = covariance_input(R, snapshots, self.array.elements)
        frame: Any = None if blind else pilot_inputs(Y, S, self.array.elements, users)
        users = users if blind else frame[1].shape[1]
        self.remarks = list(self._standing_remarks)
        try:
            seen = None if blind else from_pilots(frame[0], frame[1], settings.noise_power)
            subspace = from_covariance(R, snapshots, users, settings.noise_power, self._paper, independent)
        except BadFrame as fault:
            return self._invalid(str(fault), users or 1, snapshots, blind)
        heard = min(max(subspace.heard, subspace.rival if users else 0), len(subspace.basis))
        if not subspace.known or (self._paper and users):
            heard = len(subspace.basis)
        self._shown = subspace.basis
        fits = self._fit(R, subspace if settings.sectors else subspace.first(heard)) if heard else []
        noise_power = subspace.noise_power * (1 if subspace.known else np.mean([fit.level for fit in fits]))
        silent = UserFit(NO_PATHS, np.zeros(self.array.elements, complex), np.nan, np.nan, np.nan)
        for user in np.argsort([np.linalg.norm(fit.channel) for fit in fits])[: len(fits) - heard]:
            fits[user] = silent
        if not settings.sectors:
            fits.sort(key=UserFit.main_azimuth)
        fits += [silent] * (len(subspace.basis) - len(fits))
        self._last = fits
        if subspace.weights is not None:
            fits = [replace(fit, channel=subspace.unweighted(fit.channel)) for fit in fits]
        if seen:
            return self._estimate(self._with_pilots(fits, seen), seen.units, noise_power, snapshots, blind)
        unit = math.sqrt(subspace.noise_power / subspace.snapshots)  # for symbols of unit power
        return self._estimate(fits, [unit] * len(fits), noise_power, subspace.snapshots, blind)

    @cached_property
    def _standing_remarks(self) -> list[str]:
        return self.remarks

    def _fit(self, R: np.ndarray, subspace: Subspace) -> list[UserFit]:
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
