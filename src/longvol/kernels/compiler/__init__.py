"""The decorators that compile kernels, with the package's options and a sound cache.

They also serve inside a factory: a kernel that closes over steps or constants is cached once for
each set of them. Put `functools.cache` on the factory, so that a process loads each only once.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic

from longvol.kernels.compiler.cache import DiskCache, NoCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath would compile NaN checks away.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile on first call, and cache on disk where a folder is writable."""
    return _compiled(function, DiskCache)


def loop(function: Function) -> Function:
    """A kernel that allocates nothing: without reference counts it compiles and runs faster."""
    return _compiled(function, DiskCache, _nrt=False)


def recursion(function: Function) -> Function:
    """A loop whose arrays must not overlap, which lets its state stay in registers."""
    return _compiled(function, DiskCache, _nrt=False, pipeline_class=_WithoutAliasing)


def step(function: Function) -> Function:
    """Compile a piece that only kernels call, to be inlined into their loops."""
    return _compiled(function, NoCache, forceinline=True, **_LINKED)


def routine(function: Function) -> Function:
    """A piece that only kernels call, and that is too large or too rare to be inlined."""
    return _compiled(function, NoCache, forceinline=False, _nrt=False, **_LINKED)


def instruction(define: Callable[..., Any]) -> Callable[..., Any]:
    """A piece that is written in LLVM's own instructions; see numba's `intrinsic`."""
    return cast(Callable[..., Any], intrinsic(define))


class _WithoutAliasing(Compiler):
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


class _Unoptimised(JITCodeLibrary):
    """A piece is optimised with each kernel that it is linked into, and never runs by itself."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes |= {"noinline", "optsize", "minsize"}
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _ForLinking(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unoptimised(self.state.targetctx.codegen(), "piece")
        return super().define_pipelines()


_LINKED: dict[str, Any] = {"no_cpython_wrapper": True, "pipeline_class": _ForLinking}


def _compiled(function: Function, cache: type[NoCache], **options: Any) -> Function:
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        compiled._cache = cache(compiled)
    return cast(Function, compiled)
