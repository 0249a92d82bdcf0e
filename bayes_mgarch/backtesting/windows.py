"""The work of a backtest: estimate on each window, and forecast the rows up to the next.

Windows are taken in stretches. The first of a stretch starts cold, and each other one from the
window before it. The stretches depend on the plan alone, so no number depends on who ran which.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayes_mgarch.backtesting.methods import Method, reason
from bayes_mgarch.diagnostics.fit_warnings import collapse
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.bhhh import Climb, maximise
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.mle.search import Search
from bayes_mgarch.mle.two_step import two_step
from bayes_mgarch.risk import measures
from bayes_mgarch.sampling import convergence, nuts
from bayes_mgarch.simulation.ensemble import Ensemble
from bayes_mgarch.support import vech
from bayes_mgarch.support.threads import single_threaded

type Arrays = dict[str, np.ndarray]

FIGURES = ("value_at_risk", "expected_shortfall", "pit")
# About a ten-thousandth of a standard error.
_TOLERANCE = 1e-8
_WARM_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Plan:
    problem: Problem
    method: Method
    window: int
    expanding: bool
    refit_every: int
    level: float
    portfolios: dict[str, np.ndarray]

    @property
    def origins(self) -> range:
        """For each window, the first row after it."""
        return range(self.window, len(self.problem.data), self.refit_every)

    @property
    def stretches(self) -> list[range]:
        # Long enough for the warm starts to pay, and short enough to share out and to resume.
        # Checkpoints hold stretches by number, so this rule must stay as it is.
        most = 4 if self.method.name in ("nuts", "two-step") else 25
        length = int(np.clip(500 // self.refit_every, 2, most))
        return [self.origins[i : i + length] for i in range(0, len(self.origins), length)]

    def begin(self, origin: int) -> int:
        return 0 if self.expanding else origin - self.window

    def end(self, origin: int) -> int:
        """The row after those that this window forecasts."""
        return min(origin + self.refit_every, len(self.problem.data))


@dataclass(frozen=True)
class _Found:
    theta: np.ndarray  # (draw, entry)
    # What is wrong with the estimate, if it did not converge.
    note: str = ""
    top: Climb | None = None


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
        return _Found(problem.theta(top.v)[None], "The optimiser did not converge.")
    return _Found(problem.theta(top.v)[None], top=top)


def _sample(
    problem: Problem, settings: nuts.Settings, previous: _Found | None, cores: int
) -> _Found:
    start = None if previous is None else previous.theta[-1]
    draws = nuts.sample(problem, settings, cores, False, start)
    assert draws.checks is not None
    failures = draws.failures + convergence.failures(draws.checks, draws.statistics)
    return _Found(draws.theta.reshape(-1, problem.layout.size), " ".join(failures))


def _estimate(plan: Plan, origin: int, previous: _Found | None, cores: int) -> _Found:
    problem = plan.problem.window(plan.begin(origin), origin)
    if (constant := np.ptp(problem.data.y, axis=1) == 0).any():
        name = problem.data.series[constant.argmax()]
        raise ValueError(f"Column {name!r} is constant in this window.")
    if not problem.free.any():
        found = _Found(problem.held[None])
    elif plan.method.name == "nuts":
        found = _sample(problem, plan.method.settings(origin), previous, cores)
    elif plan.method.name == "two-step":
        steps = two_step(problem)
        found = _Found(steps.theta[None], "The optimiser did not converge." * (not steps.converged))
    else:
        found = _maximum(problem, previous)
    if spike := collapse(problem, found.theta[-1]):
        raise ValueError(spike)
    return found


def _forecast(plan: Plan, origin: int, last: int, theta: np.ndarray) -> Arrays:
    """One step ahead for each row up to the next window, mixed over the draws."""
    begin, end = plan.begin(origin), plan.end(origin)
    # Each new length of data costs a recording, so expanding windows share that of their stretch.
    # The filter never looks ahead, and takes its presample from the estimation rows.
    problem = plan.problem.window(begin, last if plan.expanding else end, origin - begin)
    rows = slice(origin - begin - problem.skipped, end - begin - problem.skipped)
    y, weights = problem.inputs.y[:, rows], list(plan.portfolios.values())
    means, scores = np.empty((len(theta), *y.shape)), np.empty((len(theta), y.shape[1]))
    variances, covariance = np.empty((len(weights), *scores.shape)), 0.0
    for draw, values in enumerate(theta):
        resid, H = problem.likelihood.filtered(values)
        packed = measures.in_rows(H, rows)
        means[draw], scores[draw] = y - resid[:, rows], problem.likelihood.rows(values)[rows]
        variances[:, draw] = [measures.variance_of(w, packed) for w in weights]
        covariance += packed / len(theta)
    if not (np.isfinite(scores).all() and (variances > 0).all()):
        raise ValueError("A forecast covariance is not positive definite, or not finite.")
    ensemble, figures = Ensemble(problem, theta), []
    for w, variance in zip(weights, variances, strict=True):
        step = measures.OneStep.of(ensemble, w, w @ means, variance)
        figures.append([*step.predictive(plan.level), step.probability(w @ y)])
    mean, (i, j) = means.mean(axis=0), vech.indices(problem.k)
    spread = np.einsum("dit,djt->ijt", means - mean, means - mean)[i, j] / len(theta)
    return {
        "mean": mean.T,
        "covariance": (covariance + spread).T,
        "log_score": scores[0] if len(theta) == 1 else logsumexp(scores, 0) - np.log(len(theta)),
        "figures": np.moveaxis(np.array(figures), -1, 0),
    }


@single_threaded
def run_stretch(plan: Plan, origins: range, cores: int) -> Arrays:
    """Arrays by forecast row, and by window. They are NaN where a window failed."""
    first, last, k = origins[0], plan.end(origins[-1]), plan.problem.k
    shapes = {
        "mean": (k,),
        "covariance": (vech.size(k),),
        "log_score": (),
        "figures": (len(plan.portfolios), len(FIGURES)),
    }
    by_row = {name: np.full((last - first, *shape), np.nan) for name, shape in shapes.items()}
    params = np.full((len(origins), plan.problem.free.sum()), np.nan)
    found, statuses, notes = None, [], []
    for i, origin in enumerate(origins):
        try:
            with np.errstate(all="ignore"):  # what is not finite is found, and reported
                found = _estimate(plan, origin, found, cores)
                forecast = _forecast(plan, origin, last, found.theta)
        except Exception as error:  # whatever it is, it must not cost the other windows
            found = None
            statuses.append("failed")
            notes.append(reason(error))
            continue
        for name, values in forecast.items():
            by_row[name][origin - first : plan.end(origin) - first] = values
        params[i] = found.theta[:, plan.problem.free].mean(axis=0)
        statuses.append("not converged" if found.note else "ok")
        notes.append(found.note)
    return by_row | {"params": params, "status": np.array(statuses), "note": np.array(notes)}
