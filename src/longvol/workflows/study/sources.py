"""Where designs come from: a TOML file, a mapping, or the shipped catalogue."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from longvol.checks import suggestion
from longvol.errors import InputError
from longvol.io.reader.content.decoding import marked_encoding

MAX_BYTES = 1_000_000

Source = str | os.PathLike[str] | Mapping[str, Any]


def read_document(source: Source) -> dict[str, Any]:
    """The unchecked content of a design. A file wins over a shipped design of the same name."""
    if isinstance(source, Mapping):
        return dict(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "The design must be the path of a TOML file, the name of a shipped design or a "
            f"mapping, not {type(source).__name__}."
        )
    path = Path(os.path.expanduser(source))
    catalogue = shipped_designs()
    if not os.path.isfile(path) and str(source).lower() in catalogue:
        return catalogue[str(source).lower()]
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        guess = suggestion(source, catalogue)
        raise InputError(
            f"{source} is neither a file nor a shipped design.{guess} `longvol study --list` "
            "names those."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the design {source}: {error}.") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{source} is over {MAX_BYTES:,} bytes, too long to be a design.")
    try:
        # PowerShell writes UTF-16 for `longvol study NAME --show > design.toml`.
        return tomllib.loads(content.decode(marked_encoding(content) or "utf-8"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not a TOML file in UTF-8: {error}.") from None


def shipped_designs() -> dict[str, dict[str, Any]]:
    """The papers' designs by name.

    A paper's tables share their processes and fitted models, so each file defines those once and
    each of its designs says, under ``runs``, which process is fitted by which models.
    """
    designs = {}
    for file in sorted((files(__package__) / "designs").iterdir(), key=lambda file: file.name):
        if not file.name.endswith(".toml"):
            continue
        paper = tomllib.loads(file.read_text(encoding="utf-8"))
        for name, design in paper["design"].items():
            runs = design.pop("runs")
            fits = dict.fromkeys(fit for names in runs.values() for fit in names)
            designs[name] = {
                **paper["settings"],
                **design,
                "process": [{"name": p, **paper["process"][p], "fits": runs[p]} for p in runs],
                "fit": [{"name": fit, **paper["fit"][fit]} for fit in fits],
            }
    return designs


def as_toml(document: Mapping[str, Any]) -> str:
    """A design as a file that can be edited and run."""
    blocks = ("process", "fit")
    lines = [_pair(key, value) for key, value in document.items() if key not in blocks]
    for kind in blocks:
        given = document[kind]
        for block in [given] if isinstance(given, Mapping) else given:
            lines += ["", f"[[{kind}]]", *(_pair(key, value) for key, value in block.items())]
    return "\n".join(lines)


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
