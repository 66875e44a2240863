"""Small blocks for trying a flow out."""

from collections.abc import Sequence

from nfstream.runtime.block import Block, Input
from nfstream.runtime.frame import Frame, Stream
from nfstream.runtime.parameters import Parameters, param


class Null(Block):
    """Takes frames of any kind and discards them."""

    inputs = {"frames": Input()}

    def process(self, frame: Frame) -> None:
        return None


class Head(Block):
    """Passes on the frames numbered below `frames`, then ends the flow."""

    inputs = {"frames": Input("snapshots", "covariance", "estimates", "truth")}
    outputs = ("snapshots", "covariance", "estimates", "truth")

    class Params(Parameters):
        frames: int = param(ge=1, help="How many frame numbers to let through")

    def check(self) -> Sequence[Stream]:
        return [self.streams["frames"]]

    def process(self, frame: Frame) -> Frame | None:
        if frame.seq + 1 >= self.params.frames:
            self.end_flow()
        return frame if frame.seq < self.params.frames else None
