"""The sampler's reparametrisation, called a *stretch*, which straightens the posterior's funnels.

A funnel is a region where one parameter's spread shrinks to zero as another moves. The data
identify omega / (1 - beta), so the range of omega shrinks with the *gap* 1 - beta. Likewise, near
a root r that ar and ma share, they identify (ar + ma) / √(1 - r²) and mu / (1 + ma). No single step
size suits both ends of a funnel, so the sampler moves these ratios in place of the points:

    points = offset + (ratios ∘ Π gap^power) @ mix

`mix` is triangular, and a point's factor does not change as the points that share it grow
together. So the Jacobian is the product of the factors.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_mgarch.core.parameters.constraints import ROUNDING
from bayes_mgarch.core.parameters.joint_transform import JointTransform
from bayes_mgarch.core.parameters.layout import Layout
from bayes_mgarch.core.parameters.transforms import Cone, Orthant, Transform
from bayes_mgarch.parts.base import Array, namespace
from bayes_mgarch.parts.parameters import Interval, Semidefinite
from bayes_mgarch.support import vech

# A funnel stops narrowing at a gap of this number over the sample size, because the data cannot
# tell a memory that outlasts the sample from an endless one.
_LEAST_GAP_TIMES_LENGTH = 2.0
# The least gap where the memory is spread over several series, so that the gap is approximate.
_LEAST_APPROXIMATE_GAP = 0.03
# The information on corr that DCC's start Q_1 = corr gives, roughly, as a share of what the whole
# sample would give if the correlations were constant.
_WEIGHT_OF_START = 0.2


class Sample(NamedTuple):
    """What the stretches need to know of the data."""

    length: int
    # The correlation matrix of the least-squares residuals.
    correlation: np.ndarray
    # Each series' mean, standardised.
    means: np.ndarray
    # A mask of the entries of theta that are measured from the centre of the data already.
    is_centred: np.ndarray


class Funnel(NamedTuple):
    """The gap `level` + weights · theta[memory], to a power, multiplies the `scaled` entries."""

    level: float
    weights: np.ndarray | float
    memory: np.ndarray
    scaled: np.ndarray
    power: float
    # Where the gap stops shrinking, if that is not settled by the sample's length.
    floor: float | None = None
    # Whether points count in the gap even if they are zeroed in the likelihood.
    whole: bool = False


class Stretch(NamedTuple):
    """The map from the sampler's ratios to points, by the formula above.

    Each gap is `gap_base` + points @ `gap_slopes`, and its square has `floor` added. The map runs
    alike on tensors, on arrays of draws and on complex numbers.
    """

    gap_base: Array
    gap_slopes: Array  # (point, gap)
    floor: Array
    powers: Array  # (gap, point)
    mix: Array
    offset: Array

    def log_factors(self, points: Array) -> Array:
        """The log of each point's factor. Their sum is the log Jacobian."""
        gaps = self.gap_base + points @ self.gap_slopes
        return 0.5 * namespace(points).log(gaps * gaps + self.floor) @ self.powers

    def __call__(self, ratios: Array) -> Array:
        return self.offset + (ratios * namespace(ratios).exp(self.log_factors(ratios))) @ self.mix

    def inverse(self, points: np.ndarray) -> np.ndarray:
        ratios = unmixed = np.linalg.solve(self.mix.T, points - self.offset)
        # The first pass settles the memories, and the second what is relative to them.
        for _ in range(2):
            ratios = unmixed * np.exp(-self.log_factors(ratios))
        return ratios


def _own(layout: Layout, name: str, series: int) -> np.ndarray:
    """A series' own entries of a parameter, over all lags."""
    entries = _of_series(layout, name, series)
    return entries[layout.is_own[entries]]


def _of_series(layout: Layout, name: str, series: int) -> np.ndarray:
    """The entries of a parameter in one series' equation."""
    return layout.index[name].take(series, layout.dims[name].index("series")).ravel()


def _may_pass_one(layout: Layout, name: str) -> bool:
    """Whether a series' own memory can be above 1, with negative terms across series beside it."""
    free = any(p.name == name and p.support == Interval() for p in layout.parameters)
    return free and not layout.is_own[layout.index[name]].all()


def _of_variances(layout: Layout, correlation: np.ndarray) -> Iterator[Funnel]:
    """The funnels of equations that give one series' variance each."""
    k = len(correlation)
    usual, trace = vech.pack(correlation, k), vech.pack(np.eye(k), k)
    forms = {p.name for p in layout.parameters if isinstance(p.support, Semidefinite)}
    for parameter in layout.parameters:
        name = parameter.relative_to or parameter.log_memory
        if name not in layout.index or "series" not in parameter.dims:
            continue
        entries, owners = layout.entries(parameter), layout.series_of(parameter)
        for i in np.unique(owners):
            row = entries[owners == i]
            if parameter.name in forms:
                # The data measure a quadratic form's value at the usual covariance, whatever
                # terms make it up. Let the trace, which is a coordinate, stand for that value.
                yield Funnel(0.0, trace, row, row, 1.0, floor=0.0, whole=True)
                yield Funnel(0.0, usual, row, row, -1.0, floor=0.0)
            if name in forms and parameter.name != name:
                memory = _of_series(layout, name, i)
                yield Funnel(1.0, -trace, memory, row, 1.0, _LEAST_APPROXIMATE_GAP, whole=True)
            elif name not in forms and not _may_pass_one(layout, name):
                memory = _own(layout, name, i)
                yield Funnel(1.0, -1.0, memory, np.setdiff1d(row, memory), 1.0)


