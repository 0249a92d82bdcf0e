"""A forecast, with its labels."""

import secrets

import numpy as np
import xarray as xr

from bayes_mgarch.analysis.forecasting import historical
from bayes_mgarch.analysis.forecasting.core import ForecastCore
from bayes_mgarch.analysis.forecasting.losses import Losses
from bayes_mgarch.analysis.forecasting.predictive import Predictive
from bayes_mgarch.analysis.forecasting.risk_methods import ForecastRiskMethods
from bayes_mgarch.analysis.risk import hedging
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.core.simulation.fit_core import named
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_count, check_seed

MAX_HORIZON = 10_000
MAX_VALUES = 100_000_000
_PATHS = 40_000
_PAST_DRAWS = 100


class Forecast(ForecastRiskMethods, ForecastCore):
    """Figures for steps 1 to `horizon`. From a posterior, they are mixed over draws.

    Made by a fit's `forecast`. Each figure is computed when it is first asked for.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> fit.forecast(10).volatility.dims
    ('horizon', 'series')
    """

    def __init__(
        self,
        ensemble: Ensemble,
        future: Future,
        paths: int | None,
        seed: int | None,
        is_historical: bool = False,
    ) -> None:
        ensemble = ensemble.thinned(historical.MAX_DRAWS) if is_historical else ensemble
        self._ensemble, self._data, self.horizon = ensemble, ensemble.problem.data, len(future)
        k, draws = ensemble.problem.k, len(ensemble)
        if paths is None:
            paths = max(min(_PATHS, MAX_VALUES // (2 * self.horizon * vech.size(k))), 1000)
        each = -(-check_count("paths", paths, MAX_VALUES) // draws)
        if self.horizon * k * draws * max(each, k) > MAX_VALUES:
            raise ValueError(
                f"horizon × paths × series, and horizon × draws × series², are limited to "
                f"{MAX_VALUES:,}. Ask for a shorter horizon or fewer paths."
            )
        # Settled here, so that figures which are simulated apart still agree.
        seed = secrets.randbits(63) if check_seed(seed) is None else int(seed or 0)
        self._predictive = Predictive(ensemble, future, each, seed)
        history = historical.PastShocks.of(ensemble, seed) if is_historical else None
        self._losses = Losses(self._predictive, history)

    @property
    @named
    def error_covariance(self) -> xr.DataArray:
        """The covariance of y - `mean` at each step. It adds to `covariance` what earlier shocks
        pass on through a VARMA mean and, from a posterior, the uncertainty about the mean.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.forecast(5).error_covariance.shape
        (5, 1, 1)
        """
        return self._labelled(self._predictive.error_covariance(cumulative=False))

    def _each_mean(self) -> np.ndarray:
        return self._predictive.means[0]

    def _each_variance(self, precise: bool) -> np.ndarray:
        return self._predictive.variances(by_draw=precise)

    def _each_covariance(self) -> np.ndarray:
        return self._predictive.covariances_by_draw

    def _mean_covariance(self) -> np.ndarray:
        return self._predictive.covariances.mean(axis=0)

    def _covariance_of_sums(self) -> np.ndarray:
        return self._predictive.error_covariance(cumulative=True)

    def _simulated(self) -> np.ndarray:
        returns = self._losses.paths.returns
        return returns.reshape(-1, *returns.shape[2:])

    def _return_band(self, prob: float, cumulative: bool) -> np.ndarray:
        return self._losses.return_band(prob, cumulative)

    def _past_volatility(self) -> np.ndarray:
        return self._ensemble.thinned(_PAST_DRAWS).mean_of(lambda e, H: np.sqrt(H.diagonal()))

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        covariances = self._predictive.covariances_by_draw
        some = np.unique(np.linspace(0, len(covariances) - 1, draws).astype(int))
        values = np.stack([rule(vech.unpack(x)) for x in covariances[some].swapaxes(0, 1)], axis=1)
        return self._by_step(values, prob)

    def _facts(self) -> dict[str, str]:
        if self._losses.history is None:
            return super()._facts()
        return super()._facts() | {"Risk and paths": "by filtered historical simulation"}
