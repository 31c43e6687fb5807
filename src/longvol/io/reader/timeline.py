"""Find the columns that date the rows, and put them together."""

import re
from functools import cached_property

import numpy as np

from longvol.errors import InputError
from longvol.io.reader.cells import dates
from longvol.io.reader.cells.dates import Dates
from longvol.io.reader.cells.lines import CLOCK, DATE, EMPTY, NUMBER, TEXT
from longvol.io.reader.layout.grid import Column, Grid
from longvol.io.reader.messages import quoted
from longvol.io.reader.vocabulary import Role, meaning, names_a_date, words

_PARTS = (
    {"year", "yyyy", "jahr", "annee", "ano", "anno", "年"},
    {"month", "mm", "monat", "mois", "mes", "mese", "月"},
    {"day", "dd", "tag", "jour", "dia", "giorno", "日"},
)


class Timeline:
    """Which columns hold dates or row numbers, and the dates that go with each other column."""

    def __init__(self, grid: Grid, date_format: str | None) -> None:
        self._grid, self._format = grid, date_format
        self._parsed: dict[Column, Dates] = {}
        self._parts = self._date_parts()
        found = self._date_columns()
        self.main = found[0] if found else None
        self._blocks = sorted(
            (column for column in found if self._starts_block(column)), key=lambda c: c.place
        )
        self._clocks = {column: self._clock_for(column, found) for column in self._blocks}
        self.columns = {*found, *self._parts, *filter(None, self._clocks.values()), *self._counters}
        if self.main is None:
            self._refuse_unread_dates()

    def column_for(self, values: Column) -> Column | None:
        """Assets that are pasted side by side each bring their own dates."""
        left = [column for column in self._blocks if column.place < values.place]
        return left[-1] if left else self.main

    def load(self, values: list[Column], text: list[Column]) -> None:
        """Read these columns and their dates in one pass over the file."""
        wanted = {self.column_for(column) for column in values} - self._parsed.keys()
        needed = [column for column in wanted if column]
        needed += filter(None, [self._clocks[column] for column in needed])
        if self._format:
            text, needed = text + needed, []
        self._grid.load(
            numbers=values + [column for column in needed if column.holds == NUMBER],
            dates=[column for column in needed if column.holds != NUMBER],
            text=text,
        )

    def dates(self, column: Column) -> Dates:
        if column not in self._parsed:
            self._parsed[column] = self._with_clock(self._days(column), self._clocks[column])
        return self._parsed[column]

    def _days(self, column: Column) -> Dates:
        grid = self._grid
        if column in self._parts:
            year, month, *day = (grid.numbers(part).values for part in self._parts)
            return dates.from_parts(year, month, day[0] if day else np.ones(len(grid)))
        if self._format:
            return dates.parse_with_format(grid.text(column), self._format)
        if column.holds != NUMBER:
            return grid.iso_dates.get(column.place) or dates.parse_written(grid.text(column))
        found = dates.parse_numeric(grid.numbers(column).values, named=_named(column))
        if found is None:
            raise _unreadable(column)
        return found

    def _with_clock(self, days: Dates, clock: Column | None) -> Dates:
        if clock is None or (days.stamps[~np.isnat(days.stamps)].view(np.int64) % dates.DAY).any():
            return days
        if clock.holds == NUMBER:
            times, utc = dates.numeric_clocks(self._grid.numbers(clock).values), False
        else:
            times, utc = dates.parse_clocks(self._grid.text(clock))
        return days if times is None else Dates(days.stamps + times, utc, days.note)

    def _date_parts(self) -> list[Column]:
        """Year, month and perhaps day in columns of their own."""
        columns = self._grid.columns
        if self._format or any(column.holds == DATE for column in columns):
            return []
        parts = []
        for names in _PARTS:
            named = [c for c in columns if c.holds == NUMBER and " ".join(words(c.name)) in names]
            if not named:
                break
            parts.append(named[0])
        return parts if len(parts) > 1 else []

    def _date_columns(self) -> list[Column]:
        """The best first: one that varies, is called plainly "date", and is written out."""
        if self._parts:
            return self._parts[:1]
        found: list[Column] = []
        for column in self._grid.columns:
            # After the dates, an unnamed column of numbers in the range of dates is prices.
            if (not found or column.holds != NUMBER or _named(column)) and self._is_date(column):
                found.append(column)
        if self._format and not found:
            raise InputError(
                f"No column has dates like {quoted(self._format)}. Check --date-format "
                f"(date_format=) against {quoted(self._grid.lines.text(self._grid.body.rows[0]))}."
            )
        return sorted(
            found,
            key=lambda column: (
                len(set(column.sample)) == 1 and not _plainly_named(column),
                column.holds == NUMBER and (column.label.name == "" or _is_year(column)),
                not _plainly_named(column) and column.label.name != "",
                column.holds == NUMBER,
            ),
        )

    def _is_date(self, column: Column) -> bool:
        if self._format:
            if column.holds == EMPTY or (column.holds == NUMBER and column.role < Role.RETURN):
                return False
            stamps = dates.parse_with_format(np.array(column.sample, object), self._format).stamps
            return bool(np.isnat(stamps).mean() < (0.9 if column.holds == DATE else 0.5))
        if column.holds != NUMBER:
            return column.holds == DATE
        named = _named(column)
        # Further right, only an epoch is unmistakable.
        placed = column.place <= 2 or all(
            len(cell) > 8 and cell.isdigit() for cell in column.sample
        )
        if not named and not (placed and column.role in (Role.UNKNOWN, Role.LEVEL)):
            return False
        if column in self._counters or sum(c.holds != EMPTY for c in self._grid.columns) == 1:
            return False
        values = self._grid.parse(column.sample, column).values
        steps = np.diff(values[np.isfinite(values)])
        up, down = np.sum(steps > 0), np.sum(steps < 0)
        # Several assets, one after the other, turn back only a few times.
        in_sequence = max(up, down) > 9 * min(up, down)
        timed = [c.holds for c in self._grid.columns[column.place + 1 :][:1]] == [CLOCK]
        if not (in_sequence or timed or _plainly_named(column)):
            return False
        try:
            return dates.parse_numeric(values, named=named) is not None
        except InputError:  # The sample leaves the order open; the whole column may not.
            return True

    @cached_property
    def _counters(self) -> list[Column]:
        """Row numbers, which programs save along with their tables."""
        grid = self._grid
        return [
            column
            for column in grid.columns[: 2 if len(grid.columns) > 1 else 0]
            if column.role > Role.PRICE
            and all(cell.isdecimal() and len(cell) < 9 for cell in column.sample)
            and _counts_rows(np.array([int(cell) for cell in column.sample]), grid.sampled, column)
        ]

    def _starts_block(self, column: Column) -> bool:
        if column is self.main or self.main is None:
            return True
        low, high = sorted((self.main.place, column.place))
        between = self._grid.columns[low + 1 : high]
        alike = _stem(column) == _stem(self.main) or (
            names_a_date(column.name)
            and column.asset
            and column.asset != self.main.asset
            and any(column.asset == other.asset for other in self._grid.columns[high + 1 :])
        )
        same_kind = column.holds == self.main.holds
        return bool(alike) and same_kind and any(other.holds == NUMBER for other in between)

    def _clock_for(self, day: Column, found: list[Column]) -> Column | None:
        columns = self._grid.columns
        after = self._parts[-1].place if self._parts else day.place
        for column in (*columns[after + 1 : after + 3], *columns[: day.place][-1:], *columns):
            beside = abs(column.place - after) == 1
            if column in found or (len(self._blocks) > 1 and not beside):
                continue
            if column.holds == CLOCK and (beside or _named(column)):
                return column
            digits = all(re.fullmatch(r"\d{6}|\d{4}", cell) for cell in column.sample)
            padded = digits and column.place == after + 1 and not column.label.name
            padded = padded and any(cell.startswith("0") for cell in column.sample)
            timed = column.role == Role.TIME and _plainly_named(column)
            if column.holds == NUMBER and (timed or padded):
                return column
        return None

    def _refuse_unread_dates(self) -> None:
        """Without its dates, a file that runs newest first would be read backwards."""
        for column in self._grid.columns:
            cells = column.sample
            if column.holds == TEXT:
                dated = sum(bool(re.search(r"\d{4}|\d+\D+\d", cell)) for cell in cells)
                if len(set(cells)) > len(cells) / 2 and (_named(column) or dated > len(cells) / 2):
                    raise _unreadable(column)
            elif column.holds == CLOCK:
                steps = np.diff(dates.parse_clocks(np.array(cells, object))[0].view(np.int64))
                if np.sum(steps < 0) > 2 * np.sum(steps > 0):
                    raise _unreadable(column)
            elif column.holds == NUMBER and _plainly_named(column) and self._grid.columns[1:]:
                if (np.diff(self._grid.parse(cells, column).values) < 0).any():
                    raise _unreadable(column)
                self.columns.add(column)


