"""Versioned JSON documents: strict, sealed with a checksum, and read with every type checked."""

import hashlib
import json
import os
from typing import Any

import numpy as np

from longvol import __version__
from longvol.arrays import Floats
from longvol.errors import InputError
from longvol.io.atomic import as_path, write_atomically
from longvol.io.reader.content.decoding import marked_encoding

Document = dict[str, Any]

_KINDS = {
    dict: "an object",
    list: "a list",
    str: "text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
}


class Damage(Exception):
    """What is wrong with a document, as a clause."""


def write_document(path: str | os.PathLike[str], kind: str, version: int, body: Document) -> None:
    head = {"format": kind, "version": version, "written_by": f"longvol {__version__}"}
    sealed = head | {"sha256": checksum(head | body)} | body
    write_atomically(path, _text(sealed) + "\n")


def read_document(path: str | os.PathLike[str], kind: str, newest: int) -> Document:
    """Raises InputError for a file that is not such a document, and Damage for a broken one."""
    foreign = InputError(f"{path} is not a {kind}. Give a file that longvol saved.")
    try:
        with as_path(path).open("rb") as file:
            # A look at the start spares reading a large file of something else.
            start = file.read(4096)
            encoding = marked_encoding(start) or "utf-8"
            is_object = start.decode(encoding, "ignore").lstrip().startswith("{")
            content = start + file.read() if is_object else None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if content is None:
        raise foreign
    try:
        text = content.decode(encoding)
        document = json.loads(text, object_pairs_hook=_unique, parse_constant=_refuse)
    except (ValueError, RecursionError) as error:
        raise Damage(f"it is cut short or is not valid JSON ({error})") from None
    if document.get("format") != kind:
        raise foreign
    version = entry(document, "version", int)
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, which is newer than longvol {__version__} reads "
            f"(up to {newest}). Upgrade longvol."
        )
    if version < 1:
        raise Damage(f"there is no version {version}")
    if entry(document, "sha256", str, optional=True) not in (None, checksum(document)):
        raise Damage("its content does not match its checksum (after an edit, set sha256 to null)")
    return document


def checksum(document: Document) -> str:
    """Of the content, whatever its spacing and the order of its keys."""
    content = {key: value for key, value in document.items() if key != "sha256"}
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def entry(document: Any, key: str, kind: type | None = None, *, optional: bool = False) -> Any:
    """An entry that must be there, of this kind. An optional one may be null."""
    if not isinstance(document, dict) or key not in document:
        raise Damage(f"{key!r} is missing")
    value = document[key]
    if kind is None or (value is None and optional) or _is(value, kind):
        return value
    raise Damage(f"{key!r} is not {_KINDS[kind]}")


def entries(document: Any, key: str, kind: type, length: int | None = None) -> list[Any]:
    """A list whose items are all of one kind."""
    values = entry(document, key, list)
    if not all(_is(value, kind) for value in values):
        raise Damage(f"an item of {key!r} is not {_KINDS[kind]}")
    if length not in (None, len(values)):
        raise Damage(f"{key!r} has {len(values):,} items where {length:,} are needed")
    return values


def from_numbers(values: Any) -> list[Any]:
    """JSON has no NaN: what is not finite becomes null."""
    return np.where(np.isfinite(values), np.asarray(values, dtype=object), None).tolist()  # type: ignore[call-overload]


def to_numbers(document: Any, key: str, length: int) -> Floats:
    """The inverse of `from_numbers`."""
    filled = [np.nan if value is None else value for value in entry(document, key, list)]
    return np.array(entries({key: filled}, key, float, length), dtype=np.float64)


def _is(value: Any, kind: type) -> bool:
    return type(value) is kind or (kind is float and type(value) is int)


def _text(value: Any, indent: str = "") -> str:
    """An entry a line, so that the model and its parameters can be read at the top of the file."""
    if not (isinstance(value, dict) and value):
        return json.dumps(value, allow_nan=False, separators=(",", ":"))
    inner = indent + " "
    lines = (f"{inner}{json.dumps(key)}: {_text(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def _unique(pairs: list[tuple[str, Any]]) -> Document:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def _refuse(constant: str) -> None:
    raise ValueError(f"{constant} is not a JSON number")
