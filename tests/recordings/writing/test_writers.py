"""The recorder and the result writer: what they write, and what a kill or a full disk leaves."""

import csv
import json
import os
import resource
import shutil
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

from nfstream.cli import main
from nfstream.errors import InputError
from nfstream.runtime.block import BlockError, Source
from nfstream.runtime.frame import Frame
from nfstream.runtime.parameters import Parameters
from nfstream.testing import Harness
from tests.recordings import captures as c
from tests.recordings.captures import read, stack
from tests.runtime.rig import block, build, finish, reach, running

SAMPLES = Path(__file__).parents[2] / "samples"
UPLINK = {"type": "simulator", "paths": 3, "snapshots": 16}


def recorder(path, data="uplink"):
    return {"type": "recorder", "inputs": {"data": data, "truth": "uplink"}, "path": path}


def simulated(count):
    return Harness("simulator", paths=3, snapshots=16).produce(count)


def estimate(seq):
    """Frames with 1, 2, 0, 1, ... users, and one path more than that; a second user has none."""
    users = (seq + 1) % 3
    paths = seq + np.arange(users * (users + 1.0)).reshape(users, users + 1)
    paths[1:] = np.nan
    arrays = dict.fromkeys(("azimuth_deg", "range_std_m", "azimuth_std_deg"), paths)
    arrays |= dict.fromkeys(("predicted_nmse", "explained", "misfit"), np.full(users, 0.5))
    arrays |= {"range_m": paths + np.inf, "gain": 1j * paths, "path_flags": np.ones(paths.shape, np.uint8)}
    arrays["H_hat"] = np.full((4, users), seq + 1j)
    meta = {
        "noise_power": np.nan,
        "snapshots": 8.0,
        "blind": True,
        "valid": True,
        "method": "pr-cf",
        "gains": "blind",
    }
    return Frame("estimates", seq, arrays, meta)


class Estimates(Source):
    outputs = ("estimates",)

    class Params(Parameters):
        rate: float = 0

    def rate(self):
        return self.params.rate or None

    def produce(self, seq):
        return estimate(seq)


def write_results(path, count=4):
    with Harness("writer", path=path) as writer:
        for seq in range(count):
            writer.process(estimate(seq))


@pytest.mark.parametrize("path", ["new/a.npz", "a.sigmf-meta"])
def test_replay_gives_back_every_frame_with_pilots_and_truth(path):
    assert finish({"uplink": UPLINK, "recorder": recorder(path)}, 5).status == 0
    replayed = Harness("replay", path=path).produce(9)
    for original, again in zip(simulated(5), replayed, strict=True):
        for one, other in zip(original, again, strict=True):
            assert (one.kind, one.meta, one.arrays.keys()) == (other.kind, other.meta, other.arrays.keys())
            for name in one.arrays:
                np.testing.assert_array_equal(one[name], other[name])
    assert not list(Path().rglob("*.journal"))


def test_the_sigmf_package_accepts_and_reads_a_recording():
    from sigmf import sigmffile

    finish({"uplink": UPLINK, "recorder": recorder("a.sigmf-meta")}, 3)
    file = sigmffile.fromfile("a.sigmf-meta")
    file.validate()
    expected = np.concatenate([frames[0]["Y"].T for frames in simulated(3)])
    np.testing.assert_allclose(file.read_samples(), expected, rtol=1e-6)
    assert file.get_captures()[0]["spatial:element_geometry"][0]["point"] == pytest.approx([0, 0.925, 0])


def test_covariances_are_recorded_with_their_counts():
    blocks = {"uplink": UPLINK, "covariance": {"type": "covariance", "input": "uplink", "window": 2}}
    finish(blocks | {"recorder": recorder("a.npz", "covariance")}, 3)
    recording, Y = read("a.npz"), simulated(1)[0][0]["Y"]
    np.testing.assert_allclose(recording.frame(0).arrays["R"], Y @ Y.conj().T / 16)
    assert [recording.frame(index).meta["snapshots"] for index in range(3)] == [16, 32, 32]
    with pytest.raises(InputError, match="SigMF holds samples"):
        build(blocks | {"recorder": recorder("a.sigmf-meta", "covariance")})


