"""A source among elements whose phases do not agree: channels of unknown gain or sign, or a little delay.

Each element has a gain and a noise level of its own, so that only the times of arrival place the source.
The likelihood is then a sum of envelopes, which is climbed from coarse cells to fine ones.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import ClassVar

import numpy as np
from scipy import optimize
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from nfstream.estimators.kernels.records import PATH
from nfstream.estimators.kernels.report import describe
from nfstream.estimators.search.delays import Delays
from nfstream.estimators.search.search import Search
from nfstream.estimators.search.userfit import UserFit

_RESOLVED = 4.0  # delays across the array, from which their envelopes can place a source
_FINER = 4  # than the scan's samples of delay
_LOOKUPS = 400_000  # cells times elements, at each size of cell
IN_PHASE = 0.6  # of the envelopes' power, that one gain must explain to be kept
_RARE = 8.0


@dataclass(slots=True)
class EnvelopeFit(UserFit):
    """One path, whose gain is the root mean square of the elements'."""

    coherent: ClassVar = False
    remark: ClassVar = (
        "calibration: the elements' phases do not agree, so the source is placed by times of arrival "
        "alone and no echoes are reported; with a calibration, phases would place it more finely"
    )


def can_place(search: Search, delays: Delays) -> bool:
    array = search.array
    return (
        search.region.kind == "box"
        and array.aperture_m * search.region.wavenumber > _RESOLVED * delays.resolution
        and array.elements > search.free + 1
    )


