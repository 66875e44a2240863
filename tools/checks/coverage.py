"""Whether the reported deviations hold."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from checks.common import LINE, PANEL, WIDEBAND, Run, Target
from nfstream.estimators import METHODS
from nfstream.estimators.result import PathFlag
from nfstream.metrics.errors import azimuth_error, delay_error, match_paths, match_users
from nfstream.metrics.truth import COORDINATES
from nfstream.model.simulation import Scenario, simulate

_UPLINK = {"sectors": "0:55,65:120", "ranges": "3.7:68.45"}
_PANEL = {"sectors": "30:85,95:150", "ranges": "2:8"}
_SCENES: dict[str, tuple[Any, dict[str, Any], dict[str, Any]]] = {  # the array, what is told, and the rest
    "uplink": (LINE, _UPLINK, {}),
    "wideband": (WIDEBAND, _UPLINK, {"delays": "0:400ns", "snr_db": -5, "snapshots": 10}),
    "panel": (PANEL, _PANEL, {"elevations": "-30:30"}),
}
_LEAST_PATHS = 50  # fewer that are not flagged give no figure


def coverage(run: Run) -> Iterator[Target]:
    """How often a 95% interval holds the truth, for paths not flagged CROWDED, and how many are flagged."""
    cases = [("pr-ml", scene, paths) for scene in _SCENES for paths in (1, 4, 10)]
    cases += [("pr-cf", "uplink", paths) for paths in (1, 4, 10)]
    held: dict[str, list[tuple[float, str]]] = {key: [] for key in COORDINATES}
    flagged: list[list[tuple[float, str]]] = [[], []]  # up to 4 paths, and more
    for (method, scene, paths), entries in zip(cases, run.gather(_cover, cases, 300), strict=True):
        where = f"{method}, {scene}, {paths} paths"
        flagged[paths > 4].append((100 * float(np.mean([entry is None for entry in entries])), where))
        for key, measured in held.items():
            hits = [entry[key] for entry in entries if entry and key in entry]
            if hits and (paths <= 4 or len(hits) >= _LEAST_PATHS):
                measured.append((100 * float(np.mean(hits)), f"{where}, of {len(hits)}"))
    for key, measured in held.items():
        yield Target(f"% of 95% intervals that hold, {key}", 98, measured, least=90)
    yield Target("% of paths flagged CROWDED, up to 4 paths", 33.3, flagged[False])
    yield Target("% of paths flagged CROWDED, 10 paths", math.inf, flagged[True])


def _cover(case: tuple[str, str, int], trials: range) -> list[dict[str, bool] | None]:
    """For each path found, None if it is flagged. One that stands for no true path misses in everything."""
    method, scene, paths = case
    array, told, settings = _SCENES[scene]
    scenario, estimator = Scenario(paths=paths, **told, **settings), METHODS[method](array, **told)
    entries: list[dict[str, bool] | None] = []
    for trial in trials:
        draw = simulate(array, scenario, 0, trial)
        if method == "pr-ml":
            found = estimator.estimate(draw.Y, draw.S)
        else:
            found = estimator.estimate(draw.Y @ draw.Y.conj().mT / scenario.snapshots, scenario.snapshots)
        for user, column in enumerate(match_users(found.H_hat, draw.H)):
            count = found.path_count[column] if column >= 0 else 0
            ours = [_row(getattr(found, key), column, count) for key in COORDINATES]
            true = [_row(getattr(draw, key), user, paths) for key in COORDINATES]
            for path, partner in enumerate(match_paths(array, true, ours)):
                if found.path_flags[column, path] & PathFlag.CROWDED:
                    entries.append(None)
                    continue
                entry = {}
                for key, mine, theirs in zip(COORDINATES, ours, true, strict=True):
                    spread = getattr(found, key.replace("_", "_std_"))
                    if mine is not None and np.isfinite(spread[column, path]):  # or there is no interval
                        error = mine[path] - theirs[partner]
                        if key == "azimuth_deg":
                            error = azimuth_error(mine[path], theirs[partner])
                        elif key == "delay_s":
                            error = delay_error(array, mine[path], theirs[partner])
                        entry[key] = bool(partner >= 0 and abs(error) <= 1.96 * spread[column, path])
                entries.append(entry)
    return entries


def _row(values: np.ndarray | None, user: int, count: int) -> Any:
    return None if values is None else values[user, :count]
