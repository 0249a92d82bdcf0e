"""The least-squares fit of the mean.

It gives the starting values, the backcast, and the centre and scale of the default priors. Its
residuals stay as they are when a constant, or a multiple of a regressor, is added to a series.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_mgarch.core.parameters.units import Centre
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.parameters import Guess

# The backcast of the package arch puts these weights on the first squared residuals.
_BACKCAST_WEIGHTS = 0.94 ** np.arange(75)
# Residuals below this share of a series' standard deviation are rounding errors of an exact fit.
_EXACT_FIT = 1e-12


class _Regression(NamedTuple):
    """Several series on the same columns. Each array has a row for each series."""

    resid: np.ndarray
    y_mean: np.ndarray
    weights: np.ndarray
    column_means: np.ndarray
    # The standard deviation of what the other columns leave unexplained of each; 0 if nothing.
    partial_sd: np.ndarray


def _regress(y: np.ndarray, x: np.ndarray, has_intercept: bool) -> _Regression:
    """Regress y (series, time) on x (column, time), over the times at which nothing is missing."""
    both = np.concatenate([y, x])
    complete = ~np.isnan(both).any(axis=0)
    used, count = both if complete.all() else both[:, complete], max(np.count_nonzero(complete), 1)
    means = used.sum(axis=1) / count if has_intercept else np.zeros(len(both))
    k, centred = len(y), both - means[:, None]
    weights, partial_sd, resid = np.zeros((k, len(x))), np.zeros(len(x)), centred[:k]
    if len(x):
        targets, columns = np.split(centred[:, complete], [k])
        norms = np.linalg.norm(columns, axis=1)
        varies = norms > _EXACT_FIT * np.abs(means[k:])
        inverse = np.linalg.pinv(columns[varies] / norms[varies, None])
        weights[:, varies] = targets @ inverse / norms[varies]
        partial_sd[varies] = norms[varies] / np.linalg.norm(inverse, axis=0) / np.sqrt(count)
        resid = resid - weights @ centred[k:]
    each = np.ones((k, 1))
    return _Regression(resid, means[:k], weights, each * means[k:], each * partial_sd)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The regression of each series on the mean's intercept, regressors and lags of y.

    It uses the estimation sample. Moving-average terms, a premium and fixed values are ignored.
    """

    mean: Mean
    data: Observations

    def _fit(self, lags: int) -> _Regression:
        data, first, end = self.data, self.mean.conditioned_rows, self.data.estimation_rows

        def of(y: np.ndarray) -> _Regression:
            lagged = (y[:, first - j : end - j] for j in range(1, lags + 1))
            x = np.concatenate([data.exog[:, first:end], *lagged])
            return _regress(y[:, first:end], x, self.mean.has_intercept)

        if self.mean.couples_series or not (lags or np.isnan(data.y).any()):
            return of(data.y)
        each = [of(series[None]) for series in data.y]
        return _Regression(*map(np.concatenate, zip(*each, strict=True)))

    @cached_property
    def _whole(self) -> _Regression:
        return self._fit(self.mean.conditioned_rows)

    @property
    def resid(self) -> np.ndarray:
        """The residuals (series, modelled time), with NaN in and just after a gap."""
        return self._whole.resid

    def _sd(self, resid: np.ndarray) -> np.ndarray:
        """The root mean square by series. After an exact fit, the series' own stands in."""
        seen, of_series = ~np.isnan(resid), self.data.scales[: len(resid)]
        sd = np.sqrt(np.square(resid).sum(axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1))
        return np.where(sd > _EXACT_FIT * of_series, sd, of_series)

    @cached_property
    def scales(self) -> np.ndarray:
        """The standard deviation of each series' residuals, and then that of each regressor."""
        return np.concatenate([self._sd(self.resid), self.data.scales[len(self.resid) :]])

    def _by_parameter(self, array: np.ndarray) -> dict[str, np.ndarray]:
        """An array (series, column), cut into the shapes of `slope` and `ar`."""
        k, lags, count = len(array), self.mean.conditioned_rows, len(self.data.exog)
        shape = (k, lags, k) if self.mean.couples_series else (k, lags)
        return {"slope": array[:, :count], "ar": array[:, count:].reshape(shape).swapaxes(0, 1)}

    @cached_property
    def centre(self) -> Centre:
        """Where the default priors of the intercept and the slopes lie, and their scales."""
        fit, k, count = self._whole, len(self.resid), len(self.data.exog)
        sd = self.scales[:k]
        level_sd = self._sd(self._fit(0).resid) if self.mean.conditioned_rows else sd
        partial_sd = fit.partial_sd[:, :count]
        partial_sd = np.where(partial_sd > 0, partial_sd, self.scales[k : k + count])
        return Centre(
            offsets={"slope": fit.weights[:, :count], "mu": fit.y_mean},
            scales={"slope": sd[:, None] / partial_sd, "mu": level_sd},
            column_means=self._by_parameter(fit.column_means),
        )

    @cached_property
    def guess(self) -> Guess:
        """What the starting values are made from."""
        fit, k, weights = self._whole, len(self.resid), self._by_parameter(self._whole.weights)
        intercept = fit.y_mean - np.vecdot(fit.weights, fit.column_means)
        ar = weights["ar"]
        if not self.mean.couples_series:
            ar = ar[..., None] * np.eye(k)
        seen = ~np.isnan(fit.resid)
        scaled = np.where(seen, fit.resid, 0) / np.sqrt(np.maximum(seen.sum(axis=1), 1))[:, None]
        of_regressors = self.scales[k + len(self.data.exog) :]
        covariance = scaled @ scaled.T
        return Guess(
            intercept, ar, weights["slope"], covariance, variance_regressor_scales=of_regressors
        )

    @property
    def backcast(self) -> np.ndarray:
        """The weighted mean of the first e e′, over the times at which every series has one."""
        first = self.resid[:, ~np.isnan(self.resid).any(axis=0)][:, : len(_BACKCAST_WEIGHTS)]
        weights = _BACKCAST_WEIGHTS[: first.shape[1]]
        return (first * weights) @ first.T / weights.sum()
