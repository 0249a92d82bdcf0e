"""The work of a backtest: estimate on each window, and forecast the observations up to the next.

Every window is estimated afresh, just as a fit to its observations alone would be. A start at the
estimate of the window before would be quicker, but it can stay on a maximum that has since become
the lower one, and only the full search can show that it has not.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from bayes_mgarch.api.backtesting import forecasts, panel_windows
from bayes_mgarch.api.backtesting.methods import reason
from bayes_mgarch.api.backtesting.plan import Arrays, Plan
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import collapse
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.inference.mle import cautions
from bayes_mgarch.inference.mle.search import Search, clear_of_walls
from bayes_mgarch.inference.mle.two_step import two_step
from bayes_mgarch.inference.sampling import convergence, nuts
from bayes_mgarch.support.threads import single_threaded

NOT_CONVERGED = "The optimiser did not converge."


@dataclass(frozen=True)
class _WindowFit:
    theta: np.ndarray  # (draw, entry)
    # What is wrong with the estimate, if it did not converge.
    failure: str = ""
    # Other warnings that bear on the forecasts, such as a nu near 2 or several modes.
    notes: tuple[str, ...] = ()


def _point_fit(problem: Problem, in_two_steps: bool) -> _WindowFit:
    if in_two_steps:
        estimate = two_step(problem)
        theta, converged = estimate.theta, estimate.converged
    else:
        problem = clear_of_walls(problem)
        optimum = Search().best(problem)
        theta, converged = problem.theta(optimum.v), optimum.converged
    notes = tuple(cautions.on_estimate(problem, theta))
    return _WindowFit(theta[None], "" if converged else NOT_CONVERGED, notes)


def _posterior(problem: Problem, settings: nuts.Settings, cores: int) -> _WindowFit:
    draws = nuts.sample(problem, settings, cores, False)
    assert draws.checks is not None
    failures = draws.failures + convergence.failures(draws.checks, draws.statistics)
    theta = draws.theta.reshape(-1, problem.layout.size)
    return _WindowFit(theta, " ".join(failures), (*draws.notes, *cautions.on_draws(problem, theta)))


def _window(plan: Plan, origin: int, last: int, cores: int) -> tuple[_WindowFit, Arrays]:
    """Fit the window with this origin, and forecast from it. Its batch ends before `last`."""
    problem = plan.problem.window(plan.begin(origin), origin)
    if (constant := np.ptp(problem.data.y, axis=1) == 0).any():
        name = problem.data.series[constant.argmax()]
        raise ValueError(f"Column {name!r} is constant in this window.")
    if isinstance(problem, Panel):
        result, arrays = panel_windows.estimate_and_forecast(plan, origin, problem)
        each = (cautions.on_estimate(x.problem, result.theta[x.entries]) for x in problem.margins)
        failure = "" if result.converged else NOT_CONVERGED
        return _WindowFit(result.theta[None], failure, tuple(chain.from_iterable(each))), arrays
    if not problem.free.any():
        found = _WindowFit(problem.held[None])
    elif plan.method.name == "nuts":
        found = _posterior(problem, plan.method.settings(origin), cores)
    else:
        found = _point_fit(problem, plan.method.name == "two-step")
    if spike := collapse(problem, found.theta[-1]):
        raise ValueError(spike)
    return found, forecasts.forecast(plan, origin, last, found.theta)


@single_threaded
def run_batch(plan: Plan, origins: range, cores: int) -> Arrays:
    """Estimate and forecast for the windows that end before each of `origins`.

    The arrays run over the periods or over the windows, and are NaN where a window failed.
    """
    last = plan.end(origins[-1])
    count = (last - origins[0]) // plan.horizon
    by_period = {name: np.full((count, *x), np.nan) for name, x in forecasts.shapes(plan).items()}
    params = np.full((len(origins), plan.problem.free.sum()), np.nan)
    statuses, notes = [], []
    draws = [np.empty((0, plan.problem.layout.size))] * len(origins)
    for i, origin in enumerate(origins):
        try:
            with np.errstate(all="ignore"):  # what is not finite is found, and reported
                found, forecast = _window(plan, origin, last, cores)
        except Exception as error:  # whatever it is, it must not cost the other windows
            statuses.append("failed")
            notes.append(reason(error))
            continue
        first = (origin - origins[0]) // plan.horizon
        for name, values in forecast.items():
            by_period[name][first : first + len(values)] = values
        params[i] = found.theta[:, plan.problem.free].mean(axis=0)
        draws[i] = found.theta
        statuses.append("not converged" if found.failure else "ok")
        notes.append(" ".join(filter(None, [found.failure, *found.notes])))
    by_window = {"params": params, "status": np.array(statuses), "note": np.array(notes)}
    return by_period | by_window | forecasts.kept_draws(draws)
