"""Pilots that do not match the samples, and subcarriers that were taken for users."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nfstream.metrics.diagnosis.arrivals import arrivals, least_squares, sources
from nfstream.metrics.diagnosis.bench import Bench, Reading
from nfstream.metrics.diagnosis.case import Case, Cured, Finding, Fit, Sample, percent
from nfstream.wording import hertz, listed

_SHORTEST = 8  # pilots that `sync` can find
_STRUCTURE = 4.0  # nats for each channel by which paths must beat noise
_LOST = 0.05  # of the signals' power
UNEXPLAINED = Finding(
    "timing",
    "Something arrives that the pilots do not explain: they may be out of step, or have a carrier offset.",
    "Add --sync.",
    "Put a sync block before the estimator.",
)


def _shares(Y: np.ndarray, S: np.ndarray, snapshots: float | None = None) -> tuple[float, float]:
    """The power that the pilots explain, and that of the signals in what they leave."""
    fitted = least_squares(Y, S)[0] @ S.swapaxes(-1, -2)
    parts = (Y - fitted)[None] if Y.ndim == 2 else (Y - fitted)[:: -(-len(Y) // 6)]
    spare = (snapshots or Y.shape[-1]) * (1 - S.shape[-1] / S.shape[-2])
    left = 0.0
    for found in (sources(part, None, spare) for part in parts):
        shared = np.max(np.abs(found.vectors) ** 2, axis=0, initial=0) < 0.9 * found.powers
        left += float(found.powers[shared].sum()) / len(parts)
    return float(np.mean(np.abs(fitted) ** 2)) * Y.shape[-2], left


def _looked_at(case: Case) -> list[Sample]:
    """The frames that have pilots to judge, the strongest first."""
    if case.blind and case.settings.get("gains") != "pilots":
        return []
    found = [
        s for s in case.samples if s.Y is not None and s.S is not None and s.S.shape[-2] > s.S.shape[-1] + 2
    ]
    return sorted(found, key=lambda each: -each.power)


def timing(case: Case) -> Cured:
    """Pilots that are early, late or on another carrier. The proof is that `sync` finds them."""
    if case.synced or case.synchronise is None or not (samples := _looked_at(case)):
        return None
    # A clock that drifts shows only in the later frames.
    losses = [_shares(each.Y, each.S, each.snapshots) for each in samples]  # type: ignore[arg-type]
    worst = int(np.argmax([left for _, left in losses]))
    (Y, S, *_), (explained, left) = samples[worst], losses[worst]
    assert Y is not None and S is not None
    if left < _LOST * explained or Y.ndim > 2 or len(S) < max(_SHORTEST, 2 * S.shape[1]):
        return None
    if (period := case.synchronise(Y, S)) is None or not period.locked.any():
        return None
    found, rest = _shares(period.Y, period.S, samples[worst].snapshots)
    before, after = explained / (explained + left), found / (found + rest)
    if after < before + _LOST or after < 1.1 * before:
        return None
    cured = replace(
        case, samples=[Sample(period.Y, period.S)], fit=Fit(case.fit.users, math.nan), synced=True
    )
    return _mistimed(case, period, before, after), cured


def _mistimed(case: Case, period: Any, before: float, after: float) -> Finding:
    length, users = len(period.S), np.flatnonzero(period.locked)
    late = (period.first_sample + period.delays[users] + length / 8) % length - length / 8
    cycles, faults, offset = period.cycles[users], [], ""
    whose = f" (users {listed(users.tolist())})" * (1 < len(period.locked) > len(users))

    def figures(values: np.ndarray, form: str) -> str:
        texts = [format(value, form) for value in values.tolist()]
        return texts[0] if np.ptp(values) < 0.06 else listed(texts, 6)

    if np.abs(late).max() > 0.1:
        faults.append(f"are out of step, starting {figures(late.round(1) + 0.0, 'g')} samples into the frame")
    if np.abs(cycles).max() > 0.05 or not faults:
        speed = (
            f", {hertz(cycles.mean() / length * case.sample_rate_hz, 3)}"
            if case.sample_rate_hz and np.ptp(cycles) < 0.06
            else ""
        )
        faults.append(f"have a carrier offset (cycles a frame: {figures(cycles, '+.2f')}{speed})")
    elif np.abs(late - late[0].round()).max() < 0.1 and period.locked.all():
        offset = "" if case.offset is None else f"{round(case.offset + late[0]) % length}"
    return Finding(
        "timing",
        f"The pilots{whose} {', and '.join(faults)}. They explain {percent(before)} of the signals' "
        f"power, and {percent(after)} once that is allowed for.",
        "Add --sync" + f", or --offset {offset}" * bool(offset) + ".",
        "Put a sync block before the estimator.",
    )


def strangers(case: Case) -> Cured:
    """Signals that the pilots do not explain, so strong that the users' channels are in doubt."""
    if not (samples := _looked_at(case)):
        return None
    Y, S = samples[0][:2]
    assert Y is not None and S is not None
    explained, left = _shares(Y, S, samples[0].snapshots)
    leak = left * S.shape[-1] / (S.shape[-2] - S.shape[-1])
    if leak < 0.05 * explained or left < 0.5 * explained:
        return None
    said = f"The pilots explain only {percent(explained / (explained + left))} of the signals' power"
    if _shares(Y, S.conj(), samples[0].snapshots)[1] < 0.3 * left:
        mend = "Conjugate the pilots, or undo the exchange of I and Q."
        return Finding("pilots", f"{said}, and their conjugates explain the rest.", mend, mend), None
    if case.array.wideband and not case.synced and case.sample_rate_hz:
        option, keys = (
            "Add --sync, and check --fft and --cyclic-prefix.",
            "Put a sync block before the subcarriers.",
        )
        return Finding(
            "timing", f"{said}: they may be out of step, or have a carrier offset.", option, keys
        ), None
    finding = Finding(
        "pilots",
        f"{said}{', at any delay or carrier offset nearby' * (not case.array.wideband)}: they are not the "
        "ones that were sent, or another transmitter is on.",
        "Check --pilots and --frame-length, or do without them: --method pr-cf.",
        "Check the source's pilots and frame_length, or do without them: a pr-cf block.",
    )
    return finding, None


