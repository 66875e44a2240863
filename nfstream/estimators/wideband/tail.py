"""Diffuse energy: what no path fits, taken as noise that is independent by element and coloured over delay.

That is the model of RIMAX (Richter, 2005). Its power-delay profile is estimated from the residual, both as
an exponential tail and freely, and the likelier of the two gives the Wiener filter.
"""

import math

import numpy as np
from scipy import linalg, optimize
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from nfstream.estimators.search.delays import Delays

_SAMPLES = 48  # independent ones, behind each value of a smoothed profile
_MOST_DELAYS = 384  # in one filter; a band that needs more is filtered in parts
_ROUNDS = 12
_EVEN = 1.5  # the most that noise differs by, over a seventh of the delays in order of power


def smoothed(profile: np.ndarray, elements: int, width: float) -> np.ndarray:
    """`width` is the number of samples in one resolved delay."""
    size = 2 * int(width * max(_SAMPLES / elements, 1.5) / 2) + 1
    return np.maximum(uniform_filter1d(profile, min(size, len(profile)), mode="wrap"), 0)


def lowest(profile: np.ndarray, elements: int, width: float) -> float:
    """The level of the emptiest delays that share one. Those of zero padding hold only leakage."""
    levels = np.quantile(smoothed(profile, elements, 2 * width), np.arange(0.05, 0.7, 0.05)) + 1e-300
    rises = levels[3:] / levels[:-3]
    first = np.argmax(rises <= max(_EVEN, rises.min()))
    return float(levels[first + 2] * (1 + 1 / math.sqrt(_SAMPLES)))


def uneven(profile: np.ndarray, elements: int, width: float) -> bool:
    """Whether some stretch of delays holds more than white noise of the same power would, by far."""
    excess = profile / (profile.mean() + 1e-300)
    span = 1
    while True:
        samples, highest = elements * max(span / width, 1.0), float(excess.max())
        if samples * (highest - 1 - math.log(max(highest, 1e-300))) > 7 + math.log(len(excess)):
            return True
        if len(excess) < 16:
            return False
        pairs = len(excess) // 4
        excess, span = excess[: 4 * pairs].reshape(pairs, 4).mean(axis=1), 4 * span


def wiener(delays: Delays, weights: np.ndarray, residual: np.ndarray) -> tuple[np.ndarray, float]:
    """The part of a residual (M, N), at unit noise, that is channel; and the error expected to be left."""
    size, elements = residual.shape
    offsets, unit = delays.offsets, math.sqrt(np.vdot(residual, residual).real / residual.size + 1)
    taper = delays.taper / (unit * math.sqrt(delays.taper @ delays.taper))
    data = delays.transform((residual * taper[:, None]).astype(np.complex64), 0.0, delays.samples)
    width = delays.resolution / delays.step
    profile = smoothed(np.square(np.abs(data)).mean(axis=0).astype(float) * unit**2, elements, width)
    held = np.ones(delays.samples, bool)
    if delays.samples > _MOST_DELAYS / 2:
        clear = uniform_filter1d(profile, int(8 * width), mode="wrap") > 1 + 5 / math.sqrt(
            6 * max(elements, 8)
        )
        clear |= (profile > 2) | (profile == profile.max())
        held = maximum_filter1d(clear, int(8 * width + 0.4 * clear.sum()), mode="wrap")
    parts = math.ceil(held.sum() / _MOST_DELAYS)
    while parts > 1 and (coarse := _coarser(held, parts)).sum() > _MOST_DELAYS:
        parts += 1
    samples = np.flatnonzero(held) if parts == 1 else parts * np.flatnonzero(coarse)
    samples = np.roll(samples, -int(profile[samples].argmin()))  # a tail then runs on through the seam
    places = delays.step * (samples[0] + (samples - samples[0]) % delays.samples)
    share, freedom, powers = np.empty_like(residual), 0.0, None
    for rows in np.array_split(np.arange(size), parts):
        atoms = weights[rows, None] * np.exp(-1j * np.outer(offsets[rows], places))
        part = _Part(atoms, residual[rows])
        if powers is None:
            start = np.maximum(profile[samples] - 1, 0.1) * parts / (size * width)
            powers = part.likeliest(start, (places - places[0]) / (delays.step * parts), width)
        share[rows], taken = part.filtered(powers)
        freedom += taken * elements
    left = residual - share
    kept = max(
        1 - residual.size / (np.vdot(left, left).real + 1e-300), 0.0
    )  # what no delay in the profile explains
    return share + kept * left, freedom + kept * (residual.size - freedom)


