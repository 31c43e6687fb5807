"""Find what separates the cells of a text table."""

import csv
import io
import re
from collections import Counter

import numpy as np

from longvol.io.reader.cells.lines import (
    MISSING,
    NUMBER,
    TEXT,
    Lines,
    cell_class,
    shape,
    split,
    spread,
)
from longvol.io.reader.layout.repairs import BLANKS, HEADER_LINES, Alignment, mend_rows
from longvol.io.reader.vocabulary import date_part, names_a_date

_SEPARATORS = ("\t", ";", "|", ",")
# Columns aligned with spaces: cells may hold single spaces, or none.
_GAPS = (r"[ \t]{2,}|\t", BLANKS)
_DIGIT = re.compile(r"\d")


def separate(content: bytes, separator: str | None) -> tuple[Lines, bool]:
    """The lines with their separator set, and whether that stands for runs of spaces."""
    lines = Lines(content)
    if separator:
        lines.separator = separator
        return lines, False
    texts = (lines.text(row) for row in spread(len(lines), 60))
    sample = [text for text in texts if _DIGIT.search(text)]
    splits = {
        mark: [split(text, mark) for text in sample] for mark in (*_SEPARATORS, lines.separator)
    }
    splits |= {gap: [re.split(gap, text.strip()) for text in sample] for gap in _GAPS}
    scores = {
        mark: _score(rows) if mark == lines.separator or _splits_most(rows) else -1
        for mark, rows in splits.items()
    }
    best = next(mark for mark, score in scores.items() if score >= max(scores.values()) - 0.1)
    if scores[best] < 0.1 and sample and all(text.startswith('"') for text in sample):
        # A spreadsheet took each line for one cell, and quoted it on saving.
        whole = "\n".join(";".join(split(lines.text(row), ";")) for row in range(len(lines)))
        if len(whole.encode()) < len(content) * 0.999 and not whole.startswith('"""'):
            return separate(whole.encode(), None)
    if best == lines.separator and _splits_most(splits[_GAPS[1]]) and _labelled(splits[_GAPS[1]]):
        best = _GAPS[1]
    if best in _GAPS:
        # Numbers aligned to the right are a single blank apart wherever they are long.
        wide, single = (_evenness(splits[gap]) for gap in _GAPS)
        named = single == wide and _names_each_word(lines, splits[BLANKS])
        if (single > wide or named) and scores[BLANKS] >= scores[best] - 0.1:
            best = BLANKS
        return _with_tabs(lines, best, sample), True
    if best == "," and scores[lines.separator] > 0.9 and _is_one_column(lines, splits[","]):
        return lines, False
    if best != lines.separator:
        lines.separator = best
        mend_rows(lines)
    return lines, False


def _splits_most(rows: list[list[str]]) -> bool:
    return sum(len(row) > 1 for row in rows) > len(rows) / 2


def _evenness(rows: list[list[str]]) -> int:
    return max(Counter(map(len, rows)).values())


def _names_each_word(lines: Lines, rows: list[list[str]]) -> bool:
    """Whether a header such as "Date Time Close" shows that single blanks part the cells too."""
    usual = Counter(map(shape, rows)).most_common(1)[0][0]
    for row in range(min(len(lines), HEADER_LINES)):
        names = re.split(BLANKS, lines.text(row).strip())
        of_dates = sum(names_a_date(name) or date_part(name) is not None for name in names)
        if len(names) == len(usual) and of_dates > 1 and TEXT not in usual:
            return True
    return False


def _score(rows: list[list[str]]) -> float:
    """The share of cells with digits that are numbers or dates, in the typical row."""
    shares = []
    for row in rows:
        cells = [cell for cell in row[:50] if _DIGIT.search(cell)]
        classes = [cell_class(cell) for cell in cells]
        good = sum(kind not in (MISSING, TEXT) for kind in classes)
        # "S&P 500" is no fault of the separator; "2020-01-02;101" is.
        bad = sum(
            kind == TEXT
            and re.search(r"""\d["\s]*[,;|\t]|[,;|\t]["\s]*\d|\d +\d""", cell) is not None
            for cell, kind in zip(cells, classes, strict=True)
        )
        if good or bad:
            shares.append(good / (good + bad))
    return float(np.mean(shares)) if shares else 0.0


def _is_one_column(lines: Lines, rows: list[list[str]]) -> bool:
    """Whether lines such as 101,5 are one number each, not a label and a number."""
    above = ""
    for row in range(min(len(lines), 200)):
        if cell_class(text := lines.text(row)) == NUMBER:
            break
        above = text or above
    if any(len(row) == 1 and cell_class(row[0]) == NUMBER for row in rows):
        return True
    return not _labelled(rows) and len(split(above, ",")) == 1


def _labelled(rows: list[list[str]]) -> bool:
    """Whether the first cells count up or down, as row numbers and dates do."""
    firsts = [row[0].strip('"') for row in rows]
    labels = [int(cell) for cell in firsts if cell.isdecimal() and len(cell) < 20]
    in_sequence = sorted(set(labels)) in (labels, labels[::-1])
    return in_sequence and len(labels) > max(4, len(rows) / 2)


def _with_tabs(lines: Lines, gap: str, sample: list[str]) -> Lines:
    alignment = Alignment([text for text in sample if NUMBER in shape(re.split(gap, text))], gap)
    cell = re.compile(rf'"[^"]*"|({gap})')
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in range(len(lines)):
        line = cell.sub(lambda match: "\t" if match[1] else match[0], lines.text(row).strip())
        writer.writerow(alignment.cells(lines.text(row), split(line, "\t")) if line else [])
    tabbed = Lines(text.getvalue().encode())
    tabbed.separator = "\t"
    return tabbed
