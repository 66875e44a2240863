"""Starting a checked flow, and waiting for its end."""

import math
import os
import select
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import msgpack
from setproctitle import setproctitle

from nfstream.runtime.block import Table
from nfstream.runtime.control import registry
from nfstream.runtime.control.events import Events
from nfstream.runtime.control.supervisor import DRAIN, NOT_DRAINED, QUIT, STOP, Supervisor
from nfstream.runtime.flowfiles.catalog import cause_of
from nfstream.runtime.flowfiles.graph import Flow
from nfstream.runtime.processes.replica import fork

Listener = Callable[[dict[str, Any]], None]

_STOP_S = 1.0  # for the supervisor to obey a second signal, after which it is killed
_LOOK_MS = 100


@dataclass
class Outcome:
    status: int  # 0 done, 1 failed while running, 2 bad input
    summary: dict[str, Any]  # what `--summary` writes
    tables: list[Table]

    @property
    def errors(self) -> list[str]:
        return self.summary["errors"]


class Run:
    """A flow that runs from construction on. Leaving a `with` ends it, if it has not ended."""

    def __init__(self, flow: Flow, frames: int | None = None) -> None:
        self._flow = flow
        self._kill_at = math.inf
        self._folder = registry.make_folder()
        self.address = registry.control_address(self._folder)  # for a Client
        self._outcome: Outcome | None = None
        self._unpacker = msgpack.Unpacker(strict_map_key=False)
        commands, self._commands = os.pipe()
        self._events, events = os.pipe()
        self._pid = fork()
        if not self._pid:
            self._supervise(flow, frames, commands, events)
        os.close(commands)
        os.close(events)
        self._read(until="ready")

    def drain(self) -> None:
        """End the sources, and finish the frames that they have sent."""
        self._command(DRAIN)

    def quit(self) -> None:
        """End now, with status 0. Blocks still close their files."""
        self._command(QUIT)

    def wait(self, on_log: Listener | None = None, on_status: Listener | None = None) -> Outcome:
        """Wait for the end, passing on each log line, and the status twice a second."""
        self._read(log=on_log, status=on_status)
        assert self._outcome
        return self._outcome

    @contextmanager
    def obeying_signals(self, on_drain: Callable[[], None] = lambda: None) -> Iterator[None]:
        """Within this, Ctrl-C or SIGTERM drains the flow, a second signal stops it, and a hang-up quits."""
        signalled = False

        def handle(number: int, _: object) -> None:
            nonlocal signalled
            command = QUIT if number == signal.SIGHUP else STOP if signalled else DRAIN
            signalled = True
            self._command(command)
            if command == DRAIN:
                on_drain()

        numbers = [signal.SIGINT, signal.SIGTERM]
        numbers += [signal.SIGHUP] * (signal.getsignal(signal.SIGHUP) != signal.SIG_IGN)
        main = threading.current_thread() is threading.main_thread()
        before = {number: signal.signal(number, handle) for number in numbers if main}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.quit()
        self.wait()

    def _command(self, command: bytes) -> None:
        with suppress(OSError):
            os.write(self._commands, command)
            if command != DRAIN:
                os.kill(self._pid, signal.SIGCONT)  # a frozen supervisor must not keep the flow alive
            if command == STOP:
                self._kill_at = min(self._kill_at, time.monotonic() + _STOP_S)

    def _read(self, until: str = "", **listeners: Listener | None) -> None:
        while self._outcome is None:
            for what, value in self._unpacker:
                if what == until:
                    return
                if what == "outcome":
                    tables = [Table(**table) for table in value["tables"]]
                    return self._close(Outcome(value["status"], value["summary"], tables))
                if listener := listeners.get(what):
                    listener(value)
            data = self._next_bytes()
            self._unpacker.feed(data)
            if not data:
                cause = "the flow's supervisor was killed" if self._kill_at == math.inf else NOT_DRAINED
                self._close(Outcome(1, _failed(cause), []))

    def _next_bytes(self) -> bytes:
        """From the supervisor, and none once it is dead. Its blocks die with it."""
        events = select.poll()
        events.register(self._events, select.POLLIN)
        while not events.poll(_LOOK_MS):
            if time.monotonic() > self._kill_at:
                os.kill(self._pid, signal.SIGKILL)
                return b""
        return os.read(self._events, 2**16)

    def _close(self, outcome: Outcome) -> None:
        self._outcome = outcome
        commands, self._commands = self._commands, -1
        os.close(commands)
        os.close(self._events)
        with suppress(ChildProcessError):
            os.waitpid(self._pid, 0)
        shutil.rmtree(self._folder, ignore_errors=True)
        for name, line in _salvage(self._flow):
            if not any(line in error for error in outcome.errors):
                outcome.errors.append(f"block '{name}': {line}")
                outcome.status, outcome.summary["state"] = outcome.status or 1, "failed"

    def _supervise(self, flow: Flow, frames: int | None, commands: int, events: int) -> NoReturn:
        try:
            os.setpgid(0, 0)  # Ctrl-C is for the launcher alone
            for number in (signal.SIGINT, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)
            os.close(self._commands)
            os.close(self._events)
            nowhere = os.open(os.devnull, os.O_RDWR)
            for descriptor in (0, 1, 2):
                if descriptor not in (commands, events):
                    os.dup2(nowhere, descriptor)
            setproctitle(f"nfstream supervisor of {flow.name}")
            reports, launcher = Events(events), os.getppid()
            try:
                outcome = Supervisor(flow, frames, self._folder, commands, reports).run()
            except Exception as error:
                cause = cause_of(error)
                if isinstance(error, OSError) and error.filename:
                    cause = f"{error.filename}: {error.strerror}"
                outcome = {"status": 1, "summary": _failed(f"the flow cannot run: {cause}"), "tables": []}
            shutil.rmtree(self._folder, ignore_errors=True)
            if os.getppid() != launcher:
                _salvage(flow)
            reports.close(outcome)
        finally:
            os._exit(0)


def _salvage(flow: Flow) -> list[tuple[str, str]]:
    """What each block says of the output that it left unfinished."""
    lines: list[tuple[str, str]] = []
    for node in flow.local:
        try:
            lines += [(node.name, str(line)) for line in node.block.salvage()]
        except Exception as error:
            lines.append((node.name, f"its salvage failed: {cause_of(error)}"))
    return lines


def _failed(cause: str) -> dict[str, Any]:
    return {"state": "failed", "errors": [cause], "blocks": {}, "links": [], "results": {}}


def run_flow(
    flow: Flow, frames: int | None = None, on_log: Listener | None = None, on_status: Listener | None = None
) -> Outcome:
    """Run a flow to its end, obeying signals."""
    with Run(flow, frames) as run, run.obeying_signals():
        return run.wait(on_log, on_status)
