"""The sample covariance of a stream of snapshots: per frame, over a sliding window, or forgetting."""

import math
from typing import Any

import numpy as np

from nfstream.errors import InputError

_Sum = tuple[np.ndarray, float, float]  # over some frames: Y Y^H, the snapshots, and each over its share
_SMALL = 16  # elements up to which the noise is looked at in every frame: their eigenvalues tell little
_CHANCE = 14.0  # snapshots times a squared correlation: independent ones pass this once in a million frames


def outer_sum(Y: np.ndarray) -> np.ndarray | None:
    """`Y Y^H`, of each subcarrier if there are several; or None for a frame of zeros or not finite.

    Always in double precision: in single, the rounding is as large as the noise at 60 dB.
    """
    Y = Y.astype(np.complex128, copy=False)
    with np.errstate(all="ignore"):
        total = Y @ Y.conj().swapaxes(-1, -2)
        power = total.trace().real if Y.ndim == 2 else np.einsum("mnn->", total).real
    return total if 0 < power < math.inf else None


def independent_share(Y: np.ndarray, outer: np.ndarray) -> float | None:
    """The share of the snapshots (N, L) that the noise's autocorrelation leaves independent.

    It is read along the weakest eigenvectors of their `outer_sum`. None if the frame is too short to tell.
    """
    elements, length = Y.shape
    if length < max(8 * elements, 64):
        return None
    if elements > _SMALL and not _is_correlated(Y[:: elements // 4]):
        return 1.0
    values, vectors = np.linalg.eigh(outer)
    noisy = np.flatnonzero(values > 1e-12 * values[-1])  # dead elements and rounding are no noise
    if len(noisy) < max(elements // 2, 2):
        return None
    picks = noisy[len(noisy) // 4 :][: min(-(-elements // _SMALL), 4)] if elements > _SMALL else noisy[:1]
    noise = (vectors[:, picks] / np.sqrt(values[picks])).conj().T @ Y
    if not _is_correlated(noise):
        return 1.0
    lags = length // 8
    power = np.sum(np.abs(np.fft.fft(noise, length + lags)) ** 2, axis=0)
    correlation = np.abs(np.fft.ifft(power)[: lags + 1]) ** 2
    memory = (2 * correlation.sum() / correlation[0] - 1) / (1 + 2 * lags / noise.size)  # less its own noise
    return min(1 / float(memory), 1.0)


def _is_correlated(rows: np.ndarray) -> bool:
    """Whether each snapshot is like the one before it."""
    flat = rows.ravel()
    return bool(abs(np.vdot(flat[1:], flat[:-1]) / (np.vdot(flat, flat) or 1)) ** 2 * rows.shape[1] > _CHANCE)


class Accumulator:
    """The mean of `y y^H` over the last `window` frames or, with `forgetting`, over all of them with
    weights `forgetting ** age`.

    Nothing is ever subtracted, so a strong burst leaves no rounding error once it is out of the window.
    """

    def __init__(self, window: int = 1, forgetting: float = 0.0) -> None:
        self.window, self.forgetting = window, forgetting
        self.independent = False  # the last count is known to be of independent snapshots
        self._shape: tuple[int, ...] = ()
        self.clear()

    def clear(self) -> None:
        """Forget every frame."""
        # A queue made of two stacks. `_old[i]` is the sum of i + 1 frames, and the last holds the oldest.
        self._old: list[_Sum] = []
        self._new: list[_Sum] = []
        self._total: np.ndarray | float = 0.0  # of `_new`, or of all frames when forgetting
        self._weight = self._square_weight = 0.0

    def configure(self, window: int, forgetting: float) -> None:
        """Change the memory. What it holds is kept, unless the change is between window and forgetting."""
        if bool(forgetting) != bool(self.forgetting) or (window == 1 and not forgetting):
            self.clear()
        self.window, self.forgetting = window, forgetting

    @property
    def memory(self) -> int:
        """The frames that it takes to fill the window, or to gather 99% of the weight."""
        return math.ceil(math.log(0.01) / math.log(self.forgetting)) if self.forgetting else self.window

    def add(self, Y: np.ndarray, share: float | None = None) -> tuple[np.ndarray, float] | None:
        """The covariance with frame `Y`, (N, L) or (M, N, L), in it, and its effective snapshot count.

        That is `(sum w)^2 / sum w^2`, times the `share` of the snapshots that are independent: by default as
        measured. A frame of zeros or with a non-finite value gives None, and changes nothing.
        """
        if Y.dtype.kind != "c":
            raise InputError(
                "the snapshots are real numbers, which hold no phase at one frequency: put a subcarriers "
                "block (a wide band) or a tuner block (one narrow signal) before the covariance"
            )
        total, count = outer_sum(Y), float(Y.shape[-1])
        if total is None:
            return None
        if total.shape != self._shape:
            self.clear()
            self._shape = total.shape
        if share is None and Y.ndim == 2:
            share = independent_share(Y, total)
        self.independent, spread = share is not None, count / (share or 1.0)
        if self.forgetting:
            self._total = total = total + self.forgetting * self._total
            self._weight = count = count + self.forgetting * self._weight
            self._square_weight = spread = spread + self.forgetting**2 * self._square_weight
        elif self.window == 1:
            total *= 1 / count
            return total, max(count * (share or 1.0), 1.0)
        else:
            total, count, spread = self._slide(total, count, spread)
        return total * (1 / count), max(count**2 / spread, 1.0)

    @property
    def nbytes(self) -> int:
        """The size of `state`."""
        return 16 * math.prod(self._shape) * (1 + len(self._old) + len(self._new))

    def state(self) -> list[Any]:
        """What it holds, as lists, numbers and arrays."""
        return [self._shape, [*self._old], [*self._new], self._total, self._weight, self._square_weight]

    def restore(self, state: list[Any]) -> None:
        shape, old, new, self._total, self._weight, self._square_weight = state
        self._shape, self._old, self._new = tuple(shape), list(old), list(new)

    def _slide(self, total: np.ndarray, count: float, spread: float) -> _Sum:
        while len(self._old) + len(self._new) >= self.window:
            if not self._old:
                self._turn_over()
            self._old.pop()
        self._new.append((total, count, spread))
        self._total = total = total + self._total
        self._weight += count
        self._square_weight += spread
        return self._with_old((total, self._weight, self._square_weight))

    def _turn_over(self) -> None:
        while self._new:
            self._old.append(self._with_old(self._new.pop()))
        self._total, self._weight, self._square_weight = 0.0, 0.0, 0.0

    def _with_old(self, new: _Sum) -> _Sum:
        if not self._old:
            return new
        total, count, spread = self._old[-1]
        return new[0] + total, new[1] + count, new[2] + spread
