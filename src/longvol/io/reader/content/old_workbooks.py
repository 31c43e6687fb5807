"""Read with xlrd the xls files that calamine rejects: Excel 2 to 4, and odd containers."""

import io
from typing import Any

import numpy as np

from longvol.io.reader.content.sources import check_size

COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
# The first record of a bare sheet, with its length.
BARE_SHEETS = (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08\x08\x00")


def sheets(content: bytes) -> dict[str, list[list[object]]]:
    import xlrd

    if content.startswith(COMPOUND_FILE):
        _check_chains(xlrd.compdoc.CompDoc(content, logfile=io.StringIO()).SSAT)
    book = xlrd.open_workbook(
        file_contents=content,
        logfile=io.StringIO(),
        ragged_rows=True,
        ignore_workbook_corruption=True,
    )

    def value(cell: Any) -> object:
        if cell.ctype != xlrd.XL_CELL_DATE:
            return cell.value if cell.ctype in (xlrd.XL_CELL_TEXT, xlrd.XL_CELL_NUMBER) else ""
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if 0 <= cell.value < 1 else moment

    found = {}
    for sheet in book.sheets():
        check_size(rows=sheet.nrows, columns=sheet.ncols)
        rows = ([value(cell) for cell in row] for row in sheet.get_rows())
        found[sheet.name] = [row + [""] * (sheet.ncols - len(row)) for row in rows]
    return found


def _check_chains(links: list[int]) -> None:
    """xlrd would follow a circle of small sectors for ever."""
    end = len(links)
    ahead = np.array([link if 0 <= link < end else end for link in links] + [end])
    for _ in range(end.bit_length()):
        ahead = ahead[ahead]
    if (ahead != end).any():
        raise ValueError("its sectors run in a circle")
