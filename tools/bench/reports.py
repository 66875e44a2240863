"""Latency, start-up time, memory, and their growth with the size of the problem."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import nfstream
from bench.measure import LIMIT_S, Result, Results, Standby, ms, standby, uplink_document
from nfstream.cli.output import aligned
from nfstream.jobs.loading import build_flow, shipped_folder
from nfstream.runtime.control.launcher import run_flow

_ESTIMATORS = ("pr-ml", "pr-cf", "music")
_LATENCY_FRAMES = 1000
_SIZES = [  # elements, users, snapshots
    (38, 2, 80),
    (128, 2, 80),
    (384, 2, 80),
    (38, 1, 80),
    (38, 4, 80),
    (38, 8, 80),
    (38, 2, 800),
    (384, 8, 800),
]


class _Ages(nfstream.Block):
    """Notes how long ago the source began each frame."""

    inputs = {"estimates": nfstream.Input("estimates")}

    def start(self) -> None:
        self.ages: list[float] = []

    def process(self, frame: nfstream.Frame) -> None:
        self.ages.append(time.time() - frame.time)

    def summary(self) -> dict[str, Any]:
        return {"ages": self.ages}


def latency() -> Results:
    """From the source beginning a frame to its estimate arriving, in the `uplink` flow at half load."""
    document = uplink_document()
    with standby(document, seconds=1.5) as flow:
        rate = 0.5 / flow()
    document["blocks"]["uplink"]["rate"] = rate
    document["blocks"] |= {f"{name}-ages": {"type": _Ages, "input": name} for name in _ESTIMATORS}
    results = run_flow(build_flow(document), _LATENCY_FRAMES).summary["results"]
    for name in _ESTIMATORS:
        median, high = np.percentile(results[f"{name}-ages"]["ages"], [50, 99])
        yield f"{name}: median {ms(median)}, 99th percentile {ms(high)}, at {rate:.0f} frames a second"


def start_up() -> Results:
    """`nfstream run uplink --frames 1` from a read-only copy, with an empty compile cache and then again."""
    with tempfile.TemporaryDirectory() as name:
        site, cache = Path(name, "site"), Path(name, "cache")
        shutil.copytree(Path(nfstream.__file__).parent, site / "nfstream")
        shutil.copytree(shipped_folder(), site / "nfstream" / "_flows", dirs_exist_ok=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", site], check=True)  # as pip does
        subprocess.run(["chmod", "-R", "a-w", site], check=True)
        before = set(site.rglob("*"))  # root writes whatever the permissions say, so look too
        command = [sys.executable, "-m", "nfstream", "run", "uplink", "--frames", "1", "--headless"]
        environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": str(cache)}
        for state, target in (("cold", 45), ("warm", 5)):
            began = time.perf_counter()
            done = subprocess.run(
                command,
                cwd=name,
                env=environment,
                capture_output=True,
                text=True,
                check=True,
                timeout=LIMIT_S,
            )
            seconds = time.perf_counter() - began
            yield Result(f"{state}: {{}} s to the first estimates and exit", seconds, target, at_most=True)
            if state == "cold":
                yield Result("cold: {} lines say why it waits", done.stderr.count("compiling"), 1)
        yield Result(
            "{} files were written into the installation", len(set(site.rglob("*")) - before), 0, None, True
        )


def _processes(flow: Standby) -> dict[str, psutil.Process]:
    return {name: psutil.Process(block["pids"][0]) for name, block in flow.client.status()["blocks"].items()}


def memory() -> Results:
    """Resident memory of each block of the `uplink` flow, shared pages included."""
    with standby(uplink_document(), seconds=2.0) as flow:
        flow()
        sizes = {name: process.memory_info().rss / 1e6 for name, process in _processes(flow).items()}
    yield ", ".join(f"{name} {size:.0f} MB" for name, size in sizes.items())
    yield Result("the largest is {} MB", max(sizes.values()), 300, at_most=True)


def growth() -> Results:
    """CPU ms a frame, links included, and MB of each block of the `uplink` flow, by the problem's size."""
    rows = []
    for elements, users, snapshots in _SIZES:
        document = uplink_document()
        document["array"]["elements"] = elements
        blocks = document["blocks"]
        blocks["uplink"] |= {"users": users, "snapshots": snapshots}
        for name, table in blocks.items():
            table.pop("ranges", None)  # the defaults follow the aperture
            table |= {"queue": 4} if name != "uplink" else {}
        with standby(document, seconds=1.5) as flow:
            processes = _processes(flow)
            first = flow.done(flow.client.status())
            before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
            flow()
            frames = flow.done(flow.client.status()) - first
            cells = [
                f"{1000 * (sum(process.cpu_times()[:2]) - before[name]) / frames:.2f} ms "
                f"{process.memory_info().rss / 1e6:4.0f} MB"
                for name, process in processes.items()
            ]
        rows.append([elements, users, snapshots, *(cell.rjust(17) for cell in cells)])
    yield from aligned(["N", "K", "L", *(name.rjust(17) for name in processes)], rows)
