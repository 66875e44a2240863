"""What all estimators share: options, regions, and the way from users' fits to an `Estimate`."""

from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from nfstream.errors import InputError, did_you_mean
from nfstream.estimators._search import NO_PATHS, Search, UserFit, element_table
from nfstream.estimators.kernels.report import lay_out
from nfstream.estimators.result import Estimate, Spectrum
from nfstream.estimators.settings import Settings
from nfstream.model.array import Array
from nfstream.model.grid import display_axes

_PAPER_PATHS, _PAPER_EPSILON = 10, 1e-2


class Estimator:
    """Built once for an array, then called for each frame. The options are the fields of `Settings`."""

    _blind = False

    def __init__(self, array: Array, **options: Any) -> None:
        known = [field.name for field in fields(Settings)]
        if unknown := [name for name in options if name not in known]:
            raise InputError(*(f"unknown option '{name}'{did_you_mean(name, known)}" for name in unknown))
        self.array = array
        self.settings = settings = Settings(**options)
        self.fault = ""  # why the last frame was not valid
        self.remarks: list[str] = []  # what was asked for that the array or the last frame does not allow
        self._paper = settings.mode == "paper"
        self._epsilon = _PAPER_EPSILON if settings.epsilon is None else settings.epsilon
        # A path takes two of the N complex degrees of freedom, and some must be left to judge the fit by.
        room = max(1, min(array.elements * 3 // 7, 64))
        self._most = min(settings.max_paths or (_PAPER_PATHS if self._paper else room), array.elements - 1)
        self._searches = [Search(region) for region in settings.regions(array, self._blind)]
        self._all_elements = element_table(array)
        self._last: list[UserFit] = []
        self._shown: np.ndarray | None = None  # rows that the last frame's spectrum is made from

    def spectrum(self) -> Spectrum | None:
        """The last frame's range-azimuth map, or None if there is none."""
        if self._shown is None:
            return None
        azimuths, ranges, steering = self._display
        power = self._spectrum(
            np.sum(np.abs(steering @ self._shown.conj().T.astype(np.complex64)) ** 2, axis=1)
        )
        decibels = 10 * np.log10(np.maximum(power / max(power.max(), 1e-300), 1e-12))
        return Spectrum(azimuths, ranges, decibels.reshape(len(ranges), len(azimuths)))

    def _spectrum(self, power: np.ndarray) -> np.ndarray:
        return power

    @cached_property
    def _display(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        azimuths, ranges = display_axes(self.array, self.settings.azimuths, self.settings.ranges)
        steering = self.array.steering(ranges[:, None], azimuths).astype(np.complex64)
        return azimuths, ranges, steering.reshape(self.array.elements, -1).T

    def _search(self, user: int) -> Search:
        return self._searches[user if self.settings.sectors else 0]

    def _elements(self, live: np.ndarray | None) -> np.ndarray:
        return self._all_elements if live is None else element_table(self.array, live)

    def _previous(self, user: int, users: int) -> UserFit | None:
        """Where tracking starts from."""
        if not self.settings.track or len(self._last) != users:
            return None
        self._last[user].past = True
        return self._last[user]

    def _estimate(
        self, fits: list[UserFit], units: list[float], noise_power: float, snapshots: float, blind: bool
    ) -> Estimate:
        """`units` take each fit from unit noise back to the input's scale."""
        channels = np.array([fit.channel for fit in fits])
        places, gains, flags = lay_out(
            np.concatenate([fit.paths for fit in fits]),
            np.array([len(fit.paths) for fit in fits]),
            channels,
            np.array(units),
            blind,
        )
        figures = np.array([(fit.nmse, fit.explained, fit.misfit) for fit in fits]).T
        positions, counts = self.array.position(places[0], places[1]), [len(fit.paths) for fit in fits]
        return Estimate(
            channels.T, places[0], places[1], gains, places[2], places[3], flags,
            figures[0], figures[1], figures[2], float(noise_power), float(snapshots), blind, True,
            positions, positions[:, 0], np.minimum(counts, 1) - 1, sum(map(bool, counts)),
        )  # fmt: skip

    def _invalid(self, fault: str, users: int, snapshots: float, blind: bool) -> Estimate:
        nothing = UserFit(NO_PATHS, np.full(self.array.elements, np.nan, complex), np.nan, np.nan, np.nan)
        estimate = self._estimate([nothing] * users, [1.0] * users, np.nan, snapshots, blind)
        estimate.valid, self.fault, self._shown = False, fault, None
        return estimate
