"""Channel estimators: arrays in, an `Estimate` out. They load on first use, as they need numba."""

from importlib import import_module
from typing import Any

_CLASSES = {"ls": "LeastSquares", "pr-ml": "PRML", "pr-cf": "PRCF", "music": "MUSIC"}


def __getattr__(name: str) -> Any:
    if name == "METHODS":
        return {method: __getattr__(title) for method, title in _CLASSES.items()}
    for method, title in _CLASSES.items():
        if name == title:
            return getattr(import_module(f"{__name__}.{method.replace('-', '')}"), title)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
