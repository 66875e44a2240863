"""Checks of the arrays that callers hand to the metrics."""

from typing import Any

import numpy as np

from nfstream.errors import InputError


def numbers(value: Any, name: str, form: str, dimensions: tuple[int, ...], real: bool = False) -> np.ndarray:
    """`value` as a float or complex array with one of these numbers of axes. Messages show `form`."""
    try:
        given = np.asarray(value)
    except ValueError:
        given = np.array(None)
    if given.dtype.kind not in ("iuf" if real else "iufc"):
        raise InputError(f"{name}: expected {'real ' * real}numbers of shape {form}, not {value!r:.60}")
    if given.ndim not in dimensions:
        raise InputError(f"{name}: expected shape {form}, got {given.shape}")
    return given.astype(float) if given.dtype.kind in "iu" else given


def switch(value: Any, name: str) -> bool:
    """Cheap enough for every frame of a stream."""
    if not isinstance(value, int | np.bool_ | np.integer):
        raise InputError(f"{name}: must be True or False, not {value!r:.60}")
    return bool(value)
