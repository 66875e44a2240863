"""The subcarriers of a fit with delays: the kernels' tables for them, and data against delay.

Subcarriers are in rising order here, and delays in radians at the middle of the band.
"""

import math
from functools import cache

import numpy as np
from scipy import fft

from nfstream.estimators.kernels.records import Band
from nfstream.estimators.kernels.wide import REACH, TERMS
from nfstream.estimators.search.chart import on_lattice
from nfstream.model.array import Array

_FINER = 16  # uneven subcarriers are moved to the nearest point of a lattice so much finer
_NO_FLOOR = np.empty(0)


class Delays:
    def __init__(self, array: Array, span: float) -> None:
        """`span` is the most by which two paths' delays to one element can differ."""
        assert array.frequencies_hz is not None
        order = np.argsort(array.frequencies_hz)
        self.order = None if (np.diff(order) > 0).all() else order
        frequencies = array.frequencies_hz[order]
        middle = (frequencies[0] + frequencies[-1]) / 2
        self.offsets = frequencies / middle - 1
        self.period = 2 * np.pi * middle * array.delay_period_s
        # A window over the band, which keeps strong delays from leaking into quiet ones.
        self.taper = np.cos(np.pi / 2 * self.offsets / (self.offsets[-1] + np.pi / self.period)) ** 2
        self._finer = 1 if on_lattice(array) else _FINER
        steps = (frequencies - frequencies[0]) * array.delay_period_s
        self._bins = np.rint(steps * self._finer).astype(int)
        self.samples = fft.next_fast_len(2 * (int(steps[-1] + 0.5) + 1))  # in a period
        self.step = self.period / self.samples
        self.resolution = 2 * np.pi / (np.ptp(self.offsets) + 2 * np.pi / self.period)

        gaps = np.diff(self.offsets, append=2 * self.offsets[-1] - self.offsets[-2])
        reached = self.offsets[0]
        for m in range(len(gaps) - 1):  # reuse the last step while the error stays below 1e-9 radians
            same = m and abs(reached + gaps[m - 1] - self.offsets[m + 1]) * span < 1e-9
            gaps[m] = gaps[m - 1] if same else self.offsets[m + 1] - reached
            reached += gaps[m]
        self._gaps, self._spacing = gaps, REACH / self.offsets[-1]
        self._half = math.ceil(span / self._spacing) + 2
        self._even = np.ones(len(gaps))
        self._turn, self.phases = cache(self._turned_to), cache(self._phases)
        self._bands: dict[bytes, Band] = {}

    def band(self, weights: np.ndarray | None) -> Band:
        """`weights` (M,), of unit mean square, have made the subcarriers' noise equal."""
        key = b"" if weights is None else weights.tobytes()
        if key not in self._bands:
            if len(self._bands) > 2**27 // (self._half * 1200):
                self._bands.clear()
            own = self._even if weights is None else weights
            self._bands[key] = Band(
                self.offsets, self._gaps, own, self._series(own**2), self._spacing, _NO_FLOOR
            )
        return self._bands[key]

    def _series(self, powers: np.ndarray) -> np.ndarray:
        """Each point is a coarse and a fine step, so that the sums over subcarriers are matrix products."""
        turns, side = self.offsets * self._spacing, math.isqrt(self._half) + 1
        fine = np.exp(1j * np.outer(turns, np.arange(side)))
        coarse = np.exp(1j * np.outer(side * np.arange(side), turns)) * powers
        moments = np.empty((self._half + 1, TERMS + 2), complex)
        for k in range(TERMS + 2):
            moments[:, k] = (coarse @ fine).ravel()[: self._half + 1]
            coarse *= turns
        moments = np.concatenate([moments[:0:-1].conj(), moments])
        factors = np.array([1j**k / math.factorial(k) for k in range(TERMS)])
        series = np.empty((len(moments), 3, 2, TERMS))
        for k in range(3):
            terms = (moments[:, k : k + TERMS] * factors)[:, ::-1] / self._spacing**k
            series[:, k, 0], series[:, k, 1] = terms.real, terms.imag
        return series

    def transform(self, rows: np.ndarray, first: float, count: int) -> np.ndarray:
        """(N, count) the rows (M, N) summed over subcarriers for the delays first, first + step, ...

        Each delay lacks a phase that all elements share; `phases` gives it.
        """
        length = self.samples * self._finer
        turned = (rows * self._turn(first)).T
        spectrum = np.zeros((len(turned), length), np.complex64)
        if self._finer > 1:
            np.add.at(spectrum.T, self._bins, turned.T)
        elif self._bins[-1] == len(self._bins) - 1:
            spectrum[:, : len(self._bins)] = turned
        else:
            spectrum[:, self._bins] = turned
        spectrum = fft.ifft(spectrum, norm="forward", overwrite_x=True)
        return (
            spectrum[:, :count] if count <= length else spectrum.take(np.arange(count), axis=1, mode="wrap")
        )

    def _turned_to(self, first: float) -> np.ndarray:
        return np.exp(1j * self.offsets * first).astype(np.complex64)[:, None]

    def _phases(self, count: int) -> np.ndarray:
        return np.exp(1j * self.offsets[0] * self.step * np.arange(count)).astype(np.complex64)
