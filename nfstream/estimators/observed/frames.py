"""What the ways from a frame to noisy channel vectors share: checks of the frame, and dead elements."""

import math

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError


class BadFrame(Exception):
    """A frame that holds nothing to estimate from."""


def numbers(value: ArrayLike, name: str) -> np.ndarray:
    """As the kernels take it. A read-only array is copied, since numba would compile anew for it."""
    try:
        array = np.ascontiguousarray(value, dtype=np.complex128)
        return array if array.flags.behaved else array.copy()
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected an array of numbers") from None


def require_signal(energy: float) -> None:
    if not math.isfinite(energy):
        raise BadFrame("the frame holds NaN or infinity")
    if not energy:
        raise BadFrame("the frame is all zeros")


def live_elements(whitened: np.ndarray, least: float) -> np.ndarray | None:
    """Elements are dead if they hold nothing, or only noise where fading would rarely explain that."""
    users, elements = whitened.shape
    noise = users + 4 * math.sqrt(users)
    if least > noise:
        return None
    energy = np.square(np.abs(whitened)).sum(axis=0)
    clear = np.median(energy) > noise * (5 * elements) ** (1 / users)
    live = energy > (noise if clear else 1e-18 * energy.max())
    return None if live.all() or not live.any() else live
