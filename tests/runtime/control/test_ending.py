"""However a flow is cut short, it ends, and says where the frames are."""

import os
import shlex
import signal
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from nfstream.cli import main
from nfstream.recordings.writing import journalled
from nfstream.runtime.control.supervisor import Supervisor
from tests.runtime.rig import block, chain, gone, reach, running, until

RECORD = {
    "uplink": {"type": "simulator", "paths": 1, "snapshots": 4, "rate": 200},
    "recorder": {"type": "recorder", "input": "uplink", "path": "my capture.npz"},
}


def supervisor(client, name):
    return psutil.Process(block(client, name)["pids"][0]).parent()


def assert_recoverable(outcome):
    assert outcome.status == 1 and os.listdir() == ["my capture.npz.journal"]
    command = shlex.split(outcome.errors[-1].split("`")[1])
    assert main(command[1:]) == 0
    with np.load("my capture.npz") as found:
        assert len(found["Y"]) >= 3 and f"the {len(found['Y'])} frames so far" in outcome.errors[-1]


def test_a_killed_supervisor():
    with running(RECORD) as (run, client):
        reach(client, "recorder", 4)
        supervisor(client, "recorder").kill()
        assert_recoverable(run.wait())


def test_a_second_signal_while_the_file_is_assembled(monkeypatch):
    def slowly(source, constants, path):
        path.write_bytes(b"half")
        time.sleep(1000)

    whole = journalled._write_npz
    monkeypatch.setattr(journalled, "_write_npz", slowly)
    with running(RECORD) as (run, client), run.obeying_signals():
        monkeypatch.setattr(journalled, "_write_npz", whole)  # in this process only
        reach(client, "recorder", 4)
        signal.raise_signal(signal.SIGINT)
        until(Path(".my capture.npz.part").exists)
        signal.raise_signal(signal.SIGINT)
        assert_recoverable(run.wait())


@pytest.mark.parametrize("frozen", [True, False])
def test_a_frozen_or_hung_supervisor_does_not_block_the_second_signal(frozen, monkeypatch):
    monkeypatch.setattr(Supervisor, "drain", lambda _: None if frozen else time.sleep(1000))
    with running(chain({"rate": 100})) as (run, client), run.obeying_signals():
        reach(client, "sink", 1)
        parent = supervisor(client, "sink")
        processes = [parent, *parent.children()]
        if frozen:
            parent.suspend()
        for _ in range(2):
            signal.raise_signal(signal.SIGTERM)
        outcome = run.wait()
    assert (outcome.status, outcome.errors) == (1, ["stopped before the flow had drained"])
    until(lambda: all(map(gone, processes)))
