"""The weights that a backtest holds: fixed, given by date, or set by a rule from each forecast."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.risk import hedging, measures
from bayes_mgarch.api.backtesting.plan import Holding
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.support.checks import by_series
from bayes_mgarch.support.wording import plain_label

RULES = ("minimum-variance", "long-only")


def _by_period(table: pd.DataFrame, data: Observations, periods: range) -> np.ndarray:
    """Weights (period, series): the latest in the table at or before the start of each period."""
    starts = data.index[periods]
    if not (table.index.is_unique and table.index.is_monotonic_increasing and len(table)):
        raise ValueError("weights must have one row for each date, oldest first. Sort its index.")
    try:
        places = table.index.get_indexer(starts, method="ffill")
    except (TypeError, ValueError):
        raise ValueError(
            f"weights has an index of {table.index.dtype}, and the returns one of "
            f"{data.index.dtype}. Label its rows as the returns are labelled."
        ) from None
    if places[0] < 0:
        raise ValueError(
            f"weights starts in row {plain_label(table.index[0])}, after the first forecast, which "
            f"is for {plain_label(starts[0])}. Give earlier weights, or a longer window."
        )
    rows = {}
    for place in np.unique(places):
        where = f"weights in row {plain_label(table.index[place])}"
        rows[place] = by_series(table.iloc[place].to_dict(), data.series, where)
        if not rows[place].any():
            raise ValueError(f"{where} is zero for every series. Give at least one a weight.")
    return np.array([rows[place] for place in places])


def checked(weights: Any, data: Observations, periods: range) -> dict[str, Holding]:
    """The user's `weights` as {"portfolio": holding}. Without any, each series is a portfolio."""
    if isinstance(weights, pd.DataFrame):
        return {"portfolio": _by_period(weights, data, periods)}
    if isinstance(weights, str) and weights != "equal":
        if weights not in RULES:
            raise ValueError(
                'weights must be numbers, a table by date, "equal", "minimum-variance" or '
                f'"long-only", not {weights!r}.'
            )
        return {"portfolio": weights}
    return {**measures.portfolios(weights, data.series)}


def is_fixed(holding: Holding) -> bool:
    """Whether the weights are the same in every period."""
    return np.ndim(holding) == 1


def by_rule(name: str, covariance: np.ndarray) -> np.ndarray:
    """The weights of least variance under a covariance (k, k)."""
    k = len(covariance)
    bounds = (np.zeros(k), np.full(k, np.inf)) if name == "long-only" else None
    return hedging.minimum_variance(list(range(k)), bounds)(covariance)
