"""From a file's frames to the array and the band that they are of."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from nfstream.errors import InputError
from nfstream.model.array import SPEED_OF_LIGHT
from nfstream.recordings.faults import naming
from nfstream.recordings.reading import subcarriers
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.corrections import resolve, stated_carrier, wave_speed
from nfstream.recordings.reading.files import Files, Part
from nfstream.recordings.reading.responses import Transform, pulses
from nfstream.recordings.reading.stated import stated_array

_MOST_VALUES = 2**22  # looked at to decide anything


class Band:
    """The `corrections`, and which stored subcarriers are `kept` or how responses are `transform`ed.

    `doubts` are signs that the file is being misread, each with its cure.
    """

    def __init__(self, files: Files, config: ArrayConfig) -> None:
        self._files, self._capture = files, files.first.capture
        capture = self._capture
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.kept: np.ndarray | slice = slice(None)
        self.transform: Transform | None = None
        stated = stated_array(capture, config)
        if capture.real or capture.content == "responses":
            if not capture.sample_rate_hz:
                held = "real samples" if capture.sampled else "impulse responses"
                raise InputError(
                    f"{capture.name} holds {held}, which need their rate: give --sample-rate"
                    + " (or, if they are parts of complex values, --variable REAL,IMAG)" * capture.sampled
                )
            if capture.real:
                band = capture.options.band
                stated.middle_hz = sum(band) / 2 if band and band[0] >= 0 else capture.sample_rate_hz / 4
        if capture.listed_hz is not None and capture.subcarriers and np.isfinite(capture.listed_hz).any():
            stated.middle_hz = float(np.nanmin(capture.listed_hz) + np.nanmax(capture.listed_hz)) / 2
        carrier = stated_carrier(config, stated)
        if capture.real and not carrier:
            sized = config.positions_m is not None or config.spacing_m or config.radius_m or stated.positions
            if not sized or config.position_unit == "wavelengths":
                raise InputError(
                    "real samples have no one wavelength to space the elements by: "
                    "give --positions, --spacing or --radius as lengths"
                )
        frequencies, radio = None, wave_speed(config, stated) > SPEED_OF_LIGHT / 10
        if capture.subcarriers:
            frequencies = subcarriers.frequencies(capture, carrier, radio, self.notes)
        self.corrections = resolve(config, stated)
        if frequencies is not None:
            self.corrections = self.corrections.over(self._keep(frequencies, carrier), bool(carrier))
        elif capture.content == "responses":
            self.transform = Transform(capture, list(self._responses()), self.corrections.array, self.notes)
            self.corrections = self.corrections.over(self.transform.frequencies_hz, bool(carrier))
        elif capture.real:
            self._look_at_samples()
        elif capture.options.band and not capture.sampled:
            raise InputError("--band picks from subcarriers, responses or time samples, and this holds none")
        if capture.real and self.corrections.conjugate:
            self.notes.append("real samples have no phase sign, so --phase-sign +1 does not change them")

    def _frames(self, indices: list[int]) -> Iterator[tuple[Part, int, np.ndarray]]:
        for index in indices:
            part, within, _ = self._files.part(index)
            with naming(part.name):
                yield part, within, part.capture.values(within)

    def _count(self, most: int) -> int:
        return max(min(self._files.frames, most, _MOST_VALUES // self._capture.values(0).size), 1)

    def _responses(self) -> Iterator[np.ndarray]:
        """Frames from all over the recording, since sources move."""
        spread = np.linspace(0, self._files.frames - 1, self._count(64)).round().astype(int)
        for _, _, values in self._frames(spread.tolist()):
            yield values[self.corrections.picks].reshape(-1, values.shape[-1])

    def _look_at_samples(self) -> None:
        samples = np.nan_to_num(
            self._capture.values(0)[self.corrections.picks[:16], : 2**18], posinf=0, neginf=0
        )
        onsets, peaks = pulses(samples)
        if (
            len(peaks) > 0.7 * len(samples)
            and np.median(peaks - onsets) < 64
            and peaks.max() < samples.shape[1] / 4
        ):
            self.doubts.append("each channel is one pulse and its echoes; if so, give --content responses")

    def _keep(self, frequencies: np.ndarray, carrier: float | None) -> np.ndarray:
        capture = self._capture
        power, channels = np.zeros(len(frequencies)), []
        for part, index, values in self._frames(list(range(self._count(8)))):
            values = np.nan_to_num(values[:, self.corrections.picks], posinf=0, neginf=0).astype(complex)
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                if part.pilots.stored and capture.content == "snapshots":
                    values = values @ np.linalg.pinv(part.pilots.of(index).swapaxes(-1, -2))
                each = (np.abs(values) ** 2).sum(axis=(1, 2))
                if 0 < each.sum() < np.inf:
                    power += each / each.sum()
                    channels.append(values.reshape(len(values), -1)[:, :64])
        coherent = self._files.first.pilots.known and capture.content != "covariance"
        null = subcarriers.nulls(frequencies, power, len(self.corrections.picks) if coherent else None)
        if coherent and subcarriers.halves_swapped(frequencies, null, channels):
            cure = "leave out --fft-order" if capture.options.fft_order else "give --fft-order"
            self.doubts.append(
                "the two halves of the subcarriers seem to be swapped, as an FFT without fftshift leaves "
                f"them, which makes delays and ranges wrong: {cure}"
            )
        wanted = subcarriers.in_band(frequencies, capture.options.band, carrier)
        if (unusable := null | np.isnan(frequencies)).any():
            self.notes.append(subcarriers.null_note(unusable))
        if not (keep := wanted & ~null).any():
            raise InputError("all the subcarriers in --band are null")
        if not keep.all():
            self.kept = np.flatnonzero(keep)
        return frequencies[keep]
