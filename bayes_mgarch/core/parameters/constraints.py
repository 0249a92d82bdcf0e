"""From the declared supports and the fixed values to the constraints on the free entries.

Throughout, `held` is standardised theta with NaN where an entry is free, and `limits` (2, entry)
are the lower and upper bounds that the priors put on the standardised entries.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_mgarch.core.parameters import intercepts
from bayes_mgarch.core.parameters.intercepts import Design
from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.core.parameters.transforms import (
    Cone,
    Correlations,
    Orthant,
    Shell,
    Simplex,
    Transform,
)
from bayes_mgarch.parts.parameters import (
    POSITIVE,
    Correlation,
    Interval,
    Parameter,
    Semidefinite,
    Share,
)
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError

# A standardised value may break a constraint by this much, as arithmetic and saved files round it.
ROUNDING = 1e-9
# The search for a semidefinite matrix gives up after this many steps, to bound its time.
_MOST_PROJECTIONS = 5000

type Group = list[tuple[int, Share, int | None]]
"""The weights in one bounded sum: each entry, its support, and the entry that it adds to."""


@dataclass(frozen=True, eq=False)
class Constraint:
    """A few entries that are constrained together, and the transform that keeps them so.

    The standardised entries are `base` + `columns` @ point, for any point in the transform's range.
    `lower` and `upper` narrow the box of its coordinates, and an optimiser stops at `cap`. A *wall*
    is an inequality that the box cannot express, so that the prior is zero beyond it.
    """

    transform: Transform
    entries: np.ndarray
    columns: np.ndarray
    base: np.ndarray | float = 0.0
    lower: np.ndarray | float = -np.inf
    upper: np.ndarray | float = np.inf
    cap: float = np.inf
    # Each row of walls @ (1, *point) must be non-negative.
    walls: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))

    @cached_property
    def _reader(self) -> np.ndarray:
        return np.linalg.pinv(self.columns)

    def point(self, standardised: np.ndarray) -> np.ndarray:
        """The point that gives standardised theta (..., entry), or that comes nearest to it."""
        target = standardised[..., self.entries] - self.base
        if self.columns.shape[1] > len(self.entries):
            return np.apply_along_axis(_semidefinite_solution, -1, target, self.columns)
        return (self._reader @ target.T).T


def _semidefinite_solution(target: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A packed positive semidefinite matrix x with columns @ x = target, if there is one.

    The Douglas-Rachford iteration projects in turn onto the equations and onto the semidefinite
    cone. It converges slowly where the only solutions are singular, so the steps are limited.
    """
    k = vech.order(columns.shape[1])
    metric = np.sqrt(1.0 + np.not_equal(*vech.indices(k)))
    correction = np.linalg.pinv(columns / metric) / metric[:, None]
    x = correction @ target
    for _ in range(_MOST_PROJECTIONS):
        exact = x + correction @ (target - columns @ x)
        values, vectors = np.linalg.eigh(vech.unpack(2 * exact - x))
        gap = vech.pack((vectors * np.maximum(values, 0)) @ vectors.T, k) - exact
        if np.abs(gap).max() < 1e-12:  # far below `ROUNDING`
            break
        x = x + gap
    return exact


@dataclass(frozen=True, eq=False)
class Matrix:
    """A correlation or semidefinite matrix behind a parameter: entries = weights @ vech(matrix)."""

    parameter: Parameter
    entries: np.ndarray
    weights: np.ndarray
    # It is None if some entries are fixed. The others then move freely, and the prior has a wall.
    constraint: Constraint | None

    @property
    def diagonal(self) -> np.ndarray:
        """The entries that the matrix's diagonal gives."""
        on = vech.diagonal(vech.order(self.weights.shape[1]))
        return self.entries[np.abs(self.weights[:, on]).argmax(axis=0)]


