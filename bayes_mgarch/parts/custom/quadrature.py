"""Probabilities, quantiles and moments of a density, for many sets of its parameters at once.

Integrals run over t = arcsinh z, in which a power tail decays exponentially. Each set of parameters
has its own intervals of t. They are halved until two quadrature rules agree, so they close in on
any kink or jump. SciPy's adaptive rules would take one set at a time, or share the intervals.
"""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

type LogWeight = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""The logarithm of a function of |z| and of one coefficient, such as a power."""

# The intervals end at this |t|, where |z| is 1e17. Beyond it a tail is taken for an exact power.
FAR = 40.0
# The first intervals shrink towards 0, where a fractional power of |z| is not smooth.
_POSITIVE_EDGES = FAR / 2.0 ** np.arange(15, -1, -1)
_FIRST_EDGES = np.concatenate([-_POSITIVE_EDGES[::-1], [0.0], _POSITIVE_EDGES])
# Gauss's rule gives the integrals. Lobatto's, of the same degree, checks them: it has nodes at
# both ends, so no kink can hide there. Both are for the interval from -1 to 1.
_NODES, _WEIGHTS = legendre.leggauss(8)
_POLYNOMIAL = legendre.Legendre.basis(len(_NODES))
_CHECK_NODES = np.concatenate([[-1.0], _POLYNOMIAL.deriv().roots().real, [1.0]])
_CHECK_WEIGHTS = 2 / (len(_NODES) * len(_CHECK_NODES) * _POLYNOMIAL(_CHECK_NODES) ** 2)
# The error allowed in an interval, relative to the density there, so that tails are accurate too.
_PRECISION = 1e-11
# An error in a probability that is too small to matter in any tail.
_NEGLIGIBLE = 1e-30
# After this many halvings an interval is as narrow as floats allow.
_MOST_HALVINGS = 55
# A density that needs more intervals than this at once oscillates, and halving would never end.
_MOST_OPEN_INTERVALS = 200
# A tail that decays more slowly than this in t is level but for rounding, and has no integral.
_LEAST_DECAY = 1e-9
# Newton's method stops after a step of this share of the interval. Its error is about the square.
_LAST_STEP = 1e-5
# In an interval that is not rough, a density stays below this times its highest value at a node.
_HEADROOM = 1.2
# This many points are worked on together, which keeps their arrays in the processor's cache.
_BLOCK = 4096


def _in_blocks(function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """An elementwise function of vectors, applied to arrays that broadcast against each other."""
    arrays = np.broadcast_arrays(*arrays)
    result = np.empty(arrays[0].shape)
    # Far out, a density overflows or underflows on its way to 0.
    with np.errstate(all="ignore"):
        for start in range(0, result.size, _BLOCK):
            block = slice(start, start + _BLOCK)
            result.flat[block] = function(*(x.flat[block] for x in arrays))
    return result


def _spread(nodes: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A rule's nodes in each interval from a to b, as an array (node, interval)."""
    return a + (b - a) / 2 * (1 + nodes[:, None])


