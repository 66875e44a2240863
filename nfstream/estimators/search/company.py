"""Paths that may stand for one: those beside another, and pairs that cancel."""

import numpy as np

from nfstream.estimators.kernels.records import BOX
from nfstream.estimators.search import chart as _chart
from nfstream.estimators.search.userfit import UserFit
from nfstream.model.array import Array

BESIDE = 2.5  # steps, within which two places are on one main lobe
_ALIKE = 0.4  # the squared correlation of paths in one group
_CANCELS = 0.25  # the most that a cancelling group keeps of its paths' energies


def gaps(fit: UserFit) -> tuple[np.ndarray, np.ndarray]:
    """(P, P) how far the paths lie apart in direction, or in a box in place, and in delay; both in steps."""
    assert fit.chart is not None
    chart, theta = fit.chart, fit.paths["theta"]
    apart = np.abs(theta[:, None] - theta)
    apart = np.minimum(apart, np.abs(chart["period"] - apart)) / chart["step"]
    across, depth, up, delay = _chart.order(chart)
    space = np.hypot(apart[..., across], apart[..., up])
    return np.hypot(space, apart[..., depth]) if chart["kind"][0] == BOX else space, apart[..., delay]


def neighbours(fit: UserFit, path: int) -> np.ndarray:
    """The other paths that lie on this one's main lobe, in both place and delay."""
    beside = np.maximum(*gaps(fit))[path] < BESIDE
    beside[path] = False
    return np.flatnonzero(beside)


def vectors(fit: UserFit, array: Array, weights: np.ndarray, offsets: np.ndarray | None = None) -> np.ndarray:
    """(M or 1, N, P) the paths as the kernels model them at these `offsets`, times `weights` (M or 1, N)."""
    assert fit.chart is not None
    chart, paths = fit.chart[0], fit.paths
    detours = array.detours(paths["range_m"], paths["azimuth_deg"], paths["elevation_deg"])
    phases, sizes = chart.wavenumber * detours[None], weights[..., None]
    if offsets is not None:
        phases = phases + offsets[:, None, None] * (phases + paths["theta"][:, chart.delay])
    if chart.spreads:
        distance = np.maximum(paths["range_m"] + detours, 1 / chart.wavenumber)
        sizes = sizes * np.where(np.isfinite(distance), 1 / distance, 1.0)
        sizes *= np.sqrt(np.square(weights).sum() / np.square(sizes).sum(axis=(0, 1)))
    return sizes * np.exp(-1j * phases)


def cancelling(waves: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """(P, P) whether two paths, of the vectors (..., P), are alike and in a group that cancels."""
    flat = waves.reshape(-1, len(gains)) * gains
    products = flat.conj().T @ flat
    own = products.diagonal().real
    alike = np.abs(products) ** 2 > _ALIKE * np.outer(own, own)
    pairs = own + own[:, None] + 2 * products.real < _CANCELS * (own + own[:, None])
    groups = np.sum(alike @ products.real * alike, axis=1) < _CANCELS * (alike @ own)
    return pairs | (alike & groups & groups[:, None])


def leaders(follows: np.ndarray, strength: np.ndarray) -> np.ndarray:
    """The paths that are left when each, strongest first, takes away those that `follows[it]` marks."""
    kept, free = [], np.ones(len(strength), bool)
    for path in np.argsort(-strength):
        if free[path]:
            kept.append(path)
            free &= ~follows[path]
    return np.array(kept)
