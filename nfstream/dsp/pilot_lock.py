"""Each user's delay and carrier offset, followed from one period of the pilots to the next."""

from typing import Any

import numpy as np

from nfstream.dsp import pilot_search
from nfstream.dsp.pilot_search import Evidence, gauss_newton_step, signed
from nfstream.model.waveform import Waveform

_FADE = 0.6  # a user whose strength falls by this from one period to the next is searched for again
_STEPS = 8
_DRIFT_MEMORY = 16  # periods


class Lock:
    """Where the pilots lie in a window of one period's samples, `Y` (L, N). A lost user keeps its last place.

    `dc_removed` says that the samples have lost their mean, and the pilots' with it.
    """

    def __init__(self, cycle: np.ndarray, period: float, max_cycles: float, dc_removed: bool) -> None:
        self.period, self.length, self.users = period, round(period), cycle.shape[1]
        self.max_cycles, self.dc_removed = min(max_cycles, self.length / 8), dc_removed
        self.cycle, self.waveform = cycle, Waveform(cycle, period)
        self.turns = 2j * np.pi * (np.arange(self.length)[:, None] - (self.length - 1) / 2) / period
        self.delays = np.zeros(self.users)  # samples, as they are in the middle of the window
        self.cycles = np.zeros(self.users)  # a period
        self.strength = np.zeros(self.users)  # 0 for a user that is not found
        self.drift = 0.0  # samples a period
        self._to_hold = np.zeros(self.users)
        self._followed = 0  # periods that the drift is from
        self._misfit = 1.0  # of the last period

    @property
    def found(self) -> np.ndarray:
        return self.strength > 0

    def use(self, cycle: np.ndarray) -> None:
        if not np.array_equal(cycle, self.cycle):
            self.cycle, self.waveform = cycle, Waveform(cycle, self.period)

    def delay(self, samples: float) -> None:
        """Expect the pilots this much later in the window."""
        self.delays = signed(self.delays + samples, self.period)

    def fit(self, Y: np.ndarray, afresh: bool) -> tuple[float, bool]:
        """Follow the users that were found, unless `afresh`, and search for the others.

        Gives the share of the energy that is left over, and whether any user was simply followed.
        """
        evidence, expected = Evidence(Y.T, self.users), self.delays.copy()
        before = self.strength * (not afresh)
        misfit = self._refine(Y, before > 0)
        strength = evidence.strength(self.pilots())
        held = (before > 0) & (strength > self._to_hold)
        steady = held & (strength >= _FADE * before)
        missing = ~steady
        while missing.any() and (found := self._acquire(Y, missing)).any():
            missing &= ~found
        if (~missing & ~steady).any():
            held |= ~missing
            misfit = self._refine(Y, held)
            strength = evidence.strength(self.pilots())
        self.strength = strength * held
        # A period that was spoilt, as by a signal that began within it, says nothing of the drift.
        if steady.any() and max(misfit, self._misfit) < 4 * min(misfit, self._misfit) + 1e-9:
            self._followed += 1
            slip = np.average((self.delays - expected)[steady], weights=before[steady])
            self.drift += float(slip) / min(self._followed, _DRIFT_MEMORY)
        self._misfit = misfit
        return misfit, bool(steady.any())

    def _acquire(self, Y: np.ndarray, sought: np.ndarray) -> np.ndarray:
        """Which of the sought users show in what the others leave over, where a weak one stands out."""
        left = pilot_search.without(Y, self.pilots()[:, ~sought])
        if np.vdot(left, left).real < 1e-12 * np.vdot(Y, Y).real:
            return np.zeros_like(sought)
        evidence, old = Evidence(left.T, self.users), (self.delays.copy(), self.cycles.copy())
        needed = self._search(evidence, sought)
        doubt = np.abs(self.cycles) + 1e-3 * np.abs(self.delays)
        found = evidence.distinct(self.pilots(), ~sought, 0.6 * needed, doubt)
        if found.any():
            self._refine(Y, ~sought | found)
            found = evidence.distinct(self.pilots(), ~sought, np.where(found, needed, np.inf), doubt)
        failed = sought & ~found
        self.delays[failed], self.cycles[failed] = old[0][failed], old[1][failed]
        return found

    def _search(self, evidence: Evidence, sought: np.ndarray) -> np.ndarray:
        """Put each sought user on its best peak, and give the strength that it must have there."""
        scale = self.period / self.length
        pilots = self.waveform.at(0.0, self.length, scale)
        surfaces = {k: evidence.surface(pilots[:, k], self.max_cycles) for k in np.flatnonzero(sought)}
        known = self.delays[~sought] / scale
        near = known[0] if len(known) else pilot_search.common_delay(list(surfaces.values()))
        needed = np.full(self.users, np.inf)
        for k, surface in surfaces.items():
            if peak := surface.peak(near):
                self.delays[k], self.cycles[k] = peak[0] * scale, peak[1] * scale
                needed[k], self._to_hold[k] = surface.to_lock, surface.to_hold
        return needed

    def _refine(self, Y: np.ndarray, users: np.ndarray) -> float:
        """Fit these users' delays and offsets jointly. Gives the share of the energy that is left over."""
        left = whole = float(np.vdot(Y, Y).real)
        for _ in range(_STEPS * bool(users.any())):
            S = self.pilots()[:, users]
            slopes = np.hstack([-self.pilots(slope=True)[:, users], self.centred(self.turns * S)])
            step, left, done = gauss_newton_step(Y[None], S[None], slopes[None])
            self.delays[users] += step[0]
            self.cycles[users] += step[1]
            if done:
                break
        return left / whole

    def pilots(self, slope: bool = False) -> np.ndarray:
        """(L, K) with the delays and offsets in them."""
        return self.centred(self._sent(self.delays, 0, slope))

    def _sent(self, delays: np.ndarray, margin: int, slope: bool = False) -> np.ndarray:
        step = self.period / (self.period + self.drift)
        start = (1 - step) * self.length / 2 - delays - margin * step
        times = np.arange(-margin, self.length + margin)[:, None] - (self.length - 1) / 2
        carriers = np.exp(2j * np.pi * times * (self.cycles / self.period))
        return self.waveform.at(start, len(times), step, slope) * carriers

    def as_heard(self, Y: np.ndarray) -> np.ndarray:
        """The pilots with the pulses that `Y` shows, and with phase 0 in the middle of each user's period."""
        S, found = self.pilots(), self.found
        if found.any():
            longer = self._sent(self.delays.round(), pilot_search.PULSE_REACH)
            S[:, found] = pilot_search.learn_pulses(Y, S[:, found], longer[:, found], self.dc_removed)
        return S * np.exp(-2j * np.pi * self.cycles * self.delays / self.period)

    def centred(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return values - values.mean(axis=0) if self.dc_removed else values

    def confusable(self) -> tuple[int, int] | None:
        """Two users whose pilots differ only by a delay or an offset, so that one may pass for the other."""
        pilots = self.waveform.at(0.0, self.length, self.period / self.length)
        for k in range(min(self.users - 1, 4)):
            if pilots[:, k].any():
                evidence = Evidence(pilots[:, k][None], 1)
                for other in range(k + 1, min(self.users, 8)):
                    if evidence.surface(pilots[:, other], self.max_cycles).strength.max() > 0.8:
                        return k, other
        return None

    def state(self) -> list[Any]:
        users = np.stack([self.delays, self.cycles, self.strength, self._to_hold])
        return [users, self.drift, self._followed, self._misfit]

    def restore(self, state: list[Any]) -> None:
        self.delays, self.cycles, self.strength, self._to_hold = state[0].copy()
        self.drift, self._followed, self._misfit = state[1:]
