"""What a receiver's samples show of its faults: DC, noise levels, and delays between channels.

Samples `Y` are (N, L), or (F, N, L) for several stretches that need not join.
"""

import math
from typing import NamedTuple

import numpy as np

from nfstream.metrics.occupancy import Occupancy, covariance_of, stretches

_MOST_ELEMENTS = 512  # for the noise levels, whose cost grows as the cube
_LONGEST = 2**16  # samples in one cross-correlation


class Dc(NamedTuple):
    mean: np.ndarray  # (N,)
    share: float  # of all the power
    present: bool  # it stands out from the spectrum beside it. A carrier at the very centre does too


def dc(Y: np.ndarray) -> Dc:
    joined = np.hstack(list(stretches(Y)))
    mean = joined.mean(axis=1, dtype=complex)
    power = float(np.sum(np.abs(mean) ** 2))
    whole = float(np.sum(np.mean(np.abs(joined) ** 2, axis=1, dtype=float)))
    parts = np.array_split(joined, min(joined.shape[1], 32), axis=1)
    scatter = np.var([part.mean(axis=1, dtype=complex) for part in parts], axis=0).sum() / len(parts)
    return Dc(mean, power / (whole or 1), bool(len(parts) >= 8 and power > max(20 * scatter, 1e-12 * whole)))


