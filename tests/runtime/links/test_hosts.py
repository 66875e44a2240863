"""One flow as several launchers on loopback: start order, breaks, keys and bad frames."""

import socket
import threading
from contextlib import contextmanager, suppress

import msgpack
import numpy as np
import pytest
import zmq

from nfstream.errors import InputError
from nfstream.limits import MAX_FRAME_BYTES
from nfstream.runtime.control.client import Client, FlowGone
from nfstream.runtime.frame import Frame
from nfstream.runtime.links import wire
from nfstream.runtime.security import read_keys, write_keys
from tests.runtime.parts import Collect, Count, Live
from tests.runtime.rig import block, chain, counts, doubled, free_address, reach, rows, running, until

FAR = ["middle", "sink"]


@pytest.fixture
def keys(tmp_path):
    for name in ("right", "wrong"):
        write_keys(tmp_path / name)
    return {name: {"keys": str(tmp_path / name)} for name in ("right", "wrong")}


@pytest.mark.parametrize("order", [1, -1])
def test_hosts_start_in_any_order(order, keys):
    blocks = chain({"bind": free_address()}, {"bind": free_address()})
    one, other = [["source", "sink"], ["middle"]][::order]
    with running(blocks, 300, one, network=keys["right"]) as (first, client):
        until(lambda: client.status()["state"] == "running")
        with running(blocks, 300, other, network=keys["right"]) as (second, _):
            ends, middle = [first.wait(), second.wait()][::order]
    assert (rows(ends), middle.status) == (doubled(range(300)), 0)
    assert set(counts(ends.summary).values()) == set(counts(middle.summary).values()) == {(300, 300, 0)}


@contextmanager
def breaking_relay(target, every):
    """An address that leads to `target`, and cuts each connection after `every` bytes."""
    cuts = []

    def copy(source, sink, limit):
        with suppress(OSError):
            while limit > 0 and (data := source.recv(min(limit, 4096))):
                sink.sendall(data)
                limit -= len(data)
        cuts.extend([True] * (limit <= 0))
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def serve():
        with suppress(OSError):
            while True:
                with server.accept()[0] as near, suppress(ConnectionError), socket.socket() as far:
                    far.connect(("127.0.0.1", int(target.rsplit(":", 1)[1])))
                    back = threading.Thread(target=copy, args=(near, far, 10**9))
                    back.start()
                    copy(far, near, every)
                    back.join()

    with socket.create_server(("127.0.0.1", 0)) as server:
        thread = threading.Thread(target=serve)
        yield f"tcp://127.0.0.1:{server.getsockname()[1]}", thread.start, cuts
        server.shutdown(socket.SHUT_RDWR)
        thread.join()


def test_a_link_that_breaks_in_mid_frame_loses_and_repeats_nothing():
    address = free_address()
    with (
        breaking_relay(address, 50_001) as (relay, start, cuts),
        running(chain({"bind": address, "size": 100}), 500, ["source"]) as (near, _),
        running(chain({"bind": relay}), None, FAR) as (far, _),
    ):
        start()
        assert rows(far.wait()) == doubled(range(500))
        assert counts(near.wait().summary) == {("source", "middle"): (500, 500, 0)}
    assert len(cuts) >= 8


def test_a_host_that_is_drained_and_started_again_takes_up_where_it_stopped():
    blocks = chain({"bind": free_address(), "rate": 1000})
    with running(blocks, None, ["source"]) as (near, _):
        with running(blocks, None, FAR) as (far, client):
            reach(client, "sink", 50)
            far.drain()
            before = rows(far.wait())
        with running(blocks, None, FAR) as (far, client):
            reach(client, "sink", 50)
            near.drain()
            after = far.wait()
        total = near.wait().summary["blocks"]["source"]["frames_out"]
    assert before + rows(after) == doubled(range(total))
    assert counts(after.summary)["source", "middle"] == (total, total, 0)


def test_a_host_is_drained_again_and_again_at_full_speed():
    blocks, taken = chain({"bind": free_address()}), []
    with running(blocks, None, ["source"]):
        for _ in range(8):
            with running(blocks, None, FAR) as (far, client):
                reach(client, "sink", 50)
                far.drain()
                taken += rows(far.wait())
    assert taken == doubled(range(len(taken)))


@pytest.mark.parametrize("source", [Count, Live])
def test_a_source_host_that_starts_afresh_repeats_no_number(source):
    blocks = chain({"type": source, "bind": free_address(), "rate": 1000, "end": 400})
    with running(blocks, None, FAR) as (far, client):
        with running(blocks, None, ["source"]) as (_, near):
            near.step(60)
            reach(client, "sink", 50)
        with running(blocks, None, ["source"]):
            outcome = far.wait()
    assert rows(outcome) == doubled(range(400))


