"""Transforms from coordinates in a box onto the points that meet each kind of constraint.

Each works on coordinates (..., size, count), for `count` constraints of one size side by side. It
runs alike on tensors, on arrays of draws, and on the complex numbers that give its derivatives.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mgarch.parts.base import Array, namespace
from bayes_mgarch.support import vech


@dataclass(frozen=True)
class Transform:
    """The identity, for one entry with at most bounds. It is also the base of the others."""

    order: int = 1

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The box on which the map is one to one."""
        return np.array([-np.inf]), np.array([np.inf])

    @cached_property
    def size(self) -> int:
        """The number of coordinates of one constraint."""
        return len(self.bounds()[0])

    def forward(self, v: Array) -> Array:
        """The points at the coordinates v."""
        return v

    def log_jacobian(self, v: Array) -> Array | float:
        """The log Jacobian of `forward` up to a constant, summed over the constraints."""
        return 0.0

    def inverse(self, point: np.ndarray, margin: float) -> np.ndarray:
        """The coordinates of one constraint's point, moved inside by about `margin`."""
        return point

    def interior_inverse(self, points: Array) -> Array:
        """The coordinates of points (..., size) that lie strictly inside the constraint. Unlike
        `inverse`, it takes many draws at once, and for a matrix it also takes tensors."""
        return points

    def slack(self, point: np.ndarray) -> float:
        """How far a point is inside the constraint. It is negative outside."""
        return np.inf


@dataclass(frozen=True)
class Orthant(Transform):
    """Non-negative numbers."""

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(self.order), np.full(self.order, np.inf)

    def inverse(self, point: np.ndarray, margin: float) -> np.ndarray:
        return np.maximum(point, margin)

    def slack(self, point: np.ndarray) -> float:
        return point.min()


@dataclass(frozen=True)
class Simplex(Transform):
    """Non-negative weights that sum to less than 1. Each coordinate is the fraction that a weight
    takes of what the earlier ones leave (stick breaking).
    """

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        # A fraction of exactly 1 would leave the later coordinates without any effect.
        return np.zeros(self.order), np.full(self.order, 1 - 1e-8)

    def forward(self, v: Array) -> Array:
        weights, left = [v[..., :1, :]], 1 - v[..., :1, :]
        for j in range(1, self.order):
            weights.append(left * v[..., j : j + 1, :])
            left = left - weights[-1]
        return namespace(v).concatenate(weights, axis=-2)

    def log_jacobian(self, v: Array) -> Array:
        later = np.arange(self.order)[::-1, None].astype(float)
        return (later * namespace(v).log(1 - v))[..., :-1, :].sum(axis=(-2, -1))

    def inverse(self, point: np.ndarray, margin: float) -> np.ndarray:
        weights = np.maximum(point, margin)
        if (sums := weights.cumsum())[-1] > 1 - margin:
            weights, sums = np.array([weights, sums]) * ((1 - margin) / sums[-1])
        return weights / np.maximum(1 - (sums - weights), 1e-300)

    def interior_inverse(self, points: Array) -> Array:
        return points / np.maximum(1 - (np.cumsum(points, axis=-1) - points), 1e-300)

    def slack(self, point: np.ndarray) -> float:
        return min(point.min(), 1 - point.sum())


