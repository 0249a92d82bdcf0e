"""Errors in prices are named by date and cause, and real markets raise few alarms."""

import numpy as np
import pandas as pd
import pytest
from given import GARCH

import bayes_mgarch as bm
from bayes_mgarch.data.outliers import find_outliers

DAYS = pd.bdate_range("2020-01-01", periods=300)
PRICES = pd.Series(500 * np.exp(np.random.default_rng(1).standard_t(7, 300).cumsum() / 80), DAYS)
# The prices that are wrong, their factor, and the cause that the warning must name.
ERRORS = [
    (slice(290, 291), 0.01, "probably wrong"),
    (slice(290, 291), 1.25, "probably wrong"),
    (slice(290, 293), 10, "probably wrong"),
    (slice(290, None), 1 / 2, "divided by 2, as by an unadjusted split"),
    (slice(290, None), 2 / 3, "divided by 1.5"),
    (slice(299, None), 10, "multiplied by 10"),
]


@pytest.mark.parametrize(("wrong", "factor", "cause"), ERRORS)
@pytest.mark.parametrize(("kind", "unit"), [("log", 1), ("simple", 1), ("log", 0.01)])
def test_an_error_is_named_by_model_and_by_append(wrong, factor, cause, kind, unit):
    prices = PRICES.copy()
    prices.iloc[wrong] *= factor
    y, message = unit * bm.to_returns(prices, kind), f"{DAYS[wrong.start].date()}.*{cause}"
    for sample in (y, y[-60:]):
        with pytest.warns(bm.DataWarning, match=message):
            bm.Model(sample, bm.Zero(), bm.EWMA())
    fit = bm.Model(y[:280]).fix(GARCH)
    with pytest.warns(bm.DataWarning, match=message):
        fit.append(y)


def test_a_real_crash_is_appended_with_one_warning():
    y = bm.to_returns(bm.datasets.ecb_rates()["CHF"])["2013":"2015"]
    fit = bm.Model(y[:"2015-01-14"]).fix(GARCH)
    with pytest.warns(bm.DataWarning, match="2015-01-15.*may be a real jump"):
        fit = fit.append(y[:"2015-01-15"])
    assert fit.append(y).nobs == len(y)


def test_few_real_stocks_raise_an_alarm(reference):
    y = bm.to_returns(reference("sp500_460_prices.csv", index_col=0))
    flagged = [name for name in y if find_outliers(y[name].to_numpy())]
    assert "TYC" in flagged  # its spin-offs of July 2007 are not adjusted for
    assert len(flagged) < 0.03 * y.shape[1]
