"""The uplink, `Y = H S^T + W` on each subcarrier, as a pure function of a seed and a frame number."""

import math
from dataclasses import dataclass, fields
from functools import lru_cache
from numbers import Integral

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import Array
from nfstream.model.scenario import Scenario
from nfstream.model.scene import Scene, draw_scene

__all__ = ["Draw", "Scenario", "frame_bytes", "simulate", "tail_covariance", "transmit"]

_CHANNEL, _SIGNAL, _HARDWARE, _TAIL = range(4)  # independent random streams
_MOST_BYTES = 8 * 2**30
_PARTS = tuple(field.name for field in fields(Scene))


@dataclass(frozen=True)
class Draw:
    """One frame and its truth. Paths are strongest first, with gains as in `Array.steering`.

    A silent user has a column of zeros in `H`, and NaN for its paths.
    """

    Y: np.ndarray  # (N, L), or (M, N, L) for M subcarriers
    S: np.ndarray  # (L, K), or (M, L, K) with `pilots_by_subcarrier`
    H: np.ndarray  # (N, K) or (M, N, K)
    range_m: np.ndarray  # (K, P)
    azimuth_deg: np.ndarray  # (K, P)
    gain: np.ndarray  # (K, P)
    noise_power: float
    elevation_deg: np.ndarray | None = None  # (K, P); None where all are 0 and the array could not tell
    delay_s: np.ndarray | None = None  # (K, P) at the array's centre; None at one frequency
    position_m: np.ndarray | None = None  # (K, 3) of the users, where a path comes straight from them
    velocity_m_s: np.ndarray | None = None  # (K, 3) of the same, in straight motion
    time_s: float = 0.0


def simulate(array: Array, scenario: Scenario, seed: int = 0, frame: int = 0) -> Draw:
    """Frame number `frame` of the stream that `seed` names."""
    if not isinstance(array, Array):
        raise InputError(f"array: expected an Array, such as Array.ula(), not {array!r:.60}")
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario: expected a Scenario, not {scenario!r:.60}")
    for name, value in ("seed", seed), ("frame", frame):
        if not isinstance(value, int | Integral) or value < 0:
            raise InputError(f"{name}: must be a whole number from 0, not {value!r:.60}")
    hold = scenario.frames_held
    epoch, age = divmod(frame, hold) if hold else (0, frame)
    H, parts = _channel(array, scenario, seed, epoch, age if scenario.moves else 0)
    if scenario.silent and (silent := scenario.silent_users(frame)):
        H, parts = H.copy(), {name: part.copy() for name, part in parts.items()}
        H[..., silent] = 0
        for part in parts.values():
            part[silent] = np.nan
    Y, S = transmit(H, scenario, np.random.default_rng([seed, _SIGNAL, frame]))
    return Draw(Y, S, H, noise_power=scenario.noise_power, time_s=frame * scenario.frame_s, **parts)


def transmit(H: np.ndarray, scenario: Scenario, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Snapshots `Y` and pilots `S` for given channels, with the scenario's length, pilot kind and SNR."""
    shape = (*H.shape[: -2 * scenario.pilots_by_subcarrier], scenario.snapshots, H.shape[-1])
    if scenario.pilots == "qpsk":
        S = np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5))
    else:
        S = _gaussian(rng, shape, 1.0)
        if scenario.pilots == "orthogonal":
            S = np.linalg.qr(S)[0] * math.sqrt(scenario.snapshots)
    Y = _gaussian(rng, (*H.shape[:-1], scenario.snapshots), scenario.noise_power)
    Y += H @ S.mT
    return Y, S


def frame_bytes(array: Array, scenario: Scenario) -> int:
    """The size of one frame's `Y` and `S`."""
    subcarriers = 1 if array.frequencies_hz is None else len(array.frequencies_hz)
    pilots = scenario.users * (subcarriers if scenario.pilots_by_subcarrier else 1)
    return 16 * scenario.snapshots * (subcarriers * array.elements + pilots)


