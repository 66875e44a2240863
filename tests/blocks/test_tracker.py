"""The tracker block."""

import numpy as np
import pytest

from nfstream import Frame, Harness, InputError
from nfstream.blocks.geometry import described
from nfstream.runtime.links import wire
from tests.estimators.walkers import LINE, estimate_of


def frames(numbers, meta_of=lambda seq: {}):
    """Two users who walk at 1 and 2 m/s, if frames are 50 ms apart."""
    rng, (arrays, meta) = np.random.default_rng(0), described(LINE)
    for seq in numbers:
        estimate, _ = estimate_of(
            rng, [[[0.05 * seq - 1, 8, 0]], [[2 - 0.1 * seq, 12, 0]]], nearness_std=5e-4
        )
        yield Frame("estimates", seq, estimate.arrays() | arrays, estimate.scalars() | meta | meta_of(seq))


@pytest.mark.parametrize(
    "params, meta_of",
    [
        ({"frame_time": "50ms"}, lambda seq: {}),
        ({"frame_time": 9}, lambda seq: {"time_s": 0.05 * seq}),
        ({}, lambda seq: {"first_sample": 400 * seq, "sample_rate_hz": 8000.0}),
    ],
)
def test_speeds_by_each_kind_of_time_with_frames_dropped(params, meta_of):
    with Harness("tracker", **params) as block:
        for frame in frames(range(0, 60, 2), meta_of):
            out = block.process(frame)
        assert out.meta == frame.meta | {"time_s": pytest.approx(2.9)}
        assert all(np.array_equal(out[key], frame[key]) for key in frame.arrays)
        assert [track["speed_m_s"] for track in block.stop()["tracks"]] == pytest.approx([2, 1], rel=0.1)


def test_it_says_that_it_has_no_times():
    with Harness("tracker") as block:
        out = [block.process(frame) for frame in frames(range(8), lambda seq: {"remarks": ["theirs"]})][-1]
        assert out.meta["remarks"][0] == "theirs" and "--frame-time" in out.meta["remarks"][1]
        assert "--frame-time" in block.block.table().notes[-1]


def test_a_restart_leaves_no_trace():
    stream = list(frames(range(40)))
    first, second = (Harness("tracker", frame_time=0.05) for _ in range(2))
    for frame in stream[:15]:
        first.process(frame)
    for _ in range(2):  # the second time, with no frame in between
        second.block.restore(wire.unpack_state(wire.pack_state((second if _ else first).block.state())))
    for frame in stream[15:]:
        ours, theirs = first.process(frame), second.process(frame)
        assert all(np.array_equal(ours[key], theirs[key], equal_nan=True) for key in ours.arrays)
    assert first.stop() == second.stop() and sorted(ours["user_id"]) == [0, 1]
    assert first.block.telemetry(["tracks"])["tracks"]["users"][0]["trail"][0][:2] == pytest.approx(
        [1.7, 12], abs=0.3
    )


def test_a_restart_keeps_the_count_of_the_phase():
    rng, (arrays, meta) = np.random.default_rng(0), described(LINE)
    first, second = (Harness("tracker", frame_time=0.01) for _ in range(2))
    for seq in range(16):
        estimate, _ = estimate_of(rng, [[[0, 8 + 0.01 * seq, 0]]], blind=False)
        estimate.gain *= np.exp(-2j * np.pi * 0.01 * seq / LINE.wavelength_m)
        frame = Frame("estimates", seq, estimate.arrays() | arrays, estimate.scalars() | meta)
        second.block.restore(wire.unpack_state(wire.pack_state(first.block.state())))
        ours, theirs = (each.process(frame)["track_velocity_m_s"] for each in (first, second))
    assert np.array_equal(ours, theirs) and ours[0, 1] == pytest.approx(1, abs=0.15)


def test_least_squares_is_refused():
    with pytest.raises(InputError, match="nothing to track"):
        Harness("tracker").process(next(frames([0], lambda seq: {"method": "ls"})))
