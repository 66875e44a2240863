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
from nfstream.estimators.result import Estimate
from nfstream.metrics.bounds import Bounds, least_squares_variance
from nfstream.metrics.errors import match_users, user_nmse
from nfstream.metrics.oracle import wiener
from nfstream.model.simulation import Draw, simulate, transmit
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
    with threadpool_limits(1):  # more threads would be slower here, and could round differently
        return run(batch)


def _bounds(batch: Batch) -> list[Outcome]:
    point = batch.point
    outcomes: list[Outcome] = [{"nmse": []} for _ in batch.curves]
    for trial in batch.trials:
        draw = simulate(point.array, point.scenario, point.seed, trial)
        bounds = Bounds(
            point.array, draw.range_m, draw.azimuth_deg, draw.gain, draw.elevation_deg, draw.delay_s
        )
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
    estimators = [
        METHODS[curve.method](point.array, **point.told | curve.settings) if curve.method in METHODS else None
        for curve in batch.curves
    ]
    outcomes: list[Outcome] = [{"nmse": [], "aligned": [], "users": [], "paths": []} for _ in batch.curves]
    for trial in batch.trials:
        draw = _draw(point, trial)
        for curve, estimator, outcome in zip(batch.curves, estimators, outcomes, strict=True):
            if estimator is None:
                H_hat, blind, paths = wiener(point.array, point.scenario, draw), False, 0.0
            else:
                found = _estimate(estimator, curve, draw.Y, draw.S)
                H_hat, blind, paths = found.H_hat, bool(found.blind), float(found.path_count.sum())
            users = H_hat.shape[-1]
            ordered = H_hat.shape == draw.H.shape and (not blind or "sectors" in point.told)
            columns = np.arange(users) if ordered else match_users(H_hat, draw.H)
            outcome["nmse"].append(user_nmse(H_hat, draw.H, columns, blind).tolist())  # no estimate scores 1
            outcome["aligned"].append(blind)
            outcome["users"].append(
                users if estimator is None or found.user_count is None else found.user_count
            )
            outcome["paths"].append(paths / max(users, 1))
    return outcomes


def _estimate(estimator: Any, curve: Curve, Y: np.ndarray, S: np.ndarray) -> Estimate:
    if curve.method in ("ls", "pr-ml"):
        return estimator.estimate(Y, S)
    snapshots = Y.shape[-1]
    pilots = {"Y": Y, "S": S} if curve.settings.get("gains") == "pilots" else {}
    return estimator.estimate(Y @ Y.conj().mT / snapshots, snapshots, **pilots)


def _draw(point: Point, trial: int) -> Draw:
    if point.channels is None:
        return simulate(point.array, point.scenario, point.seed, trial)
    H = point.channels[trial % len(point.channels)]
    Y, S = transmit(H, point.scenario, np.random.default_rng([point.seed, trial]))
    no_paths = np.empty((H.shape[-1], 0))
    return Draw(Y, S, H, no_paths, no_paths, no_paths, point.scenario.noise_power)
