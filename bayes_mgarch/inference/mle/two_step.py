"""Two-step estimation of CCC and DCC on the joint likelihood's graph.

To first order, an estimate's error is a sum over dates of each date's influence. Influences pass
from step to step by the chain rule, and their outer product is the covariance (Engle and Sheppard
2001). This route takes margins that are coupled by spillovers or a VARMA mean. Gaps, copulas, the
composite likelihood and shrinkage go through `inference.two_step`, which shares `StepFit`.
"""

from dataclasses import replace
from itertools import repeat

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.problem import margin_of
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.inference.mle import leverage, maxima, target_errors
from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.bounds import pinned
from bayes_mgarch.inference.mle.estimate import Estimate, assemble
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.search import Search, clear_of_walls
from bayes_mgarch.inference.mle.standard_errors import hessian_at, invert, undriven, widening
from bayes_mgarch.inference.mle.target_errors import shock_gains
from bayes_mgarch.parts.innovations import Normal
from bayes_mgarch.parts.volatility.ccc import CCC, Correlated
from bayes_mgarch.support import vech
from bayes_mgarch.support.algebra import unit_diagonal, within
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.threads import single_threaded

# Past this many parameters the errors are kept, but not their whole covariance matrix.
_MAX_COVARIANCE = 1500
# Step two stops within a thousandth of a standard error, whose square this is.
_TOLERANCE = 1e-6
# Its starts, as (reaction, memory): usual, slow and fast dynamics, each this far inside any bound.
_STARTS = [(0.06, 0.93), (0.01, 0.99), (0.1, 0.6)]
_INSIDE = 1e-4
# From this many series on, the full and the composite likelihood differ enough for a remark.
_MANY_SERIES = 50
# Margins that depend on `corr` are refitted at most this often, until it moves by less than this.
_MOST_ROUNDS = 10
_SETTLED = 1e-5
# The step of a finite difference in a standardised parameter.
STEP = 1e-7
# The step of one in the gradient, in standard errors, and its least size.
_STEP_IN_ERRORS = 1e-5
_LEAST_STEP = 1e-10


class StepFit:
    """One step's maximum, and each date's influence on it.

    `entries` are its parameters' places in the whole model's theta. The `jacobian` of theta, the
    `inverse` of minus the Hessian and the `scores` are in the coordinates that are off their
    bounds. `on_bound` and `lost` mask the free parameters that are on a bound, or not identified.
    """

    def __init__(self, problem: Problem, entries: np.ndarray, optimum: OptimizeResult) -> None:
        self.problem, self.entries, self.optimum = problem, entries, optimum
        v, objective, free = optimum.v, Objective(problem), problem.free
        self.theta, moving = problem.theta(v), ~problem.transform.on_bound(v)[0]
        self.jacobian = objective.linearised(v)[1][:, moving]
        self.inverse, self.scores = np.empty((0, 0)), np.empty((0, problem.nobs))
        lost = undriven(problem, self.theta)
        if free.any():
            hessian = within(hessian_at(objective, optimum), moving)
            self.inverse, singular = invert(hessian, self.jacobian, problem.nobs)
            self.scores, lost = objective.scores(v)[moving], lost | singular
        self.on_bound, self.lost = pinned(problem, v)[free], lost[free]
        # The factors (free parameter, 1) by which the errors grow to allow for the bounds.
        self.widening = widening(objective, v)[:, None]

    def influence(self, indirect: np.ndarray | float = 0.0) -> np.ndarray:
        """Each date's influence on the free parameters. Earlier steps add `indirect` scores."""
        return self.jacobian[self.problem.free] @ self.inverse @ (self.scores + indirect)


def correlated(problem: Problem) -> Correlated:
    """The problem's volatility, if it is one that has two steps."""
    if not isinstance(volatility := problem.spec.volatility, Correlated):
        raise UndefinedError(
            f"Two steps are for CCC and DCC, not {volatility}. Use maximum likelihood."
        )
    return volatility