def unheard(case: Case) -> Cured:
    """With no samples to look at: what passes for noise is no noise, as the channels show.

    Either the paths leave far less than it would, or a user who is not found has a channel made of paths.
    """
    if case.blind or case.samples[0].power:
        return None
    if (case.fit.misfit or 1) < 0.15 and case.array.elements >= 8 and not case.settings.get("noise_power"):
        return UNEXPLAINED, None
    samples = [Sample(H=each.unheard) for each in case.samples if each.unheard is not None]
    if not samples or case.array.wideband or (seen := arrivals(replace(case, samples=samples))) is None:
        return None
    trial = Bench(case, seen).trial("given", Reading())
    if trial is None or trial.cost > len(seen.X) * (trial.seen.X.shape[1] - _STRUCTURE) - _STRUCTURE:
        return None
    return UNEXPLAINED, None


def subcarriers_as_users(case: Case) -> Cured:
    """Many users, each with nearly the channel of the one before."""
    sample = case.samples[0]
    if case.array.wideband or not case.axes_guessed or sample.Y is None or sample.S is None or case.blind:
        return None
    if (users := sample.S.shape[1]) < 12:
        return None
    H = least_squares(sample.Y, sample.S)[0]
    H = H[:, H.any(axis=0)] / np.linalg.norm(H[:, H.any(axis=0)], axis=0)
    alike = np.abs(np.sum(H[:, 1:].conj() * H[:, :-1], axis=0)) ** 2
    if len(alike) < 8 or np.median(alike) < 0.9:
        return None
    finding = Finding(
        "subcarriers",
        f"The {users} users look like the subcarriers of one: each one's channel is "
        f"{percent(float(np.median(alike)))} that of the next.",
        "If so, give --axes with M for that axis, and --subcarrier-spacing or --frequencies.",
        "If so, give axes with M for that axis, and subcarrier_spacing or frequencies.",
    )
    return finding, case
