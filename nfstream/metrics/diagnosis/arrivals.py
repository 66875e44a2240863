"""What arrives at the array in a few frames, as vectors that paths can be fitted to."""

import math
from typing import NamedTuple

import numpy as np

from nfstream.metrics.diagnosis.case import Case, Sample
from nfstream.metrics.receiver import noise_of_covariance
from nfstream.model.array import Array

MOST_SOURCES = 6
_MOST_SCENES = 8
_DENSE = 128  # elements up to which a covariance is taken apart whole
_LEVELLED = 64  # and up to which the noise may differ between them
_SQUINT = 0.05  # cycles across the array by which the ends of a sub-band may differ
_FAINT = 0.003  # of the strongest source: gain errors leave as much
_SUB_BANDS, _TAPS = 3, 2


class Sources(NamedTuple):
    """The eigenvectors of a covariance that stand above its noise, strongest first."""

    vectors: np.ndarray  # (N, K), each times the root of its power above the noise
    noise: float  # an element
    snapshots: float
    levels: np.ndarray | None = None  # (N,) of the noise, where they differ

    @property
    def powers(self) -> np.ndarray:
        return np.sum(np.abs(self.vectors) ** 2, axis=0)

    def above(self, share: float) -> int:
        """How many have this share of the strongest one's power."""
        return int(np.sum(self.powers >= share * self.powers.max(initial=0)))


class Arrivals(NamedTuple):
    """Scenes that differ from each other. The columns of one are sums of the same paths."""

    X: np.ndarray  # (B, N, K) of unit energy each, padded with columns of zeros
    wavenumber: np.ndarray  # (B,)
    noise: np.ndarray  # (B,) its share of the energy

    @property
    def columns(self) -> np.ndarray:
        return self.X.any(axis=1).sum(axis=1)

    def of(self, elements: np.ndarray) -> "Arrivals":
        """The same at these elements, in this order."""
        X = self.X[:, elements]
        return self._replace(X=X / (np.linalg.norm(X, axis=(1, 2), keepdims=True) + 1e-300))


def sources(
    Y: np.ndarray | None, R: np.ndarray | None = None, snapshots: float | None = None, least: int = 0
) -> Sources:
    """From snapshots (N, L), or else from a covariance. So many `snapshots` are independent.

    Of `least` sources, which the estimator has found, even weak ones are kept."""
    if Y is not None:
        snapshots = snapshots or Y.shape[1]
        Y = Y.astype(complex) / math.sqrt(Y.shape[1])
    found = _sources(Y, R, snapshots or 1.0, least)
    faint = found.powers.sum() < len(found.vectors) * found.noise
    if (len(found.powers) > 1 or (least and faint)) and len(found.vectors) <= _LEVELLED:
        R = R if Y is None else Y @ Y.conj().T
        assert R is not None
        levels = noise_of_covariance(R, found.snapshots)
        if levels is not None and np.ptp(np.log(levels[levels > 0])) > 0.2:
            levels = np.where(levels > 0, levels, np.median(levels[levels > 0]))
            white = _sources(None, R / np.sqrt(np.outer(levels, levels)), found.snapshots, least)
            vectors, sizes, _ = np.linalg.svd(white.vectors * np.sqrt(levels)[:, None], full_matrices=False)
            return Sources(vectors * sizes, white.noise * float(levels.mean()), found.snapshots, levels)
    return found


def _sources(Y: np.ndarray | None, R: np.ndarray | None, snapshots: float, least: int) -> Sources:
    data = R if Y is None else Y
    assert data is not None
    size, total = len(data), float(np.trace(data).real if Y is None else np.vdot(Y, Y).real)

    def times(basis: np.ndarray) -> np.ndarray:
        return data @ (basis if Y is None else Y.conj().T @ basis)

    if size <= _DENSE:
        values, vectors = np.linalg.eigh(data if Y is None else Y @ Y.conj().T)
    else:
        basis = np.random.default_rng(0).standard_normal((size, 2 * MOST_SOURCES + 4))
        for _ in range(3):
            basis = np.linalg.qr(times(basis))[0]
        values, turn = np.linalg.eigh(basis.conj().T @ times(basis))
        vectors = basis @ turn
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    if snapshots < 2:
        return Sources(vectors[:, :1] * math.sqrt(values[0]), 0.0, snapshots)
    before = np.arange(min(len(values), size - 1, int(snapshots) - 1, 2 * MOST_SOURCES))
    rest = np.maximum(total - np.cumsum(values[before]), 1e-14 * total)
    noise = rest / (size - before - 1) * snapshots / (snapshots - before - 1)
    edge = np.where(before < least, 0.8, 1.3) * (1 + np.sqrt((size - before + 6) / snapshots)) ** 2
    count = int(np.flatnonzero(values[before] > edge * noise).max(initial=-1)) + 1
    level = float(noise[count - 1]) if count else total / size
    return Sources(vectors[:, :count] * np.sqrt(np.maximum(values[:count] - level, 0)), level, snapshots)


