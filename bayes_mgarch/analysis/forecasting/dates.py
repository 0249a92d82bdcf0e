"""Carry an index into the future."""

import numpy as np
import pandas as pd

_DAY = pd.Timedelta(days=1)


def _spacing(index: pd.DatetimeIndex) -> pd.offsets.BaseOffset | pd.Timedelta:
    recent = index[-500:]
    regular = index.freq
    if regular is None and len(recent) > 20:
        regular = pd.DatetimeIndex(recent, freq="infer").freq
    if regular is not None:
        return regular
    # By the clock on the wall, so that a day is a day across a change to summer time.
    gap = pd.Series(recent.tz_localize(None)).diff().median()
    if gap == _DAY:
        # The days on which this market trades, but for the odd special session.
        counts = np.bincount(recent.day_of_week, minlength=7)
        traded = (
            counts > counts.max() / 4 if len(recent) > 20 else (counts > 0) | (np.arange(7) < 5)
        )
        return pd.offsets.CustomBusinessDay(weekmask="".join(map(str, traded.astype(int))))
    if gap >= 28 * _DAY:
        months = round(gap / (30.44 * _DAY))
        at_end = recent.day.min() > 24
        return pd.offsets.MonthEnd(months) if at_end else pd.DateOffset(months=months)
    return pd.offsets.Day(round(gap / _DAY)) if gap > _DAY else gap


def future_dates(index: pd.Index, steps: int) -> pd.Index | None:
    """The next dates at the index's usual spacing, or None if it has no dates.

    Holidays and trading hours are not known.
    """
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    spacing, last = _spacing(index), index[-1]
    if isinstance(spacing, pd.offsets.MonthEnd):
        last += pd.offsets.MonthEnd(0)
    try:
        dates = pd.date_range(last, periods=steps + 1, freq=spacing, name=index.name)
    except (pd.errors.OutOfBoundsDatetime, OverflowError):
        return None
    # A last date that is off the usual grid is not among them.
    return dates[dates > last][:steps]


def following(index: pd.Index, steps: int) -> pd.Index:
    """Labels for the next rows: dates if there are any, and numbers otherwise."""
    if (dates := future_dates(index, steps)) is not None:
        return dates
    first = index[-1] + 1 if np.issubdtype(np.asarray(index).dtype, np.integer) else len(index)
    return pd.RangeIndex(first, first + steps, name=index.name)
