"""From prices to returns."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_mgarch.data.row_labels import ConvertsToPandas
from bayes_mgarch.data.symptoms import is_persistent
from bayes_mgarch.data.tables import Missing, as_table, row_name

type Kind = Literal["log", "simple", "difference"]

# Even in a bull market, a larger share of returns than this is negative.
_LEAST_NEGATIVE_SHARE = 0.2


def check_kind(kind: str) -> None:
    if kind not in ("log", "simple", "difference"):
        raise ValueError(f'kind must be "log", "simple" or "difference", not {kind!r}.')


def to_returns(prices: Any, kind: Kind = "log", *, missing: Missing = "raise") -> Any:
    """Returns in percent, or plain changes, from prices with the oldest first.

    Parameters
    ----------
    prices
        A DataFrame, a Series or an array, with a row for each date and a column for each series.
        Incomplete rows at either end are trimmed.
    kind
        "log" for 100 log(p[t] / p[t-1]), or "simple" for 100 (p[t] / p[t-1] - 1). "difference"
        gives p[t] - p[t-1], in the prices' own unit: for interest rates, spreads, and prices that
        can be zero or negative.
    missing
        A gap inside is refused, unless this is "drop". Such rows then go before differencing,
        so the return across the gap is kept. "keep" trims only empty rows, and gives NaN wherever
        either price is missing. So the return that spans a holiday is NaN too: it is of several
        days, and would raise the variance and lower the correlations of one.

    Returns
    -------
    DataFrame, Series or array
        Of the same kind as `prices`, without the first row. A Polars or Arrow table gives a pandas
        DataFrame, indexed by its column of dates.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> bm.to_returns([100, 110, 99], kind="simple").round(6).tolist()
    [10.0, -10.0]
    >>> bm.to_returns([0.5, -0.25, 0.0], kind="difference").tolist()
    [-0.75, 0.25]
    """
    check_kind(kind)
    table = as_table(prices, what="prices", missing=missing)
    levels = table.to_numpy()
    if kind != "difference" and (levels <= 0).any():
        _refuse_non_positive(prices, table)
    if len(table) < 2:
        raise ValueError("A return takes two prices, and there is only one complete row.")

    returns = np.diff(levels, axis=0)
    if kind != "difference":
        change = returns / levels[:-1]
        returns = 100 * (np.log1p(change) if kind == "log" else change)

    if isinstance(prices, pd.Series):
        return pd.Series(returns[:, 0], index=table.index[1:], name=prices.name)
    if isinstance(prices, pd.DataFrame):
        return pd.DataFrame(returns, index=table.index[1:], columns=prices.columns)
    if isinstance(prices, dict | ConvertsToPandas):
        return pd.DataFrame(returns, index=table.index[1:], columns=table.columns)
    return returns[:, 0] if np.ndim(prices) == 1 else returns


def _refuse_non_positive(prices: Any, table: pd.DataFrame) -> None:
    """Raise an error that names the first price at or below zero, and the likely cure."""
    levels = table.to_numpy()
    i, j = np.argwhere(levels <= 0)[0]
    # Count rows as the user does, with those that were trimmed or dropped.
    given = prices.index if isinstance(prices, pd.Series | pd.DataFrame) else None
    if given is not None and given.is_unique:
        row = row_name(given, given.get_loc(table.index[i]))
    else:
        row = f"row {table.index[i]}"
    if (levels[:, j] < 0).mean() > _LEAST_NEGATIVE_SHARE and not is_persistent(levels[:, j]):
        advice = 'These look like returns already. If they are levels, pass kind="difference".'
    else:
        advice = (
            'If that is real, as an interest rate or a spread can be, pass kind="difference". '
            'If it stands for no quote, replace it with NaN and pass missing="drop".'
        )
    raise ValueError(
        f"Prices must be positive, but column {table.columns[j]!r} is {levels[i, j]:g} in {row}. "
        f"{advice}"
    )
