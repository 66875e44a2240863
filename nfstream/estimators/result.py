"""What an estimator returns."""

from dataclasses import dataclass
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np


class PathFlag(IntFlag):
    """Bits of `Estimate.path_flags`."""

    RANGE_UNRESOLVED = 1  # the 95% interval of 1/range reaches the far field
    AMBIGUOUS = 2  # another direction in the region, such as a mirror image, fits as well
    CROWDED = 4  # the scene is so dense that this path may be several, and its deviations need not hold


@dataclass(slots=True)
class Estimate:
    """One frame's estimate, for N elements, K users and P paths (strongest first, padded with NaN).

    User k's paths add up to `sum_p gain[k, p] * array.steering(...)` of its ranges, azimuths, and any
    elevations and delays. `H_hat` is that sum, plus whatever the paths leave over that stands clear of
    the noise. A field that is not estimated is None.
    """

    H_hat: np.ndarray  # (N, K), or (M, N, K) for M subcarriers
    range_m: np.ndarray  # (K, P); inf in the far field
    azimuth_deg: np.ndarray  # (K, P)
    gain: np.ndarray  # (K, P), phase referred to the array centre
    range_std_m: np.ndarray  # (K, P)
    azimuth_std_deg: np.ndarray  # (K, P)
    path_flags: np.ndarray  # (K, P) uint8, bits of PathFlag
    predicted_nmse: np.ndarray  # (K,), worked out with no truth
    explained: np.ndarray  # (K,), the share of the user's energy that the paths explain
    misfit: np.ndarray  # (K,), what the paths leave over, in units of the noise: 1 where the model holds
    noise_power: float  # per element and snapshot
    snapshots: float  # how many stand behind the estimate
    blind: bool  # each column of H_hat is known only up to a complex factor
    valid: bool = True  # False for a frame of zeros or non-finite values, whose numbers are all NaN
    position_m: np.ndarray | None = None  # (K, P, 3), each path's apparent source; NaN in the far field
    user_position_m: np.ndarray | None = None  # (K, 3), that of the direct path
    direct_path: np.ndarray | None = None  # (K,), the earliest clear path, else the strongest; -1 for none
    user_count: int | None = None  # the users that are heard: 0 in a frame of noise
    elevation_deg: np.ndarray | None = None  # (K, P)
    elevation_std_deg: np.ndarray | None = None  # (K, P)
    delay_s: np.ndarray | None = None  # (K, P), at the array's centre
    delay_std_s: np.ndarray | None = None  # (K, P)

    @property
    def path_count(self) -> np.ndarray:
        """(K,) paths found for each user."""
        return np.count_nonzero(~np.isnan(self.azimuth_deg), axis=1)

    def arrays(self) -> dict[str, np.ndarray]:
        """The array fields by name, as frames and result files hold them."""
        return {name: value for name in _ARRAYS if (value := getattr(self, name)) is not None}

    def scalars(self) -> dict[str, Any]:
        """The other fields by name. `Estimate(**arrays, **scalars)` is the estimate again."""
        return {name: getattr(self, name) for name in _SCALARS}


_SCALARS = ("noise_power", "snapshots", "blind", "valid", "user_count")
_ARRAYS = tuple(name for name in Estimate.__dataclass_fields__ if name not in _SCALARS)


class Spectrum(NamedTuple):
    """A range-azimuth map for display."""

    azimuth_deg: np.ndarray  # (A,), rising
    range_m: np.ndarray  # (D,), rising; the last may be inf
    power_db: np.ndarray  # (D, A), 0 at the peak


class DelaySpectrum(NamedTuple):
    """An azimuth-delay map for display."""

    azimuth_deg: np.ndarray  # (A,), rising
    delay_s: np.ndarray  # (D,), rising
    power_db: np.ndarray  # (D, A), 0 at the peak
