"""What the forecasts of all kinds of fit have in common: their moments, bands and labels."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis.forecasting.dates import future_dates
from bayes_mgarch.analysis.risk.positions import PositionMethods
from bayes_mgarch.core.simulation.ensemble import correlations, mean_and_band
from bayes_mgarch.core.simulation.fit_core import FIGURES, OF_PAIRS, named
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import plain_label

_SHOWN_STEPS = (1, 5, 20)


def _as_correlations(packed: np.ndarray) -> np.ndarray:
    """(..., step, pair)."""
    return correlations(Covariance(core=packed.mT)).mT


class ForecastCore(PositionMethods):
    """A subclass gives the numbers, by the methods that come first."""

    horizon: int
    _data: Observations
    _given_dates: pd.Index | None = None

    def _each_mean(self) -> np.ndarray:
        """E y (draw, step, series)."""
        raise NotImplementedError

    def _each_variance(self, precise: bool) -> np.ndarray:
        """E h (draw, step, series). Unless `precise`, only their mean over draws need be."""
        raise NotImplementedError

    def _each_covariance(self) -> np.ndarray:
        """E vech H (draw, step, pair)."""
        raise NotImplementedError

    def _mean_covariance(self) -> np.ndarray:
        """Its mean over draws (step, pair)."""
        raise NotImplementedError

    def _covariance_of_sums(self) -> np.ndarray:
        """(step, series, other)."""
        raise NotImplementedError

    def _simulated(self) -> np.ndarray:
        """Returns (path, step, series)."""
        raise NotImplementedError

    def _return_band(self, prob: float, cumulative: bool) -> np.ndarray:
        """The ends of the predictive interval (2, step, series)."""
        raise NotImplementedError

    def _past_volatility(self) -> np.ndarray:
        """(series, row), up to the last row."""
        raise NotImplementedError

    @property
    @named
    def mean(self) -> xr.DataArray:
        """E y (horizon, series).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.forecast(5).mean.shape
        (5, 1)
        """
        return self._labelled(self._each_mean().mean(axis=0))

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """The covariance of the innovation at each step, E H (horizon, series, other).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.forecast().covariance.dims
        ('horizon', 'series', 'other')
        """
        return self._labelled(vech.unpack(self._mean_covariance()))

    @property
    @named
    def volatility(self) -> xr.DataArray:
        """The square roots of the diagonal of `covariance`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> round(fit.forecast(500).volatility[-1].item() ** 2, 3)  # omega / (1 - alpha - beta)
        0.2
        """
        return self._labelled(np.sqrt(self._each_variance(precise=False).mean(axis=0)))

    @property
    @named
    def correlation(self) -> xr.DataArray:
        """`covariance`, scaled to a unit diagonal.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.forecast().correlation[0, 0, 0].item()
        1.0
        """
        return self._labelled(vech.unpack(_as_correlations(self._mean_covariance())))

    @property
    @named
    def cumulative_covariance(self) -> xr.DataArray:
        """The covariance of the sum of the returns from step 1 to each step.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.forecast(5).cumulative_covariance.shape
        (5, 1, 1)
        """
        return self._labelled(self._covariance_of_sums())

    @property
    @named
    def paths(self) -> xr.DataArray:
        """Simulated returns (path, horizon, series). Each path keeps to one draw.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.forecast(5, paths=100).paths.shape
        (100, 5, 1)
        """
        # A copy, so that a change to it cannot reach the other figures.
        returns = self._simulated().copy()
        coords = self._labelled(returns[0]).coords
        return xr.DataArray(returns, coords, ("path", "horizon", "series"))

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
        by_draw = {
            "mean": self._each_mean,
            "volatility": lambda: np.sqrt(self._each_variance(precise=True)),
            "covariance": self._each_covariance,
            "correlation": lambda: _as_correlations(self._each_covariance()),
        }
        if quantity in by_draw:
            figures = mean_and_band(by_draw[quantity](), prob)
        elif quantity in ("returns", "cumulative"):
            mean, cumulative = self._each_mean().mean(axis=0), quantity == "cumulative"
            mean = mean.cumsum(axis=0) if cumulative else mean
            figures = np.stack([mean, *self._return_band(prob, cumulative)])
        else:
            known = ", ".join([*by_draw, "returns", "cumulative"])
            raise ValueError(f"quantity must be one of {known}, not {quantity!r}.")
        figures = vech.unpack(figures) if quantity in OF_PAIRS else figures
        return xr.Dataset(dict(zip(FIGURES, map(self._labelled, figures), strict=True)))

    def _by_step(self, values: np.ndarray, prob: float) -> xr.Dataset:
        """The figures of (draw, step, series), whose series the caller labels."""
        figures = zip(FIGURES, mean_and_band(values, prob), strict=True)
        arrays = {name: (("horizon", "series"), x) for name, x in figures}
        return xr.Dataset(arrays, self._step_coords())

    def _facts(self) -> dict[str, str]:
        span = f"1 to {self.horizon}" if self.horizon > 1 else "1"
        if self._dates is not None:
            span += f" ({' to '.join(dict.fromkeys(map(plain_label, self._dates[[0, -1]])))})"
        return {"Model": str(self._ensemble.problem.spec), "Steps": span}

    def _summary(self) -> Summary:
        steps = [step for step in _SHOWN_STEPS if step < self.horizon] + [self.horizon]
        table, notes = pd.DataFrame({"mean 1": self.mean[0].to_series()}), []
        try:
            for step in steps:
                table[f"volatility {step}"] = self.volatility.sel(horizon=step).to_series()
        except UndefinedError as error:
            notes.append(str(error))
        return Summary("Forecast, by steps ahead", table.rename_axis(None), self._facts(), notes)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _on_dates(self, dates: pd.Index | None) -> Self:
        """Label a new forecast's steps with these dates, or with None by the data's spacing."""
        self._given_dates = dates
        return self

    @cached_property
    def _dates(self) -> pd.Index | None:
        if (dates := self._given_dates) is None:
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
