"""The block that gathers the figures which `nfstream estimate` prints."""

from collections.abc import Sequence
from typing import Any

from nfstream.metrics.review import Review
from nfstream.metrics.truth import Truth
from nfstream.runtime.block import Block, Input
from nfstream.runtime.frame import Frame, Stream


class ReviewBlock(Block):
    inputs = {"estimates": Input("estimates"), "truth": Input("truth", optional=True)}

    def check(self) -> Sequence[Stream]:
        return []

    def start(self) -> None:
        self.review = Review()

    def process(self, estimates: Frame, truth: Frame | None) -> None:
        known = Truth.of(self.streams["estimates"].array, truth.arrays, truth.meta) if truth else None
        self.review.add(estimates.seq, estimates.arrays, estimates.meta, known)

    def state(self) -> dict[str, Any]:
        return self.review.kept

    def restore(self, state: dict[str, Any]) -> None:
        self.review.kept = state

    def summary(self) -> dict[str, Any]:
        return self.review.figures()
