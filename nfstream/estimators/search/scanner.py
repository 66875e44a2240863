"""Scanning a grid that is too large for a table of its steering vectors, or that has delays.

The array is cut into sub-arrays whose far field holds the whole region. Each forms a few beams, by one
matrix product. A grid point is then the sum of one beam from each sub-array, turned by that sub-array's
distance from the point and, with delays, read that much later. This is factorised back-projection in two
stages, in single precision and to within a few percent: it only proposes places to try exactly.
"""

from typing import TYPE_CHECKING

import numpy as np

from nfstream.estimators.kernels.backproject import BLOCK, merge, merge_delays
from nfstream.model.region import Region
from nfstream.model.subarrays import BEAM_STEP, subarrays

if TYPE_CHECKING:  # it loads scipy.fft, which one frequency does not need
    from nfstream.estimators.search.delays import Delays

_MOST_SUMS = 30_000_000  # in a scan of several bands, beyond which only the strongest are scanned
_KEPT_WEIGHTS = 4_000_000


class Scanner:
    def __init__(self, region: Region, points: np.ndarray, delays: "Delays | None") -> None:
        self._delays, k = delays, region.wavenumber
        groups = subarrays(region, len(points), delays is not None)
        towards, nearness = region.sight(points)
        self._beam_of = np.empty((len(points), len(groups)), np.uint32)
        self._lags = np.empty((len(points), len(groups)), np.float32)
        phases = []
        for number, group in enumerate(groups):
            centre = region.elements[group].mean(axis=0)
            own = region.elements[group] - centre
            along = towards @ centre
            ratio = np.sqrt(np.maximum(1 + nearness * (nearness * (centre @ centre) - 2 * along), 1e-18))
            self._lags[:, number] = k * (nearness * (centre @ centre) - 2 * along) / (1 + ratio)
            values, vectors = np.linalg.eigh(own.T @ own / len(group))
            key, beams = np.zeros(len(points), np.int64), np.zeros((1, len(group)))
            for extent, vector in zip(k * np.sqrt(np.maximum(values, 0)), vectors.T, strict=True):
                if half := round(extent / BEAM_STEP):
                    cosine = (towards @ vector - nearness * (centre @ vector)) / ratio
                    key = (
                        key * (2 * half + 1) + np.rint(np.clip(cosine, -1, 1) * half).astype(np.int64) + half
                    )
                    steps = np.outer(np.linspace(-1, 1, 2 * half + 1), k * own @ vector)
                    beams = (beams[:, None] + steps).reshape(-1, len(group))
            used = np.bincount(key, minlength=len(beams)) > 0
            self._beam_of[:, number] = (np.cumsum(used) - 1)[key]
            phases.append(beams[used])
        beam_count, size = max(map(len, phases)), max(map(len, groups))
        self._beam_of += np.arange(len(groups), dtype=np.uint32) * np.uint32(beam_count)
        self._members = np.zeros((len(groups), size), int)
        self._phases = np.zeros((len(groups), beam_count, size), np.float32)
        self._present = np.zeros((len(groups), 1, size), np.float32)
        for number, (group, beams) in enumerate(zip(groups, phases, strict=True)):
            self._members[number, : len(group)], self._present[number, :, : len(group)] = group, 1
            self._phases[number, : len(beams), : len(group)] = beams
        self._weights: dict[float, np.ndarray] = {}
        # The samples of delay by which a sub-array can be early or late.
        self.margin = int(np.abs(self._lags).max() / delays.step) + 1 if delays else 0

    def _beams(self, data: np.ndarray, scale: float = 1.0) -> np.ndarray:
        """(sub-arrays times beams, columns) from data (N, columns), at this multiple of the wavenumber."""
        if (weights := self._weights.get(scale)) is None:
            weights = np.exp(np.complex64(-1j * scale) * self._phases) * self._present
            if len(self._weights) * weights.size <= _KEPT_WEIGHTS:
                self._weights[scale] = weights
        return (weights @ data[self._members]).reshape(-1, data.shape[1])

    def power(self, rows: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, int]:
        """For each grid point, the sum of `|a^H row|^2` over rows (B, R, N); and the rows taken in."""
        energy = np.square(np.abs(rows)).sum(axis=(1, 2))
        most = max(_MOST_SUMS // (self._lags.size * rows.shape[1]), 8)
        bands = np.argsort(-energy)[:most]
        unit = np.sqrt(energy.max()) + 1e-300
        power = np.zeros(len(self._lags))
        for b in bands:
            beams = self._beams((rows[b].T / unit).astype(np.complex64), float(scales[b]))
            for column in np.ascontiguousarray(beams.T):
                merge(self._beam_of, self._lags, np.float32(scales[b]), column, power)
        return power * unit**2, len(bands) * rows.shape[1]

    def peaks(self, data: np.ndarray, weight: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, ...]:
        """The grid points, delay samples and powers of the best place at each delay and delay at each place.

        `data` (N, T + 2 margin) is against delay, for T a multiple of BLOCK. Each power is times its delay's
        `weight` (T,), and only blocks that hold a `wanted` delay are scanned.
        """
        assert self._delays
        firsts = BLOCK * np.flatnonzero(wanted.reshape(-1, BLOCK).any(axis=1))
        found = []
        for run in np.split(firsts, np.flatnonzero(np.diff(firsts) > BLOCK) + 1):
            for part in range(0, len(run), 4):  # a few blocks at a time, so that the beams stay in the cache
                first, last = run[part], run[part : part + 4][-1] + BLOCK
                beams = self._beams(data[:, first : last + 2 * self.margin])
                by_point, delays, by_delay, points = merge_delays(
                    self._beam_of,
                    self._lags,
                    np.float32(1 / self._delays.step),
                    np.ascontiguousarray(beams.real),
                    np.ascontiguousarray(beams.imag),
                    weight[first:last],
                )
                top = np.flatnonzero(by_point > 0.25 * by_point.max())
                found += [
                    (top, first + delays[top], by_point[top]),
                    (points, np.arange(first, last), by_delay),
                ]
        return tuple(map(np.concatenate, zip(*found, strict=True)))
