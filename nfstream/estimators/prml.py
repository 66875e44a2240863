"""PR-ML: partial-relaxation maximum likelihood, for known pilots."""

import numpy as np

from nfstream.estimators._pilots import Pilots
from nfstream.estimators._search import Search, UserFit
from nfstream.estimators.ls import PilotEstimator


class PRML(PilotEstimator):
    """Fits spherical-wave paths to each user's least-squares channel.

    Paper mode is Algorithm 1 on a grid. Refined mode moves all paths off the grid after each new one,
    and lets the noise level decide how many there are.
    """

    def _fit(self, seen: Pilots, user: int) -> UserFit:
        search, elements = self._search(user), self._elements(seen.live)
        target = seen.whitened[user : user + 1]
        if self._paper:
            picks = greedy_picks(search, target[0], self._most, self._epsilon)
            fit = search.project(self._all_elements, target, search.places(picks), seen.known)
            return search.on_grid(fit, picks)
        previous = self._previous(user, len(seen.channels))
        return search.pursue(elements, target, self._most, seen.known, previous)


def greedy_picks(search: Search, observed: np.ndarray, most: int, epsilon: float) -> list[int]:
    """Algorithm 1's grid points: scanned in single precision, with near ties settled in double."""
    picks: list[int] = []
    span = np.empty((0, len(observed)), complex)
    residual, enough = observed, epsilon * np.vdot(observed, observed).real
    while len(picks) < most:
        power = search.correlate(residual[None])
        close = np.flatnonzero(power >= power.max() - 1e-5 * len(residual) * np.vdot(residual, residual).real)
        steering = search.steering[close]
        best = int(np.argmax(np.abs(steering.conj() @ residual)))
        fresh = steering[best]
        for _ in range(2):
            fresh = fresh - (span.conj() @ fresh) @ span
        if (length := np.linalg.norm(fresh)) < 1e-7:  # the best is in the span already, so all are
            break
        picks.append(int(close[best]))
        span = np.vstack([span, fresh / length])
        residual = residual - np.vdot(span[-1], residual) * span[-1]
        if np.vdot(residual, residual).real <= enough:
            break
    return picks
