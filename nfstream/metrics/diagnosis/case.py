"""What a diagnosis is given, and what it finds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nfstream.model.array import Array

_CLEAR_MISFIT = 2.0
_SMALL_SHARE = 0.02  # left over by gains that are good to about 7 degrees
_LARGE_SHARE = 0.2
SLIGHT = 0.004  # a share that is not looked into: 3 degrees and 0.3 dB leave as much
_MANY_PATHS = 0.3  # an element


_CALIBRATE = "a source at a known place, run nfstream calibrate on it, and give the result as"
_AS = "--calibration.", "calibration in [array]."
CALIBRATE = f"Record {_CALIBRATE} {_AS[0]}", f"Record {_CALIBRATE} {_AS[1]}"
_UNLESS = f"Unless the array is calibrated, record {_CALIBRATE}"
MAY_CALIBRATE = f"{_UNLESS} {_AS[0]}", f"{_UNLESS} {_AS[1]}"  # where the data cannot show that it is needed


class Sample(NamedTuple):
    """One frame as the estimator saw it. Subcarriers, if any, are the first axis of each array."""

    Y: np.ndarray | None = None  # (N, L)
    S: np.ndarray | None = None  # (L, K)
    R: np.ndarray | None = None  # (N, N)
    snapshots: float | None = None  # the independent ones in Y or behind R
    H: np.ndarray | None = None  # (N, K) estimated channels, where there is nothing else,
    error: float = 0.0  # and the share of their energy that is noise
    unheard: np.ndarray | None = None  # (N, K) least squares for the users that were not found

    @property
    def power(self) -> float:
        values = self.Y if self.R is None else self.R
        return 0.0 if values is None else float(np.mean(np.abs(values)))

    @property
    def usable(self) -> bool:
        arrays = [each for each in (self.Y, self.S, self.R, self.H, self.unheard) if each is not None]
        return bool(arrays) and all(np.isfinite(each).all() and each.any() for each in arrays)


class Fit(NamedTuple):
    """What the estimator says of its own results, over the frames in which it heard somebody."""

    users: float = 0.0
    paths: float = 0.0  # a user
    explained: float = 1.0
    misfit: float | None = None  # None where the noise level is not known

    @property
    def excess(self) -> float:
        """The share of the energy that neither the paths nor the noise account for."""
        return (1 - self.explained) * (1 if self.misfit is None else max(1 - 1 / max(self.misfit, 1e-9), 0))

    @property
    def poor(self) -> bool:
        """Whether that share is enough to move the answer."""
        if self.misfit is None:
            return self.excess > _LARGE_SHARE
        return self.misfit > _CLEAR_MISFIT and self.excess > _SMALL_SHARE

    @property
    def bad(self) -> bool:
        return self.poor and self.explained < 1 - _LARGE_SHARE

    @property
    def plain(self) -> bool:
        """One path a user, which leaves next to nothing: no other geometry could do better."""
        return self.paths < 1.1 and self.excess < SLIGHT


class Finding(NamedTuple):
    """A cause with its evidence, and the cure as options of a command and as keys of a flow."""

    cause: str
    evidence: str
    option: str = ""
    keys: str = ""
    fault: bool = True  # False where the answer stands

    def text(self, flow: bool) -> str:
        return " ".join(filter(None, (self.evidence, self.keys if flow else self.option)))


@dataclass(frozen=True)
class Case:
    """A few frames, how they were read and estimated, and how well that went."""

    array: Array
    samples: Sequence[Sample]
    fit: Fit
    method: str
    settings: Mapping[str, Any] = field(default_factory=dict)  # the estimator's, with spans as numbers
    sample_rate_hz: float | None = None
    tuned_hz: float | None = None  # behind a tuner, the samples' centre from that of the capture
    synced: bool = False
    channel_map: Sequence[int] | None = None  # as the user would type it, with the excluded channels
    excluded: Sequence[int] = ()
    phase_sign: int = -1
    offset: int | None = None  # samples skipped at the start, where the frames are cut from one stream
    axes_guessed: bool = False  # the data are a tensor, and nobody said which axis is which
    synchronise: Callable[[np.ndarray, np.ndarray], Any] | None = None  # one period, as `dsp.sync` finds it

    @property
    def blind(self) -> bool:
        return self.method not in ("ls", "pr-ml")

    @property
    def users_given(self) -> int | None:
        return len(self.settings.get("sectors") or ()) or self.settings.get("users")

    @property
    def channels(self) -> list[int]:
        """The recorded channel that feeds each element."""
        return [channel for channel in self.whole_map if channel not in self.excluded]

    @property
    def whole_map(self) -> list[int]:
        given = self.channel_map or range(self.array.elements + len(self.excluded))
        fits = sum(channel not in self.excluded for channel in given) == self.array.elements
        return list(given) if fits else [each + len(self.excluded) for each in range(self.array.elements)]

    @property
    def limited(self) -> bool:
        """Whether the estimator leaves energy over by design."""
        return bool(self.settings.get("max_paths")) or self.settings.get("mode") == "paper"

    @property
    def crowded(self) -> bool:
        """Whether the paths are so many that they could make up for a wrong model."""
        many = self.fit.paths > max(_MANY_PATHS * self.array.elements, 2.5)
        return many and not (self.limited or self.array.wideband)


Cured = tuple[Finding, Case | None] | None
"""What a test gives: its finding, and the case as the cure would leave it, if that can be told."""


def typed_box(ends: Sequence[Sequence[float]]) -> str:
    return ",".join(f"{low:.3g}" + f":{high:.3g}" * (high > low) for low, high in ends)


def percent(share: float) -> str:
    """With a decimal where the whole number would be 0 or 100."""
    share = min(max(share, 0.0), 1.0) if math.isfinite(share) else 0.0
    return f"{share:.1%}" if 0 < min(share, 1 - share) < 0.015 else f"{share:.0%}"
