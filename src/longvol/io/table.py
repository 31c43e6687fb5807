"""A price file, opened once, from which returns and other columns are taken."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from longvol.arrays import Floats, Ints, Records
from longvol.errors import InputError
from longvol.io.reader import selection
from longvol.io.reader.account import data_warnings, label
from longvol.io.reader.cells.lines import NUMBER
from longvol.io.reader.cells.numbers import is_missing, is_number, tidy, without_sentinels
from longvol.io.reader.choices import ask_for_column, asset_columns, infer_kind
from longvol.io.reader.content.sources import Source, source_name
from longvol.io.reader.layout.grid import Column, Grid
from longvol.io.reader.messages import counted, printable, quoted
from longvol.io.reader.selection import Bound, Where
from longvol.io.reader.timeline import Timeline


@dataclass
class _Draft:
    """One column's rows on their way to a series, with what has been done to them."""

    column: Column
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


class PriceTable:
    """The options are those of `read_returns`. Nothing is printed."""

    def __init__(
        self,
        source: Source,
        *,
        sheet: str | int | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        where: Where | None = None,
        start: Bound | None = None,
        end: Bound | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal (decimal=) must be '.' or ',', not {quoted(decimal)}.")
        if date_format is not None and not (isinstance(date_format, str) and "%" in date_format):
            raise InputError(
                f"--date-format (date_format=) is like '%d/%m/%Y', not {quoted(date_format)}."
            )
        self._start, self._end = selection.bound(start, end=False), selection.bound(end, end=True)
        self._cut = start is not None or end is not None
        self.name = source_name(source)
        with self._naming_the_file():
            self._grid = Grid(source, sheet, encoding, decimal)
            self._timeline = Timeline(self._grid, date_format)
            self._where = selection.conditions(self._grid, where)
            self._rows = selection.rows_where(self._grid, self._where)
            if self._cut and self._timeline.main is None:
                raise InputError(
                    "It has no dates, so --from (start=) and --to (end=) cannot cut it."
                )

    def returns(self, column: str | int | None = None, kind: str | None = None) -> pd.Series:
        """One asset's returns, with the account in `.attrs`."""
        with self._naming_the_file():
            return self._returns(self._choose(column, kind), kind, self._rows)

    def preview(
        self, column: str | int | None = None, kind: str | None = None, count: int = 5
    ) -> pd.DataFrame:
        """The first and last rows used: line, text, value, returns. `.attrs` is the account."""
        with self._naming_the_file():
            draft = self._sample(self._choose(column, kind), kind, self._rows)
            returns = self._finish(draft)
        size = len(draft.rows)
        places = np.union1d(np.arange(min(count, size)), np.arange(max(0, size - count), size))
        index = self._index(draft)[places]
        table = pd.DataFrame(
            {
                "line": [self._grid.line(row) for row in draft.rows[places]],
                "text": [self._grid.cell(row, draft.column) for row in draft.rows[places]],
                "value": draft.values[places],
                "returns": returns.reindex(index).to_numpy(),
            },
            index=index,
        )
        table.attrs = returns.attrs
        return table

    def all_returns(
        self, column: str | int | None = None, kind: str | None = None
    ) -> dict[str, pd.Series | InputError]:
        """Each asset of a wide or long file on its own dates, or the reason why it has none."""
        grid = self._grid
        with self._naming_the_file():
            columns = self._candidates(column, kind)
            if not columns:
                raise ask_for_column([], grid)
            self._timeline.load(columns, selection.identifiers(grid))
            # An open order of day and month is the file's fault, not one asset's.
            stamps = self._stamps(columns[0], self._rows)
            identifier = selection.asset_identifier(grid, self._rows, stamps, ())
        groups = (
            selection.assets_in(grid, identifier, self._rows) if identifier else {"": self._rows}
        )
        results: dict[str, pd.Series | InputError] = {}
        for asset, rows in groups.items():
            for one in columns:
                name = (
                    " / ".join(filter(None, (one.name if columns[1:] else "", asset))) or one.name
                )
                try:
                    results[name] = series = self._returns(one, kind, rows)
                    series.name = name
                except InputError as error:
                    results[name] = error
        return results

    def values(self, column: str | int) -> pd.Series:
        """A column as it stands, such as a regressor, on the same kind of index as the returns.

        Rows with no value are left out. Rows before `start` and after `end` are kept, for lags
        and forecasts, unless they hold stray text.
        """
        with self._naming_the_file():
            draft = self._ordered(self._choose(column, None), self._rows)
            if draft.stamps is not None:
                outside = ~selection.within(draft.stamps, self._start, self._end)
                draft.drop(outside & ~np.isfinite(draft.values), "stray")
            self._check(draft)
        return pd.Series(draft.values, index=self._index(draft), name=draft.column.name)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except InputError as error:
            raise InputError(printable(f"{self.name}: {error}")) from None

    def _candidates(self, wanted: str | int | None, kind: str | None) -> list[Column]:
        if kind not in (None, "prices", "returns"):
            raise InputError(f"--kind (kind=) must be 'prices' or 'returns', not {quoted(kind)}.")
        if wanted is None:
            return asset_columns(self._grid, self._timeline, kind)
        found = self._grid.matching(wanted)
        found = [column for column in found if column is not self._timeline.main]
        if not found:
            raise InputError(f"Column {quoted(wanted)} holds the dates. Choose another.")
        return (found[1:] and asset_columns(self._grid, self._timeline, kind, found)) or found

    def _choose(self, wanted: str | int | None, kind: str | None) -> Column:
        found = self._candidates(wanted, kind)
        if len(found) != 1:
            raise ask_for_column(found, self._grid)
        return found[0]

    def _stamps(self, column: Column, rows: Ints) -> Records | None:
        dated = self._timeline.column_for(column)
        return self._timeline.dates(dated).stamps[rows] if dated else None

    def _ordered(self, column: Column, rows: Ints) -> _Draft:
        """The rows that have anything in this column, oldest first."""
        grid = self._grid
        self._timeline.load([column], selection.identifiers(grid))
        numbers = grid.numbers(column)
        draft = _Draft(
            column,
            rows if len(rows) == len(grid) else np.arange(len(grid)),
            without_sentinels(numbers.values),
        )
        if dated := self._timeline.column_for(column):
            draft.stamps, draft.utc, note = self._timeline.dates(dated)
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
        if identifier := selection.asset_identifier(grid, draft.rows, draft.stamps, self._where):
            raise selection.ask_for_asset(grid, identifier, draft.rows)
        _sort(draft)
        return draft

    def _sample(self, column: Column, kind: str | None, rows: Ints) -> _Draft:
        draft = self._ordered(column, rows)
        known = np.isfinite(draft.values)
        if not known.any():
            self._check(draft)
            raise InputError(f"Column {quoted(column.name)} has no values. Choose another.")
        draft.kind = kind or infer_kind(draft.values[known], column, self._grid.columns)
        if self._cut and draft.stamps is not None:
            inside = selection.within(draft.stamps, self._start, self._end)
            if not inside.any():
                index = self._index(draft)
                raise InputError(
                    f"Column {quoted(column.name)} runs from {label(index, 0)} to "
                    f"{label(index, -1)}: --from (start=) and --to (end=) leave nothing of it."
                )
            before = inside.argmax() - 1
            if draft.kind == "prices" and before >= 0 and draft.values[before] > 0:
                # The first return of the span needs the price before it.
                inside |= draft.stamps == draft.stamps[before]
            draft.drop(~inside, "outside the span")
        self._check(draft)
        return draft

    def _check(self, draft: _Draft) -> None:
        """Refuse stray text, impossible prices and conflicting rows; drop repeated ones."""
        grid, name = self._grid, quoted(draft.column.name)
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
        if draft.stamps is None or not (same := draft.stamps[1:] == draft.stamps[:-1]).any():
            return
        if (conflict := same & (draft.values[1:] != draft.values[:-1])).any():
            place = int(conflict.argmax())
            first, second = sorted(grid.line(row) for row in draft.rows[place : place + 2])
            raise InputError(
                f"Lines {first} and {second} give different values of {name} for "
                f"{label(self._index(draft), place)}. Remove one or, if the file holds several "
                "assets, pick one with --where ID=VALUE (where=)."
            )
        draft.drop(np.append(False, same), "duplicate")

    def _index(self, draft: _Draft) -> pd.Index:
        if draft.stamps is None:
            return pd.Index(np.searchsorted(self._rows, draft.rows))
        return pd.DatetimeIndex(draft.stamps, tz="UTC" if draft.utc else None, name="Date")

    def _returns(self, column: Column, kind: str | None, rows: Ints) -> pd.Series:
        with np.errstate(all="ignore"):
            return self._finish(self._sample(column, kind, rows))

    def _finish(self, draft: _Draft) -> pd.Series:
        grid, values, index = self._grid, draft.values, self._index(draft)
        returns = 100 * np.diff(np.log(values)) if draft.kind == "prices" else values.copy()
        if not returns.size:
            raise InputError(
                f"Column {quoted(draft.column.name)} has one price, and a return needs two."
            )
        dated = draft.stamps is not None
        if not dated:
            draft.notes.append("There are no dates, so the first row is taken as the oldest.")
        if draft.kind == "returns" and len(values) > 10 and values.min() > 0:
            draft.warnings.append("Every return is positive: these may be prices.")
        if grid.encoding and not grid.encoding.lower().startswith("utf"):
            draft.notes.append(f"The text was read as {grid.encoding}.")
        dropped = grid.body.dropped | draft.dropped
        series = pd.Series(
            returns, index=index[len(index) - len(returns) :], name=draft.column.name, copy=False
        )
        series.attrs = {
            "file": self.name,
            "sheet": grid.sheet,
            "encoding": grid.encoding,
            "column": draft.column.name,
            "where": {column.name: values for column, values in self._where.items()},
            "kind": draft.kind,
            "rows": len(values),
            "nobs": len(returns),
            "first_date": label(index, 0) if dated else None,
            "last_date": label(index, -1) if dated else None,
            "first_value": float(values[0]),
            "last_value": float(values[-1]),
            "dropped": {why: count for why, count in dropped.items() if count},
            "notes": draft.notes,
            "warnings": [
                *grid.body.warnings,
                *draft.warnings,
                *data_warnings(returns, index, draft.kind),
            ],
        }
        return series


def _sort(draft: _Draft) -> None:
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
