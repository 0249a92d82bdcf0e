"""Risk and positions through the sample. Each value rests on the observations before its own."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import labels
from bayes_mgarch.analysis.risk import hedging, measures
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import MEAN_AND_BAND, band, mean_and_band
from bayes_mgarch.support.checks import check_level

# The quantile of a mixture costs several CDFs for each draw and observation.
_MOST_DRAWS = 1000


def risk(engine: Engine, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
    """The one-step "value_at_risk" or "expected_shortfall", beside the return that came."""
    check_level(level)
    problem, few = engine.problem, engine.thinned(_MOST_DRAWS)
    is_shortfall = name == "expected_shortfall"
    portfolios = measures.portfolios(weights, problem.data.series)
    together = np.array(list(portfolios.values()))
    measures.check_has_formula(engine, together[0])

    def columns(w: np.ndarray, moments: np.ndarray) -> np.ndarray:
        step = measures.OneStep.of(few, w, *moments)
        interval: Any = band(step.each(level, is_shortfall), prob) if len(engine) > 1 else []
        return np.column_stack([step.mixed(level, is_shortfall), *interval])

    blocks = [list(map(columns, together, x)) for x in few.portfolio_moments(together)]
    index, tables = problem.data.index[problem.skipped :], {}
    for (label, w), values in zip(portfolios.items(), np.concatenate(blocks, 1), strict=True):
        table = dict(zip((name, "lower", "upper"), values.T, strict=False))
        tables[label] = pd.DataFrame(table | {"return": w[w != 0] @ engine.returns[w != 0]}, index)
    return measures.by_portfolio(tables)


def with_breaches(table: pd.DataFrame) -> pd.DataFrame:
    """A table of values at risk, with a column that says if each was exceeded: NA in a gap."""
    breach, gaps = table["return"] < -table["value_at_risk"], table["return"].isna()
    return table.assign(breach=breach.astype("boolean").mask(gaps) if gaps.any() else breach)


def portfolio_volatility(engine: Engine, w: np.ndarray, prob: float) -> pd.DataFrame:
    """√(w′ H_t w) in each modelled observation: its `mean` over draws, `lower` and `upper`."""
    blocks = engine.affordable.portfolio_moments(w[None])
    values = np.concatenate([mean_and_band(np.sqrt(x[0, 1]), prob) for x in blocks], axis=1)
    index = engine.problem.data.index[engine.problem.skipped :]
    return pd.DataFrame(values.T, index, MEAN_AND_BAND)


def positions(engine: Engine, rule: hedging.Rule, prob: float) -> xr.Dataset:
    """The rule's result for each observation's covariance. The caller labels its `series`."""
    bands = engine.bands(hedging.through_time(rule), prob)
    arrays = (labels.padded(engine.problem, x) for x in bands)
    return labels.banded(arrays, ("time", "series"), labels.coords(engine.problem, "time"))
