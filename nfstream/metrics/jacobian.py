"""The paths' responses, and their derivatives in the coordinates that an array has."""

from dataclasses import dataclass

import numpy as np

from nfstream.model.array import Array, direction

_EDGE_DEG = 1e-6  # along a line or a panel derivatives vanish; their directions just off it do not


@dataclass(frozen=True)
class Derivatives:
    """Derivatives carry the phases of the gains, but not their magnitudes, which change no span."""

    steering: np.ndarray  # (K, M, N, P)
    by_place: np.ndarray  # (K, M, N, d P): in 1/range, then in each angle in radians
    by_delay: np.ndarray  # (K, M, N, P), or no columns at one frequency
    range_m: np.ndarray  # (K, P)
    levers_m: dict[str, np.ndarray]  # (K, P) how far a radian of each angle moves the source
    endfire: np.ndarray  # (K, P) on the axis of a line, where the place cannot be told


def coordinates(array: Array, elevation_deg: np.ndarray | None = None) -> tuple[str, ...]:
    """What places a path. A line's cone angle counts as the azimuth, or if it is steep as the elevation."""
    if array.linear:
        angles: tuple[str, ...] = ("elevation_deg",) if array.axes.item(0, 2) ** 2 > 0.5 else ("azimuth_deg",)
    elif array.shape == "flat" and (elevation_deg is None or not (np.abs(elevation_deg) > 1e-9).any()):
        angles = ("azimuth_deg",)
    else:
        angles = "azimuth_deg", "elevation_deg"
    return "range_m", *angles, *["delay_s"] * bool(array.delay_period_s)


def differentiate(
    array: Array,
    range_m: np.ndarray,
    azimuth_deg: np.ndarray,
    elevation_deg: np.ndarray,
    delay_s: np.ndarray,
    gain: np.ndarray,
) -> Derivatives:
    """For paths (K, P). One frequency counts as M = 1."""
    angles = [name for name in coordinates(array, elevation_deg) if name.endswith("_deg")]
    own = direction(azimuth_deg, elevation_deg) @ array.axes.T
    geometry, endfire = array, np.zeros(gain.shape, bool)
    if array.linear:
        geometry = Array(array.centred_m @ array.axes.T, array.wavelength_m)
        aside = np.copysign(np.hypot(own[..., 1], own[..., 2]), own[..., 1])
        endfire = np.abs(aside) < np.radians(_EDGE_DEG)
        azimuth_deg = np.degrees(np.arctan2(aside, own[..., 0])) + 2 * _EDGE_DEG * endfire
        elevation_deg = np.zeros(gain.shape)
    elif len(angles) == 2 and array.shape != "volume":
        edge = 2 * _EDGE_DEG * (np.abs(own[..., 1 if array.shape == "panel" else 2]) < np.radians(_EDGE_DEG))
        azimuth_deg, elevation_deg = azimuth_deg + edge, elevation_deg + edge

    band = np.array([array.carrier_hz]) if array.frequencies_hz is None else array.frequencies_hz
    by_metre = (-2j * np.pi / array.wave_speed_m_s * band)[:, None, None]
    by_second = (-2j * np.pi * (band - array.carrier_hz))[:, None, None]
    place = range_m, azimuth_deg, elevation_deg
    detours, *slopes = (
        each.transpose(1, 0, 2)[:, None]
        for each in (geometry.detours(*place), *geometry.detour_slopes(*place))
    )
    steering = np.exp(by_metre * detours + by_second * delay_s[:, None, None])
    phased = steering * np.exp(1j * np.angle(gain))[:, None, None]
    by_place = np.concatenate([phased * by_metre * slope for slope in slopes[: 1 + len(angles)]], axis=3)
    by_delay = phased * by_second if array.delay_period_s else phased[..., :0]
    levers = dict(zip(angles, (range_m * np.cos(np.radians(elevation_deg)), range_m), strict=False))
    return Derivatives(steering, by_place, by_delay, range_m, levers, endfire)
