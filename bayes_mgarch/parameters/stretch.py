"""Coordinates in which the posterior's known funnels are straight tubes.

The data measure a variance equation's terms relative to 1 - its own memory, so that as beta nears
1 the room for omega shrinks to nothing. Near a root r that ar and ma share, they measure ar + ma
relative to √(1 - r²), and mu relative to 1 + ma. No one step size suits both ends of such a
funnel. So the sampler moves the ratios:

    points = offset + (ratios ∘ Π gap^power) @ mix

Neither a gap nor what `mix` adds to a point depends on that point, so the Jacobian is Π gap^power.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_mgarch.parameters.constraints import ROUNDING
from bayes_mgarch.parameters.joint_transform import JointTransform
from bayes_mgarch.parameters.layout import Layout
from bayes_mgarch.parameters.transforms import Orthant, Transform
from bayes_mgarch.parts.base import Array, namespace

# A memory longer than the sample is as good as endless, and there a funnel stops narrowing.
_ROWS_TO_FORGET = 2.0

type Funnel = tuple[np.ndarray, float, np.ndarray, float]
"""gap = 1 + sign Σ theta[memory] scales some entries by a power: (memory, sign, entries, power)."""


class Stretch(NamedTuple):
    """It runs on tensors, on arrays of draws and on complex numbers alike."""

    gap_base: Array
    gap_slopes: Array  # (point, gap)
    floor: Array
    powers: Array  # (gap, point)
    mix: Array
    offset: Array

    def log_factors(self, points: Array) -> Array:
        gaps = self.gap_base + points @ self.gap_slopes
        return 0.5 * namespace(points).log(gaps * gaps + self.floor) @ self.powers

    def __call__(self, ratios: Array) -> Array:
        return self.offset + (ratios * namespace(ratios).exp(self.log_factors(ratios))) @ self.mix

    def inverse(self, points: np.ndarray) -> np.ndarray:
        unmixed = np.linalg.solve(self.mix.T, points - self.offset)
        return unmixed * np.exp(-self.log_factors(unmixed))


def _own(layout: Layout, name: str, series: int) -> np.ndarray:
    """A series' own entries of a parameter, over all lags."""
    entries = _of_series(layout, name, series)
    return entries[layout.is_own[entries]]


def _of_series(layout: Layout, name: str, series: int) -> np.ndarray:
    return layout.index[name].take(series, layout.dims[name].index("series")).ravel()


def _of_variances(layout: Layout) -> Iterator[Funnel]:
    for parameter in layout.parameters:
        name = parameter.relative_to or parameter.log_memory
        if name in layout.index and "series" in parameter.dims:
            entries, owners = layout.entries(parameter), layout.series_of(parameter)
            for i in np.unique(owners):
                memory = _own(layout, name, i)
                yield memory, -1.0, np.setdiff1d(entries[owners == i], memory), 1.0


def _of_ridge(layout: Layout, root: str, other: str, k: int) -> Iterator[Funnel]:
    for i in range(k):
        shared = _own(layout, root, i)
        for sign in (-1.0, 1.0):
            yield shared, sign, _of_series(layout, other, i), 0.5
        yield shared, 1.0 if root == "ma" else -1.0, _of_series(layout, "mu", i), 1.0


def _scalable(transform: JointTransform) -> np.ndarray:
    """A mask of the points that are their own coordinates, on a line or a half-line from 0."""
    lower, upper = transform.search_bounds
    plain = np.zeros(transform.size, dtype=bool)
    for constraint, place in transform.places.items():
        plain[place] = type(constraint.transform) in (Transform, Orthant)
    return plain & (upper == np.inf) & ((lower == -np.inf) | (np.abs(lower) < ROUNDING))


def stretching(
    layout: Layout,
    transform: JointTransform,
    ridge: tuple[str, str] | None,
    means: np.ndarray,
    rows: int,
) -> Stretch | None:
    """For series with these standardised means; None if the model has no such funnel."""
    base, matrix, scalable = transform.base, transform.matrix, _scalable(transform)
    funnels, mix, offset = (
        list(_of_variances(layout)),
        np.eye(transform.size),
        np.zeros(transform.size),
    )

    def points_of(entries: np.ndarray) -> np.ndarray:
        return scalable & matrix[entries].any(axis=0)

    def add(entry: int, weight: float, other: int) -> None:
        """Add weight × theta[other], as it is by now, to the entry's point if that is unbounded."""
        point = points_of(np.array([entry])) & (transform.bounds[0] == -np.inf)
        mix[:, point] += weight * (mix @ matrix[other])[:, None]
        offset[point] += weight * (base[other] + offset @ matrix[other])

    if ridge:
        root, other = ridge
        funnels += _of_ridge(layout, root, other, len(means))
        for shared, entry in zip(layout.index[root].flat, layout.index[other].flat, strict=False):
            add(entry, -1.0, shared)
        # mu is (I - Σ ar) times the mean, and a small remainder.
        for i, mu in enumerate(layout.index["mu"]):
            offset[points_of(np.array([mu])) & (transform.bounds[0] == -np.inf)] += means[i]
            ar = layout.index["ar"][:, i]
            for entry, mean in np.broadcast(ar, means if ar.ndim == 2 else means[i]):
                add(mu, -mean, entry)
    gaps = [
        (
            1 + sign * base[memory].sum(),
            sign * matrix[memory].sum(axis=0),
            power * points_of(entries),
        )
        for memory, sign, entries, power in funnels
        if points_of(entries).any() and matrix[memory].any()
    ]
    if not gaps:
        return None
    gap_base, gap_slopes, powers = map(np.array, zip(*gaps, strict=True))
    floor = np.array([(_ROWS_TO_FORGET / rows) ** 2])
    return Stretch(gap_base, gap_slopes.T, floor, powers, mix, offset)