def noise_of_covariance(R: np.ndarray, snapshots: float) -> np.ndarray | None:
    """(N,) the part of each channel's power that no other shares, by factor analysis.

    None where the channels are too few for the sources, or the snapshots for the channels.
    """
    power, elements = R.diagonal().real, len(R)
    live = power > 1e-12 * power.max()
    if not live.all():
        inner = noise_of_covariance(R[np.ix_(live, live)], snapshots) if live.any() else None
        return None if inner is None else np.where(live, inner[np.cumsum(live) - 1], 0.0)
    if snapshots < 4 * elements or elements > _MOST_ELEMENTS:
        return None
    floor = 1e-12 * power
    noise = np.maximum(1 / np.linalg.inv(R + np.diag(floor)).diagonal().real, floor)
    edge = 1.1 * (1 + math.sqrt(4 * elements / snapshots)) ** 2  # with room for filtered noise
    sources = 0
    for _ in range(40):
        values, vectors = np.linalg.eigh(R / np.sqrt(np.outer(noise, noise)))
        rest = np.cumsum(values) / np.arange(1, elements + 1)
        sources = elements - 1 - int(np.flatnonzero(values <= edge * np.abs(rest) + 1e-3).max(initial=0))
        if (elements - sources) ** 2 < elements or sources > max(elements // 2, 3):
            return None
        own = np.where(np.arange(elements) < elements - sources, values, rest[elements - sources - 1])
        change = np.abs(vectors) ** 2 @ own
        noise = np.maximum(noise * change, floor)
        if np.abs(change - 1).max() < 1e-3:
            break
    return noise


def noise_levels(Y: np.ndarray, band: Occupancy | None = None) -> np.ndarray | None:
    """(N,) each channel's noise power: from all the samples, or in a busy band from its quiet half."""
    joined = np.hstack(list(stretches(Y)))
    if len(joined) > _MOST_ELEMENTS:
        return None
    R = covariance_of(joined - joined.mean(axis=1, keepdims=True))
    if (noise := noise_of_covariance(R, joined.shape[1])) is not None or joined.shape[1] < 256:
        return noise
    band = band or Occupancy(Y)
    quiet = band.cells(band.power <= np.median(band.power))
    return noise_of_covariance(covariance_of(quiet), quiet.shape[1] / 4)


def noise_by_frequency(band: Occupancy) -> np.ndarray | None:
    """The same where a signal reaches the channels at different samples: the median over the band."""
    chosen = np.linspace(0, len(band.power) - 1, 18).astype(int)[1:-1]
    cells = (band.cells(np.array([each])) for each in chosen)
    levels = [noise_of_covariance(covariance_of(each), each.shape[1]) for each in cells]
    known = [each for each in levels if each is not None]
    return np.median(known, axis=0) if len(known) > len(levels) / 2 else None


class Delays(NamedTuple):
    samples: np.ndarray  # (N,) by which each channel is later than the median one; NaN where it does not show
    std: np.ndarray  # (N,)

    def beyond(self, allowed: float = 0.0) -> np.ndarray:
        """The channels that are clearly out by more than `allowed`, such as the time to cross the array."""
        return np.flatnonzero(np.abs(self.samples) > allowed + 0.25 + 4 * self.std)


def channel_delays(Y: np.ndarray, band: Occupancy | None = None) -> Delays | None:
    """The channels' delays, from the one signal that shows them best. None if all are mere carriers."""
    import scipy.fft

    runs = stretches(Y)
    if runs.shape[2] < 32:
        return None
    band = band or Occupancy(Y)
    runs = runs[: max(_LONGEST * 2 // runs.shape[2], 1), :, :_LONGEST]
    size = scipy.fft.next_fast_len(runs.shape[2] * 5 // 4)
    frequencies = np.fft.fftfreq(size)
    # Untapered, the ends of a strong carrier would be a wide signal on every channel.
    taper = np.sin(np.linspace(0, np.pi, runs.shape[2], dtype=np.float32)) ** 3
    spectra = scipy.fft.fft((runs - runs.mean(axis=2, keepdims=True)) * taper, size)
    spectra /= np.sqrt(np.interp(frequencies, band.frequencies, band.power + 1e-6 * band.power.max()))
    power = np.mean(np.abs(spectra) ** 2, axis=(0, 2))
    reference = np.argsort(power)[len(power) // 2]
    cross = np.einsum("fnq,fq->nq", spectra, spectra[:, reference].conj())
    chance = np.einsum("fnq,fq->nq", np.abs(spectra) ** 2, np.abs(spectra[:, reference]) ** 2)

    # One signal at a time: several, from different directions, would pass for a delay.
    rest, choices = frequencies > (0 if band.real else -1), []
    for each in band.peaks:
        offsets = np.abs((frequencies - each.frequency + 0.5) % 1 - 0.5)
        rest &= offsets > each.width + 2 * band.resolution
        choices += [offsets <= each.width / 2] * (each.width > 4 * band.resolution)
    results = [
        _delays(cross * inside, chance @ inside, inside) for inside in [rest, *choices[:6]] if inside.any()
    ]
    for result in results:
        result.samples[reference], result.std[reference] = 0.0, np.delete(result.std, reference).min()
    best = min(results, key=lambda each: np.sort(each.std)[(len(each.std) - 1) // 2], default=None)
    if best is None or np.isfinite(best.samples).sum() < 2:
        return None
    known = np.sort(best.samples[np.isfinite(best.samples)])
    return Delays(best.samples - (known[len(known) // 2] if len(known) > 2 else best.samples[0]), best.std)


def _delays(cross: np.ndarray, chance: np.ndarray, inside: np.ndarray) -> Delays:
    """The peak of each cross-correlation, given as a spectrum, where it stands above `chance`."""
    import scipy.fft

    size = cross.shape[1]
    frequencies = np.fft.fftfreq(size)
    turns = 2 * np.pi * (frequencies - frequencies[inside].mean())
    width = float(np.std(turns[inside])) + 1e-9
    lags = np.arange(-(size // 5), size // 5 + 1)
    strength = np.abs(scipy.fft.ifft(cross, norm="forward")[:, lags]) ** 2
    near_best = strength >= 0.9 * strength.max(axis=1, keepdims=True)  # a repeating signal has many peaks
    delays = lags[np.where(near_best, np.abs(lags), size).argmin(axis=1)].astype(float)
    cross, turns = cross[:, inside], turns[inside]
    for _ in range(5):
        turned = cross * np.exp(1j * np.outer(delays, turns).astype(np.float32))
        peak = turned.sum(axis=1) + 1e-300
        delays -= np.clip(((turned @ turns) / peak).imag / width**2, -0.7 / width, 0.7 / width)
    ratio = np.abs(peak) ** 2 / (3 * chance + 1e-300)  # the taper and the padding make three bins one
    clear = ratio > math.log(size) + 14
    return Delays(
        np.where(clear, delays, np.nan), np.where(clear, 1 / (width * np.sqrt(ratio + 1e-300)), np.inf)
    )
