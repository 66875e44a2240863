"""What follows a block's death: a restart after a delay, a frame set aside, or the end of the flow."""

import signal
from collections import Counter
from typing import NamedTuple

from nfstream.errors import InputError
from nfstream.runtime.block import BlockError
from nfstream.runtime.contracts import SenderError
from nfstream.runtime.flowfiles.catalog import cause_of
from nfstream.runtime.links.ledger import Ledger
from nfstream.runtime.links.wire import pack_plain

CRASHES_TO_SET_ASIDE = 3  # at one frame
SET_ASIDE_TO_FAIL = 5  # frames in a row
CRASHES_TO_FAIL = 5  # in a row outside any frame, as in `start`
FIRST_DELAY_S, LONGEST_DELAY_S = 0.05, 5.0


class Failure(NamedTuple):
    """Why a process ended. `status` is the flow's exit status if no restart can help, and otherwise 0."""

    status: int
    faults: list[str]
    block: str = ""  # the one at fault, if it is another


def report_failure(ledger: Ledger, error: BaseException) -> None:
    """In a block's process: leave word of an exception."""
    if isinstance(error, InputError):
        failure = Failure(2, [fault[:2000] for fault in error.faults[:100]])
        failure = failure._replace(block=error.sender) if isinstance(error, SenderError) else failure
    elif isinstance(error, BlockError):
        failure = Failure(1, [str(error)[:2000]])
    else:
        failure = Failure(0, [cause_of(error)])
    ledger.failure.write(pack_plain(failure))


def describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    names = {int(each): each.name for each in signal.Signals}
    return f"killed by {names.get(-code, f'signal {-code}')}"


class Verdict(NamedTuple):
    delay_s: float = 0.0
    set_aside: bool = False
    hopeless: str = ""  # why the block is given up


class Record:
    """One replica's recent deaths."""

    def __init__(self) -> None:
        self._at_frame: Counter[int] = Counter()
        self._elsewhere = 0
        self._in_a_row = 0
        self._set_aside_in_a_row = 0
        self._committed = -1
        self._successes = -1

    def judge(self, seq: int, committed: int, successes: int, outside: bool, idle: bool) -> Verdict:
        """Decide on a death at frame `seq` (-1 for none), after `successes` frames were handled in all.

        A kill from `outside` counts half, as it is seldom the frame's fault (running out of memory is), and
        not at all if the block was `idle`.
        """
        if committed > self._committed:
            self._committed, self._elsewhere, self._in_a_row = committed, 0, 0
            self._at_frame = Counter({at: n for at, n in self._at_frame.items() if at > committed})
        delay = min(FIRST_DELAY_S * 2 ** min(self._in_a_row, 16), LONGEST_DELAY_S)
        self._in_a_row += 1
        halves = 1 if outside else 2
        if seq < 0:
            self._elsewhere += 0 if outside and idle else halves
            if self._elsewhere >= 2 * CRASHES_TO_FAIL:
                return Verdict(hopeless=f"it failed {self._in_a_row} times in a row")
            return Verdict(delay)
        self._at_frame[seq] += halves
        if self._at_frame[seq] < 2 * CRASHES_TO_SET_ASIDE:
            return Verdict(delay)
        self._set_aside_in_a_row = self._set_aside_in_a_row + 1 if successes == self._successes else 1
        self._successes, self._in_a_row = successes, 0
        if self._set_aside_in_a_row >= SET_ASIDE_TO_FAIL:
            return Verdict(hopeless=f"it failed on {SET_ASIDE_TO_FAIL} frames in a row")
        return Verdict(FIRST_DELAY_S, set_aside=True)
