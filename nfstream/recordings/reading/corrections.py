"""From the channels of a real receiver to an ideal array: geometry, channel map, gains and phase sign."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import SPEED_OF_LIGHT, Array
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.wording import listed

NO_WAVELENGTH = (
    "the wavelength is not stated: give --wavelength or --carrier "
    "(in a flow, wavelength_m or carrier_hz in [array])"
)
_LOWEST_RADIO_HZ = 1e5


@dataclass
class Stated:
    """What a file or a stream says about its own array."""

    channels: int | None = None
    positions_m: np.ndarray | None = None
    wavelength_m: float | None = None
    carrier_hz: float | None = None


@dataclass
class Corrections:
    """The ideal array, and the corrections that turn recorded channels into its elements."""

    array: Array
    channels: int  # in the data
    picks: np.ndarray  # the channel that feeds each element
    gains: np.ndarray | None  # of the picked channels, in the data's own phase sign
    conjugate: bool
    shift_m: np.ndarray  # of the array centre, from leaving elements out
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._mapped = not np.array_equal(self.picks, np.arange(self.channels))

    def description(self) -> str:
        array = self.array
        steps = np.linalg.norm(np.diff(array.positions_m, axis=0), axis=1) / array.wavelength_m
        shape = "on a line" if array.linear else "off one line"
        if array.linear and np.ptp(steps) < 1e-3 * steps.max():
            shape = f"{steps.mean():.3g} wavelengths apart"
        corrections = {
            f"mapped from {self.channels} channels": self._mapped,
            "calibrated": self.gains is not None,
            "phase sign +1": self.conjugate,
        }
        return (
            f"{array.elements} elements {shape}, aperture {array.aperture_m:.4g} m, "
            f"wavelength {array.wavelength_m:.4g} m"
        ) + "".join(f", {name}" for name, applied in corrections.items() if applied)

    def elements(self, values: np.ndarray) -> np.ndarray:
        """Correct snapshots or channels, of shape (channels, anything)."""
        if self._mapped:
            values = values[self.picks]
        if self.gains is not None:
            values = values / self.gains.astype(values.dtype)[:, None]
        return self.signed(values)

    def covariance(self, R: np.ndarray) -> np.ndarray:
        if self._mapped:
            R = R[np.ix_(self.picks, self.picks)]
        if self.gains is not None:
            R = R / np.outer(self.gains, self.gains.conj())
        return self.signed(R)

    def signed(self, values: np.ndarray) -> np.ndarray:
        """Pilots, or any other complex values, in our phase sign."""
        return values.conj() if self.conjugate else values

    def places(self, range_m: np.ndarray, azimuth_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Places given from the centre of all elements, as seen from the centre of those in use."""
        if not self.shift_m.any():
            return range_m, azimuth_deg
        # The source over its range, turned onto the real axis: this stays exact for a range of inf.
        seen = 1 - complex(*self.shift_m[:2]) * np.exp(-1j * np.radians(azimuth_deg)) / range_m
        return range_m * np.abs(seen), azimuth_deg + np.degrees(np.angle(seen))


def given_positions(config: ArrayConfig) -> np.ndarray | None:
    """The positions that the table lists or names, as (N, 1 to 3)."""
    if isinstance(config.positions_m, Path):
        from nfstream.recordings.tables.side_files import read_positions

        return read_positions(config.positions_m)
    if config.positions_m is None:
        return None
    return np.array(config.positions_m, dtype=float).reshape(len(config.positions_m), -1)


