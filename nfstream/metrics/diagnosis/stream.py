"""Faults that show in the samples, whatever the geometry: DC, delays, several signals, drift and noise."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nfstream.metrics import receiver
from nfstream.metrics.diagnosis.arrivals import Sources, arrivals, sources
from nfstream.metrics.diagnosis.case import Case, Cured, Finding, Fit, Sample, percent
from nfstream.metrics.diagnosis.readings import Bench, Reading
from nfstream.metrics.occupancy import Occupancy, Signal
from nfstream.wording import counted, hertz, listed

_SHORTEST = 32  # samples
_LISTED = 5  # signals
_TOO_WIDE = 0.05  # the bandwidth times the time that a wave takes to cross the array


def _runs(case: Case) -> np.ndarray | None:
    """(F, N, L) the frames' samples, scaled for single precision; None if there are no time samples."""
    found = [each.Y for each in case.samples if each.Y is not None and each.Y.ndim == 2]
    found = [Y for Y in found if Y.shape[1] >= max(_SHORTEST, 0.9 * max(each.shape[1] for each in found))]
    if not found:
        return None
    runs = np.stack([Y[:, : min(each.shape[1] for each in found)] for Y in found])
    return (runs / np.abs(runs).max()).astype(np.complex64)


def _changed(case: Case, change: Callable[[np.ndarray], np.ndarray]) -> Case:
    """With its samples changed. The estimator's figures then say nothing, but for a count that was given."""
    samples = [each if each.Y is None else each._replace(Y=change(each.Y)) for each in case.samples]
    return replace(case, samples=samples, fit=Fit(case.users_given or 0, math.nan))


def _strongest(case: Case) -> tuple[Sample, Sources]:
    """The frame with the most power, of those that have samples or a covariance."""
    sample = max(case.samples, key=lambda each: each.power)
    return sample, sources(sample.Y, sample.R, sample.snapshots)


def _doubtful(case: Case) -> bool:
    """Whether the answer could be an artefact: anything but one path for each user that is expected."""
    return not case.fit.plain or case.fit.users == 0 or (case.blind and case.fit.users > 1.2)


def dc(case: Case) -> Cured:
    """A constant on the channels, strong enough to pass for a user or to pull one aside."""
    if (runs := _runs(case)) is None:
        return None
    rest, kept = runs, 1.0
    pilots = [each.S for each in case.samples if each.S is not None and len(each.S) == runs.shape[2]]
    if len(pilots) == len(runs):  # they have a mean of their own
        bases = np.linalg.qr(np.array(pilots))[0]
        rest = runs - (runs @ bases.conj()) @ bases.swapaxes(1, 2)
        kept = 1 - float(np.mean(np.sum(np.abs(bases.sum(axis=1)) ** 2, axis=1))) / runs.shape[2]
    found = receiver.dc(rest)
    if kept < 0.2 or not found.present:
        return None
    mean = found.mean / kept
    others = sources(np.hstack(runs - mean[:, None]))
    power, signal = float(np.vdot(mean, mean).real), float(others.powers.sum())
    size, length = runs.shape[1:]
    if not case.blind:
        harmful = power > 0.25 * signal or power > size * others.noise
    elif case.users_given and len(others.powers) >= case.users_given:
        harmful = power > 0.03 * others.powers[case.users_given - 1]
    else:
        harmful = case.fit.users > 0 and power > others.noise * math.sqrt(size / length)
    if not harmful or _is_a_carrier(case, mean):
        return None
    share = percent(power / float(np.sum(np.mean(np.abs(runs) ** 2, axis=(0, 2)))))
    effect = "passes for a source" if case.blind else "leaks into the users' channels and the noise level"
    unless = " Unless that is a plain carrier at the very centre," * case.blind
    finding = Finding(
        "dc",
        f"The channels have a DC offset, with {share} of the power, which {effect}.{unless}",
        f"{'t' if unless else 'T'}ake it off with --remove-dc.",
        f"{'t' if unless else 'T'}ake it off with a tuner block that has remove_dc = true.",
    )
    return finding, _changed(case, lambda Y: Y - Y.mean(axis=1, keepdims=True))


