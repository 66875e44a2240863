"""Where known pilots lie in one period of samples: a search over delay and frequency, and its refinement."""

import math
from typing import Any, NamedTuple

import numpy as np

FALSE_LOCK = 1e-6  # for one user in one period of noise
_NEAR = 2.0  # samples within which users count as in step with each other
PULSE_REACH = 4  # samples, either way


class Evidence:
    """The strongest directions of samples (N, L), as orthonormal rows.

    A sequence's `strength` is the share of its energy that they span. For noise that share has a beta
    distribution, whatever the channels' levels, and whatever else arrives from elsewhere.
    """

    def __init__(self, Y: np.ndarray, users: int) -> None:
        elements, self.length = Y.shape
        count = min(elements, max(self.length // 4, users), max(16, 2 * users))
        wide = elements <= self.length
        powers, vectors = np.linalg.eigh(Y @ Y.conj().T if wide else Y.conj().T @ Y)
        count = min(count, int((powers > 1e-12 * powers[-1]).sum()))
        rows = vectors[:, -count:].conj().T
        self.rows = rows @ Y / np.sqrt(powers[-count:, None]) if wide else rows

    def strength(self, S: np.ndarray) -> np.ndarray:
        return (np.abs(self.rows @ S.conj()) ** 2).sum(axis=0) / _energy(S)

    def distinct(self, S: np.ndarray, known: np.ndarray, needed: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        """Which columns of `S` have the `needed` strength apart from those `known`, and from better ones.

        Of two that are one signal, as pilots that are shifts of each other can be, the less in `doubt` stays.
        """
        kept, strength = known.copy(), self.strength(S)
        for k in np.lexsort((doubt, -np.round(4 * strength / (strength.max() or 1)))):
            if not known[k] and needed[k] < 1:
                own = without(S[:, [k]], S[:, kept])
                kept[k] = _energy(own)[0] > 0.3 * _energy(S[:, k]) and self.strength(own)[0] > needed[k]
        return kept & ~known

    def surface(self, pilot: np.ndarray, max_cycles: float) -> "Surface":
        """The strength of a repeating `pilot` (L,) at every half sample of delay and half cycle of offset."""
        import scipy.fft

        length = self.length
        halves = np.arange(-math.ceil(2 * max_cycles), math.ceil(2 * max_cycles) + 1)
        lines = np.rint(np.fft.fftfreq(length) * length).astype(int)
        spectra = scipy.fft.fft(self.rows.astype(np.complex64), 2 * length)
        reference = (np.fft.fft(pilot / np.sqrt(_energy(pilot))).conj() / length).astype(np.complex64)
        strength, means = np.empty((len(halves), 2 * length)), np.empty((len(halves), len(spectra)))
        padded = np.zeros_like(spectra)
        for row, half in enumerate(halves):
            padded[:, lines] = spectra[:, (2 * lines + half) % (2 * length)] * reference
            power = np.abs(scipy.fft.ifft(padded, norm="forward")) ** 2
            strength[row], means[row] = power.sum(axis=0), power.mean(axis=1)
        # Filtered noise matches filtered pilots more often: take the distribution from the surface's mean.
        typical = means[np.argsort(means.sum(axis=1))[int(0.8 * (len(halves) - 1))]]
        total = max(typical.sum(), len(typical) / length)
        shape = typical.sum() ** 2 / (typical**2).sum() if typical.any() else 1.0
        return Surface(strength, halves / 2, *(_limit(shape, total, n) for n in (2 * strength.size, 1)))


class Surface(NamedTuple):
    strength: np.ndarray  # (offsets, 2 L)
    cycles: np.ndarray  # of each row
    to_lock: float  # the strength that noise does not reach anywhere on it
    to_hold: float  # and at one given place

    def peak(self, near: float) -> tuple[float, float] | None:
        """Delay and offset of the best peak. Of several alike, the one at the delay `near` and in tune."""
        strength, length = self.strength, self.strength.shape[1] / 2
        best = strength.max()
        if best < 0.6 * self.to_lock:
            return None
        rows, columns = np.nonzero(strength >= min(max(0.6 * best, self.to_lock), best))
        top = np.ones(len(rows), bool)
        for down, along in np.ndindex(3, 3):
            beside = np.clip(rows + down - 1, 0, len(strength) - 1), (columns + along - 1) % strength.shape[1]
            top &= strength[rows, columns] >= (1 - 1e-4) * strength[beside]
        delays, cycles = signed(columns[top] / 2 - near, length), self.cycles[rows[top]]
        chosen = np.lexsort((np.abs(delays), np.abs(cycles), np.abs(delays) > _NEAR))[0]
        return near + delays[chosen], cycles[chosen]


def common_delay(surfaces: list[Surface]) -> float:
    """The delay at which the users together are strongest. Of several alike, the least."""
    total = sum(each.strength.max(axis=0) for each in surfaces)
    assert isinstance(total, np.ndarray)
    top = total >= (1 - 1e-4) * np.maximum(np.roll(total, 1), np.roll(total, -1))
    delays = signed(np.flatnonzero(top & (total >= 0.9 * total.max())) / 2, len(total) / 2)
    return float(delays[np.abs(delays).argmin()])


def signed(delay: Any, period: float) -> np.ndarray:
    return (delay + period / 2) % period - period / 2


def gauss_newton_step(Y: np.ndarray, S: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, float, bool]:
    """Improve the pilots `S` (M, L, K) of `Y` (M, L, N), whatever the channels are.

    `slopes` (M, L, n K) are the derivatives of `S` in n kinds of parameter. Gives the step (n, K), the
    energy that is now left over, and whether the step is too small to matter.
    """
    inverse = _inverse(S)
    H = inverse @ Y
    residual = Y - S @ H
    slopes = slopes - S @ (inverse @ slopes)
    H = np.tile(H, (1, slopes.shape[2] // S.shape[2], 1))
    curvature = ((_adjoint(slopes) @ slopes) * (H.conj() @ H.swapaxes(1, 2))).sum(axis=0).real
    gradient = ((_adjoint(slopes) @ residual) * H.conj()).sum(axis=(0, 2)).real
    left, whole = (float(np.vdot(each, each).real) for each in (residual, Y))
    # The damping holds still what the data do not show, such as the delay of a constant pilot.
    step = np.linalg.solve(curvature + (left / Y.size + 1e-14 * whole) * np.eye(len(gradient)), gradient)
    done = step @ gradient < 0.02 * left / Y.size + 1e-18 * whole
    return step.clip(-0.4, 0.4).reshape(-1, S.shape[2]), left, bool(done)


def learn_pulses(Y: np.ndarray, S: np.ndarray, longer: np.ndarray, centred: bool) -> np.ndarray:
    """Pilots (L, K) as each user's filters have shaped them, where the samples `Y` (L, N) clearly show that.

    `longer` are the same at the nearest whole delay, with PULSE_REACH more at each end. `centred` samples
    have lost their mean. Each user's pilots keep their energy.
    """
    (length, users), taps = S.shape, 2 * PULSE_REACH + 3
    if length < 3 * taps * users:
        return S
    turning = S * np.linspace(-1, 1, length)[:, None]  # the offsets were fitted with the wrong pulses
    copies = np.stack([S, turning, *(longer[first : first + length] for first in range(taps - 2))], axis=2)
    copies = copies - copies.mean(axis=0) * centred
    shaped = S
    for _ in range(3):
        H = _inverse(shaped) @ Y
        residual = Y - shaped @ H
        columns = copies.reshape(length, -1)
        gram = (_adjoint(columns) @ columns) * np.kron(H.conj() @ H.T, np.ones((taps, taps)))
        pull = ((_adjoint(columns) @ residual) * np.repeat(H.conj(), taps, axis=0)).sum(axis=1)
        change = np.linalg.solve(gram + np.diag(1e-6 * gram.diagonal() + 1e-300), pull)
        noise = np.sum(np.abs(residual) ** 2) / Y.size
        if np.vdot(change, pull).real < (taps * users + 6 * math.sqrt(taps * users)) * noise:
            break
        shaped = shaped + np.einsum("lkt,kt->lk", copies, change.reshape(users, taps))
    turn = np.exp(-1j * np.angle((S.conj() * shaped).sum(axis=0)))
    return shaped * turn * np.sqrt(_energy(S) / _energy(shaped))


def without(Y: np.ndarray, S: np.ndarray) -> np.ndarray:
    """What is left of `Y` (L, N) when the sequences `S` (L, K) are fitted to it."""
    return Y - S @ (_inverse(S) @ Y) if S.size else Y


def same_channels(Y: np.ndarray, S: np.ndarray, seam: int) -> bool:
    """Whether samples `Y` (L, N) show the same channels before and after the `seam`."""
    (length, elements), users = Y.shape, S.shape[1]
    halves = np.hstack([S * (np.arange(length) < seam)[:, None], S])
    joint, apart = (_energy(without(Y, each)).sum() for each in (S, halves))
    spare, extra = (length - 2 * users) * elements, users * elements
    return bool(spare > 0 and joint - apart <= (extra + 4 * math.sqrt(extra)) * apart / spare + 1e-12)


def best_shift(Y: np.ndarray, S: np.ndarray, cyclic_prefix: int) -> int:
    """How much later to cut OFDM symbols `Y` (fft, L, N), so that every echo falls within the prefix."""
    fft = len(Y)
    power = _energy(S.swapaxes(0, 1)).sum(axis=1)
    used = np.flatnonzero(np.fft.fftshift(power) > 1e-2 * power.max())
    taper = np.zeros(fft)
    taper[used] = np.sin(np.pi * (used - used[0] + 1) / (used[-1] - used[0] + 2)) ** 2
    H = (_inverse(S) @ Y) * np.fft.ifftshift(taper)[:, None, None]
    profile = (np.abs(np.fft.ifft(H, axis=0)) ** 2).sum(axis=(1, 2))
    profile = np.maximum(profile - 3 * np.median(profile), 0)
    off_centre = np.abs(signed(np.arange(fft) - cyclic_prefix / 2, fft))
    harm = np.maximum(off_centre - cyclic_prefix / 2, 0) / fft + 1e-4 * (off_centre / cyclic_prefix) ** 2
    cost = np.fft.ifft(np.fft.fft(profile) * np.fft.fft(harm).conj()).real
    return int(signed(cost.argmin(), fft)) if cost[0] - cost.min() > 2e-5 * profile.sum() else 0


def _limit(shape: float, mean: float, trials: int) -> float:
    from scipy.special import betaincinv

    return 1 - float(betaincinv(max(shape / mean - shape, 1e-3), shape, FALSE_LOCK / trials))


def _energy(S: np.ndarray) -> np.ndarray:
    return np.maximum((np.abs(S) ** 2).sum(axis=0), 1e-300)


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _inverse(S: np.ndarray) -> np.ndarray:
    gram = _adjoint(S) @ S
    return np.linalg.solve(gram + (1e-12 * np.abs(gram).max() + 1e-300) * np.eye(S.shape[-1]), _adjoint(S))
