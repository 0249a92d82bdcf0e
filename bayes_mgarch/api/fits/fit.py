"""All that a point fit and a posterior have in common."""

import os
from typing import Any, Self

import numpy as np

from bayes_mgarch.analysis.diagnostics.methods import DiagnosticMethods
from bayes_mgarch.analysis.forecasting.forecast import MAX_HORIZON, Forecast
from bayes_mgarch.analysis.forecasting.methods import ForecastMethods
from bayes_mgarch.analysis.forecasting.new_rows import extended, future_regressors
from bayes_mgarch.analysis.forecasting.scenario import Scenario
from bayes_mgarch.analysis.moments.methods import MomentMethods
from bayes_mgarch.analysis.risk.methods import RiskMethods
from bayes_mgarch.analysis.spillovers.directions import directions
from bayes_mgarch.analysis.spillovers.methods import SpilloverMethods
from bayes_mgarch.analysis.spillovers.response_methods import ResponseMethods
from bayes_mgarch.api.storage.saving import save
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.paths import Future, check_defined, walk
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.support.checks import check_count
from bayes_mgarch.support.summary import Summary


class Fit(
    MomentMethods,
    DiagnosticMethods,
    RiskMethods,
    SpilloverMethods,
    ResponseMethods,
    ForecastMethods[Forecast],
):
    """The subjects' methods together, with those that go on from the last row."""

    def summary(self) -> Summary:
        """The parameters in a table, with any warnings."""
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
    def _directions(self) -> dict[str, str]:
        return directions(self._problem)

    def _forecast(
        self, future: Future, paths: int | None, seed: int | None, historical: bool
    ) -> Forecast:
        return Forecast(self._ensemble, future, paths, seed, historical)

    def _path(self, draw: np.ndarray, future: Future, rng: np.random.Generator) -> np.ndarray:
        one = self._ensemble[draw]
        noise = iter(one.noise(rng, len(future)).T)
        steps = walk(one.dynamics(), future, lambda: next(noise)[None])
        returns = np.array([y[0, :, 0] for y, _ in steps])
        check_defined(returns, one)
        return returns

    def _appended(self, new_rows: Any, exog: Any, variance_exog: Any) -> Self:
        problem = extended(self._problem, new_rows, exog, variance_exog)
        for theta in self._ensemble.thinned(100).theta:
            problem.check_defined(theta)
        return self._carried_to(problem)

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
        future, dates = future_regressors(self._problem, horizon + 1, exog, variance_exog)
        return Scenario(self._ensemble, given, future, paths, seed, dates)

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
