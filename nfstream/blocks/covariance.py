"""The covariance accumulator."""

from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from nfstream.blocks.samples import own_samples
from nfstream.dsp.covariance import Accumulator
from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES, MAX_WINDOW_BYTES
from nfstream.runtime.block import Block, BlockError, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param

_KEPT_BYTES = 4 * 2**20  # more would slow the flow, as state is stored 20 times a second


class Covariance(Block):
    """The sample covariance Y Y^H / L: of each frame, over a sliding window, or with forgetting.

    Wideband frames get one for each subcarrier. Each output carries its count of independent snapshots,
    which is lower where the noise is filtered. A frame of zeros or NaN is counted and kept out of the memory;
    its output is all zeros and marked not valid. A memory of up to 4 MB survives a restart. A larger one is
    emptied, and the frames that it takes to fill it again are marked.
    """

    inputs = {"snapshots": Input("snapshots")}
    outputs = ("covariance",)

    class Params(Parameters):
        window: int = param(
            1, ge=1, le=100_000, unit="frames", live=True, help="Average over this many, the newest included"
        )
        forgetting: float = param(
            0.0, ge=0, lt=1, live=True, help="In place of a window: a frame's weight falls by this a frame"
        )

        @model_validator(mode="after")
        def _one_memory(self) -> Self:
            if self.window > 1 and self.forgetting:
                raise ValueError("window and forgetting exclude each other: set window = 1 or forgetting = 0")
            return self

    def check(self) -> Sequence[Stream]:
        stream, window, forgetting = self.streams["snapshots"], self.params.window, self.params.forgetting
        band = getattr(stream.array, "frequencies_hz", None)
        what = f"{stream.elements} elements" + ("" if band is None else f" on {len(band):,} subcarriers")
        size = 16 * (stream.elements or 0) ** 2 * (1 if band is None else len(band))
        if size > MAX_FRAME_BYTES:
            raise InputError(
                f"the covariances of {what} take {size / 2**20:,.0f} MiB a frame, above the limit of "
                f"{MAX_FRAME_BYTES // 2**20} MiB; keep a part of the band"
            )
        if window * size > MAX_WINDOW_BYTES:
            raise InputError(
                f"window = {window}: {what} take {window * size / 2**30:.1f} GiB, "
                f"above the limit of {MAX_WINDOW_BYTES // 2**30} GiB; use forgetting instead"
            )
        frames = window * (1 + forgetting) / (1 - forgetting)
        return [stream.as_kind("covariance", snapshots=stream.snapshots and stream.snapshots * frames)]

    def memory(self) -> int:
        return Accumulator(self.params.window, self.params.forgetting).memory - 1

    def start(self) -> None:
        self.accumulator = Accumulator(self.params.window, self.params.forgetting)
        self.invalid = 0
        self.wavelength: float | None = None
        self.newest: tuple[np.ndarray, float] | None = None

    def changed(self, key: str) -> None:
        self.accumulator.configure(self.params.window, self.params.forgetting)

    def state(self) -> Any:
        if self.memory() and self.accumulator.nbytes > _KEPT_BYTES:
            return None
        return [self.invalid, self.wavelength, self.accumulator.state()]

    def restore(self, state: Any) -> None:
        self.invalid, self.wavelength, held = state
        self.accumulator.restore(held)

    def process(self, snapshots: Frame) -> Frame:
        Y, arrays = own_samples(snapshots), {"positions_m": snapshots["positions_m"]}
        if "frequencies_hz" in snapshots.arrays:
            arrays["frequencies_hz"] = snapshots["frequencies_hz"]
        if (wavelength := snapshots.meta.get("wavelength_m")) != self.wavelength:  # tuned to another signal
            self.wavelength = wavelength
            self.accumulator.clear()
        try:
            result = self.accumulator.add(Y, snapshots.meta.get("independent_share"))
        except InputError as error:
            raise BlockError(str(error)) from None
        if result:
            self.newest = result
        else:
            if not self.invalid:
                self.log.warning(
                    "frame %d is all zeros or not finite; such frames are flagged", snapshots.seq
                )
            self.invalid += 1
        R, count = result or (np.zeros((*Y.shape[:-1], Y.shape[-2]), complex), float(Y.shape[-1]))
        meta = snapshots.meta | {"snapshots": count, "valid": bool(result)}
        if self.accumulator.independent:
            meta["independent"] = True
        return Frame("covariance", snapshots.seq, {"R": R} | arrays, meta)

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        if self.newest is None or "covariance" not in topics:
            return {}
        R, count = self.newest
        stack = R.reshape(-1, *R.shape[-2:])
        power = np.einsum("mnn->n", stack).real / len(stack)
        eigenvalues = np.linalg.eigvalsh(stack[:: -(-len(stack) // 16)]).mean(axis=0)[::-1]
        floor = 1e-16 * max(eigenvalues[0], power.max())
        return {
            "covariance": {
                "eigenvalues_db": (10 * np.log10(np.maximum(eigenvalues, floor))).tolist(),
                "power_db": (10 * np.log10(np.maximum(power, floor))).tolist(),
                "snapshots": count,
                "invalid": self.invalid,
            }
        }

    def summary(self) -> dict[str, Any]:
        return {"invalid": self.invalid}

    def table(self) -> Table | None:
        note = f"{self.name}: {self.invalid} frames were all zeros or not finite, and were flagged"
        return Table(notes=[note]) if self.invalid else None