def test_replay_loops_and_is_paced():
    path = c.npz(Path("a.npz"), Y=c.Y, wavelength_m=1)
    replay = Harness("replay", path=path, loop=True, rate=25)
    frames = [output[0] for output in replay.produce(7)]
    assert [frame.seq for frame in frames] == list(range(7))
    np.testing.assert_array_equal([frame["Y"] for frame in frames], c.Y[np.arange(7) % 3])
    assert replay.block.rate() == 25


def test_results_are_padded_where_users_and_paths_vary():
    write_results("r.npz")
    with np.load("r.npz") as results:
        nan = np.nan
        np.testing.assert_array_equal(
            results["azimuth_deg"][:, 0], [[0, 1, nan], [1, 2, 3], [nan] * 3, [3, 4, nan]]
        )
        np.testing.assert_array_equal(
            results["H_hat"][:, 0], [[1j, nan], [1 + 1j] * 2, [nan] * 2, [3 + 1j, nan]]
        )
        assert results["seq"].tolist() == [0, 1, 2, 3] and results["blind"].all()
        assert (results["format_version"], results["gains"]) == (1, "blind")
        assert "array axis" in str(results["angle_convention"])


def test_results_as_text():
    write_results("r.csv")
    with open("r.csv", newline="") as file:
        rows = [
            [row[key] for key in ("seq", "user", "path", "range_m", "gain_imag")]
            for row in csv.DictReader(file)
        ]
    assert rows[4:8] == [
        ["1", "0", "2", "inf", "3.0"],
        ["1", "1", "", "", ""],
        ["2", "", "", "", ""],
        ["3", "0", "0", "inf", "3.0"],
    ]
    write_results("r.jsonl")
    lines = [
        json.loads(line, parse_constant=pytest.fail) for line in Path("r.jsonl").read_text().splitlines()
    ]
    assert [[len(user["paths"]) for user in line["users"]] for line in lines] == [[2], [3, 0], [], [2]]
    path = lines[1]["users"][0]["paths"][2]
    assert (path["range_m"], path["far_field"], path["azimuth_deg"], path["flags"]) == (
        None,
        True,
        3,
        ["range-unresolved"],
    )


def kill_in_turn(blocks, frames, names):
    with running(blocks, frames) as (run, client):
        for step, name in enumerate(names, 1):
            reach(client, list(blocks)[-1], 20 * step)
            client.pause()  # so that the flow cannot end before the kill
            os.kill(block(client, name)["pids"][0], signal.SIGKILL)
            client.resume()
        outcome = run.wait()
    assert outcome.status == 0, outcome.errors
    assert sum(each["restarts"] for each in outcome.summary["blocks"].values()) == len(names)


@pytest.mark.parametrize("path", ["b.npz", "b.sigmf-meta"])
def test_a_killed_replay_or_recorder_loses_and_repeats_nothing(path):
    Y = c.gaussian(np.random.default_rng(0), 400, 4, 6)
    reader = {"type": "replay", "path": c.npz(Path("a.npz"), True, Y=Y, wavelength_m=1), "rate": 300}
    blocks = {"reader": reader, "recorder": {"type": "recorder", "input": "reader", "path": path}}
    kill_in_turn(blocks, None, ["recorder", "reader"])
    np.testing.assert_array_equal(stack(read(path)), Y)


@pytest.mark.parametrize("suffix", [".npz", ".csv", ".jsonl"])
def test_a_killed_writer_loses_and_repeats_nothing(suffix):
    write_results(f"calm{suffix}", 300)
    write_results(f"r{suffix}", 2)  # an earlier run's, which must not count as this one's
    writer = {"type": "writer", "input": "source", "path": f"r{suffix}"}
    kill_in_turn({"source": {"type": Estimates, "rate": 300}, "writer": writer}, 300, ["writer"])
    if suffix != ".npz":
        assert Path(f"r{suffix}").read_text() == Path(f"calm{suffix}").read_text()
        return
    with np.load("r.npz") as found, np.load("calm.npz") as calm:
        np.testing.assert_equal(dict(found), dict(calm))


