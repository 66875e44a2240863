"""Gaps, bad messages and absent peers, with a plain ZeroMQ socket in GNU Radio's place."""

import os
import signal
import struct
from pathlib import Path

import numpy as np
import pytest
import zmq
from hypothesis import given, settings, strategies as st

from nfstream.errors import InputError
from nfstream.gnuradio.reframer import Reframer
from nfstream.runtime.frame import Frame, Stream
from nfstream.testing import Harness
from tests.recordings import captures as c
from tests.runtime.rig import block, build, free_address, running, until

N, L = 3, 4
ARRAY = {"elements": N, "wavelength_m": 1}


def samples(start, stop):
    return np.arange(start * N, stop * N).astype("<c8").tobytes()


def tagged(start, stop):
    return struct.pack("<HBQQ", 0x5FF0, 1, start, 0) + samples(start, stop)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(1, 30), st.booleans()), max_size=12), st.integers(0, 6))
def test_every_whole_frame_and_no_other_comes_out(messages, offset):
    """Interleaved samples, in messages of any length, some of them lost."""
    reframer, arrived, start = Reframer(N, L, offset, 1), set(), 0
    found = []
    for length, lost in messages:
        if not lost:
            arrived |= set(range(start, start + length))
            reframer.add(start, memoryview(np.arange(start, start + length).astype("<c8").tobytes()))
        while reframer.ready:
            number, Y = reframer.take()
            found.append((number, Y.T.ravel().real.tolist()))
        start += length
    frames = [list(range(first, first + N * L)) for first in range(offset * N, start, N * L)]
    assert found == [(number, frame) for number, frame in enumerate(frames) if arrived.issuperset(frame)]


def test_frames_say_where_in_the_stream_they_lie_also_when_it_begins_again():
    address = free_address()
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as peer,
        Harness("gnuradio-source", array=ARRAY, address=address, frame_length=L, sample_rate="2k") as source,
    ):
        peer.bind(address)
        for message in tagged(0, 6), tagged(9, 17), tagged(0, 8):
            peer.send(message)
        frames = source.produce(4)
    assert source.outputs["snapshots"].extra == {"sample_rate_hz": 2000}
    assert [frame.meta["first_sample"] for frame in frames] == [0, 12, 20, 24]
    assert frames[1].meta["time_s"] == 0.006


@pytest.mark.parametrize(
    ("kind", "arrays", "send", "expected"),
    [
        ("snapshots", {"Y": np.arange(8).reshape(2, 2, 2) + 0j}, "vectors", [0, 2, 1, 3, 4, 6, 5, 7]),
        ("snapshots", {"Y": np.arange(4.0).reshape(2, 2)}, "vectors", [0, 2, 1, 3]),
        ("estimates", {"range_m": np.zeros((1, 0)), "H_hat": np.zeros((5, 3, 1))}, "positions", [np.nan] * 2),
    ],
)
def test_the_sink_takes_subcarriers_real_samples_and_frames_with_no_user(kind, arrays, send, expected):
    address = free_address()
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as peer,
        Harness("gnuradio-sink", streams={"data": Stream(kind)}, address=address, send=send) as sink,
    ):
        peer.connect(address)
        sink.process(Frame(kind, 0, arrays))
        assert peer.poll(30_000)
        np.testing.assert_array_equal(
            np.frombuffer(peer.recv(), "<c8" if send == "vectors" else "<f4"), expected
        )


def test_gaps_and_bad_messages_are_counted_and_the_stream_goes_on():
    address, pilots = free_address(), c.npy(Path("s.npy"), 1j * np.ones(L))
    with (
        zmq.Context() as context,
        context.socket(zmq.PUSH) as peer,
        Harness("gnuradio-source", array=ARRAY, address=address, pilots=pilots, idle_s=1) as source,
    ):
        peer.bind(address)
        for message in (tagged(0, 6), b"seven b", tagged(9, 17), tagged(0, 5)):  # the last begins again
            peer.send(message)
        frames = source.produce(9)
    assert [(frame.seq, frame["Y"][0, 0] / N) for frame in frames] == [(0, 0), (3, 12), (4, 0)]
    assert frames[0]["S"].tolist() == [[1j]] * L
    expected = {"tags": True, "gaps": 2, "lost_snapshots": 3, "refused_messages": 1, "tail_snapshots": 1}
    assert source.block.summary() == expected


def test_either_end_can_listen():
    address, Y = free_address(), np.arange(N * L).reshape(N, L) * 1j
    with (
        Harness("gnuradio-source", array=ARRAY, address=address, listen=True, frame_length=L) as source,
        Harness("gnuradio-sink", address=address, listen=False, tags=True) as sink,
    ):
        sink.process(Frame("snapshots", 0, {"Y": Y}))
        np.testing.assert_array_equal(source.produce(1)[0]["Y"], Y)


def test_killed_blocks_reconnect_and_stay_in_step_with_the_pilots():
    near, far = free_address(), free_address()
    blocks = {
        "radio": {"type": "gnuradio-source", "address": near, "socket": "sub", "frame_length": L},
        "back": {"type": "gnuradio-sink", "input": "radio", "address": far, "wait_s": 50},
    }
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender, context.socket(zmq.PULL) as reader:
        sender.xpub_verbose, sender.rcvtimeo, reader.rcvtimeo = True, 60_000, 60_000
        sender.bind(near)
        reader.connect(far)

        def send(message):
            until(lambda: sender.recv() == b"\x01")  # a subscriber has come
            sender.send(message)

        with running(blocks, array=ARRAY) as (run, client):
            send(tagged(0, 8))
            before = [reader.recv(), reader.recv()]
            assert before == [samples(0, 4), samples(4, 8)]
            for name in blocks:
                os.kill(block(client, name)["pids"][0], signal.SIGKILL)
            send(tagged(10, 20))  # from the middle of a frame
            first = until(lambda: (message := reader.recv()) not in before and message)
            assert [first, reader.recv()] == [samples(12, 16), samples(16, 20)]
            run.drain()
            outcome = run.wait()
    assert outcome.status == 0
    assert [figures["restarts"] for figures in outcome.summary["blocks"].values()] == [1, 1]


@pytest.mark.parametrize("socket", ["push", "pub", "rep"])
def test_a_sink_with_no_reader_counts_what_it_drops(socket):
    sink = Harness("gnuradio-sink", address=free_address(), socket=socket, wait_s=0.02)
    for seq in range(3):
        sink.process(Frame("snapshots", seq, {"Y": np.ones((N, L), complex)}))
    assert sink.stop() == {"sent": 0, "dropped": 3}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "frame_length or pilots"),
        ({"frame_length": 4, "address": "127.0.0.1:5555"}, "tcp://HOST:PORT"),
        ({"frame_length": 4, "key": "a"}, "only socket"),
        ({"frame_length": 4, "vlen": 2}, "vlen"),
        (
            {"frame_length": 4, "address": "tcp://radio.invalid:5555"},
            "insecure = true",
        ),  # checked, never opened
    ],
)
def test_faults_are_found_before_it_runs(keys, cause):
    with pytest.raises(InputError, match=cause):
        build({"radio": {"type": "gnuradio-source", **keys}}, array=ARRAY)
