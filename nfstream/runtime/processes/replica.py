"""A block's process as the supervisor sees it, and what turns a fork into one."""

import ctypes
import gc
import importlib
import logging
import os
import signal
import struct
import sys
import time
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NoReturn

from setproctitle import setproctitle
from threadpoolctl import ThreadpoolController

from nfstream.runtime.flowfiles.graph import Node
from nfstream.runtime.links.lanes import Lane, keeps_newest
from nfstream.runtime.links.ledger import CURRENT, HEARTBEAT, PHASE, STARTING, Ledger
from nfstream.runtime.processes.loops import BlockWorker, SourceWorker
from nfstream.runtime.processes.orders import Orders
from nfstream.runtime.processes.recovery import Failure, Record, report_failure

ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LEVEL = "\x1e"  # encloses the level at the start of a log line; any other line was printed
_PR_SET_PDEATHSIG, _M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = 1, -1, -3
_SCHED_SETATTR = {"x86_64": 314, "aarch64": 274}  # system call numbers; libc has no name for it
_TURN_NS = 10_000_000
_LONGEST_LINE = 4000


def fork() -> int:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    with warnings.catch_warnings():  # other threads are ZeroMQ's or the caller's; the child uses neither
        warnings.simplefilter("ignore", DeprecationWarning)
        return os.fork()


def open_descriptors() -> set[int]:
    listed = {int(name) for name in os.listdir("/dev/fd")}
    return {descriptor for descriptor in listed if os.path.lexists(f"/dev/fd/{descriptor}")}


def prepare_forks(imports: Iterable[str] = ()) -> None:
    """Set what blocks inherit: one BLAS thread, pages that the collector leaves shared, kept memory.

    And these modules. One that cannot be imported is left for its block to report.
    """
    os.environ.update(ONE_THREAD)
    gc.disable()  # importing makes many objects and little garbage
    for name in imports:
        with suppress(Exception):
            importlib.import_module(name)
    gc.enable()
    for library in ThreadpoolController().lib_controllers:
        if library.num_threads != 1:
            library.set_num_threads(1)
    gc.freeze()
    if sys.platform == "linux":
        with suppress(AttributeError):  # glibc would return each frame's memory, and fault it in again
            ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 32 * 2**20)
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 16 * 2**20)


