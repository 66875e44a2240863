"""What shape an array has, judged in wavelengths, since surveyed positions are never exact."""

from typing import Literal

import numpy as np

Shape = Literal["line", "flat", "panel", "volume"]

_THIN = 1 / 8  # the RMS thickness, in wavelengths, below which a direction may count as having none
_THIN_LINE = 1 / 16  # the same for a line, front to back
_RELATIVE = 0.05  # and the same as a share of the next larger extent, for arrays smaller than a wavelength
_X, _Y, _Z = np.eye(3)


def classify(centred: np.ndarray) -> tuple[Shape, np.ndarray]:
    """The shape of positions (N, 3) in wavelengths, and the array's own axes as rows.

    A line or panel runs along the first axis and faces the second: +y, or +x where that decides nothing.
    """
    values, vectors = np.linalg.eigh(centred.T @ centred / len(centred))
    extents = np.sqrt(np.maximum(values, 0))

    def thickness(direction: np.ndarray) -> float:
        return float(np.sqrt(np.mean((centred @ direction) ** 2)))

    most = min(_THIN, _RELATIVE * extents[2])
    if extents[1] < most:
        for axis in (_X, _Y, _Z, _level(vectors[:, 2]), vectors[:, 2]):
            axes = _line_axes(axis)
            if thickness(axes[1]) < min(most, _THIN_LINE) and thickness(axes[2]) < most:
                return "line", axes
    most = min(_THIN, 2 * _RELATIVE * extents[2], 0.2 * extents[1])
    if thickness(_Z) < most:
        return "flat", np.eye(3)
    for normal in (_Y, _X, _level(vectors[:, 0]), vectors[:, 0]):
        if thickness(normal) < most:
            facing = _facing(normal)
            along = _level(np.cross(facing, _Z))
            return "panel", np.array([along, facing, np.cross(along, facing)]) + 0.0
    return "volume", np.eye(3)


def _line_axes(axis: np.ndarray) -> np.ndarray:
    if np.hypot(axis[0], axis[1]) < 1e-9:
        return np.array([_Z, _Y, -_X]) + 0.0
    facing = _facing(_level(np.cross(_Z, axis)))
    axis = axis if np.cross(axis, facing)[2] > 0 else -axis
    return np.array([axis, facing, np.cross(axis, facing)]) + 0.0


def _level(direction: np.ndarray) -> np.ndarray:
    """The horizontal unit vector nearest to it."""
    length = np.hypot(direction[0], direction[1])
    return np.array([direction[0], direction[1], 0.0]) / length if length > 1e-9 else _X


def _facing(normal: np.ndarray) -> np.ndarray:
    decides = normal[1] if abs(normal[1]) > 0.02 * abs(normal[0]) else normal[0]
    return normal if decides > 0 else -normal
