"""Every use of numba's private parts, each of which only saves time, with plain numba as the fallback.

They are used up to the newest version that they were tested with, and only if a look finds them all.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numba
from numba import extending, types

TESTED_UP_TO = (0, 68)
DISABLED = bool(getattr(numba.config, "DISABLE_JIT", False))


def _available() -> bool:
    if DISABLED or os.environ.get("NFSTREAM_PLAIN_NUMBA"):
        return False
    if tuple(map(int, numba.__version__.split(".")[:2])) > TESTED_UP_TO:
        return False
    try:
        from numba.core import cgutils, cpu, dispatcher, registry
        from numba.core.typing import templates
    except ImportError:
        return False
    needed = [
        (registry, "cpu_target"),
        (cgutils, "gep_inbounds"),
        (cgutils, "alloca_once_value"),
        (templates, "AttributeTemplate"),
        (dispatcher.Dispatcher, "compile"),
        *((cpu.CPUTargetOptions, name) for name in ("_nrt", "no_cpython_wrapper", "no_cfunc_wrapper")),
    ]
    return all(hasattr(owner, name) for owner, name in needed)


AVAILABLE = _available()
NO_WRAPPER = {"no_cpython_wrapper": True} if AVAILABLE else {}
NO_C_WRAPPER = {"no_cfunc_wrapper": True} if AVAILABLE else {}
NO_COUNTING = {"_nrt": False} if AVAILABLE else {}


@contextmanager
def caching_in(folder: Path | None) -> Iterator[None]:
    """Kernels that are declared meanwhile are kept there. This is the setting behind NUMBA_CACHE_DIR."""
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        config.CACHE_DIR = before


def around_compiling(dispatcher: Any, guard: Callable[[], AbstractContextManager[Any]]) -> None:
    """Have the kernel loaded or compiled inside `guard()`."""
    if AVAILABLE:
        load_or_compile = dispatcher.compile

        def guarded(signature: Any) -> Any:
            with guard():
                return load_or_compile(signature)

        dispatcher.compile = guarded


def load_compiler() -> None:
    """Import what numba would on a kernel's first call."""
    if AVAILABLE:
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()


def _references() -> tuple[Any, Any]:
    """A borrowed pointer to a named tuple, with the tuple's attributes.

    numba passes a tuple of arrays as a hundred scalars, which doubles the time that the kernels take to
    compile. A reference is valid only in the kernel that made it, and until that calls `release`.
    """
    from numba.core import cgutils
    from numba.core.typing.templates import AttributeTemplate

    intrinsic: Any = extending.intrinsic

    @extending.register_model(_Reference)
    class Model(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, kind: _Reference) -> None:
            super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())

    @extending.infer_getattr
    class Attributes(AttributeTemplate):
        key = _Reference

        def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
            return kind.record[kind.record.fields.index(name)]

    @extending.lower_getattr_generic(_Reference)
    def load(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
        index = kind.record.fields.index(name)
        value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
        if context.enable_nrt:
            context.nrt.incref(builder, kind.record[index], value)
        return value

    @intrinsic
    def borrow(_: Any, record: Any) -> Any:
        return _Reference(record)(record), lambda _, builder, __, values: cgutils.alloca_once_value(
            builder, values[0]
        )

    @intrinsic
    def release(_: Any, record: Any) -> Any:
        """Marks the tuple's last use: numba frees its arrays no earlier."""
        return types.none(record), lambda context, *_: context.get_dummy_value()

    return borrow, release


class _Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Reference({record.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.record


def _itself(record: Any) -> Any:
    return record


borrow, release = _references() if AVAILABLE else (numba.njit(_itself),) * 2
