"""A forecast's risk figures, with their labels."""

from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.forecasting.losses import Figure, Losses
from bayes_mgarch.analysis.risk import measures
from bayes_mgarch.analysis.risk.methods import by_portfolio, carrying_error
from bayes_mgarch.analysis.risk.positions import several
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.support.checks import check_level
from bayes_mgarch.support.errors import warn

_LEAST_IN_TAIL = 20


class ForecastRiskMethods:
    """The methods of `Forecast` that describe the tail of its losses."""

    horizon: int
    _ensemble: Ensemble
    _losses: Losses

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9, *, mc_error: bool = False
    ) -> pd.DataFrame:
        """The loss from now to each step that is exceeded with probability `level`.

        Parameters
        ----------
        level
            The probability of the tail: 0.01 for a "99%" value at risk.
        weights
            A list, a dict by name, or "equal". Without it, each series stands alone. Returns are
            weighted over series, and summed over steps.
        prob
            The probability of a posterior's interval.
        mc_error
            Whether to add a last column `mc_error`: each figure's standard error over seeds, which
            is 0 where a step is exact.

        Returns
        -------
        DataFrame
            By horizon, or by series and horizon. A positive figure is a loss, in the data's units.
            From a posterior, `lower` and `upper` bound the figure at the true parameters. Its
            `attrs["largest_mc_error"]` bounds the standard errors that simulation brings.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> list(fit.forecast(5, paths=4000).value_at_risk(0.01, mc_error=True))
        ['value_at_risk', 'mc_error']
        """
        return carrying_error(self._of_portfolios("value_at_risk", level, weights, prob), mc_error)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9, *, mc_error: bool = False
    ) -> pd.DataFrame:
        """The mean loss beyond the value at risk.

        Parameters
        ----------
        level, weights, prob, mc_error
            As for `value_at_risk`.

        Returns
        -------
        DataFrame
            As for `value_at_risk`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fix({"mu": 0, "omega": 1})
        >>> round(fit.forecast().expected_shortfall(0.025).iloc[0, 0].item(), 3)
        2.338
        """
        return carrying_error(
            self._of_portfolios("expected_shortfall", level, weights, prob), mc_error
        )

    def risk_contributions(
        self,
        level: float = 0.01,
        weights: Any = "equal",
        prob: float = 0.9,
        *,
        figure: str = "estimate",
    ) -> pd.DataFrame:
        """Each series' part of a portfolio's value at risk, expected shortfall and volatility.

        The parts are Euler's, w_i ∂risk/∂w_i, and sum to the portfolio's figure (Tasche 2008). A
        negative one is that of a series that hedges the rest.

        Parameters
        ----------
        level, weights, prob
            As for `value_at_risk`.
        figure
            "estimate"; "lower" or "upper" for an end of a posterior's interval; or "mc_error".

        Returns
        -------
        DataFrame
            A column for each series, and a row for each `measure` and `horizon`. Each is of the
            return from now to that step. A measure that is infinite under the model is left out.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
        >>> parts = forecast.risk_contributions(0.01, [0.7, 0.3]).loc["value_at_risk"]
        >>> total = forecast.value_at_risk(0.01, [0.7, 0.3])["value_at_risk"]
        >>> bool(abs(parts.sum(axis=1) - total).max() < 1e-9)
        True
        """
        if figure not in Figure._fields:
            raise ValueError(f"figure must be one of {', '.join(Figure._fields)}, not {figure!r}.")
        problem, losses = self._ensemble.problem, self._losses
        w = measures.market_weights(weights, problem.data.series, "weights")
        self._check_tail(level)

        def parts(losses_given: str) -> np.ndarray:
            of_series = methodcaller(losses_given, w, level)
            if figure == "estimate":
                return w * losses.estimate(of_series, w[None])
            return getattr(losses.figure(lambda x: w * of_series(x), w[None], prob), figure)

        found = {"value_at_risk": parts("losses_at")}
        if self.horizon == 1 or not expectations.has_infinite_variances(problem):
            found["expected_shortfall"] = parts("losses_beyond")
            found["volatility"] = losses.predictive.volatility_parts(w, figure, prob)
        series = pd.Index(problem.data.series, name="series")
        tables = {name: pd.DataFrame(x, self._steps, series) for name, x in found.items()}
        return pd.concat(tables, names=["measure"])

    def marginal_expected_shortfall(
        self,
        market: Any = "equal",
        level: float = 0.05,
        prob: float = 0.9,
        *,
        mc_error: bool = False,
    ) -> pd.DataFrame:
        """Each series' mean loss, given that the market is at or beyond its value at risk.

        After Acharya, Pedersen, Philippon and Richardson (2017).

        Parameters
        ----------
        market
            A series' name, a portfolio's weights, or "equal".
        level, prob, mc_error
            As for `value_at_risk`.

        Returns
        -------
        DataFrame
            By series and horizon, with columns as for `value_at_risk`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
        >>> forecast.marginal_expected_shortfall("USD").index.tolist()
        [('USD', 1), ('GBP', 1)]
        """
        series = several(self._ensemble, "A marginal expected shortfall")
        w = measures.market_weights(market, series)
        self._check_tail(level)
        self._losses.check_means_exist(np.ones(len(series)))
        found = self._losses.figure(methodcaller("losses_beyond", w, level), w[None], prob)
        return carrying_error(
            self._by_series("marginal_expected_shortfall", found, list(series)), mc_error
        )

    def covar(
        self,
        market: Any = "equal",
        level: float = 0.05,
        prob: float = 0.9,
        *,
        mc_error: bool = False,
    ) -> pd.DataFrame:
        """Each series' value at risk, given that the market is at or beyond its own: its CoVaR.

        This is the definition of Girardi and Ergün (2013). Both tails have probability `level`.

        Parameters
        ----------
        market
            What is in distress: a series' name, a portfolio's weights, or "equal".
        level, prob, mc_error
            As for `value_at_risk`.

        Returns
        -------
        DataFrame
            By series and horizon, with columns as for `value_at_risk`. A series that is the market
            itself is left out. The first step uses at most 200 draws of a posterior.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-300:]
        >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
        >>> forecast.covar("USD").index.tolist()
        [('GBP', 1), ('JPY', 1)]
        """
        series = several(self._ensemble, "A CoVaR")
        w = measures.market_weights(market, series)
        others = [i for i in range(len(series)) if np.delete(w, i).any()]
        self._check_tail(level, power=2)
        found = self._losses.figure(methodcaller("covar", w, level, others), w[None], prob)
        return carrying_error(
            self._by_series("covar", found, [series[i] for i in others]), mc_error
        )

    @property
    def _steps(self) -> pd.Index:
        return pd.RangeIndex(1, self.horizon + 1, name="horizon")

    def _check_tail(self, level: float, power: int = 1) -> None:
        """Check the level, and warn if little lies in a tail of probability level^power."""
        check_level(level)
        losses, tail = self._losses, level**power
        paths = losses.predictive.paths_each * len(self._ensemble)
        if losses.are_simulated and tail * paths < _LEAST_IN_TAIL:
            warn(f"Fewer than 20 simulated paths lie beyond the level {tail:g}. Raise paths=.")
        if losses.history is not None and tail * (rows := self._ensemble.problem.nobs) < 5:
            warn(
                f"Fewer than 5 of the {rows} past rows lie beyond the level {tail:g}. Use a higher "
                'level, more rows, or innovations="fitted".'
            )

    def _table(self, name: str, figure: Figure) -> pd.DataFrame:
        columns = {name: figure.estimate}
        if len(self._ensemble) > 1:
            columns |= {"lower": figure.lower, "upper": figure.upper}
        return pd.DataFrame(columns | {"mc_error": figure.mc_error}, self._steps)

    def _by_series(self, name: str, figure: Figure, names: list[str]) -> pd.DataFrame:
        each = (Figure(*(x[:, i] for x in figure)) for i in range(len(names)))
        return pd.concat([self._table(name, x) for x in each], keys=names, names=["series"])

    def _of_portfolios(self, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
        held = measures.portfolios(weights, self._ensemble.problem.data.series)
        self._check_tail(level)
        together, tables = np.array(list(held.values())), {}
        for label, w in held.items():
            if name == "expected_shortfall":
                self._losses.check_means_exist(w)
            found = self._losses.figure(methodcaller(name, w, level), together, prob)
            tables[label] = self._table(name, found)
        return by_portfolio(tables)
