"""A backtest's windows for a panel, whose forecasts hold one k × k matrix at a time."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.api.backtesting import forecasts
from bayes_mgarch.api.backtesting.methods import Method, reason
from bayes_mgarch.api.backtesting.plan import Arrays, Plan, joined
from bayes_mgarch.api.backtesting.windows import NOT_CONVERGED, check_window
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.panel.filtering import Filtered
from bayes_mgarch.core.panel.latent import latent
from bayes_mgarch.core.panel.options import as_panel, chosen
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.panel.scoring import log_likelihood
from bayes_mgarch.inference.two_step.estimate import estimate
from bayes_mgarch.inference.two_step.target import estimate_target
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.threads import single_threaded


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


def _window(plan: Plan, origin: int) -> Arrays:
    panel, begin, end = as_panel(plan.problem), plan.begin(origin), plan.end(origin)
    past = panel.window(begin, origin)
    check_window(past)
    result = estimate(past, plan.method.asked["composite"], plan.method.asked["shrink"], cores=1)
    theta = result.theta
    found = forecasts.one_by_one(plan, origin, PanelEngine.of(past, theta, result.targets))
    log_score = np.full((end - origin) // plan.horizon, np.nan)
    if plan.horizon == 1 and not plan.is_historical:
        longer = panel.window(begin, end, origin - begin)
        log_score = log_likelihood(longer, theta, result.targets[0], origin - begin)
    found |= forecasts.kept_draws([theta[None]])
    return found | {
        "log_score": log_score,
        "params": theta[panel.free][None],
        "status": np.array(["ok" if result.converged else "not converged"]),
        "note": np.array(["" if result.converged else NOT_CONVERGED]),
    }


def _failed(plan: Plan, origin: int, error: Exception) -> Arrays:
    count = (plan.end(origin) - origin) // plan.horizon
    blank = {name: np.full((count, *x), np.nan) for name, x in forecasts.shapes(plan).items()}
    blank["params"] = np.full((1, plan.problem.free.sum()), np.nan)
    blank |= forecasts.kept_draws([np.empty((0, plan.problem.layout.size))])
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
