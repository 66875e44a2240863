"""PR-CF's time against the first release's, which is taken from the repository's history."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from checks.common import LINE
from nfstream.model.simulation import Scenario, simulate

_RELEASE = "7ef6a89"
_ROOT = Path(__file__).resolve().parents[2]
_TIMER = """
import json, sys, time, numpy, nfstream
for line in sys.stdin:
    path, snapshots, options = json.loads(line)
    estimator, frames = nfstream.PRCF(nfstream.Array.ula(), **options), numpy.load(path)
    for _ in range(2):  # the first pass loads every kernel that these frames need
        start = time.process_time()
        for R in frames:
            estimator.estimate(R, snapshots)
        seconds = (time.process_time() - start) / len(frames)
    print(seconds, flush=True)
"""


def times_against_release(
    out: Path, cases: list[Scenario], frames: int
) -> list[tuple[Scenario, float, float]]:
    """Each case with the mean seconds of a frame, now and in the release. Empty if that cannot be had."""
    folder = (out / "release").resolve()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        packed = subprocess.check_output(["git", "-C", _ROOT, "archive", _RELEASE, "nfstream"])
        subprocess.run(["tar", "-x", "-C", folder], input=packed, check=True)
    except (OSError, subprocess.CalledProcessError):
        print(f"the release's time needs git, tar, and commit {_RELEASE} in {_ROOT}", file=sys.stderr)
        return []
    found = []
    with _timer(_ROOT) as now, _timer(folder) as then:
        for case in cases:
            draws = [simulate(LINE, case, 0, frame).Y for frame in range(frames)]
            np.save(path := folder / "frames.npy", [Y @ Y.conj().T / case.snapshots for Y in draws])
            region = {"azimuths": case.azimuths, "ranges": case.range_limits(LINE)}
            order = json.dumps([str(path), case.snapshots, region])
            found.append((case, _seconds(now, order), _seconds(then, order)))
    return found


def _timer(root: Path) -> subprocess.Popen[str]:
    variables = os.environ | {"PYTHONPATH": str(root), "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, "-c", _TIMER], cwd=root, env=variables, stdin=pipe, stdout=pipe, text=True
    )


def _seconds(timer: subprocess.Popen[str], order: str) -> float:
    assert timer.stdout
    print(order, file=timer.stdin, flush=True)
    return float(timer.stdout.readline() or "nan")
