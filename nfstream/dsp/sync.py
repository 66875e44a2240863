"""A stream cut into periods of its pilots, wherever they lie and whatever the users' carriers are."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfstream.dsp import pilot_search
from nfstream.dsp.backlog import Backlog, time_samples
from nfstream.dsp.ofdm_offsets import untangle
from nfstream.dsp.pilot_lock import Lock
from nfstream.dsp.subcarriers import check_symbol, demodulate
from nfstream.errors import InputError
from nfstream.limits import MAX_USERS
from nfstream.model.typed import typed

MAX_CYCLES = 16.0
_SHORTEST = 8  # samples in a period
_MOST_MOVES = 3  # of the cut, for one period


class Synced(NamedTuple):
    """One period, with the pilots as they arrived. A channel's phase is that at the middle of the period."""

    Y: np.ndarray  # (N, L)
    S: np.ndarray  # (L, K)
    first_sample: int
    locked: np.ndarray  # (K,) whose pilots were found
    delays: np.ndarray  # (K,) in samples, from `first_sample` to the start of each user's pilots
    cycles: np.ndarray  # (K,) carrier offsets, in cycles a period


@dataclass
class _Cut:
    at: int = 0  # where the next period starts
    moves: int = 0  # for this period
    before: int = 0  # where it was until it moved,
    misfit_before: float = 0.0  # and what the pilots left over there
    given_to: int | None = None  # the end of the last samples that were given
    separate: bool = False  # the frames are captures of their own, so that joining them does harm
    joined: bool = False  # they are known not to be


