"""From trials to the rows of a sweep's CSV."""

import csv
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from nfstream.sweep.plan import ESTIMATORS, Curve, Point, Sweep


@dataclass(frozen=True)
class Row:
    """One curve at one point. docs/sweeps.md explains the columns; None is an empty cell."""

    case: str
    x_name: str
    x: float
    curve: str
    scoring: str
    trials: int
    nmse: float
    ci_low: float | None
    ci_high: float | None
    median: float
    ratio_to_ls: float | None
    ratio_to_pr_crb_p: float | None
    ratio_to_pr_crb_u: float | None
    median_ratio_to_pr_crb_p: float | None
    paths_true: int | None
    paths_estimated: float | None
    users_true: int
    users_estimated: float | None
    published: float | None


def rows_of(sweep: Sweep, outcome: Callable[[Point, Curve], Mapping[str, Any]]) -> Iterator[Row]:
    """The chosen curves at every point. PR-CRBu has a heavy tail, so ratios refer to its median."""
    for case in sweep.cases:
        for x, point in zip(sweep.x_values, case.points, strict=True):
            outcomes, errors = {}, {}
            for name, curve in case.measured(point).items():
                source, factor = point.source_of(curve)
                outcomes[name] = outcome(source, curve)
                values = np.array(outcomes[name]["nmse"])
                errors[name] = values * np.where(np.isinf(values), 1, factor)
            means = {name: float(values.mean()) for name, values in errors.items()}
            medians = {name: float(np.median(values)) for name, values in errors.items()}
            for name in (name for name in case.curves if name in errors):
                found, method = outcomes[name], case.curves[name].method
                low, high = _interval(errors[name].mean(axis=1))
                yield Row(
                    case=case.name,
                    x_name=sweep.x_name,
                    x=x,
                    curve=name,
                    scoring="aligned" if method == "pr-crb-u" or any(found.get("aligned", ())) else "plain",
                    trials=sweep.trials,
                    nmse=means[name],
                    ci_low=low,
                    ci_high=high,
                    median=medians[name],
                    ratio_to_ls=_ratio(means[name], means["ls"]),
                    ratio_to_pr_crb_p=_ratio(means[name], means.get("pr-crb-p")),
                    ratio_to_pr_crb_u=_ratio(means[name], medians.get("pr-crb-u")),
                    median_ratio_to_pr_crb_p=_ratio(medians[name], medians.get("pr-crb-p")),
                    paths_true=point.scenario.paths if point.channels is None else None,
                    paths_estimated=float(np.mean(found["paths"]))
                    if "paths" in found and method in ESTIMATORS
                    else None,
                    users_true=point.scenario.users,
                    users_estimated=float(np.mean(found["users"])) if "users" in found else None,
                    published=case.published.get(name.removesuffix("-paper"), {}).get(x),
                )


def _ratio(value: float, reference: float | None) -> float | None:
    return value / reference if reference and math.isfinite(reference) else None


def _interval(trials: np.ndarray) -> tuple[float | None, float | None]:
    """The 95% interval of the mean: Student's, on its logarithm, which keeps it positive."""
    mean = float(trials.mean())
    if len(trials) < 2 or not 0 < mean < math.inf:
        return None, None
    factor = math.exp(stdtrit(len(trials) - 1, 0.975) * (trials / mean).std(ddof=1) / math.sqrt(len(trials)))
    return mean / factor, mean * factor


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """Case and curve names begin with a letter or digit, so no cell can be taken for a formula."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Row))
        for row in rows:
            writer.writerow(f"{value:.6g}" if isinstance(value, float) else value for value in astuple(row))
