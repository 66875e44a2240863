"""Sweeps as users run them, with real Dask processes on loopback."""

import csv
import json
import os
import runpy
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from nfstream.cli import main
from nfstream.errors import InputError
from nfstream.sweep import runner
from nfstream.sweep.figure import draw
from nfstream.sweep.file import build, load
from nfstream.sweep.journal import Journal
from nfstream.sweep.table import Row, rows_of
from nfstream.sweep.trials import Batch, run_batch
from tests.support import COMMAND, nfstream

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "tests/samples/sweep-v1.toml"
SWEEP = ["sweep", SAMPLE, "--trials", 300]
pytestmark = [pytest.mark.timeout(400), pytest.mark.xdist_group("sweeps")]


def until(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def entries(out):
    journal = out / "journal.jsonl"
    return journal.read_text().split() if journal.exists() else []


def start(stack, *command, **options):
    process = stack.enter_context(
        subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, **options)
    )
    stack.callback(process.kill)
    return process


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    nfstream(*SWEEP, "--out", out, "--workers", 1, timeout=300)
    return out


def test_results_against_theory(undisturbed):
    with open(undisturbed / "sweep-v1.csv") as file:
        rows = {row["curve"]: row for row in csv.DictReader(file) if row["x"] == "22.5"}
    # With orthogonal pilots, least squares leaves sigma^2 / L on each of N elements, and the bound 2P of N.
    assert float(rows["ls"]["median"]) == pytest.approx(10**-2.25 / 20, rel=0.15)
    assert float(rows["ls"]["ratio_to_pr_crb_p"]) == pytest.approx(16 / 4, rel=0.07)
    assert float(rows["parametric-crb"]["ratio_to_pr_crb_p"]) == pytest.approx(1)
    assert float(rows["pr-ml"]["ratio_to_pr_crb_p"]) == pytest.approx(1, abs=0.4)
    assert float(rows["pr-ml"]["paths_estimated"]) == pytest.approx(2, abs=0.3)
    assert [rows["one-path"][key] for key in ("scoring", "paths_estimated", "paths_true")] == [
        "aligned",
        "1",
        "2",
    ]
    for kind, start in ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml"):
        assert (undisturbed / f"sweep-v1.{kind}").read_bytes().startswith(start)


def test_an_interrupted_sweep_resumes_and_repeats_nothing(undisturbed, tmp_path):
    with ExitStack() as stack:
        sweep = start(
            stack,
            *COMMAND,
            *SWEEP,
            "--out",
            tmp_path,
            "--workers",
            2,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
        )
        until(lambda: entries(tmp_path))
        os.killpg(sweep.pid, signal.SIGINT)  # as Ctrl-C does
        message = sweep.communicate(timeout=60)[1]
    assert sweep.returncode == 1 and "the same command resumes" in message and "Traceback" not in message
    assert len(entries(tmp_path)) < len(entries(undisturbed))
    assert "resuming" in nfstream(*SWEEP, "--out", tmp_path, "--workers", 1).stderr
    assert sorted(entries(tmp_path)) == sorted(entries(undisturbed))
    assert (tmp_path / "sweep-v1.csv").read_text() == (undisturbed / "sweep-v1.csv").read_text()


def test_a_cluster_that_loses_a_worker(undisturbed, tmp_path):
    from distributed import Client

    dask, quiet = [sys.executable, "-m", "dask"], {"stderr": subprocess.DEVNULL, "cwd": tmp_path}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    contact = tmp_path / "scheduler.json"
    with ExitStack() as stack:
        start(stack, *dask, "scheduler", *local, "--port", 0, "--scheduler-file", contact, **quiet)
        until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        worker = [*dask, "worker", address, *local, "--no-nanny", "--nthreads", 1, "--name"]
        workers = {name: start(stack, *worker, name, **quiet) for name in "ab"}
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=120)
        victim = next(at for at, each in client.scheduler_info()["workers"].items() if each["name"] == "a")
        sweep = start(stack, *COMMAND, *SWEEP, "--out", tmp_path, "--scheduler", address)
        until(lambda: client.processing()[victim])
        workers["a"].kill()
        assert len(entries(tmp_path)) < len(entries(undisturbed))
        assert sweep.wait(timeout=200) == 0
    assert (tmp_path / "sweep-v1.csv").read_text() == (undisturbed / "sweep-v1.csv").read_text()


def test_a_worker_with_other_code_is_refused():
    case = load(SAMPLE).cases[0]
    with pytest.raises(InputError, match="another version"):
        run_batch(Batch(case.points[0], [case.curves["ls"]], range(1), "other"))


