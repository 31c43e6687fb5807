"""Sums along an array in vector instructions, where the compiler would not find them by itself.

A vector takes neighbours from an array of floats, and one element from an array of lanes. So the
same loop runs at full width for one problem and for many.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from longvol.kernels.compiler import views
from longvol.kernels.compiler.lanes import VECTOR, WIDTH
from longvol.kernels.compiler.operations import instruction


@instruction
def per_vector(typing: Any, array: Any) -> Any:
    """How many of the array's elements a vector holds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.int64, 1 if array.element == VECTOR else WIDTH)

    return types.int64(array), generate


@instruction
def load(typing: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = views.address(context, builder, array, arguments[0], [arguments[1]])
        return views.load(context, builder, VECTOR, data)

    return VECTOR(array, types.int64), generate


@instruction
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = views.address(context, builder, array, arguments[0], [arguments[1]])
        views.store(context, builder, VECTOR, data, arguments[2])
        return context.get_dummy_value()

    return types.none(array, types.int64, VECTOR), generate


@instruction
def put_totals(typing: Any, out: Any, partial_sums: Any) -> Any:
    """Fill `out` with what each vector of a tuple comes to, if it was summed along such an array.

    The tuple's length is a power of two.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = cgutils.unpack_tuple(builder, arguments[1])
        for _ in range(0 if out.element == VECTOR else WIDTH.bit_length() - 1):
            pairs = zip(vectors[::2], vectors[1::2] or vectors, strict=True)
            vectors = [_add_neighbours(builder, *pair) for pair in pairs]
        for i in range(len(partial_sums)):
            index = context.get_constant(types.int64, i)
            value = (
                vectors[i] if out.element == VECTOR else builder.extract_element(*vectors, index)
            )
            data = views.address(context, builder, out, arguments[0], [index])
            views.store(context, builder, out.element, data, value)
        return context.get_dummy_value()

    return types.none(out, partial_sums), generate


def _add_neighbours(builder: Any, left: Any, right: Any) -> Any:
    places = ir.VectorType(ir.IntType(32), WIDTH)
    even, odd = (places(list(range(first, 2 * WIDTH, 2))) for first in (0, 1))
    return builder.fadd(*(builder.shuffle_vector(left, right, each) for each in (even, odd)))
