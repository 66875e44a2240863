"""One recording's way through an estimator: the flow for it, and running that flow with no processes."""

import re
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from nfstream.blocks.review import ReviewBlock
from nfstream.cli.reading import as_typed
from nfstream.errors import InputError
from nfstream.jobs.loading import build_flow
from nfstream.recordings.options import ReadOptions
from nfstream.recordings.reading.array_config import ArrayConfig
from nfstream.recordings.reading.recording import Recording
from nfstream.runtime.block import output_frames
from nfstream.runtime.flowfiles.graph import Flow
from nfstream.runtime.frame import Frame

_WITH_PILOTS = ("ls", "pr-ml")
_PATIENCE_S = 3600.0  # a large frame on a fine grid is slow, not hung


class Plan(NamedTuple):
    job: "Job"
    recording: Recording
    method: str
    frames: int
    flow: Flow


@dataclass(frozen=True)
class Job:
    source: Path | list[Path]
    options: ReadOptions
    config: ArrayConfig
    method: str | None
    settings: dict[str, Any]  # the estimator block's parameters
    window: int | None
    frames: int | None
    out: Path | None

    def named_files(self) -> list[Path]:
        sources = self.source if isinstance(self.source, list) else [self.source]
        return [*sources, *self.config.files(), *filter(None, [self.options.pilots])]

    def absolute(self) -> Self:
        """The same job for a worker, whose current folder is another."""
        source, pilots = self.source, self.options.pilots
        return replace(
            self,
            source=[path.absolute() for path in source] if isinstance(source, list) else source.absolute(),
            options=self.options.model_copy(update={"pilots": pilots and pilots.absolute()}),
            config=self.config.relative_to(Path.cwd()),
            out=self.out and self.out.absolute(),
        )

    def plan(self) -> Plan:
        """Open the recording, and check the flow reader, (covariance,) estimator, writer."""
        recording = Recording(self.source, self.options, self.config)
        method = self.method or ("pr-ml" if recording.has_pilots else "pr-cf")
        needs_pilots = method in _WITH_PILOTS or self.settings.get("gains") == "pilots"
        if needs_pilots and not recording.has_pilots:
            raise InputError(_no_pilots(recording, method))
        averages = method not in _WITH_PILOTS and recording.kind == "snapshots"
        if self.window and not averages:
            raise InputError("--window averages the covariances of snapshots, for pr-cf and music")

        reader = {name: value for name, value in self.options if value is not None}
        blocks: dict[str, dict[str, Any]] = {"reader": {"type": "replay", "path": self.source, **reader}}
        wires: dict[str, Any] = {"input": "reader"}
        if averages:
            blocks["covariance"] = {"type": "covariance", "input": "reader", "window": self.window or 1}
            wires = {
                "inputs": {"covariance": "covariance"} | ({"snapshots": "reader"} if needs_pilots else {})
            }
        blocks[method] = {"type": method, "timeout_s": _PATIENCE_S, **wires, **self.settings}
        blocks["review"] = {"type": ReviewBlock, "inputs": {"estimates": method, "truth": "reader"}}
        if self.out:
            blocks["writer"] = {"type": "writer", "input": method, "path": self.out}
        blocks["reader"]["timeout_s"] = _PATIENCE_S
        array = {name: value for name, value in self.config if value is not None}
        try:
            flow = build_flow({"array": array, "blocks": blocks}, "estimate")
        except InputError as error:
            names = {name: name for name in (*self.settings, "window")}
            faults = (re.sub(r"^block '[\w-]+': ", "", fault) for fault in error.faults)
            raise InputError(*(as_typed(fault, names) for fault in faults)) from None
        return Plan(self, recording, method, min(recording.frames, self.frames or recording.frames), flow)

    def run_here(self) -> list[str]:
        """Run the flow's blocks in turn in this process, and return the report."""
        from threadpoolctl import threadpool_limits

        from nfstream.cli.estimate_report import findings, reading_lines

        plan = self.plan()
        nodes = plan.flow.nodes
        feeds = {(link.receiver, link.port): (link.sender, link.kind) for link in plan.flow.links}
        with ExitStack() as running:
            running.enter_context(threadpool_limits(1))
            for node in nodes.values():
                node.block.start()
                running.callback(node.block.stop)
            for seq in range(plan.frames):
                made: dict[Any, Frame] = {}
                for name, node in nodes.items():
                    arguments = [made.get(feeds.get((name, port))) for port in node.cls.inputs]
                    output = node.block.produce(seq) if node.is_source else node.block.process(*arguments)
                    made |= {
                        (name, frame.kind): replace(frame, seq=seq)
                        for frame in output_frames(node.block, output)
                    }
        return [*reading_lines(plan.recording), *findings(plan, nodes["review"].block.summary(), brief=True)]


def _no_pilots(recording: Recording, method: str) -> str:
    need = method if method in _WITH_PILOTS else "--gains pilots"
    if recording.kind == "covariance":
        return (
            f"{recording.name} holds covariances, and {need} needs snapshots and pilots: use --method pr-cf"
        )
    return (
        f"{recording.name} has no pilots, which {need} needs. Give them with --pilots FILE; "
        "or estimate blindly "
        "with --method pr-cf (and --users 1 for a single source); or, if the columns are channel estimates, "
        "give --content channels"
    )
