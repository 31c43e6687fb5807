"""How a command ends: a plain sentence and an exit code, never a traceback for a user's slip."""

import errno
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from longvol.cli.output import abandon_stdout, note, prepare_streams, write
from longvol.errors import ConvergenceWarning, InputError
from longvol.io.atomic import CLOSED_PIPE, NO_SPACE
from longvol.io.interrupts import raise_if_interrupted


class NoResult(Exception):
    """The input was fine but nothing usable came of it. The exit code is 1."""


@contextmanager
def plain_endings() -> Iterator[None]:
    """Turn what may go wrong into `SystemExit`, and warnings into sentences on stderr."""
    prepare_streams()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", ConvergenceWarning)
            try:
                yield
            finally:
                if not isinstance(sys.exception(), SystemExit):
                    raise_if_interrupted(sys.exception())
                write("")  # Flushes what Typer has printed.
    except InputError as error:
        _end(2, f"Error: {error}")
    except NoResult as error:
        _end(1, f"No result: {error}")
    except MemoryError:
        _end(1, "No result: the memory ran out. Ask for less, or lower --jobs.")
    except KeyboardInterrupt:
        _end(130, "Interrupted.")
    except OSError as error:
        unnamed_on_windows = sys.platform == "win32" and error.filename is None
        closed = error.errno in (CLOSED_PIPE if unnamed_on_windows else [errno.EPIPE])
        if not closed and error.errno not in NO_SPACE:
            raise
        abandon_stdout()
        if closed:
            raise SystemExit(0) from None
        _end(2, f"Error: Cannot write {error.filename or 'the output'}: {error.strerror}.")


def _end(code: int, message: str) -> NoReturn:
    note(message)
    raise SystemExit(code) from None


def _show_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    note(f"Warning: {message}")
