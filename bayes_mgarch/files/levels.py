"""Whether a table holds prices or returns."""

from typing import Literal

import numpy as np
import pandas as pd

from bayes_mgarch.data.symptoms import is_persistent, is_small_return
from bayes_mgarch.data.tables import looks_like_prices
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.wording import quoted

type Values = Literal["prices", "returns"]

_RISK_FREE = {"rf", "riskfree", "riskfreereturn"}
# US bills have never returned this much in a month, in percent.
_HIGHEST_RISK_FREE_RETURN = 2
# Prices may have zeros for missing quotes, whereas about half of all returns are negative.
_LEAST_POSITIVE_SHARE = 0.8
# Gross returns are told from a price near 1 only with this many values, and with a mean within the
# second number of 1.
_FEWEST_GROSS_RETURNS = 50
_LARGEST_MEAN_RETURN = 0.02


def guess_values(table: pd.DataFrame) -> Values:
    """Whether the columns look like prices or like returns. A mixture is refused."""
    levels = [name for name in table if _is_level(name, table[name].dropna().to_numpy())]
    prices = [name for name in levels if not _is_risk_free(name, table)]
    others = [name for name in table if name not in prices]
    if prices and others:
        raise ValueError(
            f"Some columns look like prices ({quoted(prices)}) and some do not ({quoted(others)}). "
            f"Choose one kind, as in columns={prices[:12]!r}. If all are of one kind after all, "
            'pass values="prices" or values="returns".'
        )
    return "prices" if prices else "returns"


def _is_risk_free(name: str, table: pd.DataFrame) -> bool:
    values = table[name].to_numpy()
    # The name alone does not settle it, as RF is also a bank's ticker.
    if key(name) in _RISK_FREE and np.nanmax(values) < _HIGHEST_RISK_FREE_RETURN:
        return True
    return is_small_return(values, table.to_numpy())


def _is_level(name: str, series: np.ndarray) -> bool:
    """Whether a series is a price, a rate or another level, as opposed to a return."""
    if is_persistent(series):  # an interest rate or a spread too, whatever its sign
        return True
    # A few zeros among prices are faults for to_returns to name, and do not make them returns.
    positive = series[series > 0]
    if len(positive) < _LEAST_POSITIVE_SHARE * len(series) or not looks_like_prices(positive):
        return False
    # A price is close to the one before; 1 + r is no closer to it than to any other.
    is_long = len(series) >= _FEWEST_GROSS_RETURNS
    near_one = is_long and abs(series.mean() - 1) < _LARGEST_MEAN_RETURN
    # The changes of white noise have twice its variance, and those of a price far less.
    if near_one and np.diff(series).var() > 1.5 * series.var():
        raise ValueError(
            f"Column {name!r} scatters around 1 like gross returns. Subtract 1 from it, "
            'or pass values="prices" if it is a price.'
        )
    return True
