"""Time samples to subcarriers: by a sliding FFT, or as OFDM symbols with a cyclic prefix."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from nfstream import units
from nfstream.dsp.backlog import Backlog, time_samples
from nfstream.errors import InputError
from nfstream.limits import MAX_SUBCARRIERS, MAX_USERS
from nfstream.model.array import Array
from nfstream.model.typed import typed
from nfstream.wording import hertz

# What a value is worth to a covariance, given the correlation of a Hann window with its neighbours
HANN_TIME_SHARE = 1 / (1 + 2 * (1 / 6) ** 2)
HANN_FREQUENCY_SHARE = 1 / (1 + 2 * (2 / 3) ** 2 + 2 * (1 / 6) ** 2)
_REORDER = "save them lowest frequency first (fftshift)"
_EMPTY = 1e-4  # of the strongest subcarrier's pilot power


class Spectra(NamedTuple):
    Y: np.ndarray  # (M, N, L)
    S: np.ndarray | None  # (M, L, K)
    first_sample: int  # of the first symbol or segment, in the stream of time samples


@typed
class Subcarriers:
    """Cuts a stream of time samples into subcarriers, whose `frequencies_hz` rise.

    With a `cyclic_prefix`, even of 0, the stream is OFDM symbols from its first sample on. Without, the
    segments have a Hann window and overlap by half. `carrier_hz` is that of the capture's centre, and
    0 for real samples. `band` is (LO, HI), absolute or from the centre. `pilots` (M, L, K) repeat every L
    symbols and have a row for each subcarrier, lowest first; those with only zeros are left out.
    White noise keeps its power. How the stream is cut into calls makes no difference.
    """

    def __init__(
        self,
        sample_rate: float | str,
        fft: int,
        carrier_hz: float | str = 0.0,
        band: Any = None,
        cyclic_prefix: int | None = None,
        pilots: ArrayLike | None = None,
    ) -> None:
        rate = units.frequency(sample_rate, "sample_rate")
        if rate <= 0:
            raise InputError(f"sample_rate: must be above 0, not {rate:g}")
        if (carrier_hz := units.frequency(carrier_hz, "carrier_hz")) < 0:
            raise InputError(f"carrier_hz: must be above 0, or 0 for real samples, not {carrier_hz:g}")
        check_symbol(fft, cyclic_prefix)
        self.fft, self.real = fft, not carrier_hz
        self.cyclic_prefix = 0 if cyclic_prefix is None and pilots is not None else cyclic_prefix
        self.hop = fft // 2 if self.cyclic_prefix is None else fft + self.cyclic_prefix
        lines = np.arange(fft) - fft // 2
        frequencies = carrier_hz + lines * rate / fft
        keep = frequencies > 0
        if band is not None:
            keep &= _within(frequencies, units.frequency.span(band, "band"), carrier_hz, rate / fft)
        self.pilots = self._unproven = None  # the latter: their whole grid, until the data bear its order out
        if pilots is not None:
            grid = pilot_grid(pilots, keep)
            keep &= _occupied(grid)
            self.pilots, self._unproven = grid[keep], grid
        if not 0 < keep.sum() <= MAX_SUBCARRIERS:
            raise InputError(
                f"fft = {fft}: {keep.sum():,} subcarriers are in use, and there must be 1 to "
                f"{MAX_SUBCARRIERS:,}; change fft or band"
            )
        self._lines, self.frequencies_hz = lines[keep], frequencies[keep]
        self._backlog, self._sent = Backlog(), Backlog()
        self._origin: int | None = None

    @typed
    def process(
        self, Y: ArrayLike, first_sample: int | None = None, S: ArrayLike | None = None
    ) -> Spectra | None:
        """The symbols that samples `Y` (N, L) complete, if any. `S` (L, K) are pilots as time samples.

        `first_sample`, the place of `Y` in the stream, shows gaps. The symbols stay in step across them.
        """
        backlog, samples = self._backlog, time_samples(Y)
        if np.iscomplexobj(samples) == self.real:
            raise InputError(
                "complex samples need the carrier" if self.real else "real samples have no carrier: give 0"
            )
        backlog.add(samples, first_sample)
        if S is not None:
            sent = np.transpose(S)
            if sent.ndim != 2 or sent.shape[1] != samples.shape[1]:
                raise InputError(f"S: expected shape ({samples.shape[1]}, users), got {np.shape(S)}")
            self._sent.add(sent, backlog.end - sent.shape[1])
        if self._origin is None:
            self._origin = backlog.start
        symbol = -(-(backlog.start - self._origin) // self.hop)
        start, span = self._origin + symbol * self.hop, max(self.hop, self.fft)
        count = max((backlog.end - start - span) // self.hop + 1, 0)
        result = None
        if count:
            length = (count - 1) * self.hop + span
            pilots = None
            if S is not None:
                pilots = self._transform(self._sent.cut(start, length)).swapaxes(1, 2)
            elif self.pilots is not None:
                pilots = self.pilots.take(symbol + np.arange(count), axis=1, mode="wrap")
                self._check_order(backlog.cut(start, length), symbol + np.arange(count))
            result = Spectra(self._transform(backlog.cut(start, length)), pilots, start)
        for each in backlog, self._sent:
            each.drop(start + count * self.hop)
        return result

    def _transform(self, samples: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(demodulate(samples, self.fft, self.cyclic_prefix)[self._lines])

    def _check_order(self, samples: np.ndarray, symbols: np.ndarray) -> None:
        """The right pilots give a channel that changes little from one subcarrier to the next."""
        if self._unproven is None or not np.isfinite(samples).all():
            return
        Y = np.fft.fftshift(demodulate(samples, self.fft, self.cyclic_prefix), axes=0)
        grid, scores = self._unproven.take(symbols, axis=1, mode="wrap"), []
        for S in grid, np.fft.fftshift(grid, axes=0):
            H = Y @ S.conj()
            products = (H[1:] * H[:-1].conj()).sum(axis=(1, 2))
            scores.append(abs(products.sum()) ** 2 / (np.sum(np.abs(products) ** 2) or 1))
        if scores[1] > 16 + 2 * scores[0]:
            raise InputError(f"pilots: they fit the samples only in an FFT's own order; {_REORDER}")
        if scores[0] > 16:
            self._unproven = None

    def keep_occupied(self, S: np.ndarray) -> None:
        """Leave out the subcarriers on which these time samples (L, K) of the pilots have no energy."""
        if len(S) >= max(self.hop, self.fft):
            grid = demodulate(S.T, self.fft, self.cyclic_prefix)[self._lines]
            keep = _occupied(grid)
            if keep.any():
                self._lines, self.frequencies_hz = self._lines[keep], self.frequencies_hz[keep]

    def realign(self) -> None:
        """Take the next sample for the start of a symbol, and of the pilots."""
        self._backlog, self._sent, self._origin = Backlog(), Backlog(), None

    def state(self) -> list[Any]:
        """What `restore` needs to carry on from here."""
        return [self._backlog.state(), self._sent.state(), self._origin, self._lines, self.frequencies_hz]

    def restore(self, state: list[Any]) -> None:
        self._backlog.restore(state[0])
        self._sent.restore(state[1])
        self._origin, self._lines, self.frequencies_hz = state[2:]


@typed
def to_subcarriers(
    Y: ArrayLike,
    sample_rate: float | str,
    fft: int,
    carrier_hz: float | str = 0.0,
    band: Any = None,
    cyclic_prefix: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """A whole capture `Y` (N, samples) through `Subcarriers`: snapshots (M, N, L), and their frequencies."""
    cutter = Subcarriers(sample_rate, fft, carrier_hz, band, cyclic_prefix)
    spectra = cutter.process(Y)
    if spectra is None:
        raise InputError(f"Y: {np.shape(Y)[1]} samples are too few for fft = {fft}")
    return spectra.Y, cutter.frequencies_hz


def demodulate(samples: np.ndarray, fft: int, cyclic_prefix: int | None) -> np.ndarray:
    """(fft, channels, symbols) in the FFT's own order, of samples (channels, count)."""
    import scipy.fft

    hop, skip = (fft // 2, 0) if cyclic_prefix is None else (fft + cyclic_prefix, cyclic_prefix)
    segments = np.lib.stride_tricks.sliding_window_view(samples[:, skip:], fft, axis=1)[:, ::hop]
    if cyclic_prefix is None:
        window = np.sin(np.pi * np.arange(fft) / fft) ** 2
        with np.errstate(all="ignore"):
            segments = segments * (window / np.sqrt(np.mean(window**2))).astype(samples.real.dtype)
    return np.moveaxis(scipy.fft.fft(segments, norm="ortho"), 2, 0)


def modulate(grid: np.ndarray, cyclic_prefix: int) -> np.ndarray:
    """The time samples (count, K) of OFDM symbols (fft, L, K), whose rows rise in frequency."""
    symbols = np.fft.ifft(np.fft.ifftshift(grid, axes=0), axis=0, norm="ortho")
    symbols = symbols.take(np.arange(-cyclic_prefix, len(grid)), axis=0, mode="wrap")
    return symbols.swapaxes(0, 1).reshape(-1, grid.shape[2])


def pilot_grid(pilots: ArrayLike, in_band: np.ndarray) -> np.ndarray:
    """(fft, L, K) of pilots with a row for each subcarrier, or each one `in_band`, or (L, K) for all."""
    given, fft = np.asarray(pilots, complex), len(in_band)
    shape, rows = given.shape, (fft, int(in_band.sum()))
    if given.ndim in (1, 2) and given.size:
        given = given.reshape(len(given), -1)
        given = given[:, :, None] if len(given) in rows else np.broadcast_to(given, (fft, *given.shape))
    if given.ndim != 3 or len(given) not in rows or not 0 < given.shape[2] <= min(given.shape[1], MAX_USERS):
        raise InputError(
            f"pilots: expected {fft} subcarriers x symbols x users, with zeros on empty subcarriers and no "
            f"more users than symbols, got {' x '.join(map(str, shape))}"
        )
    if not (np.isfinite(given).all() and given.any()):
        raise InputError("pilots: they are all zeros, or not finite")
    grid = np.zeros((fft, *given.shape[1:]), complex)
    grid[in_band if len(given) < fft else slice(None)] = given
    used = _occupied(grid)
    if fft > 8 and used[1] and used[-1] and not used[fft // 2 - 1 : fft // 2 + 2].any():
        raise InputError(
            f"pilots: the empty subcarriers are in the middle rows, as in an FFT's own order; {_REORDER}"
        )
    return grid


def check_symbol(fft: int, cyclic_prefix: int | None) -> None:
    if not 2 <= fft <= 4 * MAX_SUBCARRIERS:
        raise InputError(f"fft: must be 2 to {4 * MAX_SUBCARRIERS:,}, not {fft}")
    if not 0 <= (cyclic_prefix or 0) <= fft:
        raise InputError(f"cyclic_prefix: must be 0 to the FFT's {fft} samples, not {cyclic_prefix}")


def default_fft(array: Array, sample_rate: float, real: bool, frame_length: float | None) -> int:
    """A power of two that lasts 16 times as long as a wave takes to cross the array, if a frame has room."""
    size = max(16 * array.aperture_m / array.wave_speed_m_s * sample_rate, 256 if real else 64)
    most = min(max((frame_length or math.inf) / 4, 8), 4096)
    return 2 ** min(math.ceil(math.log2(size)), math.floor(math.log2(most)))


def default_band(array: Array, sample_rate: float, fft: int) -> tuple[float, float]:
    """For real samples: from an aperture of an eighth of a wavelength, to a spacing of two wavelengths."""
    sample = array.positions_m[:: max(array.elements // 64, 1)]
    distances = np.linalg.norm(sample[:, None] - array.positions_m, axis=2)
    spacing = np.median(np.where(distances > 0, distances, np.inf).min(axis=1))
    high = float(np.clip(2 * array.wave_speed_m_s / spacing, sample_rate / 8, 0.45 * sample_rate))
    return min(max(array.wave_speed_m_s / array.aperture_m / 8, 2 * sample_rate / fft), high / 2), high


def _occupied(grid: np.ndarray) -> np.ndarray:
    power = (np.abs(grid) ** 2).sum(axis=(1, 2))
    return power > _EMPTY * power.max()


def _within(frequencies: np.ndarray, band: tuple[float, float], carrier: float, step: float) -> np.ndarray:
    for origin in 0.0, carrier:
        inside = np.abs(frequencies - origin - (band[0] + band[1]) / 2) <= np.diff(band) / 2 + 1e-6 * step
        if (inside & (frequencies > 0)).any():
            return inside
    raise InputError(
        f"band: no subcarrier lies from {hertz(band[0])} to {hertz(band[1])}; they run from "
        f"{hertz(frequencies[frequencies > 0].min(initial=frequencies[-1]))} to {hertz(frequencies[-1])}, "
        f"{hertz(step)} apart"
    )
