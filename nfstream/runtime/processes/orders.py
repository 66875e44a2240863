"""What the supervisor tells a block. Orders are a state, not events, so a restart needs no history."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import msgpack

from nfstream.runtime.links.ledger import HIGHEST, Ledger


@dataclass
class Orders:
    frames: float = math.inf  # a source ends after so many
    drain: bool = False  # a source ends now
    until: float = math.inf  # begin no higher sequence number
    set_aside: list[int] = field(default_factory=list)
    changes: list[Any] = field(default_factory=list)  # number, first frame, and all the parameters
    topics: list[str] = field(default_factory=list)
    hold: bool = False  # begin nothing until further orders

    def write(self, ledgers: Sequence[Ledger]) -> None:
        packed = msgpack.packb(vars(self))
        for ledger in ledgers:
            ledger.orders.write(packed)

    @classmethod
    def read(cls, ledger: Ledger) -> "Orders":
        return cls(**ledger.orders.load())


@contextmanager
def hold(orders: Orders, ledgers: Sequence[Ledger]) -> Iterator[int]:
    """Gives the highest number that any replica has begun; none begins another before it sees the changes.

    A worker notes a number and then looks for orders, and this writes the order and then reads the numbers.
    So one of the two sees the other, without waiting for a block that is busy, hung or dead.
    """
    orders.hold = True
    orders.write(ledgers)
    time.sleep(0.001)  # lets stores on other cores land
    try:
        yield int(max(ledger.cells[HIGHEST] for ledger in ledgers))
    finally:
        orders.hold = False
        orders.write(ledgers)
