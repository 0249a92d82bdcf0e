"""Risk, hedges and weights through the sample. Each row's figure rests on the rows before it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.risk import hedging, measures
from bayes_mgarch.simulation.ensemble import Quantity, band
from bayes_mgarch.simulation.fit_core import FitCore
from bayes_mgarch.support.checks import check_level, positions
from bayes_mgarch.support.errors import UndefinedError

# The quantile of a mixture costs several CDFs for each draw and row.
_RISK_DRAWS = 1000


def stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One portfolio's table as it is, or those of several series under their names."""
    return pd.concat(tables, names=["series"]) if len(tables) > 1 else next(iter(tables.values()))


class RiskMethods(FitCore):
    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each modelled row, the one-step loss that had probability `level` of being exceeded,
        beside the `return` that came and whether it was a `breach`.

        Conventions are those of `Forecast.value_at_risk`. The parameters have seen these rows,
        unless they were appended: for figures that are out of sample, see `backtest`.
        """
        table = self._risk("value_at_risk", level, weights, prob)
        return table.assign(breach=table["return"] < -table["value_at_risk"])

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each modelled row, the mean loss beyond `value_at_risk`."""
        return self._risk("expected_shortfall", level, weights, prob)

    def hedge_ratios(self, asset: str, hedges: Any = None, prob: float = 0.9) -> xr.Dataset:
        """How much of each of `hedges` to sell, for one unit held of `asset`, so that the variance
        is least. The hedges are used together; by default they are all the other series.

        Gives `mean`, `lower` and `upper` (time, series), as `bands` does.
        """
        series = self._several("A hedge")
        held, *more = positions(asset, series, "asset")
        others = [i for i in range(len(series)) if i != held]
        used = others if hedges is None else positions(hedges, series, "hedges")
        if more or held in used:
            raise ValueError("asset must be one series, and not among the hedges.")
        return self._positions(hedging.hedge_ratios(held, used), prob, [series[i] for i in used])

    def betas(self, market: Any, prob: float = 0.9) -> xr.Dataset:
        """Each series' conditional beta on `market`: a series' name, or a portfolio's weights."""
        series = self._several("A beta")
        weights = {market: 1.0} if np.isscalar(market) or market is None else market
        w = measures.portfolios(weights, series, "market")["portfolio"]
        return self._positions(hedging.betas(w), prob, list(series))

    def minimum_variance_weights(self, prob: float = 0.9) -> xr.Dataset:
        """The weights that sum to one and have the least variance. They may be negative."""
        return self._positions(hedging.minimum_variance(), prob, list(self._several("A portfolio")))

    def _several(self, what: str) -> tuple[str, ...]:
        if self._problem.k == 1:
            raise UndefinedError(f"{what} needs two or more series. Fit them together, with DCC().")
        return self._problem.data.series

    def _positions(self, quantity: Quantity, prob: float, names: list[str]) -> xr.Dataset:
        figures = zip(("mean", "lower", "upper"), self._ensemble.bands(quantity, prob), strict=True)
        arrays = {name: (("time", "series"), self._padded(x)) for name, x in figures}
        return xr.Dataset(arrays, self._coords("time") | {"series": names})

    def _risk(self, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
        check_level(level)
        problem, shortfall = self._problem, name == "expected_shortfall"
        held = measures.portfolios(weights, problem.data.series)
        few = self._ensemble.thinned(_RISK_DRAWS)

        def figures(step: measures.OneStep) -> np.ndarray:
            predictive = step.predictive(level)[1] if shortfall else -step.quantile(level)
            return np.stack([predictive, *band(step.each(level, shortfall), prob)], axis=1)

        stretches = [list(map(figures, x)) for x in measures.through_time(few, list(held.values()))]
        index, tables = problem.data.index[problem.skipped :], {}
        for (label, w), values in zip(held.items(), np.concatenate(stretches, axis=1), strict=True):
            table = pd.DataFrame(values, index, [name, "lower", "upper"])
            tables[label] = table if len(self._ensemble) > 1 else table[[name]]
            tables[label] = tables[label].assign(**{"return": w @ problem.inputs.y})
        return stacked(tables)
