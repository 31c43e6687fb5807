"""Measures of each day's variance, from bars and from intraday prices."""

import datetime
import warnings
from typing import Any

import numpy as np
import pandas as pd

from longvol.arrays import Bools, Ints
from longvol.checks import true_or_false
from longvol.errors import InputError
from longvol.io.ranges import Bars, checked_range
from longvol.io.reader.account import label
from longvol.io.reader.messages import counted
from longvol.stats import calendar
from longvol.stats.measures import realized

# Half days before holidays are about 1% of days, and the Sunday evenings of currencies 17%.
_COMMON_SHORT_DAYS = 0.1


def true_range(high: Any, low: Any, close: Any) -> pd.Series:
    """Each bar's variance in percent squared, estimated from its true range.

    It is ``[100 (max(ln H, ln C') - min(ln L, ln C'))]**2 / (4 ln 2)``, where ``C'`` is the last
    close before the bar, so it includes the overnight move.

    Parameters
    ----------
    high, low, close
        Series on one index, or arrays of one length, oldest first. All three must be adjusted
        alike: with an adjusted close, multiply the high and low by adjusted close over close.

    Returns
    -------
    pandas.Series
        Indexed as the returns are, so the first bar gives no row. It is NaN where a price is
        missing, where nothing moved and, with a warning, where a bar is impossible.

    Raises
    ------
    InputError
        If impossible bars are common, or the highs and lows merely copy the close.
    """
    given = {"high": high, "low": low, "close": close}
    series = {name: _as_series(values, name) for name, values in given.items()}
    labelled = [series[name].index for name in given if hasattr(given[name], "iloc")]
    if len({len(one) for one in series.values()}) > 1 or not all(
        index.equals(labelled[0]) for index in labelled
    ):
        raise InputError(
            "high, low and close must have the same length and index. Take them from one table."
        )
    closes = _checked_prices(series["close"], "close")
    if closes.count() < 2:
        raise InputError("A true range needs two bars with a close, as the first gives no row.")
    index = labelled[0] if labelled else closes.index
    _check_order(index)
    logs = np.log(closes)
    returns = 100 * (logs - logs.ffill().shift()).to_numpy()[1:]
    measure = checked_range(
        Bars(*(one.to_numpy()[1:] for one in series.values())),
        returns,
        index[1:] if labelled else pd.RangeIndex(len(returns)),
        lambda place: _name_of(index, place + 1),
    )
    for warning in measure.attrs["warnings"]:
        warnings.warn(warning, stacklevel=2)
    return measure


def realized_measures(
    intraday_prices: pd.Series,
    *,
    overnight: bool = False,
    timezone: str | None = None,
    day_start: str | datetime.time = "00:00",
) -> pd.DataFrame:
    """Daily returns and realised measures from intraday prices.

    Every price is used, so thin out ticks first, as with ``prices.resample("5min").last()``. A
    short day is summed as it is, and not scaled up.

    Parameters
    ----------
    intraday_prices
        A Series indexed by time, oldest first. Missing prices are passed over.
    overnight
        Count the move across a closure, which is six hours or more without a price between two
        days. A market that trades through the change of day loses no return either way.
    timezone
        The clock that days are cut by, such as ``"America/New_York"``. By default the index's
        own. If one is given, times without a zone are taken as UTC.
    day_start
        When a trading day begins on that clock, such as ``"17:00"`` for currencies in New York.
        A day that begins at noon or later has the date on which it ends.

    Returns
    -------
    pandas.DataFrame
        A row for each day but the first. ``returns`` is 100 times the log return from last price
        to last price. With ``r`` for the day's intraday returns in percent, ``rv`` is the sum of
        ``r**2``, ``downside`` that sum over negative ``r``, and ``bipower`` is pi/2 times the sum
        of products of neighbouring ``abs(r)``. They are NaN on a day with too few prices.
    """
    overnight = true_or_false(overnight, "overnight")
    prices = _checked_prices(_as_series(intraday_prices, "intraday_prices"), "intraday_prices")
    prices = prices.dropna()
    stamps = prices.index
    if not isinstance(stamps, pd.DatetimeIndex):
        raise InputError(
            "intraday_prices must be a Series indexed by time. Convert its index with "
            "pandas.to_datetime."
        )
    _check_order(stamps)
    days, dates = _trading_days(stamps, timezone, day_start)
    if len(dates) < 2:
        raise InputError("The prices must cover two days or more, as the first gives no row.")
    counts = np.bincount(days)
    if np.median(counts) < 2:
        raise InputError(
            "Most days have one price, so these are not intraday prices. For daily bars use "
            "true_range."
        )
    logs = 100 * np.log(prices.to_numpy())
    elapsed = np.diff(calendar.instants(stamps))
    closed = calendar.gap_kinds(elapsed, calendar.bar_length(stamps)) >= calendar.OVERNIGHT
    new_day = np.diff(days) > 0
    used = overnight | ~(closed & new_day)
    sums = realized(np.diff(logs)[used], days[1:][used], len(dates))
    table = pd.DataFrame(sums._asdict(), index=dates).iloc[1:]
    table.insert(0, "returns", np.diff(logs[np.cumsum(counts) - 1]))
    if doubt := _doubt_about_days(counts, closed, new_day):
        warnings.warn(
            f"{doubt} If the days are cut at the wrong hour, give timezone= or day_start=.",
            stacklevel=2,
        )
    return table


