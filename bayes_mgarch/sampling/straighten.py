"""Straighten the ridges that Cholesky factors bend.

The data pin down a few linear combinations of the parameters, such as the long-run covariance,
far more tightly than any one. A matrix is quadratic in its factor, so along the factor such a
ridge is a parabola, on which NUTS must take tiny steps. The shear lets the coordinates that are
far from any bound take up the curvature.
"""

import numpy as np

from bayes_mgarch.likelihood.density import Shear
from bayes_mgarch.mle.objective import Objective
from bayes_mgarch.parameters.joint_transform import slopes_of
from bayes_mgarch.parameters.transforms import Cone

# In standard deviations: this far from a bound, a coordinate acts all but linearly.
_FAR = 6.0
# A prior's worth of information, which bounds the shear where the likelihood is flat.
_RIDGE = 25.0


def straightening(objective: Objective, v: np.ndarray, sd: np.ndarray) -> Shear | None:
    """For a posterior with this mode and these deviations; None if it has no such matrix."""
    transform = objective.problem.transform
    if not any(isinstance(kind, Cone) for kind, _ in transform.structure):
        return None
    absorbs = np.minimum(v - objective.lower, objective.upper - v) > _FAR * sd
    for constraint, place in transform.places.items():
        if isinstance(constraint.transform, Cone):
            # Of a Cholesky factor, the first column is nearly linear if its first entry is large.
            first = place[: constraint.transform.order]
            absorbs[place] = False
            absorbs[first] = v[first[0]] > _FAR * np.maximum(sd[first], sd[first[0]])
    jacobian = slopes_of(transform.points, v)
    # Along the points, which the scores along the coordinates are a linear mix of.
    scores = np.linalg.solve(jacobian.T, objective.scores(v))
    cross = scores @ scores.T @ jacobian[:, absorbs]
    own = jacobian[:, absorbs].T @ cross + np.diag(_RIDGE / (1 + v[absorbs] ** 2))
    on_points = np.zeros((len(v), len(v)))
    on_points[:, absorbs] = -np.linalg.solve(own, cross.T).T
    # Its linear part is taken out again, so that the mode and the curvature there stay.
    on_coordinates = -(jacobian * ~absorbs).T @ on_points
    offset = -transform.points(v) @ on_points - v @ on_coordinates
    return Shear(1.0 * ~absorbs, v * absorbs, on_points, on_coordinates, offset)
