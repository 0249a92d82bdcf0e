"""Forecasts that need no estimate, for a model to be judged against."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_mgarch.analysis.risk.sample import Sample
from bayes_mgarch.api.backtesting import forecasts
from bayes_mgarch.api.backtesting.plan import Arrays, Plan, joined
from bayes_mgarch.api.backtesting.windows import run_stretch
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.data.validation import check_size
from bayes_mgarch.parts.innovations import Normal
from bayes_mgarch.parts.mean import Zero
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.volatility.ewma import EWMA
from bayes_mgarch.support import vech

_EWMA_APART = 250


def _from_the_past(plan: Plan, period: int) -> Arrays:
    first = plan.periods[period]
    past = plan.problem.data.y[:, plan.begin(first) : first]
    sums = sliding_window_view(past, plan.horizon, axis=1).sum(axis=-1)
    sample, own = Sample(sums.T[None, :, None]), slice(period, period + 1)
    figures = [
        [
            sample.value_at_risk(w, plan.level).item(),
            sample.expected_shortfall(w, plan.level).item(),
            sample.probability(w, plan.returns(own)[0] @ w).item(),
        ]
        for w in forecasts.held(plan, period, None)
    ]
    covariance = vech.pack(np.atleast_2d(np.cov(sums)), len(sums))
    found = {"mean": sums.mean(axis=1), "covariance": covariance, "figures": np.array(figures)}
    arrays = {name: x[None] for name, x in found.items()} | {"log_score": np.full(1, np.nan)}
    return forecasts.completed(plan, own, arrays)


def historical(plan: Plan) -> tuple[Plan, Arrays]:
    """Each period's return is taken to be like any run of as many rows in the window before it."""
    plan, count = replace(plan, refit_every=plan.horizon), len(plan.periods)
    if plan.window <= plan.horizon:
        raise ValueError("Historical simulation needs a window that is longer than the horizon.")
    arrays = joined([_from_the_past(plan, period) for period in range(count)])
    windows = {"status": np.full(count, "ok"), "note": np.full(count, "")}
    return plan, arrays | windows | {"params": np.empty((count, 0))}


def ewma(plan: Plan) -> tuple[Plan, Arrays]:
    """RiskMetrics: a zero mean, a decay of 0.94, and normal innovations."""
    data = plan.problem.data
    check_size(min(len(data), plan.window + _EWMA_APART), len(data.series))
    none = np.empty((0, len(data)))
    data = replace(data, exog=none, variance_exog=none, regressors=(), variance_regressors=())
    problem = Problem(Specification(Zero(), EWMA(), Normal(), data.sizes), data)
    # Nothing is estimated, so a window only starts the recursion.
    apart = -(-_EWMA_APART // plan.horizon) * plan.horizon
    plan = replace(plan, problem=problem, refit_every=apart, is_historical=False)
    return plan, joined([run_stretch(plan, stretch, 1) for stretch in plan.stretches])


KINDS = {"ewma": ("EWMA(0.94)", ewma), "historical": ("Historical simulation", historical)}
