"""Compiled kernels on disk. Whatever happens to a file costs a recompilation and nothing else.

numba's own cache numbers its files and writes their index first, with no lock, so a full disk or a
race can leave the index pointing at another kernel. Here there is no index: a file is named after
its key, and begins with a checksum of that key and of its content.
"""

import hashlib
import os
import pickle
import sys
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize, sigutils
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime.nrt import rtsys

from longvol.kernels.compiler.fingerprint import fingerprint

_HERE = Path(__file__).parent
_TOOLS = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
# What this package's own types and passes make of a kernel is as much a part of it as its text.
_OWN = [hashlib.sha256(path.read_bytes()).digest() for path in sorted(_HERE.glob("*.py*"))]
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# Of a hash, in a name: enough to keep names apart, and few enough for Windows' short paths.
_DIGITS = 16


class NoCache(NullCache):
    """Keeps nothing. numba asks it before each compilation, which is when it names the function."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._function = compiled.py_func

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._compiled)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Machine code is linked by name, and the products of one factory would all share theirs.
        name = self._function.__code__.co_qualname
        self._function.__qualname__ = f"{name}_{self._fingerprint[:_DIGITS]}"


class DiskCache(NoCache):
    @cached_property
    def _store(self) -> Any:
        """numba's choice of a folder and its way to serialise. Raises if no folder is writable."""
        return CompileResultCacheImpl(self._function)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        super().load_overload(sig, target_context)
        rtsys.initialize(target_context)
        key = self._key(sig, target_context.codegen())
        with suppress(Exception):
            content = self._path(key).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(key, payload):
                return self._store.rebuild(target_context, pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if " at 0x" in str(sig):
            return  # A function passed as an argument is known only by its address.
        key = self._key(sig, cres.codegen)
        with suppress(OSError, RuntimeError):
            if self._store.check_cachable(cres):
                self._store.locator.ensure_cache_path()
                payload = serialize.dumps(self._store.reduce(cres))
                _replace(self._path(key), _checksum(key, payload) + payload)

    def _key(self, sig: Any, codegen: Any) -> str:
        arguments, _ = sigutils.normalize_signature(sig)
        settings = config.BOUNDSCHECK, int(config.OPT)  # type: ignore[attr-defined]
        return fingerprint(
            self._fingerprint, arguments, codegen.magic_tuple(), _TOOLS, _OWN, settings
        )

    def _path(self, key: str) -> Path:
        code = self._function.__code__
        name = f"{Path(code.co_filename).stem}.{code.co_name.strip('<>')}-{key[:_DIGITS]}.nbc"
        return Path(self._store.locator.get_cache_path(), name)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def _replace(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{os.urandom(4).hex()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
