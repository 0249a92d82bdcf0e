"""Carry an index into the future."""

import numpy as np
import pandas as pd

_DAY = pd.Timedelta(days=1)


def _spacing(index: pd.DatetimeIndex) -> pd.offsets.BaseOffset | pd.Timedelta | str:
    recent = index[-500:]
    if len(recent) > 20 and (regular := index.freq or pd.infer_freq(recent)):
        return regular
    gap = pd.Series(recent).diff().median()
    if gap == _DAY and (recent.day_of_week < 5).all():
        return pd.offsets.BusinessDay()
    if gap >= 28 * _DAY:
        months = round(gap / (30.44 * _DAY))
        return (
            pd.offsets.MonthEnd(months) if recent.day.min() > 24 else pd.DateOffset(months=months)
        )
    return gap


def future_dates(index: pd.Index, steps: int) -> pd.Index | None:
    """The next dates at the index's usual spacing, or None if it has no dates. Holidays are not known."""
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps)
    if not isinstance(index, pd.DatetimeIndex):
        return None
    spacing, last = _spacing(index), index[-1]
    if isinstance(spacing, pd.offsets.MonthEnd):
        last += pd.offsets.MonthEnd(0)
    return pd.date_range(last, periods=steps + 1, freq=spacing)[1:]


def following(index: pd.Index, steps: int) -> pd.Index:
    """Labels for the next rows: dates if there are any, and numbers otherwise."""
    if (dates := future_dates(index, steps)) is not None:
        return dates
    first = index[-1] + 1 if np.issubdtype(np.asarray(index).dtype, np.integer) else len(index)
    return pd.RangeIndex(first, first + steps)
