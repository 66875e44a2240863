"""Time samples as frames carry them: their rate, their place in the stream, and their pilots."""

from pathlib import Path
from typing import Any

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import SPEED_OF_LIGHT
from nfstream.runtime.frame import Frame, Stream

NO_RATE = "the sample rate is not stated: give --sample-rate (in a flow, sample_rate on the source)"
WIDEBAND = "its input is already cut into subcarriers, and it needs time samples"
_MOST_CARRIED = 1 / 3  # of a frame, that is worth leaving out


def refuse_wideband(stream: Stream) -> None:
    if stream.array is not None and stream.array.wideband:
        raise InputError(WIDEBAND)


def samples_of(frame: Frame) -> np.ndarray:
    if "frequencies_hz" in frame.arrays:
        raise InputError(WIDEBAND)
    return frame["Y"]


def wave_speed(frame: Frame, stream: Stream) -> float:
    stated = SPEED_OF_LIGHT if stream.array is None else stream.array.wave_speed_m_s
    return float(frame.meta.get("wave_speed_m_s", stated))


def pilots_in(path: Path, array_table: Any) -> np.ndarray:
    """The pilots of a file, in our phase sign."""
    from nfstream.recordings.faults import naming
    from nfstream.recordings.tables.side_files import read_pilots

    variable = read_pilots(path)
    with naming(path):
        pilots = np.asarray(variable.whole(), complex)
    return pilots.conj() if array_table.phase_sign == 1 else pilots


def own_samples(frame: Frame) -> np.ndarray:
    """`Y` without what a tuner carried over from earlier frames, so that a burst does not outlast itself."""
    Y, carried = frame["Y"], frame.meta.get("carried_samples", 0)
    if 0 < carried <= _MOST_CARRIED * Y.shape[-1]:
        Y = Y[..., carried:]
    if frame.meta.get("dc_removed") and Y.shape[-1] > 2 * Y.shape[-2]:
        with np.errstate(all="ignore"):
            Y = Y - Y.mean(axis=-1, keepdims=True)
    return Y


class Place:
    """Each frame's first sample: as the frame says, or else counted, with a frame for each missing number."""

    def __init__(self, seq: int | None = None, end: int = 0) -> None:
        self.seq, self.end = seq, end

    def of(self, frame: Frame) -> int:
        length = frame["Y"].shape[-1]
        missed = 0 if self.seq is None else max(frame.seq - self.seq - 1, 0)
        first = int(frame.meta.get("first_sample", self.end + missed * length))
        self.seq, self.end = frame.seq, first + length
        return first

    def state(self) -> list[Any]:
        return [self.seq, self.end]


def moved(frame: Frame, samples: float, rate: float | None) -> dict[str, Any]:
    """The meta of a frame that is made from this one, and starts so many of its samples later."""
    meta = {key: value for key, value in frame.meta.items() if key not in ("carried_samples", "pilot_period")}
    if rate and meta.get("time_s") is not None:
        meta["time_s"] += samples / rate
    return meta
