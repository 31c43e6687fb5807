"""A named tuple by its address. numba would copy every word of its arrays at each call."""

from typing import Any

from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from longvol.kernels.compiler.operations import instruction


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"reference to {target}")


register_model(_Reference)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return _field(kind, name)


def _field(kind: _Reference, name: str) -> Any:
    field = kind.target[kind.target.fields.index(name)]
    return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(_Reference)
def _load_field(context: Any, builder: Any, kind: _Reference, value: Any, name: str) -> Any:
    whole = builder.bitcast(value, context.get_value_type(kind.target).as_pointer())
    field = cgutils.gep_inbounds(builder, whole, 0, kind.target.fields.index(name))
    nested = isinstance(_field(kind, name), _Reference)
    return builder.bitcast(field, value.type) if nested else builder.load(field)


@instruction
def reference(typing: Any, fields: Any) -> Any:
    """Reads like the tuple, for as long as the function that made it runs."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return _Reference(fields)(fields), generate
