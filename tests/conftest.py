import os
import subprocess
import sys
import tempfile

import pytest

# Set before NumPy loads: the matrices are small, and the tests run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_sessionstart(session):
    """Compile the kernels once, in a process of their own, so that no test's time limit pays for it."""
    if hasattr(session.config, "workerinput") or session.config.option.collectonly:
        return

    warm = (
        "from nfstream import PRML, Array, Harness, Scenario, simulate\n"
        "for name in {}: [Harness(name, mode=mode) for mode in ('refined', 'paper')]\n"
    )
    wideband = (
        "array = Array.ula(8, frequencies_hz=[3e9, 3.1e9]); draw = simulate(array, Scenario())\n"
        "PRML(array).estimate(draw.Y, draw.S)"
    )
    scripts = [
        warm.format(["pr-ml"]) + wideband + "; Harness('tracker')",
        warm.format(["music", "pr-cf"]) + "Harness('pr-ml', track=True)",
    ]
    jobs = [subprocess.Popen([sys.executable, "-c", script]) for script in scripts]
    for job in jobs:
        job.wait(600)


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    """Each test has its own current folder, and finds only its own flows."""
    monkeypatch.chdir(tmp_path)
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        monkeypatch.setenv("NFSTREAM_RUNTIME_DIR", folder)
        yield
