"""Name the columns from the rows above the data, and check that the data fits under them."""

from typing import NamedTuple

import numpy as np

from longvol.errors import InputError
from longvol.io.reader.cells.lines import CLOCK, DATE, EMPTY, NUMBER, TEXT, Lines, cell_class, shape
from longvol.io.reader.layout.body import Body
from longvol.io.reader.vocabulary import Role, meaning, names_a_date

_MAX_ROWS = 40


class Label(NamedTuple):
    # Empty if the file does not name the column.
    name: str
    # The part of the name that says what the column holds: "Close" in "Close / SPY".
    field: str
    # Everything written above the column.
    parts: tuple[str, ...]


def find_labels(lines: Lines, body: Body, *, spaced: bool, ragged: bool) -> list[Label]:
    """One label for each column. Rows of a `ragged` table may have slipped sideways."""
    usual = body.usual
    rows = _rows_above(lines, body)
    first = zip(lines.cells(body.rows[0]), usual, strict=False)
    # With commas and only whole numbers, the extra cell is more likely the half of a 12,5.
    if lines.separator != "," or any(kind == NUMBER and "." in cell for cell, kind in first):
        rows = [_aligned(row, usual) for row in rows]
    if any(shape(row).count(DATE) > max(4, len(row) / 2) for row in rows) and DATE not in usual:
        raise InputError("Its dates run across the top. Transpose it, to have a row for each date.")
    values = [i for i, kind in enumerate(usual) if kind == NUMBER] or list(range(len(usual)))
    main = _main_row(rows, values, usual)
    if ragged:
        _check_widths(lines, body, main, spaced)
    width = max(len(usual), len(main))
    rows = [(row + [""] * width)[:width] for row in rows]
    main = (main + [""] * width)[:width]
    if not any(main):
        return [Label("", "", ())] * width
    others = [row for row in reversed(rows) if row != main]
    if any(all(row[i] for i in values) for row in others):
        main = _filled(main, values)
    levels = [main]
    for row in sorted(others, key=lambda row: -len({row[i] for i in values})):
        extended = [*levels, _filled(row, values)]
        if _distinct(extended, values) > _distinct(levels, values):
            levels = extended
    labels = []
    for i in range(width):
        parts = tuple(filter(None, (row[i] for row in (*levels, *others))))
        name = " / ".join(filter(None, (row[i] for row in levels)))
        if i not in values and (dated := next(filter(names_a_date, parts), "")):
            labels.append(Label(dated, dated, parts))
        else:
            labels.append(Label(name, main[i], parts))
    return labels


def _rows_above(lines: Lines, body: Body) -> list[list[str]]:
    """The block of lines above the data, from the top down."""
    rows: list[list[str]] = []
    first = int(body.rows[0])
    for row in range(first - 1, max(body.top, first - _MAX_ROWS) - 1, -1):
        cells = lines.cells(row)
        if any(cells):
            if cells[0].startswith("#"):
                cells[0] = cells[0].lstrip("# ")
                if not cells[0] and len(cells) > len(body.usual):
                    del cells[0]
            rows.append([cell.lstrip("\ufeff") for cell in cells])
        elif any(len(row) > 1 and any(row[1:]) for row in rows) or (rows and len(body.usual) == 1):
            break
    return rows[::-1]


def _aligned(row: list[str], usual: str) -> list[str]:
    """R leaves its row names unnamed, and "date time" may be two cells under one name."""
    if len(row) != len(usual) - 1:
        return row
    if DATE + CLOCK in usual and names_a_date(row[usual.index(DATE + CLOCK)]):
        place = usual.index(DATE + CLOCK) + 1
        return [*row[:place], "", *row[place:]]
    if usual[-1] == EMPTY or (names_a_date(row[0]) and usual[1] != DATE):
        return row
    if len(row) == 1 and meaning(row[0]).rest and " " in row[0]:  # A title.
        return row
    return ["", *row] if usual[0] != TEXT or usual[1] == DATE else row


def _main_row(rows: list[list[str]], values: list[int], usual: str) -> list[str]:
    """The row that best says what the columns hold, or none."""

    def merit(place: int) -> tuple[float, ...]:
        row = rows[place]
        cells = [row[i] for i in values if i < len(row) and row[i]]
        names = [cell for cell in cells if cell_class(cell) in (TEXT, NUMBER) or cell.isalpha()]
        meanings = [meaning(name) for name in names]
        known = sum(
            role not in (Role.UNKNOWN, Role.LEVEL) and len(rest) < 2 for role, rest in meanings
        )
        corner = row[usual.index(DATE)] if DATE in usual[: len(row)] else row[0]
        if not known and len(names) < len(values) / 2:
            return ()
        dated = names_a_date(corner) and not meaning(corner).rest
        worded = sum(cell_class(name) != NUMBER for name in names)
        # Among rows of metadata, the first that is unlabelled or labelled "Name"; else the nearest.
        titled = not corner or meaning(corner).role == Role.IDENTIFIER
        return known, dated, len(set(names)), worded, titled, -place if titled else place

    best = max(range(len(rows)), key=merit, default=None)
    return rows[best] if best is not None and merit(best) else []


def _filled(row: list[str], values: list[int]) -> list[str]:
    """A merged cell names the columns to its right too."""
    filled, wanted = row.copy(), set(values)
    for i in range(1, len(row)):
        if i in wanted and not filled[i]:
            filled[i] = filled[i - 1]
    return filled


def _distinct(levels: list[list[str]], values: list[int]) -> int:
    return len({tuple(row[i] for row in levels) for i in values})


def _check_widths(lines: Lines, body: Body, header: list[str], spaced: bool) -> None:
    """An unquoted 1,234.5 is two cells, and shifts every later one under the wrong name."""
    usual, rows = body.usual, body.rows
    if lines.all_as_wide(rows, len(usual)):
        odd = rows[:1]
    else:
        widths = lines.widths(rows)
        if widths[-1] < len(usual) and not lines.content.endswith(b"\n") and len(rows) > 1:
            body.rows, body.dropped["cut short"] = rows[:-1], 1
        odd = rows[
            (widths != len(usual)) if spaced else widths > min(len(usual), len(header) or np.inf)
        ]
    width = len(header) or len(usual)
    for row in odd:
        found = shape(lines.cells(row))
        spill = found[width:].strip(EMPTY)
        shifted = any(a == NUMBER and b == TEXT for a, b in zip(found, usual, strict=False))
        short = spaced and len(found) < width and NUMBER in found
        if short or NUMBER in spill or DATE in spill or (spill and shifted):
            fix = "Put NA in empty cells." if short else "Quote cells that hold the separator."
            raise InputError(
                f"Line {lines.number(row)} has {len(found)} cells where {width} are expected, so "
                f"values may be under the wrong name. {fix}"
            )
