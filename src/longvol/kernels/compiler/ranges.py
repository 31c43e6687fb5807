"""`range` as a plain counter, which is a fifth of numba's own to compile. It runs only once."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.common import SimpleIteratorType
from numba.extending import lower_builtin, models, register_model

from longvol.kernels.compiler.operations import defines


class _Counter(SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("counter", types.int64)


@register_model(_Counter)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: _Counter) -> None:
        members = (
            ("next", types.CPointer(types.int64)),
            ("stop", types.int64),
            ("step", types.int64),
        )
        super().__init__(manager, kind, list(members))


def _struct(context: Any, builder: Any, kind: Any, *members: Any) -> Any:
    value = context.get_value_type(kind)(ir.Undefined)
    for place, member in enumerate(members):
        value = builder.insert_value(value, member, place)
    return value


@defines(range)
def _start(*bounds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero, one = (context.get_constant(types.int64, each) for each in (0, 1))
        start, stop, step = ([zero, *arguments, one] if len(bounds) == 1 else [*arguments, one])[:3]
        counter = cgutils.alloca_once(builder, zero.type)
        builder.store(start, counter)
        return _struct(context, builder, _Counter(), counter, stop, step)

    return _Counter()(*[types.int64] * len(bounds)), generate


@lower_builtin("iternext", _Counter)
def _count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    counter, stop, step = (builder.extract_value(arguments[0], place) for place in range(3))
    now = builder.load(counter)
    builder.store(builder.add(now, step, flags=["nsw"]), counter)
    rising = builder.icmp_signed(">", step, step.type(0))
    within = builder.select(rising, *(builder.icmp_signed(sign, now, stop) for sign in "<>"))
    return _struct(context, builder, signature.return_type, now, within)
