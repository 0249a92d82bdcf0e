"""What every fit is made of, and how its arrays get their labels."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, wraps
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.core.likelihood.prior_table import prior_table
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import Ensemble, Quantity, correlations
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.wording import listed

_QUANTITIES: dict[str, Quantity] = {
    "resid": lambda e, H: e,
    "std_resid": lambda e, H: e / np.sqrt(H.diagonal()),
    "volatility": lambda e, H: np.sqrt(H.diagonal()),
    "covariance": lambda e, H: H.packed(),
    "correlation": lambda e, H: correlations(H),
}
OF_PAIRS = ("covariance", "correlation")
FIGURES = ("mean", "lower", "upper")
_SHOWN_FIXED = 30


def named[**P](method: Callable[P, xr.DataArray]) -> Callable[P, xr.DataArray]:
    """Give the result its method's name, which `to_dataframe` and plots go by."""

    @wraps(method)
    def with_name(*args: P.args, **kwargs: P.kwargs) -> xr.DataArray:
        return method(*args, **kwargs).rename(method.__name__)

    return with_name


class FitCore:
    """A model on its data, with one draw of its parameters or many."""

    def __init__(self, problem: Problem, theta: np.ndarray) -> None:
        """Theta is (entry,) or (chain, draw, entry)."""
        self._problem = problem
        self._ensemble = Ensemble(problem, theta.reshape(prod(theta.shape[:-1]), theta.shape[-1]))
        self._lead = {
            dim: np.arange(n) for dim, n in zip(("chain", "draw"), theta.shape[:-1], strict=False)
        }

    @property
    def data(self) -> pd.DataFrame:
        """The returns, after any trimming, and with NaN in any gaps.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.data.shape
        (300, 1)
        """
        return self._problem.data.frame()

    @property
    def priors(self) -> pd.DataFrame:
        """As `Model.priors`. Maximum likelihood makes no use of them.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> fit.priors.index.tolist()
        ['mu', 'omega']
        """
        return prior_table(self._problem)

    @property
    def nobs(self) -> int:
        """The number of rows in the likelihood.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.nobs
        300
        """
        return self._problem.nobs

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """e_t, and NaN in gaps. Like each series through time, it is a posterior mean if this is a
        posterior, and NaN in the rows that an autoregression conditions on.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.resid.equals(y)
        True
        """
        return self._frame(self._mean_by_time("resid"))

    @property
    def std_resid(self) -> pd.Series | pd.DataFrame:
        """Each residual over its own conditional standard deviation.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.std_resid.shape
        (300,)
        """
        return self._frame(self._mean_by_time("std_resid"))

    @property
    def conditional_volatility(self) -> pd.Series | pd.DataFrame:
        """√h_t. In a gap it is a forecast, and before a series begins it is its first value.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.conditional_volatility.index.equals(y.index)
        True
        """
        return self._frame(self._mean_by_time("volatility"))

    @property
    @named
    def conditional_covariance(self) -> xr.DataArray:
        """H_t (time, series, other). For hundreds of series it takes gigabytes.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.conditional_covariance.shape
        (1000, 2, 2)
        """
        return self._over_time(self._mean_by_time("covariance"))

    @property
    @named
    def conditional_correlation(self) -> xr.DataArray:
        """R_t (time, series, other).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.conditional_correlation.sel(series="USD", other="JPY").shape
        (1000,)
        """
        return self._over_time(self._mean_by_time("correlation"))

    def bands(self, quantity: str = "volatility", prob: float = 0.9) -> xr.Dataset:
        """A series through time, with its interval.

        Parameters
        ----------
        quantity
            "volatility", "correlation", "covariance", "resid" or "std_resid".
        prob
            The probability of each interval.

        Returns
        -------
        Dataset
            `mean`, `lower` and `upper`. The three coincide for a point fit. They are of all of a
            `Posterior`'s draws, and of at most 200 of a `PanelPosterior`'s.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> fit.bands()["upper"].shape
        (500, 1)
        """
        if quantity not in _QUANTITIES:
            raise ValueError(f"quantity must be one of {', '.join(_QUANTITIES)}, not {quantity!r}.")
        check_prob(prob)
        figures = map(self._over_time, self._bands_by_time(quantity, prob))
        return xr.Dataset(dict(zip(FIGURES, figures, strict=True)))

    def _facts(self) -> dict[str, str]:
        problem, data = self._problem, self._problem.data
        rows = f"{self.nobs} rows of {listed(data.series, 12)}"
        appended = len(data) - data.estimation_rows
        if isinstance(data.index, pd.DatetimeIndex):
            rows += f", {data.index[problem.skipped]:%Y-%m-%d} to {data.index[-1]:%Y-%m-%d}"
        facts = {
            "Model": str(problem.spec),
            "Data": rows + f" (the last {appended} appended)" * (appended > 0),
        }
        held = np.flatnonzero(problem.layout.distinct & ~problem.free)
        if 0 < len(held) < problem.layout.distinct.sum():
            values = [f"{problem.labels[i]} = {problem.held[i]:g}" for i in held]
            facts["Fixed"] = listed(values, _SHOWN_FIXED)
        return facts

    @cached_property
    def _means(self) -> dict[str, np.ndarray]:
        return {}

    def _mean(self, quantity: str) -> np.ndarray:
        if quantity not in self._means:
            self._means[quantity] = self._ensemble.mean_of(_QUANTITIES[quantity])
        return self._means[quantity]

    def _mean_by_time(self, quantity: str) -> np.ndarray:
        """(time, series), or (time, series, other)."""
        return self._by_time(self._mean(quantity), quantity)

    def _bands_by_time(self, quantity: str, prob: float) -> Iterable[np.ndarray]:
        """The three figures, each shaped as that mean."""
        figures = self._ensemble.bands(_QUANTITIES[quantity], prob, quantity not in OF_PAIRS)
        return [self._by_time(x, quantity) for x in figures]

    def _correlations(self, among: list[int], draws: int) -> Iterator[np.ndarray]:
        """Of each two of these series, under at most so many draws: (draw, row, pair), for one
        stretch of rows after another up to the last."""
        pairs = vech.positions(self._problem.k)[np.ix_(among, among)]
        distinct = pairs[np.triu_indices(len(among), 1)]
        for _, H in self._ensemble.thinned(draws).through_time():
            yield correlations(H)[:, distinct].mT

    def _typical_innovation(self, i: int) -> tuple[Innovation, Values]:
        """That of series i, at the medians of its parameters."""
        return self._problem.spec.dist, self._ensemble.typical_innovation

    def _by_time(self, values: np.ndarray, quantity: str) -> np.ndarray:
        padded = self._padded(values)
        return vech.unpack(padded) if quantity in OF_PAIRS else padded

    def _padded(self, values: np.ndarray) -> np.ndarray:
        """(row, modelled row or 1) as (time, row)."""
        padded = np.full((len(self._problem.data), len(values)), np.nan)
        padded[self._problem.skipped :] = values.T
        return padded

    def _frame(self, values: np.ndarray) -> pd.Series | pd.DataFrame:
        data = self._problem.data
        return pd.DataFrame(values, data.index, list(data.series)).squeeze(axis=1)

    def _coords(self, *dims: str) -> dict[str, Any]:
        data = self._problem.data
        known = {"time": data.index.to_flat_index().rename("time"), **data.coords}
        return {dim: known[dim] for dim in dims}

    def _over_time(self, values: np.ndarray) -> xr.DataArray:
        dims = ("time", "series", "other")[: values.ndim]
        return xr.DataArray(values, self._coords(*dims), dims)

    def _by_draw(self, values: np.ndarray, *dims: str, **coords: Any) -> xr.DataArray:
        """(draw, *dims), labelled: with (chain, draw) for a posterior, and without for a point fit.

        `coords` labels the axes that are not the data's. A thinned batch gets one axis, `sample`.
        With one series, its axes are dropped.
        """
        whole = len(values) == len(self._ensemble)
        lead = self._lead if whole else {"sample": np.arange(len(values))}
        values = values.reshape((*map(len, lead.values()), *values.shape[1:]))
        labels = lead | self._coords(*(dim for dim in dims if dim not in coords)) | coords
        array = xr.DataArray(values, labels, (*lead, *dims))
        single = [
            dim for dim in dims if dim in ("series", "other", "source") and self._problem.k == 1
        ]
        return array.squeeze(single, drop=True)
