import pytest

import bayes_mgarch as bm


@pytest.fixture(scope="session")
def stocks(reference):
    prices = reference("sp500_460_prices.csv", index_col=0, parse_dates=True)
    return bm.to_returns(prices.iloc[:, :100])
