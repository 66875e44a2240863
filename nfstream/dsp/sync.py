"""Finding and following the pilots' timing, and each user's carrier offset."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfstream.dsp import pilot_search
from nfstream.dsp.backlog import Backlog, time_samples
from nfstream.dsp.ofdm_offsets import untangle
from nfstream.dsp.pilot_search import Evidence, gauss_newton_step, signed
from nfstream.dsp.subcarriers import check_symbol, demodulate
from nfstream.errors import InputError
from nfstream.limits import MAX_USERS
from nfstream.model.waveform import Waveform

MAX_CYCLES = 16.0
_SHORTEST = 8  # samples in a period
_FADE = 0.6  # a user whose strength falls by this from one period to the next is searched for again
_STEPS = 8


class Synced(NamedTuple):
    """One period, with the pilots as they arrived. A channel's phase is that at the middle of the period."""

    Y: np.ndarray  # (N, L)
    S: np.ndarray  # (L, K)
    first_sample: int
    locked: np.ndarray  # (K,) whose pilots were found
    delays: np.ndarray  # (K,) in samples, from `first_sample` to the start of each user's pilots
    cycles: np.ndarray  # (K,) carrier offsets, in cycles a period


@dataclass
class _Lock:
    delays: np.ndarray
    cycles: np.ndarray
    strength: np.ndarray  # 0 for a user that is not found
    to_hold: np.ndarray
    cut: int | None = None  # where the next period starts
    drift: float = 0.0  # samples a period
    followed: int = 0  # periods in a row
    moves: int = 0  # of the cut, for this period
    first_cut: int = 0  # before it moved,
    first_misfit: float = 0.0  # and what the pilots left over there
    separate: bool = False  # the frames are captures of their own, so that joining them does harm
    joined: bool = False  # they are known not to be