def _coarser(held: np.ndarray, parts: int) -> np.ndarray:
    return maximum_filter1d(held, 8 * parts, mode="wrap")[::parts]


class _Part:
    """Some subcarriers' residual, in the few dimensions that the delays' atoms (M, T) span."""

    def __init__(self, atoms: np.ndarray, residual: np.ndarray) -> None:
        self._basis = None
        if len(atoms) > atoms.shape[1] * 0.6:
            values, vectors = np.linalg.eigh(atoms.conj().T @ atoms)
            kept = values > 1e-11 * values[-1]
            self._basis = atoms @ (vectors[:, kept] / np.sqrt(values[kept]))
            atoms, residual = self._basis.conj().T @ atoms, self._basis.conj().T @ residual
        self._atoms, self._residual, self._elements = atoms, residual, residual.shape[1]
        self._root = (
            residual if residual.shape[1] <= len(residual) else np.linalg.qr(residual.conj().T).R.conj().T
        )

    def _factor(self, powers: np.ndarray) -> np.ndarray:
        covariance = (self._atoms * powers) @ self._atoms.conj().T
        covariance[np.diag_indices(len(covariance))] += 1 + 1e-13 * covariance.trace().real
        return linalg.cholesky(covariance, lower=True, check_finite=False)

    def _judged(self, powers: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Minus the log likelihood; and at each delay the whitened power that is seen and expected."""
        factor = self._factor(powers)
        atoms, data = (
            linalg.solve_triangular(factor, each, lower=True, check_finite=False)
            for each in (self._atoms, self._root)
        )
        cost = 2 * self._elements * np.log(factor.diagonal().real).sum() + np.vdot(data, data).real
        seen = np.square(np.abs(atoms.conj().T @ data)).sum(axis=1)
        return cost, seen, self._elements * np.square(np.abs(atoms)).sum(axis=0)

    def likeliest(self, powers: np.ndarray, places: np.ndarray, width: float) -> np.ndarray:
        """The power at each delay, from a first guess. `places` are in samples from the first."""
        for _ in range(_ROUNDS):
            _, seen, expected = self._judged(powers)
            powers = powers * smoothed(seen / expected, self._elements, width)
        free, _, expected = self._judged(powers)
        size = np.sum(powers * expected) / self._elements / max(_SAMPLES / self._elements, 1.0)

        def tail(shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """An exponential tail of this log height, onset and log length; and its derivatives."""
            age, length = places - shape[1], math.exp(shape[2])
            rise, fall = np.clip(age + 0.5, 0, 1), np.exp(shape[0] - np.maximum(age, -1) / length)
            slopes = [rise, rise / length - ((rise > 0) & (rise < 1)), rise * age / length]
            return rise * fall, np.array(slopes) * fall

        def cost(shape: np.ndarray) -> tuple[float, np.ndarray]:
            values, slopes = tail(shape)
            total, seen, expected = self._judged(values)
            return (total - free) / self._elements, slopes @ (expected - seen) / self._elements

        onset = places[np.argmax(powers > 0.2 * powers.max())] - 0.25
        length = max(powers @ np.maximum(places - onset, 0) / powers.sum(), 0.5)
        first = np.array([math.log(powers.sum() / length), onset, math.log(length)])
        bounds = [
            (first[0] - 5, first[0] + 5),
            (onset - 8, onset + 8),
            (-1.0, math.log(10 * places[-1] + 10)),
        ]
        best = optimize.minimize(
            cost, first, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": 25, "ftol": 1e-4}
        )
        # Each free figure of the profile gains half a nat by chance, and costs as much again in the filter.
        return tail(best.x)[0] if best.fun * self._elements < size + 5 else powers

    def filtered(self, powers: np.ndarray) -> tuple[np.ndarray, float]:
        """The Wiener estimate, and the dimensions of noise that it lets through for each element."""
        inverse = linalg.cho_solve((self._factor(powers), True), np.eye(len(self._atoms)), check_finite=False)
        share = self._residual - inverse @ self._residual
        return share if self._basis is None else self._basis @ share, len(inverse) - float(
            inverse.trace().real
        )
