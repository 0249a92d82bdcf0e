"""Straighten the ridges that squares bend.

The data pin down a few sums, such as the long-run covariance, far more tightly than any one
parameter. BEKK's matrices and the Cholesky factors enter those sums squared, so along them such a
ridge is a parabola, on which NUTS must take tiny steps. A shear moves the tight directions by the
quadratic in the loose ones that keeps the gradient at zero.
"""

from itertools import combinations_with_replacement

import numpy as np

from bayes_mgarch.core.likelihood.density import Shear
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters.transforms import Cone
from bayes_mgarch.inference.mle.objective import Objective
from bayes_mgarch.inference.sampling.geometry import Geometry

# The shear knows no bounds, so it moves only coordinates this many standard deviations from one.
MIN_SDS_FROM_BOUND = 6.0
# A direction whose standard deviation is below this has a square too small to bend anything.
TIGHT_SD = 0.015
# The cost grows with the square of the number of loose directions, so at most this many are used.
MAX_LOOSE_DIRECTIONS = 24
# The step of the second differences, in standard deviations. It must stay inside the bounds.
DIFFERENCE_STEP = 0.2


def _squared(problem: Problem) -> np.ndarray:
    """A mask of the coordinates that enter the likelihood squared."""
    transform, layout = problem.transform, problem.layout
    squared = np.zeros(transform.size, dtype=bool)
    for constraint, place in transform.places.items():
        squared[place] = isinstance(constraint.transform, Cone)
    for parameter in layout.parameters:
        if parameter.signless:
            squared |= transform.matrix[layout.entries(parameter).ravel()].any(axis=0)
    return squared


def straightening(objective: Objective, geometry: Geometry) -> Shear | None:
    """The shear that straightens the ridges at a mode; None if nothing is squared and tight."""
    v, squared = geometry.origin, _squared(objective.problem)
    if not squared.any():
        return None
    precision = np.linalg.inv(geometry.covariance)
    gaps = np.minimum(v - objective.lower, objective.upper - v)
    movable = squared & (gaps > MIN_SDS_FROM_BOUND * geometry.sd)
    curvatures, directions = np.linalg.eigh(precision[np.ix_(movable, movable)])
    is_tight = curvatures > TIGHT_SD**-2
    if not is_tight.any():
        return None
    axes = np.eye(len(v))
    tight = axes[:, movable] @ directions[:, is_tight]
    loose = np.hstack([axes[:, movable] @ directions[:, ~is_tight], axes[:, ~movable]])
    if not loose.size:
        return None
    # Independent standard scores of the loose directions, those that move squares most first.
    reader = loose @ np.linalg.inv(np.linalg.cholesky(loose.T @ geometry.covariance @ loose)).T
    turn = np.linalg.svd((geometry.covariance @ reader)[squared], full_matrices=False)[2]
    reader = reader @ turn[:MAX_LOOSE_DIRECTIONS].T
    steps, count = DIFFERENCE_STEP * (geometry.covariance @ reader).T, reader.shape[1]

    def bend(step: np.ndarray) -> np.ndarray:
        """How far the ridge is from the straight line, a step away on either side."""
        ends = [objective(v + step), objective(v - step)]
        if not all(np.isfinite(value) for value, _ in ends):
            return np.zeros(tight.shape[1])
        return (0.5 * (ends[0][1] + ends[1][1]) - at_mode) @ tight / curvatures[is_tight]

    at_mode, quadratic = objective(v)[1], np.zeros((count, count, tight.shape[1]))
    along = [bend(step) for step in steps]
    for i, j in combinations_with_replacement(range(count), 2):
        both = along[i] if i == j else (bend(steps[i] + steps[j]) - along[i] - along[j]) / 2
        quadratic[i, j] = quadratic[j, i] = both / DIFFERENCE_STEP**2
    return Shear(v, reader, quadratic.reshape(count**2, -1), tight.T)
