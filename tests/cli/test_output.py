"""Output that cannot be written, completion, and `check` for sweeps."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nfstream.cli import main
from nfstream.cli.run import _Progress
from nfstream.jobs import progress
from tests.support import COMMAND


@pytest.mark.parametrize(
    "command", ["flows uplink", "blocks null", "--version", "--help", "sweep fig2 --show", "check uplink"]
)
def test_a_full_disk_fails_the_command(command, monkeypatch, capsys):
    with open("/dev/full", "w") as full:
        monkeypatch.setattr(sys, "stdout", full)
        assert main(command.split()) == 1
    assert capsys.readouterr().err.count("No space left on device") == 1


def test_a_reader_that_has_gone_is_no_fault():
    read, write = os.pipe()
    os.close(read)
    done = subprocess.run([*COMMAND, "flows", "uplink"], stdout=write, stderr=subprocess.PIPE, timeout=100)
    os.close(write)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_summary_does_not_replace_a_recording(capsys):
    np.savez("day1.npz", Y=np.ones((2, 4, 8), complex), carrier_hz=3e9)
    before = Path("day1.npz").read_bytes()
    assert main(["run", "uplink", "--frames", "1", "--summary", "day1.npz"]) == 2
    assert "--force" in capsys.readouterr().err and Path("day1.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("est", ["estimate"]),
        ("estimate --method p", ["pr-ml", "pr-cf"]),
        ("estimate --frame-l", ["--frame-length"]),
        ("run up", ["uplink", "upper.toml"]),
        ("sweep wr", ["wrong-model"]),
        ("blocks pr-m", ["pr-ml"]),
    ],
)
def test_completion(typed, offered, monkeypatch, capsys):
    Path("upper.toml").touch()
    monkeypatch.setenv("_NFSTREAM_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", f"nfstream {typed}")
    monkeypatch.setenv("COMP_CWORD", str(len(typed.split())))
    assert main([]) == 0
    assert capsys.readouterr().out.split() == offered


def test_check_takes_a_sweep(capsys):
    assert main(["sweep", "wrong-model", "--show"]) == 0
    text = capsys.readouterr().out
    Path("mine.toml").write_text(text)
    assert main(["check", "mine.toml"]) == 0
    assert "mine.toml: no faults" in capsys.readouterr().out
    assert main(["run", "mine.toml"]) == 2
    assert "nfstream sweep mine.toml" in capsys.readouterr().err
    Path("mine.toml").write_text(text.replace("trials", "trails"))
    assert main(["check", "mine.toml"]) == 2
    assert "did you mean 'trials'" in capsys.readouterr().err
    assert os.listdir() == ["mine.toml"]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_on_a_terminal_only(terminal, monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_AFTER_S", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress.progress(80, "frames") as advance:
        advance(20)
    printed = capsys.readouterr()
    assert ("20/80" in printed.err) == terminal and not printed.out


def test_a_slow_start_gets_one_line_of_progress(capsys):
    block = dict.fromkeys(("frames_in", "frames_out", "frames_per_s", "dropped", "restarts"), 0)
    progress = _Progress()
    for elapsed in range(0, 45, 5):
        state = "starting" if elapsed < 35 else "running"
        progress({"elapsed_s": elapsed, "state": state, "blocks": {"sink": block}})
    states = [line.split()[2] for line in capsys.readouterr().out.splitlines()]
    assert states == ["starting:", "running:", "running:"]
