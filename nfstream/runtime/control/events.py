"""What the supervisor tells the launcher, and the log that consoles read."""

import os
import time
from collections import deque
from typing import Any

from nfstream.runtime.links.wire import pack_plain

_MAX_UNREAD_BYTES = 2**23
_LOG_LINES = 500


class Events:
    """Writes to the launcher's pipe without ever waiting for it. If it is long unread, lines are left out."""

    def __init__(self, pipe: int) -> None:
        self.pipe = pipe
        self.unread = bytearray()
        self.logs: deque[dict[str, Any]] = deque(maxlen=_LOG_LINES)
        self._left_out = 0

    def log(self, block: str, level: str, text: str) -> None:
        number = self.logs[-1]["number"] + 1 if self.logs else 1
        line = {"number": number, "time": time.time(), "block": block, "level": level, "text": text}
        self.logs.append(line)
        if len(self.unread) < _MAX_UNREAD_BYTES:
            self._admit_gap()
            self.tell("log", line)
        else:
            self._left_out += 1

    def tell(self, what: str, value: Any) -> None:
        self.unread += pack_plain([what, value])

    def flush(self) -> None:
        try:
            del self.unread[: os.write(self.pipe, self.unread)]
        except BlockingIOError:
            pass
        except OSError:
            self.unread.clear()

    def close(self, outcome: dict[str, Any]) -> None:
        self._admit_gap()
        self.tell("outcome", outcome)
        os.set_blocking(self.pipe, True)
        while self.unread:
            self.flush()

    def _admit_gap(self) -> None:
        if self._left_out:
            text = f"{self._left_out} lines were left out, as the output was not being read"
            self.tell("log", {**self.logs[-1], "level": "warning", "text": text})
            self._left_out = 0
