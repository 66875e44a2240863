"""A sink for the soak and namespace tools: it boils all that it gets down to one hash."""

import hashlib
from typing import Any

from nfstream import Block, Frame, Input


class Digest(Block):
    """Hashes each frame's number and arrays in order, so a lost, repeated or altered frame changes it."""

    inputs = {"frames": Input(many=True)}

    def start(self) -> None:
        self.digest, self.frames = b"", 0

    def process(self, frames: dict[str, Frame]) -> None:
        running = hashlib.sha256(self.digest)
        for name, frame in sorted(frames.items()):
            running.update(f"{name} {frame.seq}".encode())
            for array in frame.arrays.values():
                running.update(array.tobytes())
        self.digest, self.frames = running.digest(), self.frames + 1

    def state(self) -> list[Any]:
        return [self.digest, self.frames]

    def restore(self, state: list[Any]) -> None:
        self.digest, self.frames = state

    def summary(self) -> dict[str, Any]:
        return {"digest": self.digest.hex(), "frames": self.frames}
