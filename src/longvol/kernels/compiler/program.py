"""Kernels bound to their arguments, and run one after another without a return to Python.

A program calls its stages by address. So code that runs one, as the optimiser does, is compiled
once for all models, and each kernel is compiled and cached by itself.
"""

import ctypes
from array import array
from collections.abc import Callable, Iterable
from functools import cache, cached_property
from typing import Any, NamedTuple, NoReturn

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.dispatcher import Dispatcher

from longvol.kernels.compiler import instruction, loop, routine

# Every stage is passed this many words. The caller clears the stack, so a surplus does no harm.
_MOST_WORDS = 160
_WORD = ir.IntType(64)
_HEADER = 3
_PADDING = array("q", bytes(8 * (_HEADER + _MOST_WORDS)))
# NumPy's flags for C order and for being writeable, on which an array's compiled type depends.
_TYPE_FLAGS = 0x0001 | 0x0400
_word_at = ctypes.c_ssize_t.from_address
_entries: dict[tuple[Any, ...], tuple[int, bool]] = {}


class Stage(NamedTuple):
    """`words` are its address, whether it can fail, a count, and that many words of arguments."""

    words: list[int]
    arguments: tuple[Any, ...]  # Kept alive for as long as their addresses are.


def bind(function: Callable[..., Any], *arguments: Any) -> Stage:
    """A call for later, which stops its program if it gives False.

    A kernel takes arrays, whole numbers, None, programs, and tuples of these. A Python function
    takes anything, at the price of the interpreter's lock.
    """
    if not isinstance(function, Dispatcher):

        def succeeds() -> bool:
            return function(*arguments) is not False

        return Stage(bind(_call_python, id(succeeds)).words, (succeeds,))
    words: list[int] = []
    kinds: list[Any] = [function]
    _flatten(arguments, words, kinds)
    if (key := tuple(kinds)) not in _entries:
        _entries[key] = _entry(function, arguments, len(words))
    return Stage([*_entries[key], len(words), *words], arguments)


@cache
def interruption() -> Stage:
    """Python handles signals on entering any function, so Ctrl-C takes effect at this stage."""
    return bind(lambda: None)


class Program:
    """Stages in order. Compiled code takes a program as its address, and gives that to `run`."""

    def __init__(self, *stages: Stage) -> None:
        self.stages = stages

    def __iter__(self) -> Any:
        return iter(self.stages)

    def __call__(self) -> bool:
        """False if a stage failed."""
        return _run_from_python(self.address)

    def __reduce__(self) -> NoReturn:
        raise TypeError("A program holds addresses, so it cannot be copied or sent.")

    @cached_property
    def address(self) -> int:
        words = [word for stage in self.stages for word in stage.words]
        self._code = array("q", words) + _PADDING
        return self._code.buffer_info()[0]


def _flatten(values: Iterable[Any], words: list[int], kinds: list[Any]) -> None:
    """Append the words in which numba passes these values, and what decides their types."""
    for value in values:
        kind = type(value)
        if issubclass(kind, np.ndarray):
            # The first two words own the memory, which a kernel without counts never asks about.
            words += (0, 0, value.size, value.itemsize, _data(value), *value.shape, *value.strides)
            kinds += (value.dtype, value.ndim, value.flags.num & _TYPE_FLAGS)
        elif issubclass(kind, tuple):
            kinds += (kind, len(value))
            _flatten(value, words, kinds)
        else:
            words.append(value.address if kind is Program else value or 0)
            kinds.append(kind)


def _data(values: np.ndarray) -> int:
    """`values.ctypes.data` at a fifth of the cost: the first field of NumPy's C struct."""
    return _word_at(id(values) + object.__basicsize__).value


def _entry(kernel: Any, arguments: tuple[Any, ...], count: int) -> tuple[int, bool]:
    """Compile or load the kernel for these arguments. Gives its address and whether it can fail."""
    signature = tuple(numba.typeof(0 if isinstance(a, Program) else a) for a in arguments)
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    passed = compiled.target_context.get_arg_packer(signature).argument_types
    whole = all(kind == _WORD or isinstance(kind, ir.PointerType) for kind in passed)
    if not (whole and len(passed) == count <= _MOST_WORDS):
        raise TypeError(f"{kernel.__name__} cannot be bound to {signature}.")
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return address, compiled.signature.return_type == types.boolean


@routine
def run(program: int) -> bool:
    """Run a program from compiled code. False if a stage failed; an exception passes through."""
    at = 0
    while _word(program, at):
        succeeded = _call(_word(program, at), program + 8 * (at + _HEADER))
        if _word(program, at + 1) and not succeeded:
            return False
        at += _HEADER + _word(program, at + 2)
    return True


@loop
def _run_from_python(program: int) -> bool:
    return run(program)


@loop
def _call_python(function: int) -> bool:
    return _call_object(function)


def _load(builder: Any, address: Any, index: Any) -> Any:
    return builder.load(builder.gep(builder.inttoptr(address, _WORD.as_pointer()), [index]))


@instruction
def _word(typing: Any, address: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load(builder, *arguments)

    return types.int64(types.int64, types.int64), generate


@instruction
def _call(typing: Any, address: Any, words: Any) -> Any:
    """The result's first byte is a kernel's True or False, and is ignored if it gives None."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kinds, convention = [types.int64] * _MOST_WORDS, context.call_conv
        kind = convention.get_function_type(types.int64, kinds)
        callee = builder.inttoptr(arguments[0], kind.as_pointer())
        values = [_load(builder, arguments[1], _WORD(i)) for i in range(_MOST_WORDS)]
        status, result = convention.call_function(builder, callee, types.int64, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return builder.icmp_unsigned("!=", result, _WORD(0))

    return types.boolean(types.int64, types.int64), generate


@instruction
def _call_object(typing: Any, function: Any) -> Any:
    """Unlike a ctypes callback, this lets an exception through, Ctrl-C included."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        result = python.call_function_objargs(builder.inttoptr(arguments[0], python.pyobj), [])
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        truth = python.object_istrue(result)
        python.decref(result)
        python.gil_release(lock)
        return cgutils.is_not_null(builder, truth)

    return types.boolean(types.int64), generate
