"""Delays between the channels of time samples: the receiver's own, or a wide signal's across the array."""

import math
from dataclasses import replace

import numpy as np

from nfstream.metrics import receiver
from nfstream.metrics.diagnosis.arrivals import sources
from nfstream.metrics.diagnosis.case import Case, Cured, Finding, Sample, percent
from nfstream.metrics.diagnosis.samples import (
    SHORTEST,
    beside_pilots,
    changed,
    correlations,
    doubtful,
    runs_of,
    strongest,
    typed,
)
from nfstream.metrics.occupancy import Occupancy
from nfstream.wording import listed

_TOO_WIDE = 0.05  # the bandwidth times the time that a wave takes to cross the array


def delays(case: Case) -> Cured:
    """Channels that are out of step, or a signal so wide that it changes while it crosses the array."""
    if (runs := runs_of(case)) is None:
        return None
    sample, found = strongest(case)
    if sample.Y is None or sample.Y.shape[1] < SHORTEST or not (case.blind or _is_uneven(sample)):
        return None
    if not correlations(sample.Y, found)[1]:
        return None
    band, rate, array = Occupancy(runs), case.sample_rate_hz, case.array
    width = 1.0 if band.filled or not band.signals else max(each.width for each in band.signals)
    crossing = array.aperture_m / array.wave_speed_m_s * (rate or 0)  # in samples
    measured = receiver.channel_delays(runs, band)
    late = np.zeros(array.elements) if measured is None else np.nan_to_num(measured.samples)
    aligned = changed(case, lambda Y: _advanced(Y, late))
    before, after = (_top_share(Y) for Y in (sample.Y, _advanced(sample.Y, late)))
    along = array.centred_m @ np.linalg.lstsq(array.centred_m, late, rcond=1e-3)[0]
    as_a_wave = array.elements > 3 and np.std(late - along) < 0.1 * np.std(late) and after > before
    out = np.empty(0, int) if measured is None else measured.beyond(crossing)
    if len(out) and after > before + 0.02 and (rate or not as_a_wave):
        return _out_of_step(case, late, out, before, after), aligned
    crossing = crossing or float(np.ptp(late)) * bool(as_a_wave)
    if crossing * width > _TOO_WIDE and doubtful(case):
        size = 2 ** max(math.ceil(math.log2(8 * crossing)), 4)
        narrow = typed(0.03 / crossing * (rate or 0), 1) if rate else "HZ"
        unknown = " and --sample-rate" * (not rate)
        finding = Finding(
            "width",
            f"The signal is too wide for the aperture: a wave takes {crossing:.2g} samples to cross the "
            "array, so that one source looks like several.",
            f"Split the band with --fft {size}{unknown}, or keep a part of it with --bandwidth {narrow}.",
            f"Split the band with a subcarriers block (fft = {size}), or keep a part of it with a tuner "
            f'block (bandwidth = "{narrow}").',
        )
        centre = float(band.frequencies[band.power.argmax()]) * (width < 0.5)
        return finding, _narrowed(case, centre, 0.03 / crossing) if case.blind else None
    return None


def _is_uneven(sample: Sample) -> bool:
    """Whether the pilots leave much more on some channels than on others, or leave a signal."""
    if sample.Y is None or sample.S is None:
        return False
    basis = np.linalg.qr(sample.S)[0]
    left = np.sum(np.abs(sample.Y - sample.Y @ basis.conj() @ basis.T) ** 2, axis=1)
    return bool(left.max() > (1.1 + 8 / math.sqrt(len(basis))) * left.min() or beside_pilots(sample) > 0.01)


def _narrowed(case: Case, centre: float, width: float) -> Case:
    """With only so much of the band, in cycles a sample."""

    def part(Y: np.ndarray) -> np.ndarray:
        count, length = max(round(width * Y.shape[1]), 8), Y.shape[1]
        return np.fft.ifft(
            np.fft.fft(Y)[:, (np.arange(count) - count // 2 + round(centre * length)) % length]
        )

    narrow = changed(case, part)
    return replace(narrow, samples=[Sample(each.Y) for each in narrow.samples])


def _out_of_step(case: Case, late: np.ndarray, out: np.ndarray, before: float, after: float) -> Finding:
    each = listed([f"{case.channels[n]} by {late[n]:+.1f}" for n in out.tolist()], 8)
    narrow = typed(0.03 / np.ptp(late) * case.sample_rate_hz, 1) if case.sample_rate_hz else "HZ"
    return Finding(
        "delays",
        f"The channels are out of step, with a delay in samples of channel {each}. In step, the strongest "
        f"source holds {percent(after)} of the power in place of {percent(before)}.",
        "Start the channels together or shift them in the file; or keep a narrow band with "
        f"--bandwidth {narrow}, and calibrate it (nfstream calibrate).",
        "Start the channels together, or delay the early ones in the radio; or keep a narrow band with a "
        f'tuner block (bandwidth = "{narrow}"), and calibrate it.',
    )


def _advanced(Y: np.ndarray, late: np.ndarray) -> np.ndarray:
    return np.fft.ifft(np.fft.fft(Y) * np.exp(2j * np.pi * np.outer(late, np.fft.fftfreq(Y.shape[1]))))


def _top_share(Y: np.ndarray) -> float:
    found = sources(Y - Y.mean(axis=1, keepdims=True))
    return float(found.powers.max(initial=0) / np.sum(np.var(Y, axis=1)))
