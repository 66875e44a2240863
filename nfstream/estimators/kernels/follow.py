"""Tracking that carries what earlier frames knew of the places.

The last few frames are fitted together with the newest, at shared places and with gains of their own. They
fade with age, and are moved along with each path's velocity. Where they stop fitting, as at a high SNR or
with quick sources, they fade faster, down to a plain start from the last frame's paths.
"""

import math
from typing import Any

import numpy as np

from nfstream.estimators._jit import inner, kernel
from nfstream.estimators._numba_private import borrow, release
from nfstream.estimators.kernels.fit import Fit, copy_place, new_fit
from nfstream.estimators.kernels.pursuit import search
from nfstream.estimators.kernels.records import EFFORT
from nfstream.estimators.kernels.trails import move, recognise, steady

FRAMES, FADING = 5, 0.8
_LEARNING = 0.12  # the share of a path's surprise that its velocity takes
_STRAINED = 1.5  # of the level at the last cold start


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
    efforts: np.ndarray,
    recall: np.ndarray,
    rows: np.ndarray,
    powers: np.ndarray,
    trails: np.ndarray,
    paths: np.ndarray,
    channel: np.ndarray,
    residual: np.ndarray,
) -> tuple[int, float, float, float, float, bool]:
    """As `pursue`, for one row `newest` (1, N) at unit noise, and its nuisance (J, N).

    It fills in `paths`, `channel` and `residual`, and makes ready for the next frame: `recall`, the `rows`
    (FRAMES, N) of earlier frames with their noise `powers`, and the paths' `trails`.
    """
    state, size = recall[0], len(channel)
    fitted, own = channel.reshape(1, size), np.empty(2, EFFORT)
    others = nuisance.reshape(1, len(nuisance), size)
    for n in range(size):
        rows[0, n] = newest[0, n]
    used, given_up = state.rows, False
    while True:
        frames = 0.0
        for m in range(used if used > 1 else 0):
            frames += powers[m]
        own[0], own[1] = efforts[0], efforts[1]
        if used == len(rows):  # frames take turns to look for a new path and for a needless one
            if state.age % 2:
                own[1].promising = math.inf
            else:
                own[1].doubtful = -math.inf
        target = rows[:used].reshape(1, used, size)
        memory = new_fit(chart, elements, weight, scales, target, others, len(paths), False)
        for p in range(state.count):
            copy_place(trails[p].place, memory.theta[p])
        count, nmse, explained, level, surprise, jumped = search(
            memory, band, table, points, scores, state.count, state.level, own, True, frames, True, paths,
            fitted,
        )  # fmt: skip
        if used == 1 or not (jumped or level > _STRAINED * state.level):
            break
        used, given_up = 1, True

    fit = borrow(memory)
    for n in range(len(weight)):
        residual[0, 0, 0, n], residual[0, 0, 1, n] = fit.residual[0, 0, 0, n], fit.residual[0, 0, 1, n]
    recognise(fit, count, trails[: 0 if jumped else state.count].copy(), trails)
    phase = 1 + 0j
    if count and used > 1:
        saved, phase = steady(fit, paths, trails[:count], powers, channel)
        nmse *= max(1 - saved / (2 * count), 0.5)
    state.count = count
    if jumped:
        state.age, state.fading, state.level = 0, FADING, max(level, 1.0)
    else:
        if used == 1:
            state.level = max(0.5 * (state.level + level), 1.0)
        state.fading = 0.4 * state.fading if given_up else min(1.15 * state.fading + 0.01, FADING)
        state.age += 1
    state.rows = 1 + min(used, len(rows) - 1) * (state.fading > 0.1)
    move(fit, paths, trails[:count], _LEARNING if state.rows > 1 else 0.7)
    _move_rows(fit, state, phase, rows, powers)
    release(memory)
    return count, nmse, explained, level, surprise, jumped


@inner
def _move_rows(fit: Fit, state: Any, phase: complex, rows: np.ndarray, powers: np.ndarray) -> None:
    """Age the rows by a frame, with their paths where the fit now has them, and free the first."""
    row, fading = fit.scratch, state.fading
    for m in range(state.rows - 2, -1, -1):
        for n in range(row.shape[1]):
            row[0, n], row[1, n] = fit.residual[0, m, 0, n], fit.residual[0, m, 1, n]
        for i in range(fit.fixed, fit.fixed + state.count):
            atom, real, imag = fit.atoms[0, i], fit.gains[0, m, i].real, fit.gains[0, m, i].imag
            for n in range(row.shape[1]):
                row[0, n] += real * atom[0, n] - imag * atom[1, n]
                row[1, n] += real * atom[1, n] + imag * atom[0, n]
        factor = fading * (phase if m else 1 + 0j)
        for n in range(rows.shape[1]):
            rows[m + 1, n] = factor * complex(row[0, n], row[1, n])
        powers[m + 1] = fading * fading * powers[m]
