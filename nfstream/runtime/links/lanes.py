"""A link between replicated blocks is several lanes, one from each sending process to each receiving one.

Which replica handles a frame depends only on its number. So the frames of a join meet in one process, a
restarted replica gets its own frames again, and a receiver knows which lane to wait for.
"""

from dataclasses import dataclass
from pathlib import Path

from nfstream.runtime.flowfiles.graph import Flow, Link
from nfstream.runtime.security import Keys, replica_address

_GOLDEN, _TURN = 0x9E3779B9, 2**32  # multiples of the golden ratio spread evenly, at any stride


@dataclass(frozen=True)
class Lane:
    link: Link
    sender: int  # replica numbers
    receiver: int
    low: int  # it carries the numbers whose hash lies in [low, high)
    high: int
    address: str
    keys: Keys | None
    public: bool  # the flow names its address, which is so not in the private folder
    remote: bool  # its ends are on different hosts

    @property
    def name(self) -> str:
        """The same on both hosts, if they run the same flow."""
        link = self.link
        return (
            f"{link.sender}#{self.sender}>{link.receiver}#{self.receiver}.{link.port}/{self.high - self.low}"
        )

    @property
    def whole(self) -> bool:
        return self.high - self.low == _TURN

    def carries(self, seq: int) -> bool:
        return self.low <= seq * _GOLDEN % _TURN < self.high

    def carries_any(self, after: int, through: int) -> bool:
        for seq in range(after + 1, through + 1):  # noqa: SIM110, as a loop is faster
            if self.low <= seq * _GOLDEN % _TURN < self.high:
                return True
        return False


def keeps_newest(lanes: list[Lane]) -> bool:
    """Whether a process with these lanes must be prompt, since a delay on one of them drops frames."""
    return any(lane.link.delivery == "newest" for lane in lanes)


def plan_lanes(flow: Flow, folder: Path) -> list[Lane]:
    """The lanes with an end on this host. Those with no address of their own get an ipc one in `folder`."""
    lanes = []
    numbers = {name: number for number, name in enumerate(flow.nodes)}
    for link in flow.links:
        sender, receiver = flow.nodes[link.sender], flow.nodes[link.receiver]
        if not (sender.local or receiver.local):
            continue
        senders, receivers = sender.options.replicas, receiver.options.replicas
        base = sender.options.bind or f"ipc://{folder}/{numbers[link.sender]}"
        public, remote = bool(sender.options.bind), sender.local != receiver.local
        keys = flow.keys if public else None
        for one in range(senders):
            for other in range(receivers):
                low = max(_TURN * one // senders, _TURN * other // receivers)
                high = min(_TURN * (one + 1) // senders, _TURN * (other + 1) // receivers)
                if low < high:
                    address = replica_address(base, one)
                    lanes.append(Lane(link, one, other, low, high, address, keys, public, remote))
    return lanes
