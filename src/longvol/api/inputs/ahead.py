"""What is known about the days after a fit's last return: their labels and their regressors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from longvol.api.inputs.data import as_regressors, as_table
from longvol.api.inputs.series import as_dates
from longvol.api.inputs.trading_days import TradingDays, as_stamps, spelt_like
from longvol.errors import InputError
from longvol.inference.fitting.data import Data, Regressors
from longvol.inference.fitting.fitted import Fitted
from longvol.text import label

UNDATED = (
    "Returns that were appended without dates took those of the next trading days, as far as the "
    "earlier dates show them. To give the dates, append a Series."
)


def days_ahead(
    record: Fitted, horizon: int, mean_x: Any = None, variance_x: Any = None, times: Any = None
) -> Data:
    """Everything about the days to forecast but their returns.

    They are labelled by date if rows of regressors were passed over to find them.
    """
    record.refuse_look_ahead("forecast")
    origin, seasonality = record.latest.index[-1], record.stages.seasonality
    index, factors = pd.RangeIndex(1, horizon + 1), None
    given = {"mean_x": mean_x, "variance_x": variance_x}
    if times is not None:
        if not (seasonality or any(_dates_of(x) is not None for x in given.values())):
            raise InputError(
                "times has no effect without seasonal=True or regressors with dates. Leave it out."
            )
        index = _stamps(times)
    elif seasonality:
        index = seasonality.next_times(origin, horizon)
    if seasonality:
        factors = seasonality.factors(index, origin)
    if len(index) != horizon or index.has_duplicates or (seasonality and origin in index):
        raise InputError(f"times must hold {horizon:,} stamp(s), all after {label(origin)}.")
    named = None if times is None else index
    found = [_future_rows(x, what, record, horizon, named) for what, x in given.items()]
    if not seasonality:
        index = next(
            (dates for _, dates in found if dates is not None), pd.RangeIndex(1, horizon + 1)
        )
    return Data(np.zeros(horizon), index, None, found[0][0], found[1][0], factors=factors)


def rows_after(table: Any, record: Fitted, count: int) -> Any:
    """A table's rows for the next days on which the series trades, as far as it has them."""
    table, stamps = table.sort_index(), _dates_of(table.sort_index())
    calendar = TradingDays.of(record.data.index, record.latest.index)
    if stamps is None or calendar is None:
        return table[table.index > record.latest.index[-1]].iloc[:count]
    return table.iloc[calendar.next_rows(stamps, count)]


def as_one_row(x: Any, names: tuple[str, ...]) -> dict[str, list[Any]] | None:
    """A table of one row, if x is a row of these regressors and no column."""
    if isinstance(x, pd.Series) and names and set(names) <= set(map(str, x.index)):
        x = x.to_dict()
    if isinstance(x, Mapping) and x and all(np.ndim(value) == 0 for value in x.values()):
        return {name: [value] for name, value in x.items()}
    flat = isinstance(x, list | tuple | np.ndarray) and len(names) > 1
    if flat and np.shape(np.asarray(x, object)) == (len(names),):
        return {name: [value] for name, value in zip(names, x, strict=True)}
    return None


def following_labels(record: Fitted, count: int) -> pd.Index | None:
    """For returns without labels, in a fit with dates. A time of day is not to be guessed."""
    calendar = TradingDays.of(record.data.index, record.latest.index)
    stamps = calendar.following(count) if calendar and not record.spec.seasonal else None
    return None if stamps is None else spelt_like(stamps, record.latest.index)


def continuing(record: Fitted, index: pd.Index) -> pd.Index:
    """The labels for new returns, which must come after those of the fit."""
    last = record.latest.index[-1]
    numbered = isinstance(last, int | np.integer)
    if are_positions(index):
        start = int(last) + 1 if numbered else record.nobs
        return pd.RangeIndex(start, start + len(index))
    if numbered and index.dtype.kind not in "iuf":
        # Returns that were labelled by position do not hide the dates before them.
        last = next((at for at in record.index[::-1] if not isinstance(at, int | np.integer)), last)
    try:
        later = _follows(index[0], last)
    except TypeError:
        raise InputError(
            f"The new returns start at {label(index[0])}, which cannot be compared with the "
            f"fit's last label, {label(last)}. Use the same kind of index, with or without a "
            "time zone."
        ) from None
    if not later:
        raise InputError(
            f"The new returns start at {label(index[0])}, but the fit already runs to "
            f"{label(last)}. Append only later returns."
        )
    zone = getattr(last, "tz", None)
    return index.tz_convert(zone) if zone and isinstance(index, pd.DatetimeIndex) else index