def _gram(v: Array, table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Array:
    """Entries (rows, columns) of L L′, where L[i, j] = v[table[i, j]], or 0 where that is -1."""
    used = ((table[rows] >= 0) & (table[columns] >= 0))[..., None].astype(float)
    return (v[..., table[rows], :] * v[..., table[columns], :] * used).sum(axis=-2)


def _factor(matrix: np.ndarray, margin: float) -> np.ndarray:
    """A lower triangular root of the nearest semidefinite matrix, shrunk toward the identity."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 0)
    values = (1 - margin) * values + margin * max(values.mean(), margin)
    triangle = np.linalg.qr((vectors * np.sqrt(values)).T, mode="r")
    return triangle.T * np.where(triangle.diagonal() < 0, -1, 1)


@dataclass(frozen=True)
class Cone(Transform):
    """Packed positive semidefinite matrices, from their Cholesky factors."""

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        on_diagonal = np.equal(*vech.indices(self.order))
        return np.where(on_diagonal, 0, -np.inf), np.full(len(on_diagonal), np.inf)

    def forward(self, v: Array) -> Array:
        table = np.where(np.tri(self.order), vech.positions(self.order), -1)
        return _gram(v, table, *vech.indices(self.order))

    def log_jacobian(self, v: Array) -> Array:
        logs = namespace(v).log(v[..., vech.diagonal(self.order), :])
        return (np.arange(self.order, 0.0, -1)[:, None] * logs).sum(axis=(-2, -1))

    def inverse(self, point: np.ndarray, margin: float) -> np.ndarray:
        return vech.pack(_factor(vech.unpack(point), margin), self.order)

    def interior_inverse(self, points: Array) -> Array:
        matrices = points[..., vech.positions(self.order)]
        return vech.pack(namespace(points).linalg.cholesky(matrices), self.order)

    def slack(self, point: np.ndarray) -> float:
        return np.linalg.eigvalsh(vech.unpack(point))[0]


@dataclass(frozen=True)
class Shell(Cone):
    """Positive semidefinite matrices, from the length and direction of their Cholesky factor.

    The first coordinate is the length of the packed factor. Each later entry of the factor takes a
    fraction of the length that is left, and the first entry has the rest.
    """

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        # The fractions stop short of ±1, where the logarithm of what is left would be infinite.
        lower, upper = np.clip(super().bounds(), -1 + 1e-8, 1 - 1e-8)
        upper[0] = np.inf
        return lower, upper

    def _log_lengths(self, v: Array) -> Array:
        """The log of the length that is left before each later entry, and after the last."""
        log, size = namespace(v).log, vech.size(self.order)
        kept = np.tri(size, size - 1, -1) @ log(1 - v[..., 1:, :] * v[..., 1:, :])
        return log(v[..., :1, :]) + 0.5 * kept

    def _factor(self, v: Array) -> Array:
        xp = namespace(v)
        left = xp.exp(self._log_lengths(v))
        return xp.concatenate([left[..., -1:, :], v[..., 1:, :] * left[..., :-1, :]], axis=-2)

    def forward(self, v: Array) -> Array:
        return super().forward(self._factor(v))

    def log_jacobian(self, v: Array) -> Array:
        left = self._log_lengths(v)
        polar = (left[..., :-1, :].sum(-2) + left[..., 0, :] - left[..., -1, :]).sum(axis=-1)
        return polar + super().log_jacobian(self._factor(v))

    def inverse(self, point: np.ndarray, margin: float) -> np.ndarray:
        factor = super().inverse(point, margin)
        left = np.sqrt(factor[0] ** 2 + np.cumsum(factor[:0:-1] ** 2)[::-1] + 1e-300)
        return np.concatenate([left[:1], factor[1:] / left])


@dataclass(frozen=True)
class Correlations(Transform):
    """The entries below the diagonal of L L′ scaled to a unit diagonal, for unit triangular L."""

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        free = np.full(vech.size(self.order - 1), np.inf)
        return -free, free

    def _lengths(self, v: Array) -> Array:
        """The squared length of each row of L."""
        rows = np.tril_indices(self.order, -1)[0]
        return 1 + np.eye(self.order)[:, rows] @ (v * v)

    def forward(self, v: Array) -> Array:
        rows, columns = np.tril_indices(self.order, -1)
        table = np.full((self.order, self.order), -1)
        table[rows, columns] = np.arange(len(rows))
        lengths = self._lengths(v)
        # Row j ends in a 1, which meets row i at its entry (i, j).
        products = v + _gram(v, table, rows, columns)
        return products / namespace(v).sqrt(lengths[..., rows, :] * lengths[..., columns, :])

    def log_jacobian(self, v: Array) -> Array:
        return -(self.order + 1) / 2 * namespace(v).log(self._lengths(v)).sum(axis=(-2, -1))

    def matrix(self, points: Array) -> Array:
        """The correlation matrices (..., k, k) with these entries below the diagonal."""
        (rows, columns), identity = np.tril_indices(self.order, -1), np.eye(self.order)
        table = np.zeros(identity.shape, dtype=int)
        table[rows, columns] = table[columns, rows] = np.arange(len(rows))
        return points[..., table] * (1 - identity) + identity

    def interior_inverse(self, points: Array) -> Array:
        rows, columns = np.tril_indices(self.order, -1)
        root = namespace(points).linalg.cholesky(self.matrix(points))
        return root[..., rows, columns] / root[..., rows, rows]

    def inverse(self, point: np.ndarray, margin: float) -> np.ndarray:
        # Some shrinkage is needed even without a margin, as the root's diagonal is a divisor.
        root = _factor(self.matrix(point), max(margin**2, 1e-14))
        return (root / root.diagonal()[:, None])[np.tril_indices(self.order, -1)]

    def slack(self, point: np.ndarray) -> float:
        return np.linalg.eigvalsh(self.matrix(point))[0]
