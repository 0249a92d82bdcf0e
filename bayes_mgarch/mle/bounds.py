"""Which entries a bound holds in place, and which it only ties together."""

import numpy as np

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.parts.parameters import Share

# A sum that must stay below its total stops a hair short of it. Within this, it has reached it.
MARGIN = 1e-7


def full_sums(problem: Problem, theta: np.ndarray) -> list[np.ndarray]:
    """The entries of each sum, such as alpha + beta, that has reached its bound."""
    layout = problem.layout
    groups: dict[tuple[str, int], dict[int, Share]] = {}
    for parameter in layout.parameters:
        if isinstance(share := parameter.support, Share):
            places = layout.entries(parameter).flat, layout.series_of(parameter).flat
            for entry, series in zip(*places, strict=True):
                groups.setdefault((share.group, series), {})[entry] = share
    full = []
    for group in groups.values():
        used = sum(theta[entry] * share.weight / share.total for entry, share in group.items())
        if used > 1 - MARGIN:
            full.append(np.array(list(group)))
    return full


def pinned(problem: Problem, v: np.ndarray) -> np.ndarray:
    """A mask of the entries that are on a bound of their own, and so are not normally distributed.

    A full sum's terms are not: with alpha + beta at 1, one can still rise as the other falls.
    """
    on_bound, theta = problem.transform.on_bound(v)[1], problem.theta(v)
    for entries in full_sums(problem, theta):
        movable = problem.free[entries] & (np.abs(theta[entries]) > MARGIN)
        if movable.sum() > 1:
            on_bound[entries[movable]] = False
    return on_bound
