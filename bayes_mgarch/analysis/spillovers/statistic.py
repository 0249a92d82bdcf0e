"""The statistic for no spillover: a score, or for BEKK a likelihood ratio."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.analysis.spillovers import restricted
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.mle.search import Search
from bayes_mgarch.support.errors import UndefinedError

_OPTIONS: dict[str, Any] = {"verify": False, "tolerance": 1e-4}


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
    is_negative = is_square & (step < -1.96 * np.sqrt(covariance.diagonal()))
    return float(total @ step), bool(is_negative.any())


@dataclass(frozen=True)
class Tester:
    """Tests on one sample, which share the fit that has all spillovers."""

    problem: Problem  # without priors
    start: np.ndarray

    @cached_property
    def _search(self) -> Search:
        return Search(options=_OPTIONS)

    def _climbed(self, problem: Problem, theta: np.ndarray) -> OptimizeResult:
        return maximise(Objective(problem), problem.coordinates(theta, 1e-4), **_OPTIONS)

    def _highest(self, problem: Problem, start: np.ndarray) -> OptimizeResult:
        """The search of `fit_mle`, and one more climb."""
        tops = self._search.best(problem), self._climbed(problem, start)
        return max(tops, key=lambda top: top.value)

    @cached_property
    def _full(self) -> OptimizeResult:
        return self._highest(self.problem, self.start)

    def _ratio(self, tested: np.ndarray) -> Statistic:
        problem, full = self.problem, self._full
        without = replace(problem, fixed=np.where(tested, 0.0, problem.held))
        if not without.free.any():
            gain = full.value - problem.likelihood.rows(without.held).sum()
            return Statistic(2 * gain, without.held, True)
        top = self._highest(without, problem.theta(full.v))
        null = without.theta(top.v)
        highest = max(full.value, self._climbed(problem, null).value)
        return Statistic(2 * (highest - top.value), null, top.converged or top.gain < 1)

    def statistic(self, tested: np.ndarray) -> Statistic:
        """For the null that these entries (a mask) are zero."""
        if is_ratio(self.problem, tested):
            return self._ratio(tested)
        null, top = restricted.without(self.problem, tested, self.start)
        value, is_negative = score_statistic(self.problem, null, tested)
        return Statistic(value, null, top.converged or top.gain < 1, is_negative)
