"""A panel's forecast, with its labels."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.forecasting.core import ForecastCore
from bayes_mgarch.analysis.forecasting.forecast import MAX_VALUES
from bayes_mgarch.analysis.panel.ahead import Ahead, Origin
from bayes_mgarch.analysis.panel.contributions import contributions
from bayes_mgarch.analysis.risk import hedging, measures
from bayes_mgarch.analysis.risk.methods import by_portfolio, carrying_error
from bayes_mgarch.api.fits.panel_offered import Partial
from bayes_mgarch.core.simulation.ensemble import Ensemble, band
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_count, check_level, check_prob
from bayes_mgarch.support.errors import UndefinedError, warn

# By default so many paths, or fewer if they would hold more than so many values.
_PATHS, _LEAST_PATHS, _PATH_VALUES = 40_000, 2000, 20_000_000
_LEAST_IN_TAIL = 20


class PanelForecast(ForecastCore, Partial):
    """Figures for steps 1 to `horizon` from a `PanelFit`, named and shaped as a `Forecast`'s.

    Past the first step, `covariance` is D R D at the expected variances and the expected Q, which
    is an approximation (Engle and Sheppard 2001). Paths and risk follow the model's own recursion.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula(kind="normal")).fit_two_step()
    >>> fit.forecast(10).covariance.shape
    (10, 2, 2)
    """

    def __init__(
        self,
        ensemble: Ensemble,
        origin: Origin,
        future: Future,
        paths: int | None,
        seed: int | None,
    ) -> None:
        self._ensemble, self._data, self.horizon = ensemble, ensemble.problem.data, len(future)
        if paths is None:
            room = _PATH_VALUES // (self.horizon * ensemble.problem.k)
            paths = int(np.clip(room, _LEAST_PATHS, _PATHS))
        each = -(-check_count("paths", paths, MAX_VALUES) // len(ensemble))
        self._ahead, self._paths = Ahead(origin, future, each, seed), each * len(ensemble)

    def _checked(self, width: int, what: str) -> Ahead:
        if self.horizon * len(self._data.series) * width > MAX_VALUES:
            raise ValueError(
                f"horizon × series × {what} is limited to {MAX_VALUES:,}. Shorten the horizon."
            )
        return self._ahead

    @property
    def _with_matrices(self) -> Ahead:
        return self._checked(len(self._data.series), "series")

    def _each_mean(self) -> np.ndarray:
        return self._ahead.means

    def _each_variance(self, precise: bool) -> np.ndarray:
        return self._ahead.variances

    def _each_covariance(self) -> np.ndarray:
        draws, k = len(self._ensemble), len(self._data.series)
        ahead = self._checked(draws * k, "series × draws")
        return np.array([vech.pack(ahead.covariances(draw), k) for draw in range(draws)])

    def _mean_covariance(self) -> np.ndarray:
        return vech.pack(self._with_matrices.covariance, len(self._data.series))

    def _covariance_of_sums(self) -> np.ndarray:
        return self._with_matrices.cumulative_covariance()

    def _simulated(self) -> np.ndarray:
        return self._checked(self._paths, "paths").pooled.returns[0]

    def _return_band(self, prob: float, cumulative: bool) -> np.ndarray:
        check_prob(prob)
        ahead, k = self._ahead, len(self._data.series)
        ends = np.empty((2, self.horizon, k))
        if ahead.is_simulated:
            returns = self._simulated()
            ends = band(returns.cumsum(axis=1) if cumulative else returns, prob)
        if ahead.panel.copula is None:
            first = ahead.first_step(np.eye(k))
            ends[:, 0] = first.quantile((1 - prob) / 2), first.quantile((1 + prob) / 2)
        return ends

    def _past_volatility(self) -> np.ndarray:
        return np.sqrt(self._ahead.origin.filtered.h).mean(axis=0).T

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9, *, mc_error: bool = False
    ) -> pd.DataFrame:
        """The loss from now to each step that is exceeded with probability `level`.

        Parameters
        ----------
        level, weights, prob, mc_error
            As for `Forecast.value_at_risk`.

        Returns
        -------
        DataFrame
            As from that. A posterior's interval is NaN where a step is simulated: past the first,
            and under a copula in all.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.forecast(5, paths=2000).value_at_risk(0.05, "equal").shape
        (5, 1)
        """
        return carrying_error(self._risk("value_at_risk", level, weights, prob), mc_error)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9, *, mc_error: bool = False
    ) -> pd.DataFrame:
        """The mean loss beyond the value at risk.

        Parameters
        ----------
        level, weights, prob, mc_error
            As for `Forecast.value_at_risk`.

        Returns
        -------
        DataFrame
            As for `value_at_risk`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> list(fit.forecast(paths=2000).expected_shortfall(0.05, mc_error=True))
        ['expected_shortfall', 'mc_error']
        """
        if not self._ahead.has_shortfall():
            raise UndefinedError(
                "Beyond one step, the shortfall of EGARCH is infinite under heavy tails. Use "
                "value_at_risk()."
            )
        return carrying_error(self._risk("expected_shortfall", level, weights, prob), mc_error)

    def risk_contributions(self, level: float = 0.01, weights: Any = "equal") -> pd.DataFrame:
        """Each series' part of a portfolio's risk. The parts sum to the portfolio's figure.

        Parameters
        ----------
        level, weights
            As for `Forecast.risk_contributions`.

        Returns
        -------
        DataFrame
            By measure and horizon, with a column for each series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.forecast(paths=2000).risk_contributions(0.05).loc["volatility"].columns.tolist()
        ['USD', 'JPY']
        """
        w = measures.market_weights(weights, self._data.series, "weights")
        parts = contributions(self._with_tail(level), self._ensemble, w, level)
        series = pd.Index(self._data.series, name="series")
        tables = {name: pd.DataFrame(x, self._horizons, series) for name, x in parts.items()}
        return pd.concat(tables, names=["measure"])

    def _with_tail(self, level: float) -> Ahead:
        check_level(level)
        if self._ahead.is_simulated and level * self._paths < _LEAST_IN_TAIL:
            warn(f"Fewer than 20 simulated paths lie beyond the level {level:g}. Raise paths=.")
        return self._checked(self._paths, "paths")

    @property
    def _horizons(self) -> pd.Index:
        return pd.RangeIndex(1, self.horizon + 1, name="horizon")

    def _risk(self, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
        check_prob(prob)
        held = measures.portfolios(weights, self._data.series)
        ahead, together = self._with_tail(level), np.array(list(held.values()))
        figures, errors = ahead.risk(name, together, level)
        columns = {name: figures}
        if len(self._ensemble) > 1:
            ends = np.full((2, *figures.shape), np.nan)
            if ahead.panel.copula is None:
                each = ahead.first_step(together).each(level, name == "expected_shortfall")
                ends[..., 0] = band(each, prob)
            columns |= {"lower": ends[0], "upper": ends[1]}
        columns["mc_error"] = errors
        tables = ({column: x[i] for column, x in columns.items()} for i in range(len(held)))
        return by_portfolio(
            {x: pd.DataFrame(t, self._horizons) for x, t in zip(held, tables, strict=True)}
        )

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        ahead = self._with_matrices
        values = np.array([rule(ahead.covariances(d)) for d in range(len(self._ensemble))])
        return self._by_step(values, prob)
