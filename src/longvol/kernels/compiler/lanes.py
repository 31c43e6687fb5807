"""Four numbers in one vector register, for sums that the compiler vectorises badly by itself.

The type is LLVM's own, so a processor with narrower registers gets two instructions for one.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from longvol.kernels.compiler import instruction

LANES = 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _pick(builder: Any, left: Any, right: Any, *lanes: int) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, LANES)(list(lanes)))


def _arithmetic(function: Any, instruction: str) -> None:
    @type_callable(function)
    def kind(context: Any) -> Any:
        return lambda left, right: _LANES if left == right == _LANES else None

    @lower_builtin(function, _Lanes, _Lanes)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


@instruction
def spread(typing: Any, value: Any) -> Any:
    """The value in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], _INDEX(0))
        return _pick(builder, first, first, 0, 0, 0, 0)

    return _LANES(types.float64), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index], inbounds=True), _VECTOR.as_pointer())


@instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    """Four neighbours of a contiguous array of floats."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=8)

    return _LANES(array, types.int64), generate


@instruction
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, _LANES), generate


@instruction
def totals(typing: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    """The sum over each one's lanes, side by side."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def add(pair: Any, left: tuple[int, ...], right: tuple[int, ...]) -> Any:
            return builder.fadd(_pick(builder, *pair, *left), _pick(builder, *pair, *right))

        halves = [add(pair, (0, 4, 2, 6), (1, 5, 3, 7)) for pair in (arguments[:2], arguments[2:])]
        return add(halves, (0, 1, 6, 7), (2, 3, 4, 5))

    return _LANES(*[_LANES] * 4), generate
