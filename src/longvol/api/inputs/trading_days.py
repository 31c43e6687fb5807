"""When a series trades, as far as its own dates show."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from longvol.api.inputs.series import as_dates
from longvol.arrays import Bools, Ints
from longvol.stats.calendar import DAY, bar_length, following_bars, wall_times, weekly_sessions

# About seven years of days show the holidays, and the last quarter the week.
_REMEMBERED, _RECENT = 1800, 65
# The usual step between returns, in seconds, from which they are daily, weekly and monthly.
_DAILY, _WEEKLY, _MONTHLY = 0.8 * DAY, 5 * DAY, 10 * DAY
# A date is a holiday once chance would have missed it so regularly less often than this.
_BY_CHANCE, _FEWEST_YEARS = 1e-3, 3
_SPELLINGS = ("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S")


def as_stamps(index: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as time stamps, if they are dates in any form."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    dates = None if index.nlevels > 1 else as_dates(index)
    if isinstance(dates, pd.DatetimeIndex):
        return dates.tz_localize(None)
    if dates is not None and dates.dtype.kind in "iu" and 10**7 < dates[0] < 10**8:
        with suppress(ValueError):
            return pd.to_datetime(dates.astype(str), format="%Y%m%d")
    return None


def spelt_like(stamps: pd.DatetimeIndex, index: pd.Index) -> pd.Index | None:
    """The stamps as labels of the index's kind, if it has a form that can be copied."""
    if isinstance(index, pd.DatetimeIndex):
        return stamps.rename(index.name)
    if isinstance(index, pd.PeriodIndex):
        return stamps.to_period(index.freq).rename(index.name)
    if index.inferred_type == "date":
        return pd.Index(stamps.date, name=index.name)
    last = as_stamps(index[-1:])
    for spelling in _SPELLINGS:
        if last is not None and last[0].strftime(spelling) == str(index[-1]):
            return stamps.strftime(spelling).astype(index.dtype).rename(index.name)
    return None


