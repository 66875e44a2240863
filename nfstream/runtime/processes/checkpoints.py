"""Why a restart loses and repeats nothing.

Now and then a worker notes a checkpoint: its position, counts and state. Once the receivers have committed
all that it sent up to there, it stores the checkpoint and acknowledges its own inputs. A restart goes back
to the stored checkpoint, the senders still have what followed, and receivers drop what they already have.
"""

from collections import deque
from typing import Any

import msgpack

from nfstream.runtime.links import wire
from nfstream.runtime.links.inbox import Inbox
from nfstream.runtime.links.ledger import COMMITTED, EMITTED, FRAMES_IN, MAX_STATE_BYTES, Ledger
from nfstream.runtime.links.outbox import Outbox


class Checkpoints:
    def __init__(self, ledger: Ledger, inbox: Inbox, outbox: Outbox) -> None:
        self.ledger, self.inbox, self.outbox = ledger, inbox, outbox
        self.pending: deque[tuple[Any, ...]] = deque()  # noted, and not yet stored

    def go_back(self, live: bool) -> tuple[int, Any]:
        """Wind counts and lanes back to the stored checkpoint, and return its position and state."""
        cells = self.ledger.cells
        empty: Any = [-1, [0] * len(cells[FRAMES_IN:]), self.inbox.counts(), self.outbox.counts(), b""]
        position, counters, counts_in, counts_out, state = self.ledger.checkpoint.load() or empty
        if live and position < wire.LAST:
            position = int(cells[EMITTED])  # what a live source had is gone, and is counted as dropped
        else:
            for cell, value in enumerate(counters, FRAMES_IN):
                cells[cell] = value
        self.inbox.resume(position, counts_in)
        self.outbox.resume(position, counts_out)
        return position, wire.unpack_state(state) if state else None

    def note(self, position: int, state: Any) -> None:
        packed = b"" if state is None else wire.pack_state(state)
        packed = packed if len(packed) <= MAX_STATE_BYTES else b""
        counters = self.ledger.cells[FRAMES_IN:].tolist()
        self.pending.append((position, counters, self.inbox.counts(), self.outbox.counts(), packed))
        self.commit()

    def commit(self) -> None:
        """Store the latest checkpoint whose frames the receivers have committed, and acknowledge it."""
        latest = None
        while self.pending and self.outbox.settled(self.pending[0][0]):
            latest = self.pending.popleft()
        if latest:
            self.ledger.checkpoint.write(msgpack.packb(latest))
            self.ledger.cells[COMMITTED] = latest[0]
            self.inbox.acknowledge(latest[0], latest[2])
