"""Forecasts that need no estimate, for a model to be judged against."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_mgarch.analysis.forecasting import cm_iewma
from bayes_mgarch.analysis.risk.measures import OneStep
from bayes_mgarch.analysis.risk.sample import Outcomes
from bayes_mgarch.api.backtesting import forecasts
from bayes_mgarch.api.backtesting.forecasts import PeriodForecast
from bayes_mgarch.api.backtesting.plan import Arrays, Plan, joined
from bayes_mgarch.api.backtesting.windows import run_batch
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.data.validation import check_size
from bayes_mgarch.parts.innovations import Normal
from bayes_mgarch.parts.mean import Zero
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.parts.volatility.ewma import EWMA
from bayes_mgarch.support.threads import single_threaded

# The EWMA has nothing to estimate, so a window only starts its recursion. One a year will do.
_EWMA_RESTART_EVERY = 250
_NO_FORECAST = "One of the models that are combined has no forecast for this date."


def one_window_each(
    plan: Plan, each: Iterable[PeriodForecast | None], with_error: bool = False
) -> tuple[Plan, Arrays]:
    """The plan and the arrays of forecasts that have no estimates. None stands for a failed one."""
    shapes, periods = forecasts.shapes(plan) | {"mc_error": (len(plan.portfolios),)}, []
    blank = {name: np.full((1, *shape), np.nan) for name, shape in shapes.items()}
    for period, forecast in enumerate(each):
        if forecast is None:
            found = {"status": np.array(["failed"]), "note": np.array([_NO_FORECAST])}
        else:
            found = {"status": np.array(["ok"]), "note": np.array([""])}
            found |= forecasts.judged(plan, period, forecast, with_error)
        periods.append(blank | found)
    arrays = joined(periods) | {"params": np.empty((len(periods), 0))}
    if not with_error:
        del arrays["mc_error"]
    return replace(plan, refit_every=plan.horizon), arrays


def _past_returns(sums: np.ndarray, portfolios: np.ndarray) -> Outcomes:
    return Outcomes(sums.T @ portfolios.T)


def _historical(plan: Plan) -> Iterator[PeriodForecast]:
    """Each period's return is drawn from every sum of `horizon` returns in the window before it."""
    if plan.window <= plan.horizon:
        raise ValueError("Historical simulation needs a window that is longer than the horizon.")
    for first in plan.periods:
        past = plan.problem.data.y[:, plan.begin(first) : first]
        sums = sliding_window_view(past, plan.horizon, axis=1).sum(axis=-1)
        covariance = np.atleast_2d(np.cov(sums))
        yield PeriodForecast(sums.mean(axis=1), covariance, partial(_past_returns, sums))


def _normal_returns(covariance: np.ndarray, portfolios: np.ndarray) -> OneStep:
    sd = np.sqrt(np.vecdot(portfolios @ covariance, portfolios))[None]
    return OneStep(Normal(), {}, np.zeros_like(sd), sd)


def _cm_iewma(plan: Plan) -> Iterator[PeriodForecast]:
    """CM-IEWMA on all earlier observations, with a flat forecast over the horizon."""
    y = plan.problem.data.y[:, : plan.periods[-1]].T
    for daily in islice(cm_iewma.forecasts(y, plan.window), 0, None, plan.horizon):
        covariance = plan.horizon * daily
        yield PeriodForecast(np.zeros(len(daily)), covariance, partial(_normal_returns, covariance))


def _ewma(plan: Plan) -> tuple[Plan, Arrays]:
    """RiskMetrics: a zero mean, a decay of 0.94, and normal innovations."""
    data = plan.problem.data
    check_size(min(len(data), plan.window + _EWMA_RESTART_EVERY), len(data.series))
    none = np.empty((0, len(data)))
    data = replace(data, exog=none, variance_exog=none, regressors=(), variance_regressors=())
    problem = Problem(Specification(Zero(), EWMA(), Normal(), data.sizes), data)
    apart = -(-_EWMA_RESTART_EVERY // plan.horizon) * plan.horizon
    plan = replace(plan, problem=problem, refit_every=apart, is_historical=False)
    return plan, joined([run_batch(plan, batch, 1) for batch in plan.batches])


KINDS = {"ewma": "EWMA(0.94)", "historical": "Historical simulation", "cm-iewma": "CM-IEWMA"}
# The forecasts of the baselines that are not models of this library, by their titles.
RULES = {KINDS["historical"]: _historical, KINDS["cm-iewma"]: _cm_iewma}


@single_threaded
def run(kind: str, plan: Plan) -> tuple[Plan, Arrays]:
    """The plan and the arrays of one of the `KINDS`."""
    if kind == "ewma":
        return _ewma(plan)
    plan, arrays = one_window_each(plan, RULES[KINDS[kind]](plan))
    if kind == "cm-iewma":
        plan = replace(plan, expanding=True)
        if plan.horizon == 1:  # the normal log density follows from QLIKE
            arrays["log_score"] = -(arrays["qlike"] + plan.problem.k * np.log(2 * np.pi)) / 2
    return plan, arrays
