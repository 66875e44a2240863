"""Amplitudes that change along the array, learnt over frames, for a main path with an echo beside it.

The fit gives a path one amplitude for all elements. A real one slopes, with distance and with a reflector's
angle. That does not move a path on its own, but two in one beam and delay cell shift to imitate it. A frame
shows too little of the slopes to fit them. They persist, so the evidence is summed over frames, and the
paths are moved, to first order, to where a fit with those slopes would have put them.

The prior on range draws a weak echo towards the far field, and the main path shifts to make up for that too.
So the same step centres the echo's prior on the main path's range.
"""

import math
from typing import NamedTuple

import numpy as np

from nfstream.estimators.kernels.records import BOX, COORDINATES
from nfstream.estimators.kernels.report import describe
from nfstream.estimators.search import company as _company
from nfstream.estimators.search.userfit import UserFit
from nfstream.model.array import Array

_MAIN, _ECHO = 0.03, 0.15  # the likely change of a path's amplitude over the elements, as an rms share
_FADE = 0.99  # what a frame leaves of the evidence
_TURN = 0.2  # radians by which the main path turns while its slopes are forgotten
_NUDGE = 1e-3  # of a step, for derivatives
_FARTHEST = 0.2  # steps, or shares of a gain, beyond which first order does not hold
_SPANNED = {"line": [0], "flat": [0, 1], "panel": [0, 2], "volume": [0, 1, 2]}  # of the array's axes


class Slopes(NamedTuple):
    """The normal equations of the slopes, in units of their likely sizes."""

    matrix: np.ndarray
    score: np.ndarray
    towards: np.ndarray  # the main path's direction
    fitted: np.ndarray  # the paths before they were moved, from which the next fit starts


def allow_for_slopes(
    fit: UserFit, before: Slopes | None, array: Array, weights: np.ndarray, offsets: np.ndarray
) -> Slopes | None:
    """Move the fit's paths, and return the evidence for the next frame. `weights` (M, N) are the fit's."""
    assert fit.chart is not None
    chart, paths = fit.chart[0], fit.paths
    before = before and before._replace(fitted=paths.copy())
    if len(paths) < 2 or chart["kind"] == BOX:
        return before
    main = int(np.abs(paths["gain"]).argmax())
    if not len(echoes := _company.neighbours(fit, main)):
        return before
    group = np.append(main, echoes)
    own, free, depth = paths[group], int(chart["free"]), int(chart["depth"])
    gram, score = _normal_equations(fit, own, array, weights, offsets)

    size = len(group) * (free + 2)
    firmness, pull = np.full((len(group), free + 2), 1e-2), np.zeros((len(group), free + 2))
    if depth < free:  # the fit's prior on 1/range
        step = chart["step"][depth]
        off = (own["theta"][:, depth] - chart["range_centre"]) / step
        firmness[:, depth] += 2 / ((chart["range_width"] / step) ** 2 + off**2)
        pull[1:, depth] = firmness[1:, depth] * off[0]
        score[depth : size : free + 2] += pull[:, depth] - firmness[:, depth] * off
    inverse = np.linalg.inv(gram[:size, :size] + np.diag(firmness.ravel()))
    imitation = inverse @ gram[:size, size:]  # how the paths move for each slope
    matrix = gram[size:, size:] - gram[size:, :size] @ imitation
    score = score[size:] - score[:size] @ imitation
    azimuth, elevation = math.radians(own["azimuth_deg"][0]), math.radians(own["elevation_deg"][0])
    towards = np.array([math.cos(azimuth), math.sin(azimuth), math.tan(elevation)]) * math.cos(elevation)
    if not before:
        return Slopes(matrix, score, towards, paths)
    kept = _FADE * math.exp(-math.dist(towards, before.towards) / _TURN)
    matrix, score = matrix + kept * before.matrix, score + kept * before.score
    doubt = imitation @ np.linalg.inv(matrix + np.eye(len(matrix)))
    _move(fit.chart, own, inverse @ pull.ravel() - doubt @ score, doubt @ imitation.T)
    paths[group] = own
    return Slopes(matrix, score, towards, before.fitted)


def _normal_equations(
    fit: UserFit, own: np.ndarray, array: Array, weights: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each path's steps and gain, and then in the slopes of the first path and of all the others.

    A derivative is a path's wave times `a + b offset`, where a and b depend only on the element. So the
    subcarriers are summed first, with the first three powers of the offset.
    """
    assert fit.chart is not None and fit.residual is not None
    chart, count, elements = fit.chart[0], len(own), array.elements
    free = int(chart["free"])
    nudged = np.repeat(own, free + 1)
    theta = nudged["theta"].reshape(count, free + 1, COORDINATES)
    theta += np.eye(free + 1, COORDINATES, -1) * (_NUDGE * chart["step"])
    describe(fit.chart, nudged)
    detours = array.detours(nudged["range_m"], nudged["azimuth_deg"], nudged["elevation_deg"])
    phases = np.stack([chart["wavenumber"] * detours.T.reshape(count, free + 1, elements)] * 2, axis=2)
    phases[:, :, 1] += theta[..., chart["delay"], None]
    turns = (phases[:, 0, :1] + offsets[:, None] * phases[:, 0, 1:]) * (1 / (2 * np.pi))
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    waves = (np.cos(angles) - 1j * np.sin(angles)) * (own["gain"][:, None, None] * weights)

    across = array.axes[_SPANNED[array.shape]] @ array.centred_m.T
    across /= math.sqrt(np.vdot(across, across) / elements)
    size, slopes = count * (free + 2), len(across)
    factors = np.zeros((size + 2 * slopes, count, 2, elements), complex)
    for path, rows in enumerate(factors[:size].reshape(count, free + 2, count, 2, elements)):
        rows[:free, path] = (phases[path, 1:] - phases[path, 0]) * (-1j / _NUDGE)
        rows[free:, path, 0] = [[1], [1j]]
    factors[size:-slopes, 0, 0], factors[-slopes:, 1:, 0] = _MAIN * across, _ECHO * across[:, None]

    powers = (offsets ** np.arange(3)[:, None] * (2 / max(fit.level, 1.0))).astype(complex)
    left = fit.residual[0, :, 0, :elements] + 1j * fit.residual[0, :, 1, :elements]
    conjugates, flat = waves.conj(), factors.reshape(len(factors), -1).conj()
    sums = np.stack([powers @ (each * waves) for each in conjugates])[:, :, [[0, 1], [1, 2]]]
    gram = flat @ np.einsum("pqjkn,cqkn->pjnc", sums, factors).reshape(-1, len(factors))
    return gram.real, (flat @ (powers[:2] @ (conjugates * left)).ravel()).real


def _move(chart: np.ndarray, own: np.ndarray, move: np.ndarray, covariance: np.ndarray) -> None:
    """`move` holds each path's steps and then the share added to its gain, and has this covariance."""
    free, count = int(chart["free"][0]), len(own)
    step, period, low, high = (chart[name][0, :free] for name in ("step", "period", "low", "high"))
    move = move.reshape(count, -1) / max(np.abs(move).max() / _FARTHEST, 1)
    theta = own["theta"][:, :free] + move[:, :free] * step
    own["theta"][:, :free] = np.where(period, theta, np.minimum(np.maximum(theta, low), high))
    own["gain"] *= 1 + move[:, -2] + 1j * move[:, -1]
    blocks = np.einsum("pipj->pij", covariance.reshape(count, free + 2, count, free + 2))
    own["covariance"][:, :free, :free] += blocks[:, :free, :free] * step * step[:, None]
    describe(chart, own)
