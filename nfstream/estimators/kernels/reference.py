"""A borrowed pointer to a named tuple, with the tuple's attributes.

numba passes a tuple of arrays as a hundred scalars, which doubles the time that the kernels take to
compile. A reference is valid only in the kernel that made it, and until that calls `release`.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

_intrinsic: Any = intrinsic


class _Reference(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"Reference({record.instance_class.__name__})")

    @property
    def key(self) -> Any:
        return self.record


@register_model(_Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.record[kind.record.fields.index(name)]


@lower_getattr_generic(_Reference)
def _load(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    index = kind.record.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    if context.enable_nrt:
        context.nrt.incref(builder, kind.record[index], value)
    return value


@_intrinsic
def borrow(_: Any, record: Any) -> Any:
    return _Reference(record)(record), lambda _, builder, __, values: cgutils.alloca_once_value(
        builder, values[0]
    )


@_intrinsic
def release(_: Any, record: Any) -> Any:
    """Marks the tuple's last use: numba frees its arrays no earlier."""
    return types.none(record), lambda context, *_: context.get_dummy_value()
