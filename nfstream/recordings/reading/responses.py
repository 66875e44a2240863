"""Impulse responses as channels over frequency, with delay 0 at their first sample."""

from collections.abc import Sequence

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import Array
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.recordings.reading.subcarriers import in_band
from nfstream.wording import hertz

_CLEAR = 10  # a pulse's peak over the median size of its response; noise stays under 7
_ECHO_CELLS = 128  # delays, each one over the bandwidth, that are kept after the last strongest arrival
_WHOLE_REAL, _WHOLE_COMPLEX = 256, 1024  # subcarriers, within which a response is not trimmed
_MOST_SUBCARRIERS = 4096
_MOST_WAVELENGTHS = 64  # across the array, at the top of a band that is chosen here


def seconds(value: float) -> str:
    size, unit = next(
        ((s, u) for s, u in ((1, ""), (1e-3, "m"), (1e-6, "u")) if abs(value) >= s), (1e-9, "n")
    )
    return f"{value / size:.4g} {unit}s"


def pulses(responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The onset and the peak of each row that has a clear pulse."""
    size = np.abs(responses)
    peak = size.max(axis=1)
    size = size[peak / _CLEAR > np.median(size, axis=1)]
    return (size >= 0.3 * size.max(axis=1, keepdims=True)).argmax(axis=1), size.argmax(axis=1)


class Transform:
    """Which samples and frequencies of the responses to use, judged from `examples` (rows, samples).

    Real responses give their own frequencies, and complex ones lie about the array's carrier.
    """

    def __init__(
        self, capture: RawFrames, examples: Sequence[np.ndarray], array: Array, notes: list[str]
    ) -> None:
        options, rate = capture.options, capture.sample_rate_hz
        assert rate
        self._rate, self._real, self._offset = rate, capture.real, options.offset
        self._origin_hz = 0.0 if capture.real else array.carrier_hz
        examples = [np.nan_to_num(each[:, options.offset :], posinf=0, neginf=0) for each in examples]
        examples = [each / (np.abs(each).max(initial=0) or 1) for each in examples]
        stored = max(each.shape[1] for each in examples)
        if min(each.shape[1] for each in examples) < 4:
            raise InputError(
                "an impulse response needs at least 4 samples" + " after --offset" * bool(options.offset)
            )
        onsets, peaks = (np.concatenate(each) for each in zip(*map(pulses, examples), strict=True))
        last = int(peaks.max()) if len(peaks) else stored
        band = options.band or self._choose_band(examples, min(stored, 2 * last + 512), array, notes)
        share = in_band(self._frequencies(2**14), band, self._origin_hz).sum() / 2**14

        self._stop = min(options.frame_length or stored, stored)
        wanted = last + int(max(array.aperture_m / array.wave_speed_m_s * rate, _ECHO_CELLS / share))
        long = stored * share > (_WHOLE_REAL if self._real else _WHOLE_COMPLEX)
        if long and wanted < stored and not options.frame_length:
            self._stop = wanted
            notes.append(
                f"the responses are trimmed to their first {self._stop:,} of {stored:,} samples "
                f"({seconds(self._stop / rate)}), which hold the strongest arrivals and the early echoes; "
                "--frame-length keeps another number"
            )
        self._trimmed = self._stop < stored and not options.frame_length
        self._start, start_s = 0, 0.0 if options.offset else capture.start_s
        self._size = self._stop + max(round(start_s * rate), 0)
        if self._size * share > _MOST_SUBCARRIERS and len(onsets) and not options.frame_length:
            self._start = max(int(onsets.min() - 16 / share), 0)
            self._size = self._stop - self._start
            notes.append(
                f"nothing arrives in the first {self._start:,} samples, so delays are known only to a "
                f"multiple of {seconds(self._size / rate)}; for --timing absolute, give the moment of "
                "sending as --offset"
            )
        every = self._frequencies(self._size)
        chosen = np.flatnonzero(in_band(every, band, self._origin_hz) & (every > 0))
        self._bins = chosen[np.argsort(every[chosen])]
        self.frequencies_hz = every[self._bins]
        if len(self._bins) < 2:
            raise InputError(f"the band holds {len(self._bins)} of the responses' frequencies; widen --band")
        lead_s = start_s + self._start / rate
        self._turn = np.exp(-2j * np.pi * (self.frequencies_hz - self._origin_hz) * lead_s)
        self._window = np.ones(self._stop - self._start)
        if self._trimmed:
            fade = (self._stop - last) // 4
            self._window[len(self._window) - fade :] = np.cos(np.linspace(0, np.pi / 2, fade)) ** 2

    def _frequencies(self, size: int) -> np.ndarray:
        if self._real:  # a real transform has no phase at the Nyquist frequency
            return np.fft.rfftfreq(size, 1 / self._rate)[: (size + 1) // 2]
        return self._origin_hz + np.fft.fftfreq(size, 1 / self._rate)

    def _spectrum(self, samples: np.ndarray, size: int) -> np.ndarray:
        from scipy import fft

        return fft.rfft(samples, size)[..., : (size + 1) // 2] if self._real else fft.fft(samples, size)

    def _choose_band(
        self, examples: Sequence[np.ndarray], size: int, array: Array, notes: list[str]
    ) -> tuple[float, float] | None:
        """Where the early part of the responses has its energy."""
        from scipy.ndimage import uniform_filter1d

        every = self._frequencies(size)
        order = np.argsort(every)
        power = sum((np.abs(self._spectrum(each[:, :size], size)) ** 2).sum(axis=0) for each in examples)
        every, power = every[order], np.asarray(power, dtype=float)[order]
        if self._real:
            power[0] = power[1]
        power = uniform_filter1d(power, len(power) // 32 | 1, mode="nearest")
        live = every[power >= power.max() / (10 if self._real else 100)]
        low, high = live[0], live[-1]
        if self._real:
            finest = _MOST_WAVELENGTHS * array.wave_speed_m_s / array.aperture_m
            high = min(high, max(finest, 2 * low, every[min(16, len(every) - 1)]))
            high = min(high, max(0.4 * self._rate, (low + high) / 2))  # clear of the anti-alias filter
            low = max(low, high / 8)
        elif len(live) > 0.85 * len(every) or len(live) < 4:
            return None
        notes.append(
            f"the band is taken as {hertz(low, 3)} to {hertz(high, 3)}, by the responses' energy; --band "
            "sets another"
        )
        return float(low), float(high)

    def channels(self, responses: np.ndarray, conjugate: bool) -> np.ndarray:
        """(M, channels, K) from (channels, K, samples), in the data's own phase sign."""
        responses = responses[..., self._offset :]
        if self._trimmed or self._start or responses.shape[-1] > self._stop:
            self._check(responses)
        kept = responses[..., self._start : self._stop]
        kept = (kept.conj() if conjugate else kept) * self._window[: kept.shape[-1]]
        H = np.moveaxis(self._spectrum(kept, self._size)[..., self._bins] * self._turn, -1, 0)
        return H.conj() if conjugate else H

    def _check(self, responses: np.ndarray) -> None:
        """A frame that was not among the examples may have its pulses elsewhere."""
        _, peaks = pulses(responses.reshape(-1, responses.shape[-1]))
        if len(peaks) and not self._start <= np.median(peaks) < self._stop:
            raise InputError(
                f"a response's strongest arrival, at sample {np.median(peaks):,.0f}, is outside the samples "
                f"in use ({self._start:,} to {self._stop:,}); keep more with --frame-length"
            )
