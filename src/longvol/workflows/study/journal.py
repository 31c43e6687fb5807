"""The results file: a header line with the design, then a line of JSON for each finished task."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from longvol import __version__
from longvol.errors import InputError
from longvol.io.atomic import as_path, check_writable
from longvol.workflows.study.design import Design, Task
from longvol.workflows.study.replicate import STATUSES, USABLE, Record

_FORMAT = "longvol study 1"
_ELSEWHERE = "Choose another results file, or delete this one to start again."

Key = tuple[str, int, str, int]


class Journal:
    """The records so far. With a file, each is on disk as soon as it is added."""

    def __init__(self, file: BinaryIO | None = None) -> None:
        self.records: dict[Key, Record] = {}
        self._file = file

    def add(self, task: Task, record: Record) -> None:
        if self._file is not None:
            _append(self._file, _line({"task": task.key, "version": __version__, **record}))
        self.records[task.key] = record


@contextmanager
def open_journal(path: str | os.PathLike[str] | None, design: Design) -> Iterator[Journal]:
    """Begin a results file, or resume one that the same design began."""
    if path is None:
        yield Journal()
        return
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"out must be the path of a results file, not {path!r}.")
    check_writable(path)
    target = as_path(path)
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot keep results in {path}: it is not a plain file.")
    try:
        file = target.open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}. Choose another path.") from None
    with file:
        _lock(file)
        journal = Journal(file)
        journal.records = _resume(file, design)
        yield journal


def _resume(file: BinaryIO, design: Design) -> dict[Key, Record]:
    header = _line({"format": _FORMAT, "version": __version__, "design": design.identity()})
    file.seek(0)
    content = file.read()
    if header.startswith(content):
        _append(file, header[len(content) :])
        return {}
    # A kill or a full disk can leave half a line at the end. Its task simply runs again.
    *lines, torn = content.split(b"\n")
    _check_header(file.name, lines[0] if lines else b"", json.loads(header))
    keys = {task.key for task in design.tasks()}
    records = {}
    for number, line in enumerate(lines[1:], 2):
        try:
            key, record = _read_record(line, keys)
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise InputError(
                f"Line {number} of {file.name} is damaged. Delete that line and its task will run "
                "again."
            ) from None
        records[key] = record
    file.truncate(len(content) - len(torn))
    return records


def _read_record(line: bytes, keys: set[Key]) -> tuple[Any, Record]:
    record = json.loads(line)
    key = tuple(record.pop("task"))
    if record["status"] in USABLE:
        pairs = [*record["params"].values(), *record.get("diagnostics", {}).values()]
        numbers = [*record["criteria"], *(value for pair in pairs for value in pair)]
        whole = len(record["criteria"]) == 3 and all(len(pair) == 2 for pair in pairs)
        sound = whole and all(isinstance(value, float | None) for value in numbers)
    else:
        sound = record["status"] in STATUSES and isinstance(record["reason"], str)
    if not sound or key not in keys:
        raise ValueError
    return key, record


def _check_header(path: str, line: bytes, expected: dict[str, Any]) -> None:
    try:
        found = json.loads(line)
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict) or found.get("format") != _FORMAT:
        raise InputError(f"{path} exists and is not the results of a study. Choose another path.")
    if change := next(_changes(found.get("design"), expected["design"], ""), None):
        raise InputError(f"{path} holds the results of another design: {change}. {_ELSEWHERE}")


def _changes(old: Any, new: Any, key: str) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for name in new | old:
            yield from _changes(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif key in ("process", "fit") and isinstance(old, list):
        if len(old) != len(new):
            yield f"it had {len(old)} {key} model(s) and now has {len(new)}"
        for before, after in zip(old, new, strict=False):
            yield from _changes(before, after, f"{key}[{after['name']}]")
    else:
        was, now = ("absent" if value is None else json.dumps(value) for value in (old, new))
        yield f"{key} was {was} and is now {now}"


def _line(content: dict[str, Any]) -> bytes:
    return json.dumps(content, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def _append(file: BinaryIO, data: bytes) -> None:
    size = file.seek(0, os.SEEK_END)
    try:
        while data:
            data = data[file.write(data) :]
    except OSError as error:
        file.truncate(size)
        raise InputError(
            f"Cannot write {file.name}: {error.strerror}. The results so far are kept: free some "
            "space and run the study again."
        ) from None


def _lock(file: BinaryIO) -> None:
    """Keep two runs out of one file, where the system has locks that end with their process."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Another study is writing to {file.name}. Wait for it, or choose another path."
        ) from None
    except OSError:
        return  # Some network file systems have no locks.
