"""The figures of a flow, read from its blocks' ledgers."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from nfstream.runtime.flowfiles.graph import Flow, Link
from nfstream.runtime.links import ledger
from nfstream.runtime.links.lanes import Lane
from nfstream.runtime.processes.replica import Replica

_SAMPLE_S = 0.5
_SAMPLES = 5  # rates and shares are over the last two seconds or so
_STARVED_S = 2.0
_TIMES = {"waiting": ledger.WAITING_S, "computing": ledger.COMPUTING_S, "blocked": ledger.BLOCKED_S}


class Gauges:
    def __init__(self, flow: Flow, replicas: Mapping[str, Sequence[Replica]]) -> None:
        self.flow, self.replicas = flow, replicas
        self._senders: dict[Lane, Any] = {}  # each local end's cells
        self._receivers: dict[Lane, Any] = {}
        for each in (replica for group in replicas.values() for replica in group):
            self._senders.update(zip(each.lanes_out, each.ledger.lanes_out, strict=True))
            self._receivers.update(zip(each.lanes_in, each.ledger.lanes_in, strict=True))
        self._lanes: dict[Link, list[Lane]] = {}
        for lane in self._senders | self._receivers:
            self._lanes.setdefault(lane.link, []).append(lane)
        self._first = self._read()
        self._samples = deque([self._first], maxlen=_SAMPLES)

    def _read(self) -> tuple[float, dict[str, list[float]]]:
        """The time, and each block's cells summed over its replicas."""
        return time.monotonic(), {
            name: [sum(column) for column in zip(*(each.cells.tolist() for each in group), strict=True)]
            for name, group in self.replicas.items()
        }

    def sample(self, now: float) -> bool:
        """Note the counters, if that is due."""
        due = now >= self._samples[-1][0] + _SAMPLE_S
        if due:
            self._samples.append(self._read())
        return due

    def figures(self, over: bool = False) -> dict[str, Any]:
        """Blocks and links. Once the flow is `over`, rates are from its first frame to its last."""
        links = [self._link(link, over) for link in self.flow.links if link.kind and link in self._lanes]
        (then, before), (now, totals) = self._first if over else self._samples[0], self._read()
        span = now - then
        if over:
            began = [r.cells for group in self.replicas.values() for r in group if r.cells[ledger.FIRST_AT]]
            span = max((c[ledger.ACTIVE_AT] for c in began), default=0) - min(
                (c[ledger.FIRST_AT] for c in began), default=0
            )
        blocks = {}
        for name, total in totals.items():
            state, note = self.state(name, now)
            change = [new - old for new, old in zip(total, before[name], strict=True)]
            blocks[name] = {
                "type": self.flow.nodes[name].type_name,
                "state": "running" if state in _TIMES else state,
                "note": note,
                **self._counts(name, total, [link for link in links if link["receiver"] == name]),
                **self._rates(name, change, max(span, 1e-6), "finished" if over else state),
            }
        return {"blocks": blocks, "links": links}

    def _counts(self, name: str, total: list[float], inputs: list[dict[str, Any]]) -> dict[str, Any]:
        group = self.replicas[name]
        offered = max((link["received"] + link["dropped"] for link in inputs), default=0)
        lost = max((link["dropped"] for link in inputs), default=0)
        return {
            "pids": [each.pid for each in group if each.pid],
            "replicas": len(group),
            "seq": int(max(each.cells[ledger.EMITTED] for each in group)),
            "frames_in": int(total[ledger.FRAMES_IN]),
            "frames_out": int(total[ledger.FRAMES_OUT]),
            "dropped": min(lost, max(0, offered - int(total[ledger.FRAMES_IN]))),  # on all its links
            "restarts": sum(max(0, each.starts - 1) for each in group),
            "refused": int(total[ledger.REFUSED]),
            "incomplete": int(total[ledger.INCOMPLETE]),
            "marked": int(total[ledger.MARKED]),
            "set_aside": sorted(group[0].orders.set_aside),
            "queue": max((link["queued"] for link in inputs), default=0),
        }

    def _rates(self, name: str, change: list[float], span: float, state: str) -> dict[str, Any]:
        frames = change[ledger.FRAMES_OUT if self.flow.nodes[name].is_source else ledger.FRAMES_IN]
        whole = span * len(self.replicas[name])
        seconds = {key: change[cell] for key, cell in _TIMES.items()}
        # Time is booked at the end of a frame or a wait, so the rest belongs to what goes on now.
        seconds[state if state in _TIMES else "waiting"] += max(0.0, whole - sum(seconds.values()))
        if state == "finished":  # leave out the wait for the first frame and for the end
            seconds["waiting"] = max(0.0, whole - seconds["computing"] - seconds["blocked"])
        return {
            "frames_per_s": max(0.0, frames) / span,
            "latency_s": change[ledger.LATENCY_S] / change[ledger.TIMED] if change[ledger.TIMED] else None,
            **{key: value / sum(seconds.values()) for key, value in seconds.items()},
        }

    def _link(self, link: Link, over: bool) -> dict[str, Any]:
        sent = received = dropped = 0.0
        for lane in self._lanes[link]:
            sender = self._senders.get(lane) or self._receivers[lane]
            receiver = self._receivers.get(lane) or sender
            got, gaps = receiver[ledger.RECEIVED], receiver[ledger.DROPPED]  # before `sent`, which runs ahead
            gone = sender[ledger.SENT]
            if over and not lane.remote:
                gaps = gone - got  # what a flow that was cut short had on its way is lost
            sent += gone
            received += got
            dropped += max(gaps, min(sender[ledger.EVICTED], gone - got))
        return {
            "sender": link.sender,
            "receiver": link.receiver,
            "port": link.port,
            "kind": link.kind,
            "delivery": link.delivery,
            "capacity": link.queue,
            "sent": int(sent),
            "received": int(received),
            "dropped": int(dropped),
            "queued": int(sent - received - dropped),
        }

    def state(self, name: str, now: float) -> tuple[str, str]:
        """A block's phase or trouble, and a note on the trouble."""
        group = self.replicas[name]
        phases = [int(each.cells[ledger.PHASE]) for each in group]
        if all(phase == ledger.FINISHED for phase in phases):
            return "finished", ""
        if any(each.starts and not each.pid for each in group):
            return "restarting", ""
        phase, node = min(phases), group[0].node
        quiet = now - max(each.cells[ledger.ACTIVE_AT] for each in group) > _STARVED_S
        if quiet and phase != ledger.STARTING:
            for lane in (lane for each in group for lane in each.lanes_out if lane.remote):
                if not self._senders[lane][ledger.CONNECTED]:
                    return "unconnected", f"waiting for '{lane.link.receiver}' to connect to {lane.address}"
        if quiet and phase == ledger.WAITING:
            if getattr(node.block, "live", False):
                return "starved", f"no data from {node.block.address() or 'its source'}"
            if remote := {lane.address for each in group for lane in each.lanes_in if lane.remote}:
                return "starved", f"no data from {', '.join(sorted(remote))}"
        return ledger.PHASE_NAMES[phase], ""
