"""The number of observations in a year does not depend on the sample's length or its holes."""

import numpy as np
import pandas as pd
import pytest

from bayes_mgarch.support.frequency import rows_per_year

TRADING_DAYS = pd.bdate_range("2021-03-01", periods=600)
HOURS = pd.date_range("2021-03-07 22:00", periods=24 * 70, freq="h")
# Foreign exchange trades from Sunday 22:00 to Friday 22:00.
FX_HOURS = HOURS[(HOURS + pd.Timedelta(hours=2)).day_of_week < 5]


def bars(days):
    """78 bars of five minutes on each day."""
    times = pd.to_timedelta(575 + 5 * np.arange(78), "min")
    return pd.DatetimeIndex([day + time for day in days for time in times])


def suspended(index):
    return index.delete(slice(len(index) // 3, len(index) // 2))


CASES = {
    "a week of days": (TRADING_DAYS[:5], 252),
    "a fortnight with a holiday": (TRADING_DAYS[:10].delete(7), 252),
    "suspended days": (suspended(TRADING_DAYS), 252),
    "Sunday to Thursday": (TRADING_DAYS[:10] - pd.Timedelta(days=1), 252),
    "Arrow dates": (pd.Index(TRADING_DAYS.date, dtype="date32[pyarrow]"), 252),
    "every day": (suspended(pd.date_range("2021-03-01", periods=100)), 365),
    "weeks": (suspended(pd.date_range("2021", periods=90, freq="W-SUN")), 52),
    "fortnights": (pd.date_range("2021", periods=90, freq="2W-FRI"), 26),
    "months": (suspended(pd.date_range("2001", periods=90, freq="ME")), 12),
    "quarters": (pd.period_range("2001", periods=40, freq="Q"), 4),
    "one session": (bars(TRADING_DAYS[:1]), 78 * 252),
    "a week of bars": (bars(TRADING_DAYS[:5]), 78 * 252),
    "from noon to noon, over a weekend": (bars(TRADING_DAYS[3:7])[40:-40], 78 * 252),
    "suspended bars": (suspended(bars(TRADING_DAYS[:60])), 78 * 252),
    "every hour": (HOURS, 24 * 365),
    "foreign exchange": (FX_HOURS, 120 * 365.25 / 7),
}


@pytest.mark.parametrize(("index", "expected"), CASES.values(), ids=CASES)
def test_observations_in_a_year(index, expected):
    assert rows_per_year(index) == pytest.approx(expected, rel=0.005)
