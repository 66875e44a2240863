"""The samples of a stream that wait for the ones after them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError


def time_samples(Y: ArrayLike) -> np.ndarray:
    """`Y` as (channels, samples) floats, real or complex, in single precision only if it came so."""
    samples = np.asarray(Y)
    if samples.ndim != 2 or samples.dtype.kind not in "iufc":
        raise InputError(f"Y: expected time samples of shape (elements, samples), got {samples.shape}")
    return samples.astype(np.result_type(samples.dtype, np.float32), copy=False)


class Backlog:
    """An unbroken run of samples (channels, count), and the place in the stream where it starts."""

    def __init__(self) -> None:
        self.samples = np.zeros((0, 0), np.complex64)
        self.start = 0

    @property
    def end(self) -> int:
        return self.start + self.samples.shape[1]

    def add(self, Y: np.ndarray, first_sample: int | None = None) -> bool:
        """Append `Y`, and say whether it begins a new run. It is not kept past the next `drop`."""
        first = self.end if first_sample is None else int(first_sample)
        new = first != self.end or len(Y) != len(self.samples)
        if new or not self.samples.size:
            self.samples, self.start = Y, first
        else:
            self.samples = np.concatenate([self.samples, Y], axis=1)
        return new

    def cut(self, first: int, count: int) -> np.ndarray:
        return self.samples[:, first - self.start : first - self.start + count]

    def drop(self, before: int) -> None:
        count = min(max(before - self.start, 0), self.samples.shape[1])
        self.samples, self.start = self.samples[:, count:].copy(), self.start + count

    def state(self) -> list[Any]:
        return [self.samples, self.start]

    def restore(self, state: list[Any]) -> None:
        self.samples, self.start = state
