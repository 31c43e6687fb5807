"""Find the rows of data among titles, notes, footers and other tables."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from longvol.arrays import Ints, Records
from longvol.errors import InputError
from longvol.io.reader.cells.lines import DATE, EMPTY, MISSING, NUMBER, TEXT, Lines, shape, spread
from longvol.io.reader.cells.numbers import is_sheet_error
from longvol.io.reader.vocabulary import names_a_date

_BLANK, _COMMENT, _DATA, _DAMAGED, _HEADING, _NOTE = range(6)
_EDGE = 30
# A spreadsheet's #DIV/0! is a faulty value.
_COMMENT_MARK = re.compile(r"//|#(?!\S+[!?]$)")


@dataclass
class Body:
    rows: Ints
    # The shape of the usual row.
    usual: str
    # The first row after any earlier table: the header lies between here and the data.
    top: int
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    # The line numbers of rows that were dropped as faulty, and why.
    bad_rows: dict[int, str] = field(default_factory=dict)


def find_body(lines: Lines, *, workbook: bool) -> Body:
    usual, keys = _usual_shape(lines, spread(len(lines), 100))
    kinds = _line_kinds(lines, usual, keys)
    if not (kinds == _DATA).any():
        raise InputError("It has no rows of numbers. Check that the download is complete.")
    tables, repeats = _tables(lines, kinds, dated=DATE in usual)
    sizes = [np.count_nonzero(kinds[first : last + 1] == _DATA) for first, last in tables]
    # Of tables of like size the first is the main one; the rest are its variants or summaries.
    chosen = next(i for i, size in enumerate(sizes) if size >= 0.8 * max(sizes))
    first, last = tables[chosen]
    while first > 0 and (kinds[first - 1] == _DAMAGED or _lost_its_date(lines, first - 1, usual)):
        first -= 1
    while last + 1 < len(kinds) and kinds[last + 1] == _DAMAGED:
        last += 1
    # In a workbook, a formula that failed is an empty cell.
    undated = workbook and last + 1 < len(kinds) and _lost_its_date(lines, last + 1, usual)
    if undated and not lines.cells(last + 1)[keys[0]]:
        last += 1
    inside = kinds[first : last + 1]
    keep = inside > _COMMENT
    repeats = [row - first for row in repeats if first < row < last]
    keep[repeats] = False
    earlier = [end for (_, end), size in zip(tables[:chosen], sizes, strict=False) if size > 2]
    rows = np.flatnonzero(keep) + first
    if len(tables) > 1:
        usual = _usual_shape(lines, rows[spread(len(rows), 100)])[0]
    body = Body(rows, usual, earlier[-1] + 1 if earlier else 0)
    body.dropped = {
        "blank": int(np.count_nonzero(inside == _BLANK)),
        "comment": int(np.count_nonzero(inside == _COMMENT)),
        "repeated header": len(repeats),
    }
    # One line above the data is the header. More are worth a mention: they may be faulty data.
    if (above := np.count_nonzero(kinds[:first])) > 1:
        body.dropped["above the table"] = int(above) - 1
    if below := np.count_nonzero(kinds[last + 1 :]):
        body.dropped["below the table"] = int(below)
    others = [
        str(lines.number(start))
        for i, (start, _) in enumerate(tables)
        if i != chosen and sizes[i] > 2
    ]
    if others:
        body.warnings.append(
            f"Only the table in lines {lines.number(first)} to {lines.number(last)} was read; "
            f"there are other tables (from line {', '.join(others[:5])})."
        )
    return body


def _lost_its_date(lines: Lines, row: int, usual: str) -> bool:
    """Whether a row beside the data has fractions where the data has numbers: no header has."""
    cells = lines.cells(row)
    numbers = [cell for cell, kind in zip(cells, usual, strict=False) if kind == NUMBER]
    if DATE not in usual or len(cells) != len(usual) or shape(numbers).strip(NUMBER + EMPTY):
        return False
    return any(re.search(r"\d[.,]\d", cell) for cell in numbers) and row > 0


def _usual_shape(lines: Lines, sample: Ints) -> tuple[str, list[int]]:
    """The commonest shape of a line with numbers, and the cells that mark a row of data."""
    shapes = [shape(lines.cells(row)) for row in sample]
    shapes = [found for found in shapes if NUMBER in found] or [s for s in shapes if DATE in s]
    if not shapes:
        raise InputError("It has no rows of numbers. Check that the download is complete.")
    dated = [found for found in shapes if DATE in found]
    if len(dated) > len(shapes) / 3:
        shapes = dated
    usual = Counter(shapes).most_common(1)[0][0]
    if DATE not in usual:
        return usual, [usual.index(NUMBER)]
    places = Counter(i for found in shapes for i, kind in enumerate(found) if kind == DATE)
    common = {i for i, count in places.items() if count > len(shapes) / 10}
    return usual, sorted(common | {usual.index(DATE)})


def _line_kinds(lines: Lines, usual: str, keys: list[int]) -> Records:
    """Lines amid others that begin like data are taken for data: parsing will check them."""
    likely = lines.like_data()
    likely[:_EDGE] = likely[-_EDGE:] = False
    near = np.flatnonzero(~likely)
    for step in (-3, -2, -1, 1, 2, 3):
        likely[np.clip(near + step, 0, len(likely) - 1)] = False
    kinds = np.full(len(lines), _DATA, dtype=np.int8)
    for row in np.flatnonzero(~likely).tolist():
        kinds[row] = _kind(lines.cells(row), usual, keys)
    return kinds


def _kind(cells: list[str], usual: str, keys: list[int]) -> int:
    found = shape(cells)
    if not found.strip(EMPTY):
        return _BLANK
    if keys[0] < len(cells) and is_sheet_error(cells[keys[0]]) and NUMBER in found:
        return _DAMAGED
    if _COMMENT_MARK.match(cells[0]) and found[0] == TEXT and found != usual:
        return _COMMENT
    found = found.ljust(max(len(usual), keys[-1] + 1), EMPTY)
    values = [kind for kind, wanted in zip(found, usual, strict=False) if wanted == NUMBER]
    if DATE not in usual:
        # "Count,600" above rows that start with a number has its number in another place.
        if found[keys[0]] == NUMBER and values.count(TEXT) <= len(values) / 2:
            return _DATA
        if not found.strip(EMPTY + MISSING):
            return _DATA if len(usual) == 1 else _NOTE
    elif any(found[key] == DATE for key in keys):
        return _DATA
    if cells[1:] and cells == list(map(str, range(len(cells)))):  # What pandas calls no names.
        return _HEADING
    label = cells[keys[0]] if keys[0] < len(cells) else ""
    if NUMBER in values and sum(map(str.isdigit, label)) > len(label) / 2:
        return _DAMAGED
    return _HEADING if TEXT in values and NUMBER not in values else _NOTE


def _tables(lines: Lines, kinds: Records, *, dated: bool) -> tuple[list[list[int]], list[int]]:
    """The first and last row of each table, and the rows that only repeat its header."""
    edges = np.flatnonzero(np.diff(kinds == _DATA, prepend=False, append=False)).tolist()
    starts, ends = edges[::2], [edge - 1 for edge in edges[1::2]]

    def printed(start: int, stop: int) -> set[str]:
        return {lines.text(row).lstrip("\ufeff") for row in range(start, stop) if kinds[row]}

    tables, repeats = [[starts[0], ends[-1]]], []
    header = printed(max(0, starts[0] - _EDGE), starts[0])
    for last, following in zip(ends, starts[1:], strict=False):
        between = kinds[last + 1 : following]
        texts = printed(last + 1, following)
        sides = (lines.cells(last), lines.cells(following))
        # Yearly figures below monthly ones may have the same header: 202012, then 1927.
        before, after = sides[0][0], sides[1][0]
        shorter = (before + after).isdecimal() and len(before) >= max(6, len(after) + 2)
        same_form = not (shorter and len(sides[0]) > 1)
        if texts <= header and same_form:
            repeats += [row for row in range(last + 1, following) if kinds[row] > _COMMENT]
            continue
        # In a bare column a line of text is a stray value, unless a blank line sets it off.
        set_off = bool((between == _BLANK).any())
        near_top = last - tables[-1][0] < _EDGE and len(sides[0]) > 1
        titled = len(texts) > 1 or names_a_date(min(texts, default="")) or not dated
        heading = (between == _HEADING).any() and (
            set_off or near_top or (titled and len(sides[0]) > 1)
        )
        reshaped = len(sides[0]) != len(sides[1]) and near_top and not dated
        if heading or (set_off and reshaped) or not same_form:
            tables[-1][1] = last
            tables.append([following, ends[-1]])
            header = texts
    return tables, repeats
