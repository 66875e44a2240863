"""A repeating sequence as a function of continuous time."""

from functools import lru_cache

import numpy as np


class Waveform:
    """The band-limited curves through the columns of `cycle` (Q, K), which repeat every `period` samples.

    The period is Q unless given, and need not be whole.
    """

    def __init__(self, cycle: np.ndarray, period: float | None = None) -> None:
        self.period = float(period or len(cycle))
        self._lines = np.fft.fftshift(np.fft.fft(cycle.astype(complex), axis=0), axes=0).T / len(cycle)
        self._turns = 2j * np.pi * (np.arange(len(cycle)) - len(cycle) // 2) / self.period

    def at(self, start: np.ndarray | float, count: int, step: float = 1.0, slope: bool = False) -> np.ndarray:
        """(count, K) values, or slopes, at the times `start + step * n`. `start` may be (K,)."""
        lines = self._lines * np.exp(np.reshape(np.mod(start, self.period), (-1, 1)) * self._turns)
        if slope:
            lines = lines * self._turns
        size = lines.shape[1]
        if step * size == self.period and count <= size:
            return size * np.fft.ifft(np.fft.ifftshift(lines, axes=1))[:, :count].T
        before, kernel, after = _chirps(size, int(count), step / self.period)
        return (np.fft.ifft(np.fft.fft(lines * before, len(kernel)) * kernel)[:, :count] * after).T


@lru_cache(maxsize=16)
def _chirps(size: int, count: int, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bluestein's factors, which sum a Fourier series at evenly spaced times by one convolution."""
    length = 1 << (size + count - 2).bit_length()
    lags = np.arange(length)
    lags[count:] -= length
    line, time = np.arange(size), np.arange(count)
    before, after = (np.exp(1j * np.pi * step * each) for each in (line**2, time * (time - size // 2 * 2)))
    return before, np.fft.fft(np.exp(-1j * np.pi * step * lags**2)), after