def note_on_likelihoods(k: int) -> list[str]:
    """A remark on the choice of likelihood for a DCC of k series, or none if they are few."""
    if k < _MANY_SERIES:
        return []
    remark = Note(
        "With many series, the full likelihood lets correlations move far less than the composite "
        "likelihood does. Out of sample on 100 and on 460 stocks, the composite fit had the less "
        "risky minimum-variance portfolio, and the full one the better log score, which constant "
        "correlations matched. Shrinking the target improved both.",
        "Choose with fit_two_step(composite=True, shrink=True).",
        command_line="Choose with --composite and --shrink.",
        severity=Severity.REMARK,
    )
    return [remark]


def standardised(problem: Problem, theta: np.ndarray) -> np.ndarray:
    """The standardised residuals z (series, date)."""
    resid, covariance = problem.likelihood.filtered(theta)
    return resid / np.sqrt(covariance.diagonal())


def _target(z: np.ndarray) -> np.ndarray:
    return np.where(np.eye(len(z)), 1.0, unit_diagonal(z @ z.T))


def fitted(problem: Problem, entries: np.ndarray) -> StepFit:
    """A step by maximum likelihood, even if it has nothing to estimate."""
    problem = problem.without_priors()
    if not problem.free.any():
        none = OptimizeResult(np.empty(0), 0.0, np.empty(0), gain=0.0, converged=True)
        return StepFit(problem, entries, none)
    problem = clear_of_walls(problem)
    return StepFit(problem, entries, Search().best(problem))


def _coupled_margins(problem: Problem, volatility: Correlated) -> StepFit:
    """All margins at once, by the likelihood that R = I gives."""
    own = CCC(volatility.margins, volatility.spillover)
    spec = replace(problem.spec, volatility=own, dist=Normal(), independent=True)
    layout, corr = layout_of(spec), problem.guess.correlation
    entries = np.full(layout.size, -1)
    for name in layout.index.keys() - {"corr"}:
        entries[layout.index[name]] = problem.layout.index[name]

    def margins_at(corr: np.ndarray) -> Problem:
        fixed = problem.held[entries]
        fixed[layout.index["corr"]] = corr
        return Problem(spec, problem.data, fixed, {}, problem.first_covariance).without_priors()

    step = fitted(margins_at(corr), entries)
    margins, optimum = step.problem, step.optimum
    # Under spillover="all" the variances themselves depend on corr: go round until it settles.
    for _ in range(_MOST_ROUNDS - 1 if own.spillover == "all" else 0):
        previous, corr = corr, _target(standardised(margins, margins.theta(optimum.v)))
        if np.abs(corr - previous).max() < _SETTLED:
            break
        if (margins := margins_at(corr)).free.any():
            optimum = maximise(Objective(margins), optimum.v)
            optimum.other_maxima = step.optimum.other_maxima
    return step if margins is step.problem else StepFit(margins, entries, optimum)


def _step_two(problem: Problem, theta: np.ndarray) -> StepFit:
    """Estimate the entries that are NaN in theta. Later starts are tried only after a poor end."""
    rest, entries = replace(problem, fixed=theta), np.arange(len(theta))
    if not rest.free.any():
        return fitted(rest, entries)
    objective, best = Objective(rest), None
    for reaction, memory in _STARTS:
        start = rest.start(replace(rest.guess, reaction=reaction, memory=memory))
        other = maximise(objective, rest.coordinates(start, _INSIDE), tolerance=_TOLERANCE)
        best = other if best is None or other.value > best.value + _TOLERANCE else best
        if best.converged and not rest.transform.on_bound(best.v)[0].any():
            break
    assert best is not None
    return StepFit(rest, entries, best)


def _influence_on_target(step: StepFit, z: np.ndarray, series: list[int]) -> np.ndarray:
    """Each date's influence (pair, date) on the correlations of z, by way of this step's estimate.
    `series` are those that the step models."""
    own, norms, corr = z[series], np.linalg.norm(z, axis=1), _target(z)
    slopes = np.zeros((step.jacobian.shape[1], len(z), len(z)))
    for slope, direction in zip(slopes, step.jacobian.T, strict=True):
        dz = (standardised(step.problem, step.theta + STEP * direction) - own) / STEP
        moved = dz @ z.T / np.outer(norms[series], norms)
        slope[series] = moved - corr[series] * moved[np.arange(len(series)), series][:, None]
    return (slopes + slopes.mT)[:, *np.triu_indices(len(z), 1)].T @ step.inverse @ step.scores


