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


def guess_values(table: pd.DataFrame) -> Values:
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
    if key(name) in _RISK_FREE and np.nanmax(values) < 2:  # RF is also a bank's ticker
        return True
    return is_small_return(values, table.to_numpy())


def _is_level(name: str, series: np.ndarray) -> bool:
    if is_persistent(series):  # an interest rate or a spread too, whatever its sign
        return True
    # A few zeros among prices are faults for to_returns to name, and do not make them returns.
    positive = series[series > 0]
    if len(positive) < 0.8 * len(series) or not looks_like_prices(positive):
        return False
    # A price is close to the one before; 1 + r is no closer to it than to any other.
    near_one = len(series) >= 50 and abs(series.mean() - 1) < 0.02
    if near_one and np.diff(series).var() > 1.5 * series.var():
        raise ValueError(
            f"Column {name!r} scatters around 1 like gross returns. Subtract 1 from it, "
            'or pass values="prices" if it is a price.'
        )
    return True