def least_squares(Y: np.ndarray, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The channels (..., N, K), and (K,) the variance of each value; 0 where no snapshot is spare."""
    inverse = np.linalg.pinv(S.astype(complex))
    H = Y @ inverse.swapaxes(-1, -2)
    spare = Y.size * (1 - S.shape[-1] / S.shape[-2])
    noise = np.sum(np.abs(Y - H @ S.swapaxes(-1, -2)) ** 2) / spare if spare > 0 else 0.0
    return H, noise * np.sum(np.abs(inverse) ** 2, axis=-1).reshape(-1, S.shape[-1]).mean(axis=0)


def sub_bands(array: Array, squint: float) -> list[np.ndarray]:
    """A few runs of subcarriers, each so narrow that a path looks the same on all of it."""
    band = array.frequencies_hz
    assert band is not None
    reach = squint * array.wave_speed_m_s / array.aperture_m / 2
    middles = np.sort(band)[((np.arange(_SUB_BANDS) + 0.5) / _SUB_BANDS * len(band)).astype(int)]
    if reach > np.ptp(band) / 2:
        middles = middles[[_SUB_BANDS // 2]]
    return [np.flatnonzero(np.abs(band - middle) <= reach)[:256] for middle in np.unique(middles)]


def arrivals(case: Case) -> Arrivals | None:
    """Each user's channel where there are pilots, and else each frame's signal subspace."""
    array, loudest = case.array, max(case.samples, key=lambda each: each.power, default=None)
    scenes: list[tuple[np.ndarray, float, float]] = []
    parts: list[tuple[np.ndarray | None, float]] = [(None, array.wavenumber)]
    if (band := array.frequencies_hz) is not None:
        runs = sub_bands(array, _SQUINT * (1 if case.blind else 2))
        parts = [(run, array.wavenumber * band[run].mean() / array.carrier_hz) for run in runs]
    for turn in range(len(parts)):
        for number, sample in enumerate(case.samples):
            run, wavenumber = parts[(turn + number + len(parts) // 2) % len(parts)]
            found = _scenes(case, sample, run, sample is loudest) if len(scenes) < _MOST_SCENES else []
            sized = [(X, np.linalg.norm(X), noise) for X, noise in found if X.any()]
            units = [(X / size, wavenumber, noise / size**2) for X, size, noise in sized]
            most = min(
                0.7, 0.2 + 3 * min((each[2] for each in units), default=0)
            )  # a silent user is no scene
            for scene in units:
                if scene[2] < most and not any(_alike(scene, other) for other in scenes):
                    scenes.append(scene)
    if not (scenes := scenes[:_MOST_SCENES]):
        return None
    matrices, wavenumbers, noises = zip(*scenes, strict=True)
    width = max(X.shape[1] for X in matrices)
    padded = np.array([np.pad(X, ((0, 0), (0, width - X.shape[1]))) for X in matrices], complex)
    return Arrivals(padded, np.array(wavenumbers), np.array(noises))


def _scenes(
    case: Case, sample: Sample, run: np.ndarray | None, heard: bool
) -> list[tuple[np.ndarray, float]]:
    """Matrices (N, K), each with the energy of its noise. `heard`: the frame surely has users."""
    if run is not None and sample.H is not None and case.blind:
        run = run[[len(run) // 2]]  # a blind estimate has a factor of its own on each subcarrier
    Y, S, R, H = (
        each if each is None or run is None or each.ndim < 3 else each[run]
        for each in (sample.Y, sample.S, sample.R, sample.H)
    )
    size = case.array.elements
    if Y is None and R is None and H is None:
        return []
    if Y is not None and S is not None and not case.blind:
        H, variances = least_squares(Y, S)
    elif H is not None:
        variances = sample.error * np.mean(np.abs(H.reshape(-1, H.shape[-1])) ** 2, axis=0)
    else:
        snapshots = sample.snapshots and sample.snapshots * (1 if run is None else len(run))
        if run is not None:
            Y, R = None if Y is None else np.hstack(list(Y)), None if R is None else R.mean(axis=0)
        users = math.ceil(case.fit.users - 0.25)
        return _subspace(sources(Y, R, snapshots, int(case.fit.users) * heard), users or MOST_SOURCES)
    if run is None or len(run) == 1:
        return [(H.reshape(size, -1)[:, [user]], size * variances[user]) for user in range(H.shape[-1])][:4]
    band = np.asarray(case.array.frequencies_hz)[run]
    return [
        each for user in range(min(H.shape[-1], 4)) for each in _taps(H[..., user], band, variances[user])
    ]


def _taps(H: np.ndarray, band: np.ndarray, variance: float) -> list[tuple[np.ndarray, float]]:
    """A channel (M, N) at its strongest delays, where paths stand apart from each other and from a tail."""
    step = np.median(np.diff(np.sort(band)))
    delays = np.arange(0, 1 / step, max(0.25 / np.ptp(band), 1 / (2048 * step)))
    undo = np.exp(2j * np.pi * np.outer(delays, band - band.mean())) / math.sqrt(len(band))
    found: list[tuple[np.ndarray, float]] = []
    for _ in range(min(_TAPS, len(band) // 4 + 1)):
        taps = undo @ H
        power = np.sum(np.abs(taps) ** 2, axis=1)
        peak = power.argmax()
        if found and power[peak] < 0.2 * np.linalg.norm(found[0][0]) ** 2:
            break
        found.append((taps[peak, :, None], H.shape[1] * variance))
        H = H - np.outer(undo[peak].conj(), taps[peak])
    return found


def _subspace(found: Sources, most: int) -> list[tuple[np.ndarray, float]]:
    count, size = min(found.above(_FAINT), max(most, 1), MOST_SOURCES), len(found.vectors)
    X = found.vectors[:, :count]
    noise = found.noise * np.sum(1 + found.noise / found.powers[:count]) * size / found.snapshots
    return [(X, float(noise))] if count else []


def _alike(one: tuple[np.ndarray, float, float], other: tuple[np.ndarray, float, float]) -> bool:
    """A scene that is seen again adds no evidence."""
    inside = np.linalg.norm(np.linalg.qr(other[0])[0].conj().T @ one[0]) ** 2
    return bool(inside > 0.9 * (1 - one[2]) * (1 - other[2]))
