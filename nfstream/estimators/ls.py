"""Least squares, and the part that all estimators with pilots share."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nfstream.estimators._frames import BadFrame
from nfstream.estimators._pilots import Pilots, from_pilots, pilot_inputs
from nfstream.estimators._search import NO_PATHS, UserFit
from nfstream.estimators.base import Estimator
from nfstream.estimators.result import Estimate


class PilotEstimator(Estimator):
    """Users come in the order of the pilots."""

    least_squares: np.ndarray | None = None  # (N, K): the last frame's least-squares channels

    def estimate(self, Y: ArrayLike, S: ArrayLike) -> Estimate:
        """Estimate from snapshots Y (N, L) and pilots S (L, K), where `Y = H S^T + W`."""
        Y, S = pilot_inputs(Y, S, self.array.elements, self.settings.user_count)
        length, users = S.shape
        try:
            seen = from_pilots(Y, S, self.settings.noise_power)
        except BadFrame as fault:
            self.least_squares = None
            return self._invalid(str(fault), users, length, blind=False)
        self.least_squares, self._shown = seen.channels.T, seen.channels
        self._last = fits = [self._fit(seen, user) for user in range(users)]
        noise_power = seen.noise_power * (1 if seen.known else np.mean([fit.level for fit in fits]))
        return self._estimate(fits, seen.units, noise_power, length, blind=False)

    def _fit(self, seen: Pilots, user: int) -> UserFit:
        raise NotImplementedError


class LeastSquares(PilotEstimator):
    """`H = Y conj(S) (S^T conj(S))^-1`: no model of the channel, and so no paths."""

    def _fit(self, seen: Pilots, user: int) -> UserFit:
        channel = seen.whitened[user]
        error = len(channel) if seen.known else math.nan
        return UserFit(
            NO_PATHS, channel, error / max(np.vdot(channel, channel).real - error, 1), math.nan, math.nan
        )
