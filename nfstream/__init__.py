"""Streaming near-field multipath channel estimation for antenna arrays.

The names exported here are the public API. Every module below is private.
"""

from importlib import import_module
from typing import Any

_EXPORTS = {
    "errors": ["InputError"],
    "model.array": ["Array"],
    "model.simulation": ["Scenario", "simulate"],
    "estimators": ["LeastSquares", "MUSIC", "PRCF", "PRML"],
    "estimators.result": ["Estimate", "PathFlag"],
    "metrics.bounds": ["Bounds", "least_squares_variance"],
    "metrics.errors": ["nmse"],
    "runtime.block": ["Block", "BlockError", "EndOfStream", "Input", "Source", "Table"],
    "runtime.frame": ["Frame", "Stream"],
    "runtime.parameters": ["InputFile", "OutputFile", "Parameters", "param"],
    "testing": ["Harness"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    """Import on first use, so that a command or block loads only the libraries that it needs."""
    if name not in _MODULES:
        raise AttributeError(f"module 'nfstream' has no attribute {name!r}")
    return getattr(import_module(f"nfstream.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
