"""The bounds of one frame of a stream, from its truth."""

import math
from dataclasses import dataclass

import numpy as np

from nfstream.metrics.bounds import Bounds, least_squares_variance, pr_crb_p
from nfstream.metrics.jacobian import coordinates
from nfstream.metrics.truth import Truth

PR_CRB_P, PR_CRB_U, PARAMETRIC = "PR-CRBp", "PR-CRBu", "parametric CRB"
_MOST_ENTRIES = 3 * 10**6  # channel entries times paths, above which only PR-CRBp is worked out


@dataclass(slots=True)
class FrameBounds:
    """Of the users that are sending. All but `floor` is there only where it was asked for."""

    floor: float = math.nan  # the mean PR-CRBp
    ratios: dict[str, float] | None = None  # the other channel bounds over it
    bounds: Bounds | None = None
    variance: np.ndarray | None = None


class Bounder:
    """Keeps what depends on the paths for as long as they hold."""

    def __init__(self) -> None:
        self._held: Bounds | None = None
        self._held_paths = b""

    def of(self, truth: Truth, in_full: bool) -> FrameBounds:
        H, S, gain, noise_power = truth.H, truth.S, truth.gain, truth.noise_power
        if H is None or S is None or gain is None or noise_power is None:
            return FrameBounds()
        if truth.range_m is None or truth.azimuth_deg is None or S.shape[-1] != H.shape[-1] or not S.size:
            return FrameBounds()
        unit = least_squares_variance(S, 1.0)
        floors = pr_crb_p(H, gain.shape[1], unit, len(coordinates(truth.array, truth.elevation_deg))).tolist()
        heard = [user for user, floor in enumerate(floors) if floor < math.inf or H[..., user].any()]
        if not heard:
            return FrameBounds()
        total = sum(floors[user] for user in heard)
        result = FrameBounds(total / len(heard) * noise_power)
        affordable = H.size * gain.shape[1] <= _MOST_ENTRIES
        if (
            in_full
            and affordable
            and noise_power >= 0
            and total > 0
            and (bounds := self._bounds(truth, heard))
        ):
            sums = bounds.pr_crb_u(unit[heard]).sum(), bounds.parametric(S[..., heard], 1).sum()
            result.ratios = {PR_CRB_U: float(sums[0] / total), PARAMETRIC: float(sums[1] / total)}
            result.bounds, result.variance = bounds, unit[heard] * noise_power
        return result

    def _bounds(self, truth: Truth, heard: list[int]) -> Bounds | None:
        """None where a recording's truth has holes."""
        given = truth.range_m, truth.azimuth_deg, truth.gain, truth.elevation_deg, truth.delay_s
        parts = [None if part is None else part[heard] for part in given]
        paths = b"".join(part.tobytes() for part in parts if part is not None)
        if paths != self._held_paths:
            self._held_paths = paths
            try:
                self._held = Bounds(truth.array, *parts)  # type: ignore[arg-type]
            except ValueError:
                self._held = None
        return self._held
