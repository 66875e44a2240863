"""Faint sources over a background that is no independent noise, such as a sky or elements that lie close.

Factor analysis takes such a background for users, and the leading eigenvectors are mostly its own. But where
the sources are faint, the covariance's diagonal is nearly all noise, and a path's power in the whole
covariance is still a good measure of it.
"""

import math
from dataclasses import replace

import numpy as np

from nfstream.estimators.observed.count import FALSE_USER
from nfstream.estimators.observed.subspace import Subspace
from nfstream.estimators.search.search import NO_PLACES, Problem, Search, UserFit
from nfstream.model.grid import BEAMWIDTH
from nfstream.model.region import DEPTH

_FAINT = 2.0  # the largest eigenvalue, over the noise
_SPARE = 4  # eigenvectors beyond the users, since the background takes some


def _correlations(R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The live elements, and their covariance scaled to a unit diagonal."""
    power = R.diagonal().real
    live = power > 1e-3 * np.median(power)
    return live, R[np.ix_(live, live)] / np.sqrt(np.outer(power[live], power[live]))


def _implied(rising: np.ndarray, users: int) -> float:
    noise = rising[:-users]
    return len(noise) / max(noise.var() / noise.mean() ** 2, 1e-6) if len(noise) > 8 else 0.0


def implied_snapshots(R: np.ndarray, users: int) -> float:
    """The snapshots that would leave the eigenvalues after `users` as close together as they are."""
    return _implied(np.linalg.eigvalsh(_correlations(R)[1]), users)


def faint_users(
    R: np.ndarray, first: Subspace, search: Search, users: int | None
) -> tuple[Subspace, list[UserFit]] | None:
    """The subspace anew and a path for each user, if the frame is of this kind; else None."""
    count = len(first.basis)
    if first.snapshots < 6 * len(R) or first.strength.item(0) ** 2 > 16 * first.snapshots:
        return None
    live, scaled = _correlations(R)
    values, vectors = np.linalg.eigh(scaled)
    implied = _implied(values, count)
    if values[-1] > _FAINT or implied < 6 * len(values):
        return None
    lowest = (1 - math.sqrt(len(values) / min(implied, 4 * first.snapshots))) ** 2 * np.median(values)
    if values[0] > 0.85 * lowest and first.heard <= count:
        return None

    power, values = R.diagonal().real[live], values[::-1]
    rows, scales = np.zeros((len(values), len(R)), complex), np.ones(len(R))
    rows[:, live], scales[live] = vectors.T[::-1], np.sqrt(power.mean() / power)
    level, kept = values[count:].mean(), count + _SPARE
    levels = np.maximum(values[:kept] / level, 1.01)
    strength = (levels - 1) * np.sqrt(first.snapshots / levels)
    subspace = replace(
        first, basis=rows[:kept], strength=strength, whitened=strength[:, None] * rows[:kept],
        noise_power=power.mean() * level, scales=scales, weights=1.0 * live,
    )  # fmt: skip
    whole = np.sqrt(np.maximum(values, 0) / level)[:, None] * rows
    least = 0.0 if users else 1 + math.sqrt(2 * (math.log(search.cells) + FALSE_USER) / implied)
    fits = _matched(subspace, whole, search, users or count, least)
    return (subspace, fits) if fits else None


def _matched(subspace: Subspace, whole: np.ndarray, search: Search, most: int, least: float) -> list[UserFit]:
    """Of the peaks of the subspace and of the rows `whole`, the strongest, and others above `least`."""
    assert subspace.weights is not None
    elements = np.pad(subspace.weights, (0, -len(subspace.weights) % 8))
    # With the noise's floor left in the rows, the steps towards a peak would be far too short.
    excess = np.sum(np.abs(whole) ** 2, axis=1) - 1
    above = (1e3 * whole * np.sqrt(np.maximum(excess, 0) / (1 + excess + 1e-300))[:, None])[None, excess > 0]
    problem = Problem(search.chart, elements, above, above[:, :0], most, False)
    peaks = np.concatenate(
        [
            search.climb(elements, rows, 2 * most + 8, 1e-6 * np.vdot(rows, rows).real)
            for rows in (subspace.basis, above)
        ]
    )
    if search.region.kind != "box":  # so faint a peak hardly shows its range, and noise favours the near ones
        far = peaks.copy()
        far[:, search.order[DEPTH]] = search.chart["low"][0, search.order[DEPTH]]
        peaks = np.concatenate([far, peaks])
    found = search.project(elements, subspace.whitened, peaks, True, True)
    found.paths = np.concatenate(
        [search.call(problem, NO_PLACES, found.paths[p : p + 1], math.inf).paths for p in range(len(peaks))]
    )
    left, powers = subspace.weighted(found.steering(search.array)), np.full(len(found.paths), np.inf)
    ranges = found.paths["range_m"] if search.region.kind == "box" else np.inf
    detours = search.array.detours(ranges, found.paths["azimuth_deg"], found.paths["elevation_deg"])
    picks: list[int] = []
    for _ in range(min(most, len(powers))):  # nulling a peak takes away the power of its sidelobes
        lengths = np.maximum(np.sum(np.abs(left) ** 2, axis=0), 0.1 * len(left))
        powers = np.minimum(powers, np.sum(np.abs(whole.conj() @ left) ** 2, axis=0) / lengths)
        if picks and powers.max() <= least:
            break
        picks.append(best := int(powers.argmax()))
        # In the beam or the first sidelobe of a source, at any range, a peak may be the same source's skirt.
        powers[search.array.wavenumber * (detours.T - detours[:, best]).std(axis=1) < 2 * BEAMWIDTH] = 0
        left = left - np.outer(left[:, best], left[:, best].conj() @ left) / lengths[best]
    paths = search.call(problem, NO_PLACES, found.paths[picks], math.inf).paths
    return [
        search.project(elements, subspace.whitened, paths[p : p + 1], True, True) for p in range(len(paths))
    ]
