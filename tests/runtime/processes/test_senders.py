"""A faulty frame ends the flow at once, in the name of the block that made it."""

import numpy as np
import pytest

from nfstream.runtime.block import Block, Input, Source
from nfstream.runtime.frame import Frame
from nfstream.runtime.parameters import Parameters
from tests.runtime.rig import finish


class Careless(Source):
    outputs = ("snapshots",)

    class Params(Parameters):
        without: str = ""
        shape: list[int] = [4, 8]

    def produce(self, seq):
        arrays = {
            "Y": np.ones(self.params.shape, complex),
            "S": np.eye(8, 1) + 0j,
            "positions_m": np.eye(4, 3),
        }
        meta = {"wavelength_m": 1.0}
        for values in (arrays, meta):
            values.pop(self.params.without, None)
        return Frame("snapshots", seq, arrays, meta)


class Clumsy(Block):
    """Spoils the frame that it gets, and trips over that at frame 1."""

    inputs = {"snapshots": Input("snapshots")}

    def process(self, frame):
        del frame.arrays["Y"]
        if frame.seq == 1:
            frame["Y"]


@pytest.mark.parametrize(
    ("source", "receiver", "words"),
    [
        ({"without": "positions_m"}, {"type": "covariance"}, "lacks the array 'positions_m'"),
        ({"without": "Y"}, {"type": "recorder", "path": "a.npz"}, "lacks the array 'Y'"),
        ({"without": "wavelength_m"}, {"type": "recorder", "path": "a.npz"}, "meta value 'wavelength_m'"),
        ({"shape": [2, 4, 8]}, {"type": "recorder", "path": "a.npz"}, "'frequencies_hz'"),
        ({"without": "S"}, {"type": "ls"}, "lacks the array 'S'"),
        (
            {"shape": [3, 8]},
            {"type": "ls"},
            "Y of shape (3, 8), not (N, L) for the 4 elements of positions_m",
        ),
    ],
)
def test_the_sender_is_named_through_a_block_that_passes_its_frames_on(source, receiver, words):
    blocks = {"mine": {"type": Careless, **source}, "head": {"type": "head", "input": "mine", "frames": 9}}
    outcome = finish(blocks | {"next": receiver | {"input": "head"}})
    assert outcome.status == 2 and outcome.errors[0].startswith("block 'mine'") and words in outcome.errors[0]
    assert not any(block["restarts"] for block in outcome.summary["blocks"].values())


def test_a_frame_may_lack_what_is_not_used_and_a_blocks_own_fault_stays_its_own():
    source = {"type": Careless, "without": "positions_m"}
    outcome = finish({"mine": source, "next": {"type": Clumsy, "input": "mine"}}, 3)
    assert outcome.status == 0 and outcome.summary["blocks"]["next"]["set_aside"] == [1]
