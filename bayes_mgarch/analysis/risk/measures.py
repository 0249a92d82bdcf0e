"""Value at risk and expected shortfall. Both are losses: a positive value is a fall."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.support.checks import by_series
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import Note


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


def several(series: tuple[str, ...], what: str) -> tuple[str, ...]:
    """The names of the series, of which there must be two or more."""
    if len(series) == 1:
        raise UndefinedError(f"{what} needs two or more series. Fit them together, with DCC().")
    return series


def by_portfolio(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One portfolio's table as it is, or the tables of several series under their names."""
    return pd.concat(tables, names=["series"]) if len(tables) > 1 else next(iter(tables.values()))


def check_has_formula(engine: Engine, w: np.ndarray) -> None:
    """Refuse a portfolio whose next return is no `OneStep`."""
    if engine.has_copula and np.count_nonzero(w) > 1:
        note = Note(
            "Under a copula, a portfolio's risk must be simulated anew for each observation.",
            'Use forecast() for the next one, or backtest(model, window, method="two-step", '
            "weights=...).",
            command_line="Use the backtest command, with --method two-step and --weights.",
        )
        raise UndefinedError(note)


@dataclass(frozen=True)
class OneStep:
    """A portfolio's next return under each draw: mean + sd z. Arrays are (draw, case)."""

    dist: Innovation
    p: Values
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, engine: Engine, w: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> "OneStep":
        """From the mean and the variance of the portfolio with these weights."""
        first = np.flatnonzero(w)[0]
        own = engine.with_innovation_of(first)
        # Innovations of several series are symmetric. A short position in one turns its skew.
        p = own.dist.mirrored(own.innovation(1)) if w[first] < 0 else own.innovation(1)
        return cls(own.dist, p, mean, np.sqrt(variance))

    def probability(self, x: np.ndarray) -> np.ndarray:
        """The predictive probability of a return below x (case,)."""
        return self.dist.partial_moment(self.p, 0, (x - self.mean) / self.sd).mean(axis=0)

    def _loss_below(self, x: np.ndarray, level: float) -> np.ndarray:
        z = (x - self.mean) / self.sd
        mass, first = (self.dist.partial_moment(self.p, order, z) for order in (0, 1))
        return -(self.mean * mass + self.sd * first) / level

    def mean_excess(self, x: np.ndarray) -> np.ndarray:
        """The predictive mean of max(x − return, 0), for x (case,)."""
        z = (x - self.mean) / self.sd
        mass, first = (self.dist.partial_moment(self.p, n, z) for n in (0, 1))
        return (self.sd * (z * mass - first)).mean(axis=0)

    def quantile_error(self, level: float) -> np.ndarray:
        """Nothing is simulated, so there is no Monte Carlo error."""
        return np.zeros(self.sd.shape[1])

    def each(self, level: float, shortfall: bool = False) -> np.ndarray:
        """The value at risk, or the expected shortfall, under each draw (draw, case)."""
        x = self.mean + self.sd * self.dist.quantile(self.p, level)
        return self._loss_below(x, level) if shortfall else -x

    def quantile(self, level: float) -> np.ndarray:
        """The quantile of the mixture over draws (case,)."""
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

    def mixed(self, level: float, shortfall: bool = False) -> np.ndarray:
        """The value at risk, or the expected shortfall, of the mixture over draws (case,)."""
        return self.predictive(level)[1] if shortfall else -self.quantile(level)

    def predictive(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The value at risk and the shortfall of the mixture over draws, each (case,)."""
        x = self.quantile(level)
        return -x, self._loss_below(x, level).mean(axis=0)
