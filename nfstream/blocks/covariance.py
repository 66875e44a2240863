"""The covariance accumulator."""

from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from nfstream.dsp.covariance import Accumulator
from nfstream.errors import InputError
from nfstream.limits import MAX_WINDOW_BYTES
from nfstream.runtime.block import Block, Input, Table
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param


class Covariance(Block):
    """The sample covariance Y Y^H / L: of each frame, over a sliding window, or with forgetting.

    Each output carries its effective snapshot count. A frame of zeros or NaN is counted and kept out of the
    memory; its output is all zeros and marked not valid. A restart empties the memory, and the frames that
    it takes to fill it again are marked.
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
        size = 16 * (stream.elements or 0) ** 2
        if window * size > MAX_WINDOW_BYTES:
            raise InputError(
                f"window = {window}: {stream.elements} elements take {window * size / 2**30:.1f} GiB, "
                f"above the limit of {MAX_WINDOW_BYTES // 2**30} GiB; use forgetting instead"
            )
        frames = window * (1 + forgetting) / (1 - forgetting)
        return [stream.as_kind("covariance", snapshots=stream.snapshots and stream.snapshots * frames)]

    def memory(self) -> int:
        return Accumulator(self.params.window, self.params.forgetting).memory - 1

    def start(self) -> None:
        self.accumulator = Accumulator(self.params.window, self.params.forgetting)
        self.invalid = 0
        self.newest: tuple[np.ndarray, float] | None = None

    def changed(self, key: str) -> None:
        self.accumulator.configure(self.params.window, self.params.forgetting)

    def process(self, snapshots: Frame) -> Frame:
        Y = snapshots["Y"]
        result = self.accumulator.add(Y)
        if result:
            self.newest = result
        else:
            if not self.invalid:
                self.log.warning(
                    "frame %d is all zeros or not finite; such frames are flagged", snapshots.seq
                )
            self.invalid += 1
        R, count = result or (np.zeros((len(Y), len(Y)), complex), float(Y.shape[1]))
        arrays = {"R": R, "positions_m": snapshots["positions_m"]}
        return Frame(
            "covariance", snapshots.seq, arrays, snapshots.meta | {"snapshots": count, "valid": bool(result)}
        )

    def telemetry(self, topics: Collection[str]) -> dict[str, Any]:
        if self.newest is None or "covariance" not in topics:
            return {}
        R, count = self.newest
        power, eigenvalues = R.diagonal().real, np.linalg.eigvalsh(R)[::-1]
        floor = 1e-16 * eigenvalues[0]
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
