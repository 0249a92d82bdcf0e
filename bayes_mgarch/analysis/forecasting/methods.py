"""How a fit of any kind goes on from its last row: by forecasts, a path, or new rows."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

import bayes_mgarch
from bayes_mgarch.analysis.forecasting.core import ForecastCore
from bayes_mgarch.analysis.forecasting.dates import following
from bayes_mgarch.analysis.forecasting.forecast import MAX_HORIZON
from bayes_mgarch.analysis.forecasting.historical import is_historical
from bayes_mgarch.analysis.forecasting.new_rows import future_regressors
from bayes_mgarch.core.simulation.fit_core import FitCore
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.data.validation import MAX_ROWS
from bayes_mgarch.support.checks import check_count

if TYPE_CHECKING:
    from bayes_mgarch.api.model import Model


class ForecastMethods[F: ForecastCore](FitCore):
    """F is the class of its forecasts."""

    def _forecast(self, future: Future, paths: int | None, seed: int | None, historical: bool) -> F:
        raise NotImplementedError

    def _path(self, draw: np.ndarray, future: Future, rng: np.random.Generator) -> np.ndarray:
        """Returns (step, series) under the one draw in this array."""
        raise NotImplementedError

    def _appended(self, new_rows: Any, exog: Any, variance_exog: Any) -> Self:
        raise NotImplementedError

    def forecast(
        self,
        horizon: int = 1,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
        innovations: str = "fitted",
    ) -> F:
        """The next `horizon` rows.

        Parameters
        ----------
        horizon
            The number of steps.
        exog, variance_exog
            The values of any regressors, one row a step. Their dates, if they have any, label the
            forecast.
        paths
            How many are simulated for what has no closed form: 40,000 unless the model is large.
        seed
            The same one gives the same paths.
        innovations
            "historical" draws whole rows of past standardised residuals in place of the "fitted"
            distribution (filtered historical simulation). It changes paths, ranges of returns and
            risk figures, and uses at most 100 draws of a posterior.

        Returns
        -------
        Forecast
            From a `PanelFit` or a `PanelPosterior`, a `PanelForecast`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.forecast(innovations="historical").value_at_risk(0.05).shape
        (1, 1)
        """
        horizon = check_count("horizon", horizon, MAX_HORIZON)
        future, dates = future_regressors(self._problem, horizon, exog, variance_exog)
        return self._forecast(future, paths, seed, is_historical(innovations))._on_dates(dates)

    def simulate(
        self,
        n: int,
        *,
        burn: int = 0,
        exog: Any = None,
        variance_exog: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """One path of n returns that follows the data; from a posterior, under one random draw.

        For many paths, see `forecast(n).paths`.

        Parameters
        ----------
        n
            The number of rows.
        burn
            So many steps are run first and dropped, with regressors at their means, so that the
            path forgets the sample.
        exog, variance_exog
            The values of any regressors, one row a step.
        seed
            The same one gives the same path.

        Returns
        -------
        DataFrame
            One column a series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.simulate(20, seed=1).shape
        (20, 1)
        """
        n, burn = check_count("n", n, MAX_ROWS), check_count("burn", burn, MAX_ROWS, least=0)
        data, rng = self._problem.data, np.random.default_rng(seed)
        future, dates = future_regressors(self._problem, n, exog, variance_exog)
        future = [self._ensemble.usual_regressors] * burn + future
        returns = self._path(rng.integers(len(self._ensemble), size=1), future, rng)[burn:]
        if dates is None:
            dates = pd.RangeIndex(n) if burn or n > MAX_HORIZON else following(data.index, n)
        return pd.DataFrame(returns, dates, list(data.series))

    def append(self, new_rows: Any, *, exog: Any = None, variance_exog: Any = None) -> Self:
        """A new fit over old and new rows, with the same parameters. Earlier values stay.

        Parameters
        ----------
        new_rows
            Returns. Rows that the fit has already are passed over, with a `DataWarning` if a value
            in them has changed. They may have gaps if the fit's own data have any.
        exog, variance_exog
            The values of any regressors in those rows.

        Returns
        -------
        fit
            Of the same kind as this one. To estimate again on all rows, use its `model`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-320:]
        >>> fit = bm.Model(y[:300]).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.append(y[-50:]).nobs
        320
        """
        return self._appended(new_rows, exog, variance_exog)

    @property
    def model(self) -> "Model":
        """The model on all of this fit's rows, appended ones too, ready to be estimated again.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-320:]
        >>> fit = bm.Model(y[:300]).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.append(y).model.volatility
        GARCH(arch=1, garch=1)
        """
        # Through the package, as a Model makes fits and so is imported after them.
        model = object.__new__(bayes_mgarch.Model)
        model._problem = self._problem.window(0, len(self._problem.data))
        return model
