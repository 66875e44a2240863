"""What a fit with delays leaves over, against delay, and the peaks in that."""

import math
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from nfstream.estimators.kernels.backproject import BLOCK
from nfstream.estimators.search.delays import Delays
from nfstream.estimators.search.search import Places, Problem, Search
from nfstream.estimators.search.space import FAINTEST
from nfstream.estimators.search.userfit import UserFit
from nfstream.estimators.wideband import tail as _tail


class View:
    """The search's delays are `count` samples from `low`."""

    def __init__(
        self, search: Search, delays: Delays, low: float, count: int, problem: Problem, fit: UserFit | None
    ) -> None:
        assert problem.band
        self._delays, self._low, self._count = delays, low, count
        self.search, self.problem, self.fit, self._band = search, problem, fit, problem.band
        self._heft = float(problem.weight @ problem.weight)
        self._live = int(np.count_nonzero(problem.weight))
        self._margin, self._blocks = search.scanner.margin, -(-count // BLOCK) * BLOCK
        # Single precision has room for this, whatever the scale.
        self._unit = math.sqrt(
            fit.level + 1 if fit else np.vdot(problem.target, problem.target).real / problem.target.size + 1
        )

    @cached_property
    def _rows(self) -> np.ndarray:
        problem, fit, elements = self.problem, self.fit, self.search.array.elements
        rows = np.empty(problem.target.shape[1:], np.complex64)
        if fit is None or fit.residual is None:
            rows[:] = problem.target[0]
        else:
            rows.real, rows.imag = fit.residual[0, :, 0, :elements], fit.residual[0, :, 1, :elements]
        rows *= np.outer(self._band.weights / self._unit, problem.weight[:elements]).astype(np.float32)
        return rows

    def _transform(self, rows: np.ndarray) -> np.ndarray:
        delays = self._delays
        first, count = (
            self._low - self._margin * delays.step,
            max(self._blocks, delays.samples) + 2 * self._margin,
        )
        return delays.transform(rows, first, count)

    @cached_property
    def _data(self) -> np.ndarray:
        return self._transform(self._rows)

    def _profile(self, data: np.ndarray) -> np.ndarray:
        pairs = (
            data.view(np.float32) if data.flags.c_contiguous else np.ascontiguousarray(data).view(np.float32)
        )
        power = np.einsum("nt,nt->t", pairs, pairs)
        power = (power[::2] + power[1::2])[self._margin : self._margin + self._delays.samples]
        return power.astype(float) * (self._unit**2 / (self._heft * len(self._rows)))

    @cached_property
    def profile(self) -> np.ndarray:
        """The power of one element at each delay of a period, which is 1 for unit noise."""
        return self._profile(self._data)

    def quiet(self) -> float:
        """The noise's power: 1 where that is known, and else that of the emptiest delays."""
        return 1.0 if self.problem.known else self._quiet

    @cached_property
    def _quiet(self) -> float:
        taper = self._delays.taper
        tapered = self._transform(
            self._rows * (taper / np.sqrt(np.mean(taper**2))).astype(np.float32)[:, None]
        )
        return float(min(_tail.lowest(self._profile(tapered), self._live, self._width), self.profile.mean()))

    @cached_property
    def _width(self) -> float:
        """Samples in one resolved delay, which is longer where the weights narrow the band."""
        return self._delays.resolution / self._delays.step * float(np.mean(self._band.weights**4))

    def uneven(self) -> bool:
        return _tail.uneven(self.profile, self._live, self._width)

    def floor(self) -> np.ndarray:
        return _tail.smoothed(self.profile, self._live, self._width)

    def peaks(self, floor: np.ndarray | None) -> Places:
        """The highest peaks, each over the floor at its delay if there is one."""
        search, fit, count = self.search, self.fit, self._count
        weight, wanted = np.zeros(self._blocks, np.float32), np.zeros(self._blocks, bool)
        weight[:count], wanted[:count] = 1 if floor is None else 1 / floor, True
        if (
            floor is None and self._blocks > 2 * BLOCK
        ):  # while some delays hold far more than the rest, scan those
            usual = np.partition(self.profile, len(self.profile) // 2)[len(self.profile) // 2]
            excess = self.profile - usual
            if excess.max() * FAINTEST > 3 * usual / math.sqrt(self._live):
                excess = maximum_filter1d(excess, 2 * self._margin + 1, mode="wrap").take(
                    np.arange(count), mode="wrap"
                )
                wanted[:count] = excess >= FAINTEST * excess.max()
        data = self._data * self._delays.phases(self._data.shape[1])
        points, samples, power = search.scanner.peaks(data, weight, wanted)
        power = power.astype(float) * (self._unit**2 / (self._heft * len(self._rows)))
        noise = fit.level if fit and not self.problem.known else 1.0
        least = noise * search.promising() if fit and len(fit.paths) else 0.0
        top = np.flatnonzero((power >= max(least, FAINTEST * power.max())) & (samples < count))
        return search.listed(points[top], power[top], self._low + samples[top] * self._delays.step)
