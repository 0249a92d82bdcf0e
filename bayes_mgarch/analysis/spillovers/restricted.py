"""Estimates under the null that some entries are zero."""

from dataclasses import replace

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.layout import layout_of
from bayes_mgarch.inference.mle.bhhh import OptimizeResult, maximise
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.parts.innovations import StudentT

# How far from zero, in standardised units, the entries may stay: first loosely, then tightly.
_SLACK = (1e-2, 1e-4)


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
    """Both, with t innovations in place of normal ones, under which a test on fat-tailed returns
    rejects about twice as often as it should."""
    if not problem.spec.dist.has_light_tails:
        return problem, theta
    spec = replace(problem.spec, dist=StudentT())
    held, theta = (layout_of(spec).join(problem.layout.split(x)) for x in (problem.held, theta))
    wider = replace(problem, spec=spec, fixed=held)
    return wider, np.where(np.isnan(theta), wider.start(wider.guess), theta)


def without(
    problem: Problem, entries: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, OptimizeResult]:
    """Theta of the highest likelihood with these entries (a mask) at zero, from one near it."""
    objective, v = _Pinned(problem, entries & problem.free), problem.coordinates(start, 1e-4)
    for objective.slack in _SLACK:
        top = maximise(objective, v, verify=False, tolerance=1e-4)
        v = top.v
    return problem.theta(v) * ~entries, top