def matrices(layout: Layout, held: np.ndarray, k: int, for_sampler: bool) -> Iterator[Matrix]:
    """The constrained matrices that have a free entry.

    `for_sampler`, a quadratic form gets the `Shell` transform, whose first coordinate is its size.
    """
    for parameter in layout.parameters:
        entries, support = layout.entries(parameter), parameter.support
        if not np.isnan(held[entries]).any():
            continue
        if isinstance(support, Correlation):
            rows, columns = np.tril_indices(k, -1)
            both = np.concatenate([entries[rows, columns], entries[columns, rows]])
            constraint = Constraint(Correlations(k), both, np.tile(np.eye(len(rows)), (2, 1)))
            whole = constraint if np.isnan(held[both]).all() else None
            yield Matrix(parameter, vech.pack(entries, k), np.eye(vech.size(k)), whole)
        elif isinstance(support, Semidefinite):
            weights = support.entries(k)
            is_form = parameter.relative_to and "series" in parameter.dims and k > 1
            cone = Shell if for_sampler and is_form else Cone
            for own, w in zip(entries.reshape(len(weights), -1), weights, strict=True):
                free = np.isnan(held[own])
                if w.shape[1] > len(own) and not free.all():
                    raise UndefinedError(
                        f"Single entries of {parameter.name} cannot be fixed under these "
                        'constraints. Fix all of it, or use constraints="none".'
                    )
                if free.any():
                    constraint = Constraint(cone(vech.order(w.shape[1])), own, w)
                    yield Matrix(parameter, own, w, constraint if free.all() else None)


def shares(layout: Layout) -> list[Group]:
    """The terms of each bounded sum, such as alpha + gamma / 2 + beta for one series."""
    groups = defaultdict(list)
    for parameter in layout.parameters:
        if isinstance(share := parameter.support, Share):
            entries, series = layout.entries(parameter).ravel(), layout.series_of(parameter).ravel()
            for entry, i in zip(entries, series, strict=True):
                partner = None
                if share.adds_to:
                    offset = entry - layout.index[parameter.name].flat[0]
                    whole = layout.index[share.adds_to]
                    partner = whole[layout.is_own[whole]][offset]
                groups[share.group, i].append((entry, share, partner))
    return list(groups.values())


