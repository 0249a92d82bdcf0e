"""A backtest's windows for a panel, whose forecasts hold one k × k matrix at a time."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayes_mgarch.analysis.panel.ahead import Ahead, Origin
from bayes_mgarch.api.backtesting import forecasts, holdings
from bayes_mgarch.api.backtesting.methods import Method, reason
from bayes_mgarch.api.backtesting.plan import Arrays, Plan, joined
from bayes_mgarch.api.backtesting.windows import NOT_CONVERGED, check_window
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.options import as_panel, chosen
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.panel.scoring import log_likelihood
from bayes_mgarch.inference.two_step.estimate import estimate
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.threads import single_threaded


def posed(
    problem: Problem, how: Method, composite: bool | None, shrink: bool | None, historical: bool
) -> tuple[Problem, Method]:
    """As a panel, with its options, if the model or those options call for one."""
    composite, shrink = chosen(problem, composite, shrink)
    if not (composite or shrink or isinstance(problem, Panel)):
        return problem, how
    panel = as_panel(problem)
    if how.name != "two-step":
        raise UndefinedError('This model, composite= and shrink= need method="two-step".')
    if historical:
        raise UndefinedError('This model has no historical simulation. Use innovations="fitted".')
    if panel.has_gaps:
        raise UndefinedError(
            "A backtest needs every series' return in each row that it judges. Use "
            'missing="drop", or the series without gaps.'
        )
    # What a method was asked for is in a checkpoint's fingerprint.
    asked = {"composite": composite, "shrink": shrink, "corr": panel.target}
    return panel, replace(how, asked=asked)


def _one_period(plan: Plan, period: int, ahead: Ahead) -> Arrays:
    k, own = plan.problem.k, slice(period, period + 1)
    rule = next((x for x in plan.portfolios.values() if isinstance(x, str)), None)
    covariance, found = np.full((k, k), np.nan), {}
    with suppress(*[] if rule else [UndefinedError]):
        covariance = ahead.cumulative_covariance()[-1]
    if rule:
        found["weights"] = holdings.by_rule(rule, covariance)
    weights = found["weights"][None] if rule else forecasts.held(plan, period, None)
    value_at_risk, errors = ahead.risk("value_at_risk", weights, plan.level)
    shortfall = np.full(len(weights), np.nan)
    if ahead.has_shortfall():
        shortfall = ahead.risk("expected_shortfall", weights, plan.level)[0][:, -1]
    pit = ahead.probability(weights, plan.returns(own)[0])
    found["figures"] = np.column_stack([value_at_risk[:, -1], shortfall, pit])
    found |= {"mean": ahead.means[0].sum(axis=0), "covariance": vech.pack(covariance, k)}
    found |= {"mc_error": errors[:, -1]} if ahead.is_simulated else {}
    return forecasts.completed(plan, own, {name: x[None] for name, x in found.items()})


def _window(plan: Plan, origin: int) -> Arrays:
    panel, begin, end = as_panel(plan.problem), plan.begin(origin), plan.end(origin)
    past, data = panel.window(begin, origin), panel.data
    check_window(past)
    result = estimate(past, plan.method.asked["composite"], plan.method.asked["shrink"], cores=1)
    theta, each = result.theta, []
    now = Origin.at_end(Filtered(past, theta[None]), [panel.dynamics(theta)], result.targets)
    for first in range(origin, end, plan.horizon):
        rows = range(first, first + plan.horizon)
        future = [(data.exog[:, t], data.variance_exog[:, t]) for t in rows]
        ahead = Ahead(now, future, plan.paths or forecasts.PATHS, plan.method.seed_of(first))
        each.append(_one_period(plan, plan.periods.index(first), ahead))
        for t, regressors in zip(rows, future, strict=True):
            now.observe(data.y[:, t], *regressors)
    log_score = np.full(len(each), np.nan)
    if plan.horizon == 1:
        longer = panel.window(begin, end, origin - begin)
        log_score = log_likelihood(longer, theta, result.targets[0], origin - begin)
    return joined(each) | {
        "log_score": log_score,
        "params": theta[panel.free][None],
        "status": np.array(["ok" if result.converged else "not converged"]),
        "note": np.array([NOT_CONVERGED * (not result.converged)]),
    }


def _failed(plan: Plan, origin: int, error: Exception) -> Arrays:
    count = (plan.end(origin) - origin) // plan.horizon
    blank = {name: np.full((count, *x), np.nan) for name, x in forecasts.shapes(plan).items()}
    blank["params"] = np.full((1, plan.problem.free.sum()), np.nan)
    return blank | {"status": np.array(["failed"]), "note": np.array([reason(error)])}


@single_threaded
def run_stretch(plan: Plan, origins: range, cores: int) -> Arrays:
    """As `windows.run_stretch`."""
    windows = []
    for origin in origins:
        try:
            windows.append(_window(plan, origin))
        except Exception as error:  # whatever it is, it must not cost the other windows
            windows.append(_failed(plan, origin, error))
    return joined(windows)
