"""A hash of all that decides a kernel's machine code.

numba watches only the file that defines a function, but compiles into it every step and constant
that it reaches. So this follows the function's globals and closure to their values, in any module.
"""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.dispatcher import Dispatcher
from numba.core.typing.templates import builtin_registry

# Their functions are known by name, and the cache's key holds their versions.
_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}
_PLAIN = bool | int | float | complex | str | bytes | slice | range | np.generic | np.dtype | None


def fingerprint(*values: Any) -> str:
    """The same in every process, for as long as the values and all that they use are."""
    functions: list[Any] = []
    digest = hashlib.sha256(_describe(values, functions).encode())
    for function in functions:  # The list grows as it is walked; each function enters it once.
        text, used = _definition(function)
        digest.update(f"{text}{_describe(used, functions)}".encode())
    return digest.hexdigest()


@cache
def _definition(function: Any) -> tuple[str, list[Any]]:
    """A function as it was when first needed, which is how numba freezes it, and those it uses."""
    if isinstance(function, Dispatcher):
        pipeline = function._compiler.pipeline_class.__name__  # type: ignore[attr-defined]
        parts = [function.py_func, function.targetoptions, function.locals, pipeline]
    else:
        code, scope = function.__code__, function.__globals__
        names = sorted(set(_names(code)))
        found = {name: scope[name] for name in names if name in scope}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is still empty.
                found[f"closure {name}"] = cell.cell_contents
        reached = {name: _members(value, names) for name, value in found.items()}
        parts = [function.__module__, code, function.__defaults__, reached, _overloads(function)]
    used: list[Any] = []
    return _describe(parts, used), used


def _names(code: CodeType) -> Iterator[str]:
    """Of globals and attributes alike."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _members(value: Any, names: list[str], within: tuple[ModuleType, ...] = ()) -> Any:
    """A module stands for those of its members that the function names."""
    if not isinstance(value, ModuleType) or _is_library(value.__name__) or value in within:
        return value
    members = vars(value)
    return {n: _members(members[n], names, (*within, value)) for n in names if n in members}


def _overloads(function: FunctionType) -> list[Any]:
    """What `numba.extending.overload` compiles in the function's place."""
    return [
        getattr(template, "_overload_func", None)
        for template in builtin_registry.functions
        if getattr(template, "key", None) is function
    ]


def _describe(value: Any, functions: list[Any]) -> str:
    """Text with no address in it. A function is given by its place in ``functions``."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, Dispatcher) or (
        isinstance(value, FunctionType) and not _is_library(value.__module__)
    ):
        if value not in functions:
            functions.append(value)
        return f"function {functions.index(value)}"
    if isinstance(value, set | frozenset):
        return repr(sorted(_describe(member, functions) for member in value))
    parts = ",".join(_describe(part, functions) for part in _parts(value))
    return f"{type(value).__name__}({parts})"


def _parts(value: Any) -> Any:
    match value:
        case tuple() | list():
            return [getattr(value, "_fields", None), *value]
        case dict():
            return value.items()
        case np.ndarray():
            return value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
        case CodeType():
            variables = value.co_varnames, value.co_freevars, value.co_names
            body = value.co_code, value.co_exceptiontable, value.co_consts
            return value.co_qualname, value.co_argcount, value.co_flags, *variables, *body
        case Enum():
            return value.name, value.value
        case types.BaseTuple():  # Its name leaves out the fields of a named one.
            return getattr(value, "instance_class", None), *value.types  # type: ignore[attr-defined]
        case types.Type():
            return [str(value)]
        case type() if not _is_library(value.__module__):
            return value.__module__, value.__qualname__, _class_body(value)
    names = [getattr(value, name, None) for name in ("__module__", "__name__")]
    return [*names, getattr(value, "__wrapped__", None)]  # An intrinsic wraps its definition.


def _class_body(kind: Any) -> Any:
    if issubclass(kind, tuple):
        return getattr(kind, "_fields", None), getattr(kind, "_field_defaults", None)
    if issubclass(kind, Enum):
        return [(member.name, member.value) for member in kind]
    return [member for member in vars(kind).values() if isinstance(member, FunctionType)]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
