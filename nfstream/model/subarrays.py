"""Sub-arrays so small that a whole region lies in their far field, and so short that delay does not show."""

import numpy as np

from nfstream.model.region import DEPTH, Region

BEAM_STEP = 0.55  # between a sub-array's beams, in radians rms
_MOST_ERROR = 0.35  # radians rms across a sub-array, from curvature or from delay


def subarrays(region: Region, points: float, delays: bool) -> list[np.ndarray]:
    """The elements' indices in the groups that make a scan of so many points cheapest, by halving."""
    elements, k, band = region.elements, region.wavenumber, region.array.frequencies_hz
    squint = 2 * band.std() / (band.min() + band.max()) if delays and band is not None else 0.0
    groups, best, least = [np.arange(len(elements))], [], np.inf
    while points * len(groups) < least:
        cost, halves = points * len(groups), []
        for group in groups:
            centre = elements[group].mean(axis=0)
            own = elements[group] - centre
            values, vectors = np.linalg.eigh(own.T @ own / len(group))
            extents = k * np.sqrt(np.maximum(values, 0))
            curvature = k * max(np.square(own).sum(axis=1).std(), 0.7 * values[-1]) / 2
            if curvature > _MOST_ERROR * _nearest(region, centre) or extents[-1] * squint > _MOST_ERROR:
                cost = np.inf
            # A matrix product makes the beams, several times faster for each term than they are merged.
            cost += len(group) * min(np.prod(2 * np.rint(extents / BEAM_STEP) + 1), points) / 4
            order = group[np.argsort(np.round(own @ vectors[:, -1] * k, 6), kind="stable")]
            halves += [half for half in np.array_split(order, 2) if len(half)]
        if cost < least:
            best, least = groups, cost
        if len(groups) == len(elements):
            break
        groups = halves
    return best


def _nearest(region: Region, place: np.ndarray) -> float:
    """How near the region comes to a place."""
    if region.kind == "box":
        return float(np.linalg.norm(np.clip(place, region.low, region.high) - place))
    return max(1 / region.high[DEPTH] - float(np.linalg.norm(place)), 0.0) if region.high[DEPTH] else np.inf
