"""Hedges, betas and weights: the same methods on a fit, by date, and on a forecast, by step."""

from abc import ABC, abstractmethod
from typing import Any

import xarray as xr

from bayes_mgarch.analysis.risk import hedging, measures
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.support.checks import check_prob, positions

# Bounded weights take a search for each draw and covariance matrix.
_MOST_SEARCHED_DRAWS = 200


class Positions(ABC):
    """What a fit and a forecast both derive from their covariances."""

    _engine: Engine

    @abstractmethod
    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        """`mean`, `lower` and `upper` of the rule over at most `draws` draws, along `series`."""

    def _several(self, what: str) -> tuple[str, ...]:
        return measures.several(self._engine.problem.data.series, what)

    def _positions(
        self, rule: hedging.Rule, prob: float, names: Any, what: str, draws: int | None = None
    ) -> xr.Dataset:
        check_prob(prob)
        found = self._applied(rule, prob, draws or len(self._engine))
        return found.assign_coords(series=list(names)).assign_attrs(prob=prob, quantity=what)

    def hedge_ratios(self, asset: str, hedges: Any = None, prob: float = 0.9) -> xr.Dataset:
        """How much of each hedge to sell, for one unit held, so that the variance is least.

        Parameters
        ----------
        asset
            The series that is held.
        hedges
            One series or several, which are used together. By default, all the others.
        prob
            The probability of a posterior's interval.

        Returns
        -------
        Dataset
            `mean`, `lower` and `upper`: (time, series) from a fit, and (horizon, series) from a
            forecast. Each comes from that date's covariance (Kroner and Sultan 1993).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.forecast(5).hedge_ratios("GBP")["mean"].shape
        (5, 1)
        """
        series = self._several("A hedge")
        own, used = hedging.asset_and_hedges(asset, hedges, series)
        names, what = [series[i] for i in used], f"units sold to hedge one of {series[own]}"
        return self._positions(hedging.hedge_ratios(own, used), prob, names, what)

    def betas(self, market: Any, prob: float = 0.9) -> xr.Dataset:
        """Each series' conditional beta on the market.

        Parameters
        ----------
        market
            A series' name, a portfolio's weights, or "equal".
        prob
            The probability of a posterior's interval.

        Returns
        -------
        Dataset
            As for `hedge_ratios`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> round(fit.forecast().betas("USD")["mean"].sel(series="USD").item(), 6)
        1.0
        """
        series = self._several("A beta")
        rule = hedging.betas(measures.market_weights(market, series))
        name = market if isinstance(market, str) and market in series else "the market"
        return self._positions(rule, prob, series, f"beta on {name}")

    def minimum_variance_weights(
        self, prob: float = 0.9, *, long_only: bool = False, bounds: Any = None, series: Any = None
    ) -> xr.Dataset:
        """The weights that sum to one and have the least variance.

        Parameters
        ----------
        prob
            The probability of a posterior's interval.
        long_only
            Allow no negative weight.
        bounds
            (lower, upper). Each is None, one number for all, a list, or a dict for some by name.
        series
            The series to choose among. By default, all.

        Returns
        -------
        Dataset
            As for `hedge_ratios`. Weights with limits use at most 200 draws of a posterior.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-300:]
        >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
        >>> weights = forecast.minimum_variance_weights(long_only=True, bounds=(None, 0.4))["mean"]
        >>> round(weights.sum().item(), 6), round(weights.max().item(), 6)
        (1.0, 0.4)
        """
        known = self._several("A portfolio")
        among = positions(known if series is None else series, known, "series")
        names = tuple(known[i] for i in among)
        limits = hedging.checked_bounds(long_only, bounds, names)
        draws = None if limits is None else _MOST_SEARCHED_DRAWS
        what = "weight in the portfolio of least variance"
        return self._positions(hedging.minimum_variance(among, limits), prob, names, what, draws)

    def two_asset_weights(self, first: str, second: str, prob: float = 0.9) -> xr.Dataset:
        """The long-only weights of least variance in two series (Kroner and Ng 1998).

        That of the first is (h22 - h12) / (h11 - 2 h12 + h22), cut to lie between 0 and 1.

        Parameters
        ----------
        first, second
            The names of the two series.
        prob
            The probability of a posterior's interval.

        Returns
        -------
        Dataset
            As for `hedge_ratios`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-300:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.two_asset_weights("USD", "JPY")["mean"].shape
        (300, 2)
        """
        if len(positions([first, second], self._several("A portfolio"), "first and second")) != 2:
            raise ValueError(f"first and second are both {first!r}. Name two different series.")
        return self.minimum_variance_weights(prob, long_only=True, series=[first, second])
