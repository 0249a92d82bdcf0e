"""Risk, hedges and weights through the sample. Each row's figure rests on the rows before it."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.risk import effectiveness, hedging, measures
from bayes_mgarch.analysis.risk.positions import PositionMethods, several
from bayes_mgarch.core.simulation.ensemble import band
from bayes_mgarch.core.simulation.fit_core import FitCore
from bayes_mgarch.support.checks import check_level

# The quantile of a mixture costs several CDFs for each draw and row.
_RISK_DRAWS = 1000
_HEDGE_DRAWS = 200


def by_portfolio(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """One portfolio's table as it is, or those of several series under their names."""
    return pd.concat(tables, names=["series"]) if len(tables) > 1 else next(iter(tables.values()))


def carrying_error(table: pd.DataFrame, as_column: bool) -> pd.DataFrame:
    """A table of risk figures with their Monte Carlo errors last, as a user gets it: the largest
    error is in `attrs`, and the column stays only if it was asked for."""
    largest = float(table["mc_error"].max())
    table = table if as_column else table.drop(columns="mc_error")
    table.attrs["largest_mc_error"] = largest
    return table


class RiskMethods(FitCore, PositionMethods):
    """A fit's risk figures for each row of its data."""

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each modelled row, the one-step loss that had probability `level` of being exceeded.

        The parameters have seen these rows, unless they were appended: for figures that are out of
        sample, see `backtest`.

        Parameters
        ----------
        level, weights, prob
            As for `Forecast.value_at_risk`.

        Returns
        -------
        DataFrame
            By row, or by series and row: the figure, a posterior's `lower` and `upper`, the
            `return` that came, and whether it was a `breach`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> list(fit.value_at_risk(0.05))
        ['value_at_risk', 'return', 'breach']
        """
        table = self._risk("value_at_risk", level, weights, prob)
        return table.assign(breach=table["return"] < -table["value_at_risk"])

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each modelled row, the mean loss beyond `value_at_risk`.

        Parameters
        ----------
        level, weights, prob
            As for `Forecast.value_at_risk`.

        Returns
        -------
        DataFrame
            As for `value_at_risk`, without `breach`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.expected_shortfall(0.025).shape
        (300, 2)
        """
        return self._risk("expected_shortfall", level, weights, prob)

    def hedging_effectiveness(
        self, asset: str | None = None, hedges: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The share of an asset's variance that `hedge_ratios` remove (Ederington 1979).

        Parameters
        ----------
        asset, hedges
            As for `hedge_ratios`. Without either, each series is hedged with each other alone.
        prob
            The probability of a posterior's interval, which comes from at most 200 draws.

        Returns
        -------
        DataFrame
            By `asset`, `hedges` and `sample`: "in sample", and "out of sample" for rows that were
            appended. `effectiveness` is 1 - var(hedged) / var(unhedged), and `constant_ratio` is
            the same for a ratio that least squares fixes on the estimation sample.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> fit = bm.Model(y[:300], volatility=bm.CCC()).fit_two_step().append(y[300:])
        >>> fit.hedging_effectiveness("GBP", "USD")["rows"].tolist()
        [300, 100]
        """
        problem, series = self._problem, several(self._ensemble, "A hedge")
        asked, y = effectiveness.hedges_asked(asset, hedges, series), problem.inputs.y
        known = problem.data.estimation_rows - problem.skipped
        spans = {"in sample": slice(known), "out of sample": slice(known, None)}
        spans = {name: rows for name, rows in spans.items() if y[:, rows].shape[1] > 1}
        ratios_of = hedging.through_time(effectiveness.ratios_of(asked))
        shares: dict[str, list[np.ndarray]] = {name: [] for name in spans}
        for theta in self._ensemble.thinned(_HEDGE_DRAWS).theta:
            ratios = ratios_of(*problem.likelihood.filtered(theta))
            ratios = np.broadcast_to(ratios, (len(ratios), y.shape[1]))
            for name, rows in spans.items():
                shares[name].append(effectiveness.removed(asked, ratios[:, rows], y[:, rows]))
        samples = {name: (y[:, rows], np.array(shares[name])) for name, rows in spans.items()}
        return effectiveness.table(asked, series, samples, y[:, :known], prob)

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        values = self._ensemble.thinned(draws).bands(hedging.through_time(rule), prob)
        figures = zip(("mean", "lower", "upper"), values, strict=True)
        arrays = {name: (("time", "series"), self._padded(x)) for name, x in figures}
        return xr.Dataset(arrays, self._coords("time"))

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
        return by_portfolio(tables)
