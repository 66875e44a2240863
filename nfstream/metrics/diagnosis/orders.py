"""Orders in which the channels may be wired. An order lists the element whose data go to each place."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, permutations

import numpy as np

from nfstream.metrics.diagnosis.arrivals import Arrivals
from nfstream.metrics.diagnosis.bench import Bench, Trial
from nfstream.metrics.diagnosis.fitter import Fitter

_ALL = 6  # elements up to which every order is tried
_PAIRS = 16  # and every exchange of two
_SORTED = 32  # and the orders that one path's phases suggest


def patterns(size: int) -> dict[tuple[int, ...], float]:
    """Mistakes of numbering that treat all channels alike, each with minus the log of its chance."""
    index = np.arange(size)

    def found() -> Iterator[np.ndarray]:
        for group in (each for each in range(2, size // 2 + 1) if size % each == 0):
            rows = index.reshape(-1, group)
            snake = np.where(np.arange(len(rows))[:, None] % 2, rows[:, ::-1], rows)
            yield from (rows.T, rows[:, ::-1], snake, np.roll(rows, group // 2, axis=1))
        yield from (np.roll(index, shift) for shift in (1, -1, size // 2, -(size // 2)))
        for half in {size // 2, (size + 1) // 2}:
            yield np.r_[index[:half], index[half:][::-1]]
            yield np.r_[index[:half][::-1], index[half:]]
        if 11 <= size <= 256:  # files or labels sorted as text: 1, 10, 11, 2
            yield from (np.argsort(np.argsort((index + first).astype(str))) for first in (0, 1))

    orders = {tuple(order.ravel().tolist()) for order in found()} - {tuple(range(size))}
    return dict.fromkeys(sorted(orders), math.log(len(orders) + 1) + 1)


def surprise(order: tuple[int, ...]) -> float:
    """Minus the log of the chance of an order that follows no pattern: the fewer moved, the likelier."""
    size, moved = len(order), sum(place != each for place, each in enumerate(order))
    return math.lgamma(size + 1) - math.lgamma(size - moved + 1) + 0.3 * moved - 1


def is_symmetry(order: tuple[int, ...], positions: np.ndarray) -> bool:
    """Whether it only turns or mirrors the array, so that it fits exactly as well."""
    anchors = np.linspace(0, len(order) - 1, 4).astype(int)
    old, new = (
        np.linalg.norm(each[anchors, None] - each, axis=2) for each in (positions, positions[list(order)])
    )
    return bool(np.abs(new - old).max() < 1e-3 * old.max())


def candidates(fitter: Fitter, seen: Arrivals, model: np.ndarray) -> list[tuple[int, ...]]:
    """Orders of no pattern that are worth a try. `model` is a fit to the scenes as they are."""
    size = seen.X.shape[1]
    if size <= _ALL and len(fitter.points) < 5000:
        return list(permutations(range(size)))[1:]
    found = []
    if size <= _PAIRS:
        for one, other in combinations(range(size), 2):
            order = list(range(size))
            order[one], order[other] = other, one
            found.append(tuple(order))
    if size <= _SORTED:
        found += _by_phase(fitter, seen)
    return [order for order in dict.fromkeys([*found, matched(seen.X, model)]) if order != tuple(range(size))]


def matched(X: np.ndarray, model: np.ndarray) -> tuple[int, ...]:
    """The order that brings the rows of `X` (B, N, K) near the model's, by exchanges that clearly help."""
    data, wanted = (each.swapaxes(0, 1).reshape(X.shape[1], -1) for each in (X, model))
    agreement = (wanted.conj() @ data.T).real
    order = np.arange(len(data))
    for _ in range(min(len(data), 32)):
        now = agreement[:, order]
        gains = now + now.T - now.diagonal() - now.diagonal()[:, None]
        one, other = np.unravel_index(gains.argmax(), gains.shape)
        if gains[one, other] < 0.03 * now.diagonal().mean():
            break
        order[[one, other]] = order[[other, one]]
    return tuple(order.tolist())


