"""Running a block with no process."""

import numpy as np
import pytest

from nfstream.errors import InputError
from nfstream.runtime.frame import Frame
from nfstream.testing import Harness
from tests.runtime.parts import Collect, Count, Scale


def numbers(seq, value):
    return Frame("numbers", seq, {"x": np.array([value])})


def test_a_block_is_fed_by_position_or_port_and_changed_live():
    harness = Harness(Scale, factor=3, every=2)
    assert harness.process(numbers(1, 5.0)) is None
    harness.set(factor=4)
    out = harness.process(numbers(2, 5.0), truth=numbers(2, 1.0))
    assert (out.seq, out["x"].tolist()) == (2, [21.0])


def test_a_source_gives_frames_until_its_end():
    assert [frames[0].seq for frames in Harness(Count, stride=2, end=5).produce(10)] == [0, 2, 4]


def test_a_sink_gives_its_summary():
    harness = Harness(Collect)
    harness.process({"a": numbers(4, 1.5)})
    assert harness.stop()["rows"] == [[4, 1.5]]


def test_parameters_and_ports_are_checked():
    with pytest.raises(InputError, match="did you mean 'factor'"):
        Harness(Scale, factr=1)
    with pytest.raises(InputError, match="numbers, truth"):
        Harness(Scale).process(number=numbers(0, 1.0))
