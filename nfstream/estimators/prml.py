"""PR-ML: partial-relaxation maximum likelihood, for known pilots."""

import math
from functools import cached_property

import numpy as np

from nfstream.estimators.ls import PilotEstimator, holds_energy
from nfstream.estimators.observed.pilots import Pilots
from nfstream.estimators.result import PathFlag
from nfstream.estimators.search.leftover import is_left
from nfstream.estimators.search.search import Search
from nfstream.estimators.search.userfit import NO_PATHS, UserFit

_RARE = 8.0
_BAD_FIT = 2.0  # the misfit from which a cause is looked for
_GOOD, _POOR = 0.97, 0.6  # shares explained
_FEW_VALUES = 16  # a channel of fewer, with no known noise level, cannot be told from noise, so it counts

_UNHEARD = (
    "noise_power: in some frames no path stands out, so they have no user; if these are channels and not "
    "noise, give the noise's power, or check the positions and calibration"
)
_DOUBTFUL = (
    "noise_power: in some frames the best path, which is flagged as ambiguous, stands out no more than noise "
    "can; give the noise's power to tell them from frames with no user"
)
_TOO_NEAR = (
    "ranges: the fit is poor, and sources were sought only beyond twice the aperture; for sources among or "
    "beside the elements give --box, or else nearer --ranges"
)


class PRML(PilotEstimator):
    """Fits spherical-wave paths to each user's least-squares channel.

    Paper mode is Algorithm 1 on a grid. Refined mode moves all paths off the grid after each new one,
    and lets the noise level decide how many there are.
    """

    _weighs = True

    @cached_property
    def _spread_out(self) -> bool:
        """Whether the elements lie wavelengths apart over an area, as they do about their sources."""
        array = self.array
        return not array.linear and array.aperture_m > 2 * array.wavelength_m * math.sqrt(array.elements)

    def _fit(self, seen: Pilots, user: int) -> UserFit:
        search, channel = self._search(user), seen.whitened[user]
        if self._paper:
            picks = greedy_picks(search, channel, self._most, self._epsilon)
            fit = search.project(self._all_elements, channel[None], search.places(picks), seen.known)
            return search.on_grid(fit, picks)
        weights = (
            seen.live if seen.weights is None else seen.weights * (True if seen.live is None else seen.live)
        )
        elements, previous = self._elements(weights), self._previous(len(seen.units))[user]
        by_subcarrier = None if seen.subcarriers is None else seen.subcarriers[user]
        if self._delays:
            absolute = self.settings.timing == "absolute"
            fit = search.fit(elements, channel, by_subcarrier, self._most, seen.known, previous, absolute)  # type: ignore[attr-defined]
        else:
            fit = search.pursue(elements, channel[None], self._most, seen.known, previous)
        doubt = _doubt(fit, search, channel, seen)
        if 0 < doubt < math.inf and not seen.known and channel.ndim == 1:  # many paths may show together
            doubt *= self._leftover.likeness(channel[:, None])[0] < _RARE + 2
        # In a box the echoes from outside look like noise, so a path is kept if noise mostly gives less.
        if doubt > (_RARE if self.settings.box and not seen.known else 0):
            fit = _silent(fit, channel, seen.known)
            if not seen.known:
                self._remark(_UNHEARD)
                self._explain(fit, search, False)
        elif len(fit.paths):
            if not self._delays and is_left(fit):
                self._leftover.widen(fit, elements[None, : self.array.elements], fit.level)
            if doubt > 0 or type(fit) is not UserFit or not fit.misfit < _BAD_FIT:
                self._explain(fit, search, doubt > 0)
        if seen.weights is not None:
            fit.channel /= seen.weights
        if by_subcarrier is not None:
            fit.channel /= by_subcarrier[:, None]
        return fit

    def _remark(self, text: str) -> None:
        if text not in self.remarks:
            self.remarks.append(text)

    def _explain(self, fit: UserFit, search: Search, doubtful: bool) -> None:
        """Remark on how the fit was made, and on what may be wrong with it."""
        if doubtful:
            fit.paths["flags"] |= int(PathFlag.AMBIGUOUS)
            self._remark(_DOUBTFUL)
        if remark := getattr(fit, "remark", None):
            self._remark(remark)
        if not (self.settings.box or self.settings.ranges) and not fit.explained > _GOOD:
            near = fit.paths["range_m"] < search.whole.ranges[0] * (1 + 1e-6)
            resolved = fit.paths["flags"] & int(PathFlag.RANGE_UNRESOLVED) == 0
            if (near & resolved).any() or (self._spread_out and not fit.explained > _POOR):
                self._remark(_TOO_NEAR)


def _doubt(fit: UserFit, search: Search, channel: np.ndarray, seen: Pilots) -> float:
    """Nats by which the paths, or else the channel's energy, lie below the most of 5,000 noise frames."""
    if not len(fit.paths):
        return math.inf
    if fit.tail is not None or type(fit) is not UserFit:  # noise is even over delay
        return 0.0
    size, count = channel.size, len(fit.paths)
    taken = (
        fit.level
        * max(size - count * (1 + search.free / 2), 0.5)
        * fit.explained
        / max(1 - fit.explained, 1e-15)
    )
    if seen.known and taken > 60 * count and seen.spare > 30:
        return 0.0
    # By Rice's formula, for the highest of the noise's peaks.
    nats = math.log(search.cells) + _RARE
    nats += search.free / 2 * math.log(nats) + (count - 1) * (nats - _RARE / 2)
    if seen.known:
        spare = min(seen.spare, 1e12)
        return 0.0 if holds_energy(channel, spare) else nats - spare * math.log1p(taken / spare)
    return 0.0 if size < _FEW_VALUES else nats + (size - count) * math.log(max(1 - fit.explained, 1e-300))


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
