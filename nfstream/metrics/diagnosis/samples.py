"""What the tests on time samples share."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nfstream.metrics.diagnosis.arrivals import Sources, sources
from nfstream.metrics.diagnosis.case import Case, Fit, Sample
from nfstream.wording import hertz

SHORTEST = 32  # samples


def runs_of(case: Case) -> np.ndarray | None:
    """(F, N, L) the frames' samples, scaled for single precision; None if there are no time samples."""
    found = [each.Y for each in case.samples if each.Y is not None and each.Y.ndim == 2]
    found = [Y for Y in found if Y.shape[1] >= max(SHORTEST, 0.9 * max(each.shape[1] for each in found))]
    if not found:
        return None
    runs = np.stack([Y[:, : min(each.shape[1] for each in found)] for Y in found])
    return (runs / np.abs(runs).max()).astype(np.complex64)


def changed(case: Case, change: Callable[[np.ndarray], np.ndarray]) -> Case:
    """With its samples changed. The estimator's figures then say nothing, but for a count that was given."""
    samples = [each if each.Y is None else each._replace(Y=change(each.Y)) for each in case.samples]
    return replace(case, samples=samples, fit=Fit(case.users_given or 0, math.nan))


def strongest(case: Case) -> tuple[Sample, Sources]:
    """The frame with the most power, of those that have samples or a covariance."""
    sample = max(case.samples, key=lambda each: each.power)
    return sample, sources(sample.Y, sample.R, sample.snapshots)


def doubtful(case: Case) -> bool:
    """Whether the answer could be an artefact: anything but one path for each user that is expected."""
    return not case.fit.plain or case.fit.users == 0 or (case.blind and case.fit.users > 1.2)


def correlations(Y: np.ndarray, found: Sources) -> tuple[bool, bool]:
    """Whether a strong component's spectrum is uneven, and whether one is a delayed copy of another."""
    basis = found.vectors[:, :4] if len(found.powers) > 1 and len(Y) > 4 else np.eye(len(Y))[:, :8]
    if len(found.powers) == 1 and len(Y) > 4:
        basis = np.c_[found.vectors, np.eye(len(Y))[:, :: -(-len(Y) // 8)]]
    rows = basis.conj().T @ Y[:, : 2**14]
    values, vectors = np.linalg.eigh(rows @ rows.conj().T)
    if not values[-1] > 0:
        return False, False
    spectra = np.fft.fft(vectors[:, values > 1e-9 * values[-1]].conj().T @ rows)
    power, limit = np.abs(spectra) ** 2, math.log(spectra.size) + 9
    own = np.abs(np.fft.ifft(power, norm="forward")[:, 1 : rows.shape[1] // 2]) ** 2
    uneven = bool((own.max(axis=1) * rows.shape[1] > limit * power.sum(axis=1) ** 2).any())
    one, other = np.triu_indices(len(spectra), 1)
    cross = np.abs(np.fft.ifft(spectra[one] * spectra[other].conj(), norm="forward")) ** 2
    return uneven, bool((cross.max(axis=1) > limit * np.sum(power[one] * power[other], axis=1)).any())


def beside_pilots(sample: Sample) -> float:
    """The power of the signals that the pilots leave over, against that which they explain."""
    if sample.Y is None or sample.S is None:
        return 0.0
    basis = np.linalg.qr(sample.S)[0]
    theirs = sample.Y @ basis.conj()
    left = sources(sample.Y - theirs @ basis.T, None, sample.snapshots)
    return float(left.powers.sum() * len(basis) / np.vdot(theirs, theirs).real)


def typed(frequency: float, digits: int) -> str:
    return hertz(frequency, digits).replace(" ", "") if digits > 1 else typed(float(f"{frequency:.1g}"), 3)
