"""Tracking that carries what earlier frames knew of the places.

The last few frames are fitted together with the newest, at shared places and with gains of their own. They
fade with age, and are moved along with each path's velocity. Where they lag or stop fitting, as at a high
SNR or with quick sources, they are given up and then fade faster, down to a plain start from the last
frame's paths.
"""

import math
from typing import Any

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels.fit import Fit, copy_place, dot, new_fit
from nfstream.estimators.kernels.geometry import trace
from nfstream.estimators.kernels.pursuit import TRACKING, search
from nfstream.estimators.kernels.records import FRAMES
from nfstream.estimators.kernels.trails import move, recognise, steady

FADING = 0.8  # of a frame's amplitude, from one to the next
_LEARNING = 0.18  # the share of a path's surprise that its velocity takes, once that has settled
_STRAINED = 1.5  # of the level at the last cold start
# With all rows in use, frames take turns to look for a new path and for a needless one.
_SETTLED = TRACKING._replace(tolerance=0.9)  # the next frame goes on where this one stops
_GROWING, _PRUNING = _SETTLED._replace(doubtful=-math.inf), _SETTLED._replace(promising=math.inf)


@kernel
def follow(
    chart: np.ndarray,
    elements: np.ndarray,
    weight: np.ndarray,
    scales: np.ndarray,
    band: None,
    table: np.ndarray,
    points: np.ndarray,
    scores: np.ndarray,
    newest: np.ndarray,
    nuisance: np.ndarray,
    recall: np.ndarray,
    rows: np.ndarray,
    trails: np.ndarray,
    paths: np.ndarray,
    channel: np.ndarray,
    residual: np.ndarray,
) -> tuple[int, float, float, float, float, bool]:
    """As `pursue`, for one row `newest` (1, N) at unit noise, and its nuisance (J, N).

    It fills in `paths`, `channel` and `residual`, and makes ready for the next frame: `recall`, the `rows`
    (FRAMES, N) with the earlier frames' residuals, and the paths' `trails`.
    """
    state, size = recall[0], len(channel)
    fitted, others = channel.reshape(1, size), nuisance.reshape(1, len(nuisance), size)
    for n in range(size):
        rows[0, n] = newest[0, n]
    used = state.rows
    while True:
        frames = 0.0
        for m in range(used if used > 1 else 0):
            frames += state.powers[m]
        effort = TRACKING if used < FRAMES else _PRUNING if state.age % 2 else _GROWING
        target, room = rows[:used].reshape(1, used, size), paths[: state.count + 2 if frames else len(paths)]
        memory = new_fit(chart, elements, weight, scales, target, others, len(room), False)
        _rebuild(borrow(memory), trails[: state.count])
        count, nmse, explained, level, surprise, jumped = search(
            memory, band, table, points, scores, state.count, state.level, effort, True, frames, True, room,
            fitted,
        )  # fmt: skip
        if used == 1 or not (jumped or level > _STRAINED * state.level):
            break
        used = 1

    fit, phase = borrow(memory), 1 + 0j
    for n in range(len(weight)):
        residual[0, 0, 0, n], residual[0, 0, 1, n] = fit.residual[0, 0, 0, n], fit.residual[0, 0, 1, n]
    recognise(fit, count, trails[: 0 if jumped else state.count].copy(), trails)
    if count and used > 1:
        saved, phase = steady(fit, paths, trails[:count], state.powers, channel)
        nmse *= max(1 - saved / (2 * count), 0.5)
    state.count = count
    move(fit, paths, trails[:count], _adapt(state, used, level, jumped))
    _age(fit, state, phase, rows, trails)
    release(memory)
    return count, nmse, explained, level, surprise, jumped


@inner
def _adapt(state: Any, used: int, level: float, jumped: bool) -> float:
    """Set the next frame's rows, after a fit to `used` of them. Returns the velocities' learning."""
    if jumped:
        state.age, state.fading, state.level = 0, FADING, max(level, 1.0)
    else:
        if used == 1:
            state.level = max(0.5 * (state.level + level), 1.0)
        state.fading = 0.7 * state.fading if used < state.rows else min(1.15 * state.fading + 0.01, FADING)
        state.age += 1
    state.rows = 1 + min(used, FRAMES - 1) * (state.fading > 0.1)
    return 0.6 if used == 1 else max(_LEARNING, 1.5 / max(state.age, 1))


@inner
def _age(fit: Fit, state: Any, phase: complex, rows: np.ndarray, trails: np.ndarray) -> None:
    """Fade the rows, as residuals and gains, and move them down by one. The older ones turn by `phase`."""
    for m in range(state.rows - 2, -1, -1):
        factor, left = state.fading * (phase if m else 1 + 0j), fit.residual[0, m]
        for n in range(rows.shape[1]):
            rows[m + 1, n] = factor * complex(left[0, n], left[1, n])
        for p in range(state.count):
            trails[p].gains[m + 1] = factor * fit.gains[0, m, fit.fixed + p]
        state.powers[m + 1] = state.fading**2 * state.powers[m]


@inner
def _rebuild(fit: Fit, trails: np.ndarray) -> None:
    """Put the paths where they are expected, and add them to the earlier rows' residuals."""
    target, energy = fit.target[0], 0.0
    for p in range(len(trails)):
        copy_place(trails[p].place, fit.theta[p])
        trace(fit, p)
    for m in range(len(target)):
        row = target[m]
        for p in range(len(trails) if m else 0):
            atom, real, imag = fit.atoms[0, fit.fixed + p], trails[p].gains[m].real, trails[p].gains[m].imag
            for n in range(row.shape[1]):
                x, y = atom[0, n], atom[1, n]
                row[0, n] += real * x - imag * y
                row[1, n] += real * y + imag * x
        energy += dot(row, row).real
    fit.levels.energy = energy