class Quadrature:
    """The distribution with the density exp(log_density(z, *values)), for each row of `values`.

    The methods take `row`, an array of row numbers that broadcasts against their other argument.
    """

    def __init__(self, log_density: Callable[..., np.ndarray], values: np.ndarray) -> None:
        self._log_density, self.values = log_density, values
        self.rows = np.arange(len(values))
        self._edges = self._refined_edges()
        self._cumulative: dict[int, np.ndarray] = {}

    def _log_integrand(self, row: np.ndarray, t: np.ndarray) -> np.ndarray:
        """The log density of t. Where the formula is undefined, the density is 0."""
        logs = self._log_density(np.sinh(t), *self.values[row].T) + np.log(np.cosh(t))
        return np.where(logs < np.inf, logs, -np.inf)

    def _integral(self, row: np.ndarray, a: np.ndarray, b: np.ndarray, order: int) -> np.ndarray:
        """E[z^order 1(a < t < b)], for a and b within one interval."""
        t = _spread(_NODES, a, b)
        density = np.exp(self._log_integrand(row, t))
        return (b - a) / 2 * (_WEIGHTS @ (density * np.sinh(t) ** order if order else density))

    def _is_rough(self, row: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Whether the two rules disagree on the probability between a and b."""
        density = np.exp(self._log_integrand(row, _spread(_CHECK_NODES, a, b)))
        error = np.abs((b - a) / 2 * (_CHECK_WEIGHTS @ density) - self._integral(row, a, b, 0))
        return error > _PRECISION * np.minimum(density.max(axis=0), 1) + _NEGLIGIBLE

    def _refined_edges(self) -> np.ndarray:
        """The ends (row, edge) of the intervals. A row that needs fewer repeats its last."""
        row = self.rows.repeat(len(_FIRST_EDGES) - 1)
        a, b = (np.tile(x, len(self.rows)) for x in (_FIRST_EDGES[:-1], _FIRST_EDGES[1:]))
        found = [row + 1j * a]  # complex numbers sort by their real part first
        for _ in range(_MOST_HALVINGS):
            is_rough = _in_blocks(self._is_rough, row, a, b) > 0
            is_rough &= np.bincount(row)[row] <= _MOST_OPEN_INTERVALS
            row, a, b = row[is_rough], a[is_rough], b[is_rough]
            middle = (a + b) / 2
            found.append(row + 1j * middle)
            row, a, b = np.tile(row, 2), np.hstack([a, middle]), np.hstack([middle, b])
        starts = np.sort(np.concatenate(found))
        counts = np.bincount(starts.real.astype(int))
        edges = np.full((len(counts), counts.max() + 1), FAR)
        edges[np.arange(edges.shape[1]) < counts[:, None]] = starts.imag
        return edges

    def _tail(self, side: int, log_weight: LogWeight, row: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The weight's integral beyond the last interval on one side, or inf if it diverges."""
        t = np.array([[FAR - 1], [FAR]])
        near, far = self._log_integrand(row, side * t) + log_weight(np.sinh(t), c)
        beyond = np.where(near - far > _LEAST_DECAY, np.exp(far) / (near - far), np.inf)
        return np.where(far == -np.inf, 0.0, beyond)

    def half_mean(
        self, row: np.ndarray, side: int, log_weight: LogWeight, c: np.ndarray
    ) -> np.ndarray:
        """E[exp(log_weight(|z|, c)) 1(side z > 0)], for a `side` of -1 or 1."""

        def of_block(row: np.ndarray, c: np.ndarray) -> np.ndarray:
            total = self._tail(side, log_weight, row, c)
            edges = np.maximum(side * self._edges[row].T, 0)
            for a, b in pairwise(edges):
                if (own := np.flatnonzero(a != b)).size:
                    t = _spread(_NODES, a[own], b[own])
                    logs = self._log_integrand(row[own], side * t) + log_weight(np.sinh(t), c[own])
                    total[own] += np.abs(b - a)[own] / 2 * (_WEIGHTS @ np.exp(logs))
            return total

        return _in_blocks(of_block, row, c)

    def _up_to_edges(self, order: int) -> np.ndarray:
        """E[z^order 1(t < edge)] as an array (row, edge), and then the whole moment."""
        if order not in self._cumulative:
            rows, a, b = self.rows[:, None], self._edges[:, :-1], self._edges[:, 1:]
            inner = _in_blocks(partial(self._integral, order=order), rows, a, b)
            left, right = (
                _in_blocks(partial(self._tail, side, log_power), rows, np.array(order))
                for side in (-1, 1)
            )
            with np.errstate(invalid="ignore"):  # two infinite tails leave the mean undefined
                self._cumulative[order] = np.hstack([(-1) ** order * left, inner, right]).cumsum(1)
        return self._cumulative[order]

    def moment(self, order: int) -> np.ndarray:
        """E z^order for each row. That of order 0 is the integral of the density."""
        return self._up_to_edges(order)[:, -1]

    def _keys(self, rising: np.ndarray) -> np.ndarray:
        """An array (row, edge) whose rows rise, as one sorted vector for `_interval`."""
        return (self.rows[:, None] + 1j * rising).ravel()

    @cached_property
    def _sorted_edges(self) -> np.ndarray:
        return self._keys(self._edges)

    @cached_property
    def _sorted_probabilities(self) -> np.ndarray:
        return self._keys(self._up_to_edges(0)[:, :-1])

    def _interval(self, keys: np.ndarray, row: np.ndarray, value: np.ndarray) -> np.ndarray:
        """The number of the interval in which each value lies, among its row's sorted keys."""
        width = self._edges.shape[1]
        return np.clip(np.searchsorted(keys, row + 1j * value) - 1 - row * width, 0, width - 2)

    def partial_moment(self, row: np.ndarray, order: int, x: np.ndarray) -> np.ndarray:
        """E[z^order 1(z < x)]."""

        def of_block(row: np.ndarray, x: np.ndarray) -> np.ndarray:
            t = np.clip(np.arcsinh(x), -FAR, FAR)
            i = self._interval(self._sorted_edges, row, t)
            within = self._integral(row, self._edges[row, i], t, order)
            return (self._up_to_edges(order)[row, i] + within) / self.moment(0)[row]

        return _in_blocks(of_block, row, x)

    def quantile(self, row: np.ndarray, level: np.ndarray) -> np.ndarray:
        """The value that z falls below with probability `level`."""
        return _in_blocks(self._quantile, row, level)

    def _quantile(self, row: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Newton's method in the quantile's interval, or bisection where that would leave it."""
        below, level = self._up_to_edges(0), level * self.moment(0)[row]
        i = self._interval(self._sorted_probabilities, row, level)
        a, b, wanted = self._edges[row, i], self._edges[row, i + 1], level - below[row, i]
        share = np.nan_to_num(wanted / (below[row, i + 1] - below[row, i])).clip(0, 1)
        t, low, high = a + share * (b - a), a.copy(), b.copy()
        left = np.arange(len(t))
        for _ in range(_MOST_HALVINGS):
            at = t[left]
            excess = self._integral(row[left], a[left], at, 0) - wanted[left]
            low[left[excess < 0]], high[left[excess > 0]] = at[excess < 0], at[excess > 0]
            newton = at - excess / np.exp(self._log_integrand(row[left], at))
            is_inside = (newton >= low[left]) & (newton <= high[left])
            t[left] = np.where(is_inside, newton, (low[left] + high[left]) / 2)
            left = left[~is_inside | (np.abs(newton - at) > _LAST_STEP * (b - a)[left])]
            if not left.size:
                break
        return np.sinh(t)

    @cached_property
    def _envelope(self) -> tuple[np.ndarray, np.ndarray]:
        """A step function above the density of t: its heights (row, interval), and as sorted keys
        the share of its area that lies below each edge."""

        def height(row: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            t = _spread(_CHECK_NODES, a, b)
            return _HEADROOM * np.exp(self._log_integrand(row, t).max(axis=0))

        heights = _in_blocks(height, self.rows[:, None], self._edges[:, :-1], self._edges[:, 1:])
        areas = np.cumulative_sum(heights * np.diff(self._edges), axis=1, include_initial=True)
        return heights, self._keys(areas / areas[:, -1:])

    def draw(self, row: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A random z for each entry of `row`. Rejection sampling is faster than quantiles."""
        heights, keys = self._envelope

        def of_block(row: np.ndarray) -> np.ndarray:
            t, left = np.empty(len(row)), np.arange(len(row))
            while left.size:
                own, (which, where, height) = row[left], rng.random((3, left.size))
                i = self._interval(keys, own, which)
                t[left] = (1 - where) * self._edges[own, i] + where * self._edges[own, i + 1]
                left = left[height * heights[own, i] >= np.exp(self._log_integrand(own, t[left]))]
            return np.sinh(t)

        return _in_blocks(of_block, row)


def log_power(size: np.ndarray, order: np.ndarray) -> np.ndarray:
    """The `LogWeight` of an absolute moment."""
    return order * np.log(size)
