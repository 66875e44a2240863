"""Running a flow from Python."""

import json
import logging
import math
from collections.abc import Mapping
from os import PathLike, fspath
from typing import Any

from nfstream.errors import InputError, RunError
from nfstream.jobs import arguments
from nfstream.jobs.loading import build_flow, load_flow
from nfstream.jobs.progress import progress
from nfstream.jobs.system import require_linux
from nfstream.wording import to_json

_LEVELS = {"warning": logging.WARNING, "error": logging.ERROR, "critical": logging.CRITICAL}


def run_flow(
    flow: str | PathLike[str] | Mapping[str, Any],
    *,
    frames: int | None = None,
    set: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Run a flow to its end, as `nfstream run` does, and return what `--summary` writes.

    `flow` is a shipped flow's name, a flow file, or a dict of its tables, in which a block's `type` may be
    a class. `frames` ends each source after so many, and `set` overrides keys: `{"uplink.snr_db": 20}`.
    An interrupt drains the flow. A failure while it runs raises `RunError`. It needs Linux or WSL.
    """
    require_linux()
    from nfstream.runtime.control.launcher import run_flow as launch

    frames, settings = arguments.count(frames, "frames"), _settings(set)
    try:
        if isinstance(flow, Mapping):
            checked = build_flow(_tables(flow), settings=settings)
        else:
            checked = load_flow(arguments.path(flow, "flow"), settings)
    except InputError as error:
        raise InputError(*(fault.replace("--set ", "set: ") for fault in error.faults)) from None
    last = checked.local[-1].name
    with progress(frames, "frames") as advance:
        outcome = launch(checked, frames, _log, lambda status: advance(status["blocks"][last]["frames_in"]))
    summary = json.loads(to_json(outcome.summary))
    if outcome.status == 2:
        raise InputError(*outcome.errors)
    if outcome.status:
        raise RunError(*outcome.errors, summary=summary)
    return summary


def _tables(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value if isinstance(value, type) else arguments.plain(value)
    if odd := [key for key in value if not isinstance(key, str)]:
        raise InputError(f"flow: its keys are text, unlike {odd[0]!r:.60}")
    return {key: _tables(each) for key, each in value.items()}


def _settings(values: Mapping[str, Any] | None) -> list[str]:
    if not isinstance(values, Mapping | None):
        raise InputError(f'set: expected a dict such as {{"uplink.snr_db": 20}}, not {values!r:.60}')
    return [f"{key}={_toml(arguments.plain(value), key)}" for key, value in (values or {}).items()]


def _toml(value: Any, key: str) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_toml(each, key) for each in value)}]"
    if isinstance(value, dict):
        pairs = (f"{_toml(str(name), key)} = {_toml(each, key)}" for name, each in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if not isinstance(value, str | int | float | PathLike | None):
        raise InputError(f"set: {key} cannot be {value!r:.60}; a flow holds numbers, text, lists and tables")
    return json.dumps("none" if value is None else value, ensure_ascii=False, default=fspath)


def _log(line: dict[str, Any]) -> None:
    """A block's prints are printed, and its log goes to the logger `nfstream.block.NAME`."""
    if line["level"] == "output":
        print(f"[{line['block']}] {line['text']}")
    else:
        logger = logging.getLogger(f"nfstream.block.{line['block']}")
        logger.log(_LEVELS.get(line["level"], logging.INFO), "[%s] %s", line["block"], line["text"])
