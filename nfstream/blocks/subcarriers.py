"""The block that turns time samples into wideband frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nfstream.blocks.geometry import described
from nfstream.blocks.samples import NO_RATE, Place, moved, pilots_in, refuse_wideband, samples_of, wave_speed
from nfstream.dsp import subcarriers
from nfstream.errors import InputError
from nfstream.model.array import Array
from nfstream.runtime.block import Block, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import InputFile, Parameters, param
from nfstream.units import Frequency
from nfstream.wording import counted, hertz


class Subcarriers(Block):
    """Time samples, real or complex, to wideband frames: by FFT, or as OFDM symbols with known pilots.

    Without `cyclic_prefix` or `pilots`, segments have a Hann window and overlap by half. With either, symbols
    start at the stream's first sample, or where sync puts them. Pilots that come with the frames, as time
    samples, go through the same FFT. A frame gives the symbols that it completes.
    """

    inputs = {"snapshots": Input("snapshots")}
    outputs = ("snapshots",)

    class Params(Parameters):
        fft: int | None = param(None, ge=2, help="Its size; by default from the array's size and the rate")
        band: str | list[Frequency] | None = param(
            None, unit="Hz", help="LO:HI to keep; by default all, or for real samples what suits the array"
        )
        cyclic_prefix: int | None = param(None, ge=0, unit="samples", help="Before each OFDM symbol")
        pilots: InputFile | None = param(
            None, help="OFDM symbols that repeat: subcarriers, lowest first, x symbols x users"
        )
        sample_rate: Frequency | None = param(None, gt=0, unit="Hz", help="If the source does not state it")

    def check(self) -> Sequence[Stream]:
        stream, params = self.streams["snapshots"], self.params
        refuse_wideband(stream)
        self._own = pilots_in(params.pilots, self.array_table) if params.pilots else None
        if params.cyclic_prefix is not None and not params.fft and self._own is None:
            raise InputError("cyclic_prefix: needs fft, the length of a symbol without it")
        if stream.array is None:
            return [
                stream.as_kind("snapshots", snapshots=None, pilots=self._own is not None or stream.pilots)
            ]
        rate, real = params.sample_rate or stream.extra.get("sample_rate_hz"), bool(stream.extra.get("real"))
        cutter, array = self._build(stream.array, rate, real, stream.snapshots, bool(stream.pilots))
        changes: dict[str, Any] = {"snapshots": stream.snapshots and max(stream.snapshots / cutter.hop, 1)}
        if cutter.pilots is not None:
            changes |= {"pilots": True, "users": cutter.pilots.shape[2]}
        extra = stream.extra | {"real": False, "sample_rate_hz": rate}
        return [stream.as_kind("snapshots", array=array, extra=extra, **changes)]

    def _build(
        self, array: Array, rate: float | None, real: bool, length: float | None, sent: bool
    ) -> tuple[subcarriers.Subcarriers, Array]:
        if not rate:
            raise InputError(NO_RATE)
        params, own = self.params, self._own
        fft, band, prefix = params.fft, params.band, params.cyclic_prefix
        if not fft:
            fft = subcarriers.default_fft(array, rate, real, length) if own is None else len(own)
        if band is None and real and own is None:
            band = subcarriers.default_band(array, rate, fft)
        if prefix is None and sent and length == fft:
            prefix = 0  # one period of a sounding sequence
        cutter = subcarriers.Subcarriers(rate, fft, 0.0 if real else array.carrier_hz, band, prefix, own)
        return cutter, _with_band(array, cutter)

    def memory(self) -> int:
        return 1

    def start(self) -> None:
        self._cutter: subcarriers.Subcarriers | None = None
        self._setup: list[Any] = []  # the arguments of `_prepare`
        self._place = Place()
        self._given = 0

    def _prepare(self, positions: np.ndarray, wavelength: float, speed: float, *rest: Any) -> None:
        self._setup = [positions, wavelength, speed, *rest]
        self._cutter, self._array = self._build(Array(positions, wavelength, None, speed), *rest)

    def process(self, snapshots: Frame) -> Frame | None:
        Y, S, stream = samples_of(snapshots), snapshots.arrays.get("S"), self.streams["snapshots"]
        synced, wavelength = "locked" in snapshots.meta, snapshots.meta["wavelength_m"]
        S = S if self._own is None or synced else None
        stated = snapshots.meta.get("sample_rate_hz", stream.extra.get("sample_rate_hz"))
        rate, speed = self.params.sample_rate or stated, wave_speed(snapshots, stream)
        new = self._setup[1:4] != [wavelength, speed, rate]
        if new:
            length, real = stream.snapshots or Y.shape[1], not np.iscomplexobj(Y)
            self._prepare(
                snapshots["positions_m"].copy(), wavelength, speed, rate, real, length, S is not None
            )
        cutter, first = self._cutter, self._place.of(snapshots)
        assert cutter is not None
        if new and S is not None and self._own is None:
            cutter.keep_occupied(snapshots.arrays.get("pilots", S) if synced else S)
            self._array = _with_band(self._array, cutter)
        if synced:
            cutter.realign()
        spectra = cutter.process(Y, first, S)
        if spectra is None:
            return None
        self._given += 1
        arrays, about = described(self._array)
        meta = moved(snapshots, spectra.first_sample - first, rate) | about
        meta |= {"first_sample": spectra.first_sample, "sample_rate_hz": rate, "independent_share": 1.0}
        meta.pop("dc_removed", None)
        if cutter.cyclic_prefix is None:
            meta["independent_share"] = subcarriers.HANN_TIME_SHARE
            meta["subcarrier_share"] = subcarriers.HANN_FREQUENCY_SHARE
        arrays |= {"Y": spectra.Y} if spectra.S is None else {"Y": spectra.Y, "S": spectra.S}
        return Frame("snapshots", snapshots.seq, arrays, meta)

    def state(self) -> list[Any]:
        return [self._setup, self._cutter and self._cutter.state(), self._place.state(), self._given]

    def restore(self, state: list[Any]) -> None:
        setup, held, place, self._given = state
        if setup:
            self._prepare(*setup)
            assert self._cutter is not None
            self._cutter.restore(held)
            self._array = _with_band(self._array, self._cutter)
        self._place = Place(*place)

    def summary(self) -> dict[str, Any]:
        if self._cutter is None:
            return {}
        band = self._cutter.frequencies_hz
        return {"fft": self._cutter.fft, "subcarriers": len(band), "band_hz": band[[0, -1]].tolist()}

    def table(self) -> Table | None:
        if (cutter := self._cutter) is None:
            return None
        band, prefix = cutter.frequencies_hz, cutter.cyclic_prefix
        notes = [
            f"{self.name}: {len(band):,} from {hertz(band[0])} to {hertz(band[-1])}, by FFTs of {cutter.fft}"
            + f" after a prefix of {prefix}" * bool(prefix)
        ]
        if not self._given:
            samples = counted(max(cutter.hop, cutter.fft), "unbroken sample")
            notes.append(f"warning: {self.name} gave nothing: it takes {samples}; use a smaller fft")
        return Table(notes=notes)


def _with_band(array: Array, cutter: subcarriers.Subcarriers) -> Array:
    wavelength = None if cutter.real else array.wavelength_m
    return Array(array.positions_m, wavelength, cutter.frequencies_hz, array.wave_speed_m_s)
