"""The block that keeps one signal of a wide capture."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nfstream.blocks.samples import NO_RATE, Place, moved, refuse_wideband, samples_of, wave_speed
from nfstream.dsp import tuner
from nfstream.dsp.backlog import Backlog
from nfstream.errors import InputError
from nfstream.runtime.block import Block, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param
from nfstream.units import Frequency
from nfstream.wording import counted, hertz

_MOST_HELD_BYTES = 30 * 2**20  # a larger state would not survive a restart


class Tuner(Block):
    """Shifts, filters and decimates to one signal, with its neighbours 60 dB down, and can take DC off.

    The gain is flat within 0.4 bandwidths of `tune`, and the rejection starts at 0.6. The wavelength follows
    the tuned frequency. Pilots at the capture's rate go through the same filter. A frame gives the samples
    that it completes, so lengths differ by one, unless `frame_length` fixes them.
    """

    inputs = {"snapshots": Input("snapshots")}
    outputs = ("snapshots",)

    class Params(Parameters):
        tune: Frequency = param(0.0, unit="Hz", help="From the capture's centre; for real samples, from 0")
        bandwidth: Frequency | None = param(None, gt=0, unit="Hz", help="To keep; by default all")
        remove_dc: bool = param(False, help="Take each channel's running mean off")
        sample_rate: Frequency | None = param(None, gt=0, unit="Hz", help="If the source does not state it")
        frame_length: int | None = param(
            None, ge=1, help="Give frames of this many samples, as a recorder needs; no fewer than come in"
        )

    def check(self) -> Sequence[Stream]:
        stream, params = self.streams["snapshots"], self.params
        refuse_wideband(stream)
        rate, array = params.sample_rate or stream.extra.get("sample_rate_hz"), stream.array
        if not rate and stream.elements is None:
            return [stream]  # the frames will tell
        real = bool(stream.extra.get("real"))
        filters = self._build(rate, array and array.carrier_hz, real)
        if 16 * filters.span * (stream.elements or 0) > _MOST_HELD_BYTES:
            raise InputError(
                f"bandwidth: {hertz(params.bandwidth)} is too narrow for {stream.elements} elements at "
                f"{hertz(rate)}; use a wider one, or two tuners in a row"
            )
        length = stream.snapshots and stream.snapshots / filters.decimation
        if length and params.frame_length and params.frame_length < length:
            raise InputError(
                f"frame_length = {params.frame_length}: an input frame gives {length:g} samples, and at most "
                f"one frame; give {math.ceil(length)} or more"
            )
        if array is not None and params.tune:
            array = array.narrowband(params.tune + array.carrier_hz * (not real))
        extra = stream.extra | {"real": real and not params.tune}
        extra |= {"sample_rate_hz": filters.output_rate} if rate else {}
        if params.bandwidth:
            extra["tuned_hz"] = extra.get("tuned_hz", 0.0) + params.tune
        return [
            stream.as_kind("snapshots", snapshots=params.frame_length or length, array=array, extra=extra)
        ]

    def _build(self, rate: float | None, carrier: float | None, real: bool) -> tuner.Tuner:
        params = self.params
        if not rate and (params.tune or params.bandwidth):
            raise InputError(NO_RATE)
        if rate and carrier and not real and abs(params.tune - carrier) <= rate / 2 < abs(params.tune):
            raise InputError(
                f"tune: counts from the capture's centre at {hertz(carrier)}; "
                f"for {hertz(params.tune)}, give {round(params.tune - carrier, 3):.12g}"
            )
        built = tuner.Tuner(rate, params.tune, params.bandwidth, params.remove_dc)
        if real and params.bandwidth and params.tune < params.bandwidth / 2:
            raise InputError(
                "tune: for real samples it is the signal's own frequency, above half the bandwidth"
            )
        if carrier and not real and carrier + params.tune <= 0:
            raise InputError(f"tune: {hertz(params.tune)} from a carrier of {hertz(carrier)} is not above 0")
        return built

    def memory(self) -> int:
        return 1

    def start(self) -> None:
        self._place = Place()
        self._filters: list[tuner.Tuner] = []  # of the samples, and of any pilots
        self._setup: list[Any] = []  # the arguments of `_prepare`
        self._pilots: tuple[np.ndarray, np.ndarray] | None = None  # the newest, and their cycle
        self._waiting = Backlog()
        self._taken = self._given = 0

    def _prepare(self, rate: float | None, carrier: float, real: bool, shift_pilots: bool | None) -> None:
        self._setup = [rate, carrier, real, shift_pilots]
        self._filters = [self._build(rate, carrier, real)]
        if shift_pilots is not None:
            params = self.params
            tune, remove_dc = (params.tune, params.remove_dc) if shift_pilots else (0.0, False)
            self._filters.append(tuner.Tuner(rate, tune, params.bandwidth, remove_dc))

    def process(self, snapshots: Frame) -> Frame | None:
        Y, S, params = samples_of(snapshots), snapshots.arrays.get("S"), self.params
        stream, real = self.streams["snapshots"], not np.iscomplexobj(Y)
        speed = wave_speed(snapshots, stream)
        carrier = speed / snapshots.meta.get("wavelength_m", math.inf)
        rate = params.sample_rate or snapshots.meta.get("sample_rate_hz", stream.extra.get("sample_rate_hz"))
        if self._setup[:3] != [rate, carrier, real] or (S is None) != (self._setup[3] is None):
            self._prepare(rate, carrier, real, None)
            if (
                S is not None
            ):  # pilots are either as they were sent, about 0 Hz, or as they lie in the capture
                as_sent = tuner.Tuner(rate, 0.0, params.bandwidth).share_kept(S)
                self._prepare(rate, carrier, real, as_sent <= 2 * self._filters[0].share_kept(S))
        filters, first = self._filters[0], self._place.of(snapshots)
        out, start = filters.process(Y, first)
        self._taken += Y.shape[1]
        if S is not None:
            out = np.concatenate([out, self._filters[1].process(S.T, first).Y], dtype=np.result_type(out, 1j))
        if params.frame_length:
            out, start = self._whole_frame(out, start)
        if not out.size:
            return None
        self._given += 1

        step = filters.decimation
        arrays = {key: value for key, value in snapshots.arrays.items() if key != "Y_with_dc"}
        arrays["Y"] = out[: len(Y)]
        meta = moved(snapshots, start * step - first, rate) | {"first_sample": start}
        meta["decimation"] = step * meta.get("decimation", 1)
        if S is not None:
            arrays |= {"S": out[len(Y) :].T, "pilots": self._cycle(snapshots.arrays.get("pilots", S))}
            meta["pilot_period"] = snapshots.meta.get("pilot_period", len(S)) / step
        if rate:
            meta["sample_rate_hz"] = filters.output_rate
        if params.tune and carrier:
            meta["wavelength_m"] = speed / (params.tune + carrier * (not real))
        if params.bandwidth:
            meta["independent_share"] = filters.independent_share
            meta["carried_samples"] = max(-((start * step - len(filters.taps) // 2 - first) // step), 0)
        if params.remove_dc and not params.tune:
            meta["dc_removed"] = True
            if S is not None and not params.frame_length and filters.with_dc is not None:
                arrays["Y_with_dc"] = filters.with_dc  # for sync, which takes each period's own mean off
        elif params.tune:
            meta.pop("dc_removed", None)
        return Frame("snapshots", snapshots.seq, arrays, meta)

    def _cycle(self, S: np.ndarray) -> np.ndarray:
        if self._pilots is None or not np.array_equal(S, self._pilots[0]):
            self._pilots = S.copy(), self._filters[1].cycle(S)
        return self._pilots[1]

    def _whole_frame(self, out: np.ndarray, start: int) -> tuple[np.ndarray, int]:
        waiting, length = self._waiting, self.params.frame_length
        if out.size:
            waiting.add(out, start)
        start = max(waiting.start, waiting.end - 2 * length)
        out = waiting.cut(start, length * (waiting.end - start >= length))
        waiting.drop(start + out.shape[1])
        return out, start

    def state(self) -> list[Any]:
        filters = [each.state() for each in self._filters]
        return [self._setup, filters, self._place.state(), self._waiting.state(), self._taken, self._given]

    def restore(self, state: list[Any]) -> None:
        setup, filters, place, waiting, self._taken, self._given = state
        if setup:
            self._prepare(*setup)
        for each, held in zip(self._filters, filters, strict=True):
            each.restore(held)
        self._place = Place(*place)
        self._waiting.restore(waiting)

    def summary(self) -> dict[str, Any]:
        if not self._filters:
            return {}
        return {"decimation": self._filters[0].decimation, "sample_rate_hz": self._filters[0].output_rate}

    def table(self) -> Table | None:
        if not self._filters:
            return None
        filters, params = self._filters[0], self.params
        done = ["DC is taken off"] * params.remove_dc
        if params.bandwidth:
            done.append(
                f"kept {hertz(params.bandwidth)} about {hertz(params.tune)}, "
                f"at {hertz(filters.output_rate or 0)} (1 sample in {filters.decimation})"
            )
        notes = [f"{self.name}: {'; '.join(done)}"] * bool(done)
        if not self._given:
            notes.append(
                f"warning: {self.name} gave nothing: {counted(self._taken, 'sample')} came, and its filter "
                f"takes {filters.span:,} unbroken ones; widen the bandwidth"
            )
        return Table(notes=notes)
