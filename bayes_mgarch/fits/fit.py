"""All that a point fit and a posterior have in common."""

import os
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_mgarch.data.validation import MAX_ROWS
from bayes_mgarch.diagnostics.methods import DiagnosticMethods
from bayes_mgarch.forecasting.dates import following
from bayes_mgarch.forecasting.forecast import MAX_HORIZON, Forecast
from bayes_mgarch.forecasting.new_rows import extended, future_regressors
from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.mle.estimate import Estimate
from bayes_mgarch.moments.methods import MomentMethods
from bayes_mgarch.risk.methods import RiskMethods
from bayes_mgarch.sampling.draws import Draws
from bayes_mgarch.simulation.paths import check_defined, walk
from bayes_mgarch.spillovers.methods import SpilloverMethods
from bayes_mgarch.spillovers.response_methods import ResponseMethods
from bayes_mgarch.storage.saving import save
from bayes_mgarch.support.checks import check_count
from bayes_mgarch.support.summary import Summary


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

    def forecast(
        self,
        horizon: int = 1,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
    ) -> Forecast:
        """The next `horizon` rows. A model with regressors needs their values, one row a step.

        What has no closed form comes from `paths` simulated paths (40,000 unless the model is
        large), the same ones for the same `seed`.
        """
        horizon = check_count("horizon", horizon, MAX_HORIZON)
        future = future_regressors(self._problem, horizon, exog, variance_exog)
        return Forecast(self._ensemble, future, paths, seed)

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

        `burn` steps are run first and dropped, with regressors at their means, so that the path
        forgets the sample. For many paths, see `forecast(n).paths`.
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
        """A new fit over old and new rows, with the same parameters. Earlier values stay."""
        problem = extended(self._problem, new_rows, exog, variance_exog)
        for theta in self._ensemble.thinned(100).theta:
            problem.check_defined(theta)
        return self._carried_to(problem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file for `load` and ArviZ. A failure leaves an earlier file whole."""
        save(self._problem, self._result, path)
