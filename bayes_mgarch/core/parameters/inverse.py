"""From points back to coordinates, for many draws at once or for tensors."""

import numpy as np

from bayes_mgarch.core.parameters.joint_transform import JointTransform
from bayes_mgarch.core.parameters.transforms import Cone, Correlations, Simplex, Transform
from bayes_mgarch.parts.base import Array, namespace
from bayes_mgarch.support import vech


def factor_of(transform: Transform, point: Array) -> Array:
    """The coordinates of a positive definite `Cone`'s or `Correlations`' point (..., entry)."""
    k, cholesky = transform.order, namespace(point).linalg.cholesky
    if isinstance(transform, Cone):
        return vech.pack(cholesky(point[..., vech.positions(k)]), k)
    rows, columns = np.tril_indices(k, -1)
    table = np.zeros((k, k), dtype=int)
    table[rows, columns] = table[columns, rows] = np.arange(len(rows))
    root = cholesky(point[..., table] * (1 - np.eye(k)) + np.eye(k))
    return root[..., rows, columns] / root[..., rows, rows]


def _inverse(transform: Transform, points: np.ndarray) -> np.ndarray:
    if isinstance(transform, Simplex):
        left = 1 - (np.cumsum(points, axis=-1) - points)
        return points / np.maximum(left, 1e-300)
    if not isinstance(transform, Cone | Correlations):
        return points
    try:
        return factor_of(transform, points)
    except np.linalg.LinAlgError:  # a draw that is singular but for rounding
        return np.array([transform.inverse(point, 0.0) for point in points])


def coordinates_of(transform: JointTransform, points: np.ndarray) -> np.ndarray:
    """Of points (draw, coordinate) that meet the constraints."""
    v = np.empty_like(points)
    for constraint, place in transform.places.items():
        v[:, place] = _inverse(constraint.transform, points[:, place])
    return v


def has_hidden_points(transform: JointTransform) -> bool:
    """Whether theta leaves some points open: a full VECH is constrained through larger matrices."""
    return any(x.weights.shape[1] > len(x.entries) for x in transform.matrices)


def points_of(transform: JointTransform, standardised: np.ndarray) -> np.ndarray:
    """Of standardised theta (draw, entry). Hidden points are given one of their possible values."""
    points = np.empty((len(standardised), transform.size))
    for constraint, place in transform.places.items():
        if len(place) > len(constraint.entries):
            points[:, place] = [constraint.point(x) for x in standardised]
        else:
            target = standardised[:, constraint.entries] - constraint.base
            points[:, place] = target @ np.linalg.pinv(constraint.columns).T
    return points
