"""The reference case, and ways to time a call or a flow."""

import itertools
import statistics
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from nfstream import Array, Scenario, simulate
from nfstream.jobs.loading import build_flow, shipped_flows
from nfstream.runtime.control.client import Client
from nfstream.runtime.control.launcher import Run
from nfstream.runtime.flowfiles.document import read_document

ARRAY = Array.ula(38, 0.1)
SECTORS = ((0.0, 55.0), (65.0, 120.0))
CASE: dict[str, Any] = {"sectors": "0:55,65:120", "ranges": "3.7:68.45"}  # for the simulator and estimators
PAPER: dict[str, Any] = CASE | {"mode": "paper", "azimuths": "0:120:241", "ranges": "3.7:68.45:16"}
LIMIT_S = 120.0  # for any one wait

Blocks = dict[str, dict[str, Any]]


@dataclass
class Result:
    """A measured figure beside its target, which is a floor or, with `at_most`, a ceiling."""

    text: str  # with a place for the value
    value: float
    target: float
    aim: float | None = None
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.at_most else self.value >= self.target

    def __str__(self) -> str:
        goal = f"{'at most' if self.at_most else 'at least'} {self.target:g}"
        goal += f", aim {self.aim:g}" if self.aim else ""
        value = f"{self.value:.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"{self.text.format(value)}  [{goal}: {'met' if self.met else 'MISSED'}]"


Results = Iterator[Result | str]


def ms(seconds: float) -> str:
    return f"{1000 * seconds:.0f} ms" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def draws(count: int, **scenario: Any) -> list[Any]:
    """The frames that a simulator block gives in the reference case."""
    case = Scenario(**CASE | scenario)
    return [simulate(ARRAY, case, 0, frame) for frame in range(count)]


def covariance(draw: Any) -> tuple[Any, int]:
    count = draw.Y.shape[1]
    return draw.Y @ draw.Y.conj().T / count, count


def uplink_document() -> dict[str, Any]:
    return read_document(shipped_flows()["uplink"])


def calls(function: Callable[..., Any], inputs: Sequence[Sequence[Any]]) -> Callable[[], float]:
    """A timer: each use goes once through the inputs, and gives the seconds a call."""
    function(*inputs[0])

    def timer() -> float:
        began = time.perf_counter()
        for arguments in inputs:
            function(*arguments)
        return (time.perf_counter() - began) / len(inputs)

    return timer


def in_turns(*timers: Callable[[], float], rounds: int = 5) -> list[float]:
    """Each timer's median. They take turns, so that a change in the machine's speed hits all alike."""
    times = [[timer() for timer in timers] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


class Standby:
    """A running flow that is paused except while it is being timed."""

    def __init__(self, run: Run, client: Client, seconds: float) -> None:
        self.run, self.client, self.seconds = run, client, seconds
        self.wait_for(lambda status: self.done(status) >= 2)
        self.rest()

    @staticmethod
    def done(status: dict[str, Any]) -> int:
        """The frames that have reached the flow's last block."""
        return list(status["blocks"].values())[-1]["frames_in"]

    def wait_for(self, condition: Callable[[dict[str, Any]], bool]) -> dict[str, Any]:
        deadline = time.monotonic() + LIMIT_S
        for pause in itertools.chain([0.005] * 20, itertools.repeat(0.05)):
            if condition(status := self.client.status()):
                break
            if time.monotonic() > deadline:
                raise TimeoutError(f"the flow is stuck: {status}")
            time.sleep(pause)
        return status

    def rest(self) -> None:
        last = self.client.pause()
        self.wait_for(lambda status: all(block["seq"] >= last for block in status["blocks"].values()))

    def __call__(self) -> float:
        """Seconds a frame through the whole flow, once its queues have filled."""
        self.client.resume()
        time.sleep(0.2)
        before = self.client.status()
        time.sleep(self.seconds)
        after = self.wait_for(lambda status: self.done(status) > self.done(before))
        self.rest()
        return (after["elapsed_s"] - before["elapsed_s"]) / (self.done(after) - self.done(before))


@contextmanager
def standby(document: dict[str, Any], seconds: float = 0.6) -> Iterator[Standby]:
    run = Run(build_flow(document, "benchmark"))
    waiter = threading.Thread(target=run.wait)
    waiter.start()
    try:
        with Client(run.address) as client:
            yield Standby(run, client, seconds)
    finally:
        run.quit()
        waiter.join()
        for error in run.wait().errors:
            print(f"  error: {error}")


def estimator_flow(method: str, sink: Any = "null", **params: Any) -> dict[str, Any]:
    """simulator, (covariance,) estimator, sink."""
    blocks: Blocks = {"uplink": {"type": "simulator", **CASE}}
    if method != "pr-ml":
        blocks["covariance"] = {"type": "covariance", "input": "uplink"}
    blocks[method] = {"type": method, "input": list(blocks)[-1], **params}
    return {"blocks": blocks | {"sink": {"type": sink, "input": method}}}
