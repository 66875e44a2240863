"""The monitor's diagnosis of a running flow: which frames it keeps, and when it looks at them."""

import logging
import math
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from nfstream.blocks.diagnosis import sample_of, synchronise, wiring
from nfstream.blocks.geometry import array_of
from nfstream.metrics.diagnosis import Case, Finding, Fit, Sample, diagnose
from nfstream.metrics.diagnosis.pilots import UNEXPLAINED
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.health import clipped_share
from nfstream.runtime.frame import Frame, Stream
from nfstream.wording import listed

_HEARD, _SILENT = 8, 2  # frames that are kept
_MOST_BYTES = 2**24  # of their samples
_SHORTEST_PAUSE_S = 1.0
_PAUSE, _WATCHED_PAUSE = 100, 10  # times what the last look took
_MORE = (
    "To test the receiver as well, give the monitor the estimator's snapshots: samples = BLOCK in its inputs."
)


class Kept(NamedTuple):
    estimates: dict[str, Frame]
    samples: Frame | None


class Watch:
    """Keeps a few recent frames, and diagnoses them in a thread of its own, so that the flow never waits.

    `lines` has each estimator's causes and cures. With no console, a flow that fits well and sends no
    samples is looked at only when it ends.
    """

    def __init__(
        self, streams: Mapping[str, Stream], config: ArrayConfig | None, log: logging.Logger
    ) -> None:
        self.lines: dict[str, list[str]] = {}
        self._streams, self._config, self._log = streams, config or ArrayConfig(), log
        self._heard: deque[Kept] = deque(maxlen=_HEARD)
        self._silent: deque[Kept] = deque(maxlen=_SILENT)
        self._fresh = False  # frames have been kept since the last look
        self._ended, self._took = time.monotonic(), 0.0
        self._logged: set[str] = set()
        self._thread = ThreadPoolExecutor(1)
        self._running: Future[None] | None = None

    def offer(self, estimates: dict[str, Frame], samples: Frame | None, due: bool) -> None:
        """Keep the first frames with a user, and later ones that are `due`."""
        if not due and len(self._heard) == _HEARD:
            return
        heard = any(
            each.meta.get("user_count") != 0 and each.meta.get("valid", True) for each in estimates.values()
        )
        kept = self._heard if heard else self._silent
        if samples is None and any(each.samples for each in kept) and not due:
            return
        kept.append(Kept(estimates, samples))
        while len(kept) > 1 and sum(_bytes(each.samples) for each in kept) > _MOST_BYTES:
            kept.popleft()
        self._fresh = True
        if due and (samples or not heard or any(fit_of([each]).bad for each in _judged(estimates).values())):
            self.refresh(watched=False)

    def refresh(self, watched: bool) -> None:
        """Start a look at the frames, unless one is under way or the last is too recent."""
        if self._running and self._running.done():
            done, self._running = self._running, None
            done.result()
        pause = max(_SHORTEST_PAUSE_S, self._took * (_WATCHED_PAUSE if watched else _PAUSE))
        if self._fresh and not self._running and time.monotonic() > self._ended + pause:
            self._fresh = False
            self._running = self._thread.submit(self._look, [*self._heard, *self._silent], True)

    def finish(self) -> None:
        """Bring `lines` up to date now."""
        if running := self._running:
            self._running = None
            running.result()
        if self._fresh:
            self._fresh = False
            self._look([*self._heard, *self._silent], False)

    def _look(self, kept: list[Kept], aloud: bool) -> None:
        began, lines = time.thread_time(), {}
        for name in dict.fromkeys(name for each in kept for name in _judged(each.estimates)):
            found = self._findings(name, [each for each in kept if name in each.estimates])
            lines[name] = [each.text(flow=True) for each in found]
            for each in found:
                if aloud and each.fault and each.cause not in self._logged:
                    self._logged.add(each.cause)
                    self._log.warning("%s: %s", name, each.text(flow=True))
        self.lines = lines
        self._ended, self._took = time.monotonic(), time.thread_time() - began

    def _findings(self, name: str, kept: list[Kept]) -> list[Finding]:
        newest = max((each.estimates[name] for each in kept), key=lambda frame: frame.seq)
        if "positions_m" not in newest.arrays or "wavelength_m" not in newest.meta:
            return []
        method = newest.meta.get("method", "")
        frames = [each.estimates[name] for each in kept if _alike(each.estimates[name], newest)]
        inputs = [each.samples for each in kept if each.samples and _alike(each.samples, newest)]
        if method in ("ls", "pr-ml"):
            inputs = [each for each in inputs if "S" in each.arrays]
            if not inputs and _heard_only_blindly(name, kept):
                return [UNEXPLAINED]
        array = array_of(inputs[0] if inputs else newest)
        samples = [sample_of(each.arrays, each.meta) for each in inputs or frames]
        extra = self._streams[name].extra if name in self._streams else {}
        case = Case(
            array,
            samples,
            fit_of(frames),
            method,
            {**extra.get("settings", {}), "mode": newest.meta.get("mode")},
            sample_rate_hz=extra.get("sample_rate_hz")
            or (inputs[0].meta.get("sample_rate_hz") if inputs else None),
            tuned_hz=extra.get("tuned_hz"),
            synced=bool(extra.get("synced")),
            synchronise=synchronise,
            **wiring(self._config, array.elements),
        )
        headline, findings = diagnose(case)
        findings = [each for each in findings if each.cause != "paper" and (headline or case.fit.bad)]
        if findings and not inputs and findings[0].cause in ("gains", "unknown", "multipath"):
            findings.append(Finding("samples", _MORE))
        return _clipping(case, samples) or findings


