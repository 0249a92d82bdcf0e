"""All that a point fit and a posterior have in common."""

import os
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

import bayes_mgarch
from bayes_mgarch.data.validation import MAX_ROWS
from bayes_mgarch.diagnostics.methods import DiagnosticMethods
from bayes_mgarch.forecasting.dates import following
from bayes_mgarch.forecasting.forecast import MAX_HORIZON, Forecast
from bayes_mgarch.forecasting.historical import is_historical
from bayes_mgarch.forecasting.new_rows import extended, future_regressors
from bayes_mgarch.forecasting.scenario import Scenario
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.estimate import Estimate
from bayes_mgarch.moments.methods import MomentMethods
from bayes_mgarch.risk.methods import RiskMethods
from bayes_mgarch.sampling.draws import Draws
from bayes_mgarch.simulation.paths import check_defined, walk
from bayes_mgarch.spillovers.directions import directions
from bayes_mgarch.spillovers.methods import SpilloverMethods
from bayes_mgarch.spillovers.response_methods import ResponseMethods
from bayes_mgarch.storage.saving import save
from bayes_mgarch.support.checks import check_count
from bayes_mgarch.support.summary import Summary

if TYPE_CHECKING:
    from bayes_mgarch.model import Model


class Fit(MomentMethods, DiagnosticMethods, RiskMethods, SpilloverMethods, ResponseMethods):
    def summary(self) -> Summary:
        raise NotImplementedError

    @property
    def _result(self) -> Estimate | Draws:
        raise NotImplementedError

    def _carried_to(self, problem: Problem) -> Self:
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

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

    @property
    def _directions(self) -> dict[str, str]:
        return directions(self._problem)

    def forecast(
        self,
        horizon: int = 1,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
        innovations: str = "fitted",
    ) -> Forecast:
        """The next `horizon` rows.

        Parameters
        ----------
        horizon
            The number of steps.
        exog, variance_exog
            The values of any regressors, one row a step.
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

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.forecast(innovations="historical").value_at_risk(0.05).shape
        (1, 1)
        """
        horizon = check_count("horizon", horizon, MAX_HORIZON)
        future = future_regressors(self._problem, horizon, exog, variance_exog)
        return Forecast(self._ensemble, future, paths, seed, is_historical(innovations))

    def scenario(
        self,
        given: Any,
        horizon: int = 1,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
    ) -> Scenario:
        """Given the next return of some series: that of the rest, and the risk afterwards.

        Parameters
        ----------
        given
            Returns by name, in the data's units, such as `{"USD": -3.0}`.
        horizon
            The number of rows to forecast after the scenario's own.
        exog, variance_exog
            The values of any regressors, for the scenario's row and for each step after it.
        paths, seed
            As for `forecast`.

        Returns
        -------
        Scenario
            With `returns()`, and the forecast `afterwards`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.scenario({"USD": -2.0}, horizon=5).afterwards.volatility.shape
        (5, 2)
        """
        horizon = check_count("horizon", horizon, MAX_HORIZON)
        future = future_regressors(self._problem, horizon + 1, exog, variance_exog)
        return Scenario(self._ensemble, given, future, paths, seed)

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
        one = self._ensemble[rng.integers(len(self._ensemble), size=1)]
        future = [one.usual_regressors] * burn + future_regressors(
            self._problem, n, exog, variance_exog
        )
        noise = iter(one.noise(rng, burn + n).T)
        steps = walk(one.dynamics(), future, lambda: next(noise)[None])
        returns = np.array([y[0, :, 0] for y, _ in steps])[burn:]
        check_defined(returns, one)
        index = pd.RangeIndex(n) if burn or n > MAX_HORIZON else following(data.index, n)
        return pd.DataFrame(returns, index, list(data.series))

    def append(self, new_rows: Any, *, exog: Any = None, variance_exog: Any = None) -> Self:
        """A new fit over old and new rows, with the same parameters. Earlier values stay.

        Parameters
        ----------
        new_rows
            Returns. Rows that the fit has already are passed over, with a `DataWarning` if a value
            in them has changed.
        exog, variance_exog
            The values of any regressors in those rows.

        Returns
        -------
        PointFit or Posterior
            As this one is. To estimate again on all rows, use its `model`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-320:]
        >>> fit = bm.Model(y[:300]).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.append(y[-50:]).nobs
        320
        """
        problem = extended(self._problem, new_rows, exog, variance_exog)
        for theta in self._ensemble.thinned(100).theta:
            problem.check_defined(theta)
        return self._carried_to(problem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file for `load` and ArviZ. A failure leaves an earlier file whole.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> from tempfile import TemporaryDirectory
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> with TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.nc")
        ...     bm.load(f"{folder}/fit.nc").nobs
        300
        """
        save(self._problem, self._result, path)
