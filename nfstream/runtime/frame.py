"""What blocks pass to each other."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np


@dataclass(slots=True)
class Frame:
    """Named arrays of numbers, with a few plain values beside them.

    The runtime stamps `seq`, `time` and `restarted` on what a block returns, from the block's inputs.
    """

    kind: str  # snapshots, covariance, truth, estimates, or a kind of your own
    seq: int = 0
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    meta: dict[str, Any] = field(default_factory=dict)  # numbers, text, None, and lists and dicts of them
    time: float = 0.0  # when the source began this frame, in Unix seconds
    restarted: tuple[str, ...] = ()  # blocks that lost state in a restart, which this frame depends on

    def __getitem__(self, name: str) -> np.ndarray:
        return self.arrays[name]

    def with_arrays(self, **arrays: np.ndarray) -> "Frame":
        """A copy in which these arrays are replaced or added."""
        return replace(self, arrays={**self.arrays, **arrays}, meta=dict(self.meta))


@dataclass(frozen=True)
class Stream:
    """What is known of a link's frames before the flow starts. None stands for unknown."""

    kind: str
    elements: int | None = None
    snapshots: float | None = None  # in a frame, or behind a covariance
    users: int | None = None
    pilots: bool | None = None
    array: Any = None  # the geometry, a `nfstream.Array`
    extra: dict[str, Any] = field(default_factory=dict)

    def as_kind(self, kind: str, **changes: Any) -> "Stream":
        """The description of a stream made from this one."""
        return replace(self, kind=kind, **changes)