def _clipping(case: Case, samples: list[Sample]) -> list[Finding]:
    """Clipping makes harmonics, which pass for further sources and mislead the other tests."""
    Y = samples[0].Y
    if Y is None or Y.ndim > 2 or (case.fit.plain and case.fit.users < 1.2):
        return []
    shares = np.array([clipped_share(np.r_[row.real, row.imag]) for row in Y[:, :4096]])
    if shares.max() < 0.005:
        return []
    channels = [case.channels[each] for each in np.flatnonzero(shares).tolist()]
    said = f"Channels {listed(channels)} are clipped, in up to {shares.max():.1%} of their values."
    return [Finding("clipping", said, keys="Lower the radio's gain.")]


def _heard_only_blindly(name: str, kept: list[Kept]) -> bool:
    """Whether pilots mostly find nobody where a blind estimator, which is the less sensitive, finds users."""
    missed = [
        each.estimates[name].meta.get("user_count") == 0
        and any(other.meta.get("blind") and other.meta.get("user_count") for other in each.estimates.values())
        for each in kept
    ]
    return sum(missed) > max(len(missed) / 2, 1)


def _judged(estimates: dict[str, Frame]) -> dict[str, Frame]:
    """Beside another estimator MUSIC is the baseline, and leaves energy over by design."""
    methods = {name: each.meta.get("method") for name, each in estimates.items()}
    baseline = bool({"pr-ml", "pr-cf"} & set(methods.values()))
    return {name: each for name, each in estimates.items() if not (baseline and methods[name] == "music")}


def fit_of(frames: list[Frame]) -> Fit:
    """What frames of estimates say of their own fit."""
    users, paths, explained, misfits = [], [], [], []
    for frame in frames:
        if (
            frame.meta.get("valid", True)
            and frame.meta.get("user_count") != 0
            and "azimuth_deg" in frame.arrays
        ):
            counts = np.isfinite(frame["azimuth_deg"]).sum(axis=1)
            users.append(frame.meta.get("user_count") or len(counts))
            paths += counts[counts > 0].tolist()
            explained += np.ravel(frame.arrays.get("explained", ())).tolist()
            misfits += np.ravel(frame.arrays.get("misfit", ())).tolist()

    def mean(values: list[Any], otherwise: Any) -> Any:
        known = [value for value in values if math.isfinite(value)]
        return sum(known) / len(known) if known else otherwise

    misfit = mean([math.log(value) for value in misfits if value > 0], None)
    return Fit(
        mean(users, 0), mean(paths, 0), mean(explained, 1), None if misfit is None else math.exp(misfit)
    )


def _alike(one: Frame, other: Frame) -> bool:
    """Whether two frames are of the same elements and frequencies."""
    return one.meta.get("wavelength_m") == other.meta["wavelength_m"] and all(
        np.array_equal(one.arrays.get(key, ()), other.arrays.get(key, ()))
        for key in ("positions_m", "frequencies_hz")
    )


def _bytes(frame: Frame | None) -> int:
    return sum(each.nbytes for each in frame.arrays.values()) if frame else 0
