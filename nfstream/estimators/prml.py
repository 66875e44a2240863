"""PR-ML: partial-relaxation maximum likelihood, for known pilots."""

import math

import numpy as np

from nfstream.estimators._pilots import Pilots
from nfstream.estimators._search import Search
from nfstream.estimators._userfit import NO_PATHS, UserFit
from nfstream.estimators.ls import PilotEstimator, holds_energy

_RARE = 8.0
_FEW_VALUES = 16  # a channel of fewer, with no known noise level, cannot be told from noise, so it counts


class PRML(PilotEstimator):
    """Fits spherical-wave paths to each user's least-squares channel.

    Paper mode is Algorithm 1 on a grid. Refined mode moves all paths off the grid after each new one,
    and lets the noise level decide how many there are.
    """

    _weighs = True

    def _fit(self, seen: Pilots, user: int) -> UserFit:
        search, channel = self._search(user), seen.whitened[user]
        if self._paper:
            picks = greedy_picks(search, channel, self._most, self._epsilon)
            fit = search.project(self._all_elements, channel[None], search.places(picks), seen.known)
            return search.on_grid(fit, picks)
        weights = (
            seen.live if seen.weights is None else seen.weights * (True if seen.live is None else seen.live)
        )
        elements, previous = self._elements(weights), self._previous(user, len(seen.channels))
        by_subcarrier = None if seen.subcarriers is None else seen.subcarriers[user]
        if self._delays:
            fit = search.fit(elements, channel, by_subcarrier, self._most, seen.known, previous)  # type: ignore[attr-defined]
        else:
            fit = search.pursue(elements, channel[None], self._most, seen.known, previous)
        if not _is_heard(fit, search, channel, seen):
            fit = _silent(fit, channel, seen.known)
        if seen.weights is not None:
            fit.channel /= seen.weights
        if by_subcarrier is not None:
            fit.channel /= by_subcarrier[:, None]
        return fit


def _is_heard(fit: UserFit, search: Search, channel: np.ndarray, seen: Pilots) -> bool:
    """Whether the paths, or else the channel's energy, are more than noise gives once in 5,000 frames."""
    if not len(fit.paths):
        return False
    size, count = channel.size, len(fit.paths)
    taken = (
        fit.level
        * max(size - count * (1 + search.free / 2), 0.5)
        * fit.explained
        / max(1 - fit.explained, 1e-15)
    )
    if seen.known and taken > 60 * count and seen.spare > 30:
        return True
    # By Rice's formula, for the highest of the noise's peaks.
    nats = math.log(search.cells) + _RARE
    nats += search.free / 2 * math.log(nats) + (count - 1) * (nats - _RARE / 2)
    if seen.known:
        spare = min(seen.spare, 1e12)
        return spare * math.log1p(taken / spare) > nats or holds_energy(channel, spare)
    return size < _FEW_VALUES or -(size - count) * math.log(max(1 - fit.explained, 1e-300)) > nats


def _silent(fit: UserFit, channel: np.ndarray, known: bool) -> UserFit:
    """No paths, and of the channel what stands above the noise: all of it where the noise is not known."""
    energy = float(np.vdot(channel, channel).real)
    kept = max(1 - channel.size / (energy + 1e-300), 0.0) if known else 1.0
    return UserFit(NO_PATHS, kept * channel, math.nan, math.nan, math.nan, energy / channel.size)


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
