"""A covariance forecast with scikit-learn's interface. It needs neither that nor skfolio."""

import inspect
from contextlib import suppress
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from bayes_mgarch.analysis.forecasting.blend import HALF_LIFE_FOR_ONE_SERIES, Blend
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.data.row_labels import with_date_index
from bayes_mgarch.data.tables import as_columns
from bayes_mgarch.data.validation import MAX_PANEL_SERIES
from bayes_mgarch.parts.volatility.dcc import DCC
from bayes_mgarch.parts.volatility.margin import Margin
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.threads import single_threaded
from bayes_mgarch.support.wording import listed, plain_label
from bayes_mgarch.support.workers import check_workers

# A series gets a forecast once it has this number of returns that are neither missing nor zero.
WARM_UP = 50
# The DCC is estimated again whenever the sample has grown by this factor. The work of all the
# estimates together then stays proportional to the length of the sample.
GROWTH_BETWEEN_ESTIMATES = 1.25


def _estimation_sample(y: np.ndarray) -> tuple[int, np.ndarray]:
    """How many of y (time, series) the DCC is estimated on, and a mask of the series that it takes.

    The answer depends on y alone, and not on the pieces in which y arrived.
    """
    is_warm = np.cumsum(np.abs(y) > 0, axis=0) >= WARM_UP
    scheduled = WARM_UP
    while (later := int(scheduled * GROWTH_BETWEEN_ESTIMATES)) <= len(y):
        scheduled = later
    latest_entry = int(is_warm.argmax(axis=0).max()) + 1
    return max(scheduled, latest_entry), is_warm[-1]


def _is_dated(index: pd.Index) -> bool:
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


