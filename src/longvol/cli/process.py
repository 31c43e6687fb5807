"""Settings for a process that is the command line and nothing else."""

import gc
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from longvol.io.interrupts import INTERRUPTED, clean_up

# After Ctrl-C: how long a command has to end itself, and then how long cleaning up may take.
_GRACE_SECONDS = 0.8
_CLEANUP_SECONDS = 0.6


@contextmanager
def whole_process() -> Iterator[None]:
    # The matrices are small: BLAS threads would cost more to start than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Most of a short run is imports, whose objects the collector would walk again and again.
    gc.set_threshold(100_000)
    _enforce_interrupts()
    try:
        yield
    finally:
        gc.freeze()
        # Ctrl-C inside generated code, such as a dataclass's, counts for CPython as unhandled, and
        # `python -m` would die by the signal, with no exit code. Running any text clears the mark.
        exec("")


def _enforce_interrupts() -> None:
    """Python sees Ctrl-C only between kernels, and the compiler's callbacks swallow it.

    A thread hears the signal at once, and ends the process if it does not end itself.
    """
    if threading.current_thread() is not threading.main_thread():
        return
    ear, mouth = socket.socketpair()
    mouth.setblocking(False)
    signal.set_wakeup_fd(mouth.detach(), warn_on_full_buffer=False)
    sys.unraisablehook = _unless_interrupted
    # joblib's tracker process frees the semaphores that a forced end leaves, and need not say so.
    filters = os.environ.get("PYTHONWARNINGS"), "ignore:resource_tracker"
    os.environ["PYTHONWARNINGS"] = ",".join(filter(None, filters))
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _interrupt_once)
    threading.Thread(target=_end_after_interrupt, args=(ear,), daemon=True).start()


def _interrupt_once(*_: object) -> None:
    """A second Ctrl-C would only break into the cleaning up."""
    signal.signal(signal.SIGINT, lambda *_: None)
    INTERRUPTED.set()
    raise KeyboardInterrupt


def _end_after_interrupt(ear: socket.socket) -> None:
    while (heard := ear.recv(1)) != bytes([signal.SIGINT]):
        if not heard:
            return
    INTERRUPTED.set()
    time.sleep(_GRACE_SECONDS)
    cleaner = threading.Thread(target=clean_up, daemon=True)
    with suppress(RuntimeError):  # Python is already shutting down.
        cleaner.start()
        cleaner.join(_CLEANUP_SECONDS)
    with suppress(OSError):
        os.write(2, b"\x1b[?25h\n" * os.isatty(2) + b"Interrupted.\n")  # A bar hides the cursor.
    os._exit(130)


def _unless_interrupted(report: Any) -> None:
    if not (INTERRUPTED.is_set() or issubclass(report.exc_type, KeyboardInterrupt)):
        sys.__unraisablehook__(report)
