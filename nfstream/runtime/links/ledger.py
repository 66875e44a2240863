"""Memory that a block's process shares with the supervisor, and that outlives the process.

A block counts here as it goes, so watching it costs it nothing, and a restart finds the counts again.
"""

import mmap
import time
from typing import Any

import msgpack

# Cells of `Ledger.cells`. Times are from time.monotonic.
(
    HEARTBEAT,
    PHASE,
    CURRENT,  # the sequence number in hand
    HIGHEST,  # the highest ever begun, by this process or those before it
    EMITTED,  # the highest ever passed on
    COMMITTED,  # the last that a restart will not bring again
    FIRST_AT,  # when its first frame was begun, or 0
    ACTIVE_AT,  # when a frame was last handled
    WAITING_S,
    COMPUTING_S,
    BLOCKED_S,
    LATENCY_S,  # summed over TIMED frames
    TIMED,
    REFUSED,
    WANTS_END,
    WATCHED_UNTIL,  # the supervisor writes this one
    FRAMES_IN,  # this and the rest are wound back to the checkpoint by a restart
    FRAMES_OUT,
    INCOMPLETE,
    SET_ASIDE,
    MARKED,
    _CELLS,
) = range(22)

# Cells of one end of a lane. Each end notes what it knows of the other.
SENT, RECEIVED, DROPPED, EVICTED, CONNECTED, _LANE_CELLS = range(6)

STARTING, CONNECTING, WAITING, COMPUTING, BLOCKED, PAUSED, STOPPING, FINISHED = range(8)
PHASE_NAMES = ("starting", "starting", "waiting", "computing", "blocked", "paused", "stopping", "finished")

MAX_STATE_BYTES = 32 * 2**20


class Mailbox:
    """The newest message of one writer. It is never seen half written, even if the writer is killed."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._memory = mmap.mmap(-1, 24 + 2 * capacity)  # pages cost nothing until they are written
        self.head = memoryview(self._memory)[:24].cast("q")  # the count of writes, and both slots' lengths

    def write(self, data: bytes) -> None:
        if len(data) > self.capacity:
            raise ValueError(f"{len(data)} bytes are past the limit of {self.capacity}")
        slot = (self.head[0] + 1) % 2
        start = 24 + slot * self.capacity
        self._memory[start : start + len(data)] = data
        self.head[1 + slot] = len(data)
        self.head[0] += 1

    def read(self) -> bytes:
        """The last message, or no bytes if there has been none."""
        while True:
            count = self.head[0]
            start = 24 + count % 2 * self.capacity
            data = self._memory[start : start + self.head[1 + count % 2]]
            if self.head[0] == count:
                return data

    def load(self) -> Any:
        """The last message unpacked, or None."""
        data = self.read()
        return msgpack.unpackb(data, strict_map_key=False) if data else None


class Ledger:
    """One replica's counters and mailboxes."""

    def __init__(self, lanes_in: int, lanes_out: int) -> None:
        count = _CELLS + _LANE_CELLS * (lanes_in + lanes_out)
        cells: Any = memoryview(mmap.mmap(-1, 8 * count)).cast("d")
        lanes = [cells[start : start + _LANE_CELLS] for start in range(_CELLS, count, _LANE_CELLS)]
        self.cells = cells[:_CELLS]
        self.lanes_in, self.lanes_out = lanes[:lanes_in], lanes[lanes_in:]
        for cell in (CURRENT, HIGHEST, EMITTED, COMMITTED):
            self.cells[cell] = -1
        self.cells[ACTIVE_AT] = time.monotonic()
        self.orders = Mailbox(4 * 2**20)  # from the supervisor
        self.checkpoint = Mailbox(MAX_STATE_BYTES + 2**20)
        self.telemetry = Mailbox(8 * 2**20)
        self.result = Mailbox(8 * 2**20)  # the summary and table
        self.failure = Mailbox(2**20)  # why the process ended
