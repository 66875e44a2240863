"""Least squares, and the part that all estimators with pilots share."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nfstream.estimators.base import Estimator
from nfstream.estimators.observed.frames import BadFrame
from nfstream.estimators.observed.pilots import Pilots, from_pilots, pilot_inputs
from nfstream.estimators.result import Estimate
from nfstream.estimators.search.userfit import NO_PATHS, UserFit

_RARE = 8.0


class PilotEstimator(Estimator):
    """Users come in the order of the pilots."""

    _weighs = False  # whether unequal noise is made equal
    least_squares: np.ndarray | None = None  # (N, K) or (M, N, K): the last frame's least-squares channels

    def estimate(self, Y: ArrayLike, S: ArrayLike) -> Estimate:
        """Estimate from snapshots Y (N, L) and pilots S (L, K), where `Y = H S^T + W`.

        For a wideband array Y is (M, N, L), and S is (L, K) or (M, L, K).
        """
        Y, S = pilot_inputs(Y, S, self.array.elements, self.settings.user_count, self._subcarriers)
        length, users = S.shape[-2:]
        self.remarks = []
        try:
            seen = from_pilots(Y, S, self.settings.noise_power, self._weighs and not self._paper)
        except BadFrame as fault:
            self.least_squares = None
            return self._invalid(str(fault), users, length, blind=False)
        if self._subcarriers:
            self.least_squares, self._shown = (
                seen.channels.transpose(1, 2, 0),
                seen.channels.transpose(1, 0, 2),
            )
        else:
            self.least_squares, self._shown = seen.channels.T, seen.channels
        self._last = fits = [self._fit(seen, user) for user in range(users)]
        noise_power = seen.noise_power
        if not seen.known:
            noise_power *= np.mean([fit.level if math.isnan(fit.noise) else fit.noise for fit in fits])
        return self._counted(self._estimate(fits, seen.units, noise_power, length, blind=False), seen)

    def _counted(self, estimate: Estimate, seen: Pilots) -> Estimate:
        return estimate

    def _fit(self, seen: Pilots, user: int) -> UserFit:
        raise NotImplementedError


class LeastSquares(PilotEstimator):
    """`H = Y conj(S) (S^T conj(S))^-1`: no model of the channel, and so no paths."""

    def _fit(self, seen: Pilots, user: int) -> UserFit:
        channel = seen.whitened[user]
        error = channel.size if seen.known else math.nan
        return UserFit(
            NO_PATHS, channel, error / max(np.vdot(channel, channel).real - error, 1), math.nan, math.nan
        )

    def _counted(self, estimate: Estimate, seen: Pilots) -> Estimate:
        estimate.user_count = sum(
            not seen.known or holds_energy(channel, seen.spare) for channel in seen.whitened
        )
        return estimate


def holds_energy(channel: np.ndarray, spare: float) -> bool:
    """Whether a channel at unit noise has more energy than noise gives once in 20,000 frames."""
    size = channel.size
    nats = math.sqrt(2 * _RARE * size * (1 + size / spare)) + _RARE * (0.6 + 3 * size / spare) * (
        1 + _RARE / spare
    )
    return bool(np.vdot(channel, channel).real > size + nats)
