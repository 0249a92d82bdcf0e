"""Risk measures of a sample of returns, simulated or historical, whose paths may carry weights."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

# The Monte Carlo error of a measure is taken from its spread over this many batches of paths.
_BATCHES = 20


def _quantile(x: np.ndarray, weights: np.ndarray | None, level: float) -> np.ndarray:
    """The least of x (..., path, step) at which the weights' running mean reaches the level."""
    count = x.shape[-2]
    needed = level * count * (1 - 1e-12)
    if weights is None:
        rank = max(int(np.ceil(needed)) - 1, 0)
        return np.partition(x, rank, axis=-2)[..., [rank], :]
    order = np.argsort(x, axis=-2)
    mass = np.take_along_axis(np.broadcast_to(weights, x.shape), order, -2).cumsum(axis=-2)
    rank = np.minimum((mass < needed).sum(axis=-2, keepdims=True), count - 1)
    return np.take_along_axis(x, np.take_along_axis(order, rank, -2), -2)


@dataclass(frozen=True, eq=False)
class Sample:
    """Returns (draw, path, step, series), and importance weights (draw, path, 1) of mean one.

    Each measure is of the sum of the returns up to each step, for the portfolio w, under each
    draw: (draw, step), or (draw, step, series). For the mixture over draws, see `pooled`.
    """

    returns: np.ndarray
    weights: np.ndarray | None = None

    def pooled(self, paths: slice = slice(None)) -> "Sample":
        """The sample with all paths, or this slice of them, put under one draw."""
        returns = self.returns.reshape(1, -1, *self.returns.shape[2:])[:, paths]
        weights = None if self.weights is None else self.weights.reshape(1, -1, 1)[:, paths]
        return Sample(returns, weights)

    def error(self, measure: "Callable[[Sample], np.ndarray]") -> np.ndarray:
        """The Monte Carlo standard error of the pooled measure, from its spread over batches."""
        batches = min(_BATCHES, self.returns.shape[0] * self.returns.shape[1])
        each = np.array([measure(self.pooled(slice(i, None, batches)))[0] for i in range(batches)])
        if batches == 1:
            return np.full(each.shape[1:], np.nan)
        return each.std(axis=0, ddof=1) / np.sqrt(batches)

    def _totals(self, w: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(w)
        own = self.returns[..., used[0]] * w[used] if len(used) == 1 else self.returns @ w
        return own.cumsum(axis=-1)

    def _weighted(self, x: np.ndarray) -> np.ndarray:
        return x * (1.0 if self.weights is None else self.weights)

    def _sum_of_series(self, shares: np.ndarray) -> np.ndarray:
        """Σ over paths of shares (draw, path, step) times each series' return up to that step."""
        return np.einsum("dpt,dptk->dtk", shares, self.returns.cumsum(axis=-2))

    def value_at_risk(self, w: np.ndarray, level: float) -> np.ndarray:
        """The loss that is exceeded with probability `level`."""
        return -_quantile(self._totals(w), self.weights, level)[:, 0]

    def expected_shortfall(self, w: np.ndarray, level: float) -> np.ndarray:
        """The mean loss beyond the value at risk."""
        totals = self._totals(w)
        edge = _quantile(totals, self.weights, level)
        excess = self._weighted(np.maximum(edge - totals, 0))
        return excess.mean(axis=1) / level - edge[:, 0]

    def of_each(self, name: str, portfolios: np.ndarray, level: float) -> np.ndarray:
        """The "value_at_risk" or "expected_shortfall" of each portfolio, along a last axis."""
        return np.stack([getattr(self, name)(w, level) for w in portfolios], axis=-1)

    def losses_at(self, w: np.ndarray, level: float) -> np.ndarray:
        """Each series' mean loss, given that the portfolio's is its value at risk.

        It is the value at that point of a straight line through the paths whose ranks are within
        75% of the quantile's.
        """
        totals = self._totals(w)
        low, edge, high = (_quantile(totals, self.weights, level * x) for x in (0.25, 1, 1.75))
        near = self._weighted((low <= totals) & (totals <= high))
        near /= near.sum(axis=1, keepdims=True)
        centre = (near * totals).sum(axis=1, keepdims=True)
        spread = (near * (totals - centre) ** 2).sum(axis=1, keepdims=True)
        tilt = np.divide(edge - centre, spread, np.zeros_like(spread), where=high > low)
        return -self._sum_of_series(near * (1 + tilt * (totals - centre)))

    def losses_beyond(self, w: np.ndarray, level: float) -> np.ndarray:
        """Each series' mean loss, given that the portfolio's is its value at risk or more."""
        totals = self._totals(w)
        edge = _quantile(totals, self.weights, level)
        beyond = self._weighted(totals < edge) / (level * totals.shape[1])
        # The path on the edge makes up the rest of the tail's probability.
        rest = 1 - beyond.sum(axis=1, keepdims=True)
        on_edge = (totals == edge) / (totals == edge).sum(axis=1, keepdims=True)
        return -self._sum_of_series(beyond + rest * on_edge)

    def covar(self, w: np.ndarray, level: float, series: list[int]) -> np.ndarray:
        """The value at risk of these series, given that the portfolio is at or beyond its own."""
        totals = self._totals(w)
        distress = self._weighted(totals <= _quantile(totals, self.weights, level))
        distress /= distress.mean(axis=1, keepdims=True)
        own = (self.returns[..., i].cumsum(axis=-1) for i in series)
        return -np.stack([_quantile(x, distress, level)[:, 0] for x in own], axis=-1)


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Several portfolios' returns (path, portfolio), as the `Marginals` of `mixture.py`."""

    returns: np.ndarray
    # Importance weights (path, 1) of mean one.
    weights: np.ndarray | None = None
    # Past observations have no Monte Carlo error, and simulated paths do.
    is_simulated: bool = False
    # Whether each portfolio's true distribution has a mean. A sample always has one.
    has_mean: np.ndarray | bool = True

    @classmethod
    def of(cls, sample: Sample, portfolios: np.ndarray, **facts: Any) -> "Outcomes":
        """The returns of these portfolios (portfolio, series) over all steps of the sample."""
        sample = sample.pooled()
        weights = None if sample.weights is None else sample.weights[0]
        return cls(sample.returns[0].sum(axis=1) @ portfolios.T, weights, **facts)

    def _mean(self, x: np.ndarray) -> np.ndarray:
        return (x if self.weights is None else x * self.weights).mean(axis=0)

    def probability(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(self._mean(self.returns <= x), 1.0)

    def quantile(self, level: float) -> np.ndarray:
        return _quantile(self.returns, self.weights, level)[0]

    def mean_excess(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.has_mean, self._mean(np.maximum(x - self.returns, 0)), np.nan)

    def quantile_error(self, level: float) -> np.ndarray:
        if not self.is_simulated:
            return np.zeros(self.returns.shape[1])
        sample = Sample(self.returns[None, :, None], self.weights)
        errors = sample.error(lambda batch: _quantile(batch.returns[:, :, 0], batch.weights, level))
        return errors[0]
