"""Stored subcarriers: their frequencies, which of them are null, and whether their halves are swapped."""

import numpy as np

from nfstream.errors import InputError
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.wording import hertz, listed

_NO_CARRIER = "give --carrier (in a flow, carrier_hz in [array])"


def frequencies(capture: RawFrames, carrier_hz: float | None, radio: bool, notes: list[str]) -> np.ndarray:
    """The absolute frequency of each stored subcarrier; NaN for one to leave out."""
    count, spacing, values = capture.subcarriers or 0, capture.spacing_hz, capture.listed_hz
    if values is None:
        values = np.arange(count) - count // 2.0
    stated = values[np.isfinite(values)]
    if not len(stated):
        raise InputError("none of the subcarriers' frequencies is a finite number")
    whole = bool((stated == np.rint(stated)).all()) and np.abs(stated).max() < 2**16
    if spacing and whole and (capture.listed_hz is None or np.ptp(stated) < spacing * (len(stated) - 1) / 2):
        if not carrier_hz:
            raise InputError(f"a subcarrier spacing needs the frequency that it is about: {_NO_CARRIER}")
        middle = np.ceil((stated.min() + stated.max()) / 2) if stated.min() >= 0 and count > 1 else 0
        if middle:
            notes.append(
                f"the subcarriers are numbered from {stated.min():g}, so {middle:g} is at the carrier"
            )
        values = carrier_hz + (values - middle) * spacing
    elif stated.min() < 0 or (radio and stated.min() == 0) or (carrier_hz and stated.max() < carrier_hz / 2):
        if not carrier_hz:
            raise InputError(
                f"the subcarriers' frequencies are offsets, as they start at {stated.min():g}: {_NO_CARRIER}"
            )
        if len(stated) > 1 and np.ptp(stated) / (len(stated) - 1) < 1e-8 * carrier_hz:
            raise InputError(
                f"the subcarriers' frequencies run from {stated.min():g} to {stated.max():g}, which cannot "
                "be in Hz; give them in Hz, or if they are indices, give --subcarrier-spacing"
            )
        notes.append("the subcarriers' frequencies are taken as offsets from the carrier")
        values = carrier_hz + values
    if capture.options.fft_order:
        values = np.fft.ifftshift(values)
    return np.where(values > 0, values, np.nan)


def in_band(
    frequencies_hz: np.ndarray, band: tuple[float, float] | None, carrier_hz: float | None
) -> np.ndarray:
    """Which frequencies lie in the band. It may be given as offsets from the carrier."""
    if band is None:
        return np.isfinite(frequencies_hz)
    low, high = np.nanmin(frequencies_hz), np.nanmax(frequencies_hz)
    origin = (carrier_hz or (low + high) / 2) if band[0] < 0 or band[1] < low / 2 else 0.0
    slack = 1e-12 * high
    chosen = (frequencies_hz >= origin + band[0] - slack) & (frequencies_hz <= origin + band[1] + slack)
    if not chosen.any():
        raise InputError(
            f"--band {band[0]:g}:{band[1]:g} holds none of the frequencies, which run from {hertz(low)} "
            f"to {hertz(high)}"
        )
    return chosen


def nulls(frequencies_hz: np.ndarray, power: np.ndarray, elements: int | None) -> np.ndarray:
    """Subcarriers with no signal: those of no power, and runs of noise that end in cliffs.

    A fade has slopes or is narrow, and is kept. Over few `elements` chance makes steeper ones; None keeps
    all noise.
    """
    null = ~(power > 0)
    if null.all():
        return ~null
    live = np.array([index for index in np.argsort(frequencies_hz) if not null[index]])
    if elements and len(live) >= 8:
        depth, level = 6 if elements >= 8 else 30, power[live]
        low = level < np.percentile(level, 75) / depth
        edges = np.flatnonzero(np.diff(low, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            beside = [level[index] for index in (start - 1, stop) if 0 <= index < len(level)]
            rims = max(level[start], level[stop - 1], np.median(level[start:stop]))
            usual = (
                stop - start > 2 or start in (0, len(level) // 2, (len(level) - 1) // 2) or stop == len(level)
            )
            null[live[start:stop]] = usual and min(beside) > depth * rims
    return null


def null_note(null: np.ndarray) -> str:
    runs = np.flatnonzero(np.diff(null, prepend=False, append=False)).reshape(-1, 2)
    spans = [f"{start}" if stop == start + 1 else f"{start}-{stop - 1}" for start, stop in runs]
    return f"{null.sum():,} of the {len(null):,} subcarriers are null, and are left out: {listed(spans, 8)}"


def halves_swapped(frequencies_hz: np.ndarray, null: np.ndarray, channels: list[np.ndarray]) -> bool:
    """Whether channels (M, anything) run on from the band's top to its bottom, and break in its middle."""
    order = np.argsort(frequencies_hz)
    f, null, count = frequencies_hz[order], null[order], len(order)
    if count < 12 or not (np.diff(f) > 0).all() or not channels:
        return False
    step = np.median(np.diff(f))
    index = np.flatnonzero(~null)
    gaps = np.diff(index)
    widest = int(gaps.argmax()) if len(gaps) else 0
    ends = index[0] + count - 1 - index[-1]
    guards = len(gaps) and index[widest] < count // 2 < index[widest + 1] and gaps[widest] > max(3, ends + 1)
    if guards and null[0]:  # the carrier's own null comes first, and the guard bands meet in the middle
        return True
    lower, upper = index[index < (count + 1) // 2], index[index >= (count + 1) // 2]
    if min(len(lower), len(upper)) < 6:
        return False
    if np.diff(f).max() > 4.5 * step:
        return False
    across = round((f[upper[0]] - f[lower[-1]]) / step)
    around = ends + max(round(np.diff(f)[count // 2 - 1 : count // 2 + 1].max() / step), 1)
    errors = np.zeros((2, 2))
    for H in channels:
        H = H[order] / (np.linalg.norm(H[~np.isnan(H).any(axis=1)]) or 1)
        errors += [_seam(H[lower], H[upper], across), _seam(H[upper], H[lower], around)]
    (stated, usual), (swapped, usual_swapped) = errors + 1e-7 * len(channels) / count
    margin = 2 if len(channels) * channels[0].shape[1] >= 24 else 4
    runs_on = swapped < 2.5 * usual_swapped and swapped < 0.7 * len(channels) / len(index)
    return bool(runs_on and (guards or (stated > margin * usual and stated > margin * swapped)))


def _seam(below: np.ndarray, above: np.ndarray, gap: int) -> tuple[float, float]:
    """How well linear prediction carries over the seam between two runs, and how well it does within them."""
    from numpy.lib.stride_tricks import sliding_window_view

    below, above, shortest = below[-64:], above[:64], min(len(below), len(above), 64)
    taps = min(8, (shortest - gap) // 3)
    if taps < 1:
        return np.inf, np.inf
    runs = [
        below,
        above,
        below[::-1].conj(),
        above[::-1].conj(),
    ]  # a sum of delays is as predictable backwards
    windows = np.concatenate(
        [sliding_window_view(run, taps + gap, axis=0).reshape(-1, taps + gap) for run in runs]
    )
    weights = np.linalg.lstsq(windows[:, :taps], windows[:, -1], rcond=1e-6)[0]
    within = np.mean(np.abs(windows[:, :taps] @ weights - windows[:, -1]) ** 2) * below.shape[1]
    misses = [weights @ below[-taps:] - above[0], weights @ runs[3][-taps:] - runs[2][0]]
    return float(np.sum(np.abs(misses) ** 2) / 2), float(within)
