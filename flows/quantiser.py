import numpy as np

from nfstream import Block, Input, Parameters, param


class Quantiser(Block):
    """Rounds I and Q to a few bits, with full scale at the frame's peak."""

    inputs = {"snapshots": Input("snapshots")}
    outputs = ("snapshots",)

    class Params(Parameters):
        bits: int = param(4, ge=2, le=24, live=True, help="Bits for each of I and Q")

    def process(self, frame):
        step = np.abs(frame["Y"]).max() / (2 ** (self.params.bits - 1) - 1) or 1.0
        return frame.with_arrays(Y=step * np.round(frame["Y"] / step))
