"""The paper's uplink, `Y = H S^T + W`, as a pure function of a seed and a frame number."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from nfstream.errors import InputError, did_you_mean
from nfstream.limits import MAX_PATHS, MAX_USERS
from nfstream.model.array import Array
from nfstream.model.spans import Sectors, parse_azimuths, parse_ranges, parse_sectors

_PILOTS = ("gaussian", "qpsk", "orthogonal")
_CHANNEL, _SIGNAL, _HARDWARE = range(3)  # independent random streams


@dataclass(frozen=True)
class Scenario:
    """What to simulate. The defaults are the paper's reference case, with shared azimuths."""

    users: int = 2
    snapshots: int = 80
    paths: int = 10
    snr_db: float = 10.0  # 1 / noise power, for unit power a user; inf for no noise
    rician_db: float | None = None  # line-of-sight power over the rest; None for no line of sight
    azimuths: tuple[float, float] = (0.0, 120.0)
    ranges: tuple[float, float] | None = None  # default: twice the aperture to the Fraunhofer distance
    sectors: Sectors | None = None  # one for each user, in place of `azimuths`
    pilots: Literal["gaussian", "qpsk", "orthogonal"] = "gaussian"
    hold: int | None = None  # frames between draws, 0 for never; default 1, or 0 for a moving channel
    speed_m_s: float = 0.0  # of every path's source, each on a heading of its own
    frame_s: float = 0.01  # the time that a moving channel advances with each frame
    taper_db: float = 0.0  # loss at the ends of the array, parabolic in dB; the mean power is kept
    phase_error_deg: float = 0.0  # standard deviation of a fixed phase error on each element

    def __post_init__(self) -> None:
        object.__setattr__(self, "azimuths", parse_azimuths(self.azimuths)[:2])
        if self.ranges is not None:
            object.__setattr__(self, "ranges", parse_ranges(self.ranges)[:2])
        if self.sectors is not None:
            object.__setattr__(self, "sectors", parse_sectors(self.sectors))
        rules = [
            (1 <= self.users <= MAX_USERS, f"users: must be 1 to {MAX_USERS}, not {self.users}"),
            (1 <= self.paths <= MAX_PATHS, f"paths: must be 1 to {MAX_PATHS}, not {self.paths}"),
            (
                self.snapshots >= self.users,
                f"users: {self.users} users need at least as many pilots, but snapshots is {self.snapshots}",
            ),
            (self.snr_db >= -300, f"snr_db: must be a number from -300, or inf, not {self.snr_db}"),
            (
                self.rician_db is None or abs(self.rician_db) <= 300,
                f"rician_db: must be -300 to 300, not {self.rician_db}",
            ),
            (self.ranges is None or self.ranges[1] < math.inf, "ranges: a simulation needs a finite HI"),
            (
                self.sectors is None or len(self.sectors) == self.users,
                f"sectors: {len(self.sectors or ())} given for {self.users} users; each user needs one",
            ),
            (
                self.pilots in _PILOTS,
                f"pilots: '{self.pilots}' is not one of {', '.join(_PILOTS)}"
                + did_you_mean(self.pilots, _PILOTS),
            ),
            (self.hold is None or self.hold >= 0, f"hold: must be 0 or more, not {self.hold}"),
            (
                not (self.hold == 1 and self.speed_m_s),
                "speed_m_s: a channel with hold = 1 has no time to move",
            ),
        ]
        for name in ("speed_m_s", "frame_s", "taper_db", "phase_error_deg"):
            value = getattr(self, name)
            rules.append((0 <= value < math.inf, f"{name}: must be a number from 0, not {value}"))
        if faults := [message for holds, message in rules if not holds]:
            raise InputError(*faults)

    @property
    def noise_power(self) -> float:
        return 10 ** (-self.snr_db / 10)

    def range_limits(self, array: Array) -> tuple[float, float]:
        """The nearest and farthest range that is drawn."""
        near = 2 * array.aperture_m
        return self.ranges or (near, max(near, array.fraunhofer_m))


