"""Step one: a margin's estimate or posterior, and what step two needs to allow for its error."""

from dataclasses import dataclass, fields, replace

import numpy as np

from bayes_mgarch.core.likelihood import gaps
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.spikes import collapse
from bayes_mgarch.core.panel.filtering import stand_ins
from bayes_mgarch.core.panel.latent import normal_scores
from bayes_mgarch.core.panel.problem import MarginProblem
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.standard_errors import undriven, widening
from bayes_mgarch.inference.mle.two_step import fitted
from bayes_mgarch.inference.sampling import convergence, nuts
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.support.threads import single_threaded

_STEP = 1e-7


@dataclass(frozen=True)
class FirstStep:
    """Arrays of two axes are (free entry, modelled row), and masks are of the free entries."""

    theta: np.ndarray
    # Each row's effect on the estimate.
    influence: np.ndarray
    # The derivatives of what step two takes from this margin.
    slopes: np.ndarray
    on_bound: np.ndarray
    lost: np.ndarray
    converged: bool = True
    has_rivals: bool = False
    notes: tuple[str, ...] = ()
    draws: Draws | None = None


def across_gaps(margin: MarginProblem) -> Problem:
    """The margin's problem, with a likelihood whose recursion runs across the gaps."""
    problem, dates = replace(margin.problem), margin.recursion_dates
    if len(dates) == problem.nobs:
        return problem
    # What stands in for a missing innovation depends a little on the innovation's parameters. Those
    # are taken from a first estimate that ignores the gaps.
    theta = problem.held
    if problem.spec.dist.parameters(problem.spec.sizes):
        theta = fitted(problem, margin.entries).theta
    innovations = stand_ins(Ensemble(problem, theta[None]))[0, 0]
    data = replace(problem.data, calendar=gaps.calendar(margin.with_gaps, dates, innovations))
    spec = gaps.SpecificationWithGaps(
        *(getattr(problem.spec, x.name) for x in fields(problem.spec))
    )
    earlier = {(spec, *key[1:]): prior for key, prior in problem.earlier.items()}
    return replace(problem, spec=spec, data=data, earlier=earlier)


def _slopes(problem: Problem, theta: np.ndarray, has_copula: bool) -> np.ndarray:
    def scores(at: np.ndarray) -> np.ndarray:
        resid, H = problem.likelihood.filtered(at)
        z, p = resid[0] / np.sqrt(H.diagonal()[0]), Ensemble(problem, at[None]).innovation()
        return normal_scores(problem.spec.dist, p, z) if has_copula else z

    centre, steps = scores(theta), np.diag(_STEP * problem.units.scale)[problem.free]
    each = [(scores(theta + step) - centre) / step.sum() for step in steps]
    return np.reshape(each, (len(steps), problem.nobs))


@single_threaded
def fit_margin(has_copula: bool, margin: MarginProblem, cores: int) -> FirstStep:
    step = fitted(across_gaps(margin), margin.entries)
    problem, theta, free = step.problem, step.theta, step.problem.free
    influence, lost = np.empty((0, problem.nobs)), np.zeros(len(theta), dtype=bool)
    if free.any():
        jacobian, inverse, scores, lost = step.linearise()
        influence = jacobian[free] @ inverse @ scores
    if not step.moving.all():
        influence *= widening(Objective(problem), step.top.v)[:, None]
    return FirstStep(
        theta,
        influence,
        _slopes(problem, theta, has_copula),
        step.on_bound[free],
        (lost | undriven(problem, theta))[free],
        step.top.converged,
        bool(step.top.other_maxima),
        tuple(filter(None, [collapse(problem, theta)])),
    )


@single_threaded
def sample_margin(has_copula: bool, task: tuple[MarginProblem, Settings], cores: int) -> FirstStep:
    problem, notes = nuts.with_proper_posterior(across_gaps(task[0]))
    draws, free = nuts.sample(problem, task[1], cores, False), problem.free
    assert draws.checks is not None
    failures = draws.failures + convergence.failures(draws.checks, draws.statistics)
    pooled = draws.theta.reshape(-1, len(free))
    theta = np.where(free, pooled.mean(axis=0), problem.held)
    # The posterior's covariance stands in for the inverse Hessian.
    scores = problem.likelihood.scores(theta, np.eye(len(free))[free])
    influence = np.atleast_2d(np.cov(pooled[:, free].T, ddof=0)) @ scores
    none = np.zeros(free.sum(), dtype=bool)
    return FirstStep(
        theta,
        influence,
        _slopes(problem, theta, has_copula),
        on_bound=none,
        lost=none,
        converged=not failures,
        notes=(*notes, *draws.notes),
        draws=replace(draws, failures=failures, strata=()),
    )
