"""Ctrl-C where Python alone does not deliver it: inside kernels, the compiler and imports."""

import threading
from collections.abc import Callable
from contextlib import suppress

# Set by the command line, which hears the signal even when the exception is swallowed.
INTERRUPTED = threading.Event()
# What must be done even if the process is ended before its `finally` blocks can run.
CLEANUPS: set[Callable[[], object]] = set()


def raise_if_interrupted(error: BaseException | None = None) -> None:
    """Compiled code and imports report Ctrl-C as the cause of some other error."""
    while isinstance(error, SystemError | ImportError):
        error = error.__cause__
    if isinstance(error, KeyboardInterrupt) or INTERRUPTED.is_set():
        raise KeyboardInterrupt


def clean_up() -> None:
    for cleanup in CLEANUPS.copy():
        with suppress(Exception):
            cleanup()
