"""Value at risk and expected shortfall. Both are losses: a positive figure is a fall."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_mgarch.core.simulation.ensemble import CHUNK, Ensemble
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import by_series


def portfolios(
    weights: Any, series: tuple[str, ...], argument: str = "weights"
) -> dict[str, np.ndarray]:
    """The weights as {"portfolio": vector}; or each series alone, if there are none."""
    if weights is None:
        return dict(zip(series, np.eye(len(series)), strict=True))
    if isinstance(weights, str) and weights == "equal":
        return {"portfolio": np.full(len(series), 1 / len(series))}
    if not (vector := by_series(weights, series, argument)).any():
        raise ValueError(f"{argument} is zero for every series. Give at least one a weight.")
    return {"portfolio": vector}


def market_weights(market: Any, series: tuple[str, ...], argument: str = "market") -> np.ndarray:
    """The weights of one portfolio, which may also be given as the name of one series."""
    is_name = np.isscalar(market) and (market != "equal" or market in series) and len(series) > 1
    weights = {market: 1.0} if is_name or market is None else market
    return portfolios(weights, series, argument)["portfolio"]


def variance_of(w: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """w′ H w, for packed covariances (..., pair, case)."""
    rows, columns = vech.indices(len(w))
    weights = w[rows] * w[columns] * (1 + (rows != columns))
    used = np.flatnonzero(weights)
    return weights[used] @ packed[..., used, :]


@dataclass(frozen=True)
class OneStep:
    """A portfolio's next return under each draw: mean + sd z. Arrays are (draw, case)."""

    dist: Innovation
    p: Values
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(
        cls, ensemble: Ensemble, w: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> "OneStep":
        """From the mean and the variance of the portfolio with these weights."""
        dist, p = ensemble.problem.spec.dist, ensemble.innovation(1)
        # Innovations of several series are symmetric. A short position in one turns its skew.
        return cls(dist, dist.mirrored(p) if w[0] < 0 else p, mean, np.sqrt(variance))

    def probability(self, x: np.ndarray) -> np.ndarray:
        """The predictive probability of a return below x (case,)."""
        return self.dist.partial_moment(self.p, 0, (x - self.mean) / self.sd).mean(axis=0)

    def _loss_below(self, x: np.ndarray, level: float) -> np.ndarray:
        mass, first = (
            self.dist.partial_moment(self.p, n, (x - self.mean) / self.sd) for n in (0, 1)
        )
        return -(self.mean * mass + self.sd * first) / level

    def each(self, level: float, shortfall: bool = False) -> np.ndarray:
        """The figure under each draw (draw, case)."""
        x = self.mean + self.sd * self.dist.quantile(self.p, level)
        return self._loss_below(x, level) if shortfall else -x

    def quantile(self, level: float) -> np.ndarray:
        """Of the mixture over draws (case,)."""
        each = -self.each(level)
        if len(each) == 1:
            return each[0]
        from scipy.optimize.elementwise import find_root

        def excess(at: np.ndarray, case: np.ndarray) -> np.ndarray:
            part = OneStep(self.dist, self.p, self.mean[:, case], self.sd[:, case])
            # On a log scale a tail is nearly straight, and the root is found in a few steps.
            return np.log(part.probability(at) / level)

        room = 1e-6 * self.sd.mean(axis=0)
        bracket, cases = (each.min(axis=0) - room, each.max(axis=0) + room), np.arange(len(room))
        return find_root(excess, bracket, args=(cases,), tolerances={"fatol": 1e-10}).x

    def predictive(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The value at risk and the shortfall of the mixture over draws, each (case,)."""
        x = self.quantile(level)
        return -x, self._loss_below(x, level).mean(axis=0)


def through_time(ensemble: Ensemble, weights: list[np.ndarray]) -> Iterator[list[OneStep]]:
    """Each portfolio's return given the rows before it, for a stretch of rows at a time."""
    y, done, held = ensemble.problem.inputs.y, 0, []

    def moments(resid: np.ndarray, covariance: Covariance) -> np.ndarray:
        mean, packed = y[:, done : done + resid.shape[-1]] - resid, covariance.packed()
        return np.array([(w @ mean, variance_of(w, packed)) for w in weights])

    for resid, covariance in ensemble.through_time():
        held.append(moments(resid, covariance))
        done += resid.shape[-1]
        if done == y.shape[1] or len(held) * held[0].size > CHUNK:
            stretch, held = np.concatenate(held, axis=-1), []
            yield [OneStep.of(ensemble, w, *x) for w, x in zip(weights, stretch, strict=True)]
