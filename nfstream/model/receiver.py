"""What a real receiver makes of the uplink: time samples with its faults, continuous from frame to frame."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from nfstream import units
from nfstream.errors import InputError
from nfstream.limits import MAX_SUBCARRIERS
from nfstream.model.array import Array
from nfstream.model.simulation import Draw, Scenario, simulate
from nfstream.model.typed import typed
from nfstream.model.waveform import Waveform

_HARDWARE, _NOISE, _NEIGHBOURS, _SYMBOLS = range(100, 104)  # random streams, apart from the uplink's
_NEIGHBOUR_LINES = 4099


class Neighbour(NamedTuple):
    """Another transmitter, far away. With no width it is a plain carrier."""

    offset_hz: float
    azimuth_deg: float
    power_db: float  # over a user's
    width_hz: float = 0.0


@dataclass(frozen=True)
class Receiver:
    """The faults to simulate. Frequencies and lists may be given as text, as in a flow file."""

    sample_rate: float = 1e6
    dc_db: float | None = None  # over a user's power, with nearly the same phase on every channel
    signal_offset: float = 0.0  # of the users' carrier from the capture's centre, in Hz
    signal_bandwidth: float | None = None  # of the users' signal; default: the sample rate
    neighbours: tuple[Neighbour, ...] = ()  # "400k,290,20;-300k,100,20,50k"
    pilot_offset: float = 0.0  # samples before the first period starts; below 0 the pilots are early
    clock_ppm: float = 0.0  # by which each period is longer than a frame
    carrier_offsets: tuple[float, ...] = ()  # Hz, one for each user or one for all
    noise_spread_db: float = 0.0  # the channels' noise levels lie evenly within this, either way
    noise_bandwidth: float | None = None  # the noise is filtered to this, and keeps its power
    sample_delays: tuple[float, ...] = ()  # by which each channel is late
    fft: int | None = None  # the users send OFDM symbols of this size, as many a frame as `snapshots`
    cyclic_prefix: int = 0

    def __post_init__(self) -> None:
        def settle(name: str, read: Callable[[Any, str], Any]) -> None:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, read(value, name))

        for name in "sample_rate", "signal_offset", "signal_bandwidth", "noise_bandwidth":
            settle(name, units.frequency)
        for name in "dc_db", "pilot_offset", "clock_ppm", "noise_spread_db":
            settle(name, _number)
        for name in "fft", "cyclic_prefix":
            settle(name, lambda value, name: int(_number(value, name, whole=True)))
        settle("carrier_offsets", _numbers)
        settle("sample_delays", _numbers)
        settle("neighbours", _neighbours)
        rate = self.sample_rate
        if rate <= 0:
            raise InputError(f"sample_rate: must be above 0, not {rate:g}")
        widths = {"signal_bandwidth": self.signal_bandwidth, "noise_bandwidth": self.noise_bandwidth}
        rules = [
            *(
                (w is None or rate / 1e3 <= w <= rate, f"{k}: must be {rate / 1e3:g} to {rate:g} Hz")
                for k, w in widths.items()
            ),
            (abs(self.signal_offset) <= rate / 2, f"signal_offset: the capture reaches only {rate / 2:g} Hz"),
            (
                all(
                    abs(each.offset_hz) <= rate / 2 and 0 <= each.width_hz <= rate for each in self.neighbours
                ),
                f"neighbours: the capture reaches only {rate / 2:g} Hz from its centre",
            ),
            (
                all(abs(each.power_db) <= 300 for each in self.neighbours),
                "neighbours: a power is over 300 dB",
            ),
            (abs(self.dc_db or 0) <= 300, "dc_db: must be -300 to 300"),
            (0 <= self.noise_spread_db <= 100, "noise_spread_db: must be 0 to 100"),
            (abs(self.clock_ppm) <= 1e4, "clock_ppm: must be -10000 to 10000"),
            (abs(self.pilot_offset) <= 1e9, "pilot_offset: must be a number of samples"),
            (all(abs(each) <= 1e6 for each in self.sample_delays), "sample_delays: must be within a million"),
            (self.fft is None or 2 <= self.fft <= MAX_SUBCARRIERS, f"fft: must be 2 to {MAX_SUBCARRIERS:,}"),
            (0 <= self.cyclic_prefix <= (self.fft or 0), "cyclic_prefix: needs an fft at least as long"),
            (not (self.fft and self.signal_offset), "signal_offset: OFDM symbols lie about the centre"),
        ]
        if faults := [message for holds, message in rules if not holds]:
            raise InputError(*faults)

    def check(self, array: Array, scenario: Scenario) -> None:
        """Raise an InputError if these faults do not suit the array or the scenario."""
        if array.wideband:
            raise InputError("a receiver's faults need time samples: in place of subcarriers, give fft")
        if len(self.carrier_offsets) not in (0, 1, scenario.users):
            raise InputError(f"carrier_offsets: give one, or one for each of the {scenario.users} users")
        if len(self.sample_delays) not in (0, array.elements):
            raise InputError(f"sample_delays: give one for each of the {array.elements} elements")
        if self.sample_rate >= 2 * array.carrier_hz:
            raise InputError(f"sample_rate: must be below twice the carrier of {array.carrier_hz:g} Hz")
        scenario.check(self.heard(array))

    def frame_length(self, scenario: Scenario) -> int:
        return scenario.snapshots * ((self.fft or 1) + self.cyclic_prefix)

    def heard(self, array: Array) -> Array:
        """The array at the users' own frequencies, which the truth refers to."""
        return _heard(array, self)


