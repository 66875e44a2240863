"""The commands, and signals to them, as real processes."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from nfstream.cli import main
from nfstream.errors import InputError
from nfstream.runtime.control import registry
from nfstream.runtime.control.client import Client
from tests.runtime.rig import chain, doubled, gone, launched, reach, until, write_flow
from tests.support import nfstream

STUCK = chain(middle={"at": [30], "how": "hang"}, sink={"queue": 1})


def attach(name):
    def find():
        with suppress(InputError):
            return registry.find_flow(name)

    return Client(until(find).address, timeout=60)


def family(process, name, block="sink", frames=20):
    """All the processes of a launched flow, once frames are flowing."""
    with attach(name) as client:
        reach(client, block, frames)
    return psutil.Process(process.pid).children(recursive=True)


def test_run_prints_tables_and_writes_a_strict_summary(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    flow = write_flow(tmp_path / "elsewhere" / "flow.toml", chain(middle={"say": "\x1b[2Jhello"}))
    done = nfstream("run", flow, "--frames", 30, "--set", "middle.factor=2.0", "--summary", "s.json")
    summary = json.loads(Path("s.json").read_text(), parse_constant=pytest.fail)
    assert summary["results"]["sink"]["rows"] == doubled(range(30))
    middle = summary["blocks"]["middle"]
    assert [middle[key] for key in ("frames_in", "frames_out", "dropped", "restarts")] == [30, 30, 0, 0]
    assert "[middle] \\x1b[2Jhello" in done.stdout
    assert ["[bold]rows", "30"] in [line.split() for line in done.stdout.splitlines()]
    assert list(registry.base_folder().iterdir()) == []


def test_a_failing_block_gives_status_1_with_its_name_and_cause(tmp_path):
    flow = write_flow(tmp_path / "flow.toml", chain(middle={"at": [0], "how": "raise"}))
    done = nfstream("run", flow, "--frames", 1, status=1)
    assert "error: block 'middle'" in done.stderr
    assert "ZeroDivisionError: on purpose (parts.py, line" in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_drains_and_leaves_no_process(tmp_path, number):
    with launched(write_flow(tmp_path / "flow.toml", chain({"rate": 500})), "--summary", "s.json") as process:
        children = family(process, "flow")
        titles = {" ".join(child.cmdline()).strip() for child in children}
        assert {"nfstream: source", "nfstream: middle", "nfstream: sink"} < titles
        assert registry.base_folder().stat().st_mode & 0o777 == 0o700
        assert not any(child.net_connections("inet") for child in children)
        process.stdout.close()  # nor does a reader that has gone matter
        os.killpg(process.pid, number)
        assert process.wait(60) == 0
    assert all(map(gone, children))
    summary = json.loads(Path("s.json").read_text())
    assert summary["results"]["sink"]["rows"] == doubled(range(summary["blocks"]["source"]["frames_out"]))


def test_a_second_signal_stops_a_flow_that_cannot_drain(tmp_path):
    with launched(write_flow(tmp_path / "flow.toml", STUCK)) as process:
        children = family(process, "flow")
        process.terminate()
        assert "draining" in process.stderr.readline()
        process.terminate()
        assert process.wait(30) == 1
        assert "stopped before the flow had drained" in process.stderr.read()
    assert all(map(gone, children))


@pytest.mark.parametrize("victim", ["launcher", "supervisor"])
def test_no_block_outlives_a_killed_launcher(tmp_path, victim):
    with launched(write_flow(tmp_path / "flow.toml", STUCK)) as process:
        children = family(process, "flow")
        (process if victim == "launcher" else psutil.Process(process.pid).children()[0]).kill()
        until(lambda: all(map(gone, children)), seconds=20)
        assert process.wait(30) == (-signal.SIGKILL if victim == "launcher" else 1)
    assert list(registry.base_folder().iterdir()) == []


def test_scripts_find_watch_and_steer_flows_that_run_side_by_side(tmp_path, capsys):
    def command(*words, status=0):
        assert main(words) == status
        return capsys.readouterr()[bool(status)]

    assert "no flow is running" in command("status", status=2)
    one, two = (write_flow(tmp_path / f"{name}.toml", chain({"rate": 200})) for name in ("one", "two"))
    with launched(one) as first, launched(two) as second:
        family(first, "one")
        family(second, "two")
        assert "several flows are running" in command("status", status=2)
        assert command("set", "one", "middle.factor=4").startswith("middle.factor = 4.0 from frame ")
        assert "offset" in command("set", "one", "middle.factor=9", "source.offset=1e9", status=2)
        for target, factor in ((str(one), 4), (str(second.pid), 2)):
            assert (
                json.loads(command("status", target, "--json"))["blocks"]["middle"]["params"]["factor"]
                == factor
            )
        second.terminate()
        assert second.wait(60) == 0
        last = int(command("pause").split()[-1])
        assert command("step", "--frames", "2") == f"paused after frame {last + 2}\n"
        assert "paused" in command("status").splitlines()[0]
        assert command("resume") == "resumed\n"


def test_listings_and_check(capsys):
    assert main(["flows", "uplink"]) == 0
    Path("mine.toml").write_text(capsys.readouterr().out)
    assert main(["check", "mine.toml"]) == 0
    assert "─ covariance ─► pr-cf" in capsys.readouterr().out
    assert main(["check", "mine.toml", "--set", "uplink.user=2", "--set", "music.mode=x"]) == 2
    assert len(capsys.readouterr().err.splitlines()) == 2
    assert main(["blocks"]) == 0
    assert "cannot be used" not in capsys.readouterr().out
    assert main(["blocks", "simulator"]) == 0
    assert "snr_db = 10.0  (number, dB, live)" in capsys.readouterr().out
    assert main(["run", "uplink", "--summary", "no/such/s.json"]) == main(["run", "--nonsense"]) == 2


def test_a_package_adds_a_block_type_by_entry_point(tmp_path):
    write_flow(tmp_path / "unused.toml", {})
    (tmp_path / "extra-1.dist-info").mkdir()
    (tmp_path / "extra-1.dist-info" / "METADATA").write_text("Name: extra\nVersion: 1\n")
    (tmp_path / "extra-1.dist-info" / "entry_points.txt").write_text(
        "[nfstream.blocks]\ncount = parts:Count\n"
    )
    assert "size = 1  (integer, values)" in nfstream("blocks", "count").stdout


def test_help_loads_nothing_heavy():
    code = "import sys, nfstream.cli as c; c.main(['--help']); print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    assert not {"numba", "scipy", "textual", "dask", "h5py", "matplotlib"} & set(loaded.split())
