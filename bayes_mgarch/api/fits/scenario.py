"""Scenarios: what follows if some of the next returns are as given."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.forecasting import expectations
from bayes_mgarch.analysis.forecasting.given_returns import GivenReturns
from bayes_mgarch.api.fits.forecast import Forecast, forecast_of
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Printed, Summary


class Scenario(Printed):
    """The next returns given some of them, and the forecast after that. Made by a fit's `scenario`.

    The parameters stay as they were estimated: a scenario is a supposition, and not data.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
    >>> scenario = bm.Model(y, volatility=bm.CCC()).fit_two_step().scenario({"USD": -2.0})
    >>> list(scenario.returns())
    ['mean', 'sd', 'range_lower', 'range_upper']
    """

    def __init__(
        self,
        ensemble: Engine,
        given: Any,
        future: Future,
        paths: int | None,
        seed: int | None,
        dates: pd.Index | None = None,
    ) -> None:
        self._given = GivenReturns(ensemble, given, future, seed)
        self._dates, self._paths = dates, paths

    def returns(self, weights: Any = None, prob: float = 0.9) -> pd.DataFrame:
        """The returns on the scenario's own date. Under a copula they are simulated.

        Parameters
        ----------
        weights
            A portfolio: a list, a dict by name, or "equal". Without it, each series stands alone.
        prob
            The probability of each interval.

        Returns
        -------
        DataFrame
            A row for each series, or for the portfolio: the expected return `mean`, with a
            posterior's `lower` and `upper` about it; and the `sd` of the return itself, which
            falls between `range_lower` and `range_upper`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> scenario = bm.Model(y, volatility=bm.CCC()).fit_two_step().scenario({"USD": -2.0})
        >>> round(scenario.returns().loc["USD", "mean"].item(), 6)
        -2.0
        """
        return self._given.table(weights, prob)

    @cached_property
    def afterwards(self) -> Forecast:
        """The forecast of the steps after the scenario's, with every method that a forecast has.

        It mixes over the returns that were not given, as it does over a posterior's draws, and its
        intervals cover both.
        """
        given, dates = self._given, None if self._dates is None else self._dates[1:]
        return forecast_of(given.afterwards(), given.future[1:], dates, self._paths, given.seed)

    def _summary(self) -> Summary:
        given, table, notes = self._given, self.returns().rename_axis(None), []
        problem = given.engine.problem
        table["volatility before"] = np.sqrt(given.variances.mean(axis=0))
        try:
            if not given.is_complete:
                expectations.check_finite(problem, "variance", "See afterwards.value_at_risk().")
            table["volatility after"] = self.afterwards.volatility[0].to_numpy()
        except UndefinedError as error:
            notes.append(str(error))
        known = ", ".join(f"{problem.data.series[i]} {given.y[i]:+g}" for i in given.known)
        facts = {"Model": str(problem.spec), "Given": f"next returns of {known}", "Ranges": "90%"}
        return Summary("Scenario", table, facts, notes)
