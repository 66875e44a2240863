"""Pause and step, live changes, telemetry and the log."""

import os
import signal

import pytest
import zmq

from nfstream.errors import InputError
from nfstream.runtime.control.client import Client, FlowGone
from tests.runtime.parts import START, Scale, Silent
from tests.runtime.rig import block, chain, doubled, reach, rows, running, until


def test_pause_step_and_resume():
    with running(chain({"rate": 500})) as (run, client):
        reach(client, "sink", 5)
        last = client.pause()
        assert client.step() == last + 1
        assert client.step(3) == last + 4
        until(
            lambda: block(client, "sink")["seq"] == last + 4 and block(client, "source")["state"] == "paused"
        )
        assert block(client, "source")["frames_out"] == last + 5
        assert client.status()["state"] == "paused"
        client.resume()
        reach(client, "sink", last + 20)
        last = client.pause()
        reach(client, "sink", last + 1)
        client.drain()
        assert rows(run.wait()) == doubled(range(last + 1))


def test_live_changes_hold_from_the_stated_frame_across_replicas_and_restarts():
    with running(chain({"rate": 3000}, {"replicas": 2})) as (run, client):
        changes = {"middle": [(0, 2)], "source": [(0, 0)]}
        for value in (3, 5, 7):
            for name, key in (("middle", "factor"), ("source", "offset")):
                reach(client, "sink", block(client, "sink")["frames_in"] + 30)
                changes[name].append((client.set(name, {key: value})["from_seq"], value))
                os.kill(until(lambda name=name: block(client, name)["pids"])[0], signal.SIGKILL)
        reach(client, "sink", changes["source"][-1][0] + 30)
        assert block(client, "middle")["params"]["factor"] == 7
        run.drain()
        outcome = run.wait()

    def at(name, seq):
        return [value for first, value in changes[name] if first <= seq][-1]

    total = outcome.summary["blocks"]["source"]["frames_out"]
    assert rows(outcome) == [[n, (n + at("source", n)) * at("middle", n)] for n in range(total)]
    assert len(outcome.summary["changes"]) == 6


def test_bad_requests_leave_the_flow_as_it_was():
    with running(chain({"rate": 500})) as (run, client):
        for name, values, message in [
            ("middle", {"factor": -1}, "factor = -1: should be greater than or equal to 0"),
            ("middle", {"factor": "nan"}, "factor"),
            ("middle", {"factor": True}, "should be a number"),
            ("middle", {"factr": 1}, "did you mean 'factor'"),
            ("middle", {"factor": 9, "every": 2}, "'every' cannot change .* these can: factor"),
            ("middle", {"replicas": 2}, "'replicas' cannot change"),
            ("midle", {"factor": 1}, "did you mean 'middle'"),
        ]:
            with pytest.raises(InputError, match=message):
                client.set(name, values)
        with zmq.Context() as context, context.socket(zmq.DEALER) as peer:
            peer.connect(run.address)
            peer.send(b"\xc1 not msgpack")
            peer.send_multipart([b"two", b"parts"])
            until(lambda: client.status()["refused_requests"] == 2)
        reach(client, "sink", block(client, "sink")["frames_in"] + 10)
        run.drain()
        got = rows(run.wait())
    assert got == doubled(range(len(got)))


def test_telemetry_is_computed_only_while_asked_for(tmp_path):
    class Watched(Scale):
        def telemetry(self, topics):
            (tmp_path / "looked").touch()
            return super().telemetry(topics)

    def telemetry(topics):
        return client.status(topics)["blocks"]["middle"]["telemetry"]

    with running(chain({"rate": 200}, {"type": Watched})) as (_, client):
        reach(client, "sink", 60)
        assert not (tmp_path / "looked").exists()
        assert until(lambda: telemetry({})).keys() == {"seq", "factor"}
        assert until(lambda: telemetry({"middle": ["costly"]}).get("costly")) == [0, 1, 2]
        until(lambda: "costly" not in telemetry({}))


def test_failing_telemetry_and_careless_clients_cost_no_frame():
    class Faulty(Scale):
        def telemetry(self, topics):
            raise KeyError("oops")

    with running(chain({"rate": 1000}, {"type": Faulty})) as (run, client):
        with zmq.Context() as context, context.socket(zmq.DEALER) as frozen:
            frozen.linger, frozen.rcvhwm = 0, 1
            frozen.connect(run.address)
            for _ in range(300):
                frozen.send(b"\x94\x01\x01\xa6status\x80")
            for _ in range(20):
                with Client(run.address, timeout=60) as passing:
                    passing.status({})
            until(lambda: any("telemetry failed" in x["text"] for x in client.status({}, 0)["logs"]))
            reach(client, "sink", block(client, "sink")["frames_in"] + 100)
        run.drain()
        outcome = run.wait()
    assert rows(outcome) == doubled(range(outcome.summary["blocks"]["source"]["frames_out"]))
    assert outcome.summary["blocks"]["middle"]["restarts"] == 0


def test_log_lines_name_their_block_and_a_starved_source_its_address():
    with running(chain({"type": Silent}, {"say": "[red]hello"})) as (run, client):
        until(lambda: len(client.status(logs_after=0)["logs"]) == 3)
        status = client.status(logs_after=0)
        assert [(line["block"], line["level"], line["text"]) for line in status["logs"]] == [
            ("middle", "output", "[red]hello"),
            ("middle", "warning", "[red]hello"),
            ("source", "warning", "no data from tcp://127.0.0.1:9"),
        ]
        assert status["blocks"]["source"]["state"] == "starved"
        assert client.status(logs_after=3)["logs"] == []
        run.drain()
        assert rows(run.wait()) == []


def test_a_drain_does_not_wait_for_a_slow_start():
    with running(chain(middle={"at": [START], "how": "hang"})) as (run, _):
        run.drain()
        outcome = run.wait()
    assert (outcome.status, outcome.summary["blocks"]["source"]["frames_out"]) == (0, 0)


def test_quit_ends_a_stuck_flow_with_status_0_and_its_results():
    with running(chain(middle={"at": [10], "how": "hang"}, sink={"queue": 1})) as (run, client):
        reach(client, "sink", 10)
        client.quit()
        outcome = run.wait()
        assert (rows(outcome), outcome.summary["state"]) == (doubled(range(10)), "stopped")
        with pytest.raises(FlowGone, match="has ended"):
            client.status()