def _is_a_carrier(case: Case, mean: np.ndarray) -> bool:
    """DC is alike on all channels, or else unlike any path."""
    if len(mean) < 3 or abs(mean.sum()) ** 2 > 0.9 * len(mean) * np.vdot(mean, mean).real:
        return False
    seen = arrivals(replace(case, samples=[Sample(H=mean[:, None])]))
    trial = seen and Bench(case, seen).trial("given", Reading(), most=max(len(mean) // 4, 1))
    return bool(trial and trial.left(len(mean)) < (0.01 if len(mean) < 6 else 0.05))


def _correlations(Y: np.ndarray, found: Sources) -> tuple[bool, bool]:
    """Whether a strong component's spectrum is uneven, and whether one is a delayed copy of another."""
    basis = found.vectors[:, :4] if len(found.powers) > 1 and len(Y) > 4 else np.eye(len(Y))[:, :8]
    if len(found.powers) == 1 and len(Y) > 4:
        basis = np.c_[found.vectors, np.eye(len(Y))[:, :: -(-len(Y) // 8)]]
    rows = basis.conj().T @ Y[:, : 2**14]
    values, vectors = np.linalg.eigh(rows @ rows.conj().T)
    spectra = np.fft.fft(vectors[:, values > 1e-9 * values[-1]].conj().T @ rows)
    power, limit = np.abs(spectra) ** 2, math.log(spectra.size) + 9
    own = np.abs(np.fft.ifft(power, norm="forward")[:, 1 : rows.shape[1] // 2]) ** 2
    uneven = bool((own.max(axis=1) * rows.shape[1] > limit * power.sum(axis=1) ** 2).any())
    one, other = np.triu_indices(len(spectra), 1)
    cross = np.abs(np.fft.ifft(spectra[one] * spectra[other].conj(), norm="forward")) ** 2
    return uneven, bool((cross.max(axis=1) > limit * np.sum(power[one] * power[other], axis=1)).any())


def delays(case: Case) -> Cured:
    """Channels that are out of step, or a signal so wide that it changes while it crosses the array."""
    if (runs := _runs(case)) is None:
        return None
    sample, found = _strongest(case)
    if sample.Y is None or sample.Y.shape[1] < _SHORTEST or not (case.blind or _is_uneven(sample)):
        return None
    if not _correlations(sample.Y, found)[1]:
        return None
    band, rate, array = Occupancy(runs), case.sample_rate_hz, case.array
    width = 1.0 if band.filled or not band.signals else max(each.width for each in band.signals)
    crossing = array.aperture_m / array.wave_speed_m_s * (rate or 0)  # in samples
    measured = receiver.channel_delays(runs, band)
    late = np.zeros(array.elements) if measured is None else np.nan_to_num(measured.samples)
    aligned = _changed(case, lambda Y: _advanced(Y, late))
    before, after = (_top_share(Y) for Y in (sample.Y, _advanced(sample.Y, late)))
    along = array.centred_m @ np.linalg.lstsq(array.centred_m, late, rcond=1e-3)[0]
    as_a_wave = array.elements > 3 and np.std(late - along) < 0.1 * np.std(late) and after > before
    out = np.empty(0, int) if measured is None else measured.beyond(crossing)
    if len(out) and after > before + 0.02 and (rate or not as_a_wave):
        return _out_of_step(case, late, out, before, after), aligned
    crossing = crossing or float(np.ptp(late)) * bool(as_a_wave)
    if crossing * width > _TOO_WIDE and _doubtful(case):
        size = 2 ** max(math.ceil(math.log2(8 * crossing)), 4)
        narrow = _typed(0.03 / crossing * (rate or 0), 1) if rate else "HZ"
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


def _narrowed(case: Case, centre: float, width: float) -> Case:
    """With only so much of the band, in cycles a sample."""

    def part(Y: np.ndarray) -> np.ndarray:
        count, length = max(round(width * Y.shape[1]), 8), Y.shape[1]
        return np.fft.ifft(
            np.fft.fft(Y)[:, (np.arange(count) - count // 2 + round(centre * length)) % length]
        )

    narrow = _changed(case, part)
    return replace(narrow, samples=[Sample(each.Y) for each in narrow.samples])


def _out_of_step(case: Case, late: np.ndarray, out: np.ndarray, before: float, after: float) -> Finding:
    each = listed([f"{case.channels[n]} by {late[n]:+.1f}" for n in out.tolist()], 8)
    narrow = _typed(0.03 / np.ptp(late) * case.sample_rate_hz, 1) if case.sample_rate_hz else "HZ"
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


def _typed(frequency: float, digits: int) -> str:
    return hertz(frequency, digits).replace(" ", "") if digits > 1 else _typed(float(f"{frequency:.1g}"), 3)


def signals(case: Case) -> Cured:
    """Signals on other frequencies, and from other directions, than each other."""
    if (runs := _runs(case)) is None:
        return None
    sample, found = _strongest(case)
    if sample.Y is None or (len(found.powers) < 2 and len(sample.Y) > 2 and case.fit.plain):
        return None
    if not case.blind and _beside_pilots(sample) < min(0.01 * sample.Y.shape[1], 10):
        return None
    if sample.Y.shape[1] < _SHORTEST or not _correlations(sample.Y, found)[0]:
        return None
    band, heard, directions = Occupancy(runs), [], []
    for each in band.signals:
        near = np.abs((band.frequencies - each.frequency + 0.5) % 1 - 0.5) <= each.width / 2 + band.resolution
        own = sources(band.cells(near)).vectors[:, :1]
        loud = each.share > (1e-4 if case.tuned_hz is None else 0.05) * band.signals[0].share
        if (
            loud
            and own.size
            and all(abs(np.vdot(own, other)) < 0.97 * np.linalg.norm(own) for other in directions)
        ):
            heard.append(each)
            directions.append(own / np.linalg.norm(own))
    count = len(heard) + band.filled
    if count < 2:
        return None
    missed = not case.blind or count > case.fit.users + 0.25 or case.fit.poor
    return _busy(case, heard, band.filled, missed), None if missed else case


def _is_uneven(sample: Sample) -> bool:
    """Whether the pilots leave much more on some channels than on others, or leave a signal."""
    if sample.Y is None or sample.S is None:
        return False
    basis = np.linalg.qr(sample.S)[0]
    left = np.sum(np.abs(sample.Y - sample.Y @ basis.conj() @ basis.T) ** 2, axis=1)
    return bool(left.max() > (1.1 + 8 / math.sqrt(len(basis))) * left.min() or _beside_pilots(sample) > 0.01)


def _beside_pilots(sample: Sample) -> float:
    """The power of the signals that the pilots leave over, against that which they explain."""
    if sample.Y is None or sample.S is None:
        return 0.0
    basis = np.linalg.qr(sample.S)[0]
    theirs = sample.Y @ basis.conj()
    left = sources(sample.Y - theirs @ basis.T, None, sample.snapshots)
    return float(left.powers.sum() * len(basis) / np.vdot(theirs, theirs).real)


def _busy(case: Case, heard: list[Signal], filled: bool, missed: bool) -> Finding:
    rate, centre = case.sample_rate_hz, case.tuned_hz or 0.0

    def place(each: Signal) -> str:
        if not rate:
            return f"{each.frequency:+.4g}"
        step = 10 ** math.floor(math.log10(each.bandwidth * rate / 10))
        return _typed(round((centre + each.frequency * rate) / step) * step, 7)

    places = listed([f"{place(each)} ({percent(each.share)})" for each in heard], _LISTED)
    unit = " times the sample rate" * (not rate)
    width = min(each.bandwidth for each in heard)
    narrow = _typed(float(f"{width * rate:.2g}"), 3) if rate else "HZ"
    example = place(heard[0]) if rate else "HZ"
    held = f"{counted(len(heard), 'signal')} at {places}{unit}" + ", and one that fills it" * filled
    if not missed:
        effect = "each is one of the users"
    elif case.blind:
        effect = f"{counted(round(case.fit.users, 1), 'user')} cannot stand for them, and the strongest wins"
    else:
        effect = "they leak into the users' channels"
    columns = " If the columns are subcarriers and not samples, say so with --axes (M)." * (
        case.axes_guessed and not rate
    )
    return Finding(
        "signals",
        f"The band holds {held}, from different directions: {effect}.",
        f"Keep the one that you want, as in --tune {example} --bandwidth {narrow}"
        f"{', with the --sample-rate' * (not rate)}.{columns}",
        f'Keep the one that you want with a tuner block, as in tune = "{example}", bandwidth = "{narrow}".',
        missed,
    )


def drift(case: Case) -> Cured:
    """One source whose response changes steadily along the frame."""
    if not (case.blind and _doubtful(case)) or case.array.wideband or case.samples[0].Y is None:
        return None
    sample, found = _strongest(case)
    if sample.Y is None or sample.Y.shape[1] < 16 or not len(found.powers):
        return None
    parts = [sources(part) for part in np.array_split(sample.Y, 8, axis=1)]
    if not all(len(part.powers) and part.powers[0] > 0.85 * part.powers.sum() for part in parts):
        return None
    units = np.array([part.vectors[:, 0] / math.sqrt(part.powers[0]) for part in parts])
    apart = 1 - np.abs(units.conj() @ units.T) ** 2
    if (
        apart.max() < 0.02
        or apart.diagonal(1).max() > 0.5 * apart.max()
        or apart.diagonal(2).mean() < 1.5 * apart.diagonal(1).mean()
    ):
        return None
    shorter = max(sample.Y.shape[1] // 16, 1)
    columns = (
        " If the columns are subcarriers, say so with --axes (M) and --subcarrier-spacing."
        * case.axes_guessed
    )
    finding = Finding(
        "drift",
        f"The response changes steadily along a frame: its ends agree to only {percent(1 - apart[0, -1])}. "
        "The source moves, or the channels do not share an oscillator.",
        f"For a source that moves, use --frame-length {shorter}.{columns}",
        f"For a source that moves, use frame_length = {shorter}.",
    )
    return finding, None


def counts(case: Case) -> Cured:
    """More sources than the users allowed, or users that are only noise."""
    if not case.blind or case.array.wideband or not case.samples[0].power or not _doubtful(case):
        return None
    sample, found = _strongest(case)
    given, levels = case.users_given, found.levels
    if given and (there := found.above(0.03)) > given and not case.fit.plain:
        rest = found.powers[given:].sum() / found.powers.sum()
        finding = Finding(
            "users",
            f"There are more sources than the {counted(given, 'user')} allowed: {there} stand above the "
            f"noise, and the rest hold {percent(rest)} of their power.",
            f"Give --users {there}, or leave it out.",
            f"Give users = {there}, or leave it out.",
        )
        return finding, replace(case, fit=Fit(there, math.nan))
    there = len(found.powers)
    share = found.snapshots / sample.Y.shape[1] if sample.Y is not None else 1.0
    spread = 0.0 if levels is None else 10 * math.log10(levels.max() / levels.min())
    if given or case.fit.users < there + 0.5 or (spread < 3 and share > 0.5):
        return None
    kind = (
        f"differs by {spread:.0f} dB between the channels"
        if spread >= 3
        else f"fills only {percent(share)} of the band"
    )
    option, key = (f"Give --users {there}.", f"Give users = {there}.") if there else ("", "")
    finding = Finding(
        "noise",
        f"The noise {kind}, and passes for users: allowing for that, {counted(there, 'source')} "
        f"stand{'s' * (there == 1)} above it.",
        option,
        key,
    )
    return finding, replace(case, fit=Fit(there, math.nan))
