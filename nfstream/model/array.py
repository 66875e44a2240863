"""Array geometry, the band that it receives, and the response to one path."""

from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError
from nfstream.limits import MAX_ELEMENTS, MAX_SUBCARRIERS
from nfstream.model.shape import Shape, classify

SPEED_OF_LIGHT = 299_792_458.0
_STEEP = 0.26  # the sine of 15 degrees
ANGLE_CONVENTION = (
    "azimuth in degrees from the array axis (+x) towards +y, 90 is broadside; range from the array centre"
)


class Array:
    """Element positions, and the wavelength or the subcarriers.

    `positions_m` is (N,) along x, or (N, 2) or (N, 3). Azimuth runs from +x towards +y, and elevation from
    the x-y plane towards +z. Ranges and phases refer to the mean of the positions.

    `frequencies_hz` (M,), absolute and in any order, makes the array wideband. `wavelength_m` is then that
    of the carrier, to which gains refer: by default the middle of the band.
    """

    def __init__(
        self,
        positions_m: ArrayLike,
        wavelength_m: float | None = None,
        frequencies_hz: ArrayLike | None = None,
        wave_speed_m_s: float | None = None,
    ) -> None:
        given = _reals(positions_m, "positions_m")
        if given.ndim == 1:
            given = given[:, None]
        if given.ndim != 2 or not 1 <= given.shape[1] <= 3:
            raise InputError(f"positions_m: expected shape (N,), (N, 2) or (N, 3), got {given.shape}")
        if not 2 <= len(given) <= MAX_ELEMENTS:
            raise InputError(f"positions_m: an array has 2 to {MAX_ELEMENTS} elements, not {len(given)}")
        if not np.isfinite(given).all():
            raise InputError("positions_m: every position must be a finite number")
        if not np.ptp(given, axis=0).any():
            raise InputError("positions_m: all the elements are in one place")
        self.wave_speed_m_s = _positive(
            SPEED_OF_LIGHT if wave_speed_m_s is None else wave_speed_m_s, "wave_speed_m_s"
        )
        self.frequencies_hz = band = None if frequencies_hz is None else _band(frequencies_hz)
        if wavelength_m is None and band is not None:
            wavelength_m = 2 * self.wave_speed_m_s / (band.min() + band.max())
        self.wavelength_m = _positive(wavelength_m, "wavelength_m")
        self.positions_m = np.zeros((len(given), 3))
        self.positions_m[:, : given.shape[1]] = given
        self.positions_m.flags.writeable = False
        self.centre_m = self.positions_m.mean(axis=0)
        self.centred_m = self.positions_m - self.centre_m

    @classmethod
    def ula(
        cls,
        elements: int = 38,
        wavelength_m: float | None = None,
        spacing_m: float | None = None,
        *,
        carrier_hz: float | None = None,
        frequencies_hz: ArrayLike | None = None,
        wave_speed_m_s: float | None = None,
    ) -> "Array":
        """A uniform line on x, at half-wavelength spacing unless told otherwise.

        With no wavelength, carrier or frequencies, the wavelength is the paper's 0.1 m.
        """
        if not isinstance(elements, Real) or elements % 1 or not 2 <= elements <= MAX_ELEMENTS:
            raise InputError(f"elements: an array has 2 to {MAX_ELEMENTS} elements, not {elements!r}")
        if carrier_hz is not None:
            if wavelength_m is not None:
                raise InputError("give wavelength_m or carrier_hz, not both")
            speed = SPEED_OF_LIGHT if wave_speed_m_s is None else _positive(wave_speed_m_s, "wave_speed_m_s")
            wavelength_m = speed / _positive(carrier_hz, "carrier_hz")
        elif wavelength_m is None and frequencies_hz is None:
            wavelength_m = 0.1
        wavelength_m = cls([0, 1], wavelength_m, frequencies_hz, wave_speed_m_s).wavelength_m
        spacing = wavelength_m / 2 if spacing_m is None else _reals(spacing_m, "spacing_m")
        if np.ndim(spacing):
            raise InputError(f"spacing_m: expected one number, not {spacing_m!r:.60}")
        positions = (np.arange(elements) - (elements - 1) / 2) * spacing
        return cls(positions, wavelength_m, frequencies_hz, wave_speed_m_s)

    def narrowband(self, frequency_hz: float | None = None) -> "Array":
        """The same elements at one frequency: by default the carrier."""
        wavelength = self.wave_speed_m_s / frequency_hz if frequency_hz else self.wavelength_m
        return Array(self.positions_m, wavelength, None, self.wave_speed_m_s)

    @cached_property
    def elements(self) -> int:
        return len(self.positions_m)

    @property
    def wideband(self) -> bool:
        return self.frequencies_hz is not None

    @property
    def carrier_hz(self) -> float:
        return self.wave_speed_m_s / self.wavelength_m

    @property
    def wavenumber(self) -> float:
        return 2 * np.pi / self.wavelength_m

    @cached_property
    def delay_period_s(self) -> float:
        """One over the subcarrier spacing, after which delays repeat; for uneven ones, the median spacing.

        It is 0 where there is only one frequency, and so no delay.
        """
        if self.frequencies_hz is None or len(self.frequencies_hz) < 2:
            return 0.0
        gaps = np.diff(np.sort(self.frequencies_hz))
        for parts in (1, 2, 3, 4):
            steps = gaps * parts / gaps.min()
            if np.abs(steps - np.rint(steps)).max() < 0.01 and np.rint(steps).sum() <= 8 * len(gaps):
                return float(np.rint(steps).sum() / gaps.sum())
        return float(1 / np.median(gaps))

    @cached_property
    def aperture_m(self) -> float:
        """The largest distance between two elements."""
        p = self.centred_m
        radius = np.linalg.norm(p, axis=1)
        least = np.linalg.norm(p - p[radius.argmax()], axis=1).max()
        ends = p[radius >= (least - radius.max()) * (1 - 1e-9)]
        return float(max(np.linalg.norm(ends - point, axis=1).max() for point in ends))

    @property
    def fraunhofer_m(self) -> float:
        return 2 * self.aperture_m**2 / self.wavelength_m

    @cached_property
    def _form(self) -> tuple[Shape, np.ndarray]:
        return classify(self.centred_m / self.wavelength_m)

    @property
    def shape(self) -> Shape:
        """`line`, `flat` (in x-y), `panel` (any other plane) or `volume`, as far as the array can resolve."""
        return self._form[0]

    @property
    def axes(self) -> np.ndarray:
        """(3, 3) the array's own axes as rows. A line or panel runs along the first and faces the second."""
        return self._form[1]

    @property
    def linear(self) -> bool:
        """Whether the array is a line, and so sees only the cone angle about its axis."""
        return self.shape == "line"

    @property
    def steep(self) -> bool:
        """Whether it is a line so far from level that sources are not taken to lie in the x-y plane."""
        return self.linear and abs(self.axes[0, 2]) > _STEEP

    def describe(self) -> str:
        """Such as `38 elements on a line along x`."""

        def heading(vector: np.ndarray, signed: bool) -> str:
            for name, value in zip("xyz", vector, strict=True):
                if abs(value) > 1 - 1e-9:
                    return "+-"[int(value < 0)] * signed + name
            _, azimuth, elevation = self.place(self.centre_m + vector)
            return f"azimuth {azimuth:.3g}" + f", elevation {elevation:.3g}" * bool(abs(elevation) > 1e-6)

        if self.linear:
            form = f"on a line along {heading(self.axes[0], False)}"
        elif self.shape == "panel":
            stance = "an upright" if abs(self.axes[1, 2]) < 1e-9 else "a tilted"
            form = f"on {stance} panel that faces {heading(self.axes[1], True)}"
        else:
            form = "flat in x-y" if self.shape == "flat" else "in a volume"
        return f"{self.elements} elements {form}"

    def position(
        self, range_m: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> np.ndarray:
        """(..., 3) x, y, z from the origin of `positions_m`; NaN in the far field."""
        ranges = _reals(range_m, "range_m")
        ranges = np.where(np.isfinite(ranges), ranges, np.nan)
        towards = direction(azimuth_deg, elevation_deg)
        _matched(range_m=ranges, azimuth_deg=towards[..., 0])
        return self.centre_m + ranges[..., None] * towards

    def place(self, position_m: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Range, azimuth (0 to 360) and elevation of positions (..., 3)."""
        given = _reals(position_m, "position_m")
        if given.shape[-1:] != (3,):
            raise InputError(f"position_m: expected x, y, z on the last axis, got shape {given.shape}")
        offset = given - self.centre_m
        azimuth, elevation = angles(offset)
        return np.linalg.norm(offset, axis=-1), azimuth % 360, elevation

    def apparent(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The azimuth and elevation that an estimator reports by default for a source in this direction.

        A line puts it in one half-plane at the same cone angle, and a panel on the side that it faces.
        """
        own = direction(azimuth_deg, elevation_deg) @ self.axes.T
        if self.linear:
            level = 0.0 if self.steep else -own[..., 0] * self.axes[0, 2] / self.axes[2, 2]
            own[..., 1], own[..., 2] = np.sqrt(np.maximum(1 - own[..., 0] ** 2 - level**2, 0)), level
        elif self.shape == "panel":
            own[..., 1] = np.abs(own[..., 1])
        azimuth, elevation = angles(own @ self.axes)
        start = angles(self.axes[1])[0] - 180 if self.shape in ("line", "panel") else 0.0
        return (azimuth - start) % 360 + start, elevation

    def steering(
        self,
        range_m: ArrayLike,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0.0,
        delay_s: ArrayLike = 0.0,
    ) -> np.ndarray:
        """`exp(-j k (r_n - range))`, of shape (N, *broadcast shape). A range may be `inf`.

        A wideband array gives (M, N, ...), with each subcarrier's k, times
        `exp(-j 2 pi (f - carrier) delay)`.
        """
        delay_s = _reals(delay_s, "delay_s")
        if self.frequencies_hz is None:
            return np.exp(-1j * self.wavenumber * self.detours(range_m, azimuth_deg, elevation_deg))
        ranges, _ = _matched(range_m=_reals(range_m, "range_m"), delay_s=delay_s)
        seconds = self.detours(ranges, azimuth_deg, elevation_deg) / self.wave_speed_m_s
        f = self.frequencies_hz.reshape(-1, *[1] * seconds.ndim)
        return np.exp(-2j * np.pi * (f * seconds + (f - self.carrier_hz) * delay_s))

    def steering_derivatives(
        self, range_m: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At the carrier: the steering vectors, and their derivatives in 1/range (1/m) and azimuth (rad)."""
        a = np.exp(-1j * self.wavenumber * self.detours(range_m, azimuth_deg, elevation_deg))
        by_inverse_range, by_azimuth, _ = self.detour_slopes(range_m, azimuth_deg, elevation_deg)
        slope = -1j * self.wavenumber * a
        return a, slope * by_inverse_range, slope * by_azimuth

    def detours(
        self, range_m: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> np.ndarray:
        """(N, ...) `r_n - range` in metres, in a form that stays exact in the far field."""
        q, along, square, ratio, _ = self._triangle(range_m, azimuth_deg, elevation_deg)
        return (q * square - 2 * along) / (1 + ratio)

    def detour_slopes(
        self, range_m: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The derivatives of `detours` in 1/range (1/m), azimuth and elevation (radians)."""
        q, along, _, ratio, (x, y, z, phi, theta) = self._triangle(range_m, azimuth_deg, elevation_deg)
        across = y * np.cos(phi) - x * np.sin(phi)
        upward = z * np.cos(theta) - (x * np.cos(phi) + y * np.sin(phi)) * np.sin(theta)
        bend = (across**2 + upward**2) / (ratio * np.maximum(1 + ratio - q * along, 1e-18))
        return bend, -across * np.cos(theta) / ratio, -upward / ratio

    def _triangle(
        self, range_m: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike
    ) -> tuple[Any, ...]:
        """1/range; each element's offset towards the source, squared length and `r_n / range`; the parts."""
        given = _reals(range_m, "range_m"), _reals(azimuth_deg, "azimuth_deg")
        theta = np.radians(_reals(elevation_deg, "elevation_deg"))
        q, phi, _ = _matched(range_m=1 / given[0], azimuth_deg=np.radians(given[1]), elevation_deg=theta)
        x, y, z = self.centred_m.T.reshape(3, -1, *[1] * q.ndim)
        along = x * np.cos(phi) + y * np.sin(phi)
        if theta.ndim or theta:
            along = along * np.cos(theta) + z * np.sin(theta)
        square = x**2 + y**2 + z**2
        ratio = np.sqrt(np.maximum(1 - 2 * q * along + q**2 * square, 1e-18))
        return q, along, square, ratio, (x, y, z, phi, theta)

    def __repr__(self) -> str:
        band = "" if self.frequencies_hz is None else f", {len(self.frequencies_hz)} subcarriers"
        return f"Array({self.elements} elements, wavelength {self.wavelength_m:g} m{band})"


def direction(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> np.ndarray:
    """(..., 3) unit vectors."""
    given = _reals(azimuth_deg, "azimuth_deg"), _reals(elevation_deg, "elevation_deg")
    phi, theta = _matched(azimuth_deg=np.radians(given[0]), elevation_deg=np.radians(given[1]))
    return np.stack([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)], axis=-1)


def angles(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The azimuth (-180 to 180) and elevation of vectors (..., 3), in degrees."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _reals(value: Any, name: str) -> np.ndarray:
    try:
        if value is not None and not np.iscomplexobj(value):
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}: expected real numbers, not {value!r:.60}")


def _matched(**arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return np.broadcast_arrays(*arrays.values())
    except ValueError:
        shapes = ", ".join(str(each.shape) for each in arrays.values())
        raise InputError(f"{', '.join(arrays)}: the shapes {shapes} do not match") from None


def _positive(value: Any, name: str) -> float:
    number = np.ravel(value)[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    if not isinstance(number, Real | Integral) or not 0 < float(number) < np.inf:
        raise InputError(f"{name}: must be a positive number, not {value}")
    return float(number)


def _band(frequencies_hz: ArrayLike) -> np.ndarray:
    band = np.array(_reals(frequencies_hz, "frequencies_hz"))
    if band.ndim != 1 or not len(band):
        raise InputError(f"frequencies_hz: expected shape (M,), got {band.shape}")
    if len(band) > MAX_SUBCARRIERS:
        raise InputError(
            f"frequencies_hz: {len(band):,} subcarriers are over the limit of {MAX_SUBCARRIERS:,}; "
            "keep a part of the band"
        )
    if not (np.isfinite(band).all() and band.min() > 0):
        raise InputError("frequencies_hz: each must be an absolute frequency above 0, not an offset")
    if len(np.unique(band)) < len(band):
        raise InputError("frequencies_hz: a frequency is given twice")
    band.flags.writeable = False
    return band
