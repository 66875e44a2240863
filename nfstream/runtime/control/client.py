"""Watching and steering a running flow."""

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import msgpack
import zmq

from nfstream.errors import InputError
from nfstream.runtime import security
from nfstream.runtime.control import registry

PROTOCOL = 1


class FlowGone(ConnectionError):
    """The flow does not answer. If it has `ended`, it never will."""

    def __init__(self, message: str, ended: bool) -> None:
        super().__init__(message)
        self.ended = ended


class Client:
    """A connection to a flow's supervisor, for one thread at a time.

    Each call is one request, which takes about a millisecond on one host. It raises InputError if the flow
    refuses it, and FlowGone if no answer comes in `timeout` seconds.
    """

    def __init__(self, address: str, keys: security.Keys | None = None, timeout: float = 5.0) -> None:
        self.address, self.timeout = address, timeout
        self._number = 0
        self._context = zmq.Context()
        self._socket = security.make_socket(self._context, zmq.DEALER, address)
        self._socket.immediate = 1  # or a request that timed out would be carried out on reconnecting
        security.connect(self._socket, address, keys)

    @classmethod
    def attach(cls, target: str | None = None, keys: Path | None = None, insecure: bool = False) -> Self:
        """Connect to a flow by name, file, process id or address; with no target, to the only one."""
        if not target or "://" not in target:
            return cls(registry.find_flow(target).address)
        security.check_address(target)
        if not (keys or insecure or security.is_local(target)):
            raise InputError(f"{target} is beyond loopback: give --keys FILE, or --insecure")
        return cls(target, security.read_keys(keys) if keys else None)

    def status(
        self, topics: Mapping[str, Sequence[str]] | None = None, logs_after: int | None = None
    ) -> dict[str, Any]:
        """The flow's state, blocks, links and live changes.

        With `topics` (by block, possibly none) each block also has `telemetry`: its newest values, with the
        `seq` they belong to. Blocks compute them only while such calls keep coming, so the first may give {}.
        With `logs_after`, `logs` has the lines whose `number` is higher.
        """
        status = self._ask("status", topics=topics, logs_after=logs_after)
        for block in status["blocks"].values():
            if "telemetry" in block:
                block["telemetry"] = msgpack.unpackb(block["telemetry"] or b"\x80", strict_map_key=False)
        return status

    def describe(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By block and parameter: type, choices, default, unit, help, required, live."""
        return self._ask("describe")

    def set(self, block: str, values: Mapping[str, Any]) -> dict[str, Any]:
        """Change live parameters. Returns the `values`, and `from_seq`, the first frame they hold for."""
        return self._ask("set", block=block, values=values)

    def try_set(self, block: str, values: Mapping[str, Any]) -> None:
        """Raise what `set` would, and change nothing."""
        self._ask("set", block=block, values=values, trial=True)

    def pause(self) -> int:
        """Hold the sources; what they have sent still goes through. Returns the last frame's number."""
        return self._ask("pause")

    def step(self, frames: int = 1) -> int:
        """Let so many more frames through, and pause. Returns the last one's number."""
        return self._ask("step", frames=frames)

    def resume(self) -> None:
        self._ask("resume")

    def drain(self) -> None:
        """End the sources, and let the flow finish what they have sent."""
        self._ask("drain")

    def quit(self) -> None:
        """End the flow now. Blocks still close their files."""
        self._ask("quit")

    def close(self) -> None:
        self._context.destroy(linger=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, command: str, **arguments: Any) -> Any:
        self._number += 1
        try:
            request = msgpack.packb([PROTOCOL, self._number, command, arguments], default=str)
        except ValueError as error:
            raise InputError(f"the value cannot be sent: {error}") from None
        deadline = time.monotonic() + self.timeout
        self._await(zmq.POLLOUT, deadline)
        self._socket.send(request, zmq.DONTWAIT)
        while True:
            self._await(zmq.POLLIN, deadline)
            try:
                _, number, faults, result = msgpack.unpackb(self._socket.recv(), strict_map_key=False)
            except (ValueError, TypeError):
                raise InputError(f"{self.address} is not the control address of a flow") from None
            if number == self._number:  # else the late answer to an earlier request
                if faults:
                    raise InputError(*faults)
                return result

    def _await(self, event: int, deadline: float) -> None:
        while not self._socket.poll(50, event):
            if self.address.startswith("ipc://") and not os.path.exists(self.address.removeprefix("ipc://")):
                raise FlowGone("the flow has ended", ended=True)
            if time.monotonic() > deadline:
                hint = "; is it running, and are the keys the same?" * self.address.startswith("tcp")
                raise FlowGone(f"no answer from the flow at {self.address}{hint}", ended=False)