class TradingDays:
    """Learnt from a series' stamps, for the days after `origin`."""

    def __init__(self, stamps: pd.DatetimeIndex, origin: pd.Timestamp) -> None:
        self._stamps, self.origin = stamps, origin
        self._step = bar_length(stamps[-_REMEMBERED:])

    @classmethod
    def of(cls, sample: pd.Index, latest: pd.Index) -> "TradingDays | None":
        """From a fit's estimation sample and its last labels; None unless they are dates."""
        whole = isinstance(sample, pd.DatetimeIndex)
        stamps, last = as_stamps(sample if whole else sample[-_REMEMBERED:]), as_stamps(latest[-1:])
        return None if stamps is None or last is None else cls(stamps, last[0])

    def following(self, count: int) -> pd.DatetimeIndex | None:
        """The next stamps, or None if the series keeps to no rhythm."""
        if not self._step:
            return None
        if self._step < _DAILY:
            sessions = weekly_sessions(wall_times(self._stamps, None), self._step)
            last = pd.DatetimeIndex([self.origin])
            return following_bars(last, count, sessions, self._step, None)
        start = self.origin.tz_localize(None)
        if self._step < _MONTHLY:
            days = start + pd.to_timedelta(np.arange(1, 8 * count + 30), "D")
            days = days[self._weekdays[days.day_of_week] & ~self._are_holidays(days)]
        elif (days := self._in_rhythm(start, count)) is None:
            return None
        days = days[days > start + pd.Timedelta(seconds=self._step / 2)][:count]
        summer = np.ones(len(days), bool)
        days = days.tz_localize(self.origin.tz, ambiguous=summer, nonexistent="shift_forward")
        return days.as_unit(self.origin.unit)

    def next_rows(self, stamps: pd.DatetimeIndex, count: int) -> Ints:
        """The places of the next trading days' rows in a sorted table, as far as it has them."""
        later = stamps > self.origin
        rows, own = np.flatnonzero(later), self._stamps
        zoned = stamps if stamps.tz is None else stamps.tz_convert(own.tz)
        finer = 0 < bar_length(stamps) < 0.6 * self._step
        # A table that has rows on days without a return does not know the market's holidays.
        foreign = not stamps[(stamps >= own[0]) & (stamps <= own[-1])].isin(own).all()
        if _DAILY <= self._step < _WEEKLY and not finer:
            kept = self._weekdays[zoned[rows].day_of_week]
            if foreign or not kept.all():
                kept &= ~self._are_holidays(zoned[rows].tz_localize(None))
            return rows[kept][:count]
        if self._step < _DAILY:
            foreign = foreign or self._at_odd_hours(zoned[rows[:count]])
        if not (finer or (foreign and self._step < _DAILY)):
            return rows[:count]
        wanted = self.following(count)
        found = np.empty(0, np.intp) if wanted is None else zoned.get_indexer(wanted)
        return found[np.cumprod(found >= 0, dtype=bool)]

    def _at_odd_hours(self, stamps: pd.DatetimeIndex) -> bool:
        """Whether any is at a time of day, or on a weekend, at which the series never traded."""
        theirs, ours = (wall_times(each, None) for each in (stamps, self._stamps))
        weekdays = np.union1d(ours // DAY % 7, np.arange(5))
        return not (np.isin(theirs % DAY, ours % DAY) & np.isin(theirs // DAY % 7, weekdays)).all()

    @cached_property
    def _weekdays(self) -> Bools:
        counts = np.bincount(self._stamps[-_RECENT:].day_of_week, minlength=7)
        unseen = np.arange(7) < (5 if len(self._stamps) < 10 and self._step < _WEEKLY else 0)
        return (3 * counts > counts.max()) | unseen

    def _are_holidays(self, days: pd.DatetimeIndex) -> Bools:
        """Those on a fixed date, such as 25 December, or such as the third Monday in January."""
        if self._step >= _WEEKLY or not len(days):
            return np.zeros(len(days), bool)
        traded = self._stamps[-_REMEMBERED:].tz_localize(None).to_numpy("datetime64[D]")
        span = np.arange(traded[0], traded[-1] + 1)
        span = span[self._weekdays[_weekday(span)]]
        missed = ~np.isin(span, traded)
        found = np.zeros(len(days), bool)
        pairs = zip(_occasions(span), _occasions(days.to_numpy("datetime64[D]")), strict=True)
        for past, coming in pairs if missed.any() else ():
            size = max(past.max(), coming.max()) + 1
            years, misses = (np.bincount(past, each, size) for each in (None, missed))
            regular = (years >= _FEWEST_YEARS) & (missed.mean() ** years < _BY_CHANCE)
            found |= (regular & (misses == years))[coming]
        return found

    def _in_rhythm(self, start: pd.Timestamp, count: int) -> pd.DatetimeIndex | None:
        """Returns rarer than weekly keep to one gap, or to one place in the month."""
        recent, steps = self._stamps[-12:].tz_localize(None), np.arange(1, count + 1)
        months, weekdays = round(self._step / (30.4 * DAY)), (recent.day_of_week < 5).all()
        places = [
            ((recent.day == recent.days_in_month).all(), pd.offsets.MonthEnd(0)),
            (np.ptp(recent.day) == 0, pd.DateOffset(day=start.day)),
            (weekdays and (recent.day > 24).all(), pd.offsets.BMonthEnd(0)),
            (weekdays and (recent.day < 6).all(), pd.offsets.BMonthBegin(0)),
        ]
        for kept, place in places:
            if kept and months:
                first = start.replace(day=1)
                days = [first + pd.DateOffset(months=k * months) + place for k in steps.tolist()]
                return pd.DatetimeIndex(days)
        gaps = recent[1:] - recent[:-1]
        return (
            pd.DatetimeIndex(start + gaps[:1].repeat(count) * steps)
            if gaps.nunique() == 1
            else None
        )


def _weekday(days: np.ndarray) -> Ints:
    """From Monday; 1970 began on a Thursday."""
    return (days.astype(np.int64) + 3) % 7


def _occasions(days: np.ndarray) -> list[Ints]:
    """Each day's date, and its weekday's number in its month from the start and from the end."""
    months = days.astype("datetime64[M]")
    since, until = (days - months).astype(np.intp), (months + 1 - days).astype(np.intp) - 1
    month = months.astype(np.intp) % 12
    weekday = 7 * month + _weekday(days)
    return [31 * month + since, 5 * weekday + since // 7, 5 * weekday + until // 7]
