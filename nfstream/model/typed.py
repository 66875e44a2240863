"""Holding a public function's arguments to its annotations, so that a wrong type is an InputError."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from nfstream.errors import InputError

Target = TypeVar("Target", bound=Callable[..., Any])

_ARRAY_LIKE = set(get_args(getattr(ArrayLike, "__value__", ArrayLike))) | {ArrayLike}
_NOUNS = {bool: "True or False", int: "a whole number", float: "a number", str: "text", NoneType: "None"}
_NOUNS[np.ndarray] = "an array of numbers"
_REFUSED = object()


def typed(target: Target) -> Target:
    """Decorates a function, a method, or a class (above `@dataclass`). It checks no range or shape.

    NumPy's scalars become Python's, and lists become arrays where one is wanted. Annotations such as
    `Sequence[float]` are not checked.
    """
    if isinstance(target, type):
        target.__init__ = typed(target.__init__)  # type: ignore[misc]
        return target
    names = list(inspect.signature(target).parameters)

    @cache
    def kinds() -> dict[str, tuple[Any, ...]]:
        return {name: found for name, hint in get_type_hints(target).items() if (found := _kinds(hint))}

    @wraps(target)
    def checked(*values: Any, **named: Any) -> Any:
        known = kinds()
        values = (*map(_held, values, names, map(known.get, names)), *values[len(names) :])
        return target(*values, **{key: _held(value, key, known.get(key)) for key, value in named.items()})

    return checked  # type: ignore[return-value]


def _kinds(hint: Any) -> tuple[Any, ...]:
    """The classes that an annotation allows, or none if some are beyond a quick test."""
    parts = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    if hint is ArrayLike or ArrayLike in parts or set(parts) >= _ARRAY_LIKE - {ArrayLike}:
        parts = (np.ndarray, *(part for part in parts if part not in _ARRAY_LIKE))
    parts = tuple(type(get_args(part)[0]) if get_origin(part) is Literal else part for part in parts)
    return parts if all(isinstance(part, type) and part is not Any for part in parts) else ()


def _held(value: Any, name: str, kinds: tuple[Any, ...] | None) -> Any:
    if not kinds or (type(value) in kinds and not isinstance(value, np.ndarray)):
        return value
    for kind in kinds:
        if (taken := _as(kind, value)) is not _REFUSED:
            return taken
    nouns = (_NOUNS.get(kind, f"nfstream's {kind.__name__}") for kind in kinds if kind is not NoneType)
    shown = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
    raise InputError(f"{name}: expected {' or '.join(nouns)}, not {shown}")


def _as(kind: type, value: Any) -> Any:
    if kind is np.ndarray:
        try:
            array = np.asarray(value)
        except ValueError:
            return _REFUSED
        return array if array.dtype.kind in "biufc" else _REFUSED
    if kind not in (bool, int, float):
        return value if isinstance(value, kind) else _REFUSED
    number: Any = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    if not isinstance(number, Real) or (isinstance(number, bool) and kind is not bool):
        return _REFUSED
    fits = kind is float or (number in (0, 1) if kind is bool else not float(number) % 1)
    return cast(Any, kind)(number) if fits else _REFUSED
