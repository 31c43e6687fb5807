"""Put text from a file into a message without letting it act on the terminal."""

from collections.abc import Iterable

from longvol.errors import printable
from longvol.text import some


def quoted(text: object, limit: int = 80) -> str:
    shown = str(text)
    return "'" + printable(shown if len(shown) <= limit else shown[:limit] + "...") + "'"


def listed(items: Iterable[object], limit: int = 50) -> str:
    return some(list(items), quoted, limit)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
