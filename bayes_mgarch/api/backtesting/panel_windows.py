"""A backtest's windows for a panel, whose forecasts hold one k × k matrix at a time."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.api.backtesting import forecasts
from bayes_mgarch.api.backtesting.methods import Method
from bayes_mgarch.api.backtesting.plan import Arrays, Plan
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.latent import latent
from bayes_mgarch.core.panel.options import as_panel, chosen
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.inference.two_step.estimate import Result, estimate
from bayes_mgarch.inference.two_step.target import estimate_target
from bayes_mgarch.support.errors import UndefinedError


def posed(
    problem: Problem, how: Method, composite: bool | None, shrink: bool | None
) -> tuple[Problem, Method]:
    """The problem as a panel, and the method with its options, if either calls for that."""
    composite, shrink = chosen(problem, composite, shrink)
    if not (composite or shrink or isinstance(problem, Panel)):
        return problem, how
    panel = as_panel(problem)
    if how.name != "two-step":
        raise UndefinedError('This model, composite= and shrink= need method="two-step".')
    if panel.has_gaps:
        raise UndefinedError(
            "A backtest needs every series' return in each period that it judges. Use "
            'missing="drop", or the series without gaps.'
        )
    # What a method was asked for is in a checkpoint's fingerprint.
    asked = {"composite": composite, "shrink": shrink, "corr": panel.target}
    return panel, replace(how, asked=asked)


def engine_at(plan: Plan, origin: int, theta: np.ndarray) -> PanelEngine:
    """A window's engine, from its estimate. The target is too large to keep, and is made again."""
    past = as_panel(plan.problem).window(plan.begin(origin), origin)
    if (target := past.target) is None:
        x = latent(past, Filtered(past, theta).scores(), past.dynamics(theta[0]).nu)
        target = estimate_target(x, plan.method.asked["shrink"])
    return PanelEngine.of(past, theta[0], target[None])


def estimate_and_forecast(plan: Plan, origin: int, past: Panel) -> tuple[Result, Arrays]:
    """The two-step estimate on the window `past`, and its forecasts up to the next window."""
    begin, end = plan.begin(origin), plan.end(origin)
    result = estimate(past, plan.method.asked["composite"], plan.method.asked["shrink"], cores=1)
    found = forecasts.one_by_one(plan, origin, PanelEngine.of(past, result.theta, result.targets))
    if plan.horizon == 1 and not plan.is_historical:
        longer = as_panel(plan.problem).window(begin, end, origin - begin)
        engine = PanelEngine.of(longer, result.theta, result.targets)
        found["log_score"] = engine.log_likelihood(origin - begin - longer.skipped)[0]
    return result, found
