"""Whole tasks from a notebook."""

import csv
import inspect
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

import nfstream as nf
from nfstream.blocks.estimators import PRMLBlock
from nfstream.blocks.replay import Replay
from nfstream.cli import main
from nfstream.cli.estimate import estimate as command
from nfstream.cli.reading import Reading
from nfstream.errors import as_arguments
from tests.recordings import captures as c
from tests.recordings.captures import S, Y


class Fragile(nf.Block):
    inputs = {"snapshots": nf.Input("snapshots")}

    def process(self, snapshots):
        raise nf.BlockError("the cable is out")


@pytest.fixture
def ours():
    return c.npz(Path("a.npz"), Y=Y, S=S, H=c.H, carrier_hz=c.CARRIER)


def test_estimate_gives_what_the_command_writes_and_prints(ours, capsys, monkeypatch):
    assert main(["estimate", "a.npz", "--max-paths", "2", "--ranges", "1:9", "--out", "r.npz"]) == 0
    printed = re.sub(r"(?m)^\d+ s: .*\n", "", capsys.readouterr().out)  # the progress of a slow start
    written = dict(np.load("r.npz"))
    os.remove("r.npz")
    monkeypatch.delattr(os, "fork")
    for given in (ours, "a.npz", nf.open_recording(ours)):
        results = nf.estimate(given, max_paths=np.int64(2), ranges=(1, 9))
        assert results.keys() == written.keys()
        for key, value in written.items():
            if value.dtype.kind in "fc":  # two runs may round differently
                np.testing.assert_allclose(results[key], value, 1e-7, 1e-12, err_msg=key, strict=True)
            else:
                np.testing.assert_array_equal(results[key], value, err_msg=key, strict=True)
        assert as_arguments(printed) == f"{results.report}\nwrote r.npz\n"
    np.testing.assert_allclose(results["azimuth_deg"][:, :, 0], [c.AZIMUTHS] * 3, atol=0.2)
    assert os.listdir() == ["a.npz"] and not capsys.readouterr().out


def test_estimate_takes_every_option():
    ours = inspect.signature(nf.estimate).parameters
    assert ours.keys() >= PRMLBlock.Params.model_fields.keys()
    reading = inspect.signature(nf.open_recording).parameters
    assert ours.keys() >= reading.keys() - {"path"}
    flags = inspect.signature(command).parameters.keys() - inspect.signature(Reading).parameters.keys()
    assert flags - ours.keys() == {"recordings", "format", "scheduler"}


def test_a_notebook_is_warned_as_the_command_is():
    data = Y.copy()
    data[1] = np.nan
    c.npz(Path("a.npz"), Y=data, S=S, carrier_hz=c.CARRIER)
    with pytest.warns(nf.ResultWarning, match="1 frame flagged as not valid"):
        assert nf.estimate("a.npz")["valid"].tolist() == [True, False, True]


def test_faults_name_arguments_and_leave_file_names_alone(ours):
    with pytest.raises(nf.InputError, match=r"^max_paths=0: "):
        nf.estimate(ours, max_paths=0)
    with pytest.raises(nf.InputError, match="carrier_hz"):
        nf.estimate(c.npy(Path("b.npy"), Y), elements=c.N)
    with pytest.raises(nf.InputError, match="open already"):
        nf.estimate(nf.open_recording(ours), exclude=[1])
    assert as_arguments("a--b.npz or --c.npz (--frame-length).") == "a--b.npz or --c.npz (frame_length)."


@pytest.mark.parametrize("output", ["out", "plot"])
def test_no_output_replaces_a_recording_unasked(output, ours):
    other = Path("day2.npz" if output == "out" else "day2.png")
    other.write_bytes(ours.read_bytes())
    with pytest.raises(nf.InputError, match="force"):
        nf.estimate(ours, **{output: other})
    assert main(["estimate", "a.npz", f"--{output}", str(other)]) == 2
    assert other.read_bytes() == ours.read_bytes()
    assert main(["estimate", "a.npz", f"--{output}", str(other), "--force"]) == 0
    assert other.read_bytes() != ours.read_bytes()
    nf.estimate(ours, **{output: other})  # results may replace results


@pytest.mark.parametrize(("cut", "said"), [(0, "r.npz is as it was"), (2, "wrote 2 frames to")])
def test_an_interrupt_says_what_became_of_the_file(cut, said, ours, monkeypatch, caplog):
    nf.estimate(ours, method="ls", out="r.npz")
    produce = Replay.produce

    def interrupted(self, seq):
        if seq == cut:
            raise KeyboardInterrupt
        return produce(self, seq)

    monkeypatch.setattr(Replay, "produce", interrupted)
    with pytest.raises(KeyboardInterrupt):
        nf.estimate(ours, method="ls", out="r.npz")
    assert said in caplog.text and len(nf.load_results("r.npz")["seq"]) == (cut or 3)


def test_run_flow_gives_the_summary_of_the_command():
    settings = {"uplink.snr_db": np.float64(3), "uplink.users": 1, "array.positions_m": np.arange(6) / 20}
    flow = {
        "blocks": {
            "uplink": {"type": "simulator"},
            "ls": {"type": "ls", "input": "uplink"},
            "writer": {"type": "writer", "input": "ls", "path": Path("r.npz")},
        }
    }
    summary = nf.run_flow(flow, frames=5, set=settings | {"writer.path": 'a "b" = c.npz'})
    assert summary["blocks"]["writer"]["frames_in"] == 5 and summary["state"] == "finished"
    assert nf.load_results('a "b" = c.npz')["H_hat"].shape == (5, 6, 1)

    assert main(["run", "record", "--frames", "2", "--summary", "s.json"]) == 0
    written, summary = json.loads(Path("s.json").read_text()), nf.run_flow("record", frames=2)
    assert written.keys() == summary.keys() and written["links"] == summary["links"]


def test_a_flow_that_fails_raises():
    flow = {"blocks": {"uplink": {"type": "simulator"}, "mine": {"type": Fragile, "input": "uplink"}}}
    with pytest.raises(nf.RunError, match=r"mine.*the cable is out") as failure:
        nf.run_flow(flow, frames=3)
    assert failure.value.summary["state"] == "failed"
    with pytest.raises(nf.InputError, match="did you mean 'snr_db'"):
        nf.run_flow("uplink", set={"uplink.snrdb": 3})


def test_a_sweep_gives_the_rows_of_its_table():
    sweep = {"x": {"name": "snr_db", "values": np.array([0, 10])}, "scenario": {"users": 1}}
    rows = nf.sweep(sweep, trials=40, curves="ls", workers=1, out="curves")
    with open("curves/sweep.csv") as file:
        assert [float(row["nmse"]) for row in csv.DictReader(file)] == pytest.approx(
            [row["nmse"] for row in rows], rel=1e-4
        )
    assert rows[0]["nmse"] / rows[1]["nmse"] == pytest.approx(10)
