"""The simulated uplink."""

from collections.abc import Sequence
from typing import Literal

from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES, MAX_PATHS, MAX_USERS
from nfstream.model.simulation import Scenario, simulate
from nfstream.model.spans import default_sectors, parse_azimuths
from nfstream.runtime.block import Source
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param


class Simulator(Source):
    """The paper's multi-user uplink, Y = H S^T + W, with the truth on an output of its own.

    Each frame is a function of the seed and the frame number. A restart loses and repeats nothing.
    """

    outputs = ("snapshots", "truth")

    class Params(Parameters):
        users: int = param(2, ge=1, le=MAX_USERS, help="Users, K")
        snapshots: int = param(80, ge=1, help="Snapshots and pilots in a frame, L")
        paths: int = param(10, ge=1, le=MAX_PATHS, live=True, help="Paths a user, P")
        snr_db: float = param(
            10.0, ge=-300, unit="dB", live=True, help="A user's power over the noise on one element, or inf"
        )
        rician_db: float | None = param(
            None, ge=-300, le=300, unit="dB", live=True, help="Line of sight over the other paths, or 'none'"
        )
        azimuths: str | list[float] = param("0:120", unit="degrees", help="LO:HI that paths are drawn from")
        ranges: str | list[float] | None = param(
            None, unit="m", help="LO:HI; by default from twice the aperture to the Fraunhofer distance"
        )
        sectors: str | list[str] | list[list[float]] | None = param(
            None, unit="degrees", help="LO:HI for each user, as '0:55,65:120'; 'auto' divides the azimuths"
        )
        pilots: Literal["gaussian", "qpsk", "orthogonal"] = param("gaussian", help="Drawn anew each frame")
        hold: int | None = param(
            None, ge=0, unit="frames", help="Keep each channel this long, 0 for ever; 1, or 0 when moving"
        )
        speed_m_s: float = param(0.0, ge=0, unit="m/s", help="Every path's source moves this fast")
        frame_s: float = param(0.01, gt=0, unit="s", help="How far a moving channel advances with a frame")
        taper_db: float = param(0.0, ge=0, le=300, unit="dB", live=True, help="Loss at the array's ends")
        phase_error_deg: float = param(
            0.0, ge=0, le=360, unit="degrees", live=True, help="Spread of a fixed phase error by element"
        )
        seed: int = param(0, ge=0, help="The same seed gives the same frames")
        rate: float = param(0.0, ge=0, unit="frames/s", live=True, help="Pace; 0 runs flat out")

    def check(self) -> Sequence[Stream]:
        self.array = self.array_table.simulated()
        self.scenario = scenario = self._scenario()
        size = 16 * scenario.snapshots * (self.array.elements + scenario.users)
        if size > MAX_FRAME_BYTES:
            raise InputError(
                f"snapshots: {scenario.snapshots} on {self.array.elements} elements make a frame of "
                f"{size // 2**20} MiB, above the limit of {MAX_FRAME_BYTES // 2**20} MiB"
            )
        stream = Stream(
            "snapshots", self.array.elements, scenario.snapshots, scenario.users, True, self.array
        )
        return [stream, stream.as_kind("truth")]

    def _scenario(self) -> Scenario:
        values = self.params.model_dump(exclude={"seed", "rate"})
        if values["sectors"] == "auto":
            values["sectors"] = default_sectors(values["users"], parse_azimuths(values["azimuths"]))
        return Scenario(**values)

    def changed(self, key: str) -> None:
        self.scenario = self._scenario()

    def rate(self) -> float | None:
        return self.params.rate or None

    def produce(self, seq: int) -> list[Frame]:
        draw = simulate(self.array, self.scenario, self.params.seed, seq)
        shared = {"S": draw.S, "positions_m": self.array.positions_m}
        truth = {"H": draw.H, "range_m": draw.range_m, "azimuth_deg": draw.azimuth_deg}
        if not (self.scenario.taper_db or self.scenario.phase_error_deg):
            truth["gain"] = draw.gain  # otherwise the paths do not add up to H, and no bound applies
        meta = {"wavelength_m": self.array.wavelength_m}
        return [
            Frame("snapshots", seq, {"Y": draw.Y} | shared, meta),
            Frame("truth", seq, truth | shared, meta | {"noise_power": draw.noise_power}),
        ]
