"""Checked access to the values of a design, with errors that name the key."""

import numbers
import reprlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

from longvol.checks import suggestion
from longvol.errors import InputError

_LARGEST = 1e300
_DEEPEST = 3


@dataclass(frozen=True)
class Field:
    """A value, and the path of keys that leads to it."""

    value: Any
    key: str = ""

    def refuse(self, problem: str) -> NoReturn:
        raise InputError(f"In the design, {self.key or 'the top level'} {problem}") from None

    def expected(self, kind: str) -> NoReturn:
        huge = isinstance(self.value, int) and abs(self.value) > _LARGEST
        self.refuse(f"must be {kind}, not {'a huge number' if huge else _brief(self.value)}.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this key in front of an error from the model."""
        try:
            yield
        except InputError as error:
            self.refuse(f"cannot be used. {error}")

    def table(
        self, required: Collection[str] = (), optional: Collection[str] | None = None
    ) -> dict[str, "Field"]:
        """The entries of a table. Without ``optional``, any further key is allowed."""
        if not isinstance(self.value, Mapping) or not all(isinstance(k, str) for k in self.value):
            self.expected("a table")
        entries = {name: self._entry(name) for name in self.value}
        if optional is not None:
            for name, entry in entries.items():
                entry.check_known(name, [*required, *optional], "a known key")
        for name in required:
            if name not in entries:
                self._entry(name).refuse("is missing.")
        return entries

    def check_known(self, name: str, known: Collection[str], kind: str) -> None:
        if name not in known:
            guess = suggestion(name, known)
            self.refuse(f"is not {kind}.{guess} The choices are {', '.join(known)}.")

    def items(self, most: int) -> list["Field"]:
        """The items of a list, counted from 1. A lone value is a list of one."""
        if not isinstance(self.value, list | tuple):
            return [self]
        if not 1 <= len(self.value) <= most:
            self.refuse(f"must have from 1 to {most:,} entries, not {len(self.value):,}.")
        return [Field(item, f"{self.key}[{n}]") for n, item in enumerate(self.value, 1)]

    def whole(self, least: int, most: int) -> int:
        if not _is(self.value, numbers.Integral) or not least <= self.value <= most:
            self.expected(f"a whole number from {least:,} to {most:,}")
        return int(self.value)

    def number(self) -> float:
        if not _is(self.value, numbers.Real) or not abs(self.value) <= _LARGEST:
            self.expected("a finite number")
        return float(self.value) + 0.0

    def fraction(self) -> float:
        if not 0 < self.number() < 1:
            self.expected("a number between 0 and 1")
        return self.number()

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value or not self.value.isprintable():
            self.expected("one line of text")
        return self.value

    def prose(self) -> str:
        """Free text, whose line breaks and special spaces become plain spaces."""
        if not isinstance(self.value, str) or not self.value.strip():
            self.expected("text")
        return " ".join(self.value.split())

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            self.expected("true or false")
        return self.value

    def plain(self, depth: int = _DEEPEST) -> Any:
        """A model option, as data that JSON can hold."""
        if isinstance(self.value, bool):
            return self.value
        if isinstance(self.value, str):
            return self.text()
        if isinstance(self.value, numbers.Real):
            number = self.number()
            return int(self.value) if isinstance(self.value, numbers.Integral) else number
        if not depth or not isinstance(self.value, Mapping | list | tuple):
            self.expected("a number, text, true or false, or a list or table of them")
        if isinstance(self.value, Mapping):
            return {name: entry.plain(depth - 1) for name, entry in self.table().items()}
        return [item.plain(depth - 1) for item in self.items(100)] if self.value else []

    def _entry(self, name: str) -> "Field":
        return Field(self.value.get(name), f"{self.key}.{name}" if self.key else name)


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _brief(value: object) -> str:
    try:
        return reprlib.repr(value)
    except ValueError:  # It holds an integer too long to print.
        return f"this {type(value).__name__}"