def _trading_days(
    stamps: pd.DatetimeIndex, timezone: str | None, day_start: str | datetime.time
) -> tuple[Ints, pd.DatetimeIndex]:
    """The number of each stamp's day, and the date of each day."""
    if timezone is not None:
        if not calendar.is_zone(timezone):
            raise InputError(f"timezone must be a name such as 'Asia/Tokyo', not {timezone!r}.")
        stamps = (stamps.tz_localize("UTC") if stamps.tz is None else stamps).tz_convert(timezone)
    try:
        start = datetime.time.fromisoformat(str(day_start).zfill(len("09:30")))
    except ValueError:
        start = None
    if start is None or start.tzinfo or ":" not in str(day_start):
        raise InputError(f"day_start must be a time such as '17:00', not {day_start!r}.")
    hours = start.hour if start.hour < 12 else start.hour - 24
    shift = datetime.timedelta(hours=hours, minutes=start.minute, seconds=start.second)
    wall = (stamps.tz_localize(None) - shift).normalize().to_numpy()
    # The hour that the clock repeats in autumn must not reopen the day before.
    dates, days = np.unique(np.maximum.accumulate(wall), return_inverse=True)
    return days, pd.DatetimeIndex(dates, name="Date")


def _doubt_about_days(counts: Ints, closed: Bools, new_day: Bools) -> str:
    if min(np.sum(closed & ~new_day), np.sum(new_day & ~closed)) > len(counts) / 4:
        return "The day often changes in the middle of a session."
    short = int(np.sum(counts[1:-1] < np.median(counts) / 2))
    if short > max(2, _COMMON_SHORT_DAYS * len(counts)):
        return f"{counted(short, 'day')} of {len(counts):,} have under half the usual prices."
    return ""


def _as_series(values: Any, name: str) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    try:
        series = values if isinstance(values, pd.Series) else pd.Series(np.asarray(values))
        if np.ndim(values) == 1 and series.dtype.kind in "fiuO":
            return pd.Series(series.to_numpy(np.float64, na_value=np.nan), index=series.index)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be one column of numbers.")


def _checked_prices(prices: pd.Series, name: str) -> pd.Series:
    if (bad := ((prices <= 0) | np.isinf(prices)).to_numpy()).any():
        place = int(bad.argmax())
        raise InputError(
            f"{name} is {prices.iloc[place]:g} at {_name_of(prices.index, place)}, but prices must "
            "be positive and finite. Give prices, not returns, with NaN for a missing one."
        )
    return prices


def _check_order(index: pd.Index) -> None:
    dated = index.inferred_type in ("datetime64", "datetime", "date", "period")
    if index.inferred_type == "string":
        dated = bool(index.str.match(r"\d{4}-\d\d-\d\d").all())
    if dated and not index.is_monotonic_increasing:
        raise InputError("The dates must increase, with none missing. Sort with sort_index().")


def _name_of(index: pd.Index, place: int) -> str:
    return label(index, place) if isinstance(index, pd.DatetimeIndex) else f"row {index[place]}"
