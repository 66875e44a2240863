"""A fit's paths in metres, degrees and seconds, with their standard deviations and flags."""

import math
from typing import Any

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators.kernels.fit import Fit, copy_place
from nfstream.estimators.kernels.geometry import heading, separation
from nfstream.estimators.kernels.linalg import abs2, cholesky, inverse_diagonal, solve
from nfstream.estimators.kernels.records import BOX, CONE, COORDINATES, Band
from nfstream.estimators.kernels.refine import local_level, rise
from nfstream.estimators.result import PathFlag
from nfstream.model.grid import BEAMWIDTH

_UNRESOLVED, _AMBIGUOUS = int(PathFlag.RANGE_UNRESOLVED), int(PathFlag.AMBIGUOUS)
_CROWDED = int(PathFlag.CROWDED)
# Of a scene's crowding: how it widens deviations, the beamwidths within which it flags, and where all.
_WIDENING, _NEIGHBOURLY, _DENSE = 1.5, 0.7, 9.0
_ROOMY, _PACKING = 0.25, 16.0  # beyond this share of beams filled, two paths often pass for a nearer one
_ALONE = 2.0  # beamwidths: a path with no neighbour so near is seldom two, unless the scene is dense

FIGURES = 8  # range, azimuth, elevation and delay, then their deviations


@inner
def doubt(known: bool, spare: float) -> float:
    """The factor on a noise level read from few degrees of freedom, that gives Student's 95% interval."""
    return 1.0 if known else (1 + 0.6 / spare + 0.8 / spare**2) ** 2


@inner
def tabulate(fit: Fit, band: Band | None, count: int, settled: bool, widen: float, paths: np.ndarray) -> None:
    """Fill in the paths, after `linearise`. The hessian is spent.

    The covariances come from the Fisher matrix with no prior on range. For paths that have not `settled` at
    an optimum, the step that would take them there counts as error too. `widen` multiplies the noise.
    """
    chart, noise, free, step = fit.chart, fit.levels.noise, fit.chart.free, fit.step
    size = free * count
    for p in range(count):
        for c in range(free):
            i = free * p + c
            for j in range(i):
                fit.factor[i, j] = fit.hessian[i, j]
            fit.factor[i, i] = max(fit.hessian[i, i], 0.0) * (1 + 1e-12) + 1e-3 * noise / chart.step[c] ** 2
            step[i] = 0.0 if settled else fit.descent[i]
    cholesky(fit.factor, size)
    if not settled:
        solve(fit.factor, size, step)
    columns = fit.hessian
    for p in range(count):
        path, level, first = paths[p], local_level(fit, band, fit.theta[p]) or noise, free * p
        for c in range(COORDINATES):
            for e in range(COORDINATES):
                path.covariance[c, e] = 0.0
        for c in range(free):  # a column of the factor's inverse, from its diagonal down
            inverse_diagonal(fit.factor, size, first + c, columns[c])
            for e in range(c + 1):
                total = 0.0
                for i in range(first + c, size):
                    total += columns[c, i] * columns[e, i]
                value = level * widen / 2 * total + step[first + c] * step[first + e]
                path.covariance[c, e] = path.covariance[e, c] = value
        copy_place(fit.theta[p], path.theta)
        path.gain, path.worth = fit.gains[0, 0, fit.fixed + p], rise(fit, count, p) / level
        if len(fit.gains) > 1:
            power = 0.0
            for b in range(len(fit.gains)):
                power += abs2(fit.gains[b, 0, fit.fixed + p])
            path.gain = math.sqrt(power / len(fit.gains))
        path["flags"] = 0
        _describe(chart, path)


@inner
def _spread(path: Any, chart: Any, across: float, depth: float, up: float) -> float:
    """The deviation of a figure with these derivatives in the chart's coordinates."""
    total = 0.0
    for c, by_c in ((chart.across, across), (chart.depth, depth), (chart.up, up)):
        for e, by_e in ((chart.across, across), (chart.depth, depth), (chart.up, up)):
            total += by_c * by_e * path.covariance[c, e]
    return math.sqrt(max(total, 0.0))


