"""Whole flows on two cores: against one process, with replicas, and with the console open."""

import fcntl
import multiprocessing
import os
import pty
import signal
import struct
import subprocess
import sys
import termios
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from bench.measure import (
    ARRAY,
    CASE,
    LIMIT_S,
    Result,
    Results,
    calls,
    covariance,
    draws,
    in_turns,
    ms,
    standby,
    uplink_document,
)
from nfstream import Frame, Source
from nfstream.jobs.loading import build_flow

_LAPSE_S = 2.2  # after which blocks stop computing telemetry for a console that no longer asks


def _plain_loop() -> Callable[[int], None]:
    """The `uplink` flow's blocks, called one after another with no copy and no check."""
    block: dict[str, Any] = {name: node.block for name, node in build_flow(uplink_document()).nodes.items()}
    for each in block.values():
        each.start()

    def frame(seq: int) -> None:
        snapshots, truth = block["uplink"].produce(seq)
        covariance = block["covariance"].process(snapshots)
        estimates = {"pr-ml": block["pr-ml"].process(snapshots)}
        estimates |= {name: block[name].process(covariance, None) for name in ("pr-cf", "music")}
        block["monitor"].process(estimates, truth)

    return frame


def _twice_at_once(timer: Callable[[], float]) -> Callable[[], float]:
    """Seconds a call while two processes run the timer: what two cores can give on this machine."""

    def both() -> float:
        context = multiprocessing.get_context("fork")
        results = context.SimpleQueue()
        copies = [context.Process(target=lambda: results.put(timer())) for _ in range(2)]
        for copy in copies:
            copy.start()
        for copy in copies:
            copy.join()
        return 1 / sum(1 / results.get() for _ in copies)

    return both


def uplink() -> Results:
    """The `uplink` flow on two cores, against the same calls in a plain one-process loop."""
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with standby(uplink_document(), seconds=1.2) as flow:
        loop = calls(_plain_loop(), [(seq,) for seq in range(150)])
        ours, theirs, ceiling = in_turns(flow, loop, _twice_at_once(loop))
    yield Result(f"{ms(ours)} a frame against {ms(theirs)}: {{}} x its rate", theirs / ours, 1.5, 1.9)
    yield f"two independent copies of the loop reach {theirs / ceiling:.2f} x"


class _Covariances(Source):
    """A few simulated covariances over and over, so that making them takes no core from the replicas."""

    outputs = ("covariance",)

    def start(self) -> None:
        self.drawn = [covariance(draw) for draw in draws(21)]

    def produce(self, seq: int) -> Frame:
        R, count = self.drawn[seq % len(self.drawn)]
        meta = {"snapshots": count, "wavelength_m": ARRAY.wavelength_m}
        return Frame("covariance", seq, {"R": R, "positions_m": ARRAY.positions_m}, meta)


def replicas() -> Results:
    """Two replicas against one, where PR-CF in paper mode is the bottleneck."""

    def flow(count: int) -> dict[str, Any]:
        estimator = {"type": "pr-cf", "input": "source", "mode": "paper", "epsilon": 0, "replicas": count}
        sink = {"type": "null", "input": "pr-cf"}
        return {"blocks": {"source": {"type": _Covariances}, "pr-cf": estimator | CASE, "sink": sink}}

    with standby(flow(1), seconds=0.8) as one, standby(flow(2), seconds=0.8) as two:
        ours, theirs = in_turns(two, one)
    yield Result(f"{ms(ours)} a frame against {ms(theirs)}: {{}} x the throughput", theirs / ours, 1.7)


@contextmanager
def _open_console(address: str) -> Iterator[subprocess.Popen[bytes]]:
    """`nfstream console` on a 140 x 45 terminal, once it has drawn a flow's figures."""
    near, far = pty.openpty()
    fcntl.ioctl(far, termios.TIOCSWINSZ, struct.pack("4H", 45, 140, 0, 0))
    drawn = threading.Event()

    def read() -> None:
        with suppress(OSError):
            while data := os.read(near, 2**16):
                if b"NMSE" in data:
                    drawn.set()

    command = [sys.executable, "-m", "nfstream", "console", address]
    environment = os.environ | {"TERM": "xterm-256color"}
    with subprocess.Popen(command, stdin=far, stdout=far, stderr=far, env=environment) as process:
        os.close(far)
        threading.Thread(target=read, daemon=True).start()
        try:
            if not drawn.wait(LIMIT_S):
                raise SystemExit("  not measured: the console drew nothing")
            yield process
        finally:
            process.kill()


def console() -> Results:
    """The `uplink` flow on one core, with and without a console on the other."""
    first, second = sorted(os.sched_getaffinity(0))[:2]
    os.sched_setaffinity(0, [first])
    with standby(uplink_document(), seconds=1.5) as flow:
        os.sched_setaffinity(0, [second])
        with _open_console(flow.run.address) as process:
            shares = []

            def watched() -> float:
                process.send_signal(signal.SIGCONT)
                usage = psutil.Process(process.pid)
                usage.cpu_percent()
                seconds = flow()
                shares.append(usage.cpu_percent())
                return seconds

            def unwatched() -> float:
                process.send_signal(signal.SIGSTOP)
                time.sleep(_LAPSE_S)
                return flow()

            ours, theirs = in_turns(watched, unwatched, rounds=7)
    text = f"{ms(ours)} a frame against {ms(theirs)}: throughput falls by {{}} %"
    yield Result(text, 100 * (1 - theirs / ours), 10, at_most=True)
    yield f"the console uses {sum(shares) / len(shares):.0f} % of its core"
