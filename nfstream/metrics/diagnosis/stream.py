"""Faults that change the count of users: DC, drift within a frame, and noise."""

import math
from dataclasses import replace

import numpy as np

from nfstream.metrics import receiver
from nfstream.metrics.diagnosis.arrivals import arrivals, sources
from nfstream.metrics.diagnosis.bench import Bench, Reading
from nfstream.metrics.diagnosis.case import Case, Cured, Finding, Fit, Sample, percent
from nfstream.metrics.diagnosis.samples import (
    changed,
    doubtful,
    runs_of,
    strongest,
)
from nfstream.wording import counted


def dc(case: Case) -> Cured:
    """A constant on the channels, strong enough to pass for a user or to pull one aside."""
    if (runs := runs_of(case)) is None:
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
    return finding, changed(case, lambda Y: Y - Y.mean(axis=1, keepdims=True))


def _is_a_carrier(case: Case, mean: np.ndarray) -> bool:
    """DC is alike on all channels, or else unlike any path."""
    if len(mean) < 3 or abs(mean.sum()) ** 2 > 0.9 * len(mean) * np.vdot(mean, mean).real:
        return False
    seen = arrivals(replace(case, samples=[Sample(H=mean[:, None])]))
    trial = seen and Bench(case, seen).trial("given", Reading(), most=max(len(mean) // 4, 1))
    return bool(trial and trial.left(len(mean)) < (0.01 if len(mean) < 6 else 0.05))


def drift(case: Case) -> Cured:
    """One source whose response changes steadily along the frame."""
    if not (case.blind and doubtful(case)) or case.array.wideband or case.samples[0].Y is None:
        return None
    sample, found = strongest(case)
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
    if not case.blind or case.array.wideband or not case.samples[0].power or not doubtful(case):
        return None
    sample, found = strongest(case)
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
    finding = Finding(
        "noise",
        f"The noise {kind}. Allowing for that, the eigenvalues show {counted(there, 'source')}, so the other "
        "users are faint sources or else noise.",
        "If you know how many sources there are, give --users.",
        "If you know how many sources there are, give users.",
    )
    return finding, replace(case, fit=Fit(there, math.nan))