def _by_phase(fitter: Fitter, seen: Arrivals) -> list[tuple[int, ...]]:
    """One path's phases lie round the circle in the same sequence, whatever the order of the channels."""
    data = np.exp(1j * np.angle(seen.X[0, :, 0]))
    step = max(len(fitter.points) // 2000, 1)
    nudges = np.linspace(-0.375, 0.375, 12 if step == 1 and len(fitter.points) < 400 else 1, endpoint=False)
    points = fitter.points[::step, None] + np.outer(nudges, fitter.region.steps * [1, 0, 0])
    points = points.reshape(-1, 3).clip(fitter.region.low, fitter.region.high)
    wanted = np.exp(-1j * seen.wavenumber[0] * fitter.detours(points))
    places, rows = np.argsort(np.angle(wanted), axis=1), np.argsort(np.angle(data))
    spectra = np.fft.fft(np.take_along_axis(wanted, places, axis=1)).conj() * np.fft.fft(data[rows])
    match = np.abs(np.fft.ifft(spectra))
    found = []
    for flat in np.argsort(-match, axis=None)[:200].tolist():
        point, shift = divmod(flat, len(data))
        order = np.empty(len(data), int)
        order[places[point]] = np.roll(rows, -shift)
        found.append(tuple(order.tolist()))
    return found


def reordered(bench: Bench, now: Trial) -> Iterator[Trial | None]:
    """Trials of the few orders that look best."""
    size, seen, fitter = bench.case.array.elements, now.seen, now.fitter
    if size < 3:
        return
    chances = patterns(size)
    usual = now.fits[min(int(seen.columns.max()), len(now.fits)) - 1]
    for local in candidates(fitter, seen, usual.model):
        order = _whole_order(bench, local)
        chances[order] = min(chances.get(order, math.inf), surprise(order))
    suggested = {matched(seen.X, each.model) for each in now.fits[:4]} - {tuple(range(len(bench.part)))}
    for local in sorted(suggested, key=surprise)[:2] if size > 8 else ():
        order = _whole_order(bench, local)
        yield _polished(bench, bench.trial("order", replace(now.reading, order=order), surprise(order)))
    tried = [order for order in chances if not is_symmetry(order, bench.case.array.positions_m)]
    cost = np.array([chances[order] for order in tried])
    bases = np.linalg.qr(bench.whole.X[:3])[0] * bench.whole.X[:3].any(axis=1, keepdims=True)
    bases = bases.conj() if now.reading.flipped else bases
    if len(tried) * bases.size * len(fitter.points) > 2e9:
        bases = bases[:1]
    shares = np.zeros(len(tried) + 1)
    rows = np.array([*tried, range(size)])[:, bench.part]
    for scene, basis in enumerate(bases):
        chunks = np.array_split(rows, 1 + len(rows) * len(fitter.points) * basis.shape[1] // 10**6)
        power = [
            fitter.beams(basis[chunk], np.full(len(chunk), seen.wavenumber[scene])).max(axis=1)
            for chunk in chunks
            if len(chunk)
        ]
        shares += np.concatenate(power) * size / len(bench.part) / len(bases)
    merit = -len(bench.part) * len(bases) * np.log(np.maximum(1.1 - shares, 0.05))
    merit = merit[:-1] - merit[-1] - 0.4 * cost
    shortlist = [tried[index] for index in np.argsort(-merit)[:24] if merit[index] > -4]
    if not shortlist:
        return
    # A closer look at all of them at once, and then a whole fit for the best.
    count = usual.points.shape[1]
    many = [bench.seen(replace(now.reading, order=order)) for order in shortlist]
    joined = Arrivals(*(np.concatenate([part[:3] for part in parts]) for parts in zip(*many, strict=True)))
    quick = fitter.fit(joined, count)[-1].cost.reshape(len(shortlist), -1).sum(axis=1)
    quick += [chances[order] for order in shortlist]
    for index in np.argsort(quick, kind="stable")[:3].tolist():
        if quick[index] < min(quick.min() + 2, usual.cost[:3].sum() + 2):
            order = shortlist[index]
            yield _polished(bench, bench.trial("order", replace(now.reading, order=order), chances[order]))


def _whole_order(
    bench: Bench, local: tuple[int, ...], base: tuple[int, ...] | None = None
) -> tuple[int, ...]:
    order = np.array(base or range(bench.case.array.elements))
    order[bench.part] = order[bench.part][list(local)]
    return tuple(order.tolist())


def _polished(bench: Bench, trial: Trial | None) -> Trial | None:
    """With any further exchanges that its own fit suggests."""
    for _ in range(2):
        if trial is None:
            break
        local = matched(trial.seen.X, trial.best.model)
        if local == tuple(range(len(local))):
            break
        order = _whole_order(bench, local, trial.reading.order)
        price = min(surprise(order), trial.surprise + surprise(local))
        again = bench.trial("order", replace(trial.reading, order=order), price)
        if again is None or again.cost >= trial.cost or order == tuple(sorted(order)):
            break
        trial = again
    return trial
