"""Blocks for testing the runtime. Frame n of `Count` holds the number n, so every result is known."""

import os
import signal
import time

import numpy as np

from nfstream.errors import InputError
from nfstream.runtime.block import Block, BlockError, EndOfStream, Input, Source, Table
from nfstream.runtime.frame import Frame
from nfstream.runtime.parameters import InputFile, OutputFile, Parameters, param


class Trouble(Parameters):
    """How a block misbehaves: at which frames, in what way, and whether only the first time at each."""

    at: list[int] = param([])
    how: str = param("kill")
    once: OutputFile | None = param(None)

    def strike(self, seq):
        if seq not in self.at:
            return
        if self.once:
            mark = self.once.with_suffix(f".{seq}")
            if mark.exists():
                return
            mark.touch()
        if self.how == "hang":
            time.sleep(1000)
        if self.how in ("kill", "segv"):
            os.kill(os.getpid(), signal.SIGKILL if self.how == "kill" else signal.SIGSEGV)
        raise {"raise": ZeroDivisionError, "input": InputError, "block": BlockError}[self.how]("on purpose")


START, STOP = -1, -2  # for `at`


class Count(Source):
    """Frames that hold their own number."""

    outputs = ("numbers", "truth")

    class Params(Trouble):
        size: int = param(1, ge=1, unit="values", help="In a frame")
        stride: int = param(1)
        end: int | None = param(None)
        rate: float | None = param(None, gt=0, live=True)
        offset: float = param(0, le=1000, live=True)
        file: InputFile | None = param(None)

    def rate(self):
        return self.params.rate

    def produce(self, seq):
        seq += -seq % self.params.stride
        if self.params.end is not None and seq >= self.params.end:
            raise EndOfStream
        self.params.strike(seq)
        values = np.full(self.params.size, seq + self.params.offset, float)
        return [Frame("numbers", seq, {"x": values}), Frame("truth", seq, {"x": np.array([-seq])})]


class Live(Count):
    live = True


class Silent(Source):
    outputs = ("numbers",)
    live = True

    def address(self):
        return "tcp://127.0.0.1:9"

    def produce(self, seq):
        return None


class Scale(Block):
    """Multiplies, adds the truth where that is connected, and passes every `every`-th frame."""

    inputs = {"numbers": Input("numbers"), "truth": Input("truth", optional=True)}
    outputs = ("numbers",)

    class Params(Trouble):
        factor: float = param(2, ge=0, live=True)
        every: int = param(1)
        gate: InputFile | None = param(None, help="It stalls until this file exists")
        say: str = param("")

    def start(self):
        self.params.strike(START)
        if self.params.say:
            print(self.params.say)
            self.log.warning("%s", self.params.say)

    def process(self, numbers, truth):
        self.params.strike(numbers.seq)
        while self.params.gate and not self.params.gate.exists():
            time.sleep(0.005)
        if numbers.seq % self.params.every:
            return None
        x = numbers["x"] * self.params.factor + (truth["x"] if truth else 0)
        return Frame("numbers", arrays={"x": x}, meta={"pid": os.getpid()})

    def telemetry(self, topics):
        return {"factor": self.params.factor} | ({"costly": np.arange(3)} if "costly" in topics else {})


class Window(Block):
    """The sum of the last four frames."""

    inputs = {"numbers": Input("numbers")}
    outputs = ("numbers",)

    class Params(Trouble):
        saves: bool = param(False)

    def memory(self):
        return 3

    def start(self):
        self.last = []

    def state(self):
        return self.last if self.params.saves else None

    def restore(self, state):
        self.last = state

    def process(self, frame):
        self.params.strike(frame.seq)
        self.last = [*self.last[-3:], frame["x"]]
        return frame.with_arrays(x=sum(self.last))


class Collect(Block):
    """Keeps each sequence number with the first value from each sender."""

    inputs = {"numbers": Input("numbers", many=True), "truth": Input("truth", optional=True)}

    class Params(Trouble):
        out: OutputFile | None = param(None)

    def start(self):
        self.rows, self.marked, self.pids = [], [], set()

    def state(self):
        return [self.rows, self.marked]

    def restore(self, state):
        self.rows, self.marked = state

    def process(self, numbers, truth):
        first = next(iter(numbers.values()))
        self.params.strike(first.seq)
        self.rows.append([first.seq, *(float(frame["x"][0]) for frame in numbers.values())])
        self.rows[-1] += [float(truth["x"][0])] if truth else []
        self.pids.add(first.meta.get("pid"))
        if first.restarted:
            self.marked.append([first.seq, *first.restarted])

    def stop(self):
        self.params.strike(STOP)

    def summary(self):
        return {"rows": self.rows, "marked": self.marked, "senders": len(self.pids), "worst": float("inf")}

    def table(self):
        return Table("Collected", ["what", "count"], [["[bold]rows", str(len(self.rows))]])
