"""Forecasts that need no estimate, for a model to be judged against."""

from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_mgarch.analysis.forecasting import cm_iewma
from bayes_mgarch.analysis.risk.measures import OneStep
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
from bayes_mgarch.support.threads import single_threaded

# The EWMA has nothing to estimate, so a window only starts its recursion. One a year will do.
_EWMA_RESTART_EVERY = 250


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


def _without_estimates(plan: Plan, periods: list[Arrays]) -> tuple[Plan, Arrays]:
    """The plan and the results of a rule that starts a new window for each forecast."""
    count = len(periods)
    windows = {"status": np.full(count, "ok"), "note": np.full(count, "")}
    arrays = joined(periods) | windows | {"params": np.empty((count, 0))}
    return replace(plan, refit_every=plan.horizon), arrays


def historical(plan: Plan) -> tuple[Plan, Arrays]:
    """Each period's return is drawn from every sum of `horizon` returns in the window before it."""
    if plan.window <= plan.horizon:
        raise ValueError("Historical simulation needs a window that is longer than the horizon.")
    return _without_estimates(plan, [_from_the_past(plan, i) for i in range(len(plan.periods))])


def _normal(plan: Plan, period: int, covariance: np.ndarray) -> Arrays:
    """The results of one period under a normal forecast with a zero mean."""
    k, own, weights = len(covariance), slice(period, period + 1), forecasts.held(plan, period, None)
    sd = np.sqrt(np.vecdot(weights @ covariance, weights))[None]
    step = OneStep(Normal(), {}, np.zeros_like(sd), sd)
    figures = [*step.predictive(plan.level), step.probability(weights @ plan.returns(own)[0])]
    found = {"mean": np.zeros(k), "covariance": vech.pack(covariance, k)}
    found["figures"] = np.column_stack(figures)
    arrays = forecasts.completed(plan, own, {name: x[None] for name, x in found.items()})
    log_score = -(arrays["qlike"] + k * np.log(2 * np.pi)) / 2
    return arrays | {"log_score": log_score if plan.horizon == 1 else np.full(1, np.nan)}


@single_threaded
def combined_ewmas(plan: Plan) -> tuple[Plan, Arrays]:
    """CM-IEWMA on all earlier observations, with a flat forecast over the horizon."""
    y = plan.problem.data.y[:, : plan.periods[-1]].T
    each = islice(cm_iewma.forecasts(y, plan.window), 0, None, plan.horizon)
    periods = [_normal(plan, i, plan.horizon * covariance) for i, covariance in enumerate(each)]
    return _without_estimates(replace(plan, expanding=True), periods)


def ewma(plan: Plan) -> tuple[Plan, Arrays]:
    """RiskMetrics: a zero mean, a decay of 0.94, and normal innovations."""
    data = plan.problem.data
    check_size(min(len(data), plan.window + _EWMA_RESTART_EVERY), len(data.series))
    none = np.empty((0, len(data)))
    data = replace(data, exog=none, variance_exog=none, regressors=(), variance_regressors=())
    problem = Problem(Specification(Zero(), EWMA(), Normal(), data.sizes), data)
    apart = -(-_EWMA_RESTART_EVERY // plan.horizon) * plan.horizon
    plan = replace(plan, problem=problem, refit_every=apart, is_historical=False)
    return plan, joined([run_stretch(plan, stretch, 1) for stretch in plan.stretches])


KINDS = {
    "ewma": ("EWMA(0.94)", ewma),
    "historical": ("Historical simulation", historical),
    "cm-iewma": ("CM-IEWMA", combined_ewmas),
}