def tail_covariance(array: Array, decay_s: float) -> np.ndarray:
    """(M, M) between the subcarriers, of unit power that starts at delay 0 and decays exponentially."""
    band = np.zeros(1) if array.frequencies_hz is None else array.frequencies_hz
    return 1 / (1 + 2j * np.pi * decay_s * (band[:, None] - band))


def _gaussian(rng: np.random.Generator, shape: tuple[int, ...], power: float) -> np.ndarray:
    pairs = rng.standard_normal((*shape[:-1], 2 * shape[-1]))
    pairs *= math.sqrt(power / 2)
    return pairs.view(np.complex128)


@lru_cache(maxsize=1)  # a held channel is built once
def _channel(
    array: Array, scenario: Scenario, seed: int, epoch: int, age: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The channels and the known parts of their scene, `age` frames after its draw."""
    _check(array, scenario)
    scene = draw_scene(array, scenario, np.random.default_rng([seed, _CHANNEL, epoch]), age)
    elevation = 0.0 if scene.elevation_deg is None else scene.elevation_deg
    if scene.delay_s is None:
        H = (array.steering(scene.range_m, scene.azimuth_deg, elevation) * scene.gain).sum(axis=2)
    else:
        users = zip(
            *np.broadcast_arrays(scene.range_m, scene.azimuth_deg, elevation, scene.delay_s), strict=True
        )
        H = np.stack(
            [array.steering(*paths) @ gain for paths, gain in zip(users, scene.gain, strict=True)], 2
        )
    if scenario.diffuse:
        H += _tail(array, scenario, scene, np.random.default_rng([seed, _TAIL, epoch]))
    if scenario.taper_db or scenario.phase_error_deg:
        H *= _element_gains(array, scenario, seed)[:, None]
    parts = {name: part for name in _PARTS if (part := getattr(scene, name)) is not None}
    for part in H, *parts.values():
        part.flags.writeable = False
    return H, parts


def _check(array: Array, scenario: Scenario) -> None:
    if (size := frame_bytes(array, scenario)) > _MOST_BYTES:
        raise InputError(
            f"snapshots: {scenario.snapshots} make a frame of {size // 2**30} GiB, above the limit of "
            f"{_MOST_BYTES // 2**30} GiB"
        )
    scenario.check(array)


def _tail(array: Array, scenario: Scenario, scene: Scene, rng: np.random.Generator) -> np.ndarray:
    """Gaussian, independent between elements, with an exponential profile from each user's first path."""
    if array.frequencies_hz is None or scene.delay_s is None:
        return _gaussian(rng, (array.elements, scenario.users), scenario.diffuse)
    offsets = array.frequencies_hz - array.carrier_hz
    white = _gaussian(rng, (len(offsets), array.elements * scenario.users), scenario.diffuse)
    tail = (_tail_factor(array, scenario.decay(array)) @ white).reshape(len(offsets), array.elements, -1)
    return tail * np.exp(-2j * np.pi * offsets[:, None, None] * scene.delay_s.min(axis=1))


@lru_cache(maxsize=1)
def _tail_factor(array: Array, decay_s: float) -> np.ndarray:
    covariance = tail_covariance(array, decay_s)
    covariance.flat[:: len(covariance) + 1] += 1e-10  # a short tail has a low rank
    return np.linalg.cholesky(covariance)


def _element_gains(array: Array, scenario: Scenario, seed: int) -> np.ndarray:
    offset = np.linalg.norm(array.centred_m, axis=1)
    amplitude = 10 ** (-scenario.taper_db * (offset / offset.max()) ** 2 / 20)
    error = np.random.default_rng([seed, _HARDWARE]).standard_normal(array.elements)
    amplitude /= np.sqrt(np.mean(amplitude**2))
    return amplitude * np.exp(1j * np.radians(scenario.phase_error_deg) * error)