def test_a_writer_killed_just_after_finishing_keeps_its_file():
    writer = Harness("writer", path="r.npz")
    writer.process(estimate(0))
    writer.stop()
    writer.block.start()
    writer.process(estimate(0))
    assert writer.stop()["frames"] == 1
    assert np.load("r.npz")["seq"].tolist() == [0] and os.listdir() == ["r.npz"]


@pytest.mark.parametrize("path", ["a.npz", "a.sigmf-meta"])
def test_a_full_disk_ends_the_flow_and_leaves_the_frames_readable(path):
    with running({"uplink": UPLINK | {"rate": 100}, "recorder": recorder(path)}) as (run, client):
        reach(client, "recorder", 1)
        psutil.Process(block(client, "recorder")["pids"][0]).rlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
        outcome = run.wait()
    assert outcome.status == 1 and "cannot write" in outcome.errors[0]
    saved = stack(read(path))
    assert f"the {len(saved)} frames so far" in outcome.errors[0] and len(saved) > 10
    np.testing.assert_array_equal(saved, [frames[0]["Y"] for frames in simulated(len(saved))])


def test_a_disk_that_fills_during_assembly_keeps_the_journal_and_the_old_file(monkeypatch):
    write_results("r.npz", 1)
    writer = Harness("writer", path="r.npz")
    for seq in range(3):
        writer.process(estimate(seq))
    with monkeypatch.context() as patch, pytest.raises(BlockError, match=r"No space.*3 frames.*recover"):
        patch.setattr(os, "fsync", lambda _: os.write(os.open("/dev/full", os.O_WRONLY), b"x"))
        writer.stop()
    assert sorted(os.listdir()) == ["r.npz", "r.npz.journal"] and len(np.load("r.npz")["seq"]) == 1
    assert main(["recover", "r.npz.journal"]) == 2
    assert main(["recover", "r.npz.journal", "--out", "r.npz"]) == 0
    assert np.load("r.npz")["seq"].tolist() == [0, 1, 2]


def test_a_new_run_keeps_an_earlier_journal_and_two_cannot_share_a_file():
    shutil.copy(SAMPLES / "recording_v1.npz.journal", "a.npz.journal")
    with Harness("recorder", path="a.npz"), pytest.raises(InputError, match="another flow is writing"):
        Harness("recorder", path="a.npz")
    assert read("a.npz.1.journal").frames == 2


@pytest.mark.parametrize("name", ["recording_v1.npz", "recording_v1.npz.journal"])
def test_version_1_recordings_still_open(name):
    recording = read(SAMPLES / name)
    np.testing.assert_array_equal(stack(recording)[1], np.arange(12).reshape(4, 3) + 1j)
    assert recording.truth(1).arrays["azimuth_deg"].tolist() == [[71]]


def test_version_1_results_still_open_and_keep_their_keys(capsys):
    write_results("r.npz")
    with np.load("r.npz") as found, np.load(SAMPLES / "results_v1.npz") as sample:
        np.testing.assert_equal({key: found[key] for key in sample}, dict(sample))
    assert main(["info", str(SAMPLES / "results_v1.npz")]) == 0
    assert "results of 4 frames" in capsys.readouterr().out


def test_no_output_overwrites_an_input():
    meta = c.sigmf(Path("a"), c.encode(c.STREAM, "cf32"))
    os.link(c.npy(Path("s.npy"), c.S), "link.npz")
    reader = {"type": "replay", "path": meta, "pilots": "s.npy"}
    for path in ("a.sigmf-data", "link.npz"):
        with pytest.raises(InputError, match="overwrite an input"):
            build({"reader": reader, "recorder": {"type": "recorder", "input": "reader", "path": path}})