@inner
def _turned(chart: Any, x: float, y: float, z: float) -> tuple[float, float, float]:
    """From the chart's axes to the user's."""
    a = chart.axes
    return (
        x * a[0, 0] + y * a[1, 0] + z * a[2, 0],
        x * a[0, 1] + y * a[1, 1] + z * a[2, 1],
        x * a[0, 2] + y * a[1, 2] + z * a[2, 2],
    )


@inner
def _describe(chart: Any, path: Any) -> None:
    """Fill in a path's place and deviations, from its coordinates and their covariance."""
    theta, k, flags = path.theta, chart.wavenumber, path["flags"] & (255 - _UNRESOLVED)
    if chart.kind == BOX:
        x, y, z = theta[chart.across], theta[chart.depth], theta[chart.up]
        distance = math.sqrt(x * x + y * y + z * z + 1e-18)
        x, y, z, near = x / distance, y / distance, z / distance, 1 / distance
        path.range_m, path.range_std_m = distance / k, _spread(path, chart, x, y, z) / k
        flags |= _UNRESOLVED * (path.range_m < 1.96 * path.range_std_m)
        by_across, by_depth, by_up = (near, 0.0, 0.0), (0.0, near, 0.0), (0.0, 0.0, near)
    else:
        q, q_std = theta[chart.depth], math.sqrt(path.covariance[chart.depth, chart.depth])
        path.range_m = 1 / (q * k) if q > 0 else math.inf
        path.range_std_m = path.range_m * q_std / q if q > 0 else math.inf
        flags |= _UNRESOLVED * (q <= max(1.96 * q_std, chart.least_curvature))
        x, y, z, x_across, y_across, x_up, y_up, z_up = heading(chart, theta)
        if chart.kind == CONE:
            # Towards endfire the slope of the arccosine has no bound, so map the 95% interval instead.
            reach = 1.96 * math.sqrt(path.covariance[chart.across, chart.across])
            width = (math.acos(max(x - reach, -1.0)) - math.acos(min(x + reach, 1.0))) / 2
            if abs(x) + reach > 1:
                width = abs(math.acos(max(abs(x) - reach, -1.0)) - math.acos(abs(x)))
            x_across, y_across = y * width / (reach + 1e-300), -x * width / (reach + 1e-300)
            flags |= _AMBIGUOUS * (abs(x) + reach + 1 >= chart.alias)
        by_across, by_up = _turned(chart, x_across, y_across, 0.0), _turned(chart, x_up, y_up, z_up)
        by_depth = (0.0, 0.0, 0.0)
        x, y, z = _turned(chart, x, y, z)
    level, azimuth = math.sqrt(x * x + y * y) + 1e-300, math.degrees(math.atan2(y, x))
    path.azimuth_deg = azimuth - 360 * np.floor((azimuth - chart.first_azimuth + 1e-9) / 360)
    path.elevation_deg = math.degrees(math.atan2(z, level))
    cos, sin = x / level, y / level
    left = _spread(
        path,
        chart,
        cos * by_across[1] - sin * by_across[0],
        cos * by_depth[1] - sin * by_depth[0],
        cos * by_up[1] - sin * by_up[0],
    )
    upward = _spread(
        path,
        chart,
        level * by_across[2] - z * (cos * by_across[0] + sin * by_across[1]),
        level * by_depth[2] - z * (cos * by_depth[0] + sin * by_depth[1]),
        level * by_up[2] - z * (cos * by_up[0] + sin * by_up[1]),
    )
    path.azimuth_std_deg = math.degrees(min(left / level, math.pi))
    path.elevation_std_deg = math.degrees(min(upward, math.pi / 2))
    path.delay_s = theta[chart.delay] / chart.angular_frequency
    path.delay_std_s = math.sqrt(path.covariance[chart.delay, chart.delay]) / chart.angular_frequency
    reach_m = path.range_m if path.range_m < math.inf else math.nan
    for axis, part in enumerate((x, y, z)):
        path.position_m[axis] = chart.centre_m[axis] + reach_m * part
    path["flags"] = flags


