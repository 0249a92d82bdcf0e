"""The statistic for no spillover: a score, or for BEKK a likelihood ratio."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.search import Search
from bayes_mgarch.parts.innovations import StudentT
from bayes_mgarch.support.errors import UndefinedError

# A statistic needs each maximum to a small part of a standard error, and no check of its curvature.
SEARCH_OPTIONS: dict[str, Any] = {"verify": False, "tolerance": 1e-4}
# How far from zero, in standardised units, the entries may stay: first loosely, then tightly.
_SLACK = (1e-2, 1e-4)
# A search starts this far inside the bounds, where it can move in every direction.
_START_MARGIN = 1e-4
# A weight counts as negative if it is significantly so at the 5% level.
_CRITICAL_VALUE = 1.96


class _Pinned(Objective):
    """The likelihood, less a penalty on the entries. Fixing them would not do: an entry of a
    semidefinite matrix cannot be fixed at zero and leave the others room to move."""

    is_bare = False

    def __init__(self, problem: Problem, entries: np.ndarray) -> None:
        super().__init__(problem)
        self.entries, self.slack = entries, _SLACK[0]

    def _distance(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        theta, jacobian = (x[self.entries] for x in self.linearised(v))
        unit = self.slack * self.problem.units.scale[self.entries]
        return theta / unit, jacobian / unit[:, None]

    def __call__(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        (value, gradient), (distance, slopes) = super().__call__(v), self._distance(v)
        return value - distance @ distance / 2, gradient - distance @ slopes

    def outer_product(self, v: np.ndarray) -> np.ndarray:
        slopes = self._distance(v)[1]
        return super().outer_product(v) + slopes.T @ slopes


def with_fat_tails(problem: Problem, theta: np.ndarray) -> tuple[Problem, np.ndarray]:
    """The problem and theta with t innovations in place of normal ones. Under the normal, a test on
    fat-tailed returns rejects about twice as often as it should."""
    if not problem.spec.dist.has_light_tails:
        return problem, theta
    spec = replace(problem.spec, dist=StudentT())
    held, theta = (layout_of(spec).join(problem.layout.split(x)) for x in (problem.held, theta))
    wider = replace(problem, spec=spec, fixed=held)
    return wider, np.where(np.isnan(theta), wider.start(wider.guess), theta)


def _restricted(
    problem: Problem, entries: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, OptimizeResult]:
    """Theta of the highest likelihood with these entries (a mask) at zero, from one near it."""
    objective = _Pinned(problem, entries & problem.free)
    v = problem.coordinates(start, _START_MARGIN)
    for objective.slack in _SLACK:
        optimum = maximise(objective, v, **SEARCH_OPTIONS)
        v = optimum.v
    return problem.theta(v) * ~entries, optimum


@dataclass(frozen=True)
class Statistic:
    """The statistic, and what was learned on the way to it."""

    value: float
    # The estimates under the null, and whether they were found to within a standard error.
    null: np.ndarray
    converged: bool
    # Whether the data ask for a negative weight on a square or a variance of the source.
    is_negative: bool = False


def enters_squared(problem: Problem, tested: np.ndarray) -> bool:
    """Whether the entries are roots, as in BEKK. Zero is then no bound, but a score at zero is
    blind to their squares, which carry the source's variance: a likelihood ratio sees more."""
    layout = problem.layout
    return any(p.signless and tested[layout.entries(p)].any() for p in layout.parameters)


def is_ratio(problem: Problem, tested: np.ndarray) -> bool:
    """A likelihood ratio needs a fit in which the entries are free."""
    return enters_squared(problem, tested) and bool(problem.free[tested].all())


def score_statistic(problem: Problem, theta: np.ndarray, tested: np.ndarray) -> tuple[float, bool]:
    """Neyman's C(α) statistic, χ² with a degree for each tested entry, at estimates under the null;
    and whether a weight on a square or a variance is significantly negative.

    It takes from the tested scores all that the other parameters could explain. So neither they
    nor the tested ones need be inside their bounds, and the estimates need only be consistent.
    """
    entries = np.flatnonzero(problem.free | tested)
    directions = (problem.layout.twin == entries[:, None]) * problem.units.scale
    scores = problem.likelihood.scores(theta, directions).T
    if not np.isfinite(scores).all():
        raise UndefinedError(
            "Without this spillover, the likelihood is not defined at the estimates. Test it in a "
            'simpler model, such as BEKK() or CCC(spillover="variances").'
        )
    scores /= np.linalg.norm(scores, axis=0) + 1e-300
    own, others = scores[:, tested[entries]], scores[:, ~tested[entries]]
    own = own - others @ np.linalg.lstsq(others, own, rcond=1e-8)[0]
    total, covariance = own.sum(axis=0), np.linalg.pinv(own.T @ own, 1e-12, hermitian=True)
    # One Newton step from the null, free of the constraints.
    step = covariance @ total
    is_square = (problem.layout.powers[tested] == -2).any(axis=1)
    is_negative = is_square & (step < -_CRITICAL_VALUE * np.sqrt(covariance.diagonal()))
    return float(total @ step), bool(is_negative.any())


@dataclass(frozen=True)
class Tester:
    """Tests on one sample, which share the fit that has all spillovers."""

    problem: Problem  # without priors
    start: np.ndarray

    @cached_property
    def _search(self) -> Search:
        return Search(options=SEARCH_OPTIONS)

    def _maximum_near(self, problem: Problem, theta: np.ndarray) -> OptimizeResult:
        v = problem.coordinates(theta, _START_MARGIN)
        return maximise(Objective(problem), v, **SEARCH_OPTIONS)

    def _highest(self, problem: Problem, start: np.ndarray) -> OptimizeResult:
        """The search of `fit_mle`, and one more run from `start`."""
        maxima = self._search.best(problem), self._maximum_near(problem, start)
        return max(maxima, key=lambda optimum: optimum.value)

    @cached_property
    def _full(self) -> OptimizeResult:
        return self._highest(self.problem, self.start)

    def _ratio(self, tested: np.ndarray) -> Statistic:
        problem, full = self.problem, self._full
        without = replace(problem, fixed=np.where(tested, 0.0, problem.held))
        if not without.free.any():
            gain = full.value - problem.likelihood.rows(without.held).sum()
            return Statistic(2 * gain, without.held, True)
        optimum = self._highest(without, problem.theta(full.v))
        null = without.theta(optimum.v)
        highest = max(full.value, self._maximum_near(problem, null).value)
        return Statistic(2 * (highest - optimum.value), null, optimum.converged or optimum.gain < 1)

    def statistic(self, tested: np.ndarray) -> Statistic:
        """The statistic for the null that these entries (a mask) are zero."""
        if is_ratio(self.problem, tested):
            return self._ratio(tested)
        null, optimum = _restricted(self.problem, tested, self.start)
        value, is_negative = score_statistic(self.problem, null, tested)
        return Statistic(value, null, optimum.converged or optimum.gain < 1, is_negative)
