"""What the optimiser maximises: the log likelihood plus the log prior, less any penalties."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mgarch.backend.tape.tape import Run
from bayes_mgarch.core.likelihood.density import log_density
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle.amplification import Amplification
from bayes_mgarch.inference.mle.invertibility import Invertibility
from bayes_mgarch.inference.mle.starts import START_MARGIN
from bayes_mgarch.parts.volatility.base import Response


class _Latest:
    """A cache of one function's latest result. Callers must not change the arrays that it holds."""

    _known: tuple[bytes | None, Any] = None, None

    def of[R](self, function: Callable[[np.ndarray], R], v: np.ndarray) -> R:
        at, result = self._known
        if at != v.tobytes():
            result = function(v)
            self._known = v.tobytes(), result
        return result


class Objective:
    """The function of the coordinates v that the optimiser maximises.

    By default, penalties keep the search to invertible models; for `strict`, see `Amplification`.
    With `interior`, it is the posterior density of the logarithms of the distances from the bounds,
    from whose mode the sampler starts. That density falls to zero at every bound, so its mode is
    inside even when the maximum of the likelihood is not.
    """

    def __init__(self, problem: Problem, interior: bool = False, strict: bool = True) -> None:
        self.problem, self.interior, self.strict = problem, interior, strict
        self.bounds = problem.transform.bounds if interior else problem.transform.search_bounds
        self.lower, self.upper = self.bounds
        has_smooth_variance = problem.spec.volatility.response <= Response.SMOOTH
        self.is_smooth = has_smooth_variance and not problem.spec.dist.may_have_kinks
        # The checks and the errors of a fit ask for these again and again at its maximum.
        self._linearised, self._outer_product = _Latest(), _Latest()

    def linearised(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Theta, and its Jacobian (entry, coordinate)."""
        return self._linearised.of(self.problem.linearised, v)

    def theta(self, v: np.ndarray) -> np.ndarray:
        """As `Problem.theta`, but at no cost if `linearised` has been called at v."""
        self.problem.settle_signs(theta := self.linearised(v)[0].copy())
        return theta

    @cached_property
    def density(self) -> Run:
        """The function that gives the value and gradient, without this class's penalties."""
        return log_density(self.problem, volume=self.interior)

    @cached_property
    def log_prior(self) -> Run:
        """The function that gives the value and gradient of the log prior alone."""
        return log_density(self.problem, likelihood=False)

    @cached_property
    def _invertibility(self) -> Invertibility:
        return Invertibility(self.problem)

    @cached_property
    def amplification(self) -> Amplification:
        """The limits on a recursion whose slope depends on its state."""
        return Amplification(self.problem, self.strict)

    @cached_property
    def is_bare(self) -> bool:
        """Whether the objective is just `density`, so that compiled steps can evaluate it."""
        return not (self.interior or self._invertibility.feedbacks or self.amplification.applies)

    @cached_property
    def _tangent(self) -> tuple[np.ndarray, np.ndarray]:
        """theta = base + jacobian @ v, for the entries that no constraint bends."""
        v = self.problem.coordinates(self.problem.start(self.problem.guess), START_MARGIN)
        theta, jacobian = self.linearised(v)
        return theta - jacobian @ v, jacobian

    def _penalties(self, v: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
        """The penalties that are not zero, each with its gradient in v."""
        if self._invertibility.feedbacks:
            # Transforming all of v would take longer than the likelihood does.
            base, jacobian = self._tangent
            if found := self._invertibility.penalty(base + jacobian @ v):
                yield found[0], found[1] @ jacobian
        if not self.amplification.applies:
            return
        if found := self.amplification.penalty(self.problem.theta(v)):
            yield found[0], found[1] @ self.linearised(v)[1]

    def on_edge(self, v: np.ndarray) -> np.ndarray:
        """A mask of the entries that the edge of invertibility holds back."""
        if not (self._invertibility.feedbacks or self.amplification.applies):
            return np.zeros(self.problem.layout.size, dtype=bool)
        theta = self.problem.theta(v)
        return self._invertibility.on_edge(theta) | self.amplification.on_edge(theta)

    def __call__(self, v: np.ndarray) -> tuple[float, np.ndarray]:
        """Value and gradient. The value is -inf wherever either is undefined."""
        value, gradient = self.density(v)
        if self.interior:
            gaps = np.array([v - self.lower, self.upper - v])
            if not (gaps > 0).all():
                return -np.inf, gradient
            value = value + np.log(gaps[gaps < np.inf]).sum()
            gradient = gradient + [1, -1] @ (1 / gaps)
        for penalty, slopes in () if self.interior or self.is_bare else self._penalties(v):
            value, gradient = value - penalty, gradient - slopes
        defined = math.isfinite(value) and np.isfinite(gradient).all()
        return (float(value) if defined else -np.inf), gradient

    def scores(self, v: np.ndarray) -> np.ndarray:
        """The likelihood's exact scores (coordinate, observation)."""
        theta, jacobian = self.linearised(v)
        return self.problem.likelihood.scores(theta, jacobian.T)

    def outer_product(self, v: np.ndarray) -> np.ndarray:
        """The outer product of the scores, which is BHHH's approximation to minus the Hessian."""
        return self._outer_product.of(self._new_outer_product, v)

    def _new_outer_product(self, v: np.ndarray) -> np.ndarray:
        scores = self.scores(v)
        if not self.interior:
            return scores @ scores.T
        return scores @ scores.T + np.diag((v - self.lower) ** -2 + (self.upper - v) ** -2)
