"""The block that brings a stream into step with its pilots."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from nfstream.blocks.samples import NO_RATE, Place, moved, pilots_in, refuse_wideband, samples_of
from nfstream.dsp import sync
from nfstream.dsp.subcarriers import check_symbol, modulate, pilot_grid
from nfstream.errors import InputError
from nfstream.runtime.block import Block, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import InputFile, Parameters, param
from nfstream.units import Frequency
from nfstream.wording import counted, hertz, listed


class Sync(Block):
    """Finds and follows the pilots' timing and each user's carrier offset.

    Each output is one period of the pilots, with the offsets put into `S`. It takes the number of the frame
    in which the period ends. Where no pilots are found, the stream goes on at the last timing.
    """

    inputs = {"snapshots": Input("snapshots")}
    outputs = ("snapshots",)

    class Params(Parameters):
        pilots: InputFile | None = param(
            None, help="A file of one period, or of OFDM symbols; by default the frames' own"
        )
        pilot_rate: Frequency | None = param(
            None, gt=0, unit="Hz", help="Of that file's rows, if they are symbols at a rate of their own"
        )
        max_cycles: float = param(
            sync.MAX_CYCLES, ge=0, le=1000, help="The largest carrier offset to search, in cycles a period"
        )
        fft: int | None = param(None, ge=2, help="As in the subcarriers block, if one follows")
        cyclic_prefix: int = param(0, ge=0, unit="samples", help="As in the subcarriers block")

    def check(self) -> Sequence[Stream]:
        stream, params = self.streams["snapshots"], self.params
        refuse_wideband(stream)
        if stream.extra.get("real"):
            raise InputError("real samples have no carrier offset to find: tune them first")
        if params.fft:
            check_symbol(params.fft, params.cyclic_prefix)
        elif params.cyclic_prefix:
            raise InputError("cyclic_prefix: needs fft")
        self._own = self._read_pilots() if params.pilots else None
        if self._own is None and stream.pilots is False:
            raise InputError("its snapshots come with no pilots to find: give a pilots file")
        length, users = (stream.snapshots, stream.users) if self._own is None else self._own.shape
        if self._own is not None and stream.elements:
            length = self._own_period(stream.extra.get("sample_rate_hz"))
        elif params.pilot_rate and self._own is None:
            raise InputError("pilot_rate: is that of this block's own pilots file, and none is given")
        if length and users:
            sync.Sync(np.ones((1, users)), length)
        changes = {"users": users, "pilots": True, "extra": stream.extra | {"synced": True}}
        return [stream.as_kind("snapshots", snapshots=length and round(length), **changes)]

    def _read_pilots(self) -> np.ndarray:
        params = self.params
        pilots = pilots_in(params.pilots, self.array_table)
        if params.fft and (pilots.ndim == 3 or len(pilots) == params.fft):
            return modulate(pilot_grid(pilots, np.ones(params.fft, bool)), params.cyclic_prefix)
        if pilots.ndim > 2:
            raise InputError(f"{params.pilots}: pilots by subcarrier need fft and cyclic_prefix")
        pilots = np.atleast_2d(pilots)
        return pilots.T if len(pilots) < pilots.shape[1] else pilots

    def _own_period(self, rate: float | None) -> float:
        assert self._own is not None
        if not (symbols := self.params.pilot_rate):
            return len(self._own)
        if not rate:
            raise InputError(NO_RATE)
        if symbols > rate * (1 + 1e-9):
            raise InputError(
                f"pilot_rate: {hertz(symbols)} is above the {hertz(rate)} of the samples; widen the bandwidth"
            )
        return len(self._own) * rate / symbols

    def memory(self) -> int:
        return 1

    def start(self) -> None:
        self._sync: sync.Sync | None = None
        self._setup: list[Any] = []  # the arguments of `_prepare`
        self._place = Place()
        self._counts = {"periods": 0, "skipped": 0, "found": 0}
        self._seen: dict[str, Any] = {}  # of the periods with pilots: the first's place, and by user

    def _prepare(self, cycle: np.ndarray, period: float, dc_removed: bool) -> sync.Sync:
        params, self._setup = self.params, [cycle, period, dc_removed]
        self._sync = sync.Sync(cycle, period, params.max_cycles, params.fft, params.cyclic_prefix, dc_removed)
        return self._sync

    def process(self, snapshots: Frame) -> Frame | None:
        Y, arrays, meta = samples_of(snapshots), snapshots.arrays, snapshots.meta
        cycle = arrays.get("pilots", arrays.get("S")) if self._own is None else self._own
        if cycle is None:
            raise InputError("its snapshots come with no pilots to find: give a pilots file")
        rate = meta.get("sample_rate_hz")
        period = meta.get("pilot_period", len(cycle)) if self._own is None else self._own_period(rate)
        follower, first = self._sync, self._place.of(snapshots)
        if follower is None or (self._own is None and cycle.shape != self._setup[0].shape):
            cycle = cycle if self._own is None else sync.pulsed(cycle, period)
            follower = self._prepare(np.nan_to_num(cycle), period, bool(meta.get("dc_removed")))
            self._seen = {"step": meta.get("decimation", 1), "found": np.zeros(follower.users, int)}
            self._seen["cycles"] = np.zeros(follower.users)
        self._seen["rate"] = rate
        if follower.lock.dc_removed:
            Y = arrays.get("Y_with_dc", Y)
        periods = follower.process(Y, first, cycle if self._own is None else None)
        if not periods:
            return None
        self._counts["skipped"] += len(periods) - 1
        newest = periods[-1]
        self._note(newest)
        meta = moved(snapshots, newest.first_sample - first, rate) | {
            "first_sample": newest.first_sample,
            "locked": newest.locked.tolist(),
            "carrier_cycles": newest.cycles.tolist(),
        }
        arrays = {key: value for key, value in arrays.items() if key not in ("pilots", "Y_with_dc")}
        if self.params.fft and period == len(cycle):
            arrays["pilots"] = cycle
        return Frame("snapshots", snapshots.seq, arrays | {"Y": newest.Y, "S": newest.S}, meta)

    def _note(self, period: sync.Synced) -> None:
        seen = self._seen
        self._counts["periods"] += 1
        if period.locked.any():
            self._counts["found"] += 1
            start = period.first_sample + period.delays[period.locked][0]
            whole = round(self._setup[1] * seen["step"])  # in the capture's own samples
            seen.setdefault("timing", round(start * seen["step"]) % whole)
            seen["found"] = seen["found"] + period.locked
            seen["cycles"] = np.where(period.locked, period.cycles, seen["cycles"])

    def state(self) -> list[Any]:
        return [self._setup, self._sync and self._sync.state(), self._place.state(), self._counts, self._seen]

    def restore(self, state: list[Any]) -> None:
        setup, held, place, self._counts, self._seen = state
        if setup:
            self._prepare(*setup).restore(held)
        self._place = Place(*place)

    def summary(self) -> dict[str, Any]:
        figures: dict[str, Any] = dict(self._counts)
        if "timing" in self._seen:
            seen = self._seen
            figures |= {"first_pilot": seen["timing"], "found_by_user": seen["found"].tolist()}
            figures["carrier_cycles"] = seen["cycles"].tolist()
        return figures

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        return {"sync": self.summary()}

    def table(self) -> Table | None:
        if self._sync is None:
            return None
        counts, seen, name, period = self._counts, self._seen, self.name, self._sync.period
        periods = counted(counts["periods"], "period")
        if not counts["periods"]:
            return Table(notes=[f"warning: {name} gave nothing: no whole period of {period:g} samples came"])
        if not counts["found"]:
            return Table(
                notes=[
                    f"warning: {name} found the pilots in none of {periods}: nobody sends them, they do not "
                    f"repeat every {period:g} samples, the phase sign is wrong, or the carrier is off by "
                    f"over {self._sync.lock.max_cycles:g} cycles a period (tune first)"
                    + "; pilots by subcarrier go lowest frequency first"
                    * bool(self.params.fft)
                ]
            )
        offsets = [
            "not found" if not found else hertz(cycles / period * rate, 4) if rate else f"{cycles:+.3f}"
            for cycles, found, rate in zip(
                seen["cycles"].round(3) + 0.0, seen["found"], [seen["rate"]] * self._sync.users, strict=True
            )
        ]
        notes = [
            f"{name}: pilots found in {counts['found']:,} of {periods}, first at sample {seen['timing']}; "
            f"carrier offsets by user{'' if seen['rate'] else ', in cycles a period'}: {listed(offsets)}"
        ]
        if counts["skipped"] > 1 + counts["periods"] / 20:
            notes.append(
                f"warning: {name} left out {counted(counts['skipped'], 'period')}, as a frame gives only "
                f"one; make the frames no longer than the pilots' {period:g} samples"
            )
        if pair := self._sync.lock.confusable():
            notes.append(
                f"warning: the pilots of users {pair[0]} and {pair[1]} differ only by a delay or a carrier "
                f"offset, so {name} may swap the users; it took the smallest offsets that fit"
            )
        return Table(notes=notes)
