"""A panel's forecast, with its labels."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.forecasting.dates import future_dates
from bayes_mgarch.forecasting.forecast import MAX_VALUES
from bayes_mgarch.panel.ahead import Ahead, Origin
from bayes_mgarch.panel.contributions import contributions
from bayes_mgarch.panel.offered import Partial
from bayes_mgarch.panel.target import unit_diagonal
from bayes_mgarch.risk import hedging, measures
from bayes_mgarch.risk.methods import stacked
from bayes_mgarch.risk.positions import PositionMethods
from bayes_mgarch.simulation.ensemble import Ensemble, band
from bayes_mgarch.simulation.fit_core import named
from bayes_mgarch.simulation.paths import Future
from bayes_mgarch.support.checks import check_count, check_level, check_prob
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.summary import Summary

# By default so many paths, or fewer if they would hold more than so many values.
_PATHS, _LEAST_PATHS, _PATH_VALUES = 40_000, 2000, 20_000_000
_LEAST_IN_TAIL = 20


class PanelForecast(PositionMethods, Partial):
    """Figures for steps 1 to `horizon` from a `PanelFit`, named and shaped as a `Forecast`'s.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(500)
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

    @property
    @named
    def mean(self) -> xr.DataArray:
        """E y (horizon, series)."""
        return self._labelled(self._ahead.means.mean(axis=0))

    @property
    @named
    def volatility(self) -> xr.DataArray:
        """√E h (horizon, series)."""
        return self._labelled(np.sqrt(self._ahead.variances.mean(axis=0)))

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """D R D (horizon, series, other), from the expected variances and the expected Q."""
        return self._labelled(self._with_matrices.covariance.copy())

    @property
    @named
    def correlation(self) -> xr.DataArray:
        """`covariance`, scaled to a unit diagonal."""
        return self._labelled(unit_diagonal(self._with_matrices.covariance))

    @property
    @named
    def cumulative_covariance(self) -> xr.DataArray:
        """The covariance of the sum of the returns from step 1 to each step."""
        return self._labelled(self._with_matrices.cumulative_covariance())

    @property
    @named
    def paths(self) -> xr.DataArray:
        """Simulated returns (path, horizon, series). Each path keeps to one draw."""
        returns = self._checked(self._paths, "paths").pooled.returns[0].copy()
        coords = self._labelled(returns[0]).coords
        return xr.DataArray(returns, coords, ("path", "horizon", "series"))

    def bands(self, quantity: str = "volatility", prob: float = 0.9) -> xr.Dataset:
        """As `Forecast.bands`, of the "mean" or the "volatility"."""
        if quantity not in ("mean", "volatility"):
            raise UndefinedError(
                f'This forecast has bands for "mean" and "volatility", not {quantity!r}. For '
                "returns, take quantiles of its paths."
            )
        draws = self._ahead.means if quantity == "mean" else np.sqrt(self._ahead.variances)
        return self._bands(draws, prob).assign_coords(series=list(self._data.series))

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """As `Forecast.value_at_risk`. A posterior's interval is NaN where a step is simulated."""
        return self._risk("value_at_risk", level, weights, prob)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The mean loss beyond `value_at_risk`, with the same arguments and shape."""
        if not self._ahead.has_shortfall():
            raise UndefinedError(
                "Beyond one step, the shortfall of EGARCH is infinite under heavy tails. Use "
                "value_at_risk()."
            )
        return self._risk("expected_shortfall", level, weights, prob)

    def risk_contributions(self, level: float = 0.01, weights: Any = "equal") -> pd.DataFrame:
        """Each series' part of a portfolio's risk, as from `Forecast.risk_contributions`."""
        w = measures.market_weights(weights, self._data.series, "weights")
        parts = contributions(self._with_tail(level), w, level)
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
        if ahead.is_simulated:
            columns["mc_error"] = errors
        tables = ({column: x[i] for column, x in columns.items()} for i in range(len(held)))
        return stacked(
            {x: pd.DataFrame(t, self._horizons) for x, t in zip(held, tables, strict=True)}
        )

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        ahead = self._with_matrices
        values = np.array([rule(ahead.covariances(d)) for d in range(len(self._ensemble))])
        return self._bands(values, prob)

    def _bands(self, values: np.ndarray, prob: float) -> xr.Dataset:
        figures = zip(
            ("mean", "lower", "upper"), (values.mean(0), *band(values, prob)), strict=True
        )
        return xr.Dataset({name: (("horizon", "series"), x) for name, x in figures}, self._steps)

    def _summary(self) -> Summary:
        table, notes = pd.DataFrame({"mean 1": self._ahead.moments[0, :, 0].mean(axis=0)}), []
        try:
            for step in dict.fromkeys([1, self.horizon]):
                table[f"volatility {step}"] = self.volatility.sel(horizon=step).to_numpy()
        except UndefinedError as error:
            notes.append(str(error))
        facts = {"Model": str(self._ensemble.problem.spec), "Steps": f"up to {self.horizon}"}
        return Summary("Forecast, by steps ahead", table.set_axis(self._data.series), facts, notes)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    @cached_property
    def _steps(self) -> dict[str, Any]:
        dates, steps = future_dates(self._data.index, self.horizon), np.arange(1, self.horizon + 1)
        if isinstance(dates, pd.DatetimeIndex):
            dates = dates.tz_localize(None)
        return {"horizon": steps} | ({} if dates is None else {"date": ("horizon", dates)})

    def _labelled(self, values: np.ndarray) -> xr.DataArray:
        dims = ("horizon", "series", "other")[: values.ndim]
        coords = dict.fromkeys(dims[1:], pd.Index(self._data.series))
        return xr.DataArray(values, coords | self._steps, dims)
