"""Curves over a band: the delay that fits one best, and smooth shapes."""

from functools import cached_property

import numpy as np
from scipy import fft

from nfstream.model.array import Array

_ORDERS = (3, 5, 8, 12, 18, 27, 40, 60, 90, 135)  # terms of a polynomial


class Ramps:
    """The phase ramps that delays put on an array's subcarriers, about its carrier."""

    def __init__(self, array: Array) -> None:
        assert array.frequencies_hz is not None
        band, self.period_s = array.frequencies_hz, array.delay_period_s
        self.resolution_s = 1 / float(np.ptp(band))
        self._slopes = 2 * np.pi * (band - array.carrier_hz)
        steps = (band - band.min()) * self.period_s
        finer = 1 if np.abs(steps - np.rint(steps)).max() < 0.05 else 8
        self._bins = np.rint(steps * finer).astype(int)
        self._size = fft.next_fast_len(4 * int(self._bins.max() + 1))
        delays = fft.fftfreq(self._size) * finer * self.period_s
        self._within = np.flatnonzero(np.abs(delays) <= self.period_s / 2)
        self._delays = delays[self._within]

    def __call__(self, delay_s: np.ndarray) -> np.ndarray:
        """(M, count) for delays (count,)."""
        return np.exp(-1j * np.outer(self._slopes, delay_s))

    def fit(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each column of `curves`, the delay that matches it best, and its product with that ramp."""
        pieces = np.array_split(curves, 1 + curves.shape[1] * self._size // 2**21, axis=1)
        delays = np.concatenate([self._coarse(each) for each in pieces])
        slopes = (self._slopes - self._slopes.mean()) * self.resolution_s
        powers = slopes ** np.arange(3)[:, None]
        for _ in range(3):  # Newton's steps up the product's power
            s0, s1, s2 = powers @ (curves * self(-delays))
            bend = (s0.conj() * s2).real - np.abs(s1) ** 2
            step = -(s0.conj() * s1).imag / np.where(bend > 0, bend, np.inf)
            delays = delays + step.clip(-0.2, 0.2) * self.resolution_s
        return delays, (curves * self(-delays)).sum(axis=0)

    def _coarse(self, curves: np.ndarray) -> np.ndarray:
        grid = np.zeros((curves.shape[1], self._size), np.complex64)
        grid[:, self._bins] = (curves / (np.abs(curves).max(axis=0) + 1e-30)).T
        return self._delays[np.abs(fft.ifft(grid, overwrite_x=True)[:, self._within]).argmax(axis=1)]

    def wrapped(self, delay_s: np.ndarray, start: float = -0.5) -> np.ndarray:
        """Within the period that begins at this share of one."""
        return (delay_s - start * self.period_s) % self.period_s + start * self.period_s

    @cached_property
    def orders(self) -> list[int]:
        """The terms that a shape may have: from none, to one for each subcarrier."""
        count = len(self._slopes)
        return [0, *(order for order in _ORDERS if 2 * order < count), count]

    def polynomials(self, weights: np.ndarray) -> np.ndarray:
        """(M, terms) of rising order, orthonormal once multiplied by `weights`."""
        x = 2 * (self._slopes - self._slopes.min()) / np.ptp(self._slopes) - 1
        terms = np.polynomial.legendre.legvander(x, max(self.orders[-2] - 1, 0))
        return np.linalg.qr(terms * weights[:, None])[0]
