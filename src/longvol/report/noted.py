"""A table that shows the notes in its `attrs` under itself."""

from collections.abc import Sequence
from html import escape
from textwrap import fill

import pandas as pd

from longvol.text import WIDTH, plain


class NotedTable(pd.DataFrame):
    """Whatever is computed from it is a plain DataFrame."""

    def __repr__(self) -> str:
        notes = (fill(f"Note: {plain(note)}", WIDTH) for note in self.attrs.get("notes", ()))
        return "\n".join([super().__repr__(), *notes])

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        notes = "".join(f"<p>{escape(plain(note))}</p>" for note in self.attrs.get("notes", ()))
        return table and table + notes


def with_notes(table: pd.DataFrame, notes: Sequence[str]) -> pd.DataFrame:
    noted = NotedTable(table) if notes else table
    noted.attrs["notes"] = tuple(notes)
    return noted
