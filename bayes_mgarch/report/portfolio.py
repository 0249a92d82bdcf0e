"""The numbers that the report opens with: one series, or a portfolio of several."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.analysis.risk.in_sample import portfolio_volatility
from bayes_mgarch.analysis.risk.measures import portfolios
from bayes_mgarch.api.fits.point import PointFit
from bayes_mgarch.report import forecasting
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.frequency import rows_per_year, step_name
from bayes_mgarch.support.summary import Summary

# This many draws give bands that are exact to the eye.
_BAND_DRAWS = 500


def thinned(fit: Any) -> Any:
    """The fit with fewer draws, for its series through time."""
    few = copy(fit)
    few._engine = fit._engine.thinned(_BAND_DRAWS)
    return few


@dataclass
class Portfolio:
    """What the page needs about one portfolio. Volatilities are annualised if there are dates."""

    fit: Any
    # As the user gave them. Without any, the series are weighted equally.
    weights: Any
    level: float
    prob: float
    # The arguments of `forecast`.
    future: dict[str, Any]

    def __post_init__(self) -> None:
        data = self.fit._problem.data
        self.method = self.fit.method if isinstance(self.fit, PointFit) else "sampler"
        self.series, self.index, self.step = data.series, data.index, step_name(data.index)
        weights = "equal" if self.weights is None else self.weights
        self.w = portfolios(weights, data.series)["portfolio"]
        self.rows_per_year = rows_per_year(data.index)
        self.factor = np.sqrt(self.rows_per_year or 1)
        self.is_one_series = len(data.series) == 1 and self.weights is None
        needed = {"exog": data.regressors, "variance_exog": data.variance_regressors}
        self._has_regressors, self._forecast = any(needed.values()), None
        is_given = any(self.future[name] is not None for name in needed)
        self.has_forecast = is_given or not self._has_regressors
        if self.has_forecast:
            # At once, so that wrong arguments are refused before any drawing.
            self._forecast = self.fit.forecast(**self.future)

    @property
    def forecast(self) -> Any:
        if self._forecast is None:
            raise UndefinedError(
                "There is no forecast: the model has regressors, and their future values were "
                "not given."
            )
        return self._forecast

    @cached_property
    def next_step(self) -> Any:
        """A forecast for the first step alone, which needs no simulation."""
        return self.forecast if self._has_regressors else self.fit.forecast()

    @cached_property
    def facts(self) -> dict[str, str]:
        return self.fit._facts()

    @cached_property
    def past(self) -> Any:
        return thinned(self.fit)

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """`mean`, `lower` and `upper` at each modelled date."""
        return self.factor * portfolio_volatility(self.past._engine, self.w, self.prob)

    @cached_property
    def volatility_ahead(self) -> np.ndarray:
        """The forecast of the volatility at each step."""
        return self.factor * np.sqrt(self.forecast.covariance.to_numpy() @ self.w @ self.w)

    @cached_property
    def record(self) -> pd.DataFrame:
        """Each date's one-step value at risk, return and breach, and whether it is `appended`."""
        table, data = self.past.value_at_risk(self.level, self.w, self.prob), self.fit._problem.data
        table["appended"] = np.arange(len(data))[-len(table) :] >= data.estimation_rows
        if table["return"].count() < 2:
            raise UndefinedError("There is no record of breaches: hardly a date has every series.")
        return table.dropna(subset="return")

    @cached_property
    def risk(self) -> Summary:
        weights = None if self.is_one_series else self.w
        return forecasting.risk(self.forecast, self.level, weights, self.prob)

    @cached_property
    def shares(self) -> pd.Series:
        """Each series' share of the next step's value at risk, the largest first."""
        parts = self.next_step.risk_contributions(self.level, self.w).loc["value_at_risk", 1]
        return (parts / parts.sum())[self.w != 0].sort_values(ascending=False)

    def largest(self, count: int) -> list[str]:
        """All the series if there are at most `count`, or else the `count` that add most risk."""
        if len(self.series) <= count:
            return list(self.series)
        try:
            return list(self.shares.index[:count])
        except UndefinedError:
            return list(self.series[:count])


def rank(history: Any) -> Any:
    """The share of the history that lies below its last value, by more than rounding."""
    return (history < history.iloc[-1] * (1 - 1e-9)).sum() / history.count()