def test_the_journal(tmp_path):
    path = tmp_path / "journal.jsonl"
    path.write_bytes(
        (ROOT / "tests/samples/sweep-journal-v1.jsonl").read_bytes() + b'\n{"format_version":1,"co'
    )
    Journal(path, "abc").add("new", range(25, 26), {"nmse": [[0.5]]})
    journal = Journal(path, "abc")
    assert journal.get("old", range(1)) == {"nmse": [[0.25, 0.125]]} and journal.get("old", range(3)) is None
    assert journal.get("new", range(25, 26)) == {"nmse": [[0.5]]}
    assert Journal(path, "changed code").get("old", range(1)) is None
    path.write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="needs a newer nfstream"):
        Journal(path, "abc")


def test_intervals_hold_the_true_mean():
    rng, sweep = np.random.default_rng(0), load(SAMPLE, curves=["ls"])
    rows = [
        row
        for _ in range(500)
        for row in rows_of(sweep, lambda *_: {"nmse": rng.exponential(3, (100, 2)).tolist()})
    ]
    held = sum(row.ci_low < 3 < row.ci_high for row in rows)
    assert stats.binomtest(held, len(rows), 0.95).pvalue > 0.01


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["fig22"], "did you mean 'fig2'"),
        (["fig2", "--out", "fig2.csv"], "name a folder"),
        (["fig2", "--scheduler", "nonsense://127.0.0.1:1"], "--scheduler nonsense://"),
    ],
)
def test_bad_usage(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", *arguments]) == 2 and message in capsys.readouterr().err


def test_the_accuracy_tool_tells_a_pass_from_a_miss(capsys):
    tool = runpy.run_path(str(ROOT / "tools/accuracy"))

    def row(x, ratio):
        values = {"case": "stated-shared", "x_name": "snr_db", "x": x, "curve": "pr-ml", "paths_true": 10}
        blank = dict.fromkeys(field.name for field in fields(Row))
        return Row(**blank | values | {"ratio_to_pr_crb_p": ratio, "ratio_to_ls": 0.5})

    assert not tool["report"]({"fig2": [row(0, 1.1), row(5, 1.26)]})
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "MISS PR-ML / PR-CRBp, Figs. 2 to 5 <= 1.25 1.260 fig2 stated-shared snr_db=5"
    assert lines[1].startswith("MISS") and lines[1].endswith("not measured")
    assert lines[2].startswith("pass PR-ML / least squares, everywhere")


@pytest.mark.filterwarnings("error")
def test_a_figure_leaves_out_what_a_log_axis_cannot_show(tmp_path):
    table = {"title": "$5 and $6", "curves": ["ls"], "x": {"name": "snr_db", "values": [0, 10, np.inf]}}
    sweep = build(table, tmp_path / "odd")
    rows = list(rows_of(sweep, lambda point, _: {"nmse": [[point.scenario.noise_power]]}))
    figure = draw(sweep, rows)
    figure.savefig(tmp_path / "odd.png")
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0, 1], [10, 0.1]]


def test_a_million_trials_start_at_once_and_their_first_batches_count(tmp_path, monkeypatch):
    started = []

    def a_few(batch):
        started.append((batch.trials, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
        if len(started) > 6:
            raise KeyboardInterrupt
        return run_batch(batch)

    monkeypatch.setattr(runner, "run_batch", a_few)
    sweep = load(SAMPLE, 10**6, ["ls"])
    tracemalloc.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            runner.run_sweeps([sweep], tmp_path, workers=1)
    finally:
        tracemalloc.stop()
    assert [trials.start for trials, _ in started] == [0, 0, 0, 50, 50, 50, 100] and started[0][1] < 4 * 2**20
    assert runner.run_sweeps([load(SAMPLE, 100, ["ls"])], tmp_path, workers=1) and len(started) == 7


@pytest.mark.filterwarnings("error")
def test_a_wideband_sweep_against_theory_with_a_title_in_chinese(tmp_path):
    band = {"subcarriers": 16, "bandwidth_hz": 16e6, "paths": 2, "snapshots": 10, "pilots": "orthogonal"}
    table = {
        "title": "宽带信道",
        "trials": 50,
        "curves": ["ls", "wiener", "pr-crb-p"],
        "array": {"elements": 8},
        "x": {"name": "snr_db", "values": [0]},
        "scenario": band,
        "cases": {"paths": {}, "tail": {"diffuse": 1 - 1e-9, "decay_s": "100ns"}},
    }
    rows = runner.run_sweeps([build(table, tmp_path / "band")], tmp_path, workers=1)["band"]
    found = {(row.case, row.curve): row for row in rows}
    assert found["paths", "ls"].ratio_to_pr_crb_p == pytest.approx(16 * 8 / (2.5 * 2), rel=0.03)
    delays = (np.arange(4000) + 0.5) * 0.5e-9
    taps = np.exp(-2j * np.pi * 1e6 * np.outer(np.arange(16), delays) - delays / 200e-9) / np.sqrt(200)
    powers = np.linalg.svd(taps, compute_uv=False) ** 2
    assert found["tail", "wiener"].ratio_to_ls == pytest.approx(np.mean(powers / (powers + 0.1)), rel=0.04)