def resolve(config: ArrayConfig, stated: Stated) -> Corrections:
    """Join the user's table with what the data say. The table wins, and the notes tell where it did."""
    notes: list[str] = []
    wavelength = _wavelength(config, stated, notes)
    positions = given_positions(config)
    if stated.positions_m is not None:
        if positions is None and config.spacing_m is None:
            positions = stated.positions_m.reshape(len(stated.positions_m), -1)
        else:
            notes.append("the positions in the file are overridden")
    channels = stated.channels or config.elements or (None if positions is None else len(positions))
    if channels is None:
        raise InputError("the element count is not stated: give --elements (in a flow, elements in [array])")
    if config.elements not in (None, channels):
        raise InputError(f"elements is {config.elements}, but the data have {channels} channels")
    if positions is None:
        positions = Array.ula(channels, wavelength, config.spacing_m).positions_m
        if config.spacing_m is None:
            notes.append(
                "no positions are stated: taken as a line at half a wavelength (--spacing, --positions)"
            )

    picks, slots = _channel_map(config, channels, len(positions))
    keep = ~np.isin(picks, config.exclude)
    gains = None
    if config.calibration is not None:
        gains = _gains(config.calibration, channels, picks, keep)
        if dead := picks[keep & (gains == 0)].tolist():
            notes.append(f"left out for a gain of 0 in {config.calibration.name}: channels {listed(dead)}")
        keep &= gains != 0
        gains = gains[keep]
    if keep.sum() < 2:
        raise InputError(f"only {keep.sum()} of {channels} channels are left in use; an array needs two")

    array = Array(positions[slots[keep]], wavelength)
    spacing = array.aperture_m / (array.elements - 1) / wavelength
    if not 0.01 < spacing < 20:
        notes.append(
            f"the array is {array.aperture_m / wavelength:.3g} wavelengths across: "
            "check the units, and the wave speed"
        )
    shift = array.positions_m.mean(axis=0)
    shift[: positions.shape[1]] -= positions.mean(axis=0)
    shift[np.abs(shift) < 1e-9 * array.aperture_m] = 0
    if shift.any():
        notes.append(
            f"results are from the centre of the elements in use, at x = {shift[0]:+.4g} m, "
            f"y = {shift[1]:+.4g} m from the centre of all"
        )
    return Corrections(array, channels, picks[keep], gains, config.phase_sign == 1, shift, notes)


def _wavelength(config: ArrayConfig, stated: Stated, notes: list[str]) -> float:
    speed = config.wave_speed_m_s or SPEED_OF_LIGHT
    carrier = config.carrier_hz or (not (config.wavelength_m or stated.wavelength_m) and stated.carrier_hz)
    if carrier and carrier < _LOWEST_RADIO_HZ and not config.wave_speed_m_s:
        raise InputError(
            f"a carrier of {carrier:g} Hz is no radio frequency: give --carrier in Hz, or for sound "
            "--wave-speed (in a flow, carrier_hz or wave_speed_m_s in [array])"
        )
    own = stated.wavelength_m or (stated.carrier_hz and speed / stated.carrier_hz)
    given = config.wavelength_m or (config.carrier_hz and speed / config.carrier_hz)
    if not given and config.wave_speed_m_s:
        if not stated.carrier_hz:
            raise InputError(
                "a wave speed needs a carrier: give --carrier (in a flow, carrier_hz in [array])"
            )
        given = speed / stated.carrier_hz
    if given and own and abs(given / own - 1) > 1e-9:
        notes.append(f"the file's wavelength of {own:.6g} m is overridden")
    if wavelength := given or own:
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


def _gains(path: Path, channels: int, picks: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The gain of each picked channel, from a table by channel or by element in use."""
    from nfstream.recordings.tables.side_files import read_gains

    table, numbers = read_gains(path)
    if numbers is not None and not (
        len(table) == channels and numbers.min() == 1 == numbers.max() - channels + 1
    ):
        if missing := np.setdiff1d(picks[keep], numbers).tolist():
            raise InputError(f"{path}: no gain for channels {listed(missing)} (they count from 0)")
        by_number = dict(zip(numbers.tolist(), table, strict=True))
        return np.array([by_number.get(pick, 0) for pick in picks.tolist()], dtype=complex)
    if numbers is not None:  # numbered from 1
        table = table[np.argsort(numbers)]
    if len(table) == channels:
        return table[picks]
    if len(table) == len(picks):
        return table
    if len(table) != keep.sum():
        raise InputError(f"{path}: {len(table)} gains for {channels} channels")
    gains = np.zeros(len(picks), dtype=complex)
    gains[keep] = table
    return gains
