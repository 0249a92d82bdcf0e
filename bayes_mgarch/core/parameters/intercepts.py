"""Slopes of either sign, under which a variance's intercept omega + slope · x stays positive.

That is one linear inequality for each observed x, and one for x = 0. With m free entries, m of
the inequalities become coordinates that are bounded at zero. For one regressor of one sign, or
dummies that never overlap, those imply all the others. Any that are left are walls in the prior.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.parts.parameters import PositiveIntercept

# Coefficients of standardised regressors below this are rounding errors of the elimination.
_NEGLIGIBLE = 1e-9
# A search has run into an inequality if it leaves it less than this share of the mean slack.
TIGHT = 1e-3


class Design(NamedTuple):
    """What the inequalities are made from, in standardised values."""

    # Each row times an equation's intercept and slopes must be positive. The first is for x = 0.
    rows: np.ndarray
    # Theta at the end of a search that ran into a wall, and else NaN. An optimiser cannot slide
    # along a wall, so the inequalities that are tight there become coordinates.
    pilot: np.ndarray


class Region(NamedTuple):
    """The free entries are base + columns @ point, for any point from 0 to `upper` at which
    walls @ (1, *point) is not negative."""

    entries: np.ndarray
    base: np.ndarray
    columns: np.ndarray
    upper: np.ndarray
    walls: np.ndarray


def equations(layout: Layout) -> Iterator[np.ndarray]:
    """For each variance equation with such slopes, the entries of its intercept and slopes."""
    for parameter in layout.parameters:
        if isinstance(support := parameter.support, PositiveIntercept):
            intercepts = layout.index[support.intercept][layout.series_of(parameter)[:, 0]]
            yield from np.c_[intercepts, layout.entries(parameter)]


def _pivots(rows: np.ndarray, preferred: np.ndarray) -> list[int]:
    """Independent rows, one for each column, by Gaussian elimination.

    The `preferred` rows are taken in their order where they can be. Otherwise the pivot is the
    largest entry, which belongs to a corner of the regressors' range.
    """
    rest, chosen = rows.copy(), []
    for column in range(rows.shape[1]):
        sizes = np.abs(rest[:, column])
        usable = preferred[sizes[preferred] > _NEGLIGIBLE]
        chosen.append(pivot := int(usable[0] if len(usable) else sizes.argmax()))
        rest -= np.outer(rest[:, column] / rest[pivot, column], rest[pivot])
    return chosen


def region(entries: np.ndarray, fixed: np.ndarray, limits: np.ndarray, design: Design) -> Region:
    """The values that one equation's free entries may take.

    `fixed` is standardised theta with NaN where it is free. `limits` (2, entry) are the bounds of
    the priors.
    """
    free, unit, (lower, upper) = np.isnan(fixed[entries]), np.eye(len(entries)), limits[:, entries]
    # Each inequality is a constant, and then a weight for each entry.
    of_priors = np.r_[np.c_[-lower, unit], np.c_[upper, -unit]]
    of_priors = of_priors[np.isfinite(of_priors[:, 0]) & np.tile(free, 2)]
    rows = np.r_[np.c_[np.zeros(len(design.rows)), design.rows], of_priors]
    constants, weights = rows @ np.r_[1, np.nan_to_num(fixed[entries])], rows[:, 1:][:, free]

    slack = rows @ np.r_[1, design.pilot[entries]]
    tight = np.argsort(slack)[: np.count_nonzero(slack < TIGHT * slack.mean())]
    chosen = _pivots(weights, np.r_[0, tight, len(design.rows) : len(rows)])
    columns = np.linalg.inv(weights[chosen])
    in_points = weights @ columns
    in_points[np.abs(in_points) < _NEGLIGIBLE] = 0.0

    # Inequalities in a single coordinate are bounds on it, of which the tightest hold.
    is_bound = np.count_nonzero(in_points, axis=1) == 1
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = -constants[is_bound, None] / in_points[is_bound]
    least = bounds.max(axis=0, where=in_points[is_bound] > 0, initial=-np.inf)
    most = bounds.min(axis=0, where=in_points[is_bound] < 0, initial=np.inf)
    walls = np.c_[constants + in_points @ least, in_points][~is_bound]
    walls = walls[(walls < -_NEGLIGIBLE).any(axis=1)]
    return Region(entries[free], columns @ least, columns, most - least, walls)