def _corner(group: Group, held: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A group's entries, the least values allowed them, and the directions in which they grow."""
    entries = np.array([entry for entry, _, _ in group])
    free, place = np.isnan(held[entries]), {entry: i for i, entry in enumerate(entries)}
    least, directions = np.where(free, 0.0, held[entries]), np.eye(len(entries))
    for i, (_, _, partner) in enumerate(group):
        if partner is not None and free[i]:
            least[i], directions[i, place[partner]] = -least[place[partner]], -1.0
        elif partner is not None and free[place[partner]]:
            least[place[partner]] = max(-least[i], 0.0)
    return entries, least, directions[:, free]


def _share_constraint(group: Group, held: np.ndarray, limits: np.ndarray) -> Constraint:
    """The constraint on a group's free weights, within what the fixed ones leave of the total."""
    entries, least, directions = _corner(group, held)
    free, weights = np.isnan(held[entries]), np.array([share.weight for _, share, _ in group])
    room, order = group[0][1].total - weights @ least, directions.shape[1]
    transform, columns = Simplex(order) if room < np.inf else Orthant(order), directions[free]
    if room < np.inf:
        columns = max(room, 0.0) * columns / (weights @ directions)
    lower, upper = np.full((2, order), np.inf) * [[-1], [1]]
    for i, entry in enumerate(entries[free][: 1 if room < np.inf else None]):
        if np.count_nonzero(columns[i]) == 1:
            lower[i], upper[i] = (limits[:, entry] - least[free][i]) / columns[i, i]
    return Constraint(transform, entries[free], columns, least[free], lower, upper)


def _intercept_constraints(
    layout: Layout, held: np.ndarray, limits: np.ndarray, design: Design
) -> Iterator[Constraint]:
    """The constraints that keep omega + slope · x positive in each variance equation."""
    for entries in intercepts.equations(layout):
        if np.isnan(held[entries]).any():
            own, base, columns, upper, walls = intercepts.region(entries, held, limits, design)
            box = POSITIVE.lower, upper
            yield Constraint(Orthant(len(own)), own, columns, base, *box, walls=walls)


def constraints(
    layout: Layout,
    held: np.ndarray,
    found: list[Matrix],
    limits: np.ndarray,
    design: Design,
    for_sampler: bool,
) -> list[Constraint]:
    """Constraints that together cover every free entry. `found` are the `matrices`.

    `for_sampler`, the weight of the lagged variance comes first in its group. The other weights are
    then fractions of what it leaves, which is how the data identify them.
    """
    covered = [matrix.constraint for matrix in found if matrix.constraint]
    covered += _intercept_constraints(layout, held, limits, design)
    names = [p.relative_to for p in layout.parameters if p.relative_to in layout.index]
    memories = {entry for name in names for entry in layout.index[str(name)].flat}
    for group in shares(layout):
        if for_sampler:
            group.sort(key=lambda member: member[0] not in memories)
        # The first share is a coordinate itself, and so can have a prior's bounds.
        group.sort(key=lambda member: not (limits[0, member[0]] > 0 or limits[1, member[0]] < 1))
        if any(np.isnan(held[entry]) for entry, _, _ in group):
            covered.append(_share_constraint(group, held, limits))
    left = np.isnan(held) & layout.distinct
    for constraint in covered:
        left[constraint.entries] = False
    single = []
    for parameter in layout.parameters:
        box = parameter.support if isinstance(parameter.support, Interval) else Interval()
        entries = layout.entries(parameter).ravel()
        for entry in entries[left[entries]]:
            twins = np.flatnonzero(layout.twin == entry)
            lower, upper = max(box.lower, limits[0, entry]), min(box.upper, limits[1, entry])
            ones = np.ones((len(twins), 1))
            single.append(Constraint(Transform(), twins, ones, 0.0, lower, upper, box.cap))
    return single + covered


def violation(layout: Layout, held: np.ndarray, k: int) -> tuple[int, str] | None:
    """The first entry whose held value breaks a constraint, if any, and the words that complete "it
    must ..." in a message.
    """
    for parameter in layout.parameters:
        entries, support = layout.entries(parameter), parameter.support
        values = held[entries]
        if isinstance(support, Interval):
            # A bound just above zero stands for zero itself, which a user may give.
            lower = 0.0 if 0 < support.lower < ROUNDING else support.lower
            wrong = (values < lower) | (values > support.upper)
            if wrong.any():
                return entries[wrong][0], f"lie between {lower:g} and {support.upper:g}"
        elif isinstance(support, Correlation) and not np.isnan(values).any():
            if np.linalg.eigvalsh(values)[0] <= 0:
                return entries.flat[1], "belong to a positive definite matrix"
        elif isinstance(support, Semidefinite) and not np.isnan(values).any():
            weights = support.entries(k)
            for own, w in zip(entries.reshape(len(weights), -1), weights, strict=True):
                cone = Cone(vech.order(w.shape[1]))
                # A matrix that has to be found by iteration is less accurate.
                tolerance = 1e-4 if w.shape[1] > len(own) else ROUNDING
                if cone.slack(Constraint(cone, own, w).point(held)) < -tolerance:
                    return own[0], "belong to a positive semidefinite matrix"
    for group in shares(layout):
        least = dict(zip(*_corner(group, held)[:2], strict=True))
        for entry, share, partner in group:
            if held[entry] + (0.0 if partner is None else least[partner]) < -ROUNDING:
                return entry, f"be at least {'-' + share.adds_to if share.adds_to else 0}"
        if sum(least[entry] * share.weight for entry, share, _ in group) > share.total + ROUNDING:
            return max(least, key=least.__getitem__), "leave the persistence at most 1"
    return None
