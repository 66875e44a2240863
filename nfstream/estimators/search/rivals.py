"""Other places in a region that would fit a path as well: mirror images and grating lobes."""

from functools import cached_property

import numpy as np

from nfstream.estimators.kernels.peaks import climb
from nfstream.estimators.result import PathFlag
from nfstream.estimators.search.search import NO_PLACES, Search
from nfstream.estimators.search.userfit import UserFit

_LIKE = 0.7  # the squared correlation above which a grid point is worth a closer look
_APART = 4.0  # steps, beyond which a point is not on a path's own main lobe
_NOISE, _CALIBRATION = 8.0, 0.002  # a rival may lose so many times the noise, and this share of the energy
_PROBES = 24


class Rivals:
    def __init__(self, search: Search) -> None:
        self._search, self._region = search, search.region
        band = search.array.frequencies_hz
        self._scales = (
            np.ones(1)
            if band is None
            else np.quantile(band, [0.1, 0.3, 0.5, 0.7, 0.9]) * 2 / (band.min() + band.max())
        )
        self._weight = np.pad(np.ones(search.array.elements), (0, -search.array.elements % 8))
        self._spatial = search if not search.array.wideband else Search(search.region)

    @cached_property
    def _normals(self) -> np.ndarray:
        """The directions in which the array is so thin that an image in them can fit."""
        values, vectors = np.linalg.eigh(np.cov(self._region.elements.T, bias=True))
        thin = vectors.T[self._region.wavenumber**2 * values < 1]
        if self._search.array.linear:  # the image lies across the line, on the same level
            return (self._search.array.axes[1] @ self._region.axes.T)[None]
        return thin

    @cached_property
    def _towards(self) -> np.ndarray:
        points = self._search.grid.points
        return points if self._region.kind == "box" else self._region.sight(points)[0]

    @cached_property
    def possible(self) -> tuple[bool, bool]:
        """Whether any of a few places across the region has an image there, and whether any has a lobe."""
        region, points = self._region, self._search.grid.points
        if region.kind == "cone" and (
            np.isfinite(self._search.chart["alias"][0]) or region.array.elements > 64
        ):
            return False, False  # an even line's lobes are known, and flagged with the fit
        probes = points[np.linspace(0, len(points) - 1, _PROBES + 2).astype(int)[1:-1]]
        return any(self._images(probe) for probe in probes), any(self._lobes(probe) for probe in probes[::3])

    def _images(self, point: np.ndarray) -> list[np.ndarray]:
        if self._region.kind == "cone":
            return []
        towards, nearness = self._region.sight(point)
        images = [
            towards - 2 * (towards @ normal) * normal
            for normal in self._normals
            if abs(towards @ normal) > 0.01
        ]
        return [
            image for each in images if (image := self._region.coordinates(each, float(nearness))) is not None
        ]

    def _rows(self, point: np.ndarray) -> np.ndarray:
        detours = self._search.array.detours(*self._region.places(point))
        return np.exp(-1j * self._region.wavenumber * np.outer(self._scales, detours))[:, None]

    def _lobes(self, point: np.ndarray) -> list[np.ndarray]:
        region, rows = self._region, self._rows(point)
        power = (
            self._spatial.correlate(rows[0])
            if len(rows) == 1
            else self._spatial.scanner.power(rows, self._scales)[0]
        )
        like = np.flatnonzero(power > _LIKE * rows.size * rows.shape[2])
        if region.kind == "box":
            distant = np.linalg.norm((self._towards[like] - point) / region.steps, axis=1) > _APART
        else:  # far apart in what the array sees of a direction
            moved = (self._towards[like] - region.sight(point)[0]) @ region.elements.T
            distant = region.wavenumber * moved.std(axis=1) > _APART / 2
        like = like[distant]
        return list(self._search.grid.points[like[np.argsort(-power[like])[:3]]])

    def flag(self, fit: UserFit) -> None:
        """Mark the paths that another place would fit as well."""
        images, lobes = self.possible
        if not (images or lobes) or fit.chart is None:
            return
        search, spatial, region = self._search, self._spatial, self._region
        for path in fit.paths:
            point = search.points_of(path["theta"], fit.chart)
            rows = self._rows(point)
            seeds = (self._images(point) if images else []) + (self._lobes(point) if lobes else [])
            for seed in seeds:
                theta = climb(
                    spatial.chart, spatial.elements, self._weight, self._scales, NO_PLACES.table,
                    spatial.coordinates(seed[None]), rows, 1, 1e-5 * rows.size,
                )  # fmt: skip
                rival = spatial.points_of(theta[0])
                likeness = (
                    np.mean(np.abs(np.sum(self._rows(rival) * rows.conj(), axis=2)) ** 2) / rows.shape[2] ** 2
                )
                (one, near), (other, far) = region.sight(point), region.sight(rival)
                moved = np.degrees(np.linalg.norm(one - other))
                elsewhere = moved > 3 * np.hypot(path["azimuth_std_deg"], path["elevation_std_deg"]) + 0.5
                if region.kind == "box":
                    elsewhere = np.linalg.norm((one / near - other / far) / region.steps) > 1
                if elsewhere and 1 - likeness < _NOISE / max(path["worth"], 1e-9) + _CALIBRATION:
                    path["flags"] |= int(PathFlag.AMBIGUOUS)
                    break
