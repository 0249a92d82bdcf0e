"""The work of a backtest: estimate on each window, and forecast the rows up to the next.

Windows are taken in stretches. The first of a stretch starts cold, and each other one from the
window before it. The stretches depend on the plan alone, so no number depends on who ran which.
"""

from dataclasses import dataclass

import numpy as np

from bayes_mgarch.api.backtesting import forecasts
from bayes_mgarch.api.backtesting.methods import reason
from bayes_mgarch.api.backtesting.plan import Arrays, Plan
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.spikes import collapse
from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.search import Search
from bayes_mgarch.inference.mle.two_step import two_step
from bayes_mgarch.inference.sampling import convergence, nuts
from bayes_mgarch.support.threads import single_threaded

# About a ten-thousandth of a standard error.
_TOLERANCE = 1e-8
_WARM_ITERATIONS = 200
NOT_CONVERGED = "The optimiser did not converge."


@dataclass(frozen=True)
class _Found:
    theta: np.ndarray  # (draw, entry)
    # What is wrong with the estimate, if it did not converge.
    failure: str = ""
    top: OptimizeResult | None = None
    # What else the sampler warned of: a prior in conflict with the data, or several modes.
    notes: tuple[str, ...] = ()


def _maximum(problem: Problem, previous: _Found | None) -> _Found:
    top = None
    if previous is not None and previous.top is not None:
        objective = Objective(problem)
        # The coordinates are standardised, and so mean nearly the same in the next window.
        v = np.clip(previous.top.v, objective.lower, objective.upper)
        top = maximise(
            objective,
            v,
            curvature=previous.top.curvature,
            verify=False,
            tolerance=_TOLERANCE,
            max_iterations=_WARM_ITERATIONS,
        )
    if top is None or not top.converged:
        top = Search(options={"tolerance": _TOLERANCE}).best(problem)
    if not top.converged:
        return _Found(problem.theta(top.v)[None], NOT_CONVERGED)
    return _Found(problem.theta(top.v)[None], top=top)


def _sample(
    problem: Problem, settings: nuts.Settings, previous: _Found | None, cores: int
) -> _Found:
    start = None if previous is None else previous.theta[-1]
    draws = nuts.sample(problem, settings, cores, False, start)
    assert draws.checks is not None
    failures = draws.failures + convergence.failures(draws.checks, draws.statistics)
    theta = draws.theta.reshape(-1, problem.layout.size)
    return _Found(theta, " ".join(failures), notes=tuple(draws.notes))


def check_window(problem: Problem) -> None:
    if (constant := np.ptp(problem.data.y, axis=1) == 0).any():
        name = problem.data.series[constant.argmax()]
        raise ValueError(f"Column {name!r} is constant in this window.")


def _estimate(plan: Plan, origin: int, previous: _Found | None, cores: int) -> _Found:
    problem = plan.problem.window(plan.begin(origin), origin)
    check_window(problem)
    if not problem.free.any():
        found = _Found(problem.held[None])
    elif plan.method.name == "nuts":
        found = _sample(problem, plan.method.settings(origin), previous, cores)
    elif plan.method.name == "two-step":
        steps = two_step(problem)
        found = _Found(steps.theta[None], NOT_CONVERGED * (not steps.converged))
    else:
        found = _maximum(problem, previous)
    if spike := collapse(problem, found.theta[-1]):
        raise ValueError(spike)
    return found


@single_threaded
def run_stretch(plan: Plan, origins: range, cores: int) -> Arrays:
    """Arrays by period, and by window. They are NaN where a window failed."""
    last = plan.end(origins[-1])
    count = (last - origins[0]) // plan.horizon
    by_period = {name: np.full((count, *x), np.nan) for name, x in forecasts.shapes(plan).items()}
    params = np.full((len(origins), plan.problem.free.sum()), np.nan)
    found, statuses, notes = None, [], []
    for i, origin in enumerate(origins):
        try:
            with np.errstate(all="ignore"):  # what is not finite is found, and reported
                found = _estimate(plan, origin, found, cores)
                forecast = forecasts.forecast(plan, origin, last, found.theta)
        except Exception as error:  # whatever it is, it must not cost the other windows
            found = None
            statuses.append("failed")
            notes.append(reason(error))
            continue
        first = (origin - origins[0]) // plan.horizon
        for name, values in forecast.items():
            by_period[name][first : first + len(values)] = values
        params[i] = found.theta[:, plan.problem.free].mean(axis=0)
        statuses.append("not converged" if found.failure else "ok")
        notes.append(" ".join(filter(None, [found.failure, *found.notes])))
    return by_period | {"params": params, "status": np.array(statuses), "note": np.array(notes)}
