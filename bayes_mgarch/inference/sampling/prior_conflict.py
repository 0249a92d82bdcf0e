"""Whether the prior holds the posterior away from where the likelihood alone would put it.

A short search finds the likelihood's own maximum. The prior conflicts with the data if a
likelihood ratio test rejects the posterior's mode, and the prior rejects that maximum as strongly.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.bhhh import maximise, positive
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.starts import alternatives
from bayes_mgarch.parts.priors import FLAT
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.wording import listed

# The size of the likelihood ratio test.
TEST_SIZE = 0.01
# A parameter is displaced if its posterior mean is this far from the maximum, in the larger of
# its posterior standard deviation and its standard error.
DISPLACED_SDS = 2.0
# A prior is named if it falls by at least this share of what the prior that falls most does.
SHARE_OF_BLAME = 0.25
# The search is rough, as it follows every sample and only a large ratio matters.
MAX_OTHER_STARTS = 6
MAX_ITERATIONS = 30
TOLERANCE = 0.05
# Starts are moved this far inside the constraints, so that the search can leave a bound.
START_MARGIN = 1e-4
# The prior is compared this far inside the constraints, as its density may be zero on a bound.
PRIOR_MARGIN = 1e-6
# A standardised value that moves by more than this on its way into a prior's range was outside it.
OUTSIDE_RANGE = 1e-3


def _name_in(label: str) -> str:
    """The parameter's name in a label such as alpha[USD]."""
    return label.partition("[")[0]


def _maxima(
    problem: Problem, likelihood: Objective, mode: np.ndarray
) -> Iterator[tuple[Objective, np.ndarray]]:
    """Rough maxima of the likelihood, each as an objective and its coordinates.

    Where ar and ma nearly cancel, the likelihood of any sample rises along their ridge, often up
    to the edge of invertibility. The likelihood ratio is not χ² there, and the default priors are
    meant to ignore that rise. So ar and ma are tested one at a time, with the other held at the
    mode. They move together only under a user's prior, and then not to the edge.
    """

    def search(objective: Objective, theta: np.ndarray) -> np.ndarray:
        v = objective.problem.coordinates(theta, START_MARGIN)
        return maximise(
            objective, v, verify=False, tolerance=TOLERANCE, max_iterations=MAX_ITERATIONS
        ).v

    flat, index = likelihood.problem, problem.layout.index
    ridge = problem.spec.mean.ridge or ()
    if not all(problem.free[index[name]].any() for name in ridge):
        ridge = ()
    for name in ridge:
        fixed = flat.held.copy()
        fixed[index[name]] = mode[index[name]]
        restricted = Objective(replace(flat, fixed=fixed))
        yield restricted, search(restricted, mode)
    if ridge and not any(_name_in(label) in ridge for label in problem.priors):
        return
    # A user's prior can hide a whole maximum from the search for the posterior's modes.
    others = alternatives(flat, mode, most=MAX_OTHER_STARTS) if problem.priors else []
    for v in (search(likelihood, theta) for theta in [mode, *others]):
        if not (ridge and likelihood.on_edge(v)[index["ma"]].any()):
            yield likelihood, v


def _fall_in_prior(problem: Problem, mode: np.ndarray, maximum: np.ndarray) -> float:
    """The log prior at the mode less that at the maximum; infinite if it rules the maximum out."""
    at_mode, at_maximum = (problem.coordinates(x, PRIOR_MARGIN) for x in (mode, maximum))
    if np.abs((problem.theta(at_maximum) - maximum) / problem.units.scale).max() > OUTSIDE_RANGE:
        return np.inf
    log_prior = log_density(problem, likelihood=False)
    fall = float(log_prior(at_mode)[0] - log_prior(at_maximum)[0])
    return np.inf if np.isnan(fall) else fall


def _blame(problem: Problem, mode: np.ndarray, maximum: np.ndarray) -> np.ndarray:
    """For each entry of theta, the fall in its own prior from the mode to the maximum.

    An entry that only follows another, as beta follows a tight prior on alpha, has little of it.
    """
    layout, blame = problem.layout, np.zeros(problem.layout.size)
    everything_flat = dict.fromkeys(layout.index, FLAT)
    for name, entries in layout.index.items():
        if problem.free[entries].any():
            priors = {x: FLAT for x in everything_flat if x != name}
            priors |= {x: prior for x, prior in problem.priors.items() if _name_in(x) == name}
            blame[entries] = _fall_in_prior(replace(problem, priors=priors), mode, maximum)
    for persistence in problem.persistences:
        terms = persistence.sharing
        shared = {_name_in(label) for label in problem.labels[terms]}
        priors = {x: FLAT for x in everything_flat if x not in shared}
        alone = replace(problem, priors=priors | {persistence.label: persistence.prior})
        blame[terms] = _fall_in_prior(alone, mode, np.where(terms, maximum, mode))
    return blame


def prior_conflict(
    problem: Problem, likelihood: Objective, mode: np.ndarray, draws: np.ndarray
) -> list[Note]:
    """A note on the priors that conflict with the data, if there are any.

    `likelihood` is the objective of the problem without its priors. `mode` is theta at the
    posterior's mode, and `draws` holds theta as (draw, entry).
    """
    if all(choice.prior.is_flat for choice in problem.choices):
        return []
    objective, v = max(_maxima(problem, likelihood, mode), key=lambda x: x[0](x[1])[0])
    ratio = 2 * (objective(v)[0] - likelihood.problem.likelihood.rows(mode).sum())
    maximum, mean, sd = objective.problem.theta(v), draws.mean(axis=0), draws.std(axis=0)
    gaps = np.where(objective.problem.free, np.abs(maximum - mean), 0.0)
    # Each parameter that the prior has moved by a standard deviation is a degree of freedom.
    critical = chdtri(max((gaps > sd).sum(), 1), TEST_SIZE)
    # A posterior also leaves the maximum for a region with more volume, which is no conflict.
    if not (ratio > critical and 2 * _fall_in_prior(problem, mode, maximum) > critical):
        return []
    jacobian = objective.linearised(v)[1]
    covariance = np.linalg.inv(positive(objective.outer_product(v)))
    errors = np.sqrt(np.vecdot(jacobian @ covariance, jacobian))
    displaced = gaps > DISPLACED_SDS * np.maximum(sd, errors)
    if not displaced.any():
        return []
    blame = _blame(problem, mode, maximum)
    named = np.flatnonzero(displaced & (blame >= SHARE_OF_BLAME * blame[displaced].max()))
    if not named.size:
        return []
    named = named[np.lexsort((-gaps[named] / sd[named], -blame[named]))]
    worst, culprits = named[0], listed(problem.labels[named])
    followers = problem.labels[np.setdiff1d(np.flatnonzero(displaced), named)]
    also = f" The estimates of {listed(followers)} are displaced with it." if followers.size else ""
    advice = "Unless you mean to overrule the data, widen that prior with"
    note = Note(
        f"The prior conflicts with the data for {culprits}: the likelihood alone puts "
        f"{problem.labels[worst]} near {maximum[worst]:.3g}, and the posterior at "
        f"{mean[worst]:.3g} (likelihood ratio {ratio:.0f}).{also}",
        f"{advice} priors=.",
        command_line=f"{advice} --prior.",
        parameter=culprits,
        finding=Finding.PRIOR_CONFLICT,
    )
    return [note]