def _counts_rows(numbers: np.ndarray, rows: np.ndarray, column: Column) -> bool:
    if len(numbers) < 2:
        return False
    steps = np.diff(numbers)
    if np.array_equal(np.abs(steps), np.diff(rows)) and numbers.min() < 1500:
        return True
    # What is left of the row numbers after rows were filtered out.
    unnamed = column.place == 0 and words(column.label.name) in ([], ["unnamed", "0"])
    return unnamed and numbers.min() < 1500 and bool((steps > 0).all())


def _named(column: Column) -> bool:
    return column.role >= Role.DATE


def _plainly_named(column: Column) -> bool:
    role, rest = meaning(column.label.field)
    return role >= Role.DATE and rest <= {"trade", "trading", "gmt", "utc", "local", "交易"}


def _is_year(column: Column) -> bool:
    return all(len(cell) <= 6 for cell in column.sample)


def _stem(column: Column) -> list[str]:
    """The name without the ".1" that pandas adds to a repeated one."""
    return [word for word in words(column.label.field) if not word.isdigit()]


def _unreadable(column: Column) -> InputError:
    example = next(filter(None, column.sample), "")
    return InputError(
        f"Column {quoted(column.name)} seems to hold dates, but {quoted(example)} is in no form "
        "that is known. Give --date-format (date_format=), such as '%d/%m/%Y'."
    )