def test_a_peer_with_the_wrong_key_gets_nothing_and_changes_nothing(keys, tmp_path):
    address, control = free_address(), free_address()
    blocks = chain({"bind": address})
    right, wrong = (read_keys(tmp_path / name) for name in ("right", "wrong"))
    with running(blocks, 50, ["source"], network=keys["right"] | {"control": control}) as (near, client):
        with zmq.Context() as context, context.socket(zmq.DEALER) as peer:  # knows the public key only
            peer.linger, peer.curve_serverkey = 0, right.public
            peer.curve_publickey, peer.curve_secretkey = wrong
            until(lambda: block(client, "source")["state"] != "starting")
            peer.connect(address)
            until(lambda: block(client, "source")["refused"])
            peer.connect(control)
            until(lambda: client.status()["refused_requests"])
            assert not peer.poll(0)
        with running(blocks, 50, FAR, network=keys["wrong"]) as (_, intruder):
            for guess in (wrong, None):
                with Client(control, guess, timeout=0.3) as remote, pytest.raises(FlowGone):
                    remote.set("source", {"offset": 5})
            assert block(intruder, "middle")["frames_in"] == 0
        with Client(control, right, timeout=60) as remote:
            assert remote.status()["blocks"]["source"]["params"]["offset"] == 0
        with running(blocks, 50, FAR, network=keys["right"]) as (far, _):
            assert rows(far.wait()) == doubled(range(50))
        assert near.wait().status == 0


def test_a_client_needs_keys_beyond_loopback():
    with pytest.raises(InputError, match="beyond loopback: give --keys"):
        Client.attach("tcp://elsewhere.invalid:5600")


def test_bad_frames_are_refused_and_counted_and_the_block_goes_on():
    def message(seq, count, version=wire.VERSION, what=wire.FRAME, **changes):
        content = wire.encode(Frame("numbers", arrays={"x": np.array([2.0 * seq])}))._replace(**changes)
        header = [
            version,
            what,
            seq,
            count,
            True,
            0.0,
            [],
            content.layout,
            content.meta,
            len(content.payload),
        ]
        return [msgpack.packb(header), content.payload]

    def claiming(dtype, shape, kind="numbers"):
        return msgpack.packb([kind, [["x", dtype, shape]]])

    address = free_address()
    blocks = {"source": {"type": Count, "bind": address}, "sink": {"type": Collect, "input": "source"}}
    with (
        running(blocks, None, ["sink"]) as (run, _),
        zmq.Context() as context,
        context.socket(zmq.ROUTER) as fake,
    ):
        fake.linger, fake.probe_router, fake.rcvtimeo = 0, 1, 60_000
        fake.bind(address)
        peer, _ = fake.recv_multipart()
        for parts in [
            message(0, 1),
            [b"junk", b""],
            [b"a", b"b", b"c"],
            message(1, 2, version=2),
            message(1, 2, layout=claiming("<f8", [2**20, 2**20])),
            message(2, 3, layout=claiming("|O", [2])),
            message(3, 4, payload=b"short"),
            message(4, 5, layout=claiming("<f8", [1], kind="truth")),
            message(5, 6),
            message(wire.LAST, 6, what=wire.END),
            [msgpack.packb([wire.VERSION, wire.BYE])],
        ]:
            fake.send_multipart([peer, *parts])
        outcome = run.wait()
    assert rows(outcome) == doubled([0, 5])
    sink = outcome.summary["blocks"]["sink"]
    assert (sink["refused"], sink["restarts"]) == (7, 0)
    assert counts(outcome.summary) == {("source", "sink"): (6, 2, 4)}


def test_an_oversized_message_is_refused_unread_and_the_link_comes_back():
    address = free_address()
    blocks = chain({"bind": address})
    with running(blocks, None, FAR) as (far, client):
        port = int(address.rsplit(":", 1)[1])
        with socket.create_server(("127.0.0.1", port)) as fake, fake.accept()[0] as peer:
            greeting = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")  # ZMTP 3.0
            ready = b"\x05READY\x0bSocket-Type\0\0\0\x06ROUTER"
            peer.sendall(greeting + bytes([4, len(ready)]) + ready)
            peer.sendall(b"\x02" + (MAX_FRAME_BYTES + 1).to_bytes(8))  # a long part's length, and no more
            until(lambda: block(client, "middle")["refused"] == 1)
        with running(blocks, 10, ["source"]):
            assert rows(far.wait()) == doubled(range(10))


def test_a_receiver_outlasts_a_sender_with_other_keys(keys):
    blocks = chain({"bind": free_address()})
    with running(blocks, 10, FAR, network=keys["right"]) as (far, _):
        for network in (keys["wrong"], {}):
            with running(blocks, 10, ["source"], network=network) as (_, client):
                until(lambda: block(client, "source")["refused"])
        with running(blocks, 10, ["source"], network=keys["right"]):
            assert rows(far.wait()) == doubled(range(10))


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        with running(chain({"bind": address})) as (run, _):
            outcome = run.wait()
    assert outcome.status == 1
    assert outcome.errors == [f"block 'source': cannot listen at {address}: Address already in use"]
