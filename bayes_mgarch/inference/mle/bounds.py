"""Which entries a bound holds in place, and which it only ties together."""

from functools import lru_cache

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.constraints import shares
from bayes_mgarch.core.parameters.layout import Layout

# A sum that must stay below its total stops a hair short of it. Within this, it has reached it.
MARGIN = 1e-7


@lru_cache(maxsize=256)
def _sums(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The number of the sum that each entry is a term of, or 0; and its weight over the total."""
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

    A full sum's terms are not: with alpha + beta at 1, one can still rise as the other falls.
    """
    if not (on_bound := problem.transform.on_bound(v)[1]).any():
        return on_bound
    theta = problem.theta(v)
    for entries in full_sums(problem, theta):
        movable = problem.free[entries] & (np.abs(theta[entries]) > MARGIN)
        if movable.sum() > 1:
            on_bound[entries[movable]] = False
    return on_bound
