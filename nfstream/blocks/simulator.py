"""The simulated uplink."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from nfstream.blocks.geometry import described
from nfstream.blocks.receiver import ReceiverParams
from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES, MAX_PATHS, MAX_SUBCARRIERS, MAX_USERS
from nfstream.model.band import with_band
from nfstream.model.receiver import receive
from nfstream.model.simulation import Scenario, frame_bytes, simulate
from nfstream.model.spans import default_sectors, parse_azimuths
from nfstream.recordings.reading.corrections import simulated_array
from nfstream.runtime.block import Source
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param
from nfstream.units import Duration, Frequency

_TRUTH = ("H", "range_m", "azimuth_deg", "elevation_deg", "delay_s", "position_m", "velocity_m_s")


class UplinkParams(Parameters):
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
    elevations: str | list[float] | None = param(None, unit="degrees", help="LO:HI; by default 0")
    sectors: str | list[str] | list[list[float]] | None = param(
        None, unit="degrees", help="LO:HI for each user, as '0:55,65:120'; 'auto' divides the azimuths"
    )
    pilots: Literal["gaussian", "qpsk", "orthogonal"] = param("gaussian", help="Drawn anew each frame")
    subcarriers: int | None = param(None, ge=1, le=MAX_SUBCARRIERS, help="M, for wideband frames")
    bandwidth_hz: Frequency | None = param(
        None, gt=0, unit="Hz", help="Subcarriers times their spacing, about the array's carrier"
    )
    gaps: str | list[int] | list[str] | None = param(
        None, help="Subcarriers to leave out, from 0, as '20-27,40'"
    )
    delays: str | list[Duration] | None = param(
        None, unit="s", help="LO:HI, as '0:400ns'; a line of sight comes first, at its range over c"
    )
    pilots_by_subcarrier: bool = param(False, help="Each subcarrier has pilots of its own")
    diffuse: float = param(0.0, ge=0, lt=1, live=True, help="Share of the energy in a diffuse tail")
    decay_s: Duration | None = param(
        None, gt=0, unit="s", help="The tail's decay time; by default a tenth of 1 / spacing"
    )
    hold: int | None = param(
        None, ge=0, unit="frames", help="Keep each channel this long, 0 for ever; 1, or 0 when moving"
    )
    speed_m_s: float = param(0.0, ge=0, unit="m/s", help="Every path's source moves this fast")
    frame_s: Duration = param(0.01, gt=0, unit="s", help="The time from one frame to the next")
    motion: Literal["bounce", "straight"] | None = param(
        None, help="Between the limits of range and azimuth, or in straight lines, as with places"
    )
    places: str | list[list[float]] | None = param(
        None, unit="m", help="Where each user starts, with a line of sight: x,y or x,y,z, as '1,8;-2,6'"
    )
    velocities: str | list[list[float]] | None = param(None, unit="m/s", help="Of each user, as places")
    turn_s: Duration | None = param(None, gt=0, unit="s", help="Straight motion turns back this often")
    silent: str | list[str] | None = param(
        None, live=True, help="'1@20:30': user 1 is off in frames 20 to 29; '20:30/100': all, every 100"
    )
    taper_db: float = param(0.0, ge=0, le=300, unit="dB", live=True, help="Loss at the array's ends")
    phase_error_deg: float = param(
        0.0, ge=0, le=360, unit="degrees", live=True, help="Spread of a fixed phase error by element"
    )
    seed: int = param(0, ge=0, help="The same seed gives the same frames")
    rate: float = param(0.0, ge=0, unit="frames/s", live=True, help="Pace; 0 runs flat out")


class Simulator(Source):
    """The paper's multi-user uplink, Y = H S^T + W on each subcarrier, with the truth on its own output.

    Each frame is a function of the seed and the frame number. A restart loses and repeats nothing.
    With any key from `sample_rate` on, it sends time samples with a real receiver's faults.
    """

    outputs = ("snapshots", "truth")

    class Params(ReceiverParams, UplinkParams):
        pass

    def check(self) -> Sequence[Stream]:
        params = self.params
        self.array = with_band(
            simulated_array(self.array_table), params.subcarriers, params.bandwidth_hz, params.gaps
        )
        self.scenario = scenario = self._scenario()
        self.receiver = receiver = params.receiver()
        if receiver:
            receiver.check(self.array, scenario)
        heard = receiver.heard(self.array) if receiver else self.array
        self._described = described(self.array), described(heard)
        self._timed = bool(receiver) or scenario.frames_held != 1 or "frame_s" in params.model_fields_set
        length = receiver.frame_length(scenario) if receiver else scenario.snapshots
        size = frame_bytes(self.array, scenario) // scenario.snapshots * length
        if size > MAX_FRAME_BYTES:
            band = f" and {len(heard.frequencies_hz)} subcarriers" if heard.frequencies_hz is not None else ""
            raise InputError(
                f"snapshots: {scenario.snapshots} on {self.array.elements} elements{band} make a frame of "
                f"{size // 2**20} MiB, above the limit of {MAX_FRAME_BYTES // 2**20} MiB"
            )
        stream = Stream(
            "snapshots", self.array.elements, scenario.snapshots, scenario.users, True, self.array
        )
        if receiver:
            samples = replace(stream, snapshots=length, extra={"sample_rate_hz": receiver.sample_rate})
            return [samples, stream.as_kind("truth", array=heard)]
        return [stream, stream.as_kind("truth")]

    def _scenario(self) -> Scenario:
        values = self.params.model_dump(include=set(Scenario.__dataclass_fields__))
        if values["sectors"] == "auto":
            values["sectors"] = default_sectors(values["users"], parse_azimuths(values["azimuths"]))
        scenario = Scenario(**values)
        if not self.params.receiver():  # which checks it against the band that it hears
            scenario.check(self.array)
        return scenario

    def changed(self, key: str) -> None:
        self.scenario = self._scenario()

    def rate(self) -> float | None:
        return self.params.rate or None

    def produce(self, seq: int) -> list[Frame]:
        receiver, seed = self.receiver, self.params.seed
        if receiver:
            draw = receive(self.array, self.scenario, receiver, seed, seq)
        else:
            draw = simulate(self.array, self.scenario, seed, seq)
        (geometry, meta), (true_geometry, true_meta) = self._described
        timing: dict[str, float] = {"time_s": draw.time_s} if self._timed else {}
        truth = {key: part for key in _TRUTH if (part := getattr(draw, key)) is not None}
        if self.scenario.paths_complete:
            truth["gain"] = draw.gain  # otherwise the paths do not add up to H, and no bound applies
        if receiver:
            meta = meta | {"sample_rate_hz": receiver.sample_rate, "first_sample": seq * draw.Y.shape[1]}
        if not (receiver and (receiver.fft or receiver.signal_bandwidth)):
            truth["S"] = draw.S  # otherwise an estimator's pilots are others
        return [
            Frame("snapshots", seq, {"Y": draw.Y, "S": draw.S} | geometry, meta | timing),
            Frame(
                "truth", seq, truth | true_geometry, true_meta | timing | {"noise_power": draw.noise_power}
            ),
        ]
