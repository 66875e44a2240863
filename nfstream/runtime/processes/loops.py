"""The two kinds of worker: one for sources, and one for blocks with inputs."""

import math
from time import monotonic, time as wall_time
from typing import Any

from nfstream.errors import InputError
from nfstream.runtime.block import BlockError, EndOfStream, Output, Source, output_frames
from nfstream.runtime.contracts import SenderError, blame, malformed
from nfstream.runtime.links.ledger import (
    ACTIVE_AT,
    BLOCKED,
    COMPUTING_S,
    CURRENT,
    EMITTED,
    FRAMES_IN,
    FRAMES_OUT,
    INCOMPLETE,
    PHASE,
    SET_ASIDE,
    WAITING,
    WAITING_S,
)
from nfstream.runtime.links.wire import LAST
from nfstream.runtime.processes.recovery import report_failure
from nfstream.runtime.processes.worker import Worker

_LISTEN_S = 0.02  # a live source's longest wait between looks at its links
_CATCH_UP_S = 0.05  # a paced source makes up for no longer a delay than this


class BlockWorker(Worker):
    _vetted = False

    def loop(self) -> None:
        inbox, outbox, cells = self.inbox, self.outbox, self.cells
        while (seq := inbox.ready()) != LAST:
            if outbox.full:
                self.idle(BLOCKED)
            elif seq is None:
                self.idle(WAITING)
            elif self.claim(seq):
                arguments, sample, restarted, commit = inbox.take(seq)
                output, time = None, 0.0
                if sample is not None:
                    time = sample.time
                    cells[FRAMES_IN] += 1
                    if seq in self.orders.set_aside:
                        cells[SET_ASIDE] += 1
                    elif arguments is None:
                        cells[INCOMPLETE] += 1
                    else:
                        output = self._process(arguments)
                self.emit(seq, output_frames(self.block, output), time, restarted, commit)

    def _process(self, arguments: list[Any]) -> Output:
        """Call the block. No restart mends a faulty frame, so that ends the flow in the sender's name."""
        try:
            output: Output = self.block.process(*arguments)
        except BlockError:
            raise
        except Exception as error:
            fault = blame(error, self.inbox.as_sent(), self.node.name)
            if fault is None:
                raise
            strangers = self.node.strangers.get(fault.sender, [])
            raise SenderError(strangers[0] if len(strangers) == 1 else fault.sender, *fault.faults) from None
        if not (self._vetted or self.restarted):
            self._vetted = True
            for sender, frame in self.inbox.as_sent():
                for text in malformed(frame):
                    self.block.log.warning("the first %s frame from '%s' has %s", frame.kind, sender, text)
        return output


class SourceWorker(Worker):
    def loop(self) -> None:
        source, cells = self.block, self.cells
        listens = type(source).wait is not Source.wait
        if source.live:  # receivers on other hosts may remember an earlier run of this one
            self.position = max([self.position, *(out.has for out in self.outbox.lanes if out.has < LAST)])
        cells[ACTIVE_AT] = monotonic()
        beat = -math.inf  # when the last paced frame was due
        while cells[FRAMES_OUT] + cells[SET_ASIDE] < self.orders.frames:
            seq = self.position + 1
            new = seq > cells[EMITTED]  # else a restart has gone back, and some receivers already have it
            if new and self.orders.drain:
                return
            if seq >= self.next_change:
                self.take_changes(seq)  # a new rate need not wait out the old one
            rate = source.rate() if new else None
            due = beat + 1 / rate if rate else -math.inf
            if self.outbox.full:
                self.idle(BLOCKED)
            elif self.clock < due:
                self.idle(WAITING, min(due - self.clock, 0.25))
            elif listens and seq <= self.orders.until and not self._listen():
                self.idle(WAITING, 0.0)
            elif self.claim(seq):
                if seq in self.orders.set_aside:
                    cells[SET_ASIDE] += 1
                    self.emit(seq, (), 0.0, (), False)
                    continue
                time, began = wall_time(), self.clock
                try:
                    frames = output_frames(source, source.produce(seq))
                except EndOfStream:
                    cells[CURRENT] = -1
                    return
                except (InputError, BlockError) as error:  # the frames before the fault still go through
                    report_failure(self.ledger, error)
                    cells[CURRENT] = -1
                    return self.end_flow()
                if frames:
                    self.emit(max(seq, int(frames[0].seq)), frames, time, (), False)
                    if source.live:  # its next frame may be long in coming
                        self.outbox.flush()
                    beat = due if began - due < _CATCH_UP_S else began
                else:
                    cells[CURRENT] = -1
                    self.idle(WAITING, 0.0 if listens else 0.002)

    def _listen(self) -> bool:
        self.outbox.flush()
        before = monotonic()
        self.cells[PHASE] = WAITING
        ready = self.block.wait(0.001 if self.outbox.backlog else _LISTEN_S)
        self.cells[COMPUTING_S] += before - self.clock
        self.clock = monotonic()
        self.cells[WAITING_S] += self.clock - before
        return ready
