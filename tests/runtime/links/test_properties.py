"""Seeded property tests: the decoder and the parsers give a result or a refusal, and nothing else."""

import tracemalloc
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from hypothesis.extra import numpy as arrays

from nfstream.errors import InputError
from nfstream.jobs.loading import build_flow, load_flow
from nfstream.runtime.frame import Frame
from nfstream.runtime.links import wire
from nfstream.runtime.links.lanes import plan_lanes
from nfstream.textfile import read_text
from tests.runtime.flowfiles.test_checking import TEXT
from tests.runtime.rig import build, chain

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
leaves = st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | st.text(max_size=8)
values = st.recursive(
    leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
)
numbers = arrays.arrays(
    st.sampled_from(["?", "u1", "<i2", ">i4", "<f4", ">f8", "<c8", "<c16"]),
    arrays.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=4),
)
edits = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 3), st.binary(max_size=4)), min_size=1, max_size=4
)

PAYLOAD = np.arange(4, dtype="<f4").tobytes()
LAYOUT = ["snapshots", [["Y", "<c8", [1, 2]]]]
HEADER = [1, 0, 7, 1, False, 2.5, ["a"], msgpack.packb(LAYOUT), msgpack.packb({"n": 3}), 16]


def edited(data, changes):
    for place, length, new in changes:
        place %= len(data) + 1
        data = data[:place] + new + data[place + length :]
    return data


def read(header, payload=PAYLOAD):
    return wire.decode(wire.read_header(header), payload)


def assert_sound_or_refused(header):
    with suppress(wire.Refused):
        frame = read(header)
        assert isinstance(frame.kind, str)
        assert isinstance(frame.meta, dict)
        assert all(each.dtype.kind in "biufc" for each in frame.arrays.values())
        assert sum(each.nbytes for each in frame.arrays.values()) <= len(PAYLOAD)


def test_a_version_1_message_written_by_hand_is_read():
    frame = read(msgpack.packb(HEADER))
    assert (frame.kind, frame.seq, frame.time, frame.restarted) == ("snapshots", 7, 2.5, ("a",))
    assert (frame["Y"].tolist(), frame.meta) == ([[1j, 2 + 3j]], {"n": 3})


@settings(seeded, max_examples=60)
@given(st.dictionaries(st.text(max_size=5), numbers, max_size=4), values, st.booleans())
def test_any_frame_comes_back_as_it_was(content, meta, transposed):
    content = {name: each.T if transposed else each for name, each in content.items()}
    back = wire.copy_of(Frame("kind", 3, content, {"m": meta}), 3)
    assert (list(back.arrays), back.meta) == (list(content), {"m": meta})
    for name, each in content.items():
        got = back[name]
        assert (got.dtype, got.shape, got.tobytes()) == (each.dtype, each.shape, each.tobytes())
        assert got.flags.aligned
        assert got.flags.writeable


@seeded
@given(edits)
def test_a_damaged_header_is_read_soundly_or_refused(changes):
    assert_sound_or_refused(edited(msgpack.packb(HEADER), changes))


@seeded
@given(st.integers(0, 12), values)
def test_a_header_with_any_value_in_any_place_is_read_soundly_or_refused(place, value):
    layouts = [value, ["k", value], ["k", [["Y", value, [2]]]], ["k", [["Y", "<c8", value]]]]
    header = list(HEADER)
    header[place if place < 9 else 7] = value if place < 9 else msgpack.packb(layouts[place - 9])
    assert_sound_or_refused(msgpack.packb(header))


@pytest.mark.parametrize(
    ("place", "claim"),
    [
        (7, msgpack.packb(["k", [["Y", "<c16", [2**20, 2**20]]]])),
        (7, msgpack.packb(["k", [["Y", "<c16", [2**23]]]])),
        (7, b"\xdd\x10\0\0\0"),
        (8, b"\xdf\x10\0\0\0"),
        (8, b"\x81\xa1a\xc6\x10\0\0\0"),
    ],
)
def test_a_claim_of_size_is_refused_before_memory_is_set_aside(place, claim):
    header = msgpack.packb([*HEADER[:place], claim, *HEADER[place + 1 :]])
    tracemalloc.start()
    try:
        with pytest.raises(wire.Refused):
            read(header)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def test_objects_cannot_be_sent():
    for frame in (Frame("k", arrays={"x": np.array([None])}), Frame("k", meta={"x": object()})):
        with pytest.raises(wire.Refused):
            wire.encode(frame)


def assert_checked_or_explained(function, *arguments):
    try:
        flow = function(*arguments)
    except InputError as error:
        assert error.faults
        assert not any("its check failed" in fault for fault in error.faults)
    else:
        order = list(flow.nodes)
        assert all(order.index(link.sender) < order.index(link.receiver) for link in flow.links)


@seeded
@given(edits)
def test_a_damaged_flow_file_is_checked_or_explained(changes):
    Path("flow.toml").write_bytes(edited(TEXT.encode(), changes))
    assert_checked_or_explained(load_flow, "flow.toml")


names = st.sampled_from(["a", "b", "c"])
keys = st.sampled_from(
    [
        "type",
        "input",
        "inputs",
        "link",
        "queue",
        "replicas",
        "bind",
        "timeout_s",
        "users",
        "window",
        "sectors",
    ]
)
tables = st.builds(
    lambda usual, odd: usual | odd,
    st.fixed_dictionaries(
        {"type": st.sampled_from(["simulator", "covariance", "null", "head", "monitor", "pr-cf"])},
        optional={"input": names},
    ),
    st.dictionaries(keys, values | names | st.dictionaries(st.just("truth"), names | values), max_size=2),
)


@seeded
@given(
    st.dictionaries(names, tables | values),
    st.dictionaries(st.sampled_from(["array", "network", "format_version", "blocks"]), values, max_size=1),
)
def test_any_tables_are_checked_or_explained(blocks, others):
    assert_checked_or_explained(build_flow, {"blocks": blocks} | others)


@seeded
@given(st.text(st.characters(exclude_characters="\0\r\ufeff", exclude_categories=["Cs"])), st.data())
def test_text_comes_back_from_any_marked_encoding(text, data):
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]))
    Path("text").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text("text") == text


@seeded
@given(st.integers(1, 7), st.integers(1, 7), st.integers(0, 2**40))
def test_exactly_one_lane_carries_each_number(senders, receivers, seq):
    blocks = chain(middle={"replicas": senders})
    blocks["second"] = blocks["middle"] | {"input": "middle", "replicas": receivers}
    lanes = [lane for lane in plan_lanes(build(blocks), Path("/")) if lane.carries(seq)]
    by_receiver = {lane.link.receiver: lane for lane in lanes}
    assert len(lanes) == len(by_receiver) == 3
    assert by_receiver["middle"].receiver == by_receiver["second"].sender == by_receiver["sink"].sender