@lru_cache(maxsize=4)
def _heard(array: Array, receiver: Receiver) -> Array:
    if receiver.fft:
        band = array.carrier_hz + _lines(receiver) * receiver.sample_rate / receiver.fft
        return Array(array.positions_m, array.wavelength_m, band, array.wave_speed_m_s)
    return array.narrowband(array.carrier_hz + receiver.signal_offset) if receiver.signal_offset else array


def _lines(receiver: Receiver) -> np.ndarray:
    """The OFDM subcarriers in use, by their number from the centre."""
    fft = receiver.fft or 1
    lines = np.arange(fft) - fft // 2
    return lines[np.abs(lines) <= fft / 2 * (receiver.signal_bandwidth or math.inf) / receiver.sample_rate]


@typed
def receive(array: Array, scenario: Scenario, receiver: Receiver, seed: int = 0, frame: int = 0) -> Draw:
    """Frame number `frame` of the capture: time samples `Y`, and the pilots `S` as they were sent.

    The pilots repeat, and the channel changes only between their periods. The truth is that of the period
    which ends in this frame, with each user's phase as it is in the middle of that period.
    """
    if min(seed, frame) < 0:
        raise InputError(f"{'seed' if seed < 0 else 'frame'}: must be a whole number from 0")
    receiver.check(array, scenario)
    length = receiver.frame_length(scenario)
    samples = frame * length + np.arange(length)
    delays = np.array(receiver.sample_delays or [0.0] * array.elements)
    Y = _noise(array.elements, length, receiver, seed, frame) * math.sqrt(scenario.noise_power)
    for delay in np.unique(delays):
        rows, times = delays == delay, samples - delay
        for part, signal in _users(array, scenario, receiver, seed, times):
            Y[rows, part] += signal[rows]
        for number, neighbour in enumerate(receiver.neighbours):
            response = array.narrowband(array.carrier_hz + neighbour.offset_hz).steering(
                math.inf, neighbour.azimuth_deg
            )
            Y[rows] += np.outer(response[rows], _neighbour(neighbour, receiver, seed, number, times))
    if receiver.dc_db is not None:
        turns = 0.7 + 0.1 * np.random.default_rng([seed, _HARDWARE, 0]).standard_normal((array.elements, 1))
        Y += 10 ** (receiver.dc_db / 20) * np.exp(1j * turns)

    zero, period = _timing(receiver, length)
    last = math.floor((samples[-1] + 1.5 - zero) / period) - 1
    draw = _draw(array, scenario, receiver, seed, last)
    middle = np.array([zero + (last + 0.5) * period - 0.5])
    phases = _turn(np.array(receiver.carrier_offsets or [0.0]), receiver, middle)
    return replace(
        draw,
        Y=Y,
        S=_pilots(array, scenario, receiver, seed)[0],
        H=draw.H * phases[0],
        gain=draw.gain * phases.T,
        time_s=float(samples[0] / receiver.sample_rate),
    )


