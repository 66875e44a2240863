"""Deviations that allow for what a fit leaves over, where that is not white noise.

The Fisher matrix takes every value's error as independent and circular. An element's error of calibration
is the same at all subcarriers, and mostly one of phase. What a room or a probe adds is alike at neighbouring
elements, and faint paths take up part of it. So each path is held to what is left along its own vector.
"""

import math
from functools import cached_property

import numpy as np

from nfstream.estimators.kernels.records import BOX
from nfstream.estimators.kernels.report import describe
from nfstream.estimators.result import PathFlag
from nfstream.estimators.search import company as _company
from nfstream.estimators.search.userfit import UserFit
from nfstream.model.array import Array

_FEW_ELEMENTS = 12  # with fewer, what is left says too little of its own kind
_FAINT, _WEAK = (
    60.0,
    0.1,
)  # the worth, and the share of the strongest, below which a path may be left over too
_ALIKE = 3.5  # nats, at which neighbours' errors count as correlated
_FREEDOM = 5  # independent values that are granted to correlated errors


def is_left(fit: UserFit) -> bool:
    """Whether more than noise is left over, or may be as the noise is not known.

    Many paths leave some over by merging, which the widening for a dense scene allows for already.
    """
    count = len(fit.paths)
    return (
        not fit.misfit < 1 + (3 + count * count / 3) / math.sqrt(fit.channel.size)
        and fit.level > 1
        and count > 0
    )


def _reach_far_end(paths: np.ndarray, depth: int, chosen: np.ndarray) -> None:
    """A wide interval of 1/range is lopsided in range, so stretch the deviation to cover its far end."""
    share = np.sqrt(paths["covariance"][:, depth, depth]) / (paths["theta"][:, depth] + 1e-300)
    stretch = np.where(chosen & (share > 0.2) & (share < 0.5), 1 / np.maximum(1 - 1.96 * share, 0.5), 1.0)[
        :, None
    ]
    paths["covariance"][:, depth] *= stretch
    paths["covariance"][:, :, depth] *= stretch


class Leftover:
    def __init__(self, array: Array) -> None:
        self._array = array

    @cached_property
    def _pairs(self) -> np.ndarray:
        """(2, pairs) each element and the nearest that lies further along the array."""
        places = self._array.centred_m
        places = places[order := np.argsort(places @ (np.array([1.0, 0.1, 0.01]) @ self._array.axes))]
        nearest = [
            n + 1 + np.square(places[n + 1 :] - places[n]).sum(axis=1).argmin()
            for n in range(len(places) - 1)
        ]
        return np.array([order[:-1], order[nearest]])

    def widen_blind(self, fit: UserFit) -> None:
        """For a fit to a subspace's row, whose elements' weights are taken as equal."""
        if not is_left(fit) or fit.chart is None:
            return
        if fit.residual is not None and fit.residual.shape[:2] == (1, 1):
            live = np.abs(fit.residual[0, :, :, : self._array.elements]).sum(axis=1) > 0
            self.widen(fit, live.astype(float), fit.level)
        elif fit.misfit > 1:  # all beyond the noise may be errors of phase
            fit.paths["covariance"] *= 2 - 1 / fit.misfit
            describe(fit.chart, fit.paths)

    def widen(
        self, fit: UserFit, weights: np.ndarray, levels: np.ndarray | float, offsets: np.ndarray | None = None
    ) -> None:
        """`weights` (M or 1, N) have multiplied the target. The covariances are for these noise `levels`."""
        assert fit.residual is not None and fit.chart is not None
        paths, live = fit.paths, weights[0] != 0
        waves, gains = _company.vectors(fit, self._array, weights, offsets), paths["gain"]
        if len(paths) > 1:
            paths["flags"][_company.cancelling(waves, gains).any(axis=1)] |= int(PathFlag.CROWDED)
        count = np.count_nonzero(live)
        if count < _FEW_ELEMENTS:
            return
        left = fit.residual[0, :, :, : len(live)]
        left = left[:, 0] + 1j * left[:, 1]
        sizes = np.linalg.norm(waves, axis=0) + 1e-300
        along = waves.conj() * (np.exp(-1j * np.angle(gains)) / sizes)
        errors = np.einsum("mnp,mn->np", along, left)
        energy = np.square(np.abs(errors)).sum(axis=0) + 1e-300

        # Only the part of an element's error that turns its phase moves a path.
        turning = 2 * np.square(errors.imag).sum(axis=0) / energy
        factors = np.where(turning > 1 + 1.5 / math.sqrt(count), turning, 1.0)
        if offsets is not None:
            together = (_company.gaps(fit)[1] < _company.BESIDE).sum(axis=1)
            factors *= np.maximum(energy / np.maximum(count - 2 * together, count / 4) / levels, 1)

        power = np.abs(gains) ** 2
        faint = (paths["worth"] < _FAINT) & (power < power.max())
        weak = faint & (power < _WEAK * power.max())
        alike = self.likeness(errors) > _ALIKE
        if weak.sum() > 1:  # one such path is taken as real, but several that lie together are not
            alike |= self.likeness(errors + self._of(weak, along, waves, gains, sizes)) > _ALIKE
        if alike.any():
            errors += self._of(faint, along, waves, gains, sizes)
            noise = 0 if math.isnan(fit.misfit) else count
            level = (np.square(np.abs(errors)).sum(axis=0) - noise) / _FREEDOM
            factors = np.maximum(factors, alike * level / levels)
        if factors.max() > 1:
            paths["covariance"] *= factors[:, None, None]
            if fit.chart["kind"][0] != BOX and alike.any():
                _reach_far_end(paths, int(fit.chart["depth"][0]), alike)
            describe(fit.chart, paths)

    @staticmethod
    def _of(
        chosen: np.ndarray, along: np.ndarray, waves: np.ndarray, gains: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
        """(N, P) the chosen paths along each of the others."""
        taken = gains * chosen
        return np.einsum("mnp,mn->np", along, waves @ taken) - sizes * np.abs(taken)

    def likeness(self, values: np.ndarray) -> np.ndarray:
        """(P,) the evidence, in nats, that the values (N, P) of neighbouring elements are correlated."""
        one, other = values[self._pairs]
        products = one * other.conj()
        return np.abs(products.sum(axis=0)) ** 2 / (np.square(np.abs(products)).sum(axis=0) + 1e-300)
