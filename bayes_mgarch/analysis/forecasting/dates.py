"""The dates of the observations that follow a sample."""

import numpy as np
import pandas as pd

from bayes_mgarch.support.labels import ordinary_index

_DAY = pd.Timedelta(days=1)
_SHORTEST_MONTH = pd.Timedelta(days=28)
_AVERAGE_MONTH = pd.Timedelta(days=365.25 / 12)
# A market's last trading day of the month falls on this day or later.
_EARLIEST_MONTH_END = 25
# Markets change their trading week, so the spacing is read from the latest dates alone.
_RECENT_DATES = 500
# With this many dates or fewer, a regular pattern or a missing weekday may be chance.
_TOO_FEW_FOR_A_PATTERN = 20
# A weekday with less than this share of the busiest weekday's dates has special sessions only.
_LEAST_SHARE_OF_A_TRADING_DAY = 0.25


def _spacing(clock: pd.DatetimeIndex) -> pd.offsets.BaseOffset:
    """The usual step between these dates, which have no time zone."""
    has_pattern = len(clock) > _TOO_FEW_FOR_A_PATTERN
    if has_pattern and (regular := pd.DatetimeIndex(clock, freq="infer").freq) is not None:
        return regular
    gap = pd.Series(clock).diff().median()
    if gap == _DAY:
        counts = np.bincount(clock.day_of_week, minlength=7)
        traded = counts > _LEAST_SHARE_OF_A_TRADING_DAY * counts.max()
        if not has_pattern:
            traded = (counts > 0) | (np.arange(7) < 5)
        return pd.offsets.CustomBusinessDay(weekmask="".join(map(str, traded.astype(int))))
    if gap >= _SHORTEST_MONTH:
        months = round(gap / _AVERAGE_MONTH)
        at_end = clock.day.min() >= _EARLIEST_MONTH_END
        return pd.offsets.MonthEnd(months) if at_end else pd.DateOffset(months=months)
    return (
        pd.offsets.Day(round(gap / _DAY)) if gap > _DAY else pd.tseries.frequencies.to_offset(gap)
    )


def future_dates(index: pd.Index, steps: int) -> pd.Index | None:
    """The next dates at the index's usual spacing, or None if it has no dates.

    Holidays and trading hours are not known. Days, weeks and months are counted on the local
    clock. A time that summer time skips becomes the first time after it, and a time that occurs
    twice is taken at its first occurrence.
    """
    index = ordinary_index(index)
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    clock = index[-_RECENT_DATES:].tz_localize(None)
    spacing = _spacing(clock) if index.freq is None else index.freq
    # Hours and minutes pass at the same rate whatever the clock says.
    is_duration = isinstance(spacing, pd.offsets.Tick)
    last = index[-1] if is_duration else clock[-1]
    if not is_duration and len(clock) > 2 and clock[-3].time() == clock[-2].time():
        # The last time of day may be an exception, such as a midnight that did not exist.
        last = pd.Timestamp.combine(last.date(), clock[-2].time()).as_unit(index.unit)
    if isinstance(spacing, pd.offsets.MonthEnd):
        last += pd.offsets.MonthEnd(0)
    try:
        dates = pd.date_range(last, periods=steps + 1, freq=spacing, name=index.name)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        return None
    # The range starts with the last date itself, unless that lies off the usual grid.
    dates = dates[dates > last][:steps]
    if is_duration or index.tz is None:
        return dates
    first_occurrence = np.ones(steps, dtype=bool)
    return dates.tz_localize(index.tz, ambiguous=first_occurrence, nonexistent="shift_forward")


def following(index: pd.Index, steps: int) -> pd.Index:
    """Labels for the next observations: dates if the index has any, and numbers otherwise."""
    if (dates := future_dates(index, steps)) is not None:
        return dates
    first = index[-1] + 1 if np.issubdtype(np.asarray(index).dtype, np.integer) else len(index)
    return pd.RangeIndex(first, first + steps, name=index.name)
