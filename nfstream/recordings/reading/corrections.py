"""From the channels of a real receiver to an ideal array: geometry, channel map, gains and phase sign."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import SPEED_OF_LIGHT, Array, angles, direction
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.positions import Source, element_positions, regular_positions
from nfstream.recordings.storage.variables import Variable
from nfstream.recordings.tables.calibration import GainTable, read_calibration
from nfstream.wording import hertz, listed

NO_WAVELENGTH = (
    "the wavelength is not stated: give --wavelength or --carrier "
    "(in a flow, wavelength_m or carrier_hz in [array])"
)
_LOWEST_RADIO_HZ = 1e5


@dataclass
class Stated:
    """What a file or a stream says about its own array."""

    channels: int | None = None
    positions: str | None = None  # the name of the variable
    wavelength_m: float | None = None
    carrier_hz: float | None = None
    wave_speed_m_s: float | None = None
    middle_hz: float | None = None  # of the band: it stands in for a carrier that nobody states
    real: bool = False  # then the signals may lie far below that middle
    variables: Mapping[str, Variable] | None = None


@dataclass
class Corrections:
    """The ideal array, and the corrections that turn recorded channels into its elements."""

    array: Array
    channels: int  # in the data
    picks: np.ndarray  # the channel that feeds each element
    table: GainTable | None  # with a column for each element
    conjugate: bool
    shift_m: np.ndarray  # of the array centre, from leaving elements out
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._mapped = not np.array_equal(self.picks, np.arange(self.channels))
        self.gains: np.ndarray | None = None  # (N,), or (M, N) for a wideband array
        if self.table is not None:
            band = self.array.frequencies_hz
            self.gains = (
                self._response(np.array([self.array.carrier_hz]))[0] if band is None else self._response(band)
            )

    def _response(self, frequencies_hz: np.ndarray, real: bool = False) -> np.ndarray:
        """(M, N) in the data's own phase sign, which real samples do not have."""
        assert self.table
        gains = self.table.at(frequencies_hz, self.array.carrier_hz, 1 if self.conjugate else -1)
        return self.signed(gains) if real else gains

    def doubts(self) -> list[str]:
        band = self.array.frequencies_hz
        low, high = (self.array.carrier_hz,) * 2 if band is None else (band.min(), band.max())
        if not self.table or self.table.frequencies_hz is None or self.table.covers(low, high):
            return []
        known = " to ".join(hertz(each, 5) for each in np.unique(self.table.frequencies_hz[[0, -1]]))
        return [f"the calibration is for {known}, and may not hold at the frequencies of this recording"]

    def over(self, frequencies_hz: np.ndarray, carrier: bool) -> "Corrections":
        """The same for a band. A stated `carrier` is kept if it lies in the band."""
        array = self.array
        inside = carrier and frequencies_hz.min() <= array.carrier_hz <= frequencies_hz.max()
        wide = Array(
            array.positions_m, array.wavelength_m if inside else None, frequencies_hz, array.wave_speed_m_s
        )
        return replace(self, array=wide)

    def description(self, real: bool = False) -> str:
        """`real` samples have no one wavelength."""
        array, parts = self.array, [self.array.describe()]
        steps = np.linalg.norm(np.diff(array.positions_m, axis=0), axis=1) / array.wavelength_m
        if array.linear and np.ptp(steps) < 1e-3 * steps.max() and not real:
            parts.append(f"{steps.mean():.3g} wavelengths apart")
        parts.append(f"aperture {array.aperture_m:.4g} m")
        facts = {
            f"wavelength {array.wavelength_m:.4g} m": not real,
            f"wave speed {array.wave_speed_m_s:.6g} m/s": array.wave_speed_m_s != SPEED_OF_LIGHT,
            f"mapped from {self.channels} channels": self._mapped,
            "calibrated": self.gains is not None,
            "phase sign +1": self.conjugate,
        }
        return ", ".join([*parts, *(name for name, holds in facts.items() if holds)])

    def elements(self, values: np.ndarray) -> np.ndarray:
        """Correct snapshots or channels, of shape (channels, anything) or (M, channels, anything)."""
        if self._mapped:
            values = values[..., self.picks, :]
        if self.gains is not None:
            values = values / self.gains.astype(np.result_type(values.dtype, np.complex64))[..., None]
        return self.signed(values)

    def time_samples(self, values: np.ndarray, sample_rate_hz: float | None) -> np.ndarray:
        """Correct samples (channels, L). Gains that vary with frequency are divided out of their spectrum."""
        real, count = not np.iscomplexobj(values), values.shape[1]
        if not real and (not self.table or self.table.flat or not sample_rate_hz):
            return self.elements(values)
        if self._mapped:
            values = values[self.picks]
        if self.table is None:
            return values
        from scipy import fft

        step = 1 / (sample_rate_hz or 1.0)
        if real:
            gains = self._response(fft.rfftfreq(count, step), real=True)
            return fft.irfft(fft.rfft(values) / gains.T, count).astype(values.dtype)
        gains = self._response(
            self.array.carrier_hz + fft.fftfreq(count, step) * (-1 if self.conjugate else 1)
        )
        return self.signed(fft.ifft(fft.fft(values) / gains.T).astype(values.dtype))

    def covariance(self, R: np.ndarray) -> np.ndarray:
        if self._mapped:
            R = R[..., self.picks[:, None], self.picks]
        if self.gains is not None:
            R = R / (self.gains[..., :, None] * self.gains[..., None, :].conj())
        return self.signed(R)

    def signed(self, values: np.ndarray) -> np.ndarray:
        """Pilots, or any other complex values, in our phase sign."""
        return values.conj() if self.conjugate else values

    def places(self, range_m: np.ndarray, azimuth_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places in x-y given from the centre of all elements, as seen from the centre of those in use."""
        return self.places_in_space(range_m, azimuth_deg, np.zeros(np.shape(azimuth_deg)))[:2]

    def places_in_space(
        self, range_m: np.ndarray, azimuth_deg: np.ndarray, elevation_deg: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        if not self.shift_m.any():
            return range_m, azimuth_deg, elevation_deg
        # The source over its range: this stays exact for a range of inf.
        seen = direction(azimuth_deg, elevation_deg) - self.shift_m / np.asarray(range_m)[..., None]
        azimuth, elevation = angles(seen)
        turn = (azimuth - azimuth_deg + 180) % 360 - 180
        return range_m * np.linalg.norm(seen, axis=-1), azimuth_deg + turn, elevation


def simulated_array(config: ArrayConfig) -> Array:
    """The array with no file to ask: 38 elements and a wavelength of 0.1 m unless the table says."""
    counted = config.elements or config.positions_m is not None or (config.rows and config.columns)
    if (config.rows or config.columns) and not counted:
        raise InputError("a panel needs both rows and columns, or elements, in [array]")
    wavelength = None if config.wavelength_m or config.carrier_hz or config.wave_speed_m_s else 0.1
    return resolve(config, Stated(channels=None if counted else 38, wavelength_m=wavelength)).array


def resolve(config: ArrayConfig, stated: Stated) -> Corrections:
    """Join the user's table with what the data say. The table wins, and the notes tell where it did."""
    notes: list[str] = []
    wavelength = _wavelength(config, stated, notes)
    slack = 8 if stated.real else 1
    source = Source(stated.variables, stated.positions, stated.channels or config.elements, slack)
    positions = element_positions(config, source, wavelength, notes)
    channels = stated.channels or config.elements or (None if positions is None else len(positions))
    if channels is None:
        raise InputError("the element count is not stated: give --elements (in a flow, elements in [array])")
    if config.elements not in (None, channels):
        raise InputError(f"elements is {config.elements}, but the data have {channels} channels")
    if positions is None:
        positions = regular_positions(config, channels, wavelength, notes)

    picks, slots = _channel_map(config, channels, len(positions))
    keep = ~np.isin(picks, config.exclude)
    table = None
    if config.calibration is not None:
        table = read_calibration(config.calibration)
        columns = _columns(table, config.calibration, channels, picks, keep)
        gains = table.gains[0, columns]
        if dead := picks[keep & (gains == 0)].tolist():
            notes.append(f"left out for a gain of 0 in {config.calibration.name}: channels {listed(dead)}")
        keep &= gains != 0
        table = table.of(columns[keep])
    if keep.sum() < 2:
        raise InputError(f"only {keep.sum()} of {channels} channels are left in use; an array needs two")

    array = Array(positions[slots[keep]], wavelength, None, wave_speed(config, stated))
    spacing = array.aperture_m / (array.elements - 1) / wavelength
    if not 0.01 < spacing < 20 * slack and not any("--position-unit" in note for note in notes):
        notes.append(
            f"the array is {array.aperture_m / wavelength:.3g} wavelengths across: "
            "check the units (--position-unit), and the wave speed"
        )
    shift = array.positions_m.mean(axis=0)
    shift[: positions.shape[1]] -= positions.mean(axis=0)
    shift[np.abs(shift) < 1e-9 * array.aperture_m] = 0
    if shift.any():
        notes.append(
            f"ranges and angles are from the centre of the elements in use, at x = {shift[0]:+.4g} m, "
            f"y = {shift[1]:+.4g} m from the centre of all"
        )
    return Corrections(array, channels, picks[keep], table, config.phase_sign == 1, shift, notes)


def wave_speed(config: ArrayConfig, stated: Stated) -> float:
    return config.wave_speed_m_s or stated.wave_speed_m_s or SPEED_OF_LIGHT


def stated_carrier(config: ArrayConfig, stated: Stated) -> float | None:
    """The carrier, if the user or the file gives it or a wavelength."""
    if config.wavelength_m or config.carrier_hz or stated.wavelength_m or stated.carrier_hz:
        return wave_speed(config, stated) / _wavelength(config, stated, [])
    return None


def _wavelength(config: ArrayConfig, stated: Stated, notes: list[str]) -> float:
    speed, told = wave_speed(config, stated), config.wave_speed_m_s or stated.wave_speed_m_s
    own_carrier = stated.carrier_hz or (None if stated.wavelength_m else stated.middle_hz)
    carrier = config.carrier_hz or (not (config.wavelength_m or stated.wavelength_m) and own_carrier)
    if carrier and carrier < _LOWEST_RADIO_HZ and not told:
        if config.carrier_hz or stated.carrier_hz:
            raise InputError(
                f"a carrier of {carrier:g} Hz is no radio frequency: give --carrier in Hz, or for sound "
                "--wave-speed (in a flow, carrier_hz or wave_speed_m_s in [array])"
            )
        raise InputError(
            f"a band about {carrier:g} Hz is no radio frequency: give frequencies in Hz, or for sound "
            "--wave-speed, which is 343 in air (in a flow, wave_speed_m_s in [array])"
        )
    own = stated.wavelength_m or (stated.carrier_hz and speed / stated.carrier_hz)
    given = config.wavelength_m or (config.carrier_hz and speed / config.carrier_hz)
    if not given and config.wave_speed_m_s:
        if stated.wavelength_m and not stated.carrier_hz and (stated.wave_speed_m_s or stated.middle_hz):
            own_carrier = (stated.wave_speed_m_s or SPEED_OF_LIGHT) / stated.wavelength_m
        if not own_carrier:
            raise InputError(
                "a wave speed needs a carrier: give --carrier (in a flow, carrier_hz in [array])"
            )
        given = speed / own_carrier
    if given and own and abs(given / own - 1) > 1e-9:
        notes.append(f"the file's wavelength of {own:.6g} m is overridden")
    if wavelength := given or own or (stated.middle_hz and speed / stated.middle_hz):
        return wavelength
    raise InputError(NO_WAVELENGTH)


def _channel_map(config: ArrayConfig, channels: int, positions: int) -> tuple[np.ndarray, np.ndarray]:
    """The channels in use, and the row of the positions that each one feeds."""
    picks = np.arange(channels)
    if config.channels is not None:
        picks = picks[::-1] if config.channels == "reverse" else np.array(config.channels, dtype=int)
    for key, numbers in (("channels", picks), ("exclude", config.exclude)):
        if len(numbers) and max(numbers) >= channels:
            raise InputError(f"{key}: there is no channel {max(numbers)}; the data have 0 to {channels - 1}")
    if positions == len(picks):
        return picks, np.arange(positions)
    kept = picks[~np.isin(picks, config.exclude)]
    if positions == len(kept):
        return kept, np.arange(positions)
    if positions != channels:
        raise InputError(f"there are {positions} positions for {len(picks)} channels")
    slots = np.sort(picks)
    if (slots != picks).any() and (np.diff(slots) != 1).any():
        raise InputError(
            "channels: a map that both reorders and skips channels does not say where the holes are; "
            f"list all {channels} in element order and name those to leave out in exclude, "
            f"or give {len(picks)} positions"
        )
    return picks, slots


def _columns(table: GainTable, path: Path, channels: int, picks: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """Where each channel that is kept stands in a table by channel, or by element in use."""
    numbers, count = table.channels, table.gains.shape[1]
    if numbers is not None and not (count == channels and numbers.min() == 1 == numbers.max() - channels + 1):
        if missing := np.setdiff1d(picks[keep], numbers).tolist():
            raise InputError(f"{path}: no gain for channels {listed(missing)} (they count from 0)")
        by_number = {number: column for column, number in enumerate(numbers.tolist())}
        return np.array([by_number.get(pick, 0) for pick in picks.tolist()])
    columns = np.arange(count) if numbers is None else np.argsort(numbers)  # those are numbered from 1
    if count == channels:
        return columns[picks]
    if count == len(picks):
        return columns
    if count != keep.sum():
        raise InputError(f"{path}: {count} gains for {channels} channels")
    return np.maximum(np.cumsum(keep) - 1, 0)
