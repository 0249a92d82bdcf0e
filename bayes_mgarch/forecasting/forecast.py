"""A forecast, with its labels."""

import secrets
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.forecasting import historical
from bayes_mgarch.forecasting.dates import future_dates
from bayes_mgarch.forecasting.losses import Losses
from bayes_mgarch.forecasting.predictive import Predictive
from bayes_mgarch.forecasting.risk_methods import ForecastRiskMethods
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.risk import hedging
from bayes_mgarch.risk.positions import PositionMethods
from bayes_mgarch.simulation.ensemble import Ensemble, band, correlations
from bayes_mgarch.simulation.fit_core import named
from bayes_mgarch.simulation.paths import Future
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_count, check_seed
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import plain_label

MAX_HORIZON = 10_000
MAX_VALUES = 100_000_000
_PATHS = 40_000
_SHOWN_STEPS = (1, 5, 20)


class Forecast(ForecastRiskMethods, PositionMethods):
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
        history = historical.History.of(ensemble, seed) if is_historical else None
        self._losses = Losses(self._predictive, history)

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
        returns = self._losses.paths.returns
        coords = self._labelled(returns[0, 0]).coords
        # A copy, so that a change to it cannot reach the other figures.
        values = returns.reshape(-1, *returns.shape[2:]).copy()
        return xr.DataArray(values, coords, ("path", "horizon", "series"))

    def bands(self, quantity: str = "volatility", prob: float = 0.9) -> xr.Dataset:
        """`mean`, `lower` and `upper` at each step.

        Parameters
        ----------
        quantity
            "mean", "volatility", "covariance" or "correlation", over the posterior's draws; or
            "returns" or "cumulative", over predictive paths, so that future shocks count too.
        prob
            The probability of the interval, which is equal-tailed.

        Returns
        -------
        Dataset
            (horizon, series), and `other` for a matrix.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fix({"mu": 0, "omega": 1})
        >>> round(fit.forecast().bands("returns", 0.95)["upper"].item(), 2)
        1.96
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
            figures = np.stack([mean, *self._losses.return_band(prob, cumulative)])
        else:
            known = ", ".join([*by_draw, "returns", "cumulative"])
            raise ValueError(f"quantity must be one of {known}, not {quantity!r}.")
        figures = vech.unpack(figures) if quantity in ("covariance", "correlation") else figures
        labelled = map(self._labelled, figures)
        return xr.Dataset(dict(zip(("mean", "lower", "upper"), labelled, strict=True)))

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        covariances = self._predictive.covariances_by_draw
        some = np.unique(np.linspace(0, len(covariances) - 1, draws).astype(int))
        values = np.stack([rule(vech.unpack(x)) for x in covariances[some].swapaxes(0, 1)], axis=1)
        figures = zip(
            ("mean", "lower", "upper"), (values.mean(0), *band(values, prob)), strict=True
        )
        arrays = {name: (("horizon", "series"), x) for name, x in figures}
        return xr.Dataset(arrays, self._step_coords())

    def _summary(self) -> Summary:
        steps = [step for step in _SHOWN_STEPS if step < self.horizon] + [self.horizon]
        table, notes = pd.DataFrame({"mean 1": self.mean[0].to_series()}), []
        try:
            for step in steps:
                table[f"volatility {step}"] = self.volatility.sel(horizon=step).to_series()
        except UndefinedError as error:
            notes.append(str(error))
        span = f"1 to {self.horizon}" if self.horizon > 1 else "1"
        if self._dates is not None:
            span += f" ({' to '.join(dict.fromkeys(map(plain_label, self._dates[[0, -1]])))})"
        facts = {"Model": str(self._ensemble.problem.spec), "Steps": span}
        if self._losses.history is not None:
            facts["Risk and paths"] = "by filtered historical simulation"
        return Summary("Forecast, by steps ahead", table.rename_axis(None), facts, notes)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    @cached_property
    def _dates(self) -> pd.Index | None:
        dates = future_dates(self._data.index, self.horizon)
        # By the market's own clock: xarray would turn a time zone into UTC, and then drop it.
        return dates.tz_localize(None) if isinstance(dates, pd.DatetimeIndex) else dates

    def _step_coords(self) -> dict[str, Any]:
        dates = {} if self._dates is None else {"date": ("horizon", self._dates)}
        return {"horizon": np.arange(1, self.horizon + 1), **dates}

    def _labelled(self, values: np.ndarray) -> xr.DataArray:
        dims = ("horizon", "series", "other")[: values.ndim]
        coords = {dim: self._data.coords[dim] for dim in dims[1:]}
        return xr.DataArray(values, coords | self._step_coords(), dims)
