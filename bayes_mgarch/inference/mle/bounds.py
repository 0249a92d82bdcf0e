"""Which entries lie on a bound of their own, and which only belong to a sum that is on one."""

from functools import lru_cache

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.constraints import shares
from bayes_mgarch.core.parameters.layout import Layout

# A sum that must stay below its total stops just short of it. This close, it counts as on it.
MARGIN = 1e-7


@lru_cache(maxsize=256)
def _sums(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """For each entry, the number of the bounded sum that it is a term of (0 for none), and its
    weight in that sum as a share of the bound."""
    numbers, weights = np.zeros(layout.size, dtype=int), np.zeros(layout.size)
    for number, group in enumerate(shares(layout), 1):
        for entry, share, _ in group:
            numbers[entry], weights[entry] = number, share.weight / share.total
    return numbers, weights


def full_sums(problem: Problem, theta: np.ndarray) -> list[np.ndarray]:
    """The entries of each sum, such as alpha + beta, that has reached its bound."""
    numbers, weights = _sums(problem.layout)
    (full,) = (np.bincount(numbers, weights * theta) > 1 - MARGIN).nonzero()
    return [np.flatnonzero(numbers == number) for number in full]


def pinned(problem: Problem, v: np.ndarray) -> np.ndarray:
    """A mask of the entries that are on a bound of their own, and so are not normally distributed.

    The terms of a sum on its bound are left out: with alpha + beta at 1, one can still rise as
    the other falls.
    """
    if not (on_bound := problem.transform.on_bound(v)[1]).any():
        return on_bound
    theta = problem.theta(v)
    for entries in full_sums(problem, theta):
        movable = problem.free[entries] & (np.abs(theta[entries]) > MARGIN)
        if movable.sum() > 1:
            on_bound[entries[movable]] = False
    return on_bound