class CovarianceForecaster:
    """The covariance of the next observation, as a scikit-learn or skfolio estimator.

    The forecast is a weighted mean of a DCC and a slow EWMA, times a scale that follows the latest
    forecast errors of all series together. The returns are taken to have a zero mean. The DCC is
    estimated in two steps, and again whenever the sample has grown by a quarter or a series has
    joined. The defaults were chosen on daily returns.

    Parameters
    ----------
    margins
        Each series' variance in the DCC. By default, `GARCH()`.
    dcc_weight
        The weight of the DCC, above 0 and at most 1. The EWMA has the rest.
    half_life
        The EWMA's half-life, in observations. By default, 50 √k for k series.
    cores
        The number of processes that estimate the margins. By default all cores are used, once the
        job proves long enough.

    Attributes
    ----------
    covariance_ : ndarray (series, series)
        The forecast for the next observation, in the units of the returns. It is NaN for a series
        until that has had 50 returns that are neither missing nor zero.
    location_ : ndarray (series,)
        The mean that is assumed, which is zero.
    n_features_in_, feature_names_in_, n_samples_seen_
        The number of series, their names if they are strings, and the number of observations.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-500:]
    >>> forecaster = bm.CovarianceForecaster().fit(y[:-5])
    >>> forecaster.partial_fit(y[-5:]).covariance_.shape
    (3, 3)
    """

    def __init__(
        self,
        margins: Margin | None = None,
        dcc_weight: float = 0.4,
        half_life: float | None = None,
        cores: int | None = None,
    ) -> None:
        self.margins = margins
        self.dcc_weight = dcc_weight
        self.half_life = half_life
        self.cores = cores

    def fit(self, X: Any, y: None = None) -> Self:
        """Forget any earlier returns, and forecast the observation after these.

        Parameters
        ----------
        X
            Returns (time, series) of two or more series, oldest first, with NaN for gaps.
        y
            Ignored, as scikit-learn's conventions ask.

        Returns
        -------
        CovarianceForecaster
            This estimator.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-300:]
        >>> bm.CovarianceForecaster().fit(y).n_samples_seen_
        300
        """
        values, index, names = _checked(X)
        if (count := _estimation_sample(values)[1].sum()) < 2:
            raise ValueError(
                f"A covariance forecast needs two series with {WARM_UP} returns or more that are "
                f"neither missing nor zero. These {len(values)} observations have {count}. Pass "
                "more observations, one row for each date."
            )
        return self._start(X, values, index, names)

    def partial_fit(self, X: Any, y: None = None) -> Self:
        """Take the returns that follow those seen so far, and forecast the observation after them.

        However the returns are cut into pieces, the forecast is that of one `fit` on all of them.

        Parameters
        ----------
        X
            One or more observations (time, series) of the same series in the same order.
        y
            Ignored, as scikit-learn's conventions ask.

        Returns
        -------
        CovarianceForecaster
            This estimator.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-300:]
        >>> bm.CovarianceForecaster().fit(y[:-1]).partial_fit(y[-1:]).n_samples_seen_
        300
        """
        values, index, names = _checked(X)
        if not self.__sklearn_is_fitted__():
            return self._start(X, values, index, names)
        self._check_series(X, names)
        if _is_dated(index) and index.dtype == self._index.dtype:
            if index[0] <= self._index[-1]:
                raise ValueError(
                    f"The new returns start on {plain_label(index[0])}, but the forecaster has "
                    f"seen returns up to {plain_label(self._index[-1])}. Pass only later ones."
                )
            index = self._index.append(index)
        else:
            index = pd.RangeIndex(len(self._index) + len(index))
        self._advance(np.vstack([self._returns, values]), index, self._names, self._estimated_as)
        return self

    def score(self, X: Any, y: None = None) -> float:
        """The mean normal log likelihood of later returns under `covariance_`, which is held fixed.

        Parameters
        ----------
        X
            Returns (time, series). Gaps, and series that have no forecast, are left out.
        y
            Ignored, as scikit-learn's conventions ask.

        Returns
        -------
        float
            Higher is better, as scikit-learn's model selection expects.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-300:]
        >>> bm.CovarianceForecaster().fit(y[:-20]).score(y[-20:]) < 0
        True
        """
        if not self.__sklearn_is_fitted__():
            raise ValueError("This forecaster has seen no returns yet. Call fit first.")
        values, _, names = _checked(X)
        self._check_series(X, names)
        known, scores = ~np.isnan(values + self.covariance_.diagonal()), []
        for returns, used in zip(values, known, strict=True):
            if used.any():
                factor = np.linalg.cholesky(self.covariance_[np.ix_(used, used)])
                covariance = stats.Covariance.from_cholesky(factor)
                scores.append(stats.multivariate_normal.logpdf(returns[used], cov=covariance))
        if not scores:
            raise ValueError("None of these returns has a forecast. Fit on more observations.")
        return float(np.mean(scores))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments of this estimator by name.

        Parameters
        ----------
        deep
            Ignored, as no argument is itself an estimator.

        Returns
        -------
        dict

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> bm.CovarianceForecaster(half_life=100).get_params()["half_life"]
        100
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change arguments by name. They take effect at the next `fit` or `partial_fit`.

        Parameters
        ----------
        **params
            Any of the arguments of this class.

        Returns
        -------
        CovarianceForecaster
            This estimator.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> bm.CovarianceForecaster().set_params(half_life=100)
        CovarianceForecaster(half_life=100)
        """
        if unknown := set(params) - set(self.get_params()):
            raise ValueError(
                f"CovarianceForecaster has no parameter {unknown.pop()!r}. "
                f"It has {listed(list(self.get_params()))}."
            )
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        defaults = CovarianceForecaster().get_params()
        changed = [f"{name}={x!r}" for name, x in self.get_params().items() if x != defaults[name]]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_is_fitted__(self) -> bool:
        return "covariance_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags  # only scikit-learn calls this

        return Tags(None, TargetTags(required=False), input_tags=InputTags(allow_nan=True))

    def _check_params(self) -> None:
        if not (isinstance(self.dcc_weight, Real) and 0 < float(self.dcc_weight) <= 1):
            raise ValueError(f"dcc_weight must be above 0 and at most 1, not {self.dcc_weight!r}.")
        half_life = self.half_life
        if half_life is not None and not (isinstance(half_life, Real) and float(half_life) >= 1):
            raise ValueError(
                f"half_life must be 1 observation or more, or None, not {half_life!r}."
            )
        check_workers(self.cores, None)

    def _check_series(self, X: Any, names: list[str]) -> None:
        are_named = _has_names(X) and "feature_names_in_" in vars(self)
        if len(names) != len(self._names) or (are_named and names != self._names):
            raise ValueError(
                f"The forecaster has the series {listed(self._names)}, and these returns have "
                f"{listed(names)}. Pass the same columns in the same order, with NaN for gaps. "
                "One observation is a table of one row, such as X.iloc[[t]]."
            )

    def _start(self, X: Any, values: np.ndarray, index: pd.Index, names: list[str]) -> Self:
        if not 2 <= len(names) <= MAX_PANEL_SERIES:
            raise ValueError(
                f"A CovarianceForecaster takes 2 to {MAX_PANEL_SERIES:,} series, not {len(names)}. "
                "Pass one column for each. For a single series, use Model(y).fit_mle().forecast(1)."
            )
        self._advance(values, index, names, estimated_as=None)
        self.n_features_in_, self.location_ = len(names), np.zeros(len(names))
        vars(self).pop("feature_names_in_", None)
        if _has_names(X):
            self.feature_names_in_ = np.array(names, dtype=object)
        return self

    @single_threaded
    def _advance(self, y: np.ndarray, index: pd.Index, names: list[str], estimated_as: Any) -> None:
        """Forecast the observation after y (time, series), which holds all the returns so far.

        `estimated_as` is the sample size and the arguments of the estimate that is held, if any.
        """
        self._check_params()
        (count, used), covariance = _estimation_sample(y), np.full((len(names),) * 2, np.nan)
        wanted = (count, self.get_params()) if used.sum() >= 2 else None
        if wanted is not None:
            if wanted == estimated_as:
                count = len(self._returns)
            else:
                series = tuple(np.array(names, dtype=object)[used])
                self._blend = self._estimate(y[:count, used], index[:count], series)
            for returns in y[count:, used]:
                self._blend.observe(returns)
            covariance[np.ix_(used, used)] = self._blend.covariance
        self._returns: np.ndarray = y
        self._index: pd.Index = index
        self._names, self._estimated_as = names, wanted
        self.covariance_, self.n_samples_seen_ = covariance, len(y)
        if waiting := [name for name, is_used in zip(names, used, strict=True) if not is_used]:
            warn(
                f"covariance_ is NaN for {listed(waiting)}. A series gets a forecast once it has "
                f"{WARM_UP} returns that are neither missing nor zero.",
                DataWarning,
            )

    def _estimate(self, y: np.ndarray, index: pd.Index, series: tuple[str, ...]) -> Blend:
        none = np.empty((0, len(y)))
        data = Observations(np.ascontiguousarray(y.T), none, none, index, series, (), (), len(y))
        dcc = DCC() if self.margins is None else DCC(self.margins)
        half_life = self.half_life or HALF_LIFE_FOR_ONE_SERIES * np.sqrt(len(series))
        blend = Blend(data, dcc, self.dcc_weight, half_life, self.cores)
        if not blend.converged:
            warn(
                f"The DCC's estimate on the first {len(y)} observations did not converge, and is "
                'used as it is. For details, see Model(X, missing="keep").fit_two_step().notes.'
            )
        return blend


def _checked(X: Any) -> tuple[np.ndarray, pd.Index, list[str]]:
    """The returns as floats (time, series) with every gap kept, their index, and their names."""
    return as_columns(with_date_index(X), what="returns", missing="keep", whole=True)


def _has_names(X: Any) -> bool:
    """Whether X is a table, of any library, whose columns all have strings for names."""
    return all(isinstance(name, str) for name in getattr(X, "columns", [None]))


# skfolio accepts only instances of its own base class as covariance estimators.
with suppress(ImportError):
    from skfolio.moments import BaseCovariance

    BaseCovariance.register(CovarianceForecaster)
