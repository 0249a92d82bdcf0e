"""Coordinates for the free parameters, in which every constraint is a bound.

    coordinates v, in a box  →  points of the shapes  →  standardised theta, linear in the points

The optimiser works on the box, and so can stop exactly on a bound. The sampler works on a
smooth map onto its interior.
"""

from collections import defaultdict

import numpy as np

from bayes_mgarch.parameters.constraints import ROUNDING, Region, matrices, regions
from bayes_mgarch.parameters.layout import Layout
from bayes_mgarch.parameters.transforms import Cone, Correlations, Shape
from bayes_mgarch.parts.base import Array, namespace

type Structure = tuple[tuple[Shape, int], ...]
"""Each shape and its count of regions, in the order of their coordinates."""


def _by_shape(structure: Structure, v: Array) -> list[tuple[Shape, Array]]:
    lead, pieces, begin = (v.shape[0],) if v.ndim == 2 else (), [], 0
    for shape, count in structure:
        size = len(shape.bounds()[0])
        pieces.append((shape, v[..., begin : begin + size * count].reshape((*lead, size, count))))
        begin += size * count
    return pieces


def points(structure: Structure, v: Array) -> Array:
    """The shapes' points, laid out as the coordinates (coordinate,) or (draw, coordinate) are."""
    flat = (v.shape[0], -1) if v.ndim == 2 else (-1,)
    mapped = [shape.forward(piece).reshape(flat) for shape, piece in _by_shape(structure, v)]
    return namespace(v).concatenate(mapped, axis=-1) if mapped else v


def log_jacobian(structure: Structure, v: Array) -> Array:
    return sum(shape.log_jacobian(piece) for shape, piece in _by_shape(structure, v))


class Chart:
    """standardised theta = base + matrix @ points(v)."""

    def __init__(self, layout: Layout, held: np.ndarray, limits: np.ndarray, k: int) -> None:
        """`held` is standardised theta with NaN where it is free; `limits` are extra bounds."""
        self.matrices = list(matrices(layout, held, k))
        alike: dict[Shape, list[Region]] = defaultdict(list)
        for region in regions(layout, held, self.matrices, limits):
            alike[region.shape].append(region)
        self.structure: Structure = tuple((shape, len(group)) for shape, group in alike.items())
        self.places: dict[Region, np.ndarray] = {}
        self.size = 0
        for group in alike.values():
            for i, region in enumerate(group):
                self.places[region] = (
                    self.size + i + len(group) * np.arange(region.columns.shape[1])
                )
            self.size += len(group) * group[0].columns.shape[1]
        self.base, self.matrix = np.nan_to_num(held), np.zeros((layout.size, self.size))
        self.bounds, self.search_bounds = np.empty((2, 2, self.size))
        for region, place in self.places.items():
            self.base[region.entries] = region.base
            self.matrix[np.ix_(region.entries, place)] = region.columns
            lower, upper = region.shape.bounds()
            lower, upper = np.maximum(lower, region.lower), np.minimum(upper, region.upper)
            self.bounds[:, place] = lower, upper
            # A bound on the sign of a Cholesky column would only trap an optimiser.
            lower = lower - np.inf if isinstance(region.shape, Cone) else lower
            self.search_bounds[:, place] = lower, np.minimum(upper, region.cap)

    def points(self, v: np.ndarray) -> np.ndarray:
        return points(self.structure, v)

    def jacobian(self, v: np.ndarray) -> np.ndarray:
        """Of the points (point, coordinate), exact by a complex step."""
        return 1e30 * self.points(v + 1e-30j * np.eye(self.size)).imag.T

    def coordinates(self, standardised: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """The coordinates of the nearest allowed values, moved inside by about `margin`."""
        v = np.empty(self.size)
        for region, place in self.places.items():
            v[place] = region.shape.inverse(region.point(standardised), margin)
        lower, upper = self.search_bounds
        inset = np.minimum(margin * 1e-2, (upper - lower) / 4)
        return np.clip(v, lower + inset, upper - inset)

    def on_bound(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the coordinates that are held at a bound, and the entries that are on one."""
        lower, upper = self.search_bounds
        low, high = v <= lower, v >= upper
        entries = np.zeros(len(self.base), dtype=bool)
        for region, place in self.places.items():
            touched = region.columns != 0
            if isinstance(region.shape, Cone | Correlations):
                point = region.shape.forward(v[place, None])[:, 0]
                entries[region.entries] = region.shape.slack(point) < ROUNDING
            elif high[place].any():
                entries[region.entries] = True
            elif low[place].any():
                # Entry i is the one that direction i was made for.
                own = low[place] if touched.shape[0] == touched.shape[1] else True
                entries[region.entries] = own
        return low | high, entries
