"""The array and its band, as frames carry them."""

from functools import lru_cache
from typing import Any

import numpy as np

from nfstream.model.array import Array
from nfstream.runtime.frame import Frame


def described(array: Array) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the meta by which a frame says what array it is from."""
    arrays, meta = {"positions_m": array.positions_m}, {"wavelength_m": array.wavelength_m}
    if array.frequencies_hz is not None:
        arrays["frequencies_hz"], meta["wave_speed_m_s"] = array.frequencies_hz, array.wave_speed_m_s
    return arrays, meta


def array_of(frame: Frame) -> Array:
    """The array that a frame is from: the same object for as long as it stays the same."""
    positions, band = np.asarray(frame["positions_m"], float), frame.arrays.get("frequencies_hz")
    return _array(
        positions.tobytes(),
        positions.shape,
        frame.meta["wavelength_m"],
        None if band is None else np.asarray(band, float).tobytes(),
        frame.meta.get("wave_speed_m_s"),
    )


@lru_cache(maxsize=4)
def _array(
    positions: bytes, shape: tuple[int, ...], wavelength: float, band: bytes | None, speed: float | None
) -> Array:
    frequencies = None if band is None else np.frombuffer(band)
    return Array(np.frombuffer(positions).reshape(shape), wavelength, frequencies, speed)
