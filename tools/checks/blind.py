"""Estimates with no pilots and no sectors."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from checks.common import LINE, PANEL, WIDEBAND, Run, Target
from checks.release import times_against_release
from nfstream.estimators import METHODS
from nfstream.metrics.bounds import Bounds, least_squares_variance, pr_crb_p
from nfstream.metrics.errors import match_users, user_nmse
from nfstream.metrics.truth import Truth
from nfstream.model.simulation import Draw, Scenario, simulate
from nfstream.model.spans import default_sectors

_HARDEST = (4, 10)  # users and paths
_SIZES = [*((users, paths) for users in (2, 3, 4) for paths in (1, 2, 3, 4)), (2, 10), _HARDEST]
_SCENES: dict[str, tuple[Any, dict[str, Any]]] = {
    "wideband": (WIDEBAND, {"snr_db": 0, "ranges": (3.7, 20)}),
    "panel": (PANEL, {"snr_db": 10, "snapshots": 160, "ranges": (2, 6), "elevations": (-30, 30)}),
}


def separation(run: Run) -> Iterator[Target]:
    """PR-CF with users that share all azimuths: its mean error, its failures, and whether it owns to them."""
    cases = [
        Scenario(users=users, paths=paths, snr_db=snr) for users, paths in _SIZES for snr in (15, 20, 25)
    ]
    yield from separation_targets(cases, run.gather(_separate, cases, 1000))
    seconds = times_against_release(run.out, cases, max((run.trials or 1000) // 10, 1))
    ratios = [(now / then, f"{_name(case)}: {1e3 * now:.1f} ms") for case, now, then in seconds]
    yield Target("mean CPU time / the release's", 3, ratios)


def separation_targets(cases: list[Scenario], gathered: list[list[list[float]]]) -> Iterator[Target]:
    """Beside each figure stands what the blind Cramér-Rao bound leaves of it, on the same frames."""
    means: list[list[tuple[float, str]]] = [[], []]  # the others, and the hardest
    failures: list[list[tuple[float, str]]] = [[], []]
    owned: dict[str, list[bool]] = {}
    for case, entries in zip(cases, gathered, strict=True):
        error, bound, predicted, least, bound_to_fail = np.array(entries).T
        hardest, failed = (case.users, case.paths) == _HARDEST, error > 10 * bound
        mean, share = least.mean() / bound.mean(), 100 * bound_to_fail.mean()
        means[hardest].append((error.mean() / bound.mean(), f"{_name(case)} (blind bound {mean:.2f})"))
        failures[hardest].append((100 * failed.mean(), f"{_name(case)} (blind bound {share:.2f})"))
        kind = "4 users, 10 paths" if hardest else "1 to 3 paths" if case.paths < 4 else "4 to 10 paths"
        owned.setdefault(kind, []).extend((np.abs(np.log(predicted / error)) <= math.log(5))[failed])
    yield Target("mean PR-CF / PR-CRBp, no sectors", 2, means[False])
    yield Target("% of frames over 10 x the bound", 0.3, failures[False])
    yield Target("mean PR-CF / PR-CRBp, 4 users with 10 paths", math.inf, means[True])
    yield Target("% of frames over 10 x the bound, 4 users, 10 paths", 10, failures[True])
    shares = [
        (100 * float(np.mean(shown)) if shown else 100.0, f"{kind}: {len(shown)} failed frames")
        for kind, shown in owned.items()
    ]
    yield Target("% of failures with predicted NMSE within 5 x", math.inf, shares, least=50)


def _name(case: Scenario) -> str:
    return f"{case.users} users, {case.paths} paths, {case.snr_db:g} dB"


def _separate(scenario: Scenario, trials: range) -> list[list[float]]:
    """The count of users is not told."""
    estimator = METHODS["pr-cf"](LINE, azimuths=scenario.azimuths, ranges=scenario.range_limits(LINE))
    entries = []
    for trial in trials:
        draw = simulate(LINE, scenario, 0, trial)
        found = estimator.estimate(*_covariance(draw))
        error = user_nmse(found.H_hat, draw.H, match_users(found.H_hat, draw.H), aligned=True).mean()
        bound = pr_crb_p(draw.H, scenario.paths, least_squares_variance(draw.S, draw.noise_power)).mean()
        least = _errors_at_the_blind_bound(draw, np.random.default_rng(trial))
        entries.append([error, bound, found.predicted_nmse.mean(), least.mean(), np.mean(least > 10 * bound)])
    return entries


def _errors_at_the_blind_bound(draw: Draw, rng: np.random.Generator) -> np.ndarray:
    """Draws of the users' mean NMSE, for an unbiased estimator that knows the symbols to be independent.

    The Fisher matrix is that of Gaussian snapshots. A weak prior keeps it regular: a path's gain is about its
    share, and its place is known to a beam.
    """
    (users, paths), (elements, snapshots) = draw.gain.shape, draw.Y.shape
    a, *slopes = LINE.steering_derivatives(draw.range_m, draw.azimuth_deg)
    beam, depth = LINE.wavelength_m / LINE.aperture_m, 2 * LINE.wavelength_m / LINE.aperture_m**2
    parts = [a, 1j * a, slopes[0] * draw.gain * depth, slopes[1] * draw.gain * beam]
    parts[:2] = [part / math.sqrt(2 * paths) for part in parts[:2]]
    parts[3] /= np.maximum(np.abs(np.sin(np.radians(draw.azimuth_deg))), 1e-3)
    J, owner = np.stack(parts, axis=2).reshape(elements, -1), np.repeat(np.arange(users), 4 * paths)
    h = draw.H[:, owner]
    inverse = np.linalg.inv(draw.H @ draw.H.conj().T + draw.noise_power * np.eye(elements))
    cross = h.conj().T @ inverse @ J
    fisher = (
        2 * snapshots * (cross * cross.T + (J.conj().T @ inverse @ J) * (h.conj().T @ inverse @ h).T).real
    )
    factor = np.linalg.cholesky(fisher + np.eye(len(owner)))
    errors = np.linalg.solve(factor.T, rng.standard_normal((len(owner), 50)))
    lengths = np.linalg.norm(h, axis=0)
    aside = (J - h * np.sum(h.conj() * J, axis=0) / lengths**2) / lengths
    harm = (aside.conj().T @ aside).real * (owner[:, None] == owner) / users
    return np.sum(errors * (harm @ errors), axis=0)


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
