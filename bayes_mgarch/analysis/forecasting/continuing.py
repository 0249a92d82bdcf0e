"""Going on from the last observation: by one simulated path, or by new data."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting.dates import following
from bayes_mgarch.analysis.forecasting.new_rows import extended, future_regressors
from bayes_mgarch.analysis.forecasting.predictive import MAX_HORIZON
from bayes_mgarch.core.likelihood import value_checks
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.paths import check_defined, walk
from bayes_mgarch.data.validation import MAX_ROWS
from bayes_mgarch.support.checks import check_count
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.wording import counted

# New data must have a likelihood under this many of the draws. Each takes a pass through the data.
_CHECKED_DRAWS = 100
# New data reweight the draws. If a smaller effective share is left, the posterior is stale.
_LEAST_FRESH_SHARE = 0.25


def simulated(
    engine: Engine, n: int, burn: int, exog: Any, variance_exog: Any, seed: int | None
) -> pd.DataFrame:
    """The path of `Fit.simulate`."""
    n, burn = check_count("n", n, MAX_ROWS), check_count("burn", burn, MAX_ROWS, least=0)
    data, rng = engine.problem.data, np.random.default_rng(seed)
    future, dates = future_regressors(engine, n, exog, variance_exog)
    one = engine[rng.integers(len(engine), size=1)]
    noise = iter(one.noise(rng, burn + n).T)
    future = [engine.usual_regressors] * burn + future
    steps = walk(one.dynamics(), future, lambda: next(noise)[None])
    returns = np.array([y[0, :, 0] for y, _ in steps])
    check_defined(returns, one)
    if dates is None:
        dates = pd.RangeIndex(n) if burn or n > MAX_HORIZON else following(data.index, n)
    return pd.DataFrame(returns[burn:], dates, list(data.series))


def appended(engine: Engine, new_rows: Any, exog: Any, variance_exog: Any) -> Problem:
    """The engine's problem with the observations added that it lacks."""
    if isinstance(problem := engine.problem, Panel):
        missing: Any = "keep" if problem.has_gaps else "raise"
        return extended(problem, new_rows, exog, variance_exog, missing)
    longer = extended(problem, new_rows, exog, variance_exog)
    for theta in engine.thinned(_CHECKED_DRAWS).theta:
        value_checks.check_defined(longer, theta)
    return longer


def staleness(engine: Engine) -> Note | None:
    """A note if the appended observations would leave few of a posterior's draws any weight."""
    data = engine.problem.data
    if not (count := len(data) - data.estimation_rows):
        return None
    gains = engine.affordable.log_likelihood(engine.problem.nobs - count).sum(axis=1)
    share = 1 / len(gains)
    if np.isfinite(gains.max()):
        weights = np.exp(gains - gains.max())
        share = weights.mean() ** 2 / (weights**2).mean()
    if share >= _LEAST_FRESH_SHARE:
        return None
    return Note(
        f"The posterior is stale: weighted by the {counted(count, 'appended observation')}, "
        f"{share:.0%} of its draws would still count.",
        "Sample again on all the data.",
        finding=Finding.STALE,
    )