@kernel
def describe(chart: np.ndarray, paths: np.ndarray) -> None:
    """Bring the paths' figures up to date, after a change of their coordinates or covariances."""
    for p in range(len(paths)):
        _describe(chart[0], paths[p])


@inner
def _crowding(chart: Any, paths: np.ndarray) -> float:
    """About how many pairs of these paths would share a beam, if strewn over the stretch they take."""
    cells = 1.0
    for c in range(chart.free):
        if c != chart.depth or chart.kind == BOX:
            low, high = math.inf, -math.inf
            for p in range(len(paths)):
                low, high = min(low, paths[p].theta[c]), max(high, paths[p].theta[c])
            cells *= (high - low) / (BEAMWIDTH * chart.step[c]) + 5
    return (len(paths) - 1) ** 2 / min(cells, chart.cells)


@inner
def _nearest(chart: Any, paths: np.ndarray, p: int) -> float:
    """Beamwidths from path p to the next."""
    least = math.inf
    for r in range(len(paths)):
        if r != p:
            least = min(least, separation(chart, paths[p].theta, paths[r].theta))
    return math.sqrt(least) / BEAMWIDTH


@kernel
def lay_out(
    chart: np.ndarray,
    paths: np.ndarray,
    channel: np.ndarray,
    user: int,
    unit: float,
    blind: bool,
    careful: bool,
    channels: np.ndarray,
    figures: np.ndarray,
    positions: np.ndarray,
    gains: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Fill in one user's part of an estimate's arrays (K, P), strongest path first and padded with NaN.

    `figures` holds those of `FIGURES`. Gains, and the `channel` on its way into `channels`, are multiplied by
    `unit`, and if `blind` turned so that the main path's gain is real.

    In a dense scene some paths have merged unseen, which no Fisher matrix shows. With `careful`, deviations
    widen with the density, and where that is not enough the paths are flagged.
    """
    own, factor = chart[0], complex(unit)
    crowding = _crowding(own, paths) if careful and len(paths) > 1 else 0.0
    filled = crowding / max(len(paths) - 1, 1)  # the share of the beams that hold a path
    packed = 1 + _PACKING * max(filled - _ROOMY, 0.0) * min(crowding, 1.0)
    for p in range(len(paths)):
        path, rank = paths[p], 0
        for r in range(len(paths)):
            stronger = abs2(paths[r].gain) - abs2(path.gain)
            rank += stronger > 0 or (r < p and not stronger < 0)
        nearest = _nearest(own, paths, p) if crowding else math.inf
        wider = 1 + _WIDENING * (crowding if nearest < _ALONE else max(1.2 * crowding - 0.25, 0.0))
        deeper, wider = packed * (math.sqrt(wider) if nearest < _ALONE else 1.0), wider * math.sqrt(packed)
        values = (
            path.range_m,
            path.azimuth_deg,
            path.elevation_deg,
            path.delay_s,
            path.range_std_m * deeper,
            min(path.azimuth_std_deg * wider, 180.0),
            min(path.elevation_std_deg * wider, 90.0),
            path.delay_std_s * wider,
        )
        for i in range(len(figures)):
            figures[i, user, rank] = values[i]
        for axis in range(3):
            positions[user, rank, axis] = path.position_m[axis]
        crowded = crowding > _DENSE or nearest < _NEIGHBOURLY * crowding
        gains[user, rank], flags[user, rank] = path.gain, path["flags"] | _CROWDED * crowded
        if blind and not rank and abs2(path.gain) > 0:
            factor *= path.gain.conjugate() * (1 / math.sqrt(abs2(path.gain)))
    for p in range(len(paths)):
        gains[user, p] *= factor
    for p in range(len(paths), gains.shape[1]):
        gains[user, p], flags[user, p] = complex(math.nan, math.nan), 0
        for i in range(len(figures)):
            figures[i, user, p] = math.nan
        for axis in range(3):
            positions[user, p, axis] = math.nan
    for n in range(channels.shape[1]):
        channels[user, n] = channel[n] * factor
