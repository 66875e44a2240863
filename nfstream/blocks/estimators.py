"""The estimator blocks."""

from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any, ClassVar, Literal

import numpy as np

from nfstream import estimators
from nfstream.blocks.geometry import array_of, described
from nfstream.errors import InputError
from nfstream.estimators.result import Estimate
from nfstream.estimators.settings import Settings
from nfstream.limits import MAX_PATHS, MAX_USERS
from nfstream.model.array import Array
from nfstream.model.simulation import Scenario, simulate
from nfstream.model.spans import default_sectors, parse_azimuths
from nfstream.runtime.block import Block, Input
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param


class _EstimatorBlock(Block):
    method: ClassVar[str]
    outputs = ("estimates",)
    slow_imports = ("nfstream.estimators.loaded",)

    class Params(Parameters):
        mode: Literal["refined", "paper"] = param(
            "refined", live=True, help="Off the grid and stopped by the noise, or as published"
        )
        users: int | None = param(
            None,
            ge=1,
            le=MAX_USERS,
            help="By default from the sectors or pilots, else estimated for each frame",
        )
        sectors: str | list[str] | list[list[float]] | None = param(
            None, unit="degrees", help="LO:HI for each user, as '0:55,65:120'; 'auto' as in the simulator"
        )
        azimuths: str | list[float] | None = param(
            None, unit="degrees", help="LO:HI[:COUNT] to search; by default all"
        )
        ranges: str | list[float] | None = param(
            None, unit="m", help="LO:HI[:COUNT] to search; by default from twice the aperture to inf"
        )
        elevations: str | float | list[float] | None = param(
            None, unit="degrees", help="LO:HI[:COUNT] to search; by default all for a panel or volume, else 0"
        )
        box: str | list[str | float | list[float]] | None = param(
            None, unit="m", help="X0:X1,Y0:Y1,Z0:Z1 to search, for an array spread about its sources"
        )
        delays: str | list[float | str] | None = param(
            None, unit="s", help="LO:HI to search; by default one period of the subcarrier spacing"
        )
        timing: Literal["free", "absolute"] = param(
            "free",
            help="'absolute': delay 0 is the moment of sending, so the direct path's delay is its range",
        )
        max_paths: int | None = param(
            None,
            ge=1,
            le=MAX_PATHS,
            live=True,
            help="For each user; by default 3/7 of N, or 10 in paper mode",
        )
        epsilon: float = param(
            0.01, ge=0, le=1, live=True, help="Paper mode's threshold; 0 never stops early"
        )
        noise_power: float | None = param(
            None, ge=0, allow_inf_nan=False, live=True, help="Per element and snapshot; by default estimated"
        )
        gains: Literal["blind", "pilots"] = param(
            "blind", help="For pr-cf and music: 'pilots' takes the snapshots as a second input"
        )
        track: bool = param(False, help="For pr-ml and pr-cf, refined: start from the last frame's paths")

    def check(self) -> Sequence[Stream]:
        stream = next(iter(self.streams.values()))
        pilots: Any = self.streams.get("snapshots")
        self._with_pilots = "covariance" not in self.inputs or self.params.gains == "pilots"
        # Where nothing is known of the input, the fault that matters is upstream.
        settings = self._read_settings(guess=1 if stream.elements is None else None)
        faults = []
        if self._with_pilots and pilots is None:
            faults.append("gains = 'pilots' needs inputs = { covariance = ..., snapshots = ... }")
        elif self._with_pilots and pilots.pilots is False:
            faults.append(
                "its snapshots come with no pilots: give a pilots file, or use pr-cf or music, blind"
            )
        elif self._with_pilots and pilots.users:
            if settings.user_count not in (None, pilots.users):
                key = "sectors" if settings.sectors else "users"
                faults.append(
                    f"{key}: {settings.user_count} given, but the pilots are for {pilots.users} users"
                )
            if pilots.snapshots and pilots.users > pilots.snapshots:
                faults.append(f"{pilots.users} users need at least as many pilots, not {pilots.snapshots:g}")
        if stream.array is not None:
            try:
                settings.regions(stream.array, blind="covariance" in self.inputs)
            except InputError as error:
                faults += error.faults
        if faults:
            raise InputError(*faults)
        extra = stream.extra | {"settings": asdict(settings)}
        return [stream.as_kind("estimates", users=settings.user_count or stream.users, extra=extra)]

    def _read_settings(self, guess: int | None = None) -> Settings:
        values = self.params.model_dump()
        if values["sectors"] == "none":
            values["sectors"] = None
        elif values["sectors"] == "auto":
            users = values["users"] or next(iter(self.streams.values())).users or guess
            if not users:
                raise InputError("sectors = 'auto' needs users, as the input does not say how many there are")
            values["sectors"] = default_sectors(users, parse_azimuths(values["azimuths"] or "0:120"))
        return Settings(**values)

    def memory(self) -> int:
        return int(self.params.track)

    def start(self) -> None:
        self._settings = self._read_settings()
        self._estimator: Any = None
        self._array: Array | None = None
        self._faults: set[str] = set()
        self._warm_up()

    def changed(self, key: str) -> None:
        self._settings = self._read_settings()
        self._array = None
        if key == "mode":
            self._warm_up()

    def _warm_up(self) -> None:
        """Load or compile the kernels on small made-up frames, so that no real one waits for them."""
        stream = next(iter(self.streams.values()))
        real = stream.array if stream else None
        wideband = real is not None and real.wideband and self.params.mode != "paper"
        array = Array.ula(12, frequencies_hz=3e9 + 1e6 * np.arange(16) if wideband else None)
        options = {key: getattr(self.params, key) for key in ("mode", "gains", "track")}
        estimator = estimators.METHODS[self.method](array, sectors=default_sectors(2), **options)
        for frame in range(8 if self.params.track else 1):
            draw = simulate(array, Scenario(paths=1, hold=0, sectors=default_sectors(2)), 0, frame)
            if "covariance" in self.inputs:
                estimator.estimate(draw.Y @ draw.Y.conj().mT / len(draw.S), len(draw.S), draw.Y, draw.S)
            else:
                estimator.estimate(draw.Y, draw.S)
        alone = self._settings.sectors or self._settings.users == 1
        if self.method == "pr-cf" and self.params.mode != "paper" and not (alone or wideband):
            Y = simulate(array, Scenario(users=3, paths=4, snr_db=25), 0).Y  # users that are hard to part
            estimators.METHODS[self.method](array).estimate(Y @ Y.conj().T / Y.shape[1], Y.shape[1])

    def _estimator_for(self, frame: Frame) -> Any:
        if (array := array_of(frame)) is not self._array:
            self._estimator = estimators.METHODS[self.method](array, **asdict(self._settings))
            self._array, self._described = array, described(array)
        return self._estimator

    def _frame(self, source: Frame, estimate: Estimate, **extra: np.ndarray) -> Frame:
        fault = self._estimator.fault
        if not estimate.valid and fault not in self._faults:
            self._faults.add(fault)
            self.log.warning("frame %d is flagged, as later ones like it will be: %s", source.seq, fault)
        meta = estimate.scalars() | {
            "method": self.method,
            "mode": self._settings.mode,
            "gains": "pilots" if self._with_pilots else "blind",
            "ordered": self._with_pilots or self._settings.sectors is not None,
            **self._described[1],
        }
        if "time_s" in source.meta:
            meta["time_s"] = source.meta["time_s"]
        if self._estimator.remarks:
            meta["remarks"] = list(self._estimator.remarks)
        return Frame("estimates", source.seq, estimate.arrays() | extra | self._described[0], meta)

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        if "spectrum" not in topics or not self._estimator:
            return {}
        maps = {"spectrum": self._estimator.spectrum(), "delay_spectrum": self._estimator.delay_spectrum()}
        return {
            topic: {name: values.tolist() for name, values in found._asdict().items()}
            for topic, found in maps.items()
            if found
        }


