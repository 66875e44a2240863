"""A block's side of telemetry: computed only while somebody looks, and only the newest value is kept."""

from collections.abc import Collection
from time import monotonic

from nfstream.runtime.block import Block
from nfstream.runtime.flowfiles.catalog import cause_of
from nfstream.runtime.links.ledger import WATCHED_UNTIL, Ledger
from nfstream.runtime.links.wire import pack_plain

_INTERVAL_S = 0.2
_SHARE = 0.02  # of a block's time, at most; costly telemetry comes less often
_LONGEST_S = 2.0


class Publisher:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.due = 0.0
        self._failed = False

    def offer(self, block: Block, topics: Collection[str], seq: int, now: float) -> None:
        """Publish if anybody is looking, and set when to be called again."""
        if now < self.ledger.cells[WATCHED_UNTIL]:
            self.publish(block, topics, seq)
        self.due = now + min(max(_INTERVAL_S, (monotonic() - now) / _SHARE), _LONGEST_S)

    def publish(self, block: Block, topics: Collection[str], seq: int) -> None:
        try:
            self.ledger.telemetry.write(pack_plain({"seq": seq, **block.telemetry(topics)}))
        except Exception as error:  # looking at a block must not harm it
            if not self._failed:
                block.log.warning("its telemetry failed: %s", cause_of(error))
            self._failed = True
