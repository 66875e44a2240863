"""Running trials: the task that a worker is given."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from nfstream.errors import InputError
from nfstream.estimators import METHODS
from nfstream.metrics.bounds import Bounds, least_squares_variance
from nfstream.metrics.errors import match_users, user_nmse
from nfstream.model.simulation import simulate, transmit
from nfstream.sweep.plan import Curve, Point, digest

Outcome = dict[str, list[Any]]
"""One entry a trial: `nmse` (a list, by user), and for an estimator `aligned`, `users` and `paths` a user."""


@dataclass(frozen=True)
class Batch:
    """Some trials of one point, whose draws all its curves share."""

    point: Point
    curves: list[Curve]
    trials: range
    code: str  # the `fingerprint` of the machine that asks


@cache
def fingerprint() -> str:
    """Of the code that decides the numbers, so that results of two versions are never mixed."""
    package = Path(__file__).parents[1]
    files = [
        file for part in ("model", "estimators", "metrics") for file in sorted((package / part).rglob("*.py"))
    ]
    return digest(b"".join(hashlib.sha256(file.read_bytes()).digest() for file in [*files, Path(__file__)]))


def run_batch(batch: Batch) -> list[Outcome]:
    """The outcome of each curve. Trial n is a function of the point and n alone."""
    if batch.code != fingerprint():
        raise InputError("a worker has another version of nfstream: install the same one, and restart it")
    run = _bounds if batch.curves[0].is_bound else _estimators
    threadpool_limits(1)  # more threads would be slower here, and could round differently
    return run(batch)


def _bounds(batch: Batch) -> list[Outcome]:
    point = batch.point
    outcomes: list[Outcome] = [{"nmse": []} for _ in batch.curves]
    for trial in batch.trials:
        draw = simulate(point.array, point.scenario, point.seed, trial)
        bounds = Bounds(point.array, draw.range_m, draw.azimuth_deg, draw.gain)
        variance = least_squares_variance(draw.S, draw.noise_power)
        for curve, outcome in zip(batch.curves, outcomes, strict=True):
            if curve.method == "parametric-crb":
                values = bounds.parametric(draw.S, draw.noise_power)
            else:
                values = (
                    bounds.pr_crb_p(variance) if curve.method == "pr-crb-p" else bounds.pr_crb_u(variance)
                )
            outcome["nmse"].append(values.tolist())
    return outcomes


def _estimators(batch: Batch) -> list[Outcome]:
    point = batch.point
    estimators = [METHODS[curve.method](point.array, **point.told | curve.settings) for curve in batch.curves]
    outcomes: list[Outcome] = [{"nmse": [], "aligned": [], "users": [], "paths": []} for _ in batch.curves]
    for trial in batch.trials:
        Y, S, H = _draw(point, trial)
        R = Y @ Y.conj().T / len(S)
        for curve, estimator, outcome in zip(batch.curves, estimators, outcomes, strict=True):
            if curve.method in ("ls", "pr-ml"):
                found = estimator.estimate(Y, S)
            elif curve.settings.get("gains") == "pilots":
                found = estimator.estimate(R, len(S), Y=Y, S=S)
            else:
                found = estimator.estimate(R, len(S))
            H_hat = np.nan_to_num(found.H_hat)  # no estimate scores 1, and is never left out
            ordered = H_hat.shape == H.shape and (not found.blind or "sectors" in point.told)
            columns = np.arange(H.shape[1]) if ordered else match_users(H_hat, H)
            outcome["nmse"].append(user_nmse(H_hat, H, columns, found.blind).tolist())
            outcome["aligned"].append(bool(found.blind))
            outcome["users"].append(H_hat.shape[1])
            outcome["paths"].append(float(found.path_count.sum()) / max(H_hat.shape[1], 1))
    return outcomes


def _draw(point: Point, trial: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if point.channels is None:
        draw = simulate(point.array, point.scenario, point.seed, trial)
        return draw.Y, draw.S, draw.H
    H = point.channels[trial % len(point.channels)]
    return *transmit(H, point.scenario, np.random.default_rng([point.seed, trial])), H
