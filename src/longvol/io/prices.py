"""Read returns, or a measure of their variance, from a price file."""

import sys

import pandas as pd

from longvol.errors import InputError
from longvol.io.reader.account import describe, describe_measure
from longvol.io.reader.content.sources import Source
from longvol.io.reader.messages import quoted
from longvol.io.reader.selection import Bound, Where
from longvol.io.table import PriceTable


def read_returns(
    source: Source,
    *,
    column: str | int | None = None,
    kind: str | None = None,
    sheet: str | int | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Where | None = None,
    start: Bound | None = None,
    end: Bound | None = None,
    bad_rows: str = "refuse",
    quiet: bool = False,
) -> pd.Series:
    """Read one asset's returns from a file of prices or returns.

    Most files need no options. Where a file leaves something open, the error names the option
    that settles it.

    Parameters
    ----------
    source
        A path, ``"-"`` for standard input, or an open file: delimited text, a workbook or Parquet,
        compressed or not.
    column
        A name, or a position counted from 1. By default the adjusted close, else the close or the
        last price.
    kind
        What the column holds: ``"prices"`` or ``"returns"``.
    sheet
        A workbook's sheet, by name or by position counted from 1.
    date_format
        As for ``strptime``, such as ``"%d/%m/%Y"``.
    decimal
        The decimal mark: ``"."`` or ``","``.
    encoding
        Of a text file, such as ``"cp1252"`` or ``"gbk"``.
    where
        The rows to keep of a file with many assets: ``{"ticker": "SPY"}`` or ``"ticker=SPY"``.
    start, end
        The dates of the first and last return, inclusive, such as ``"2020-01-31"`` or ``"2020"``.
    bad_rows
        ``"drop"`` passes over the rows that would be refused, such as a negative price, and lists
        them. If they are over a quarter of all rows, the file is refused all the same.
    quiet
        Do not say on standard error what was read.

    Returns
    -------
    pandas.Series
        100 times the log returns of prices, or a column of returns as it stands, oldest first.
        Its ``attrs`` give the column, kind, span, dropped rows, notes and warnings.

    Raises
    ------
    InputError
        If the file cannot be read, is ambiguous, or has a faulty row.
    """
    table = PriceTable(
        source,
        sheet=sheet,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        where=where,
        start=start,
        end=end,
        bad_rows=bad_rows,
    )
    returns = table.returns(column, kind)
    if not quiet:
        print(describe(returns.attrs), file=sys.stderr)
    return returns


def read_measure(
    source: Source,
    *,
    measure: str | int = "range",
    column: str | int | None = None,
    kind: str | None = None,
    sheet: str | int | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    where: Where | None = None,
    start: Bound | None = None,
    end: Bound | None = None,
    bad_rows: str = "refuse",
    quiet: bool = False,
) -> pd.Series:
    """Read a measure of each day's variance, to go with the returns of the same file.

    The other options are those of `read_returns`: `column` and `kind` say whose measure it is.

    Parameters
    ----------
    measure
        ``"range"`` for the `true_range` of the file's highs, lows and closes, on the basis of the
        adjusted close if the returns are. Or a column of variances such as ``"rv5"``, by name or
        by position counted from 1.

    Returns
    -------
    pandas.Series
        On the index of the returns, with NaN for a day without a measure. A range is in percent
        squared, and a column in its own units. Its ``attrs`` give the columns, notes and warnings.

    Raises
    ------
    InputError
        If the file has no usable range, or the column has a negative value or stray text.
    """
    if isinstance(measure, bool) or not isinstance(measure, str | int):
        raise InputError(f"measure must be 'range' or a column, not {quoted(measure)}.")
    table = PriceTable(
        source,
        sheet=sheet,
        date_format=date_format,
        decimal=decimal,
        encoding=encoding,
        where=where,
        start=start,
        end=end,
        bad_rows=bad_rows,
    )
    found = table.measure(measure, column, kind)
    if not quiet:
        print(describe_measure(found.attrs), file=sys.stderr)
    return found
