"""Estimates with no pilots and no sectors."""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from checks.common import LINE, PANEL, WIDEBAND, Run, Target
from nfstream.estimators import METHODS
from nfstream.metrics.bounds import Bounds, least_squares_variance, pr_crb_p
from nfstream.metrics.errors import match_users, user_nmse
from nfstream.metrics.truth import Truth
from nfstream.model.simulation import Draw, Scenario, simulate
from nfstream.model.spans import default_sectors

_HARDEST = (4, 10)  # users and paths
_SCENES: dict[str, tuple[Any, dict[str, Any]]] = {
    "wideband": (WIDEBAND, {"snr_db": 0, "ranges": (3.7, 20)}),
    "panel": (PANEL, {"snr_db": 10, "snapshots": 160, "ranges": (2, 6), "elevations": (-30, 30)}),
}


def separation(run: Run) -> Iterator[Target]:
    """PR-CF with users that share all azimuths: its mean error, its failures, and whether it owns to them."""
    sizes = [(2, 1), (2, 4), (2, 10), (3, 4), (4, 1), (4, 4), _HARDEST]
    cases = [Scenario(users=users, paths=paths, snr_db=snr) for users, paths in sizes for snr in (15, 20, 25)]
    means: list[list[tuple[float, str]]] = [[], []]  # the others, and the hardest
    failures: list[list[tuple[float, str]]] = [[], []]
    times, owned = [], []
    for case, entries in zip(cases, run.gather(_separate, cases, 1000), strict=True):
        error, bound, predicted, seconds = np.array(entries).T
        where, failed = f"{case.users} users, {case.paths} paths, {case.snr_db} dB", error > 10 * bound
        hardest = (case.users, case.paths) == _HARDEST
        means[hardest].append((error.mean() / bound.mean(), where))
        failures[hardest].append((100 * failed.mean(), where))
        owned += (np.abs(np.log(predicted / error)) <= math.log(5))[failed].tolist()
        if case.snr_db == 20:
            times.append((1e3 * seconds.mean(), where))
    yield Target("mean PR-CF / PR-CRBp, no sectors", 2, means[False])
    yield Target("% of frames over 10 x the bound", 0.3, failures[False])
    yield Target("mean PR-CF / PR-CRBp, 4 users with 10 paths", math.inf, means[True])
    yield Target("% of frames over 10 x the bound, 4 users, 10 paths", 10, failures[True])
    share = [(100 * float(np.mean(owned)) if owned else 100.0, f"of {len(owned)} failed frames")]
    yield Target("% of failures with predicted NMSE within 5 x", math.inf, share, least=50)
    yield Target("mean CPU time of a frame, ms", math.inf, times)


def _separate(scenario: Scenario, trials: range) -> list[list[float]]:
    estimator = METHODS["pr-cf"](LINE, azimuths=scenario.azimuths, ranges=scenario.range_limits(LINE))
    estimator.estimate(*_covariance(simulate(LINE, scenario, 1)))  # the kernels load outside the timing
    entries = []
    for trial in trials:
        draw = simulate(LINE, scenario, 0, trial)
        covariance, start = _covariance(draw), time.process_time()
        found = estimator.estimate(*covariance)
        seconds = time.process_time() - start
        error = user_nmse(found.H_hat, draw.H, match_users(found.H_hat, draw.H), aligned=True)
        bound = pr_crb_p(draw.H, scenario.paths, least_squares_variance(draw.S, draw.noise_power))
        entries.append([error.mean(), bound.mean(), found.predicted_nmse.mean(), seconds])
    return entries


def blind_places(run: Run) -> Iterator[Target]:
    """PR-CF and MUSIC on 1 to 3 single-path sources, wideband and on a panel: RMS of error over bound."""
    cases = [
        (method, scene, users) for method in ("pr-cf", "music") for scene in _SCENES for users in (1, 2, 3)
    ]
    ratios: dict[str, list[tuple[float, str]]] = {"pr-cf": [], "music": []}
    for (method, scene, users), entries in zip(cases, run.gather(_locate, cases, 300), strict=True):
        for key in entries[0]:
            rms = math.sqrt(np.mean([entry[key] ** 2 for entry in entries]))
            ratios[method].append((rms, f"{scene}, {users} sources, {key}"))
    for method, measured in ratios.items():
        yield Target(f"{method.upper()} position error / its bound", 1.3, measured)


def _locate(case: tuple[str, str, int], trials: range) -> list[dict[str, float]]:
    """Each source's errors over their bounds: inf if it was missed. Their sectors are not told."""
    method, scene, users = case
    array, settings = _SCENES[scene]
    scenario = Scenario(users=users, paths=1, sectors=default_sectors(users, (30, 150)), **settings)
    estimator, entries = METHODS[method](array), []
    for trial in trials:
        draw = simulate(array, scenario, 0, trial)
        found = estimator.estimate(*_covariance(draw)).arrays()
        paths = draw.range_m, draw.azimuth_deg, draw.gain
        bounds = Bounds(array, *paths, draw.elevation_deg, draw.delay_s)
        least = bounds.deviations(least_squares_variance(draw.S, draw.noise_power), blind=True)
        truth = Truth(array, draw.H, *paths, elevation_deg=draw.elevation_deg)
        columns = truth.columns(found, ordered=False)
        for user in range(users):
            alone = np.where(np.arange(users) == user, columns, -1)
            (errors,) = truth.path_errors(found, alone) or [{}]
            keys = [key for key in bounds.coordinates if key in least]
            entries.append({key: errors.get(key, math.inf) / least[key][user, 0] for key in keys})
    return entries


def _covariance(draw: Draw) -> tuple[np.ndarray, int]:
    snapshots = draw.Y.shape[-1]
    return draw.Y @ draw.Y.conj().mT / snapshots, snapshots