class Envelopes:
    """Of a channel (M, N). Points are the kernels' coordinates, in the order x, y, z, delay."""

    def __init__(self, search: Search, delays: Delays, channel: np.ndarray, live: np.ndarray) -> None:
        self._search, self._delays, self._rows = search, delays, channel[:, live]
        chart = search.chart[0]
        self._low, self._high = chart.low[search.order], chart.high[search.order]
        self._elements = search.elements[:3, : len(live)].T[live]
        rows = self._rows / (np.linalg.norm(self._rows, axis=0) + 1e-300)
        # A room's echoes are coloured as its direct path is, so they are made white.
        power = uniform_filter1d(np.square(np.abs(rows)).mean(axis=1), max(len(rows) // 16, 1))
        rows = rows / np.sqrt(power + 0.1 * power.mean())[:, None]
        self._white = rows / (np.linalg.norm(rows, axis=0) * math.sqrt(len(rows)) + 1e-300)
        self._step, rows = delays.step / _FINER, self._white.astype(np.complex64)
        parts = [delays.transform(rows, part * self._step, delays.samples) for part in range(_FINER)]
        self._shares = np.square(np.abs(np.stack(parts, axis=2))).reshape(len(self._elements), -1)

    def _arrivals(self, points: np.ndarray, tied: bool = False) -> np.ndarray:
        """(..., N); with a `tied` delay, that is counted from the emission."""
        places = points[..., :3]
        squares = np.square(places).sum(axis=-1, keepdims=True)
        distances = np.sqrt(
            np.abs(squares - 2 * places @ self._elements.T + np.square(self._elements).sum(axis=1))
        )
        return distances + points[..., 3:] - (0 if tied else np.sqrt(squares))

    def _sums(self, arrivals: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(N,) each element's rows, summed for its own arrival."""
        return np.einsum("mn,mn->n", rows, np.exp(1j * np.outer(1 + self._delays.offsets, arrivals)))

    def best(self, absolute: bool) -> np.ndarray:
        """The likeliest point. With `absolute` timing, its delay is its distance."""
        low, high = self._low.copy(), self._high.copy()
        if absolute:
            low[3] = high[3] = 0.0
        else:
            low[3] -= np.linalg.norm(np.maximum(np.abs(low[:3]), np.abs(high[:3])))
            high[3] = min(high[3], low[3] + self._delays.period)
        free, count = high > low, len(self._elements)
        most, size = max(_LOOKUPS // count, 1024), self._step
        while np.prod(counts := np.maximum(np.ceil((high - low) / size), 1)) > most:
            size *= 1.2
        sizes = (high - low) / counts
        points = low + (np.indices(counts.astype(int)).reshape(4, -1).T + 0.5) * sizes
        halves = np.array(list(product(*[(-0.5, 0.5) if each else (0.0,) for each in free])))
        while True:
            reach = int(0.5 * np.linalg.norm(sizes) / self._step)
            table = maximum_filter1d(self._shares, min(2 * reach + 1, self._shares.shape[1]), mode="wrap")
            samples = np.rint(self._arrivals(points, True) / self._step).astype(int) % table.shape[1]
            scores = table[np.arange(count), samples].sum(axis=1)
            if not reach:
                break
            sizes = sizes / 2
            kept = np.argsort(-scores)[: most // len(halves)]
            points = (points[kept, None] + halves * sizes).reshape(-1, 4)
        point, unit = points[scores.argmax()], self._delays.resolution

        def cost(own: np.ndarray) -> float:
            point[free] = own * unit
            return (
                -np.square(np.abs(self._sums(self._arrivals(point, True), self._white))).sum() / scores.max()
            )

        if free.any():
            bounds = np.array([low, high]).T[free] / unit
            cost(optimize.minimize(cost, point[free] / unit, method="L-BFGS-B", bounds=bounds).x)
        point[3] += np.linalg.norm(point[:3])
        point[3] = (point[3] - self._low[3]) % self._delays.period + self._low[3]
        return point

    def stands_out(self, point: np.ndarray) -> bool:
        """Whether the envelopes there are higher than noise gives anywhere, once in some thousand frames."""
        size, count = self._white.shape
        shares = np.square(np.abs(self._sums(self._arrivals(point), self._white)))
        mean = -(size - 1) * np.log1p(-np.minimum(shares, 0.999)).mean()
        cells = np.log1p((self._high - self._low) / self._step).sum()
        return bool(mean > 1 and count * (mean - 1 - math.log(mean)) > cells + _RARE)

    def in_phase(self, point: np.ndarray) -> bool:
        """Whether one gain for all elements, nearby, explains most of the envelopes or is no chance."""
        search, count = self._search, len(self._elements)
        arrivals, steps = self._arrivals(point), search.chart[0].step[search.order[:3]]
        sums = self._sums(arrivals, self._white)
        spread = np.sqrt(self._covariance(point).diagonal()[:3])
        reach = np.minimum(3 * spread + steps, self._delays.resolution) * (self._high > self._low)[:3]
        sides = [
            np.linspace(-each, each, 2 * min(math.ceil(2 * each / step), 12) + 1)
            for each, step in zip(reach, steps, strict=True)
        ]
        near = point + np.stack(np.meshgrid(*sides, [0.0]), axis=-1).reshape(-1, 4)
        waves = np.exp(1j * (self._arrivals(near) - arrivals).astype(np.float32))
        agreement = np.abs(waves @ sums).max() ** 2 / np.square(np.abs(sums)).sum()
        return bool(agreement > min(IN_PHASE * count, math.log(len(near)) + _RARE))

    def _covariance(self, point: np.ndarray) -> np.ndarray:
        """(4, 4) from how far each element's own peak lies from its arrival."""
        arrivals, unit = self._arrivals(point), self._delays.resolution
        lags = np.linspace(-unit, unit, 65)
        turned = self._white * np.exp(1j * np.outer(self._delays.offsets, arrivals))
        misses = lags[np.abs(np.exp(1j * np.outer(lags, self._delays.offsets)) @ turned).argmax(axis=0)]
        free = self._high > self._low
        slopes = (self._arrivals(point + 1e-3 * np.eye(4)[free]) - arrivals) / 1e-3
        spare = max(len(misses) - free.sum(), 1)
        variance = (misses @ misses / spare + (lags[1] - lags[0]) ** 2 / 12) * (1 + 1.3 / spare) ** 2
        prior = np.diag(12 / (self._high - self._low)[free] ** 2)
        covariance = np.zeros((4, 4))
        covariance[np.ix_(free, free)] = np.linalg.inv(slopes @ slopes.T / variance + prior)
        return covariance

    def fit(self, point: np.ndarray, channel: np.ndarray, known: bool) -> EnvelopeFit:
        """The path at this point, with the channel as it was given."""
        search, rows, paths = self._search, self._rows, np.zeros(1, PATH)
        taken = np.square(np.abs(self._sums(self._arrivals(point), rows))).sum() / len(rows)
        energy = np.vdot(rows, rows).real
        level = max(energy - taken, 0) / (rows.size - rows.shape[1])
        paths["theta"][0, search.order] = point
        paths["covariance"][0][np.ix_(search.order, search.order)] = self._covariance(point)
        paths["gain"], paths["worth"] = math.sqrt(taken / rows.size), taken / max(level, 1)
        describe(search.chart, paths)
        nmse = rows.size / max(energy - rows.size, rows.size) if known else math.nan
        return EnvelopeFit(
            paths,
            channel.copy(),
            nmse,
            taken / energy,
            level if known else math.nan,
            level,
            chart=search.chart,
        )