@dataclass(frozen=True)
class Draw:
    """One frame and its truth. Paths are strongest first, with gains as in `Array.steering`."""

    Y: np.ndarray  # (N, L)
    S: np.ndarray  # (L, K)
    H: np.ndarray  # (N, K)
    range_m: np.ndarray  # (K, P)
    azimuth_deg: np.ndarray  # (K, P)
    gain: np.ndarray  # (K, P)
    noise_power: float


def simulate(array: Array, scenario: Scenario, seed: int = 0, frame: int = 0) -> Draw:
    """Frame number `frame` of the stream that `seed` names."""
    hold = int(not scenario.speed_m_s) if scenario.hold is None else scenario.hold
    epoch, age = divmod(frame, hold) if hold else (0, frame)
    H, *paths = _channel(array, scenario, seed, epoch, age * scenario.speed_m_s * scenario.frame_s)
    Y, S = transmit(H, scenario, np.random.default_rng([seed, _SIGNAL, frame]))
    return Draw(Y, S, H, paths[0], paths[1], paths[2], scenario.noise_power)


def transmit(H: np.ndarray, scenario: Scenario, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Snapshots `Y` and pilots `S` for given channels, with the scenario's length, pilot kind and SNR."""
    shape = (scenario.snapshots, H.shape[1])
    if scenario.pilots == "qpsk":
        S = np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5))
    else:
        S = _gaussian(rng, shape, 1.0)
        if scenario.pilots == "orthogonal":
            S = np.linalg.qr(S)[0] * math.sqrt(scenario.snapshots)
    Y = _gaussian(rng, (len(H), scenario.snapshots), scenario.noise_power)
    Y += H @ S.T
    return Y, S


def _gaussian(rng: np.random.Generator, shape: tuple[int, int], power: float) -> np.ndarray:
    pairs = rng.standard_normal((shape[0], 2 * shape[1]))
    pairs *= math.sqrt(power / 2)
    return pairs.view(np.complex128)


@lru_cache(maxsize=1)  # a held channel is built once
def _channel(array: Array, scenario: Scenario, seed: int, epoch: int, moved_m: float) -> list[np.ndarray]:
    """Channels, ranges, azimuths and gains, after every source has moved `moved_m` since its draw."""
    rng = np.random.default_rng([seed, _CHANNEL, epoch])
    place, depth, phase, power, heading = rng.random((5, scenario.users, scenario.paths))
    low, high = np.array(scenario.sectors or [scenario.azimuths]).T[:, :, None]
    near, far = scenario.range_limits(array)
    azimuths = low + (high - low) * place
    ranges = near + (far - near) * depth

    power = 1 - power  # never zero
    if scenario.rician_db is not None and scenario.paths > 1:
        power[:, 0] = 10 ** (scenario.rician_db / 10) * power[:, 1:].sum(axis=1)
    power = -np.sort(-power, axis=1)
    gains = np.sqrt(power / power.sum(axis=1, keepdims=True)) * np.exp(2j * np.pi * phase)

    if moved_m:
        step = moved_m * np.exp(2j * np.pi * heading)
        azimuths = _bounce(azimuths + np.degrees(step.imag / ranges), low, high)
        start, ranges = ranges, _bounce(ranges + step.real, near, far)
        gains = gains * np.exp(-1j * array.wavenumber * (ranges - start))

    H = (array.steering(ranges, azimuths) * gains).sum(axis=2)
    if scenario.taper_db or scenario.phase_error_deg:
        H *= _element_gains(array, scenario, seed)[:, None]
    channel = [H, ranges, azimuths, gains]
    for part in channel:
        part.flags.writeable = False
    return channel


def _bounce(value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Reflect `value` back and forth between two walls."""
    width = np.maximum(high - low, 1e-300)
    return high - np.abs((value - low) % (2 * width) - width)


def _element_gains(array: Array, scenario: Scenario, seed: int) -> np.ndarray:
    offset = np.linalg.norm(array.centred_m, axis=1)
    amplitude = 10 ** (-scenario.taper_db * (offset / offset.max()) ** 2 / 20)
    error = np.random.default_rng([seed, _HARDWARE]).standard_normal(array.elements)
    amplitude /= np.sqrt(np.mean(amplitude**2))
    return amplitude * np.exp(1j * np.radians(scenario.phase_error_deg) * error)
