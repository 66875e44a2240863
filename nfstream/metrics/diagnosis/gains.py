"""Trials of gains for the elements, and of dead ones."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nfstream.metrics.diagnosis.bench import SURPRISE, Bench, Trial
from nfstream.metrics.diagnosis.fitter import TOLERANCE


def calibrated(now: Trial) -> Iterator[Trial]:
    """A complex gain for each element that all scenes share; and one path a scene, of any phases."""
    seen, fitter = now.seen, now.fitter
    size, live = seen.X.shape[1], np.ones(seen.X.shape[1], bool) if now.gains is None else now.gains != 0
    least = now.fits[min(int(seen.columns.max()), len(now.fits)) - 1]
    for start in [least] + [now.best] * (now.best is not least and len(seen.X) > 1):
        paths, gains = start, live.astype(complex)
        for _ in range(6):
            weight = np.sum(np.abs(paths.model) ** 2, axis=(0, 2)) + 1e-300
            gains = gains * np.sum(seen.X * paths.model.conj(), axis=(0, 2)) / weight
            gains /= np.sqrt(np.mean(np.abs(gains[live]) ** 2)) + 1e-300
            before, paths = paths, fitter.refine(seen, paths.points, gains, 2)
            if paths.left.sum() > 0.97 * before.left.sum():
                break
        errors = np.log(gains[live] / np.exp(1j * np.angle(gains.sum())) + 1e-300)
        level = np.maximum(paths.left, seen.noise) + TOLERANCE
        precision = 2 * np.sum(seen.columns / level)
        price = sum(
            (live.sum() - 1) / 2 * math.log1p(np.var(part) * precision) for part in (errors.real, errors.imag)
        )
        values = size * seen.columns.sum()
        unseen = values / max(values - size, 0.5)  # the gains took up some of what is left
        level = np.maximum(paths.left * min(unseen, 4), seen.noise) + TOLERANCE
        price += float(
            np.sum(size * seen.columns * np.log(level / (np.maximum(paths.left, seen.noise) + TOLERANCE)))
        )
        yield Trial("gains", now.reading, fitter, seen, [paths], price + SURPRISE["gains"], gains)
    if len(seen.X) > 1 and seen.columns.max() == 1:
        flat = np.exp(1j * np.angle(seen.X)) * np.abs(seen.X).mean(axis=0) * live[:, None]
        left = np.sum(np.abs(seen.X - flat) ** 2, axis=(1, 2)) * 2 * len(flat) / (len(flat) - 1)
        cost = size * (np.log((np.maximum(left, seen.noise) + TOLERANCE) * 4.6) / 2 + 1) + math.log(size)
        spread = np.var(np.log(np.abs(seen.X).mean(axis=0)[live] + 1e-300))
        price = size / 2 * math.log1p(spread * 2 * len(flat) / (left.mean() + TOLERANCE))
        paths = least._replace(model=flat, left=left, cost=cost)
        yield Trial("phases", now.reading, fitter, seen, [paths], price + SURPRISE["gains"])


def dead(bench: Bench, now: Trial) -> Trial | None:
    power = np.sum(np.abs(bench.whole.X) ** 2, axis=(0, 2))
    silent = np.flatnonzero(power < (0.04 + 2 * bench.whole.noise.mean().clip(0, 0.1)) * np.median(power))
    if not len(silent) or len(power) - len(silent) < 2:
        return None
    surprise = SURPRISE["dead"] + len(silent) * math.log(len(power) / len(silent))
    return bench.trial("dead", replace(now.reading, dead=tuple(silent.tolist())), surprise)
