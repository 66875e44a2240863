"""What is known to be true of one frame, and how an estimate pairs with it."""

from dataclasses import dataclass

import numpy as np

from nfstream.metrics.errors import azimuth_error, match_paths, match_users
from nfstream.model.array import Array


@dataclass(slots=True)
class Truth:
    """Each part is None where it is unknown. `gain` is given only when the paths are complete."""

    array: Array
    H: np.ndarray | None = None  # (N, K)
    range_m: np.ndarray | None = None  # (K, P), strongest first
    azimuth_deg: np.ndarray | None = None  # (K, P)
    gain: np.ndarray | None = None  # (K, P)
    S: np.ndarray | None = None  # (L, K)
    noise_power: float | None = None

    def columns(self, found: dict[str, np.ndarray], ordered: bool) -> np.ndarray:
        """For each true user, which of the estimate's users it is, or -1. Empty if no user is known."""
        known = self.H.T if self.H is not None else self.azimuth_deg
        if known is None:
            return np.arange(0)
        if ordered and len(known) == found["H_hat"].shape[1]:
            return np.arange(len(known))
        if self.H is not None:
            return match_users(found["H_hat"], self.H)
        if not found["azimuth_deg"].size:
            return np.full(len(known), -1)
        ranges, azimuths = self._paths()
        strongest = found["range_m"][:, 0], found["azimuth_deg"][:, 0]
        return match_paths(self.array, strongest, (np.nan_to_num(ranges[:, 0], nan=np.inf), azimuths[:, 0]))

    def position_errors(self, found: dict[str, np.ndarray], columns: np.ndarray) -> list[tuple[float, float]]:
        """Absolute range and azimuth error of each user's strongest true path, where one was found for it.

        Only as many estimated paths take part as true ones are known, strongest first. So where the truth
        is one main path, the estimator must have put it first.
        """
        if self.azimuth_deg is None or not found["azimuth_deg"].size:
            return []
        errors = []
        for ranges, azimuths, column in zip(*self._paths(), columns, strict=True):
            ours = found["range_m"][column, : len(ranges)], found["azimuth_deg"][column, : len(ranges)]
            path = match_paths(self.array, ours, (ranges, azimuths))[0] if len(ranges) > 1 else 0
            if column >= 0 and path >= 0:
                ours_m, true_m = float(ours[0][path]), float(ranges[0])
                range_error = 0.0 if ours_m == true_m else abs(ours_m - true_m)  # both may be inf
                errors.append((range_error, abs(float(azimuth_error(ours[1][path], azimuths[0])))))
        return errors

    def _paths(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.azimuth_deg is not None
        unknown = np.full(self.azimuth_deg.shape, np.nan)
        return unknown if self.range_m is None else self.range_m, self.azimuth_deg
