"""One signal out of a wide capture: shift, filter, decimate, and take DC off."""

import math
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfstream import units
from nfstream.dsp.backlog import Backlog, time_samples
from nfstream.errors import InputError
from nfstream.model.typed import typed
from nfstream.wording import hertz

PASS, STOP = 0.4, 0.6  # the filter's edges, in bandwidths from its centre
MAX_DECIMATION = 20_000
DC_MEMORY = 2**16  # output samples
_SPAN = 22  # the filter's length, in samples at the rate of the bandwidth
_KAISER_BETA = 6.7
_BATCH = 2**17  # values in one matrix product


class Tuned(NamedTuple):
    Y: np.ndarray  # (N, count)
    first_sample: int  # at the output rate: sample m is centred on the input's m * decimation


@typed
class Tuner:
    """Keeps the `bandwidth` about `tune` hertz of a stream, at the lowest whole fraction of its rate.

    The gain is flat within 0.4 bandwidths of the centre, and 60 dB down from 0.6. Only samples with the whole
    filter behind them are given, so 22 are lost at the start and at each gap. Real samples come out complex.
    `remove_dc` subtracts a running mean. How the stream is cut into calls makes no difference.
    """

    def __init__(
        self,
        sample_rate: float | str | None = None,
        tune: float | str = 0.0,
        bandwidth: float | str | None = None,
        remove_dc: bool = False,
    ) -> None:
        self.tune = units.frequency(tune, "tune")
        self.bandwidth = None if bandwidth is None else units.frequency(bandwidth, "bandwidth")
        rate = None if sample_rate is None else units.frequency(sample_rate, "sample_rate")
        _check(rate, self.tune, self.bandwidth)
        self.remove_dc = remove_dc
        self.width = self.bandwidth / rate if self.bandwidth and rate else 1.0  # in cycles a sample
        self.shift = self.tune / rate if rate else 0.0
        self.decimation = math.floor(1 / self.width + 1e-9)
        self.output_rate = rate and rate / self.decimation
        self.taps = low_pass(self.width)
        self._reach = len(self.taps) // 2
        self._dc_passes = abs(self.shift) < STOP * self.width
        self._phases = self._polyphase()
        self._backlog = Backlog()
        self._mean = RunningMean()
        self.with_dc: np.ndarray | None = None  # the last output before its mean was taken off, and unshifted

    def _polyphase(self) -> np.ndarray:
        """The taps, moved to the tuned frequency, as a row for each output sample that an input reaches."""
        taps = self.taps * np.exp(-2j * np.pi * self.shift * np.arange(-self._reach, self._reach + 1))
        if self.remove_dc and not self._dc_passes:  # an exact null, which needs no memory
            taps = taps - taps.sum() * (window := np.kaiser(len(taps), _KAISER_BETA)) / window.sum()
        return np.pad(taps, (0, -len(taps) % self.decimation)).reshape(-1, self.decimation)

    @property
    def span(self) -> int:
        """The input samples behind one output."""
        return self._phases.size

    @cached_property
    def independent_share(self) -> float:
        """What a sample of white noise is worth to a covariance after the filter, from 0 to 1."""
        spectrum = np.fft.rfft(self.taps, 2 * self.span)
        correlation = np.fft.irfft(np.abs(spectrum) ** 2)[:: self.decimation]
        return float(correlation[0] ** 2 / (correlation**2).sum())

    @typed
    def process(self, Y: ArrayLike, first_sample: int | None = None) -> Tuned:
        """The output that `Y` (N, L) completes. `first_sample`, its place in the stream, shows gaps."""
        samples, backlog = time_samples(Y), self._backlog
        place = backlog.end if first_sample is None else int(first_sample)
        with np.errstate(all="ignore"):
            backlog.add(samples[:, : self.span], place)  # only the seam is copied
            first, out = self._drain()
            if samples.shape[1] > self.span:
                backlog.samples = samples[:, backlog.start - place :]
                out = np.concatenate([out, self._drain()[1]], axis=1)
            if self.remove_dc and self._dc_passes:
                self.with_dc, out = out, self._mean.subtract(out)
            if self.shift:
                step = Fraction(self.shift) * self.decimation
                turns = float(step * first % 1) + float(step % 1) * np.arange(out.shape[1])
                out = out * np.exp(-2j * np.pi * turns).astype(np.result_type(out.dtype, np.complex64))
        return Tuned(out, first)

    def _drain(self) -> tuple[int, np.ndarray]:
        """Filter all that the backlog allows. Gives the number of the first output, and the outputs."""
        backlog, step = self._backlog, self.decimation
        first = -(-(backlog.start + self._reach) // step)
        start = first * step - self._reach
        count = max((backlog.end - start - self.span) // step + 1, 0)
        out = self._filter(backlog.cut(start, (count - 1) * step + self.span), count)
        backlog.drop(start + count * step)
        return first, out

    @cached_property
    def _single_factors(self) -> list[np.ndarray]:
        """The rows are pieces of one smooth curve, so in single precision a few combine to give them all."""
        left, sizes, right = np.linalg.svd(self._phases, full_matrices=False)
        rank = int((sizes > 1e-5 * sizes[0]).sum())
        factors = [right[:rank], left[:, :rank] * sizes[:rank]]
        cheaper = sum(each.size for each in factors) < 0.8 * self.span
        return [each.astype(np.complex64) for each in (factors if cheaper else [self._phases])]

    def _filter(self, samples: np.ndarray, count: int) -> np.ndarray:
        if self.span == 1:
            return samples
        rows, step = self._phases.shape
        kind = np.result_type(samples.dtype, np.complex64)
        out = np.empty((len(samples), count), kind)
        batch = max(_BATCH // rows // len(samples), 8 * rows)
        for first in range(0, count, batch):
            size = min(batch, count - first)
            blocks = samples[:, first * step : (first + size + rows - 1) * step]
            products = blocks.reshape(len(samples), -1, step).mT
            for factor in self._single_factors if kind == np.complex64 else [self._phases]:
                products = factor @ products
            channel, row, column = products.strides
            diagonals = np.lib.stride_tricks.as_strided(
                products, (len(samples), rows, size), (channel, row + column, column)
            )
            out[:, first : first + size] = diagonals.sum(axis=1)
        return out

    def share_kept(self, S: np.ndarray) -> float:
        """The share of the energy of repeating sequences `S` (L, K) that lies in the band."""
        power = (np.abs(np.fft.fft(S, axis=0)) ** 2).sum(axis=1)
        offsets = (np.fft.fftfreq(len(S)) - self.shift + 0.5) % 1 - 0.5
        return float(power[np.abs(offsets) <= self.width / 2].sum() / (power.sum() or 1))

    def cycle(self, S: np.ndarray) -> np.ndarray:
        """One period of repeating sequences `S` (L, K) as they come out, in about two points a sample.

        They are shifted by whole cycles a period, so what is left of the shift appears as a carrier offset.
        """
        length = len(S)
        size = min(2 * math.ceil(length / self.decimation), length)
        lines = np.rint(np.fft.fftfreq(size) * size).astype(int)
        centre = round(self.shift * length)
        times = np.arange(-self._reach, self._reach + 1)
        wrapped = np.zeros(length, complex)
        np.add.at(wrapped, times % length, self.taps * np.exp(2j * np.pi * self.shift * times))
        spectrum = np.fft.fft(S, axis=0) * np.fft.fft(wrapped)[:, None]
        return np.fft.ifft(spectrum[(lines + centre) % length], axis=0) * (size / length)

    def state(self) -> list[Any]:
        """What `restore` needs to carry on from here."""
        return [self._backlog.state(), self._mean.total, self._mean.weight]

    def restore(self, state: list[Any]) -> None:
        self._backlog.restore(state[0])
        self._mean.total, self._mean.weight = state[1:]


@typed
def tune(
    Y: ArrayLike,
    sample_rate: float | str | None = None,
    tune: float | str = 0.0,
    bandwidth: float | str | None = None,
    remove_dc: bool = False,
) -> np.ndarray:
    """A whole capture `Y` (N, L) through a `Tuner`."""
    return Tuner(sample_rate, tune, bandwidth, remove_dc).process(Y).Y


def low_pass(width: float) -> np.ndarray:
    """An odd number of taps with unit gain, 6 dB down at `width / 2` cycles a sample."""
    if width >= 1:
        return np.ones(1)
    reach = max(math.ceil(_SPAN / 2 / width - 1e-9) - 1, _SPAN)
    taps = np.sinc(width * np.arange(-reach, reach + 1)) * np.kaiser(2 * reach + 1, _KAISER_BETA)
    return taps / taps.sum()


class RunningMean:
    """Each channel's mean up to each sample, with weights that fade over `DC_MEMORY` samples."""

    def __init__(self) -> None:
        self.total = np.zeros(0)
        self.weight = 0.0

    def subtract(self, Y: np.ndarray) -> np.ndarray:
        """Samples that are not finite, or zero on every channel, are dropouts: they stay as they are."""
        if len(self.total) != len(Y):
            self.total, self.weight = np.zeros(len(Y)), 0.0
        good = np.flatnonzero(np.isfinite(Y).all(axis=0) & Y.any(axis=0))
        out = Y.copy()
        for first in range(0, len(good), DC_MEMORY):
            places = good[first : first + DC_MEMORY]
            part = places if len(good) < Y.shape[1] else slice(first, first + DC_MEMORY)
            growth = np.exp(np.arange(1, len(places) + 1) / DC_MEMORY)
            totals = self.total[:, None] + np.cumsum(Y[:, part] * growth, axis=1)
            weights = self.weight + np.cumsum(growth)
            out[:, part] = Y[:, part] - totals * (1 / weights)
            self.total, self.weight = totals[:, -1] / growth[-1], float(weights[-1] / growth[-1])
        return out


def _check(rate: float | None, tune: float, bandwidth: float | None) -> None:
    for name, value in ("sample_rate", rate), ("bandwidth", bandwidth):
        if value is not None and value <= 0:
            raise InputError(f"{name}: must be above 0, not {value:g}")
    if bandwidth is None:
        if tune:
            raise InputError("bandwidth: needed for tuning; `nfstream info` gives each signal's width")
        return
    if rate is None:
        raise InputError("sample_rate: needed for tuning, and the input does not state it")
    if not rate / MAX_DECIMATION <= bandwidth <= rate:
        raise InputError(
            f"bandwidth: must be {hertz(rate / MAX_DECIMATION)} to {hertz(rate)} at this sample rate, "
            f"not {hertz(bandwidth)}"
        )
    if abs(tune) > rate / 2:
        raise InputError(
            f"tune: {hertz(tune)} is outside the capture, which reaches {hertz(rate / 2)} from its centre"
        )
