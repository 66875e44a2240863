"""`nfstream estimate` and `nfstream info`, as a user runs them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nfstream.cli import main
from tests.recordings import captures as c
from tests.recordings.captures import SAVED, L, N, S, Y
from tests.support import nfstream

ROOT = Path(__file__).parents[2]
DATA = ROOT.parent / "shared/data"
needs_data = pytest.mark.skipif(not DATA.exists(), reason="../shared/data is absent")
GEOMETRY = ["--elements", N, "--carrier", "3GHz"]


def run(*arguments, status=0):
    assert main([*map(str, arguments)]) == status


def load(path="r.npz"):
    with np.load(path) as file:
        return dict(file)


def rmse(results, truth, key):
    return np.sqrt(np.mean((results[key][:, :, 0].ravel() - truth[f"true_{key}"].ravel()) ** 2))


@pytest.fixture
def ours():
    return c.npz(Path("a.npz"), Y=Y, S=S, H=c.H, carrier_hz=c.CARRIER)


def test_one_capture_in_every_format_gives_the_same_estimates():
    paths = []
    for number, save in enumerate(SAVED.values()):
        Path(f"{number}").mkdir()
        paths.append(save(Path(f"{number}")))
    np.savetxt("pilots.csv", S, delimiter=",")
    run(
        "estimate",
        *paths,
        *GEOMETRY,
        "--frame-length",
        L,
        "--pilots",
        "pilots.csv",
        "--max-paths",
        1,
        "--out",
        "out",
    )
    results = [load(path) for path in Path("out").iterdir()]
    assert len(results) == len(SAVED)
    np.testing.assert_allclose(results[0]["azimuth_deg"][:, :, 0], [c.AZIMUTHS] * 3, atol=0.2)
    np.testing.assert_allclose(results[0]["range_m"][:, :, 0], [c.RANGES] * 3, rtol=0.1)
    exact = [np.allclose(each["H_hat"], results[0]["H_hat"], rtol=0, atol=1e-5) for each in results]
    assert sum(exact) in (1, len(SAVED) - 1)  # raw cu8 has its zero half a code away
    for each in results:
        np.testing.assert_allclose(each["H_hat"], results[0]["H_hat"], atol=5e-3)


@pytest.mark.parametrize("method", ["ls", "pr-ml", "pr-cf", "music"])
def test_each_method_runs_as_a_flow(method, ours, capsys):
    blind = method in ("pr-cf", "music")
    options = ["--sectors", "40:80,90:130", "--gains", "pilots"] * blind
    run("estimate", ours, "--method", method, *options, "--out", "r.npz")
    out = capsys.readouterr().out
    results = load()
    assert results["seq"].tolist() == [0, 1, 2] and results["method"] == method
    np.testing.assert_allclose(results["H_hat"], [c.H] * 3, atol=0.03)
    nmse = np.mean(np.sum(np.abs(results["H_hat"] - c.H) ** 2, axis=1) / np.sum(np.abs(c.H) ** 2, axis=0))
    assert f"NMSE against the truth: {nmse:.3g}" in out and "warning" not in out
    assert "Y is 3 frames x 12 elements x 20 snapshots" in out
    assert ("from the array axis" in out) == (method != "ls")


def test_paper_mode_keeps_to_the_grid_and_the_path_limit(ours):
    options = "--mode paper --azimuths 0:180:37 --ranges 1:3:5 --max-paths 3 --epsilon 0 --users 2 --frames 2"
    run("estimate", ours, *options.split(), "--out", "r.npz")
    results = load()
    assert results["range_m"].shape == (2, 2, 3) and not (results["azimuth_deg"] % 5).any()
    assert results["range_m"][0, :, 0].tolist() == [1.5, 2.5]


def test_a_window_and_a_given_noise_level_reach_the_estimator(ours):
    run(
        "estimate",
        ours,
        "--method",
        "pr-cf",
        "--window",
        2,
        "--noise-power",
        1e-3,
        "--track",
        "--out",
        "r.npz",
    )
    assert load()["snapshots"].tolist() == [L, 2 * L, 2 * L]
    assert load()["noise_power"].tolist() == [1e-3] * 3


def test_covariances_from_an_uneven_array_off_one_line():
    rng = np.random.default_rng(5)
    places = 0.4 * c.gaussian(rng, 16)
    places -= places.mean()
    data = np.outer(c.steering(4.0, 250.0, places), c.gaussian(rng, 100)) + 0.1 * c.gaussian(rng, 16, 100)
    c.write(Path("R.cf64"), (data @ data.conj().T).tobytes())
    Path("p.csv").write_text("x_mm,y_mm\n" + "".join(f"{1000 * p.real},{1000 * p.imag}\n" for p in places))
    run("estimate", "R.cf64", "--positions", "p.csv", "--carrier", 3e9, "--out", "r.npz")
    assert load()["azimuth_deg"][0, 0, 0] == pytest.approx(250, abs=0.1)
    assert load()["range_m"][0, 0, 0] == pytest.approx(4, rel=0.02)


def test_a_bad_fit_is_explained_and_bad_frames_are_flagged(capsys):
    rng = np.random.default_rng(6)
    x = (np.arange(38) - 18.5) * c.WAVELENGTH / 2
    data = np.outer(c.steering(4.0, 80.0, x), S[:, 0]) + 0.03 * c.gaussian(rng, 3, 38, L)
    data[1] = np.nan
    c.npz(Path("flipped.npz"), Y=data.conj(), S=S[:, :1].conj(), carrier_hz=c.CARRIER)
    c.npz(
        Path("errors.npz"),
        Y=data * np.exp(0.7j * rng.standard_normal((38, 1))),
        S=S[:, :1],
        carrier_hz=c.CARRIER,
    )
    c.npz(Path("fine.npz"), Y=data, S=S[:, :1], carrier_hz=c.CARRIER)
    run("estimate", "flipped.npz", "errors.npz", "fine.npz")
    flipped, errors, fine, _ = capsys.readouterr().out.split("\n\n")
    assert "With --phase-sign +1, one path explains" in flipped
    assert "fits badly" in errors and "uncalibrated gains" in errors and "With --" not in errors
    assert "fits" not in fine and "1 frame flagged as not valid (zeros, NaN or bad pilots): 1" in fine


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("b.npy --elements 12 --carrier 3e9 --method pr-ml", "--method pr-cf (and --users 1"),
        ("a.npz --out a.npz", "overwrite an input"),
        ("a.npz b.npy --out .", "overwrite the input"),
        ("a.npz b.npy --out r.npz", "name a folder"),
        ("a.npz --out r.xls", ".csv or .jsonl"),
        ("a.npz --out a.npz/r.npz", "not a folder"),
        ("a.npz --method prml", "did you mean 'pr-ml'"),
        ("a.npz --users 3", "--users: 3 given, but the pilots are for 2"),
        ("a.npz --max-paths 0 --mode papr", "--max-paths 0"),
        ("a.npz --gains g.csv", "--calibration g.csv"),
        ("a.npz --wavelength 0.1 --carrier 3e9", "give --wavelength or --carrier, not both"),
        ("a.npz --carrier fast", "such as 3e9"),
        ("a.npz --frame-length 0", "--frame-length 0"),
        ("0.cf32 1.cf32 --carrier 3e9", "--per-channel"),
    ],
)
def test_bad_usage(arguments, cause, ours, capsys):
    c.npy(Path("b.npy"), Y)
    before = ours.read_bytes()
    run("estimate", *arguments.split(), status=2)
    assert cause in capsys.readouterr().err
    assert ours.read_bytes() == before and len(list(Path().iterdir())) == 2


def test_files_that_the_shell_lists_are_put_in_channel_order():
    names = sorted(path.name for path in c.channel_files(Path()).iterdir())
    pilots = c.npy(Path("s.npy"), S)
    run(
        "estimate",
        *names,
        "--per-channel",
        "--carrier",
        3e9,
        "--pilots",
        pilots,
        "--method",
        "ls",
        "--out",
        "r.npz",
    )
    np.testing.assert_allclose(load()["H_hat"], Y @ np.linalg.pinv(S).T, atol=1e-6)


def test_a_cluster_gives_the_same_results_and_one_bad_file_spoils_no_other(ours, capsys):
    from distributed import LocalCluster

    c.npz(Path("b.npz"), Y=2 * Y, S=S, carrier_hz=c.CARRIER)
    c.write(Path("c.npz"), b"")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        arguments = ["a.npz", "c.npz", "b.npz", "--method", "ls", "--out", "out"]
        run("estimate", *arguments, "--scheduler", cluster.scheduler_address, status=2)
        assert cluster.scheduler.n_tasks == 3
    printed = capsys.readouterr()
    assert "c.npz: is empty" in printed.err and "2 of 3 recordings done" in printed.out
    for name, scale in (("a", 1), ("b", 2)):
        np.testing.assert_allclose(
            load(f"out/{name}.npz")["H_hat"], scale * Y @ np.linalg.pinv(S).T, atol=1e-9
        )


def test_the_shipped_flows_record_and_replay():
    run("run", "record", "--frames", 4, "--headless")
    assert "pr-cf (aligned)" in nfstream("run", "replay", "--headless").stdout
    assert load("estimates.npz")["H_hat"].shape == (4, 38, 2)


def test_info(capsys):
    data = Y * (np.arange(N) != 7)[:, None]
    run("info", c.mat(Path("a.mat"), rx=data.transpose(1, 2, 0), fs=2e6), "--elements", N)
    out = capsys.readouterr().out
    for part in (
        "MATLAB v5",
        "= 2000000",
        "12 elements x 20 snapshots x 3 frames",
        "--carrier",
        "--exclude 7",
    ):
        assert part in out
    run("info", "a.mat", status=2)
    printed = capsys.readouterr()
    assert "12 x 20 x 3 complex" in printed.out and "give --elements" in printed.err


@needs_data
def test_measured_sources_are_located():
    path = DATA / "recordings/measured_ula38.npz"
    nfstream("estimate", path, "--method", "pr-ml", "--max-paths", 1, "--out", "r.npz")
    assert rmse(load(), load(path), "azimuth_deg") < 0.5 and rmse(load(), load(path), "range_m") < 0.008
    run("estimate", path, "--method", "pr-ml", "--out", "r.npz")
    assert rmse(load(), load(path), "azimuth_deg") < 0.5 and rmse(load(), load(path), "range_m") < 0.016


@needs_data
def test_ray_traced_channels_beat_least_squares():
    path = DATA / "recordings/raytraced_canyon.npz"
    run("estimate", path, "--method", "pr-ml", "--out", "r.npz")
    given = load(path)

    def nmse(H_hat):
        return np.mean(
            np.sum(np.abs(H_hat - given["H"]) ** 2, axis=1) / np.sum(np.abs(given["H"]) ** 2, axis=1)
        )

    assert nmse(load()["H_hat"]) <= 0.6 * nmse(given["Y"] @ np.linalg.pinv(given["S"]).transpose(0, 2, 1))


@needs_data
def test_the_bristol_walk_through():
    raw = DATA / "measured/bristol_ultrasound_ula64/exp_data.mat7.mat"
    subprocess.run([sys.executable, ROOT / "tools/gate_bristol.py", raw, "wall.npz"], check=True, timeout=100)
    run(
        "estimate",
        "wall.npz",
        "--wave-speed",
        6320,
        "--ranges",
        "0.04:inf",
        "--max-paths",
        1,
        "--out",
        "r.npz",
    )
    assert (
        rmse(load(), load("wall.npz"), "azimuth_deg") < 0.4
        and rmse(load(), load("wall.npz"), "range_m") < 0.0025
    )


@pytest.mark.parametrize("content", [None, b"", b"text, not MATLAB" * 20])
def test_the_gating_script_names_a_file_that_it_cannot_read(content):
    if content is not None:
        Path("raw.mat").write_bytes(content)
    command = [sys.executable, ROOT / "tools/gate_bristol.py", "raw.mat", "wall.npz"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100)
    assert done.returncode == 1 and done.stderr.startswith("raw.mat: cannot read exp_data")
