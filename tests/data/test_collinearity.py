"""Nearly collinear series are named, and ordinary ones are not."""

import warnings

import numpy as np
import pytest

import bayes_mgarch as bm
from bayes_mgarch.data.collinearity import warn_of_near_collinearity
from bayes_mgarch.data.validation import observe

RATES = bm.datasets.ecb_rates()[["USD", "JPY", "GBP", "SEK"]].tail(1501)
NAMED = r"'CROSS' is nearly collinear with 'USD', 'GBP' \("


def with_cross(decimals):
    return bm.to_returns(RATES.assign(CROSS=(RATES["USD"] / RATES["GBP"]).round(decimals)))


@pytest.mark.parametrize("decimals", [4, 6])
def test_a_rounded_cross_rate_is_named(decimals):
    with pytest.warns(bm.DataWarning, match=NAMED):
        bm.Model(with_cross(decimals))


@pytest.mark.parametrize("shared", [True, False], ids=["all overlap", "two never overlap"])
def test_it_is_named_among_series_with_gaps(shared):
    y = with_cross(4)
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.05)
    y.iloc[:700, 1] = y.iloc[1000 if shared else 700 :, 3] = np.nan
    with pytest.warns(bm.DataWarning, match=NAMED):
        bm.Model(y, missing="keep")


@pytest.mark.parametrize("rows", [470, 495, 2000])
def test_hundreds_of_stocks_raise_no_alarm_until_one_is_a_spread(reference, rows):
    y = bm.to_returns(reference("sp500_460_prices.csv", index_col=0))[:rows]
    with warnings.catch_warnings(action="error"):
        warn_of_near_collinearity(observe(y, None, None))
    y = y.copy().assign(spread=(y["XOM"] - y["CVX"]).round(2))
    with pytest.warns(bm.DataWarning, match="'spread' is nearly collinear with 'CVX', 'XOM'"):
        warn_of_near_collinearity(observe(y, None, None))
