"""A panel's series through time, from one draw of its parameters or many."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.forecasting.forecast import MAX_VALUES
from bayes_mgarch.panel import full
from bayes_mgarch.panel.ahead import covariance_of
from bayes_mgarch.panel.estimate import Result
from bayes_mgarch.panel.filtering import Filtered
from bayes_mgarch.panel.latent import latent
from bayes_mgarch.panel.problem import Panel
from bayes_mgarch.panel.target import unit_diagonal
from bayes_mgarch.risk import hedging
from bayes_mgarch.risk.positions import PositionMethods
from bayes_mgarch.simulation.ensemble import CHUNK, Ensemble, band
from bayes_mgarch.simulation.fit_core import named
from bayes_mgarch.support.checks import check_prob

# Answers use so many of a posterior's draws, or fewer if their series would pass so many values.
_DRAWS, _LEAST_DRAWS, _VALUES = 200, 20, 20_000_000
_OF_SERIES, _OF_PAIRS = ("volatility", "resid", "std_resid"), ("covariance", "correlation")
_FIGURES = ("mean", "lower", "upper")


class History(PositionMethods):
    def __init__(self, panel: Panel, result: Result) -> None:
        self._problem, self._result = panel, result
        theta = result.theta.reshape(-1, panel.layout.size)
        most = int(np.clip(_VALUES // panel.data.y.size, _LEAST_DRAWS, _DRAWS))
        used = np.linspace(0, len(theta) - 1, min(most, len(theta))).astype(int)
        self._ensemble = Ensemble(panel, theta[used])
        self._shared = [panel.dynamics(values) for values in theta[used]]
        self._target_of = np.arange(len(used)) % len(result.targets)

    @cached_property
    def _filtered(self) -> Filtered:
        return Filtered(self._problem, self._ensemble.theta)

    @property
    def data(self) -> pd.DataFrame:
        """The returns, with NaN in any gaps."""
        return self._problem.data.frame()

    @property
    def resid(self) -> pd.DataFrame:
        """e_t, and NaN in gaps. Like each series through time, a mean over a posterior's draws."""
        return self._frame("resid")

    @property
    def std_resid(self) -> pd.DataFrame:
        """Each residual over its own conditional standard deviation."""
        return self._frame("std_resid")

    @property
    def conditional_volatility(self) -> pd.DataFrame:
        """√h_t on every date: a forecast in a gap, and its first value before a series begins."""
        return self._frame("volatility")

    @property
    @named
    def conditional_covariance(self) -> xr.DataArray:
        """D_t R_t D_t (time, series, other). It is made anew each time, and may be very large."""
        return self._over_time(self._mean_of_pairs("covariance"))

    @property
    @named
    def conditional_correlation(self) -> xr.DataArray:
        """R_t (time, series, other), likewise."""
        return self._over_time(self._mean_of_pairs("correlation"))

    def bands(self, quantity: str = "volatility", prob: float = 0.9) -> xr.Dataset:
        """As `Posterior.bands`, from at most 200 draws."""
        check_prob(prob)
        if quantity not in (known := _OF_SERIES + _OF_PAIRS):
            raise ValueError(f"quantity must be one of {', '.join(known)}, not {quantity!r}.")
        if quantity in _OF_SERIES:
            figures = _figures(self._of_series(quantity), prob)
        else:
            self._check_room(len(_FIGURES))
            figures = np.concatenate([_figures(x, prob) for x in self._of_pairs(quantity)], axis=1)
        return xr.Dataset(dict(zip(_FIGURES, map(self._over_time, figures), strict=True)))

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        stretches = [_figures(rule(H), prob) for H in self._of_pairs("covariance")]
        figures = zip(_FIGURES, np.concatenate(stretches, axis=1), strict=True)
        return xr.Dataset({name: (("time", "series"), x) for name, x in figures}, self._time)

    def _of_series(self, quantity: str) -> np.ndarray:
        e, sd = self._filtered.e(slice(None)), np.sqrt(self._filtered.h)
        return sd if quantity == "volatility" else e if quantity == "resid" else e / sd

    def _of_pairs(self, quantity: str) -> Iterator[np.ndarray]:
        """(draw, row, k, k), a stretch of rows at a time."""
        panel, filtered, each = self._problem, self._filtered, []
        length = max(CHUNK // (len(self._shared) * panel.k**2), 1)
        for draw, p in enumerate(self._shared):
            x = latent(panel, filtered.scores(draw), p.nu)
            each.append(
                full.through_time(x, self._result.targets[self._target_of[draw]], p, length)
            )
        for stretch in zip(*each, strict=True):
            Q, h = np.array([Q for _, Q in stretch]), filtered.h[:, stretch[0][0]]
            yield unit_diagonal(Q) if quantity == "correlation" else covariance_of(Q, h)

    def _check_room(self, arrays: int) -> None:
        if (values := arrays * self._problem.data.y.size * self._problem.k) > 5 * MAX_VALUES:
            raise ValueError(
                f"That would take {8e-9 * values:.0f} GB. For the next matrix use forecast(), "
                "and for what follows from each row's, minimum_variance_weights() or betas()."
            )

    def _mean_of_pairs(self, quantity: str) -> np.ndarray:
        self._check_room(1)
        k, done = self._problem.k, 0
        means = np.empty((len(self._problem.data), k, k))
        for stretch in self._of_pairs(quantity):
            means[done : done + stretch.shape[1]] = stretch.mean(axis=0)
            done += stretch.shape[1]
        return means

    @property
    def _time(self) -> dict[str, Any]:
        return {"time": self._problem.data.index.to_flat_index().rename("time")}

    def _frame(self, quantity: str) -> pd.DataFrame:
        data = self._problem.data
        return pd.DataFrame(self._of_series(quantity).mean(axis=0), data.index, list(data.series))

    def _over_time(self, values: np.ndarray) -> xr.DataArray:
        dims = ("time", "series", "other")[: values.ndim]
        coords = dict.fromkeys(dims[1:], pd.Index(self._problem.data.series))
        return xr.DataArray(values, self._time | coords, dims)


def _figures(draws: np.ndarray, prob: float) -> np.ndarray:
    ends = band(draws, prob) if len(draws) > 1 else [draws[0]] * 2
    return np.stack([draws.mean(axis=0), *ends])
