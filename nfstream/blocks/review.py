"""The block that gathers the figures which `nfstream estimate` prints."""

from collections.abc import Sequence
from typing import Any

from nfstream.metrics.review import Review
from nfstream.metrics.truth import Truth
from nfstream.runtime.block import Block, Input
from nfstream.runtime.frame import Frame, Stream

_KNOWN = ("H", "range_m", "azimuth_deg", "position_m")


class ReviewBlock(Block):
    inputs = {"estimates": Input("estimates"), "truth": Input("truth", optional=True)}

    def check(self) -> Sequence[Stream]:
        return []

    def start(self) -> None:
        self.review = Review()

    def process(self, estimates: Frame, truth: Frame | None) -> None:
        known = places = None
        if truth:
            H, range_m, azimuth_deg, places = map(truth.arrays.get, _KNOWN)
            if H is not None and H.shape[:-1] != estimates["H_hat"].shape[:-1]:
                H = None  # the samples were made into subcarriers on the way
            known = Truth(self.streams["estimates"].array, H, range_m, azimuth_deg)
        self.review.add(estimates.seq, estimates.arrays, estimates.meta, known, places)

    def state(self) -> dict[str, Any]:
        return self.review.kept

    def restore(self, state: dict[str, Any]) -> None:
        self.review.kept = state

    def summary(self) -> dict[str, Any]:
        return self.review.figures()
