"""Put text from a file into a message without letting it act on the terminal."""

from collections.abc import Callable, Iterable
from typing import Any

from longvol.errors import printable


def quoted(text: object, limit: int = 80) -> str:
    shown = str(text)
    return "'" + printable(shown if len(shown) <= limit else shown[:limit] + "...") + "'"


def listed(items: Iterable[object], limit: int = 50) -> str:
    return some(list(items), quoted, limit)


def some(items: Any, name: Callable[[Any], str] = str, limit: int = 10) -> str:
    """The first few by name, and a count of the rest."""
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(map(name, items[:limit])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