class Replica:
    """One of a block's processes, through all its restarts."""

    def __init__(self, node: Node, number: int, lanes: Sequence[Lane], orders: Orders) -> None:
        self.node, self.number, self.orders = node, number, orders
        self.lanes_in = [x for x in lanes if (x.link.receiver, x.receiver) == (node.name, number)]
        self.lanes_out = [x for x in lanes if (x.link.sender, x.sender) == (node.name, number)]
        self.ledger = Ledger(len(self.lanes_in), len(self.lanes_out))
        self.cells = self.ledger.cells
        self.record = Record()
        self.pid = 0  # while there is no process
        self.starts = 0
        self.start_at = 0.0
        self.hung = False
        self.output = self._wake = -1
        self._partial = b""

    def start(self, keep: Collection[int]) -> None:
        """Fork the process. Of the supervisor's descriptors it keeps those in `keep`."""
        self.cells[HEARTBEAT], self.cells[PHASE], self.cells[CURRENT] = time.monotonic(), STARTING, -1
        self.ledger.failure.write(b"")
        self.hung = False
        self.output, output = os.pipe()
        wake, self._wake = os.pipe()
        parent = os.getpid()
        self.pid = fork()
        if not self.pid:
            self._run(parent, keep, output, wake)
        self.starts += 1
        with suppress(OSError):
            os.setpgid(self.pid, self.pid)
        os.close(output)
        os.close(wake)
        os.set_blocking(self.output, False)
        os.set_blocking(self._wake, False)

    def wake(self) -> None:
        """Have it look at its orders now."""
        with suppress(OSError):
            os.write(self._wake, b".")

    def release(self) -> None:
        """Let it stop its block and exit."""
        if self._wake >= 0:
            os.close(self._wake)
            self._wake = -1

    def kill(self) -> None:
        """Kill it, and any process that it started."""
        if self.pid:
            with suppress(OSError):
                os.killpg(self.pid, signal.SIGKILL)

    def reap(self) -> int | None:
        """The exit code, once, if the process has ended."""
        if not self.pid or not os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            return None
        self.kill()
        code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
        self.pid = 0
        self.release()
        return code

    def failure(self) -> Failure | None:
        reported = self.ledger.failure.load()
        return Failure(*reported) if reported else None

    def read_lines(self) -> Iterator[tuple[str, str]]:
        """The level and text of what it has logged or printed."""
        data = None
        with suppress(BlockingIOError):
            data = os.read(self.output, 2**16) if self.output >= 0 else None
        *lines, self._partial = (self._partial + (data or b"")).split(b"\n")
        over = data == b"" or not self.pid
        if over or len(self._partial) > _LONGEST_LINE:
            lines, self._partial = [*lines, self._partial], b""
        if over and self.output >= 0:
            os.close(self.output)
            self.output = -1
        for line in lines:
            printed, *logged = line[:_LONGEST_LINE].decode(errors="replace").rstrip().split(_LEVEL, 2)
            if printed:
                yield "output", printed
            if len(logged) == 2:
                yield logged[0], logged[1]

    def _run(self, parent: int, keep: Collection[int], output: int, wake: int) -> NoReturn:
        code = 1
        try:
            os.setpgid(0, 0)
            if sys.platform == "linux":
                ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
            if os.getppid() == parent:
                _take_over_output(output)
                signal.set_wakeup_fd(-1)
                for number in (signal.SIGTERM, signal.SIGCHLD):
                    signal.signal(number, signal.SIG_DFL)
                for descriptor in open_descriptors() - {0, 1, 2, wake, *keep}:
                    os.close(descriptor)
                if not keeps_newest([*self.lanes_in, *self.lanes_out]):
                    _take_long_turns()
                setproctitle(f"nfstream: {self.node.name}")
                worker = SourceWorker if self.node.is_source else BlockWorker
                worker(self.node, self.ledger, self.lanes_in, self.lanes_out, wake, self.starts > 0).run()
                code = 0
        except BaseException as error:
            report_failure(self.ledger, error)
            if os.environ.get("NFSTREAM_DEBUG"):
                traceback.print_exc()
        finally:
            with suppress(Exception):
                sys.stdout.flush()
            os._exit(code)


def _take_long_turns() -> None:
    """Have blocks that share a core work through their frames in turn, each with its caches warm.

    Under the batch policy a woken block pushes no other off its core. Linux 6.12 added the length of a turn.
    """
    with suppress(AttributeError, OSError, KeyError):
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            request = struct.pack("IIQiIQQQ", 48, os.SCHED_BATCH, 0, os.nice(0), 0, _TURN_NS, 0, 0)
            ctypes.CDLL(None).syscall(_SCHED_SETATTR[os.uname().machine], 0, request, 0)


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = record.levelname.lower()
        with suppress(Exception):
            lines = "".join(f"{_LEVEL}{level}{_LEVEL}{line}\n" for line in record.getMessage().splitlines())
            os.write(2, lines.encode(errors="replace"))


def _take_over_output(pipe: int) -> None:
    """Send all that the block logs, warns or prints to the supervisor."""
    os.dup2(pipe, 1)
    os.dup2(pipe, 2)
    sys.stdout = sys.stderr = open(1, "w", buffering=1, errors="replace", closefd=False)  # noqa: SIM115
    logging.basicConfig(handlers=[_LogLines()], level=logging.WARNING, force=True)
    logging.getLogger("nfstream").setLevel(logging.INFO)
    warnings.showwarning = lambda message, *_, **__: logging.warning("%s", message)