@typed
class Sync:
    """Cuts a stream into periods of its repeating `pilots` (L, K), and puts each user's offsets into them.

    Carrier offsets are searched to `max_cycles` a period. `period` is in samples, if it is not L. Where no
    pilots are found, the stream goes on at the last timing. Its very first L samples are given too, if the
    channels hold still over them. How it is cut into calls makes no difference.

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
        if cycle.ndim != 2 or not cycle.size or cycle.shape[1] > MAX_USERS or not np.isfinite(cycle).all():
            raise InputError(f"pilots: expected finite values of shape (samples, users), got {cycle.shape}")
        for name, value in ("period", period or 0), ("max_cycles", max_cycles):
            if not 0 <= value < 2**26:
                raise InputError(f"{name}: must be a number from 0, not {value}")
        self.period, self.users = float(period or len(cycle)), cycle.shape[1]
        self.length = round(self.period)
        if self.length < (least := max(_SHORTEST, 2 * self.users)):
            raise InputError(f"pilots: {self.length} samples are too few to find; it takes {least} or more")
        if fft:
            check_symbol(fft, cyclic_prefix)
        elif cyclic_prefix:
            raise InputError("cyclic_prefix: needs fft")
        self.fft, self.cyclic_prefix = fft, cyclic_prefix
        self.lock = Lock(cycle, self.period, max_cycles, dc_removed and not fft)
        self._sent: list[tuple[int, np.ndarray]] = [(0, cycle)]  # the pilots, by where they were due
        self._backlog, self._cut = Backlog(), _Cut()

    @typed
    def process(
        self, Y: ArrayLike, first_sample: int | None = None, pilots: ArrayLike | None = None
    ) -> list[Synced]:
        """The periods that `Y` (N, L) completes. `first_sample`, its place in the stream, shows gaps.

        Pilots that change are given with each period's worth of samples, and are found within half a period.
        """
        backlog, cut, samples, shape = self._backlog, self._cut, time_samples(Y), self.lock.cycle.shape
        if not np.iscomplexobj(samples):
            raise InputError("real samples have no carrier offset to find: tune them first")
        if pilots is not None and np.shape(pilots) not in (shape, (self.lock.cycle.size,)):
            raise InputError(f"pilots: expected shape {shape}, got {np.shape(pilots)}")
        if backlog.add(samples, first_sample):
            self._resume()
        if pilots is not None:
            due = backlog.end - samples.shape[1]
            earlier = [each for each in self._sent[-2:] if each[0] < due]
            self._sent = [*earlier, (due, np.array(pilots, complex).reshape(shape))]
        periods = []
        while cut.at + self.length <= backlog.end:
            if period := self._next():
                periods.append(period)
                cut.given_to = period.first_sample + self.length
        backlog.drop(cut.at - self.length)
        return periods

    def _resume(self) -> None:
        """Go on from the first period of a new run of samples, as the timing so far predicts it."""
        cut, start = self._cut, self._backlog.start
        if cut.given_to is None and not cut.moves:
            cut.at = start
        step = self.period + self.lock.drift
        ahead = step * np.ceil((start - cut.at - 0.5) / step)
        self._advance(ahead, max(round(ahead), start - cut.at))

    def _advance(self, pilots_by: float, cut_by: int) -> None:
        self._cut.at, self._cut.moves = self._cut.at + cut_by, 0
        self.lock.delay(pilots_by - cut_by)

    def _move(self, shift: int) -> None:
        self._cut.at, self._cut.moves = self._cut.at + shift, self._cut.moves + 1
        self.lock.delay(-shift)

    def _next(self) -> Synced | None:
        """Look at the samples from the cut on, and then advance the cut, or move it to the period's start."""
        lock, cut, samples = self.lock, self._cut, self._backlog.cut(self._cut.at, self.length)
        lock.use(min(self._sent, key=lambda each: abs(each[0] - cut.at))[1])
        Y = lock.centred(samples.T.astype(complex))
        if not (0 < np.vdot(Y, Y).real < np.inf and np.isfinite(lock.cycle).all()):
            return self._give(Y, lock.pilots())._replace(locked=np.zeros(self.users, bool))

        misfit, followed = lock.fit(Y, afresh=cut.moves > 0)
        if cut.moves == 1 and not (self.fft or cut.joined):
            cut.separate = misfit > 1.5 * cut.misfit_before + 1e-9
            cut.joined = not cut.separate
            if cut.separate:
                self._move(cut.before - cut.at)
                if cut.given_to == cut.at + self.length:
                    self._advance(self.period, self.length)
                return None
        elif cut.separate and not cut.moves and misfit > 2 * cut.misfit_before + 0.05:
            cut.separate = followed = False
        if lock.found.any() and not (followed or cut.moves or cut.separate) and (shift := self._to_start()):
            head = self._head(Y, shift)
            cut.before, cut.misfit_before = cut.at, misfit
            self._move(shift)
            return head
        return self._symbols(Y) if self.fft and lock.found.any() else self._give(Y, lock.as_heard(Y))

    def _to_start(self) -> int:
        """How far the nearest start of the strongest user's period is, of those that are still held."""
        shift = round(self.lock.delays[self.lock.strength.argmax()]) - self.cyclic_prefix // 2
        early = self._backlog.start - self._cut.at - shift
        return shift if early <= 0 else shift + (early if early <= self.cyclic_prefix else self.length)

    def _head(self, Y: np.ndarray, seam: int) -> Synced | None:
        """The stream's first samples as they are cut, if the two periods in them have the same channels."""
        if self._cut.given_to is not None or self.fft:
            return None
        S = self.lock.as_heard(Y)
        return self._synced(Y, S) if pilot_search.same_channels(Y, S[:, self.lock.found], seam) else None

    def _symbols(self, Y: np.ndarray) -> Synced | None:
        """Place the cut and fit the offsets again, on the subcarriers, where echoes do no harm."""
        lock, found, fft, prefix = self.lock, self.lock.found, self.fft or 0, self.cyclic_prefix
        sent = lock.waveform.at(0.0 if prefix else -round(lock.delays[lock.strength.argmax()]), self.length)
        mean = np.average(lock.cycles, weights=lock.strength)
        heard, S = Y * np.exp(-lock.turns * mean), sent * np.exp(lock.turns * (lock.cycles - mean) * found)
        count = self.length // (fft + prefix)
        if prefix and count >= found.sum():
            symbols, pilots = (demodulate(each.T, fft, prefix).mT for each in (heard, S[:, found]))
            shift = max(pilot_search.best_shift(symbols, pilots, prefix), self._backlog.start - self._cut.at)
            if shift and self._cut.moves < _MOST_MOVES:
                self._move(shift)
                return None
            whole = slice(count * (fft + prefix))
            heard[whole], S[whole, found], lock.cycles[found] = untangle(
                Y, sent[:, found], lock.turns, lock.cycles[found], fft, prefix
            )
        return self._give(heard, S)

    def _synced(self, Y: np.ndarray, S: np.ndarray) -> Synced:
        lock, samples = self.lock, Y.T.astype(self._backlog.samples.dtype, order="C")
        return Synced(samples, S, self._cut.at, lock.found, lock.delays.copy(), lock.cycles.copy())

    def _give(self, Y: np.ndarray, S: np.ndarray) -> Synced:
        """This period, with the cut advanced to where the user nearest to it starts the next."""
        lock, period = self.lock, self._synced(Y, S)
        due = self.period + lock.drift
        late = due - self.length
        if lock.found.any() and not self.cyclic_prefix:
            late += min(lock.delays[lock.found], key=abs)
        stays = self._cut.separate or abs(late) >= self.length / 2
        self._advance(due, self.length + (0 if stays else round(late)))
        return period

    def state(self) -> list[Any]:
        """What `restore` needs to carry on from here."""
        return [self._backlog.state(), self.lock.state(), asdict(self._cut), list(self._sent)]

    def restore(self, state: list[Any]) -> None:
        self._backlog.restore(state[0])
        self.lock.restore(state[1])
        self._cut, self._sent = _Cut(**state[2]), [(due, cycle) for due, cycle in state[3]]


def pulsed(symbols: np.ndarray, period: float) -> np.ndarray:
    """One `period` of symbols (L, K) as `Sync`'s pilots, in pulses as wide in frequency as the samples allow.

    These raised cosines are only a start, from which it learns the real pulses.
    """
    roll_off = min(period / len(symbols) - 1, 1)
    if roll_off < 0.02:
        return symbols
    edge = (np.abs(np.fft.fftfreq(2 * len(symbols), 0.5)) - 0.5) / roll_off
    gain = 1 - np.sin(np.pi * edge.clip(-0.5, 0.5))
    return np.fft.ifft(np.tile(np.fft.fft(symbols, axis=0), (2, 1)) * gain[:, None], axis=0)


@typed
def synchronise(
    Y: ArrayLike,
    pilots: ArrayLike,
    max_cycles: float = MAX_CYCLES,
    fft: int | None = None,
    cyclic_prefix: int = 0,
) -> list[Synced]:
    """The periods of a capture `Y` (N, samples), through a `Sync`."""
    return Sync(pilots, None, max_cycles, fft, cyclic_prefix).process(Y)
