"""The figures of a flow, read from its blocks' ledgers."""

import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from nfstream.runtime import ledger
from nfstream.runtime.flow import Flow, Link
from nfstream.runtime.lanes import Lane
from nfstream.runtime.process import Replica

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
        """Blocks and links. Once the flow is `over`, rates are of the whole run."""
        links = [self._link(link, over) for link in self.flow.links if link.kind and link in self._lanes]
        (then, before), (now, cells) = self._first if over else self._samples[0], self._read()
        blocks: dict[str, Any] = {}
        for name, group in self.replicas.items():
            node, total = group[0].node, cells[name]
            change = [new - old for new, old in zip(total, before[name], strict=True)]
            spent = sum(change[cell] for cell in _TIMES.values())
            span = spent / len(group) if over else now - then
            frames = max(0.0, change[ledger.FRAMES_OUT if node.is_source else ledger.FRAMES_IN])
            inputs = [link for link in links if link["receiver"] == name]
            offered = max((link["received"] + link["dropped"] for link in inputs), default=0)
            lost = any(link["dropped"] for link in inputs)
            state, note = self.state(name, now)
            timed = change[ledger.TIMED]
            blocks[name] = {
                "type": node.type_name,
                "state": state,
                "note": note,
                "pids": [each.pid for each in group if each.pid],
                "replicas": len(group),
                "seq": int(max(each.cells[ledger.EMITTED] for each in group)),
                "frames_in": int(total[ledger.FRAMES_IN]),
                "frames_out": int(total[ledger.FRAMES_OUT]),
                "dropped": max(0, offered - int(total[ledger.FRAMES_IN])) if lost else 0,
                "restarts": sum(max(0, each.starts - 1) for each in group),
                "refused": int(total[ledger.REFUSED]),
                "incomplete": int(total[ledger.INCOMPLETE]),
                "marked": int(total[ledger.MARKED]),
                "set_aside": sorted(group[0].orders.set_aside),
                "queue": max((link["queued"] for link in inputs), default=0),
                "frames_per_s": frames / span if span > 0 else 0.0,
                "latency_s": change[ledger.LATENCY_S] / timed if timed else None,
                # With no time booked, the block has been in one phase all along.
                **{
                    key: change[cell] / spent if spent else float(key == state)
                    for key, cell in _TIMES.items()
                },
            }
            if not over and spent and state in _TIMES and (unbooked := 1 - spent / len(group) / span) > 0.2:
                for key in _TIMES:  # a long frame's time is booked only at its end
                    blocks[name][key] = blocks[name][key] * (1 - unbooked) + unbooked * (key == state)
            if state in _TIMES:
                blocks[name]["state"] = "running"
        return {"blocks": blocks, "links": links}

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
            if phase == ledger.WAITING or not node.is_source:
                if getattr(node.block, "live", False):
                    return "starved", f"no data from {node.block.address() or 'its source'}"
                remote = {lane.address for each in group for lane in each.lanes_in if lane.remote}
                if remote and phase == ledger.WAITING:
                    return "starved", f"no data from {', '.join(sorted(remote))}"
        return ledger.PHASE_NAMES[phase], ""