class Sync:
    """Cuts a stream into periods of its repeating `pilots` (L, K), and puts each user's offsets into them.

    Carrier offsets are searched to `max_cycles` a period. `period` is in samples, if it is not L. Where no
    pilots are found, the stream goes on at the last timing. How it is cut into calls makes no difference.

    With `fft`, the channel may have echoes: the cut then puts them within the `cyclic_prefix`, the pilots
    stay undelayed, and the users' mean offset is taken off the samples. `dc_removed` says that the stream
    has lost its mean, and the pilots' with it.
    """

    def __init__(
        self,
        pilots: ArrayLike,
        period: float | None = None,
        max_cycles: float = MAX_CYCLES,
        fft: int | None = None,
        cyclic_prefix: int = 0,
        dc_removed: bool = False,
    ) -> None:
        cycle = np.asarray(pilots, complex)
        cycle = cycle[:, None] if cycle.ndim == 1 else cycle
        if cycle.ndim != 2 or not 0 < cycle.shape[1] <= MAX_USERS or not np.isfinite(cycle).all():
            raise InputError(f"pilots: expected finite values of shape (samples, users), got {cycle.shape}")
        self.period, self.users = float(period or len(cycle)), cycle.shape[1]
        self.length = round(self.period)
        if self.length < (least := max(_SHORTEST, 2 * self.users)):
            raise InputError(f"pilots: {self.length} samples are too few to find; it takes {least} or more")
        if fft:
            check_symbol(fft, cyclic_prefix)
        self.max_cycles = min(max_cycles, self.length / 8)
        self.fft, self.cyclic_prefix, self.dc_removed = fft, cyclic_prefix, dc_removed and not fft
        self._sent: list[tuple[int, np.ndarray]] = [(0, cycle)]  # the pilots, by where they were due
        self._cycle, self._waveform = cycle, Waveform(cycle, self.period)
        self._turns = 2j * np.pi * (np.arange(self.length)[:, None] - (self.length - 1) / 2) / self.period
        self._backlog = Backlog()
        self._lock = _Lock(*np.zeros((4, self.users)))

    def process(
        self, Y: ArrayLike, first_sample: int | None = None, pilots: ArrayLike | None = None
    ) -> list[Synced]:
        """The periods that `Y` (N, L) completes. `first_sample`, its place in the stream, shows gaps.

        Pilots that change are given with each period's worth of samples, and are found within half a period.
        """
        backlog, lock, samples = self._backlog, self._lock, time_samples(Y)
        if not np.iscomplexobj(samples):
            raise InputError("real samples have no carrier offset to find: tune them first")
        if backlog.add(samples, first_sample):
            self._resume()
        if pilots is not None:
            cycle = np.array(pilots, complex).reshape(len(self._cycle), self.users)
            due = backlog.end - samples.shape[1]
            self._sent = [*(each for each in self._sent[-2:] if each[0] < due), (due, cycle)]
        periods = []
        assert lock.cut is not None
        while lock.cut + self.length <= backlog.end:
            if period := self._next(lock.cut):
                periods.append(period)
        backlog.drop(lock.cut - self.length)
        return periods

    def _resume(self) -> None:
        """Go on from the first period of a new run of samples, as the timing so far predicts it."""
        lock, start = self._lock, self._backlog.start
        if lock.cut is None:
            lock.cut = start
        step = self.period + lock.drift
        ahead = step * np.ceil((start - lock.cut - 0.5) / step)
        cut = max(lock.cut + round(ahead), start)
        lock.delays = lock.delays + ahead - (cut - lock.cut)
        lock.cut, lock.moves, lock.followed = cut, 0, 0

    def _next(self, cut: int) -> Synced | None:
        """The period at the cut; or None, with the cut moved to where the period really starts."""
        lock, samples = self._lock, self._backlog.cut(cut, self.length)
        cycle = min(self._sent, key=lambda each: abs(each[0] - cut))[1]
        if not np.array_equal(cycle, self._cycle):
            self._cycle, self._waveform = cycle, Waveform(cycle, self.period)
        Y = self._centred(samples.T.astype(complex))
        if not (0 < np.vdot(Y, Y).real < np.inf and np.isfinite(cycle).all()):
            return self._give(samples.copy(), self._pilots(), np.zeros(self.users, bool))

        expected, held = lock.delays.copy(), lock.strength > 0
        misfit, searched = self._find(Y)
        found = lock.strength > 0
        if lock.moves == 1 and not (self.fft or lock.joined):
            if misfit > 1.5 * lock.first_misfit + 1e-9:
                lock.separate = True
                return self._move(lock.first_cut - cut)
            lock.joined = True
        elif lock.separate and not lock.moves and misfit > 2 * lock.first_misfit + 0.05:
            lock.separate, held = False, np.zeros_like(held)
        if found.any() and not lock.moves and not lock.separate and not (held & ~searched).any():
            shift = round(lock.delays[lock.strength.argmax()]) - self.cyclic_prefix // 2
            if cut + shift < self._backlog.start:
                early = self._backlog.start - cut - shift
                shift += early if early <= self.cyclic_prefix else self.length
            if shift:
                lock.first_cut, lock.first_misfit = cut, misfit
                return self._move(shift)
        if (steady := held & found & ~searched).any():
            lock.followed += 1
            slip = np.average((lock.delays - expected)[steady], weights=lock.strength[steady])
            lock.drift += float(slip) / min(lock.followed, 16)
        else:
            lock.followed = 0
        if self.fft and found.any():
            return self._give_symbols(Y, found, samples.dtype)
        S = self._pilots()
        if found.any():
            whole = lock.delays.round() - lock.delays
            S[:, found] = pilot_search.learn_pulses(
                Y, S[:, found], lambda d: self._pilots(whole + d)[:, found]
            )
            S *= np.exp(-2j * np.pi * lock.cycles * lock.delays / self.period)  # to each user's own middle
        return self._give(Y.T.astype(samples.dtype, order="C"), S, found)

    def _find(self, Y: np.ndarray) -> tuple[float, np.ndarray]:
        """Follow the locked users, and search for the others. Gives the misfit, and whom it sought."""
        lock, evidence = self._lock, Evidence(Y.T, self.users)
        before = lock.strength * (not lock.moves)
        misfit = self._refine(Y, before > 0)
        strength = evidence.strength(self._pilots())
        held = (before > 0) & (strength > lock.to_hold)
        sought = ~held | (strength < _FADE * before)
        missing = sought.copy()
        while missing.any() and (found := self._acquire(Y, missing)).any():
            missing &= ~found
        if sought.any():
            held |= ~missing
            misfit = self._refine(Y, held)
            strength = evidence.strength(self._pilots())
        lock.strength = strength * held
        return misfit, sought

    def _acquire(self, Y: np.ndarray, sought: np.ndarray) -> np.ndarray:
        """Which of the sought users show in what the others leave over, where a weak one stands out."""
        lock = self._lock
        left = pilot_search.without(Y, self._pilots()[:, ~sought])
        if np.vdot(left, left).real < 1e-12 * np.vdot(Y, Y).real:
            return np.zeros_like(sought)
        evidence, old = Evidence(left.T, self.users), (lock.delays.copy(), lock.cycles.copy())
        needed = self._search(evidence, sought)
        doubt = np.abs(lock.cycles) + 1e-3 * np.abs(lock.delays)
        found = evidence.distinct(self._pilots(), ~sought, 0.6 * needed, doubt)
        if found.any():
            self._refine(Y, ~sought | found)
            found = evidence.distinct(self._pilots(), ~sought, np.where(found, needed, np.inf), doubt)
        failed = sought & ~found
        lock.delays[failed], lock.cycles[failed] = old[0][failed], old[1][failed]
        return found

    def _search(self, evidence: Evidence, sought: np.ndarray) -> np.ndarray:
        """Put each sought user on its best peak, and give the strength that it must have there."""
        lock, scale = self._lock, self.period / self.length
        pilots = self._waveform.at(0.0, self.length, scale)
        surfaces = {k: evidence.surface(pilots[:, k], self.max_cycles) for k in np.flatnonzero(sought)}
        known = lock.delays[~sought] / scale
        near = known[0] if len(known) else pilot_search.common_delay(list(surfaces.values()))
        needed = np.full(self.users, np.inf)
        for k, surface in surfaces.items():
            if peak := surface.peak(near):
                lock.delays[k], lock.cycles[k] = peak[0] * scale, peak[1] * scale
                needed[k], lock.to_hold[k] = surface.to_lock, surface.to_hold
        return needed

    def _refine(self, Y: np.ndarray, users: np.ndarray) -> float:
        """Fit these users' delays and offsets jointly. Gives the share of the energy that is left over."""
        lock, whole = self._lock, float(np.vdot(Y, Y).real)
        left = whole
        for _ in range(_STEPS * bool(users.any())):
            S = self._pilots()[:, users]
            slopes = np.hstack([-self._pilots(slope=True)[:, users], self._centred(self._turns * S)])
            step, left, done = gauss_newton_step(Y[None], S[None], slopes[None])
            lock.delays[users] += step[0]
            lock.cycles[users] += step[1]
            if done:
                break
        return left / whole

    def _pilots(self, later: np.ndarray | float = 0.0, slope: bool = False) -> np.ndarray:
        lock = self._lock
        step = self.period / (self.period + lock.drift)
        start = (1 - step) * self.length / 2 - lock.delays - later  # delays are those at mid-period
        S = self._waveform.at(start, self.length, step, slope)
        return self._centred(S * np.exp(self._turns * lock.cycles))

    def _centred(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return values - values.mean(axis=0) if self.dc_removed else values

    def _give_symbols(self, Y: np.ndarray, found: np.ndarray, kind: np.dtype) -> Synced | None:
        """Place the cut and fit the offsets again, on the subcarriers, where echoes do no harm."""
        lock, fft, prefix = self._lock, self.fft or 0, self.cyclic_prefix
        sent = self._waveform.at(0.0 if prefix else -round(lock.delays[lock.strength.argmax()]), self.length)

        def symbols(values: np.ndarray) -> np.ndarray:
            return demodulate(values.T, fft, prefix).swapaxes(1, 2)

        mean = np.average(lock.cycles, weights=lock.strength)
        heard, S = Y * np.exp(-self._turns * mean), sent * np.exp(self._turns * (lock.cycles - mean) * found)
        count = self.length // (fft + prefix)
        if prefix and count >= found.sum():
            shift = pilot_search.best_shift(symbols(heard), symbols(S[:, found]), prefix)
            if lock.moves < 3 and (shift := max(shift, self._backlog.start - (lock.cut or 0))):
                lock.followed = max(lock.followed - 1, 0)
                return self._move(shift)
            whole = slice(count * (fft + prefix))
            heard[whole], S[whole, found], lock.cycles[found] = untangle(
                Y, sent[:, found], self._turns, lock.cycles[found], fft, prefix
            )
        return self._give(heard.T.astype(kind, order="C"), S, found)

    def _move(self, shift: int) -> Synced | None:
        lock = self._lock
        lock.cut, lock.moves = (lock.cut or 0) + shift, lock.moves + 1
        lock.delays = signed(lock.delays - shift, self.period)
        return None

    def _give(self, Y: np.ndarray, S: np.ndarray, found: np.ndarray) -> Synced:
        lock = self._lock
        period = Synced(Y, S, lock.cut or 0, found, lock.delays.copy(), lock.cycles.copy())
        due = self.period + lock.drift
        step = self.length
        if not lock.separate:
            lead = lock.delays[np.where(found, np.abs(lock.delays), np.inf).argmin()]
            late = due - step + lead * (found.any() and not self.cyclic_prefix)
            step += round(late) if abs(late) < self.length / 2 else 0
        lock.cut, lock.moves = period.first_sample + step, 0
        lock.delays = signed(lock.delays + due - step, self.period)
        return period

    def confusable(self) -> tuple[int, int] | None:
        """Two users whose pilots differ only by a delay or an offset, so that one may pass for the other."""
        pilots = self._waveform.at(0.0, self.length, self.period / self.length)
        for k in range(min(self.users - 1, 4)):
            if pilots[:, k].any():
                evidence = Evidence(pilots[:, k][None], 1)
                for other in range(k + 1, min(self.users, 8)):
                    if evidence.surface(pilots[:, other], self.max_cycles).strength.max() > 0.8:
                        return k, other
        return None

    def state(self) -> list[Any]:
        """What `restore` needs to carry on from here."""
        return [self._backlog.state(), asdict(self._lock), list(self._sent)]

    def restore(self, state: list[Any]) -> None:
        self._backlog.restore(state[0])
        self._lock = _Lock(**{k: v.copy() if isinstance(v, np.ndarray) else v for k, v in state[1].items()})
        self._sent = [(due, cycle) for due, cycle in state[2]]


def synchronise(Y: ArrayLike, pilots: ArrayLike, **options: Any) -> list[Synced]:
    """The whole periods of a capture `Y` (N, samples), through a `Sync`."""
    return Sync(pilots, **options).process(Y)
