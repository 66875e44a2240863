"""The sample covariance of a stream of snapshots: per frame, over a sliding window, or forgetting."""

import math

import numpy as np

_Sum = tuple[np.ndarray, int]  # Y Y^H added over some frames, and their snapshots


def outer_sum(Y: np.ndarray) -> np.ndarray | None:
    """`Y Y^H`, or None for a frame of zeros or with a non-finite value.

    Always in double precision: in single, the rounding is as large as the noise at 60 dB.
    """
    Y = Y.astype(np.complex128, copy=False)
    with np.errstate(all="ignore"):
        total = Y @ Y.conj().T
    return total if 0 < total.trace().real < math.inf else None


class Accumulator:
    """The mean of `y y^H` over the last `window` frames or, with `forgetting`, over all of them with
    weights `forgetting ** age`.

    Nothing is ever subtracted, so a strong burst leaves no rounding error once it is out of the window.
    """

    def __init__(self, window: int = 1, forgetting: float = 0.0) -> None:
        self.window, self.forgetting = window, forgetting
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

    def add(self, Y: np.ndarray) -> tuple[np.ndarray, float] | None:
        """The covariance with frame `Y` (N, L) in it, and its effective snapshot count `(sum w)^2 / sum w^2`.

        A frame of zeros or with a non-finite value gives None, and changes nothing.
        """
        total, count = outer_sum(Y), Y.shape[1]
        if total is None:
            return None
        if self.forgetting:
            self._total = total = total + self.forgetting * self._total
            self._weight = count + self.forgetting * self._weight
            self._square_weight = count + self.forgetting**2 * self._square_weight
            return total * (1 / self._weight), self._weight**2 / self._square_weight
        if self.window == 1:
            total *= 1 / count
            return total, float(count)
        total, count = self._slide(total, count)
        return total * (1 / count), float(count)

    def _slide(self, total: np.ndarray, count: int) -> _Sum:
        while len(self._old) + len(self._new) >= self.window:
            if not self._old:
                self._turn_over()
            self._old.pop()
        self._new.append((total, count))
        self._total = total = total + self._total
        self._weight += count
        if not self._old:
            return total, int(self._weight)
        return total + self._old[-1][0], int(self._weight) + self._old[-1][1]

    def _turn_over(self) -> None:
        while self._new:
            total, count = self._new.pop()
            if self._old:
                total, count = total + self._old[-1][0], count + self._old[-1][1]
            self._old.append((total, count))
        self._total, self._weight = 0.0, 0.0
