"""Write files so that a full disk or an interrupt never damages what was there."""

import os
import secrets
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from longvol.errors import InputError
from longvol.io.interrupts import CLEANUPS, raise_if_interrupted


def write_atomically(path: str | os.PathLike[str], text: str | Iterable[str]) -> None:
    """Write beside the target, then rename over it. A long text may come in pieces."""
    check_writable(path)
    target, pieces = as_path(path), [text] if isinstance(text, str) else text
    try:
        if (stream := _stream(target)) is None:
            _replace(real_path(path), pieces)
        else:
            with open(stream, "w", encoding="utf-8", newline="", closefd=stream is target) as file:
                file.writelines(pieces)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another path."
        ) from None


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output path now, so that no long work is lost to it later."""
    target = as_path(path)
    try:
        with suppress(FileNotFoundError):
            target.stat()  # The tests below would take a loop of links for a new file.
        if target.is_dir():
            raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Choose another path.")
        if _stream(target) is None:
            probe = _sibling(real_path(path))
            try:
                probe.touch(exist_ok=False)
            finally:
                probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose a path in a folder that exists and "
            "is writable."
        ) from None


def as_path(path: Any) -> Path:
    """With ~ spelled out, where there is such a home folder."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"The path must be a file name, not {path!r}.")
    return Path(os.path.expanduser(path))


def real_path(path: Any) -> Path:
    """With links followed. Unlike `Path.resolve`, it leaves a loop for its user to report."""
    return Path(os.path.realpath(as_path(path)))


def _replace(target: Path, pieces: Iterable[str]) -> None:
    draft = _sibling(target)
    CLEANUPS.add(discard := partial(draft.unlink, missing_ok=True))
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        raise_if_interrupted()
        draft.replace(target)
    finally:
        discard()
        CLEANUPS.remove(discard)


def _stream(target: Path) -> Path | int | None:
    """What to open if a rename would destroy the target: our own output, a device or a pipe."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(target.stat(), os.fstat(descriptor)):
                return descriptor
    return target if target.exists() and not target.is_file() else None


def _sibling(target: Path) -> Path:
    return target.with_name(f".longvol-{secrets.token_hex(6)}.tmp")