def _cross_derivatives(last: StepFit) -> np.ndarray:
    """The derivatives (coordinate, entry) of step two's gradient in each entry of theta."""
    gradient, twin = last.problem.likelihood.value_and_gradient, last.problem.layout.twin
    centre = gradient(last.theta)[1]
    steps = _STEP_IN_ERRORS * np.sqrt(last.inverse.diagonal()) + _LEAST_STEP
    each = [
        np.bincount(twin, gradient(last.theta + h * direction)[1] - centre, len(twin)) / h
        for direction, h in zip(last.jacobian.T, steps, strict=True)
    ]
    return np.reshape(each, (len(steps), len(twin)))


@single_threaded
def two_step(problem: Problem) -> Estimate:
    """The margins, then `corr`, then the dynamics and `nu`, with errors for all steps."""
    volatility, layout, k = correlated(problem), problem.layout, problem.k
    if problem.spec.mean.couples_series or volatility.spillovers(k):
        first, groups = [_coupled_margins(problem, volatility)], [list(range(k))]
    else:
        margins = (margin_of(problem, i, Normal()) for i in range(k))
        first, groups = [fitted(x.problem, x.entries) for x in margins], [[i] for i in range(k)]
    theta, z = problem.held.copy(), np.vstack([standardised(x.problem, x.theta) for x in first])
    for step in first:
        theta[step.entries[step.problem.free]] = step.theta[step.problem.free]
    above = np.triu_indices(k, 1)
    of_corr = layout.index["corr"][above] if "corr" in layout.index else np.empty(0, dtype=int)
    if has_target := problem.free[of_corr].any():
        if not problem.free[of_corr].all():
            raise UndefinedError(
                "In two steps, corr is fixed as a whole or not at all. Use fit_mle()."
            )
        theta[layout.index["corr"]] = _target(z)
    last = _step_two(problem, theta)
    theta, steps, place = last.theta, [*first, last], np.cumsum(problem.free) - 1
    places = [place[step.entries[step.problem.free]] for step in steps]

    influence = np.zeros((problem.free.sum(), problem.nobs))
    for step, own in zip(first, places, strict=False):
        influence[own] = step.influence()
    if has_target:
        R = last.problem.likelihood.filtered(theta)[1].correlations()[vech.positions(k)[above]]
        direct, gains = target_errors.effects(z, R), shock_gains(problem, theta)
        indirect = sum(map(_influence_on_target, first, repeat(z), groups))
        influence[place[of_corr]] = direct * gains + indirect
    influence[places[-1]] = last.influence(_cross_derivatives(last)[:, problem.free] @ influence)
    if has_target:
        # Step two has now shown how well the gains are known.
        influence[place[of_corr]] += direct * (shock_gains(problem, theta, influence) - gains)
    on_bound, lost = np.zeros((2, len(influence)), dtype=bool)
    for step, own in zip(steps, places, strict=True):
        influence[own] *= step.widening
        on_bound[own], lost[own] = step.on_bound, step.lost

    matrix = influence @ influence.T if len(influence) <= _MAX_COVARIANCE else None
    variances = np.vecdot(influence, influence)
    parts = [
        leverage.correction(x.problem, x.theta, k).placed(x.entries, slice(None), problem.nobs)
        for x in first
    ]
    correction = leverage.Correction.joined(parts, problem.nobs)
    correction.add_to(problem.free, variances, matrix)
    torn = [name for x in first if x.optimum.other_maxima for name in x.problem.data.series]
    notes = [maxima.note_on_margins(torn)] if torn else []
    notes += correction.notes(problem.labels)
    if "dcc_a" in layout.index and problem.free[layout.index["dcc_a"]]:
        notes += note_on_likelihoods(k)
    optima, name = [step.optimum for step in steps], "two-step"
    return assemble(problem, theta, name, name, variances, matrix, on_bound, lost, optima, notes)
