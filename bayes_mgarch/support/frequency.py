"""The frequency of a sample: the number of observations in a year, and the name of one step."""

import numpy as np
import pandas as pd

from bayes_mgarch.support.labels import ordinary_index

_DAYS_PER_YEAR = 365.25
_MONDAY_TO_FRIDAY = np.arange(7) < 5
# The conventional numbers of observations in a year, each with the name of its step.
_CONVENTIONAL: dict[float, str] = {
    365: "day",
    252: "day",
    52: "week",
    12: "month",
    4: "quarter",
    1: "year",
}
# Markets differ in their holidays, so a count within this share of a convention is set to it.
_HOLIDAY_ALLOWANCE = 0.06
# A gap of more than this many typical gaps is a suspension of trading, and is not counted.
_LONGEST_ORDINARY_GAP = 3


def _dates_per_year(days: pd.DatetimeIndex) -> float:
    """How many of these distinct dates would fall in a year without suspensions."""
    if len(days) == 1:
        return 252
    # Time is counted in days on which the market opens, so that it does not matter how many
    # weekends a short sample spans.
    opens = np.isin(np.arange(7), days.day_of_week)
    if opens.sum() < _MONDAY_TO_FRIDAY.sum():
        opens |= _MONDAY_TO_FRIDAY
    dates = days.to_numpy("M8[D]")
    gaps = np.busday_count(dates[:-1], dates[1:], weekmask=opens)
    gaps = gaps[gaps <= _LONGEST_ORDINARY_GAP * np.median(gaps)]
    count = _DAYS_PER_YEAR * opens.mean() / gaps.mean()
    nearest = min(_CONVENTIONAL, key=lambda n: abs(count / n - 1))
    # In a short sample a single holiday moves the count by one part in len(gaps).
    return nearest if abs(count / nearest - 1) < _HOLIDAY_ALLOWANCE + 1 / len(gaps) else count


def _observations_per_date(counts: pd.Series) -> float:
    """The usual number of observations on a date, from the number on each date of the sample.

    Each weekday has its own median, because some markets open for a few hours on Sundays.
    """
    if len(counts) <= 2:
        return float(counts.max())
    weekdays = counts.index.day_of_week
    # The sample may start or end in the middle of a day. A short day at the weekend is usual.
    is_whole = ~_MONDAY_TO_FRIDAY[weekdays]
    is_whole[1:-1] = True
    return float(counts[is_whole].groupby(weekdays[is_whole]).median().mean())


def rows_per_year(index: pd.Index) -> float | None:
    """The number of observations in a year, by which a variance is annualised.

    It is 252 for trading days, 365 for a market that never closes, 52 for weeks and so on. For
    intraday data it is that number of days times the number of observations in a usual day.
    Suspensions of trading are left out. It is None if the index has no dates.
    """
    dates = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else ordinary_index(index)
    if not isinstance(dates, pd.DatetimeIndex) or not dates[-1] > dates[0]:
        return None
    counts = dates.tz_localize(None).normalize().value_counts().sort_index()
    return round(float(_dates_per_year(counts.index) * _observations_per_date(counts)), 1)


def step_name(index: pd.Index) -> str:
    """The word for the time between two observations, such as "day", or else "step"."""
    return _CONVENTIONAL.get(rows_per_year(index) or 0, "step")
