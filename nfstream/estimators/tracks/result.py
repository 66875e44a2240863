"""What the tracker returns."""

from dataclasses import dataclass

import numpy as np

COAST_FRAMES = 30  # that a source may be silent for; dropped frames do not count


@dataclass(slots=True)
class Tracks:
    """One frame's tracks, in the order of its estimate's K users and P paths.

    A source has -1 and NaN until it has been seen in 3 to 5 frames.
    """

    user_id: np.ndarray  # (K,); with pilots or sectors, the user's own index
    path_id: np.ndarray  # (K, P), unique over all users
    track_position_m: np.ndarray  # (K, 3); NaN for a source whose range the array does not resolve
    track_velocity_m_s: np.ndarray  # (K, 3); NaN also where the frames have no times
    track_azimuth_deg: np.ndarray  # (K,), which a far source has too
    track_elevation_deg: np.ndarray | None = None  # (K,), where elevation is estimated

    def arrays(self) -> dict[str, np.ndarray]:
        """The fields by name, as frames and result files hold them."""
        return {name: value for name in self.__slots__ if (value := getattr(self, name)) is not None}
