"""Power by channel, and channels that are dead or clipped, from a bounded look at a capture."""

from dataclasses import dataclass

import numpy as np

from nfstream.recordings.reading.files import Files
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.wording import listed

DEAD_DB = -20.0  # below the median channel
_MOST_VALUES = 2**21
_MOST_FRAMES = 512


@dataclass
class Health:
    power: np.ndarray  # by channel, as recorded
    clipped: np.ndarray  # the share of each channel's I and Q values that sit at its limit
    frames: int  # looked at, from the start
    invalid: int  # of those, all zeros or not finite

    @property
    def relative_db(self) -> np.ndarray:
        live = self.power[self.power > 0]
        with np.errstate(all="ignore"):
            return 10 * np.log10(self.power / (np.median(live) if len(live) else 1))

    @property
    def dead(self) -> list[int]:
        return np.flatnonzero(self.relative_db < DEAD_DB).tolist()

    def warnings(self, used: np.ndarray) -> list[str]:
        """What the user should know about the channels in use."""
        if self.invalid == self.frames:
            return [f"all of the first {self.frames} frames are zeros or not finite"]
        found = []
        if dead := [channel for channel in self.dead if channel in used]:
            found.append(
                f"dead channels: {listed(dead)} (leave them out with --exclude {','.join(map(str, dead))})"
            )
        if clipped := [channel for channel in np.flatnonzero(self.clipped).tolist() if channel in used]:
            found.append(
                f"clipped channels: {listed(clipped)} (up to {self.clipped.max():.1%} of the values)"
            )
        return found


def examine(capture: RawFrames | Files) -> Health:
    """Look at the first few million values."""
    count = min(capture.frames, _MOST_FRAMES, max(1, _MOST_VALUES // capture.matrix(0).size))
    matrices = [
        capture.matrix(index)[:, : _MOST_VALUES // capture.channels + capture.channels]
        for index in range(count)
    ]
    valid = [matrix for matrix in matrices if np.isfinite(matrix).all() and matrix.any()]
    power, clipped = np.zeros((2, capture.channels))
    with np.errstate(over="ignore", invalid="ignore"):
        if valid and capture.content == "covariance":
            power = np.mean([R.diagonal().real for R in valid], axis=0).clip(0)
        elif valid:
            for channel, samples in enumerate(np.concatenate(valid, axis=1)):
                parts = np.concatenate(
                    [samples.real, samples.imag][: 1 + np.iscomplexobj(samples)], dtype=float
                )
                power[channel] = np.sum(parts**2) / len(samples)
                clipped[channel] = clipped_share(parts)
    return Health(np.nan_to_num(power), clipped, count, count - len(valid))


def clipped_share(parts: np.ndarray) -> float:
    """Clipping piles values up on the outermost level, wherever the converter's limit is."""
    _, counts = np.unique(parts, return_counts=True)
    if len(counts) < 16:
        return 0.0
    piles = [ends[0] for ends in (counts[:4], counts[:-5:-1]) if ends[0] >= 4 + 2 * ends[1:].max()]
    return float(sum(piles) / len(parts))
