"""A forecast's measures of risk, as tables."""

from collections.abc import Sequence
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.forecasting.losses import Losses, RiskEstimate
from bayes_mgarch.analysis.risk import measures
from bayes_mgarch.support.checks import check_level
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.notes import Note

# With fewer simulated paths in the tail, a quantile's error is above 5% or so.
_LEAST_PATHS_IN_TAIL = 20
# With fewer past observations in the tail, one or two dates decide the result.
_LEAST_OBSERVATIONS_IN_TAIL = 5


def _check_tail(losses: Losses, level: float, power: int = 1) -> None:
    """Check the level, and warn if little lies in a tail of probability level^power."""
    check_level(level)
    tail, paths = level**power, losses.predictive.paths_each * len(losses.predictive.engine)
    if losses.are_simulated and tail * paths < _LEAST_PATHS_IN_TAIL:
        few = f"Fewer than {_LEAST_PATHS_IN_TAIL} simulated paths lie beyond the level {tail:g}."
        warn(Note(few, "Raise paths=.", command_line="Raise --paths."))
    if losses.history is None:
        return
    if tail * (count := losses.history.shocks.shape[-1]) < _LEAST_OBSERVATIONS_IN_TAIL:
        note = Note(
            f"Fewer than {_LEAST_OBSERVATIONS_IN_TAIL} of the {count} past observations lie "
            f"beyond the level {tail:g}.",
            'Use a higher level, a longer sample, or innovations="fitted".',
            command_line="Raise --level, or use a longer sample or --innovations fitted.",
        )
        warn(note)


def _steps(losses: Losses) -> pd.Index:
    return pd.RangeIndex(1, len(losses.predictive.future) + 1, name="horizon")


def _table(
    losses: Losses, name: str, found: RiskEstimate, series: Sequence[str] | None, mc_error: bool
) -> pd.DataFrame:
    """Arrays (step, series) by series and horizon, or by horizon alone for one portfolio."""
    columns = {name: found.estimate}
    if len(losses.predictive.engine) > 1:
        columns |= {"lower": found.lower, "upper": found.upper}
    if mc_error:
        columns["mc_error"] = found.mc_error
    index = _steps(losses)
    if series is not None:
        codes = np.divmod(np.arange(found.estimate.size), len(index))
        index = pd.MultiIndex([series, index], codes, names=["series", "horizon"])
    table = pd.DataFrame({column: x.T.ravel() for column, x in columns.items()}, index)
    table.attrs["largest_mc_error"] = float(found.mc_error.max())
    return table


def of_portfolios(
    losses: Losses, name: str, level: float, weights: Any, prob: float, mc_error: bool
) -> pd.DataFrame:
    """The "value_at_risk" or the "expected_shortfall" of a portfolio, or of each series."""
    portfolios = measures.portfolios(weights, losses.predictive.engine.problem.data.series)
    _check_tail(losses, level)
    together = np.array(list(portfolios.values()))
    if name == "expected_shortfall":
        losses.check_means_exist(together.any(axis=0))
    found = losses.with_interval(methodcaller("of_each", name, together, level), together, prob)
    return _table(losses, name, found, list(portfolios) if len(together) > 1 else None, mc_error)


def contributions(
    losses: Losses, level: float, weights: Any, prob: float, which: str
) -> pd.DataFrame:
    """Euler's parts of a portfolio's risk. `which` names a field of `RiskEstimate`."""
    if which not in RiskEstimate._fields:
        raise ValueError(f"figure must be one of {', '.join(RiskEstimate._fields)}, not {which!r}.")
    problem = losses.predictive.engine.problem
    w = measures.market_weights(weights, problem.data.series, "weights")
    _check_tail(losses, level)

    def parts(losses_given: str) -> np.ndarray:
        of_series = methodcaller(losses_given, w, level)
        if which == "estimate":
            return w * losses.estimate(of_series, w[None])
        return getattr(losses.with_interval(lambda x: w * of_series(x), w[None], prob), which)

    found = {"value_at_risk": parts("losses_at")}
    if len(losses.predictive.future) == 1 or not expectations.has_infinite_variances(problem):
        found["expected_shortfall"] = parts("losses_beyond")
        found["volatility"] = losses.predictive.volatility_parts(w, which, prob)
    series = pd.Index(problem.data.series, name="series")
    tables = {name: pd.DataFrame(x, _steps(losses), series) for name, x in found.items()}
    return pd.concat(tables, names=["measure"])


def marginal_expected_shortfall(
    losses: Losses, market: Any, level: float, prob: float, mc_error: bool
) -> pd.DataFrame:
    """Each series' mean loss, given that the market is at or beyond its value at risk."""
    names = losses.predictive.engine.problem.data.series
    w = measures.market_weights(market, measures.several(names, "A marginal expected shortfall"))
    _check_tail(losses, level)
    losses.check_means_exist(np.ones(len(names)))
    found = losses.with_interval(methodcaller("losses_beyond", w, level), w[None], prob)
    return _table(losses, "marginal_expected_shortfall", found, list(names), mc_error)


def covar(losses: Losses, market: Any, level: float, prob: float, mc_error: bool) -> pd.DataFrame:
    """Each series' value at risk, given that the market is at or beyond its own."""
    names = losses.predictive.engine.problem.data.series
    w = measures.market_weights(market, measures.several(names, "A CoVaR"))
    others = [i for i in range(len(names)) if np.delete(w, i).any()]
    _check_tail(losses, level, power=2)
    found = losses.with_interval(methodcaller("covar", w, level, others), w[None], prob)
    return _table(losses, "covar", found, [names[i] for i in others], mc_error)