class _PilotBlock(_EstimatorBlock):
    inputs = {"snapshots": Input("snapshots")}

    def process(self, snapshots: Frame) -> Frame:  # type: ignore[override]
        estimator = self._estimator_for(snapshots)
        estimate = estimator.estimate(snapshots["Y"], snapshots.arrays.get("S"))
        if self.method == "ls":
            return self._frame(snapshots, estimate)
        return self._frame(
            snapshots, estimate, H_ls=estimator.least_squares if estimate.valid else estimate.H_hat
        )


class _BlindBlock(_EstimatorBlock):
    inputs = {"covariance": Input("covariance"), "snapshots": Input("snapshots", optional=True)}

    def process(self, covariance: Frame, snapshots: Frame | None = None) -> Frame | None:  # type: ignore[override]
        if self._with_pilots and snapshots is None:
            return None  # dropped on its link, and counted there
        pilots = (snapshots["Y"], snapshots.arrays.get("S")) if snapshots else ()
        estimate = self._estimator_for(covariance).estimate(
            covariance["R"],
            covariance.meta["snapshots"],
            *pilots,
            independent=covariance.meta.get("independent", False),
        )
        return self._frame(covariance, estimate)


class LeastSquaresBlock(_PilotBlock):
    """Least squares from the pilots. It assumes nothing of the channel, so it finds no paths.

    It takes the other estimators' parameters, so that one can stand for another, and uses only
    `users` and `noise_power`.
    """

    method = "ls"


class PRMLBlock(_PilotBlock):
    """PR-ML: each user's paths and channel, from snapshots with known pilots."""

    method = "pr-ml"


class PRCFBlock(_BlindBlock):
    """PR-CF: each user's paths and channel, from the covariance alone."""

    method = "pr-cf"


class MUSICBlock(_BlindBlock):
    """2D-MUSIC, the baseline: paths at the peaks of the covariance's range-azimuth spectrum."""

    method = "music"
