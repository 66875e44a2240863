"""Both directions, and the files, against Debian's gnuradio package."""

import json
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from nfstream.jobs.loading import load_flow, shipped_folder
from nfstream.recordings.writing.results import load_results
from nfstream.runtime.control.launcher import run_flow
from nfstream.runtime.frame import Frame
from nfstream.testing import Harness
from tests.recordings.captures import read, stack
from tests.runtime.rig import free_address

PYTHON = "/usr/bin/python3"
N, L, FRAMES = 6, 50, 40
COUNT = N * L * FRAMES
EXPECTED = (np.arange(COUNT) + 0.5j).reshape(FRAMES, L, N).transpose(0, 2, 1)


@pytest.fixture(autouse=True)
def gnuradio():
    if not shutil.which("grcc"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("Debian's gnuradio is not installed")


@contextmanager
def started(*command):
    with subprocess.Popen(
        [PYTHON, *command], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def peer(command, **options):
    with started(Path(__file__).with_name("peer.py"), command, json.dumps(options)) as process:
        assert "ready\n" in process.stdout
        yield process


@pytest.mark.parametrize(
    ("theirs", "ours", "tags", "vlen"),
    [
        ("push", "pull", False, N),
        ("push", "pull", True, 1),
        ("rep", "req", False, 1),
        ("rep", "req", True, N),
        ("pub", "sub", False, N),
        ("pub", "sub", True, 1),
    ],
)
def test_reading_its_sinks(theirs, ours, tags, vlen):
    link = {"address": free_address(), "vlen": vlen, "key": "array" * (ours == "sub" and tags)}
    with (
        peer("send", socket=theirs, tags=tags, count=COUNT, **link),
        Harness(
            "gnuradio-source", array={"elements": N, "carrier_hz": 3e9}, socket=ours, frame_length=L, **link
        ) as source,
    ):
        found = np.array([frame["Y"] for frame in source.produce(FRAMES)])
    first = int(found[0, 0, 0].real)
    if ours != "sub":
        assert first == 0
    elif tags:
        assert first % (N * L) == 0  # in step, though it joined late
    np.testing.assert_array_equal(found, (EXPECTED.real + first) % COUNT + 0.5j)
    summary = source.block.summary()
    assert (summary["tags"], summary["gaps"], summary["refused_messages"]) == (tags, 0, 0)


@pytest.mark.parametrize(
    ("ours", "theirs", "tags", "key"),
    [
        ("push", "pull", False, ""),
        ("push", "pull", True, ""),
        ("pub", "sub", True, "array"),
        ("rep", "req", True, ""),
    ],
)
def test_feeding_its_sources(ours, theirs, tags, key):
    link = {"address": free_address(), "tags": tags, "key": key}
    with (
        Harness("gnuradio-sink", socket=ours, wait_s=50, **link) as sink,
        peer("receive", socket=theirs, vlen=N, count=COUNT, **link) as process,
    ):
        for seq, Y in enumerate(EXPECTED):
            sink.process(Frame("snapshots", seq, {"Y": Y}))
        got = json.loads(process.stdout.readline())
    np.testing.assert_array_equal(np.array(got["real"]) + 1j * np.array(got["imag"]), np.arange(COUNT) + 0.5j)
    assert got["tags"] == [[L * seq, "nfstream_seq", seq] for seq in range(FRAMES * tags)]


def test_its_files():
    with peer("files", vlen=N, count=COUNT):
        pass
    for name, options in (
        ("inline", {}),
        ("detached", {}),
        ("scalar", {"elements": N}),
        ("plain", {"elements": N, "sample_type": "cf32", "carrier_hz": 3e9}),
    ):
        recording = read(f"{name}.dat", frame_length=L, **options)
        np.testing.assert_array_equal(stack(recording), EXPECTED)
        assert recording.array.wavelength_m == pytest.approx(0.09993, rel=1e-4)


def test_the_shipped_flow_locates_the_source_in_the_shipped_grc():
    subprocess.run(
        ["grcc", "-o", ".", shipped_folder() / "gnuradio.grc"], check=True, capture_output=True, timeout=150
    )
    there, back = free_address(), free_address()
    settings = [
        f"radio.address={there}",
        f"positions.address={back}",
        "positions.wait_s=50",
        "covariance.link=wait",
    ]
    with (
        started("nfstream_array.py", "--to-nfstream", there, "--from-nfstream", free_address()),
        peer("receive", socket="sub", address=back, vlen=2, tags=False, count=40, floats=True) as process,
    ):
        outcome = run_flow(load_flow("gnuradio", settings), 20)
        assert outcome.status == 0, outcome.errors
        places = np.reshape(json.loads(process.stdout.readline())["real"], (-1, 2))
    np.testing.assert_allclose(places[:, 0], 6, atol=0.1)
    np.testing.assert_allclose(places[:, 1], 70, atol=0.05)


def test_the_shipped_bearing_flow_finds_a_signal_between_strong_neighbours_only_while_it_is_on():
    subprocess.run(
        ["grcc", "-o", ".", shipped_folder() / "bearing.grc"], check=True, capture_output=True, timeout=150
    )
    address = free_address()
    with started("nfstream_bearing.py", "--to-nfstream", address, "--bursts-a-second", "5"):
        flow = load_flow("bearing-gnuradio", [f"radio.address={address}", "bearings.path=bearings.npz"])
        outcome = run_flow(flow, 30)
        assert outcome.status == 0, outcome.errors
    results = load_results("bearings.npz")
    middle = (results["time_s"] + 0.01) % 0.2  # of each frame; the signal is on from 0.1 to 0.2 s
    on, off = np.abs(middle - 0.15) < 0.03, np.abs(middle - 0.05) < 0.03
    assert on.sum() > 2 and off.sum() > 2
    assert (results["user_count"][on] == 1).all() and not results["user_count"][off].any()
    np.testing.assert_allclose(results["azimuth_deg"][on, 0, 0], 200, atol=1)
