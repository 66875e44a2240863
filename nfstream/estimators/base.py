"""What all estimators share: options, regions, and the way from users' fits to an `Estimate`."""

import math
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError, did_you_mean
from nfstream.estimators.kernels.report import FIGURES, lay_out
from nfstream.estimators.result import DelaySpectrum, Estimate, Spectrum
from nfstream.estimators.search.leftover import Leftover
from nfstream.estimators.search.search import Search
from nfstream.estimators.search.userfit import NO_PATHS, UserFit
from nfstream.estimators.settings import Settings
from nfstream.model.array import Array
from nfstream.model.grid import display_axes

_PAPER_PATHS, _PAPER_EPSILON = 10, 1e-2
_SHOWN_BANDS, _SHOWN_DELAYS = 8, 256


class Estimator:
    """Built once for an array, then called for each frame. docs/python.md has the options.

    A span is `"LO:HI"` or a pair, and may have a third part, the count of its grid values.
    """

    _blind = False

    def __new__(cls, *_: Any, **options: Any) -> Any:
        known = ["array", *(field.name for field in fields(Settings))]
        if cls.__init__ is Estimator.__init__ and (
            unknown := [name for name in options if name not in known]
        ):
            raise InputError(*(f"unknown option '{name}'{did_you_mean(name, known)}" for name in unknown))
        return super().__new__(cls)

    def __init__(
        self,
        array: Array,
        *,
        mode: Literal["refined", "paper"] = "refined",
        users: int | None = None,
        sectors: ArrayLike | None = None,
        azimuths: ArrayLike | None = None,
        elevations: ArrayLike | None = None,
        ranges: ArrayLike | None = None,
        box: Any = None,
        delays: ArrayLike | None = None,
        timing: Literal["free", "absolute"] = "free",
        max_paths: int | None = None,
        epsilon: float | None = None,
        noise_power: float | None = None,
        gains: Literal["blind", "pilots"] = "blind",
        track: bool = False,
    ) -> None:
        given = locals()
        if not isinstance(array, Array):
            raise InputError(f"array: expected an nfstream.Array, not {type(array).__name__}")
        self.array = array
        self.settings = settings = Settings(**{field.name: given[field.name] for field in fields(Settings)})
        self.fault = ""  # why the last frame was not valid
        self.remarks: list[str] = []  # what was asked for that the array or the last frame does not allow
        self._paper = mode == "paper"
        self._epsilon = _PAPER_EPSILON if epsilon is None else epsilon
        self._subcarriers = 0 if array.frequencies_hz is None else len(array.frequencies_hz)
        regions, self._delays = settings.regions(array, self._blind), settings.delay_span(array, self._blind)
        small = regions[0].nearsighted and not settings.ranges
        kind: type[Search] = Search
        if self._delays:
            from nfstream.estimators.wideband.delay_search import DelaySearch as kind
        self._searches = [kind(region, self._delays, small) for region in regions]
        self._most, self._limits = self._path_limit()
        self.remarks = list(self._limits)
        self._heights = regions[0].has_elevation
        self._all_elements = np.pad(np.ones(array.elements), (0, -array.elements % 8))
        self._last: list[UserFit] = []
        self._shown: np.ndarray | None = None  # (K, N) or (M, K, N): what the last spectrum is made from

    __new__.__wrapped__ = __init__  # type: ignore[attr-defined]  # so that help() shows the options

    def _path_limit(self) -> tuple[int, list[str]]:
        """The most paths a user, and a remark if more were asked for than the array allows."""
        elements, asked, free = self.array.elements, self.settings.max_paths, self._searches[0].free
        size = elements * (self._subcarriers if self._delays else 1)
        # A path takes 1 + free / 2 complex degrees of freedom, and some must be left to judge the fit by.
        room = size * 12 // (7 * (2 + max(free, 2)))
        room = max(room, size // 2 if free == 1 and size <= 5 else 1)
        allowed = size - 1 if self._paper else max((2 * size - 1) // (2 + free), room)
        if self._subcarriers > 1 and not self._delays:
            allowed = elements - 1
        most = min(asked or (_PAPER_PATHS if self._paper else min(room, 64)), size - 1, allowed)
        remark = (
            f"max_paths: {asked} were asked for, but {elements} elements can tell at most {allowed} apart"
        )
        return most, [remark] if asked and asked > allowed else []

    def spectrum(self) -> Spectrum | None:
        """The last frame's range-azimuth map, at the strongest path's elevation; None if there is none."""
        if self._shown is None:
            return None
        azimuths, ranges, detours = self._display(self._shown_elevation())
        rows, scales = (self._shown[None], [1.0]) if self._shown.ndim == 2 else (self._shown, self._scales)
        bands = np.unique(np.linspace(0, len(rows) - 1, _SHOWN_BANDS).astype(int))
        power = sum(
            np.square(
                np.abs(self._shown_steering(detours, scales[b]) @ rows[b].conj().T.astype(np.complex64))
            ).sum(axis=1)
            for b in bands
        )
        decibels = _decibels(self._spectrum(np.asarray(power) / len(bands)))
        return Spectrum(azimuths, ranges, decibels.reshape(len(ranges), len(azimuths)))

    def delay_spectrum(self) -> DelaySpectrum | None:
        """The last frame's azimuth-delay map, at the strongest path's range and elevation; or None."""
        if self._shown is None or not self._delays:
            return None
        delays = self._searches[0].delays  # type: ignore[attr-defined]
        azimuths, main = display_axes(self._searches[0].region)[0], self._main_path()
        reach = math.inf if main is None or not main["range_m"] > self.array.aperture_m else main["range_m"]
        steering = (
            self.array.narrowband().steering(reach, azimuths, self._shown_elevation()).astype(np.complex64)
        )
        omega, (low, high) = self._searches[0].chart["angular_frequency"][0], self._delays
        count = max(int((high - low) * omega / delays.step), 2)
        rows = self._shown if delays.order is None else self._shown[delays.order]
        rows = (rows * np.hamming(len(rows))[:, None, None] / np.abs(rows).max()).astype(np.complex64)
        power = sum(
            np.square(np.abs(delays.transform(own, low * omega, count).T @ steering.conj()))
            for own in rows.transpose(1, 0, 2)
        )
        firsts = np.arange(0, count, -(-count // _SHOWN_DELAYS))
        return DelaySpectrum(
            azimuths, low + firsts * delays.step / omega, _decibels(np.maximum.reduceat(power, firsts))
        )

    def _spectrum(self, power: np.ndarray) -> np.ndarray:
        return power

    @cached_property
    def _scales(self) -> np.ndarray:
        return np.asarray(self.array.frequencies_hz) / self.array.carrier_hz

    def _main_path(self) -> Any:
        paths = [path for fit in self._last for path in fit.paths]
        return max(paths, key=lambda path: abs(path["gain"]), default=None)

    def _shown_elevation(self) -> float:
        main = self._main_path() if self._heights else None
        return 0.0 if main is None else round(float(main["elevation_deg"]))

    def _display(self, elevation: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The picture's axes and its points' phases at the carrier, kept while the elevation holds."""
        if self.__dict__.get("_pictured", (None,))[0] != elevation:
            search = self._searches[0]
            azimuths, ranges = display_axes(search.whole)
            phases = self.array.wavenumber * self.array.detours(ranges[:, None], azimuths, elevation)
            self._pictured = (
                elevation,
                (azimuths, ranges, phases.reshape(self.array.elements, -1).T.astype(np.float32)),
            )
            self._carrier_steering: np.ndarray | None = None
        return self._pictured[1]

    def _shown_steering(self, phases: np.ndarray, scale: float) -> np.ndarray:
        if scale != 1 or self._carrier_steering is None:
            steering = np.cos(phases * np.float32(scale)) - 1j * np.sin(phases * np.float32(scale))
            if scale != 1:
                return steering
            self._carrier_steering = steering
        return self._carrier_steering

    def _search(self, user: int) -> Search:
        return self._searches[user if self.settings.sectors else 0]

    def _elements(self, weights: np.ndarray | None) -> np.ndarray:
        """The weights by element as the kernels take them. False or 0 leaves an element out."""
        return (
            self._all_elements if weights is None else np.pad(weights.astype(float), (0, -len(weights) % 8))
        )

    def _previous(self, users: int) -> list[Any]:
        """For each user, the fit that tracking starts from, or None."""
        if not self.settings.track or len(self._last) != users:
            return [None] * users
        for fit in self._last:
            fit.past = True
        return self._last

    @cached_property
    def _leftover(self) -> Leftover:
        return Leftover(self.array)

    @cached_property
    def _rivals(self) -> list[Any]:
        """For each search, what flags its ambiguous paths; empty where there can be none."""
        from nfstream.estimators.search.rivals import Rivals

        found = [] if self._paper else [Rivals(search) for search in self._searches]
        return found if any(any(each.possible) for each in found) else []

    def _estimate(
        self, fits: list[UserFit], units: list[float], noise_power: float, snapshots: float, blind: bool
    ) -> Estimate:
        """`units` take each fit from unit noise back to the input's scale."""
        users, heard, most = len(fits), 0, 1
        for fit in fits:
            if len(fit.paths) > most:
                most = len(fit.paths)
        channels, direct = np.empty((users, fits[0].channel.size), complex), np.zeros(users, np.int64)
        figures, positions = np.empty((FIGURES, users, most)), np.empty((users, most, 3))
        gains, flags = np.empty((users, most), complex), np.empty((users, most), np.uint8)
        nmse, explained, misfit = np.empty(users), np.empty(users), np.empty(users)
        if self._limits:
            self.remarks = list(dict.fromkeys(self._limits + self.remarks))
        for user, fit in enumerate(fits):
            if not len(fit.paths):
                direct[user] = -1
            else:
                heard += 1
                if blind and not self._paper:
                    self._leftover.widen_blind(fit)
                if fit.coherent and self._rivals:
                    self._rivals[user if self.settings.sectors else 0].flag(fit)
                if self._delays:
                    fit, direct[user] = self._timed(fit)
            lay_out(
                self._searches[0].chart if fit.chart is None else fit.chart, fit.paths, fit.channel.ravel(),
                user, units[user], blind, not self._paper, channels, figures, positions, gains, flags,
            )  # fmt: skip
            nmse[user], explained[user], misfit[user] = fit.nmse, fit.explained, fit.misfit
        bands = self._subcarriers
        H_hat = channels.reshape(users, bands, -1).transpose(1, 2, 0) if bands else channels.T
        estimate = Estimate(
            H_hat, figures[0], figures[1], gains, figures[4], figures[5], flags,
            nmse, explained, misfit, float(noise_power), float(snapshots), blind, True,
            positions, positions[:, 0], direct, heard,
        )  # fmt: skip
        if self._heights:
            estimate.elevation_deg, estimate.elevation_std_deg = figures[2], figures[6]
        if self._delays:
            estimate.delay_s, estimate.delay_std_s = figures[3], figures[7]
            estimate.user_position_m = positions[np.arange(len(fits)), direct]
        return estimate

    def _timed(self, fit: UserFit) -> tuple[UserFit, int]:
        """A copy with its paths strongest first and their delays made use of; and which is the direct one."""
        from nfstream.estimators.wideband.timing import finish_delays

        fit = replace(fit, paths=fit.paths[np.argsort(-np.abs(fit.paths["gain"]), kind="stable")])
        remarks: list[str] = []
        direct = finish_delays(fit, self.array, self.settings.timing == "absolute", remarks)
        self.remarks += [each for each in remarks if each not in self.remarks]
        return fit, direct

    def _nobody(self) -> UserFit:
        shape = (self._subcarriers, self.array.elements) if self._subcarriers else self.array.elements
        return UserFit(NO_PATHS, np.full(shape, np.nan, complex), np.nan, np.nan, np.nan)

    def _invalid(self, fault: str, users: int, snapshots: float, blind: bool) -> Estimate:
        estimate = self._estimate([self._nobody()] * users, [1.0] * users, np.nan, snapshots, blind)
        estimate.valid, self.fault, self._shown = False, fault, None
        return estimate


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / max(power.max(), 1e-300), 1e-12))