def are_positions(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.start == 0


def _follows(first: Any, last: Any) -> bool:
    """Text has no order, unless it spells dates."""
    if not isinstance(last, str):
        return bool(first > last)
    dates = as_dates(pd.Index([last, first]))
    return dates is None or bool(dates[1] > dates[0])


def _stamps(times: Any) -> pd.Index:
    try:
        return pd.Index(times)
    except (TypeError, ValueError):
        raise InputError("times must be a DatetimeIndex or a list of time stamps.") from None


def _dates_of(x: Any) -> pd.DatetimeIndex | None:
    if isinstance(x, dict):
        return next((dates for dates in map(_dates_of, x.values()) if dates is not None), None)
    return as_stamps(x.index) if isinstance(x, pd.Series | pd.DataFrame) else None


def _future_rows(
    x: Any, what: str, record: Fitted, horizon: int, times: pd.Index | None
) -> tuple[Regressors, pd.Index | None]:
    """And the steps' dates, if rows were passed over."""
    names, steps = getattr(record.spec, what), pd.RangeIndex(1, horizon + 1)
    if x is None and not names:
        return as_regressors(None, what, steps), None
    if not names:
        raise InputError(f"The model was fitted without {what}. Leave it out.")
    lag = record.latest.x_lag
    wanted = (
        f"The forecast needs {what}= with {horizon:,} row(s) of {', '.join(names)}, starting "
        f"{'at' if lag else 'after'} {label(record.latest.index[-1])}"
    )
    if x is None:
        raise InputError(f"{wanted}. Pass the values that you know or assume.")
    table, dates = as_table(as_one_row(x, names) or x, what), None
    stamped = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    if _dates_of(table) is not None:
        try:
            table, dates = _by_date(table, record, horizon, times, wanted)
        except InputError:
            # Dates in text or numbers need not be meant as such.
            if stamped or len(table) != horizon or times is not None:
                raise
    labels = table.index if stamped else steps
    return as_regressors(table, what, labels).arranged(names, what), dates


def _by_date(
    table: pd.DataFrame, record: Fitted, horizon: int, times: pd.Index | None, wanted: str
) -> tuple[pd.DataFrame, pd.Index | None]:
    calendar, lag = TradingDays.of(record.data.index, record.latest.index), record.latest.x_lag
    table = table.sort_index()
    stamps = as_stamps(table.index)
    if calendar is None or stamps is None or (stamps.tz is None) != (calendar.origin.tz is None):
        raise InputError(f"{wanted}, but its dates are of another kind or zone.")
    first = int(stamps.searchsorted(calendar.origin))
    if stamps[first:].has_duplicates:
        raise InputError(f"{wanted}, but it has several rows for one date. Keep one.")
    table, stamps = table[~stamps.duplicated()], stamps.unique()
    if times is None:
        rows = calendar.next_rows(stamps, horizon - lag)
    else:
        rows = stamps.get_indexer(_after(times, calendar.origin))[: horizon - lag]
    rows = np.append(stamps.get_indexer([calendar.origin])[:lag], rows)
    if len(rows) < horizon or (rows < 0).any():
        raise InputError(
            f"{wanted}, but its dates do not cover them. Rows of days on which the series does "
            "not trade are passed over. Add the rows, or name the days with times=."
        )
    adjacent = int(stamps.searchsorted(calendar.origin, "left" if lag else "right"))
    passed_over = times is None and rows[-1] - adjacent >= horizon
    return table.iloc[rows], stamps[rows] if passed_over else None


def _after(times: pd.Index, origin: pd.Timestamp) -> pd.DatetimeIndex:
    stamps = as_stamps(times)
    if stamps is not None and stamps.tz is None:
        stamps = stamps.tz_localize(origin.tz)
    usable = stamps is not None and (stamps.tz is None) == (origin.tz is None)
    if stamps is None or not (usable and stamps.is_monotonic_increasing and stamps[0] > origin):
        raise InputError(f"times must be dates like the returns', in order after {label(origin)}.")
    return stamps
