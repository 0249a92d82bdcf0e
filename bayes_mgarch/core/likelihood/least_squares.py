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
    """A regression on the intercept and the regressors, and then on the lags as well.

    Each array has a first axis of series.
    """

    y_mean: np.ndarray
    x_means: np.ndarray
    # The standard deviation of what the other regressors leave unexplained of each; 0 if nothing.
    partial_sd: np.ndarray
    static_slope: np.ndarray
    static_resid: np.ndarray
    # Each lag's mean, and its own slopes (series, lag, regressor) on the regressors.
    lag_means: np.ndarray
    lag_slopes: np.ndarray
    ar: np.ndarray
    resid: np.ndarray


def _project(y: np.ndarray, x: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights of y (series, time) on x (column, time), and each column's partial standard
    deviation. A column whose root mean square is below its `floor` gets zeros."""
    weights, partial_sd = np.zeros((len(y), len(x))), np.zeros(len(x))
    if x.size:
        sd = np.sqrt(np.vecdot(x, x) / x.shape[1])
        used = sd > floor
        inverse = np.linalg.pinv(x[used] / sd[used, None])
        weights[:, used] = y @ inverse / sd[used]
        partial_sd[used] = sd[used] / np.linalg.norm(inverse, axis=0) / np.sqrt(x.shape[1])
    return weights, partial_sd


def _regress(y: np.ndarray, lags: list[np.ndarray], x: np.ndarray, centred: bool) -> _Regression:
    """Regress y (series, time) on its `lags` and the regressors x, with an intercept if `centred`.

    It uses the times at which nothing is missing, and first takes x out of y and of the lags (the
    Frisch-Waugh-Lovell theorem).
    """
    table, k = np.concatenate([y, *lags, x]), len(y)
    missing, cut = np.isnan(table).any(axis=0), len(table) - len(x)
    times = ~missing if missing.any() else slice(None)
    means = table[:, times].sum(axis=1) * (centred / max(int((~missing).sum()), 1))
    table, floor = table - means[:, None], _EXACT_FIT * np.abs(means)
    slopes, partial_sd = _project(table[:cut, times], table[cut:, times], floor[cut:])
    net = table[:cut] - slopes @ table[cut:] if len(x) else table
    ar = _project(net[:k, times], net[k:, times], floor[k:cut])[0]
    resid = net[:k] - ar @ net[k:] if lags else net

    def for_each(shared: np.ndarray) -> np.ndarray:
        return shared[None].repeat(k, axis=0)

    of_regressors = for_each(means[cut:]), for_each(partial_sd), slopes[:k], net[:k]
    of_lags = for_each(means[k:cut]), for_each(slopes[k:]), ar, resid
    return _Regression(means[:k], *of_regressors, *of_lags)


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The regression of each series on the mean's intercept, regressors and lags of y.

    It uses the estimation sample. Moving-average terms, a premium and fixed values are ignored.
    """

    mean: Mean
    data: Observations

    @cached_property
    def _fit(self) -> _Regression:
        data, first, end = self.data, self.mean.conditioned_rows, self.data.estimation_rows

        def of(y: np.ndarray) -> _Regression:
            lags = [y[:, first - j : end - j] for j in range(1, first + 1)]
            return _regress(y[:, first:end], lags, data.exog[:, first:end], self.mean.has_intercept)

        if self.mean.couples_series or not (first or np.isnan(data.y).any()):
            return of(data.y)
        each = [of(series[None]) for series in data.y]
        return _Regression(*map(np.concatenate, zip(*each, strict=True)))

    @property
    def resid(self) -> np.ndarray:
        """The residuals (series, modelled time), with NaN in and just after a gap."""
        return self._fit.resid

    def _sd(self, resid: np.ndarray) -> np.ndarray:
        """The root mean square by series. After an exact fit, the series' own stands in."""
        seen, of_series = ~np.isnan(resid), self.data.scales[: len(resid)]
        sd = np.sqrt(np.square(resid).sum(axis=1, where=seen) / np.maximum(seen.sum(axis=1), 1))
        return np.where(sd > _EXACT_FIT * of_series, sd, of_series)

    @cached_property
    def scales(self) -> np.ndarray:
        """The standard deviation of each series' residuals, and then that of each regressor."""
        return np.concatenate([self._sd(self.resid), self.data.scales[len(self.resid) :]])

    @cached_property
    def centre(self) -> Centre:
        """Where the default priors of the intercept and the slopes lie, and their scales."""
        fit, (k, count) = self._fit, self._fit.x_means.shape
        sd = self._sd(fit.static_resid) if self.mean.conditioned_rows else self.scales[:k]
        partial_sd = np.where(fit.partial_sd > 0, fit.partial_sd, self.scales[k : k + count])
        variance_exog = self.data.variance_exog[:, : self.data.estimation_rows]
        return Centre(
            offsets={"slope": fit.static_slope, "mu": fit.y_mean},
            scales={"slope": sd[:, None] / partial_sd, "mu": sd},
            links={
                ("slope", "ar"): fit.lag_slopes.mT,
                ("mu", "ar"): fit.lag_means,
                ("mu", "slope"): fit.x_means,
            },
            variance_regressor_means=variance_exog.mean(axis=1),
        )

    @cached_property
    def guess(self) -> Guess:
        """What the starting values are made from."""
        fit, k, lags = self._fit, len(self.resid), self.mean.conditioned_rows
        slope = fit.static_slope - np.vecmat(fit.ar, fit.lag_slopes)
        intercept = fit.y_mean - np.vecdot(slope, fit.x_means) - np.vecdot(fit.ar, fit.lag_means)
        if self.mean.couples_series:
            ar = fit.ar.reshape(k, lags, k).swapaxes(0, 1)
        else:
            ar = fit.ar.T[..., None] * np.eye(k)
        seen = ~np.isnan(fit.resid)
        scaled = np.where(seen, fit.resid, 0) / np.sqrt(np.maximum(seen.sum(axis=1), 1))[:, None]
        scales = self.scales[k + slope.shape[1] :]
        return Guess(intercept, ar, slope, scaled @ scaled.T, variance_regressor_scales=scales)

    @property
    def backcast(self) -> np.ndarray:
        """The weighted mean of the first e e′, over the times at which every series has one."""
        first = self.resid[:, ~np.isnan(self.resid).any(axis=0)][:, : len(_BACKCAST_WEIGHTS)]
        weights = _BACKCAST_WEIGHTS[: first.shape[1]]
        return (first * weights) @ first.T / weights.sum()
