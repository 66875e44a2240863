"""Array geometry and spherical-wave steering vectors."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS

SPEED_OF_LIGHT = 299_792_458.0
ANGLE_CONVENTION = (
    "azimuth in degrees from the array axis (+x) towards +y, 90 is broadside; range from the array centre"
)


class Array:
    """Element positions and wavelength.

    `positions_m` is (N,) along the axis, or (N, 2) or (N, 3) with the axis on x. Ranges and phases
    refer to the mean of the positions. Sources lie in the x-y plane.
    """

    def __init__(self, positions_m: ArrayLike, wavelength_m: float) -> None:
        given = np.asarray(positions_m, dtype=float)
        if given.ndim == 1:
            given = given[:, None]
        if given.ndim != 2 or not 1 <= given.shape[1] <= 3:
            raise InputError(f"positions_m: expected shape (N,), (N, 2) or (N, 3), got {given.shape}")
        if not 2 <= len(given) <= MAX_ELEMENTS:
            raise InputError(f"positions_m: an array has 2 to {MAX_ELEMENTS} elements, not {len(given)}")
        if not np.isfinite(given).all():
            raise InputError("positions_m: every position must be a finite number")
        if not 0 < wavelength_m < np.inf:
            raise InputError(f"wavelength_m: must be a positive number, not {wavelength_m}")
        self.wavelength_m = float(wavelength_m)
        self.positions_m = np.zeros((len(given), 3))
        self.positions_m[:, : given.shape[1]] = given
        self.positions_m.flags.writeable = False
        self.centred_m = self.positions_m - self.positions_m.mean(axis=0)
        if not self.centred_m[:, :2].any():
            raise InputError("positions_m: the elements share one x and y; the array axis must lie on x")

    @classmethod
    def ula(cls, elements: int = 38, wavelength_m: float = 0.1, spacing_m: float | None = None) -> Self:
        """A uniform line on x, at half-wavelength spacing unless told otherwise."""
        if not 2 <= elements <= MAX_ELEMENTS:
            raise InputError(f"elements: an array has 2 to {MAX_ELEMENTS} elements, not {elements}")
        spacing = wavelength_m / 2 if spacing_m is None else spacing_m
        return cls((np.arange(elements) - (elements - 1) / 2) * spacing, wavelength_m)

    @property
    def elements(self) -> int:
        return len(self.positions_m)

    @property
    def wavenumber(self) -> float:
        return 2 * np.pi / self.wavelength_m

    @cached_property
    def aperture_m(self) -> float:
        """The largest distance between two elements."""
        p = self.centred_m
        return float(max(np.linalg.norm(p - point, axis=1).max() for point in p))

    @property
    def fraunhofer_m(self) -> float:
        return 2 * self.aperture_m**2 / self.wavelength_m

    @cached_property
    def linear(self) -> bool:
        """Whether the array has no extent in y, and so cannot tell an azimuth from its negative."""
        return bool(np.abs(self.centred_m[:, 1]).max() < 1e-6 * self.wavelength_m)

    def steering(self, range_m: ArrayLike, azimuth_deg: ArrayLike) -> np.ndarray:
        """`exp(-j k (r_n - range))`, of shape (N, *broadcast shape). A range may be `inf`."""
        return np.exp(-1j * self.wavenumber * self._geometry(range_m, azimuth_deg)[0])

    def steering_derivatives(
        self, range_m: ArrayLike, azimuth_deg: ArrayLike
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steering vectors, and their derivatives in 1/range (1/m) and in azimuth (radians)."""
        delay, by_inverse_range, by_azimuth = self._geometry(range_m, azimuth_deg)
        a = np.exp(-1j * self.wavenumber * delay)
        slope = -1j * self.wavenumber * a
        return a, slope * by_inverse_range, slope * by_azimuth

    def _geometry(self, range_m: ArrayLike, azimuth_deg: ArrayLike) -> tuple[np.ndarray, ...]:
        """`r_n - range` and its two derivatives, in forms that stay exact in the far field."""
        q, phi = np.broadcast_arrays(1 / np.asarray(range_m, dtype=float), np.radians(azimuth_deg))
        x, y, z = self.centred_m.T.reshape(3, -1, *[1] * q.ndim)
        along = x * np.cos(phi) + y * np.sin(phi)
        across = y * np.cos(phi) - x * np.sin(phi)
        square = x**2 + y**2 + z**2
        ratio = np.sqrt(np.maximum(1 - 2 * q * along + q**2 * square, 1e-18))
        delay = (q * square - 2 * along) / (1 + ratio)
        bend = (across**2 + z**2) / (ratio * np.maximum(1 + ratio - q * along, 1e-18))
        return delay, bend, -across / ratio

    def __repr__(self) -> str:
        return f"Array({self.elements} elements, wavelength {self.wavelength_m:g} m)"
