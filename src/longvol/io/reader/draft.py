"""Take one column's rows in date order, refusing or dropping those that are faulty."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from longvol.arrays import Bools, Floats, Ints, Records
from longvol.errors import InputError
from longvol.io.reader import selection
from longvol.io.reader.account import label
from longvol.io.reader.cells.lines import NUMBER
from longvol.io.reader.cells.numbers import is_missing, is_number, tidy, without_sentinels
from longvol.io.reader.choices import infer_kind
from longvol.io.reader.layout.grid import Column, Grid
from longvol.io.reader.messages import counted, quoted
from longvol.io.reader.selection import Where
from longvol.io.reader.timeline import Timeline


@dataclass
class Draft:
    """One column's rows on their way to a series, with what has been done to them."""

    column: Column
    # The asset's rows in the file, and those of them that are still in use.
    asked: Ints
    rows: Ints
    values: Floats
    stamps: Records | None = None
    utc: bool = False
    kind: str = ""
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take(self, which: Any) -> None:
        self.rows, self.values = self.rows[which], self.values[which]
        if self.stamps is not None:
            self.stamps = self.stamps[which]

    def drop(self, unwanted: Records, why: str) -> None:
        if count := int(np.count_nonzero(unwanted)):
            self.dropped[why] = self.dropped.get(why, 0) + count
            self.take(~unwanted)


class Drafter:
    """The rows that the user's options ask for, and the checks that they must pass."""

    def __init__(
        self,
        grid: Grid,
        timeline: Timeline,
        where: Where | None,
        start: np.datetime64 | None,
        end: np.datetime64 | None,
    ) -> None:
        self.grid, self.timeline = grid, timeline
        self.where = selection.conditions(grid, where)
        self.rows = selection.rows_where(grid, self.where)
        self._start, self._end = start, end
        self._cut = start is not None or end is not None
        if self._cut and timeline.main is None:
            raise InputError("It has no dates, so --from (start=) and --to (end=) cannot cut it.")

    def in_span(self, stamps: Records) -> Bools:
        return selection.within(stamps, self._start, self._end)

    def ordered(self, column: Column, rows: Ints) -> Draft:
        """The rows that have anything in this column, oldest first."""
        grid = self.grid
        self.timeline.load([column], selection.identifiers(grid))
        numbers = grid.numbers(column)
        draft = Draft(
            column,
            rows,
            rows if len(rows) == len(grid) else np.arange(len(grid)),
            without_sentinels(numbers.values),
        )
        if dated := self.timeline.column_for(column):
            draft.stamps, draft.utc, note = self.timeline.dates(dated)
            draft.notes += filter(None, [note])
        if len(rows) < len(grid):
            draft.dropped["of other assets"] = len(grid) - len(rows)
            draft.take(rows)
        if (empty := np.isnan(draft.values)).any():
            draft.drop(empty & ~numbers.stray[draft.rows], "with no value")
        if dated and draft.stamps is not None and np.isnat(draft.stamps).any():
            row = draft.rows[np.isnat(draft.stamps).argmax()]
            cell = grid.cell(row, dated)
            if is_missing(tidy(cell)):
                raise InputError(
                    f"Line {grid.line(row)} has a value but no date. Correct the line."
                )
            raise InputError(
                f"Line {grid.line(row)} has {quoted(cell)} where a date like the others is "
                "expected. Correct the line, or give --date-format (date_format=)."
            )
        if identifier := selection.asset_identifier(grid, draft.rows, draft.stamps, self.where):
            raise selection.ask_for_asset(grid, identifier, draft.rows)
        _sort(draft)
        return draft

    def sample(self, column: Column, kind: str | None, rows: Ints) -> Draft:
        draft = self.ordered(column, rows)
        known = np.isfinite(draft.values)
        if not known.any():
            self.check(draft)
            raise InputError(f"Column {quoted(column.name)} has no values. Choose another.")
        draft.kind = kind or infer_kind(draft.values[known], column, self.grid.columns)
        if self._cut and draft.stamps is not None:
            inside = self.in_span(draft.stamps)
            if not inside.any():
                index = self.index(draft)
                raise InputError(
                    f"Column {quoted(column.name)} runs from {label(index, 0)} to "
                    f"{label(index, -1)}: --from (start=) and --to (end=) leave nothing of it."
                )
            before = inside.argmax() - 1
            if draft.kind == "prices" and before >= 0 and draft.values[before] > 0:
                # The first return of the span needs the price before it.
                inside |= draft.stamps == draft.stamps[before]
            draft.drop(~inside, "outside the span")
        self.check(draft)
        return draft

    def check(self, draft: Draft) -> None:
        """Refuse stray text, impossible prices and conflicting rows; drop repeated ones."""
        grid, name = self.grid, quoted(draft.column.name)
        if (stray := ~np.isfinite(draft.values)).any():
            row = int(draft.rows[stray].min())
            cell = grid.cell(row, draft.column)
            fix = "check --decimal (decimal=)" if is_number(tidy(cell)) else "empty the cell"
            if draft.column.holds != NUMBER:
                fix = "choose another with --column (column=)"
            raise InputError(
                f"Line {grid.line(row)} has {quoted(cell)} in column {name}, which is not a "
                f"number like the others. Correct it, or {fix}."
            )
        if draft.kind == "prices" and (bad := draft.values <= 0).any():
            row = int(draft.rows[bad].min())
            raise InputError(
                f"Line {grid.line(row)} has {quoted(grid.cell(row, draft.column))} in column "
                f"{name}, but prices must be positive ({counted(int(bad.sum()), 'such row')}). "
                "Empty the cell, cut the sample with --from (start=) or --to (end=), or, if "
                "these are returns, give --kind returns (kind='returns')."
            )
        if draft.kind == "variances" and (bad := draft.values < 0).any():
            row = int(draft.rows[bad].min())
            raise InputError(
                f"Line {grid.line(row)} has {quoted(grid.cell(row, draft.column))} in column "
                f"{name}, but a measure is a variance and cannot be negative. Empty the cell or, "
                "if these are logarithms, give their exponentials."
            )
        if draft.stamps is None or not (same := draft.stamps[1:] == draft.stamps[:-1]).any():
            return
        if (conflict := same & (draft.values[1:] != draft.values[:-1])).any():
            place = int(conflict.argmax())
            first, second = sorted(grid.line(row) for row in draft.rows[place : place + 2])
            raise InputError(
                f"Lines {first} and {second} give different values of {name} for "
                f"{label(self.index(draft), place)}. Remove one or, if the file holds several "
                "assets, pick one with --where ID=VALUE (where=)."
            )
        draft.drop(np.append(False, same), "duplicate")

    def index(self, draft: Draft) -> pd.Index:
        if draft.stamps is None:
            return pd.Index(np.searchsorted(self.rows, draft.rows))
        return pd.DatetimeIndex(draft.stamps, tz="UTC" if draft.utc else None, name="Date")


def _sort(draft: Draft) -> None:
    if draft.stamps is None:
        return
    ticks = draft.stamps.view(np.int64)
    if (ticks[1:] >= ticks[:-1]).all():
        return
    if (ticks[1:] <= ticks[:-1]).all():
        draft.notes.append("The file runs newest first and was reversed.")
        draft.take(slice(None, None, -1))
        return
    steps = np.diff(pd.unique(ticks))
    if (steps > 0).any() and (steps < 0).any():
        draft.warnings.append("The rows were not in date order and were sorted: check the dates.")
    draft.take(np.argsort(ticks, kind="stable"))
