"""Whether the prior holds the posterior away from where the likelihood alone would put it."""

import numpy as np
from scipy.special import chdtri

from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.bhhh import maximise, positive
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.starts import alternatives
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.wording import listed

_LEVEL = 0.01
# In the wider of the posterior's standard deviation and the likelihood's standard error.
_FAR = 2.0
_STARTS, _ITERATIONS = 6, 30


def _top(objective: Objective, problem: Problem, theta: np.ndarray) -> np.ndarray | None:
    """The coordinates of the likelihood's maximum, roughly."""
    flat, starts = objective.problem, [theta]
    # These can hide a whole maximum from the search for the posterior's modes.
    if problem.priors or problem.spec.mean.ridge:
        starts += alternatives(flat, theta, most=_STARTS)
    options = {"verify": False, "tolerance": 0.05, "max_iterations": _ITERATIONS}
    tops = [maximise(objective, flat.coordinates(x, 1e-4), **options) for x in starts]  # type: ignore[arg-type]
    best = max(tops, key=lambda top: top.value)
    return best.v if np.isfinite(best.value) else None


def _fall_in_prior(problem: Problem, mode: np.ndarray, best: np.ndarray) -> float:
    """A posterior also leaves the maximum for where there is more room, which is no conflict."""
    points = [problem.coordinates(theta, 1e-6) for theta in (mode, best)]
    if np.abs((problem.theta(points[1]) - best) / problem.units.scale).max() > 1e-3:
        return np.inf  # the prior's bounds rule it out
    log_prior = log_density(problem, likelihood=False)
    return float(np.nan_to_num(log_prior(points[0])[0] - log_prior(points[1])[0], nan=np.inf))


def conflict(problem: Problem, mode: np.ndarray, draws: np.ndarray) -> list[str]:
    """A sentence, if there is one to say, from theta at the mode and draws (draw, entry).

    A likelihood ratio must reject the mode, on a degree of freedom for each parameter that the
    prior has moved. Those are named that are far from the maximum and that the likelihood pulls
    on, as the others merely follow them.
    """
    if all(choice.prior.is_flat for choice in problem.choices):
        return []
    flat, free = problem.without_priors(), problem.free
    objective = Objective(flat)
    if (v := _top(objective, problem, mode)) is None:
        return []
    best, mean, sd = flat.theta(v), draws.mean(axis=0)[free], draws.std(axis=0)[free]
    ratio, gaps = 2 * (objective(v)[0] - flat.likelihood.rows(mode).sum()), best[free] - mean
    critical = chdtri(max((np.abs(gaps) > sd).sum(), 1), _LEVEL)
    if not (ratio > critical and 2 * _fall_in_prior(problem, mode, best) > critical):
        return []
    jacobian = objective.linearised(v)[1][free]
    covariance = np.linalg.inv(positive(objective.outer_product(v)))
    far = np.abs(gaps) > _FAR * np.maximum(sd, np.sqrt((jacobian @ covariance * jacobian).sum(1)))
    slopes = np.bincount(
        problem.layout.twin, flat.likelihood.value_and_gradient(mode)[1], len(free)
    )
    blame = np.where(far, slopes[free] * (best - mode)[free], -np.inf)
    if not far.any():
        return []
    named = [i for i in np.argsort(-blame) if blame[i] >= min(blame.max() / 4, blame.max())]
    labels, worst = problem.labels[free], named[0]
    culprits = listed(labels[named])
    text = (
        f"The prior conflicts with the data for {culprits}: the likelihood alone puts "
        f"{labels[worst]} near {best[free][worst]:.3g}, and the posterior at {mean[worst]:.3g} "
        f"(likelihood ratio {ratio:.0f}). Unless you mean to overrule the data, widen that prior."
    )
    return [Note(text, parameter=culprits, finding=Finding.PRIOR_CONFLICT)]
