"""Rank backtests by a loss, and say which of them the data can tell from the best."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_mgarch.api.backtesting.results import Backtest
from bayes_mgarch.statistics.forecast_tests import diebold_mariano, model_confidence_set
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.errors import UndefinedError, warn


def _check_comparable(results: Mapping[str, Backtest], loss: str, rows: pd.Index) -> None:
    """Refuse forecasts of different things. `rows` are the dates that all backtests have."""
    (first, one), *others = results.items()
    own, places = one._outcomes(loss), one.losses(loss).index.get_indexer(rows)
    for name, other in others:
        theirs, their_places = other._outcomes(loss), other.losses(loss).index.get_indexer(rows)
        for what, values in own.items():
            a, b = values[places], theirs[what][their_places]
            if a.shape != b.shape or not np.allclose(a, b, rtol=1e-9, atol=0):
                raise ValueError(
                    f"{first!r} and {name!r} differ in their {what}, so their {loss} losses cannot "
                    "be compared. Run them alike, or choose another loss=."
                )


def by_loss(results: Mapping[str, Backtest], loss: str, prob: float) -> pd.DataFrame:
    """The table of `compare` for backtests."""
    check_prob(prob)
    each = {name: result.losses(loss) for name, result in results.items()}
    if lacking := [name for name, losses in each.items() if losses.isna().all()]:
        raise UndefinedError(f'{lacking[0]!r} has no {loss} loss at any date. Try loss="quantile".')
    losses = pd.concat(each, axis=1, join="inner").dropna()
    _check_comparable(results, loss, losses.index)
    pvalues = model_confidence_set(losses)
    if len(losses) < (most := max(map(len, each.values()))):
        warn(f"Of {most} forecasts, only the {len(losses)} that every backtest has are compared.")
    means = losses.mean().sort_values(kind="stable")
    tests = [diebold_mariano(losses[name], losses[means.index[0]]) for name in means.index[1:]]
    columns = {
        loss: means,
        "difference": means - means.iloc[0],
        "dm_statistic": [np.nan, *(test.statistic for test in tests)],
        "dm_pvalue": [np.nan, *(test.pvalue for test in tests)],
        "mcs_pvalue": pvalues,
        "in_set": pvalues >= round(1 - prob, 12),
        "rows": len(losses),
    }
    return pd.DataFrame(columns, means.index)
