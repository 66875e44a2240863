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

    script = (
        "import sys; from nfstream import Harness\n"
        "for method in sys.argv[1:]:\n"
        "    for mode in ('refined', 'paper'): Harness(method, mode=mode)"
    )
    jobs = [
        subprocess.Popen([sys.executable, "-c", script, *methods])
        for methods in (["pr-ml"], ["music", "pr-cf"])
    ]
    for job in jobs:
        job.wait(600)


@pytest.fixture(autouse=True)
def private_folders(tmp_path, monkeypatch):
    """Each test has its own current folder, and finds only its own flows."""
    monkeypatch.chdir(tmp_path)
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        monkeypatch.setenv("NFSTREAM_RUNTIME_DIR", folder)
        yield
