"""A price file, opened once, from which returns and other columns are taken."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from longvol.arrays import Ints, Records
from longvol.errors import InputError
from longvol.io.reader import selection
from longvol.io.reader.account import data_warnings, label
from longvol.io.reader.choices import ask_for_column, asset_columns
from longvol.io.reader.content.sources import Source, source_name
from longvol.io.reader.draft import Draft, Drafter
from longvol.io.reader.layout.grid import Column, Grid
from longvol.io.reader.measure import RANGE, measure_alone, measure_beside
from longvol.io.reader.messages import printable, quoted
from longvol.io.reader.selection import Bound, Where
from longvol.io.reader.timeline import Timeline
from longvol.io.reader.vocabulary import Role

Measure: TypeAlias = str | int | None


class Reading(NamedTuple):
    """One asset's returns, with its measure or else the reason why it has none."""

    returns: pd.Series
    measure: pd.Series | None = None
    why_no_measure: str = ""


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
        bounds = selection.bound(start, end=False), selection.bound(end, end=True)
        self.name = source_name(source)
        with self._naming_the_file():
            self._grid = Grid(source, sheet, encoding, decimal)
            self._timeline = Timeline(self._grid, date_format)
            self._drafter = Drafter(self._grid, self._timeline, where, *bounds)

    def returns(self, column: str | int | None = None, kind: str | None = None) -> pd.Series:
        """One asset's returns, with the account in `.attrs`."""
        return self.read(column, kind).returns

    def preview(
        self, column: str | int | None = None, kind: str | None = None, count: int = 5
    ) -> pd.DataFrame:
        """The first and last rows used: line, text, value, returns. `.attrs` is the account."""
        with self._naming_the_file():
            draft = self._drafter.sample(self._choose(column, kind), kind, self._drafter.rows)
            returns = self._finish(draft)
        size = len(draft.rows)
        places = np.union1d(np.arange(min(count, size)), np.arange(max(0, size - count), size))
        index = self._drafter.index(draft)[places]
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

    def read(
        self, column: str | int | None = None, kind: str | None = None, measure: Measure = None
    ) -> Reading:
        """Returns, and on their index the measure: "range", a column, or None for none.

        A fault of the measure alone raises nothing: the reading says why there is none.
        """
        with self._naming_the_file():
            return self._read(
                self._choose(column, kind, measure), kind, self._drafter.rows, measure
            )

    def measure(
        self, measure: str | int, column: str | int | None = None, kind: str | None = None
    ) -> pd.Series:
        """The measure alone. A column of them can be read from a file that has no returns."""
        with self._naming_the_file():
            if measure != RANGE and column is None and kind is None:
                found = self._candidates(None, None, measure)
                if len(found) != 1 or found[0].role > Role.RETURN:
                    return self._with_account(measure_alone(self._drafter, measure))
        reading = self.read(column, kind, measure)
        if reading.measure is None:
            raise InputError(reading.why_no_measure)
        return reading.measure

    def all_returns(
        self, column: str | int | None = None, kind: str | None = None
    ) -> dict[str, pd.Series | InputError]:
        """Each asset of a wide or long file on its own dates, or the reason why it has none."""
        return {
            name: one if isinstance(one, InputError) else one.returns
            for name, one in self.read_all(column, kind).items()
        }

    def read_all(
        self, column: str | int | None = None, kind: str | None = None, measure: Measure = None
    ) -> dict[str, Reading | InputError]:
        """As `read`, for each asset of a wide or long file."""
        grid, every = self._grid, self._drafter.rows
        with self._naming_the_file():
            columns = self._candidates(column, kind, measure)
            if not columns:
                raise ask_for_column([], grid)
            self._timeline.load(columns, selection.identifiers(grid))
            # An open order of day and month is the file's fault, not one asset's.
            identifier = selection.asset_identifier(
                grid, every, self._stamps(columns[0], every), ()
            )
        groups = selection.assets_in(grid, identifier, every) if identifier else {"": every}
        results: dict[str, Reading | InputError] = {}
        for asset, rows in groups.items():
            for one in columns:
                name = (
                    " / ".join(filter(None, (one.name if columns[1:] else "", asset))) or one.name
                )
                try:
                    results[name] = reading = self._read(one, kind, rows, measure)
                    reading.returns.name = name
                except InputError as error:
                    results[name] = error
        return results

    def values(self, column: str | int) -> pd.Series:
        """A column as it stands, such as a regressor, on the same kind of index as the returns.

        Rows with no value are left out. Rows before `start` and after `end` are kept, for lags
        and forecasts, unless they hold stray text.
        """
        with self._naming_the_file():
            draft = self._drafter.ordered(self._choose(column, None), self._drafter.rows)
            if draft.stamps is not None:
                outside = ~self._drafter.in_span(draft.stamps)
                draft.drop(outside & ~np.isfinite(draft.values), "stray")
            self._drafter.check(draft)
        return pd.Series(draft.values, index=self._drafter.index(draft), name=draft.column.name)

    @contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except InputError as error:
            raise InputError(printable(f"{self.name}: {error}")) from None

    def _candidates(
        self, wanted: str | int | None, kind: str | None, measure: Measure = None
    ) -> list[Column]:
        if kind not in (None, "prices", "returns"):
            raise InputError(f"--kind (kind=) must be 'prices' or 'returns', not {quoted(kind)}.")
        if wanted is None:
            taken = [] if measure is None or measure == RANGE else self._grid.matching(measure)
            others = [column for column in self._grid.columns if column not in taken]
            return others and asset_columns(self._grid, self._timeline, kind, others)
        found = self._grid.matching(wanted)
        found = [column for column in found if column is not self._timeline.main]
        if not found:
            raise InputError(f"Column {quoted(wanted)} holds the dates. Choose another.")
        return (found[1:] and asset_columns(self._grid, self._timeline, kind, found)) or found

    def _choose(
        self, wanted: str | int | None, kind: str | None, measure: Measure = None
    ) -> Column:
        found = self._candidates(wanted, kind, measure)
        if len(found) != 1:
            raise ask_for_column(found, self._grid)
        return found[0]

    def _stamps(self, column: Column, rows: Ints) -> Records | None:
        dated = self._timeline.column_for(column)
        return self._timeline.dates(dated).stamps[rows] if dated else None

    def _read(self, column: Column, kind: str | None, rows: Ints, measure: Measure) -> Reading:
        with np.errstate(all="ignore"):
            draft = self._drafter.sample(column, kind, rows)
            returns = self._finish(draft)
            if measure is None:
                return Reading(returns)
            try:
                found = measure_beside(self._drafter, draft, returns, measure)
            except InputError as error:
                return Reading(returns, None, printable(f"{self.name}: {error}"))
        return Reading(returns, self._with_account(found))

    def _with_account(self, measure: pd.Series) -> pd.Series:
        measure.attrs = {"file": self.name, "sheet": self._grid.sheet} | measure.attrs
        return measure

    def _finish(self, draft: Draft) -> pd.Series:
        grid, values, index = self._grid, draft.values, self._drafter.index(draft)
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
            "where": {column.name: values for column, values in self._drafter.where.items()},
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
