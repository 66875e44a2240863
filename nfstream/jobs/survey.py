"""A look at a recording before any estimate: its channels, and the signals in its band."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nfstream.metrics.occupancy import Occupancy
from nfstream.metrics.receiver import (
    Dc,
    Delays,
    channel_delays,
    dc,
    noise_by_frequency,
    noise_levels,
    noise_of_covariance,
)
from nfstream.model.array import Array
from nfstream.model.typed import typed
from nfstream.recordings.faults import naming
from nfstream.recordings.reading.health import Health, examine
from nfstream.recordings.reading.raw_frames import RawFrames
from nfstream.recordings.reading.recording import Recording, open_recording
from nfstream.wording import counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_VALUES = 2**21
_MOST_FRAMES = 512
_STRETCH = 2**16  # samples
_SHORTEST = 16


@dataclass
class Survey:
    """What a bounded look at a recording shows. A part is None where the data cannot tell it.

    `health` is of all the recorded channels, and the rest of those `used`, with no calibration.
    """

    name: str
    health: Health
    used: np.ndarray
    array: Array | None = None
    sample_rate_hz: float | None = None
    dc: Dc | None = None
    noise: np.ndarray | None = None  # power
    delays: Delays | None = None
    band: Occupancy | None = None  # of time samples
    subcarrier_power: np.ndarray | None = None  # (M,) of the array's frequencies

    def __repr__(self) -> str:
        found = [counted(len(self.health.power), "channel")]
        found += [f"dead: {listed(self.health.dead)}"] if self.health.dead else []
        found += ["a DC offset"] if self.dc and self.dc.present else []
        found += [f"{counted(len(self.band.signals), 'signal')} above the floor"] if self.band else []
        known = [each.name for each in fields(self) if getattr(self, each.name) is not None]
        return f"Survey of {self.name}: {'; '.join(found)}\nFields: {', '.join(known)}; figure() draws them"

    def figure(self) -> "Figure":
        """One page: the spectrum, the power by channel, and the array."""
        from nfstream.plots import recording

        spectrum = None
        if self.band is not None:
            spectrum = recording.of_samples(self.band, self.sample_rate_hz, self.dc)
        elif self.subcarrier_power is not None and self.array and self.array.frequencies_hz is not None:
            spectrum = recording.of_subcarriers(self.array.frequencies_hz, self.subcarrier_power)
        faulty = np.isin(np.arange(len(self.health.power)), self.health.dead) | (self.health.clipped > 0)
        return recording.page(
            self.name, spectrum, self.health.power, faulty, self.used, self.noise, self.array
        )


@typed
def survey(recording: Recording | Path | str) -> Survey:
    """Power, DC, noise levels and delays by channel, and the signals in the band."""
    recording = recording if isinstance(recording, Recording) else open_recording(recording)
    corrections = recording.corrections
    found = survey_frames(recording.name, recording.capture, corrections.picks, corrections.conjugate)
    if recording.options.stack:
        with naming(recording.name):
            found.health = examine(recording.stored)
    found.array = array = recording.array
    if array.frequencies_hz is not None:
        step = max(len(recording) * len(array.frequencies_hz) * array.elements // 2**18, len(recording) // 32)
        powers = [_by_subcarrier(frame.arrays) for frame in recording[:: step + 1]]
        if powers := [each for each in powers if np.isfinite(each).all() and each.any()]:
            found.subcarrier_power = np.mean(powers, axis=0)
    elif recording.kind == "covariance":
        R = recording.capture.matrix(0)[np.ix_(found.used, found.used)].astype(complex)
        if np.isfinite(R).all() and R.diagonal().real.max() > 0:
            found.noise = noise_of_covariance(R, recording.snapshots)
    return found


def _by_subcarrier(arrays: dict[str, np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        power = arrays["R"].diagonal(axis1=1, axis2=2).real if "R" in arrays else np.abs(arrays["Y"]) ** 2
        return power.reshape(len(power), -1).mean(axis=1, dtype=float)


def survey_frames(name: str, capture: RawFrames, used: np.ndarray, conjugate: bool = False) -> Survey:
    """As much of a survey as needs no geometry."""
    with naming(name):
        found = Survey(name, examine(capture), used, sample_rate_hz=capture.sample_rate_hz)
        if not capture.sampled or (capture.stacked and capture.length < _SHORTEST):
            return found
        runs = [run for run in _stretches(capture, used) if np.isfinite(run).all() and run.any()]
    if not runs or runs[0].shape[1] < _SHORTEST:
        return found
    Y = np.stack(runs).conj() if conjugate else np.stack(runs)
    scale = float(np.abs(Y).max())  # so that no power of the values leaves single precision
    Y = (Y / scale).astype(np.float32 if capture.real else np.complex64)
    found.dc, found.band = dc(Y), Occupancy(Y)
    found.dc.mean[:] *= scale
    found.delays = channel_delays(Y, found.band)
    apart = capture.real or bool(found.delays and len(found.delays.beyond()))
    noise = noise_by_frequency(found.band) if apart else _noise(Y, found.band)
    found.noise = None if noise is None else noise * scale**2
    return found


def _noise(Y: np.ndarray, band: Occupancy) -> np.ndarray | None:
    """Sources that change from run to run pass for noise in all runs together, but not in a single one."""
    noise, some = noise_levels(Y, band), Y[:: -(-len(Y) // 8)]
    if noise is not None and (len(Y) == 1 or _floor(some, noise) > 0.7):
        return noise
    known = [each for run in some if len(Y) > 1 and (each := noise_levels(run)) is not None]
    return np.median(known, axis=0) if len(known) > len(some) / 2 else None


def _floor(runs: np.ndarray, noise: np.ndarray) -> float:
    """The median eigenvalue of a run, over the one that this noise alone would give."""
    white = runs[:, noise > 0] / np.sqrt(noise[noise > 0])[:, None]
    few, many = sorted(white.shape[1:])
    return float(np.median(np.linalg.svd(white, compute_uv=False) ** 2)) / (many - few / 3)


def _stretches(capture: RawFrames, used: np.ndarray) -> Iterator[np.ndarray]:
    """Runs of samples of one length from all over the recording, so that a late signal is seen too."""
    budget = max(_MOST_VALUES // len(used), _SHORTEST)
    longest = min(_STRETCH, budget)
    joined = 1 if capture.stacked else int(np.clip(longest // capture.length, 1, min(capture.frames, 4096)))
    length = min(joined * capture.length, longest)
    within = max(capture.length // length, 1)
    places = capture.frames // joined * within
    count = min(places, budget // length, max(_MOST_FRAMES // joined, 1))
    held: tuple[int, np.ndarray] | None = None
    for place in np.linspace(0, places - 1, count).round().astype(int).tolist():
        first, part = place // within * joined, place % within
        if held is None or held[0] != first:
            held = first, np.hstack([capture.matrix(first + each) for each in range(joined)])
        yield held[1][used, part * length : (part + 1) * length]
