"""Find the columns that make up a bar: by their names, or by how they bound each other."""

import re
from typing import NamedTuple

import numpy as np

from longvol.arrays import Floats
from longvol.io.ranges import Bars
from longvol.io.reader.cells.lines import EMPTY, NUMBER
from longvol.io.reader.layout.grid import Column, Grid
from longvol.io.reader.timeline import Timeline
from longvol.io.reader.vocabulary import (
    HIGH_WORDS,
    LOW_WORDS,
    PREVIOUS_WORDS,
    Role,
    mentions,
    words,
)

# "52W High" and "Limit low" bound the close too, but are not the bar's.
_NOT_OF_THE_BAR = re.compile(
    r"52\w*|\d*(w|wks?|weeks?|wochen|months?|years?|yr)|ytd|annual|all|life|limit|年初来|年初來"
)
_INITIALS = frozenset("hlc")
# The share of faulty bars that tells nothing about which columns belong together.
_MISPRINTS = 0.1


class BarColumns(NamedTuple):
    high: Column
    low: Column
    # On the basis of the high and low, which an adjusted close may not be.
    close: Column


def bar_of(grid: Grid, timeline: Timeline, price: Column) -> BarColumns | None:
    """The high and low that go with a column of closes, adjusted or not."""
    highs = same_asset(grid, price, _named(grid, HIGH_WORDS | {"h"}))
    lows = same_asset(grid, price, _named(grid, LOW_WORDS | {"l"}))
    if not (highs and lows):
        columns = [c for c in grid.columns if c.holds == NUMBER and c not in timeline.columns]
        return _unnamed_bars(grid, timeline, columns).get(price)
    closes = [price]
    if price.role == Role.ADJUSTED:
        raw = [
            c for c in grid.columns if Role.ADJUSTED < c.role <= Role.PRICE and c.holds == NUMBER
        ]
        closes = _nearest(price, same_asset(grid, price, raw)) + closes
    highs, lows = _nearest(price, highs), _nearest(price, lows)
    sample = {c: grid.parse(c.sample, c).values for c in (*highs, *lows, *closes)}

    def misfit(bar: BarColumns) -> tuple[int, int]:
        high, low, close = (sample[column] for column in bar)
        unusable = Bars(high, low, close).faults() | np.isnan(high + low + close)
        # A few misprints must not decide the basis, so names count unless faults are common.
        adjusted = {_named_adjusted(column) for column in bar}
        return int(unusable.mean() / _MISPRINTS), len(adjusted)

    return min((BarColumns(h, lo, c) for h in highs for lo in lows for c in closes), key=misfit)


def same_asset(grid: Grid, price: Column, columns: list[Column]) -> list[Column]:
    """Those named for the asset of `price`; failing that, those named for no other asset."""

    def asset(column: Column) -> frozenset[str]:
        return column.worded - _INITIALS.intersection(words(column.label.field)[-1:])

    alike = [column for column in columns if asset(column) == asset(price)]
    if alike:
        return [column for column in alike if column.asset == price.asset] or alike
    others = {asset(c) for c in grid.columns if c.role <= Role.PRICE} - {asset(price)}
    rivals = [c for c in grid.columns if c.role == Role.UNKNOWN and c.holds == NUMBER]
    if price.role > Role.RETURN and rivals != [price]:
        return []
    return [c for c in columns if not any(o <= asset(c) and (o or not asset(c)) for o in others)]


def _named(grid: Grid, names: frozenset[str]) -> list[Column]:
    def fits(column: Column) -> bool:
        parts = words(column.label.field)
        if PREVIOUS_WORDS & set(parts) or any(map(_NOT_OF_THE_BAR.fullmatch, parts)):
            return False
        if column.role == Role.OTHER_PRICE:
            return bool((names - _INITIALS) & set(parts))
        return column.role in (Role.UNKNOWN, Role.PRICE) and bool(names & set(parts[-1:]))

    return [column for column in grid.columns if column.holds in (NUMBER, EMPTY) and fits(column)]


def _named_adjusted(column: Column) -> bool:
    field = column.label.field
    return mentions(field, Role.ADJUSTED) or field.lower().startswith("adj")


def _nearest(price: Column, columns: list[Column]) -> list[Column]:
    """A few, as assets pasted side by side repeat the same names."""
    return sorted(columns, key=lambda column: abs(column.place - price.place))[:4]


def closes_of_bars(grid: Grid, timeline: Timeline, columns: list[Column]) -> list[Column]:
    """The best close of each bar whose names we do not know."""
    return list(
        {bar: price for price, bar in _unnamed_bars(grid, timeline, columns).items()}.values()
    )


def _unnamed_bars(
    grid: Grid, timeline: Timeline, columns: list[Column]
) -> dict[Column, BarColumns]:
    """Fours that behave as open, high, low and close, under the close and then any adjusted one."""
    if not 4 <= len(columns) <= 14 or timeline.main is None:
        return {}
    sample = np.array([grid.parse(column.sample, column).values for column in columns])
    bars: dict[Column, BarColumns] = {}
    first = 0
    while first <= len(columns) - 4:
        four = slice(first, first + 4)
        if bar := _as_bar(grid, timeline, columns[four], sample[four]):
            adjusted = [c for c in columns[first + 4 :][:1] if _is_adjusted(grid, c, bar.close)]
            bars |= dict.fromkeys([bar.close, *adjusted], bar)
        first += 4 if bar else 1
    return bars


def _as_bar(
    grid: Grid, timeline: Timeline, columns: list[Column], sample: Floats
) -> BarColumns | None:
    sample = sample[:, np.isfinite(sample).all(axis=0)]
    if not sample.size or sample.min() <= 0:
        return None
    top, bottom = sample.max(axis=0), sample.min(axis=0)
    high, low = (sample == top).mean(axis=1), (sample == bottom).mean(axis=1)
    if min(high.max(), low.max()) < 0.97 or np.median(top / bottom) > 1.5:
        return None
    if high.min() == 1:  # Flat bars: all four are the same.
        return BarColumns(*columns[1:])
    ends = [columns[i] for i in range(4) if i not in (high.argmax(), low.argmax())]
    close = _later_end(grid, timeline, ends) if len(ends) == 2 else None
    return BarColumns(columns[high.argmax()], columns[low.argmax()], close) if close else None


def _later_end(grid: Grid, timeline: Timeline, ends: list[Column]) -> Column | None:
    """The close is the end that the next bar opens near."""
    timeline.load(ends, [])
    assert timeline.main is not None
    order = np.argsort(timeline.dates(timeline.main).stamps, kind="stable")[-5000:]
    a, b = (grid.numbers(column).values[order] for column in ends)
    known = np.isfinite(a) & np.isfinite(b)
    a, b = a[known], b[known]
    if len(a) < 3:
        return None
    after_b, after_a = np.abs(a[1:] - b[:-1]).mean(), np.abs(b[1:] - a[:-1]).mean()
    if after_b < 0.8 * after_a:
        return ends[1]
    return ends[0] if after_a < 0.8 * after_b else None


def _is_adjusted(grid: Grid, column: Column, close: Column) -> bool:
    """An adjusted close is the close times a factor that seldom changes."""
    with np.errstate(all="ignore"):
        factor = np.log(grid.numbers(column).values / grid.numbers(close).values)
        steps = np.abs(np.diff(factor[np.isfinite(factor)]))
        moves = np.abs(np.diff(np.log(grid.numbers(close).values[np.isfinite(factor)])))
        return bool(steps.size and steps.any() and np.median(steps) < 0.03 * np.median(moves))