def _of_pairs(layout: Layout, correlation: np.ndarray) -> Iterator[Funnel]:
    """The funnels of VECH, in which a pair's terms scale with the roots of both series' gaps."""
    k = len(correlation)
    for parameter in layout.parameters:
        if parameter.relative_to and parameter.dims[:1] == ("pair",):
            entries, memory = layout.entries(parameter), layout.index[parameter.relative_to]
            weights = vech.pack(correlation, k) if memory.ndim == 2 else 1.0
            for i, variance in enumerate(vech.diagonal(k)):
                for side in vech.indices(k):
                    scaled, own = entries[side == i].ravel(), memory[variance].ravel()
                    yield Funnel(1.0, -weights, own, scaled, 0.5, _LEAST_APPROXIMATE_GAP)


def _of_ridge(layout: Layout, root: str, other: str, k: int) -> Iterator[Funnel]:
    """The funnels of an ARMA mean. `root` names the shorter polynomial, and `other` the longer."""
    for i in range(k):
        shared = _own(layout, root, i)
        for sign in (-1.0, 1.0):
            yield Funnel(1.0, sign, shared, _of_series(layout, other, i), 0.5)
        yield Funnel(1.0, 1.0 if root == "ma" else -1.0, shared, _of_series(layout, "mu", i), 1.0)


def _scalable(transform: JointTransform) -> np.ndarray:
    """A mask of the points whose constraint holds for any positive multiple of them."""
    lower, upper = transform.search_bounds
    from_zero = (upper == np.inf) & ((lower == -np.inf) | (np.abs(lower) < ROUNDING))
    for constraint, place in transform.places.items():
        from_zero[place] &= type(constraint.transform) in (Transform, Orthant)
        from_zero[place] |= isinstance(constraint.transform, Cone)
    return from_zero


def _mixing(
    layout: Layout, transform: JointTransform, ridge: tuple[str, str] | None, sample: Sample
) -> tuple[np.ndarray, np.ndarray]:
    """The `mix` and `offset` of the formula above.

    They subtract the shared root from ar + ma to give the longer polynomial. Where `mu` is not
    measured from the centre of the data, they also add (I - Σ ar) times the series' means to it.
    """
    mix, offset = np.eye(transform.size), np.zeros(transform.size)
    base, matrix, unbounded = transform.base, transform.matrix, np.isinf(transform.bounds).all(0)

    def add(entry: int, weight: float, other: int, constant: float = 0.0) -> None:
        point = unbounded & (matrix[entry] != 0)
        mix[:, point] += weight * (mix @ matrix[other])[:, None]
        offset[point] += constant + weight * (base[other] + offset @ matrix[other])

    if ridge:
        root, longer = (layout.index[name].ravel() for name in ridge)
        for shared, entry in zip(root, longer, strict=False):
            add(entry, -1.0, shared)
        for i, mu in enumerate(layout.index["mu"]):
            means = sample.means * ~sample.is_centred[mu]
            add(mu, 0.0, mu, means[i])
            ar = layout.index["ar"][:, i]
            for entry, mean in np.broadcast(ar, means if ar.ndim == 2 else means[i]):
                add(mu, -mean, entry)
    return mix, offset


def stretching(
    layout: Layout,
    transform: JointTransform,
    ridge: tuple[str, str] | None,
    sample: Sample,
    zeroed: np.ndarray | None,
) -> Stretch | None:
    """The stretch of the points, or None if the model has no funnel. `zeroed` masks the points that
    count as zero in the likelihood.
    """
    correlation = sample.correlation
    funnels = [*_of_variances(layout, correlation), *_of_pairs(layout, correlation)]
    funnels += _of_ridge(layout, *ridge, len(correlation)) if ridge else []
    scalable, gaps = _scalable(transform), []
    in_forms = [e for found in transform.matrices if not found.constraint for e in found.entries]
    for level, weights, memory, scaled, power, floor, whole in funnels:
        points = scalable & transform.matrix[scaled].any(axis=0)
        weights = weights * np.ones(len(memory))
        slopes = weights @ transform.matrix[memory]
        if zeroed is not None and not whole:
            slopes = slopes * ~zeroed
        # A form with fixed entries has no scale of its own to move.
        if points.any() and slopes.any() and not np.isin(scaled, in_forms).any():
            floor = (_LEAST_GAP_TIMES_LENGTH / sample.length if floor is None else floor) ** 2
            base = level + weights @ transform.base[memory]
            gaps.append((base, slopes, floor, power * points))
    if not gaps:
        return None
    bases, rows, floors, powers = map(np.array, zip(*gaps, strict=True))
    return Stretch(bases, rows.T, floors, powers, *_mixing(layout, transform, ridge, sample))


def fading(layout: Layout, transform: JointTransform, correlation: np.ndarray) -> Stretch | None:
    """A stretch of the coordinates themselves, for DCC's `corr`, or None for other models.

    On average Q_t gives `corr` the weight 1 - w, where w = dcc_a / (1 - dcc_b). So as w grows, the
    posterior of all correlations widens around those of the sample.
    """
    for found in transform.matrices:
        name, constraint = found.parameter.weakly_identified_by, found.constraint
        if name and constraint and (share := transform.matrix[layout.index[name]] != 0).any():
            place, size = transform.places[constraint], transform.size
            powers, centre = np.zeros((1, size)), np.zeros(size)
            usual = correlation[np.tril_indices(len(correlation), -1)]
            powers[0, place], centre[place] = -1.0, constraint.transform.inverse(usual, 0.01)
            floor = np.array([_WEIGHT_OF_START**2])
            slopes = (_WEIGHT_OF_START / 2 - 1) * share[:, None]
            return Stretch(np.ones(1), slopes, floor, powers, np.eye(size), centre)
    return None
