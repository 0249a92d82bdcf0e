"""A forecast, with its labels. Each figure is computed when it is first asked for."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.forecasting.dates import future_dates
from bayes_mgarch.forecasting.predictive import Predictive
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.risk import measures
from bayes_mgarch.risk.methods import stacked
from bayes_mgarch.simulation.ensemble import Ensemble, band, correlations
from bayes_mgarch.simulation.fit_core import named
from bayes_mgarch.simulation.paths import Future
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_count, check_level, check_seed
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.summary import Summary

MAX_HORIZON = 10_000
MAX_VALUES = 100_000_000
_PATHS = 40_000


class Forecast:
    """Figures for steps 1 to `horizon`. From a posterior, they are mixed over draws."""

    def __init__(
        self, ensemble: Ensemble, future: Future, paths: int | None, seed: int | None
    ) -> None:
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
        self._predictive = Predictive(ensemble, future, each, check_seed(seed))

    @property
    @named
    def mean(self) -> xr.DataArray:
        """E y (horizon, series)."""
        return self._labelled(self._predictive.means[0].mean(axis=0))

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """The covariance of the innovation at each step, E H (horizon, series, other)."""
        return self._labelled(vech.unpack(self._predictive.covariances.mean(axis=0)))

    @property
    @named
    def volatility(self) -> xr.DataArray:
        """The square roots of the diagonal of `covariance`."""
        return self._labelled(np.sqrt(self._predictive.variances().mean(axis=0)))

    @property
    @named
    def correlation(self) -> xr.DataArray:
        """`covariance`, scaled to a unit diagonal."""
        packed = correlations(Covariance(core=self._predictive.covariances.mean(axis=0).T))
        return self._labelled(vech.unpack(packed.T))

    @property
    @named
    def error_covariance(self) -> xr.DataArray:
        """The covariance of y - `mean` at each step. It adds to `covariance` what earlier shocks
        pass on through a VARMA mean and, from a posterior, the uncertainty about the mean."""
        return self._labelled(self._predictive.error_covariance(cumulative=False))

    @property
    @named
    def cumulative_covariance(self) -> xr.DataArray:
        """The covariance of the sum of the returns from step 1 to each step."""
        return self._labelled(self._predictive.error_covariance(cumulative=True))

    @property
    @named
    def paths(self) -> xr.DataArray:
        """Simulated returns (path, horizon, series). Each path keeps to one draw."""
        returns = self._predictive.paths.returns
        coords = self._labelled(returns[0, 0]).coords
        # A copy, so that a change to it cannot reach the other figures.
        values = returns.reshape(-1, *returns.shape[2:]).copy()
        return xr.DataArray(values, coords, ("path", "horizon", "series"))

    def bands(self, quantity: str = "volatility", prob: float = 0.9) -> xr.Dataset:
        """`mean`, `lower` and `upper` at each step.

        For "mean", "volatility", "covariance" and "correlation", over the posterior's draws. For
        "returns" and "cumulative", over predictive paths, so future shocks count too.
        """
        predictive = self._predictive
        by_draw = {
            "mean": lambda: predictive.means[0],
            "volatility": lambda: np.sqrt(predictive.variances(by_draw=True)),
            "covariance": lambda: predictive.covariances_by_draw,
            "correlation": lambda: (
                correlations(Covariance(core=predictive.covariances_by_draw.mT)).mT
            ),
        }
        if quantity in by_draw:
            draws = by_draw[quantity]()
            figures = np.stack([draws.mean(axis=0), *band(draws, prob)])
        elif quantity in ("returns", "cumulative"):
            mean, cumulative = predictive.means[0].mean(axis=0), quantity == "cumulative"
            mean = mean.cumsum(axis=0) if cumulative else mean
            figures = np.stack([mean, *predictive.return_band(prob, cumulative)])
        else:
            known = ", ".join([*by_draw, "returns", "cumulative"])
            raise ValueError(f"quantity must be one of {known}, not {quantity!r}.")
        figures = vech.unpack(figures) if quantity in ("covariance", "correlation") else figures
        labelled = map(self._labelled, figures)
        return xr.Dataset(dict(zip(("mean", "lower", "upper"), labelled, strict=True)))

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The loss from now to each step that is exceeded with probability `level`.

        A positive figure is a loss, in the data's units. Returns are summed over steps and
        weighted over series; without `weights`, each series stands alone. From a posterior,
        `lower` and `upper` hold the figure at the true parameters with probability `prob`.
        """
        return self._risk("value_at_risk", level, weights, prob)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The mean loss beyond `value_at_risk`, with the same conventions."""
        return self._risk("expected_shortfall", level, weights, prob)

    def _summary(self) -> Summary:
        columns, notes = {"mean": self.mean}, []
        try:
            columns["volatility"] = self.volatility
        except UndefinedError as error:
            notes.append(str(error))
        table = xr.Dataset(columns).to_dataframe(["series", "horizon"])
        return Summary(f"Forecast from {self._ensemble.problem.spec}", table, notes=notes)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    @cached_property
    def _dates(self) -> pd.Index | None:
        dates = future_dates(self._data.index, self.horizon)
        # By the market's own clock: xarray would turn a time zone into UTC, and then drop it.
        return dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates

    def _labelled(self, values: np.ndarray) -> xr.DataArray:
        dims = ("horizon", "series", "other")[: values.ndim]
        coords: dict[str, Any] = {dim: self._data.coords[dim] for dim in dims[1:]}
        coords["horizon"] = np.arange(1, self.horizon + 1)
        if self._dates is not None:
            coords["date"] = ("horizon", self._dates)
        return xr.DataArray(values, coords, dims)

    def _risk(self, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
        check_level(level)
        steps, predictive = pd.RangeIndex(1, self.horizon + 1, name="horizon"), self._predictive
        tables = {
            label: pd.DataFrame(
                predictive.risk(w, level, prob, name == "expected_shortfall"),
                steps,
                [name, "lower", "upper"],
            )
            for label, w in measures.portfolios(weights, self._data.series).items()
        }
        if self.horizon > 1 and level * predictive.paths_each * len(self._ensemble) < 20:
            warn(f"Fewer than 20 simulated paths lie beyond the level {level}. Raise paths=.")
        return stacked(tables)[[name, "lower", "upper"] if len(self._ensemble) > 1 else [name]]
