"""Coordinates for the free parameters, in which every constraint is a bound.

    coordinates v, in a box  →  constrained points  →  standardised theta, linear in the points

The optimiser works on the box, and so can stop exactly on a bound. The sampler works on a
smooth map onto its interior.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayes_mgarch.core.parameters.constraints import ROUNDING, Constraint, constraints, matrices
from bayes_mgarch.core.parameters.intercepts import TIGHT, Design
from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.core.parameters.transforms import Cone, Correlations, Transform
from bayes_mgarch.parts.base import Array, namespace

type Structure = tuple[tuple[Transform, int], ...]
"""Each transform and its count of constraints, in the order of their coordinates."""


def _by_transform(structure: Structure, v: Array) -> list[tuple[Transform, Array]]:
    """Each transform, with its part of v in the shape (..., size, count) that it takes."""
    lead, pieces, begin = (v.shape[0],) if v.ndim == 2 else (), [], 0
    for transform, count in structure:
        size = transform.size
        piece = v[..., begin : begin + size * count]
        pieces.append((transform, piece.reshape((*lead, size, count))))
        begin += size * count
    return pieces


def points(structure: Structure, v: Array) -> Array:
    """The constrained points, laid out as v is: (coordinate,) or (draw, coordinate)."""
    flat = (v.shape[0], -1) if v.ndim == 2 else (-1,)
    mapped = [kind.forward(piece).reshape(flat) for kind, piece in _by_transform(structure, v)]
    return namespace(v).concatenate(mapped, axis=-1) if mapped else v


def log_jacobian(structure: Structure, v: Array) -> Array:
    """The log Jacobian of `points`, up to a constant."""
    return sum(transform.log_jacobian(piece) for transform, piece in _by_transform(structure, v))


def with_slopes(
    function: Callable[[np.ndarray], np.ndarray], v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The value and the Jacobian (output, coordinate) at v of a function of (draw, coordinate).

    A tiny imaginary step gives derivatives that are exact to rounding (Squire and Trapp 1998).
    """
    values = function(v + 1e-30j * np.eye(len(v) + 1, len(v)))
    return values[-1].real, 1e30 * values[:-1].imag.T


class JointTransform:
    """The transforms of all constraints together: standardised theta = base + matrix @ points(v).

    `places` gives the positions of each constraint's coordinates in v, which are also those of its
    points. `bounds` (2, coordinate) is the box on which the map is one to one, and `search_bounds`
    is the box that the optimiser uses.
    """

    def __init__(
        self,
        layout: Layout,
        held: np.ndarray,
        limits: np.ndarray,
        design: Design,
        k: int,
        for_sampler: bool,
    ) -> None:
        """The arguments are as for `constraints.constraints`, and k is the number of series."""
        self.matrices = list(matrices(layout, held, k, for_sampler))
        alike: dict[Transform, list[Constraint]] = defaultdict(list)
        for constraint in constraints(layout, held, self.matrices, limits, design, for_sampler):
            alike[constraint.transform].append(constraint)
        self.structure: Structure = tuple((kind, len(group)) for kind, group in alike.items())
        self.places: dict[Constraint, np.ndarray] = {}
        self.size = 0
        for group in alike.values():
            for i, constraint in enumerate(group):
                own = np.arange(constraint.columns.shape[1])
                self.places[constraint] = self.size + i + len(group) * own
            self.size += len(group) * group[0].columns.shape[1]
        self.base, self.matrix = np.nan_to_num(held), np.zeros((layout.size, self.size))
        self.bounds, self.search_bounds = np.empty((2, 2, self.size))
        for constraint, place in self.places.items():
            self.base[constraint.entries] = constraint.base
            self.matrix[np.ix_(constraint.entries, place)] = constraint.columns
            lower, upper = constraint.transform.bounds()
            lower, upper = np.maximum(lower, constraint.lower), np.minimum(upper, constraint.upper)
            self.bounds[:, place] = lower, upper
            # A bound on the sign of a Cholesky column would only trap an optimiser.
            lower = lower - np.inf if type(constraint.transform) is Cone else lower
            self.search_bounds[:, place] = lower, np.minimum(upper, constraint.cap)

    @cached_property
    def walls(self) -> dict[Constraint, tuple[np.ndarray, np.ndarray]]:
        """For each constraint that has walls, a base and a matrix: the slack of each wall is
        base + matrix @ points."""
        return {
            constraint: (constraint.walls[:, 0], constraint.walls[:, 1:] @ np.eye(self.size)[place])
            for constraint, place in self.places.items()
            if len(constraint.walls)
        }

    def is_at_wall(self, v: np.ndarray) -> bool:
        """Whether a search that ended at these coordinates has run into a wall."""
        points = self.points(v)
        return any(
            (base + matrix @ points).min() < TIGHT * points[self.places[constraint]].mean()
            for constraint, (base, matrix) in self.walls.items()
        )

    def points(self, v: np.ndarray) -> np.ndarray:
        return points(self.structure, v)

    @property
    def has_hidden_points(self) -> bool:
        """Whether there are more points than theta determines, as for a full VECH, whose
        coefficients are kept positive through larger matrices."""
        return any(x.weights.shape[1] > len(x.entries) for x in self.matrices)

    def points_of(self, standardised: np.ndarray) -> np.ndarray:
        """The points of standardised theta (..., entry). Hidden ones get one possible value."""
        points = np.empty((*standardised.shape[:-1], self.size))
        for constraint, place in self.places.items():
            points[..., place] = constraint.point(standardised)
        return points

    def coordinates_of(self, points: np.ndarray) -> np.ndarray:
        """The coordinates of many points (draw, coordinate) that meet the constraints."""
        v = np.empty_like(points)
        for constraint, place in self.places.items():
            try:
                v[:, place] = constraint.transform.interior_inverse(points[:, place])
            except np.linalg.LinAlgError:  # a draw that is singular but for rounding
                v[:, place] = [constraint.transform.inverse(x, 0.0) for x in points[:, place]]
        return v

    def inverse(self, points: np.ndarray, margin: float) -> np.ndarray:
        """The coordinates of the nearest allowed points, moved inside by about `margin`."""
        v = points.copy()
        for constraint, place in self.places.items():
            if type(constraint.transform) is not Transform:
                v[place] = constraint.transform.inverse(points[place], margin)
        lower, upper = self.search_bounds
        # A parameter such as omega may well be below the margin, so plain bounds get a hundredth.
        inset = np.minimum(margin * 1e-2, (upper - lower) / 4)
        return np.minimum(np.maximum(v, lower + inset), upper - inset)

    def on_bound(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the coordinates that are at a bound, and of the entries that this affects."""
        lower, upper = self.search_bounds
        low, high = v <= lower, v >= upper
        entries = np.zeros(len(self.base), dtype=bool)
        at_bound = low | high
        for constraint, place in self.places.items() if self.matrices or at_bound.any() else ():
            if isinstance(constraint.transform, Cone | Correlations):
                point = constraint.transform.forward(v[place, None])[:, 0]
                entries[constraint.entries] = constraint.transform.slack(point) < ROUNDING
            elif high[place].any():
                entries[constraint.entries] = True
            elif low[place].any():
                # Entry i is the one that direction i was made for.
                own = low[place] if len(constraint.entries) == len(place) else True
                entries[constraint.entries] = own
        return at_bound, entries