def _timing(receiver: Receiver, length: int) -> tuple[float, float]:
    """Where period 0, the first to end, starts; and the length of a period."""
    return -(-receiver.pilot_offset % length), length * (1 + 1e-6 * receiver.clock_ppm)


@lru_cache(maxsize=4)
def _draw(array: Array, scenario: Scenario, receiver: Receiver, seed: int, period: int) -> Draw:
    brief = replace(scenario, snapshots=scenario.users)  # only its channel is used
    return simulate(receiver.heard(array), brief, seed, max(period, 0))


@lru_cache(maxsize=2)
def _pilots(array: Array, scenario: Scenario, receiver: Receiver, seed: int) -> tuple[np.ndarray, Any]:
    """One period as time samples; and as a Waveform, or for OFDM as symbols (M, L, K)."""
    if receiver.fft:
        lines = _lines(receiver)
        shape = (len(lines), scenario.snapshots, scenario.users)
        rng = np.random.default_rng([seed, _SYMBOLS])
        # Orthogonal on every subcarrier, or a few symbols would often fail to tell the users apart.
        base = np.exp(-2j * np.pi * np.outer(*map(np.arange, shape[1:])) / shape[1])
        turns = rng.integers(4, size=(*shape[:2], 1)) + rng.integers(4, size=(shape[0], 1, shape[2]))
        symbols = base * np.exp(0.5j * np.pi * (turns + 0.5))
        return _modulated(symbols, receiver, 0.0), symbols
    S = simulate(receiver.heard(array), scenario, seed).S
    if receiver.signal_bandwidth:
        inside = np.abs(np.fft.fftfreq(len(S), 1 / receiver.sample_rate)) <= receiver.signal_bandwidth / 2
        S = np.fft.ifft(np.fft.fft(S, axis=0) * inside[:, None], axis=0) / math.sqrt(inside.mean())
    return S, Waveform(S)


def _modulated(symbols: np.ndarray, receiver: Receiver, fraction: float) -> np.ndarray:
    """Time samples (count, columns) of OFDM symbols (M, L, columns), taken a fraction of a sample late."""
    fft, lines = receiver.fft or 1, _lines(receiver)
    grid = np.zeros((fft, *symbols.shape[1:]), complex)
    grid[lines] = symbols * np.exp(2j * np.pi * lines * fraction / fft)[:, None, None]
    body = np.fft.ifft(grid, axis=0, norm="ortho")[np.arange(-receiver.cyclic_prefix, fft)]
    return body.swapaxes(0, 1).reshape(-1, symbols.shape[2])


