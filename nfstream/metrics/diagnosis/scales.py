"""Trials of another size of the array in wavelengths."""

import math
from dataclasses import replace

import numpy as np

from nfstream.metrics.diagnosis.bench import ENTRIES, SURPRISE, Bench, Trial
from nfstream.metrics.diagnosis.case import Case
from nfstream.metrics.diagnosis.fitter import Fitter, grid_size
from nfstream.model.array import Array
from nfstream.model.region import make_region

_UNITS = (1e-3, 1e-2, 0.0254, 0.1, 10.0, 100.0, 1e3)


def rescaled(bench: Bench, now: Trial) -> Trial | None:
    """The best factor on the array's size, from a scan of plane waves and then by fits."""
    array, seen = bench.case.array, now.seen
    if array.shape in ("line", "panel"):  # a smaller one just sees the sources at other angles
        ladder = [1.15, 1.4, 2.0]
        shares = [bench.focus(replace(now.reading, scale=scale)) for scale in ladder]
        if max(shares) < 1.03 * bench.focus(now.reading):
            return None
        scale = next(s for s, share in zip(ladder, shares, strict=True) if share > 0.97 * max(shares))
        return bench.trial("scale", replace(now.reading, scale=scale), SURPRISE["scale"])
    positions = array.positions_m[bench.part]
    few = np.argsort(np.linalg.norm(positions - positions.mean(axis=0), axis=1), kind="stable")[:24]
    best = (0.0, 1.0)
    size = seen.wavenumber.max() * positions[few].std(axis=0).max()
    scales = np.linspace(0.3, 2.3, int(np.clip(5 * size, 8, 40)))
    region = make_region(Array(positions[few] * scales[-1], 2 * math.pi / seen.wavenumber.max())).far_field()
    if grid_size(region) * len(few) * len(scales) > 4 * ENTRIES:
        return None
    scanner, part = Fitter(region), seen.of(few)
    for scale in scales.tolist():
        share = scanner.beams(part.X, part.wavenumber * scale / scales[-1]).max(axis=1).mean()
        best = max(best, (float(share) - 0.02 * abs(math.log(scale)), scale))
    if not (first := bench.trial("scale", replace(now.reading, scale=best[1]), most=2)):
        return None
    paths, factor, width = first.best, 1.0, (scales[1] - scales[0]) / best[1]
    for _ in range(6):
        width /= 2
        for other in (factor - width, factor + width):
            stretched = seen._replace(wavenumber=seen.wavenumber * other)
            again = first.fitter.refine(stretched, paths.points, first.gains, 2)
            if again.left.sum() < paths.left.sum():
                paths, factor = again, other
    if abs(best[1] * factor - 1) < 0.01:
        return None
    return bench.trial("scale", replace(now.reading, scale=float(best[1] * factor)), SURPRISE["scale"])


def other_units(case: Case) -> list[float]:
    """Factors that bring neighbours a plausible part of a wavelength apart, where now they are not."""
    positions, wavelength = case.array.positions_m, case.array.wavelength_m
    gaps = np.linalg.norm(positions[:: -(-len(positions) // 32), None] - positions, axis=2)
    gap = float(np.median(np.where(gaps > 0, gaps, np.inf).min(axis=1))) / wavelength
    if 0.1 < gap < 4 or case.settings.get("box"):
        return []
    return [scale for scale in (wavelength, *_UNITS) if 0.2 < gap * scale < 1.2]
