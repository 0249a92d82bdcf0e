"""Step one: a margin's estimate or posterior, and what step two needs to allow for its error."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special, stats

from bayes_mgarch.core.likelihood import egarch_limit, gaps
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.likelihood.value_checks import collapse
from bayes_mgarch.core.panel.filtering import stand_ins
from bayes_mgarch.core.panel.latent import normal_scores
from bayes_mgarch.core.panel.problem import MarginProblem
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.inference.mle import cautions, leverage
from bayes_mgarch.inference.mle.estimate import BOUND, EDGE, UNIDENTIFIED
from bayes_mgarch.inference.mle.two_step import STEP, fitted, standardised
from bayes_mgarch.inference.sampling import convergence, nuts
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.support.notes import as_note
from bayes_mgarch.support.threads import single_threaded

# A margin's effect on step two is a regression over this many draws. It is nearly linear, so
# they leave far less Monte Carlo error than step two has of its own.
_REGRESSION_DRAWS = 128
# A margin with many parameters needs more.
_DRAWS_PER_PARAMETER = 10


@dataclass(frozen=True)
class FirstStep:
    """One margin's result. `influence` and `slopes` are (free parameter, modelled observation)."""

    theta: np.ndarray
    # What step two takes from this margin: standardised residuals, or a copula's normal scores.
    z: np.ndarray
    # Each observation's effect on the estimate, and the derivatives of z in the estimate. For a
    # posterior, the "estimate" in both is the mean of `deviations`.
    influence: np.ndarray
    slopes: np.ndarray
    # For each free parameter, why it has no standard error, or "".
    flags: np.ndarray | None = None
    converged: bool = True
    has_other_maxima: bool = False
    notes: tuple[str, ...] = ()
    # What the influences miss where a few observations decide a regressor's slope.
    correction: leverage.Correction | None = None
    draws: Draws | None = None
    # The normal score of each draw's rank (draw, free parameter).
    deviations: np.ndarray | None = None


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
    spec = gaps.SpecificationWithGaps(**vars(problem.spec))
    earlier: Any = {(spec, *key[1:]): prior for key, prior in problem.earlier.items()}
    return replace(problem, spec=spec, data=data, earlier=earlier)


def _z(problem: Problem, theta: np.ndarray, has_copula: bool) -> np.ndarray:
    z, p = standardised(problem, theta)[0], Ensemble(problem, theta[None]).innovation
    return normal_scores(problem.spec.dist, p(), z) if has_copula else z


@single_threaded
def fit_margin(context: tuple[bool, int], margin: MarginProblem, cores: int) -> FirstStep:
    """A margin by maximum likelihood. The `context` says whether the model has a copula, and how
    many series."""
    (has_copula, k), step = context, fitted(across_gaps(margin), margin.entries)
    problem, theta, free = step.problem, step.theta, step.problem.free
    z, moves = _z(problem, theta, has_copula), np.diag(STEP * problem.units.scale)[free]
    slopes = [(_z(problem, theta + move, has_copula) - z) / move.sum() for move in moves]
    on_edge, spike = egarch_limit.on_edge(problem, theta[None])[0, free], collapse(problem, theta)
    return FirstStep(
        theta,
        z,
        step.influence() * step.widening,
        np.reshape(slopes, (len(moves), len(z))),
        np.select([step.on_bound, on_edge, step.lost], [BOUND, EDGE, UNIDENTIFIED], ""),
        step.optimum.converged,
        bool(step.optimum.other_maxima),
        (spike,) if spike else tuple(cautions.on_estimate(problem, theta)),
        leverage.correction(problem, theta, k),
    )


@single_threaded
def sample_margin(has_copula: bool, task: tuple[MarginProblem, Settings], cores: int) -> FirstStep:
    """A margin's posterior, and its effect on step two as a regression over the draws.

    Derivatives at the posterior mean would not do. Where `nu` is near 2, say, `omega` has a long
    tail along a curved ridge, and its mean and variance hang on a few draws. So the regressors are
    the draws' ranks, as normal scores. An observation's effect on their posterior mean is their
    covariance with its log likelihood (the infinitesimal jackknife).
    """
    problem, notes = nuts.with_proper_posterior(across_gaps(task[0]))
    draws, free = nuts.sample(problem, task[1], cores, False), problem.free
    assert draws.checks is not None
    failures = draws.failures + convergence.failures(draws.checks, draws.statistics)
    pooled = draws.theta.reshape(-1, len(free))
    deviations = special.ndtri(stats.rankdata(pooled[:, free], axis=0) / (len(pooled) + 1))
    count = max(_REGRESSION_DRAWS, _DRAWS_PER_PARAMETER * free.sum())
    some = np.unique(np.linspace(0, len(pooled) - 1, count).astype(int))
    regression = np.linalg.pinv(np.c_[np.ones(len(some)), deviations[some]])
    of_z = regression @ [_z(problem, theta, has_copula) for theta in pooled[some]]
    of_likelihood = regression[1:] @ [problem.likelihood.rows(theta) for theta in pooled[some]]
    named = (as_note(note).after(f"For {problem.data.series[0]}: ") for note in draws.notes)
    return FirstStep(
        np.where(free, pooled.mean(axis=0), problem.held),
        z=of_z[0],
        influence=deviations.T @ deviations / len(pooled) @ of_likelihood,
        slopes=of_z[1:],
        converged=not failures,
        notes=(*notes, *named, *cautions.on_draws(problem, draws.theta)),
        draws=replace(draws, failures=failures, strata=()),
        deviations=deviations,
    )
