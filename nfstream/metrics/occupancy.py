"""The spectrum of a capture, and the signals in it. Frequencies are in cycles a sample."""

import math
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_MOST_PEAKS = 24
_MAIN_LOBE = 3.5  # bins: the width of a carrier under the window, 10 dB down
_RIPPLE_DB = 7.0  # on top of a signal, which does not average out where the signal repeats
_EDGE = 0.1  # of a signal's peak power, where its width is taken


class Signal(NamedTuple):
    frequency: float
    width: float  # 10 dB down, or holding 98% of the power if that is more; at least the resolution
    share: float  # of all the power but DC
    over_floor_db: float  # its mean density over the floor's
    bandwidth: float  # for a tuner: all of it, and as far as can be none of its neighbours


def stretches(Y: np.ndarray) -> np.ndarray:
    """Samples (N, L) or (F, N, L) as the latter."""
    return Y[None] if Y.ndim == 2 else Y


def covariance_of(Y: np.ndarray) -> np.ndarray:
    Y = Y.astype(complex)
    return Y @ Y.conj().T / Y.shape[1]


class Occupancy:
    """Welch's spectrum of samples (N, L), or of stretches (F, N, L), with DC taken off.

    `power` is the channels' mean at each of the rising `frequencies`; white noise gives its own power.
    `signals` are the peaks that the channels share, strongest first. A hump of noise is only among `peaks`.
    """

    def __init__(self, Y: np.ndarray) -> None:
        runs = stretches(Y)
        runs = runs - runs.mean(axis=(0, 2), keepdims=True)
        self.real = not np.iscomplexobj(runs)
        size = 2 ** int(math.log2(min(max(runs[:, 0].size / 16, 16), runs.shape[2], 4096)))
        while True:  # a repeating signal is a comb of lines, which a coarser spectrum joins
            self._transform(runs, size)
            self._spans = self._find_spans()
            if len(self._spans) <= _MOST_PEAKS or size <= 32:
                break
            size //= 2
        self._spans = self._without_skirts(self._spans)
        self.peaks = [self._signal(span) for span in self._spans]

    def _transform(self, runs: np.ndarray, size: int) -> None:
        import scipy.fft
        from scipy.signal.windows import blackmanharris

        window = blackmanharris(size, sym=False)
        window = (window / np.linalg.norm(window)).astype(runs.real.dtype)
        segments = np.lib.stride_tricks.sliding_window_view(runs, size, axis=2)[:, :, :: max(size // 2, 1)]
        cells = scipy.fft.fft(segments * window).swapaxes(0, 1).reshape(runs.shape[1], -1, size)
        order = np.arange(0 if self.real else -(size // 2), size // 2)
        self._cells, self.frequencies, self.resolution = cells[..., order], order / size, 1 / size
        self.power = np.mean(np.abs(self._cells) ** 2, axis=(0, 1), dtype=float) + 1e-300
        self.floor = float(max(np.quantile(self.power, 0.25), 1e-9 * self.power.max()))

    def cells(self, bins: np.ndarray) -> np.ndarray:
        """(N, count) the segments' values at these frequencies."""
        return self._cells[..., bins].reshape(len(self._cells), -1)

    def _find_spans(self) -> list[np.ndarray]:
        """The bins of each peak, strongest first."""
        from scipy.signal import find_peaks

        start = 0 if self.real else int(self.power.argmin())  # so that no signal lies across the ends
        bins = np.roll(np.arange(len(self.power)), -start)
        power = np.r_[self.floor, np.maximum(self.power[bins], self.floor), self.floor]
        least = max(3.0, 36 / math.sqrt(self._cells.shape[1]))
        level_db = 10 * np.log10(power / self.floor)
        peaks, found = find_peaks(level_db, prominence=least)
        peaks = peaks[found["prominences"] >= np.minimum(level_db[peaks] - 1, _RIPPLE_DB)]
        valleys = [a + power[a:b].argmin() for a, b in pairwise(peaks)]
        spans: list[np.ndarray] = []
        for peak, low, high in zip(peaks, [0, *valleys], [*valleys, len(power) - 1], strict=False):
            levels = self.floor + max(_EDGE * (power[peak] - self.floor), 0.5 * self.floor), 2 * self.floor
            edges = (np.r_[low, low + np.flatnonzero(power[low:high] < level), high] for level in levels)
            top, foot = (bins[each[each < peak].max() : each[each > peak].min() - 1] for each in edges)
            span = self._with_sidebands(top, foot)
            if spans and self._one_signal(spans[-1], span):
                first = spans.pop()[0]
                span = (first + np.arange((span[-1] - first) % len(bins) + 1)) % len(bins)
            spans.append(span)
        return sorted(spans, key=lambda span: -self._excess(span).sum())

    def _one_signal(self, lower: np.ndarray, upper: np.ndarray) -> bool:
        """Whether two peaks touch, and come from one direction."""
        if (upper[0] - lower[-1]) % len(self.power) > 4:
            return False
        return bool(abs(np.vdot(self._strongest(lower)[1], self._strongest(upper)[1])) > 0.98)

    def _with_sidebands(self, top: np.ndarray, foot: np.ndarray) -> np.ndarray:
        """The bins of a peak's `top`, and of its `foot` too if that holds a signal of some weight."""
        rest = np.setdiff1d(foot, top[0] + np.arange(-3, len(top) + 3))
        if not len(rest) or not self._strongest(rest)[0]:
            return top
        held = np.cumsum(self._excess(foot)) / self._excess(foot).sum()
        places = np.flatnonzero(np.isin(foot, top) | ((held > 0.01) & (held < 0.99)))
        return foot[places[0] : places[-1] + 1] if len(foot) > len(top) else top

    def _excess(self, span: np.ndarray) -> np.ndarray:
        return np.maximum(self.power[span] - self.floor, 1e-300)

    def _without_skirts(self, spans: list[np.ndarray]) -> list[np.ndarray]:
        """Leave out sidelobes: much weaker than a wide signal beside them, and from its direction."""
        kept: list[tuple[np.ndarray, np.ndarray]] = []
        for span in spans:
            direction = self._strongest(span)[1]
            if not any(
                abs(np.vdot(direction, theirs)) > 0.98
                and self._excess(span).sum() < 0.1 * self._excess(other).sum()
                and abs(span.mean() - other.mean()) < 8 * len(other) * (len(other) > 2 * _MAIN_LOBE)
                for other, theirs in kept
            ):
                kept.append((span, direction))
        return [span for span, _ in kept]

    def _strongest(self, bins: np.ndarray) -> tuple[bool, np.ndarray]:
        """Whether the channels share anything at these frequencies, and its direction."""
        cells = self.cells(bins)[:: math.ceil(len(self._cells) / 64)]
        R = covariance_of(cells)
        scale = np.sqrt(R.diagonal().real) + 1e-150
        values, vectors = np.linalg.eigh(R / np.outer(scale, scale))
        return bool(values[-1] > 1.05 * (1 + math.sqrt(4 * len(R) / cells.shape[1])) ** 2), vectors[:, -1]

    def _signal(self, span: np.ndarray) -> Signal:
        excess = self._excess(span)
        place = (len(span) - 1) / 2 if len(span) > 8 else np.average(np.arange(len(span)), weights=excess)
        centre = self.frequencies[span[0]] + self.resolution * place
        width = max(len(span) - _MAIN_LOBE, 1) * self.resolution
        others = np.concatenate([each for each in self._spans if each is not span] or [span[:0]])
        room = np.abs((self.frequencies[others] - centre + 0.5) % 1 - 0.5).min(initial=1.0)
        room = min(room / 0.6, 2 * centre) if self.real else room / 0.6
        wanted = max(1.25 * width, 16 * self.resolution)
        return Signal(
            float(centre if self.real else (centre + 0.5) % 1 - 0.5),
            width,
            float(excess.sum() / self.power.sum()),
            float(10 * np.log10(self.power[span].mean() / self.floor)),
            float(min(max(min(wanted, room), width), 1.0)),
        )

    @cached_property
    def signals(self) -> list[Signal]:
        # Channels that are out of step share nothing, but noise has no strong peak as narrow as this.
        pairs = (pair for pair in zip(self.peaks, self._spans, strict=True) if pair[0].share > 1e-7)
        return [
            each
            for each, span in pairs
            if (each.width < 0.05 and each.share > 1e-3) or self._strongest(span)[0]
        ]

    @cached_property
    def filled(self) -> bool:
        """Whether the floor itself is a signal, which then fills the band."""
        quiet = np.flatnonzero(self.power <= np.median(self.power))
        return bool(self.floor > 1e-5 * self.power.max()) and self._strongest(quiet)[0]