def _users(
    array: Array, scenario: Scenario, receiver: Receiver, seed: int, times: np.ndarray
) -> Iterator[tuple[slice, np.ndarray]]:
    """The users' signal on every element, for each stretch of these times that lies in one period."""
    S, sent = _pilots(array, scenario, receiver, seed)
    zero, period = _timing(receiver, len(S))
    periods = np.floor((times - zero + 0.5) / period).astype(int)
    offsets = np.resize(receiver.carrier_offsets or [0.0], scenario.users) + receiver.signal_offset
    for number, first, count in zip(*np.unique(periods, return_index=True, return_counts=True), strict=True):
        part, H = slice(first, first + count), _draw(array, scenario, receiver, seed, int(number)).H
        start = (times[first] - zero - number * period) * len(S) / period
        carriers = _turn(offsets, receiver, times[part])
        if not receiver.fft:
            yield part, H @ (sent.at(start, count, len(S) / period) * carriers).T
            continue
        whole, signal = round(start), np.zeros((array.elements, count), complex)
        for user in range(scenario.users):
            heard = _modulated(sent[:, :, user, None] * H[:, None, :, user], receiver, start - whole)
            signal += heard.take(whole + np.arange(count), axis=0, mode="wrap").T * carriers[:, user]
        yield part, signal


def _turn(offsets_hz: np.ndarray, receiver: Receiver, times: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * (np.outer(times, offsets_hz / receiver.sample_rate) % 1))


def _neighbour(each: Neighbour, receiver: Receiver, seed: int, number: int, times: np.ndarray) -> np.ndarray:
    signal = 10 ** (each.power_db / 20) * _turn(np.array([each.offset_hz]), receiver, times)[:, 0]
    if each.width_hz:
        turns = np.random.default_rng([seed, _NEIGHBOURS, number]).integers(4, size=(_NEIGHBOUR_LINES, 1))
        symbols = Waveform(1j**turns, _NEIGHBOUR_LINES * receiver.sample_rate / each.width_hz)
        signal *= symbols.at(times[0], len(times))[:, 0]
    return signal


def _noise(elements: int, length: int, receiver: Receiver, seed: int, frame: int) -> np.ndarray:
    """Of unit power on average over the channels, in dB."""

    def white(number: int) -> np.ndarray:
        rng = np.random.default_rng([seed, _NOISE, int(number < 0), abs(number)])
        return rng.standard_normal((elements, 2 * length)).view(complex) / math.sqrt(2)

    width = (receiver.noise_bandwidth or receiver.sample_rate) / receiver.sample_rate
    if width < 1:
        reach = math.ceil(6 / width)
        taps = np.sinc(width * np.arange(-reach, reach + 1)) * np.hamming(2 * reach + 1)
        run = np.hstack([white(number) for number in range(frame - math.ceil(2 * reach / length), frame + 1)])
        response = np.fft.fft(taps / np.linalg.norm(taps), run.shape[1])
        noise = np.fft.ifft(np.fft.fft(run) * response)[:, -length:]
    else:
        noise = white(frame)
    order = np.random.default_rng([seed, _HARDWARE, 1]).permutation(elements)
    return noise * 10 ** (receiver.noise_spread_db * np.linspace(-1, 1, elements)[order, None] / 20)


def _number(value: Any, name: str, whole: bool = False) -> float:
    if not isinstance(value, Real) or not math.isfinite(value) or (whole and value % 1):
        raise InputError(f"{name}: expected a {'whole ' * whole}number, not {value!r:.60}")
    return float(value)


def _parts(value: Any, marks: str) -> list[Any]:
    if isinstance(value, str):
        return [part for part in re.split(f"[{marks}]", value) if part.strip()]
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]


def _numbers(value: Any, name: str) -> tuple[float, ...]:
    parts = _parts(value, ",;")
    if any(isinstance(part, list | tuple | np.ndarray) for part in parts):
        raise InputError(f"{name}: expected a list of numbers, not {value!r:.60}")
    return tuple(units.frequency(part, name) for part in parts)


def _neighbours(value: Any, name: str) -> tuple[Neighbour, ...]:
    rows = [_numbers(entry, name) for entry in _parts(value, ";")]
    if any(len(row) not in (3, 4) for row in rows):
        raise InputError(f"{name}: each is OFFSET,AZIMUTH,DB[,WIDTH], as in '400k,290,20;-300k,100,20,50k'")
    return tuple(Neighbour(*row) for row in rows)
