"""What calibration works from, and what it gives: sources seen at known places, and gains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import Array, direction

_CELL_SPLITS = 4  # so places are dealt into folds by 16 neighbourhoods


@dataclass
class Sighting:
    """One source in one frame. A narrowband array has one subcarrier."""

    rows: np.ndarray  # (1, M, N): its channel; or several rows, whose span holds its channel
    paths: np.ndarray  # (3, P): range, azimuth and elevation of its known paths, the main one first
    coherent: bool  # False where unknown symbols give each subcarrier a phase of its own

    @property
    def place(self) -> tuple[float, ...]:
        return tuple(self.paths[:, 0].tolist())

    def scaled(self, by: np.ndarray | float) -> "Sighting":
        return replace(self, rows=(self.rows * by).astype(self.rows.dtype))


@dataclass
class Gains:
    """The response of each element. That of a dead one is 0."""

    values: np.ndarray  # (M, N)
    falloff: bool = False  # the sources' amplitudes fall as 1/distance
    delay_s: np.ndarray | None = None  # (N,), for a wideband array
    by_subcarrier: bool = False  # the values are more than a gain and a delay
    latency_s: float | None = None  # what all delays share, where every frame has the same timing

    @property
    def live(self) -> np.ndarray:
        return np.asarray(self.values.any(axis=0))


def with_pilots(Y: np.ndarray, S: np.ndarray, paths: Sequence[np.ndarray | None]) -> list[Sighting]:
    """Each user's least-squares channel. `paths` is in the order of the pilots, with None for unknown."""
    Y = Y.reshape(-1, *Y.shape[-2:]).astype(complex)
    channels = np.moveaxis(Y @ np.linalg.pinv(S.astype(complex).swapaxes(-1, -2)), -1, 0)
    known = [(h, each) for h, each in zip(channels, paths, strict=True) if each is not None and h.any()]
    return [Sighting(h[None], each, True) for h, each in known]


def without_pilots(R: np.ndarray, paths: Sequence[np.ndarray | None]) -> list[Sighting]:
    """The signal subspace of each subcarrier, which holds every source's channel."""
    count, size = len(paths), R.shape[-1]
    if count >= size:
        raise InputError(f"{count} sources at once need pilots, or more than {size} elements")
    values, vectors = np.linalg.eigh(R.reshape(-1, size, size))
    clear = np.maximum(values[:, -count] - values[:, :-count].mean(axis=1), 0)
    rows = np.moveaxis(vectors[..., -count:], -1, 0) * np.sqrt(clear)[:, None]
    return [Sighting(rows, each, False) for each in paths if each is not None and rows.any()]


def responses(array: Array, paths: np.ndarray, falloff: bool) -> np.ndarray:
    """(M, N, P) of known paths, each with a delay of 0 and unit mean power."""
    steering = array.steering(*paths).reshape(-1, array.elements, paths.shape[1])
    return steering * amplitudes(array, paths) if falloff else steering


def amplitudes(array: Array, paths: np.ndarray) -> np.ndarray:
    """(N, P) one over the distance to each element, with unit mean power."""
    ratio = np.maximum(1 + array.detours(*paths) / paths[0], array.wavelength_m / paths[0])
    return 1 / (ratio * np.sqrt(np.mean(ratio**-2, axis=0)))


def levels(sightings: Sequence[Sighting]) -> np.ndarray:
    """(N,) each element's RMS."""
    return np.sqrt(np.mean([np.mean(np.abs(each.rows) ** 2, axis=(0, 1)) for each in sightings], axis=0))


def falls_off(array: Array, sightings: Sequence[Sighting]) -> bool:
    """Whether an element clearly receives more of the sources that are nearer to it."""
    power = np.array([np.mean(np.abs(each.rows) ** 2, axis=(0, 1)) for each in sightings], dtype=float)
    live = (power > 0).all(axis=0)
    if len(sightings) < 4 or live.sum() < 2:
        return False
    expected = amplitudes(array, np.array([each.place for each in sightings]).T).T ** 2
    x, y = (np.log(each[:, live]) for each in (expected, power))
    x, y = (each - each.mean(axis=0) - each.mean(axis=1, keepdims=True) + each.mean() for each in (x, y))
    products = (x * y).sum(axis=1)
    least = max(4 * np.sqrt(len(x)) * products.std(ddof=1), 0.1 * np.sum(x**2), 1e-6 * x.size)
    return bool(products.sum() > least)


def folds(array: Array, sightings: Sequence[Sighting], count: int) -> np.ndarray:
    """A number below `count` for each sighting. Neighbours share it, as they share their reflections."""
    places, index = np.unique([each.place for each in sightings], axis=0, return_inverse=True)
    points = direction(*places.T[1:]) * np.minimum(places[:, :1], 10 * array.fraunhofer_m)
    cells = [np.arange(len(places))]
    for _ in range(_CELL_SPLITS):
        ordered = (cell[np.argsort(points[cell, np.ptp(points[cell], axis=0).argmax()])] for cell in cells)
        cells = [half for cell in ordered for half in np.array_split(cell, 2) if len(half)]
    numbers = np.empty(len(places), int)
    for number, cell in enumerate(cells):
        numbers[cell] = (number + number // count) % count
    return numbers[index.ravel()]


def region(array: Array, sightings: Sequence[Sighting]) -> dict[str, Any]:
    """An estimator's options for a search that holds the places."""
    ranges, azimuths, elevations = np.array([each.place for each in sightings]).T
    if not array.linear and np.isfinite(ranges).all() and np.median(ranges) < array.aperture_m:
        points = array.position(ranges, azimuths, elevations)
        low, high = points.min(axis=0), points.max(axis=0)
        margin = np.full(3, 0.1 * max(np.max(high - low), array.aperture_m))
        if high[2] - low[2] < array.wavelength_m / 4:
            low[2] = high[2] = np.median(points[:, 2])
            margin[2] = 0
        return {"box": list(zip((low - margin).tolist(), (high + margin).tolist(), strict=True))}
    options: dict[str, Any] = {}
    if (nearest := 0.7 * float(ranges.min())) < 2 * array.aperture_m:
        options["ranges"] = (nearest, np.inf)
    if array.shape == "flat" and np.abs(elevations).max() > 1:
        options["elevations"] = (0, 90) if np.median(elevations) > 0 else (-90, 0)
    return options


def evenly(count: int, most: int) -> list[int]:
    """At most `most` indices from all over `count`."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
