"""Faults that show across subcarriers: delays between the channels, and paths outside the delays searched."""

import math
from dataclasses import replace

import numpy as np

from nfstream.metrics.diagnosis.arrivals import least_squares
from nfstream.metrics.diagnosis.case import CALIBRATE, Case, Cured, Finding, Fit, Sample, percent
from nfstream.wording import listed

_MOST_SUBCARRIERS = 512


def _scan(case: Case) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """A run of subcarriers, a period of delays about 0, and (D, M) the phases that undo each."""
    band, period = case.array.frequencies_hz, case.array.delay_period_s
    if band is None or len(band) < 8:
        return None
    run = np.argsort(np.abs(band - np.median(band)), kind="stable")[:_MOST_SUBCARRIERS]
    count = min(math.ceil(2 * period * np.ptp(band[run])), 4 * _MOST_SUBCARRIERS)
    delays = (np.arange(count) - count // 2) * period / count
    return run, delays, np.exp(2j * np.pi * np.outer(delays, band[run] - case.array.carrier_hz))


def _seconds(value: float) -> str:
    unit, scale = ("ns", 1e9) if abs(value) < 1e-5 else ("us", 1e6) if abs(value) < 1e-3 else ("ms", 1e3)
    return f"{float(f'{value * scale:.3g}'):g}{unit}"


def _channels(sample: Sample) -> np.ndarray | None:
    return sample.H if sample.Y is None or sample.S is None else least_squares(sample.Y, sample.S)[0]


def late_channels(case: Case) -> Cured:
    """A channel whose signal comes sooner or later than any wave across the array could bring it."""
    if (case.fit.users and case.fit.plain) or (scan := _scan(case)) is None:
        return None
    (run, delays, undo), array, sample = scan, case.array, case.samples[0]
    reference, step = array.elements // 2, delays[1] - delays[0]
    values = sample.Y if case.blind and sample.Y is not None else _channels(sample)
    if values is not None:
        cross = np.einsum("mnl,ml->mn", values[run], values[run, reference].conj())
    elif sample.R is not None:
        cross = sample.R[run, :, reference]
    else:
        return None
    strength = np.abs(undo @ cross)
    crossing = np.linalg.norm(array.positions_m - array.positions_m[reference], axis=1) / array.wave_speed_m_s
    possible = np.abs(delays)[:, None] <= crossing + 0.6 * step
    chance = np.sqrt(np.sum(np.abs(cross) ** 2, axis=0) * (math.log(strength.size) + 5))
    if case.fit.poor or (
        case.fit.paths > 2 and case.fit.explained > 0.95
    ):  # few subcarriers never reach that
        chance = np.minimum(chance, 0.9 * np.abs(cross).sum(axis=0))
    peak = strength.max(axis=0)
    out = (peak > 1.5 * (possible * strength).max(axis=0)) & (peak > chance) & (peak > 0.5 * np.median(peak))
    # Echoes can cancel a channel's likeness to another. They leave its power by delay where it was.
    if values is not None and values is not sample.Y:
        spectra = np.fft.fft(
            np.abs(undo @ values[run, :, np.abs(values).sum(axis=(0, 1)).argmax()]) ** 2, axis=0
        )
        spectra[0] = 0
        shifted = np.fft.ifft(spectra * spectra[:, [reference]].conj(), axis=0).real
        strength = np.roll(shifted, len(delays) // 2, axis=0)
        out &= strength.max(axis=0) > 1.5 * (possible * strength).max(axis=0)
    else:
        out &= peak > np.maximum(0.7 * np.abs(cross).sum(axis=0), 2.5 * (possible * strength).max(axis=0))
    late = np.where(out, delays[strength.argmax(axis=0)], 0.0)
    late -= np.sort(late)[len(late) // 2] if len(late) > 2 else 0.0
    if not len(named := np.flatnonzero(np.abs(late) > 1.5 * step + crossing.max() * ~out)):
        return None
    each = listed([f"{case.channels[n]} by {_seconds(late[n])}" for n in named.tolist()], 8)
    said = f"The channels are out of step, by more than a wave takes to cross the array: channel {each}."
    return Finding("delays", said, *CALIBRATE), None


def delay_span(case: Case) -> Cured:
    """Energy that arrives outside the delays that are searched."""
    span = case.settings.get("delays")
    if not span or not (case.fit.poor or not case.fit.users) or (scan := _scan(case)) is None:
        return None
    (run, delays, undo), period = scan, case.array.delay_period_s
    if (H := _channels(case.samples[0])) is None:
        return None
    profile = np.sum(np.abs(undo @ H[run].reshape(len(run), -1)[:, :256]) ** 2, axis=1)
    profile = np.maximum(profile - 2 * np.median(profile), 0)
    margin = 2 * (delays[1] - delays[0])
    outside = (delays - span[0] + margin) % period > span[1] - span[0] + 2 * margin
    if (share := profile[outside].sum() / (profile.sum() or 1)) < max(0.05, 0.3 * case.fit.excess):
        return None
    peak = delays[outside][profile[outside].argmax()] % period
    finding = Finding(
        "delay span",
        f"{percent(share)} of the energy arrives outside the delays searched, most at {_seconds(peak)}.",
        "Widen --delays, or leave it out.",
        "Widen delays, or leave it out.",
    )
    return finding, replace(case, fit=Fit(case.fit.users, math.nan))
