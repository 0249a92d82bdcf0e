"""What the parameters imply: persistence, long-run levels, moments and autocorrelations."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.moments.closed_forms import Squares
from bayes_mgarch.moments.long_run import LongRun, half_life
from bayes_mgarch.moments.mean_level import unconditional_mean
from bayes_mgarch.parts.volatility.base import Expectation
from bayes_mgarch.simulation.fit_core import FitCore, named
from bayes_mgarch.statistics.description import describe
from bayes_mgarch.support.checks import check_count, check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.polynomials import inverse_roots
from bayes_mgarch.support.summary import Summary

MAX_ORDER = 100
# Past so many series, the table leaves the pairs out.
_PAIRED_SERIES = 5

type Row = tuple[str, np.ndarray, np.ndarray | None]
"""A name, its values (draw,) or (draw, series), and whether the condition on each one holds."""


class MomentMethods(FitCore):
    """A posterior gives each figure for every draw (chain, draw), or, where it has to be simulated,
    for an evenly spaced `sample` of them. Variance regressors are held at their means."""

    @cached_property
    def _long_run(self) -> LongRun:
        return LongRun(self._ensemble)

    def _by_series(self, values: np.ndarray) -> xr.DataArray:
        return self._by_draw(values.copy(), *["series"] * (values.ndim - 1))

    def _share(self, holds: np.ndarray) -> xr.DataArray:
        labelled = self._by_series(holds)
        return labelled.mean([dim for dim in labelled.dims if dim != "series"])

    @property
    @named
    def persistence(self) -> xr.DataArray:
        """Σ alpha + Σ beta or its counterpart: one for each series, or one for all if they are
        coupled. Below 1 the variance has a long-run level. For EGARCH it is of the log variance.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.persistence), 2)
        0.95
        """
        return self._by_series(self._long_run.persistence)

    @property
    @named
    def correlation_persistence(self) -> xr.DataArray:
        """dcc_a + dcc_b.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(2000)
        >>> bool(0.8 < bm.Model(y).fit_two_step().correlation_persistence < 1)
        True
        """
        if self._long_run.correlation_persistence is None:
            raise UndefinedError(
                f"The correlations of {self._problem.spec.volatility} have no dynamics of their "
                "own, as those of DCC() have. See persistence."
            )
        return self._by_series(self._long_run.correlation_persistence)

    @property
    @named
    def half_life(self) -> xr.DataArray:
        """ln ½ / ln persistence, in rows; inf at a persistence of 1 or more.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.half_life), 1)
        13.5
        """
        return self._by_series(half_life(self._long_run.persistence))

    @property
    @named
    def stationary_probability(self) -> xr.DataArray:
        """The share of draws in which the variance is stationary: 0 or 1 for a point fit.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> float(fit.stationary_probability)
        1.0
        """
        return self._share(self._long_run.stationary)

    @property
    @named
    def unconditional_mean(self) -> xr.DataArray:
        """E y = (I - Σ ar)⁻¹ (mu + slope x̄); NaN where the mean is not stationary.

        It is identified even where `ar` and `ma` cancel, and `mu` is not.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(500)
        >>> values = {"mu": 0.1, "ar": 0.5, "omega": 0.01, "alpha": 0.05, "beta": 0.9}
        >>> float(bm.Model(y, bm.VARMA(1)).fix(values).unconditional_mean)
        0.2
        """
        if self._problem.spec.mean.in_mean:
            raise UndefinedError("The mean of a risk premium has no formula. Use simulate().")
        return self._by_series(unconditional_mean(self._problem, self._ensemble.theta))

    @property
    @named
    def unconditional_volatility(self) -> xr.DataArray:
        """√E e²; inf where the variance is not stationary.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.unconditional_volatility), 6)
        1.0
        """
        return self._by_series(np.sqrt(self._long_run.variances))

    @property
    @named
    def unconditional_covariance(self) -> xr.DataArray:
        """E e e′ (series, other). A series that is not stationary has inf, and NaN with others.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(500)
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> fit.unconditional_covariance.dims
        ('series', 'other')
        """
        return self._by_draw(self._long_run.covariance.copy(), "series", "other")

    def _roots(self) -> dict[str, np.ndarray]:
        sides = self._problem.spec.mean.polynomials(self._ensemble.p)
        return {name: inverse_roots(c) for name, c in sides.items()}

    @property
    def inverse_roots(self) -> xr.Dataset:
        """Of the mean's `ar` and `ma` polynomials, if it has them: complex, largest modulus first.
        The mean is stationary (ar) and invertible (ma) if all lie inside the unit circle.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(500)
        >>> values = {"mu": 0.1, "ar": 0.5, "omega": 0.01, "alpha": 0.05, "beta": 0.9}
        >>> bm.Model(y, bm.VARMA(1)).fix(values).inverse_roots["ar"].item()
        (0.5+0j)
        """
        return xr.Dataset(
            {
                name: self._by_draw(
                    x, f"{name}_root", **{f"{name}_root": 1 + np.arange(x.shape[1])}
                )
                for name, x in self._roots().items()
            }
        )

    def _moment(self, order: int) -> np.ndarray:
        if check_count("order", order, MAX_ORDER, least=2) % 2:
            raise ValueError(f"order must be even, such as 2 or 4, not {order}.")
        if order == 2:
            return self._long_run.variances
        standardised = Squares.of(self._ensemble).standardised_moment(order)
        with np.errstate(over="ignore"):
            return standardised * self._long_run.variances ** (order // 2)

    @named
    def moment(self, order: int) -> xr.DataArray:
        """E e^order of each series, inf where it does not exist.

        Order 2 is for every model, 4 for a symmetric GARCH of any order (alone or as a margin),
        and any even order for GARCH(1,1) and ARCH(1).

        Parameters
        ----------
        order
            An even number.

        Returns
        -------
        DataArray

        References
        ----------
        Bollerslev (1986).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.moment(2)), 6)
        1.0
        """
        return self._by_series(self._moment(order))

    @named
    def moment_probability(self, order: int) -> xr.DataArray:
        """The share of draws in which that moment exists: 0 or 1 for a point fit.

        Parameters
        ----------
        order
            An even number.

        Returns
        -------
        DataArray

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> float(fit.moment_probability(4))
        1.0
        """
        return self._share(np.isfinite(self._moment(order))).astype(float)

    @property
    @named
    def kurtosis(self) -> xr.DataArray:
        """E e⁴ / (E e²)², which is 3 for the normal; inf where there is no fourth moment.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.kurtosis), 2)
        3.77
        """
        return self._by_series(Squares.of(self._ensemble).kurtosis())

    def _by_lag(self, values: np.ndarray) -> xr.DataArray:
        return self._by_draw(values.mT, "lag", "series", lag=1 + np.arange(values.shape[-1]))

    @property
    def squared_arma(self) -> xr.Dataset:
        """`ar` and `ma` of e²_t = omega + Σ ar[i] e²_{t-i} + v_t + Σ ma[j] v_{t-j}, v = e² - h.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> fit.squared_arma["ma"].item()
        -0.85
        """
        squares = Squares.of(self._ensemble)
        return xr.Dataset({"ar": self._by_lag(squares.ar), "ma": self._by_lag(squares.ma)})

    def squared_autocorrelations(self, lags: int = 20) -> xr.Dataset:
        """Of e²: `implied` by the model (NaN without a fourth moment), and `observed`.

        Parameters
        ----------
        lags
            How many.

        Returns
        -------
        Dataset

        References
        ----------
        Bollerslev (1986).

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> round(float(fit.squared_autocorrelations(1)["implied"][0]), 4)
        0.1791
        """
        observed = describe(self.resid, lags).squared_autocorrelations.to_numpy()
        implied = self._by_lag(Squares.of(self._ensemble).autocorrelations(lags))
        dims = [dim for dim in implied.dims if dim not in self._lead]
        observed = observed if "series" in dims else observed[:, 0]
        return xr.Dataset({"implied": implied, "observed": (dims, observed)})

    def _persistence_rows(self) -> Iterator[Row]:
        long_run = self._long_run
        yield "persistence", long_run.persistence, long_run.stationary
        yield "half_life", half_life(long_run.persistence), None
        if long_run.correlation_persistence is not None:
            yield "correlation_persistence", long_run.correlation_persistence, None

    def _mean_rows(self) -> Iterator[Row]:
        if "ar" in self._ensemble.p and not self._problem.spec.mean.in_mean:
            means = unconditional_mean(self._problem, self._ensemble.theta)
            yield "unconditional_mean", means, np.isfinite(means)

    def _volatility_rows(self) -> Iterator[Row]:
        variances = self._long_run.variances
        yield "unconditional_volatility", np.sqrt(variances), np.isfinite(variances)

    def _correlation_rows(self) -> Iterator[Row]:
        series = self._problem.data.series
        if 1 < len(series) <= _PAIRED_SERIES:
            H = self._long_run.covariance
            for i, j in zip(*np.triu_indices(len(series), 1), strict=True):
                r = H[:, i, j] / np.sqrt(H[:, i, i] * H[:, j, j])
                yield f"unconditional_correlation[{series[i]}, {series[j]}]", r, np.isfinite(r)

    def _kurtosis_rows(self) -> Iterator[Row]:
        kurtosis = Squares.of(self._ensemble).kurtosis()
        yield "kurtosis", kurtosis, np.isfinite(kurtosis)

    def _root_rows(self) -> Iterator[Row]:
        for name, roots in self._roots().items():
            yield f"largest_{name}_root", np.abs(roots[:, 0]), np.abs(roots[:, 0]) < 1

    def implied(self, prob: float = 0.9) -> Summary:
        """The figures above in one table. A posterior gives medians, as means may be infinite.

        Parameters
        ----------
        prob
            The probability of each interval.

        Returns
        -------
        Summary
            One row a figure.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> "persistence" in fit.implied().table.index
        True
        """
        check_prob(prob)
        groups: dict[str, Callable[[], Iterator[Row]]] = {
            "Persistence": self._persistence_rows,
            "Unconditional mean": self._mean_rows,
            "Unconditional volatility": self._volatility_rows,
            "Unconditional correlation": self._correlation_rows,
            "Kurtosis": self._kurtosis_rows,
            "A root": self._root_rows,
        }
        rows: list[Row] = []
        notes, table, series = [], {}, self._problem.data.series
        for what, group in groups.items():
            try:
                rows.extend(group())
            except UndefinedError as reason:
                notes.append(f"{what} is left out. {reason}")
        for name, values, holds in rows:
            each = values.reshape(len(values), -1).T
            shares = np.full(len(each), np.nan) if holds is None else holds.mean(axis=0).ravel()
            for own, x, share in zip(series, each, shares, strict=False):
                table[f"{name}[{own}]" if len(each) > 1 else name] = [*_centre(x, prob), share]
        expectation = self._problem.spec.volatility.expectation
        simulated = "correlation" if expectation < Expectation.NONLINEAR else "volatility"
        if expectation > Expectation.LINEAR and any(
            name.startswith(f"unconditional_{simulated}") for name in table
        ):
            notes.insert(0, f"The unconditional {simulated} has no formula, and is simulated.")
        if self._roots() or self._problem.data.regressors:
            notes.append("Volatility, correlation and kurtosis are those of the residuals.")
        frame = pd.DataFrame(table, ["median", "lower", "upper", "probability"]).T
        if not self._lead:
            frame = frame[["median"]].set_axis(["value"], axis=1)
        else:
            notes.insert(
                0,
                f"Intervals are {prob * 100:g}%, equal-tailed. The probability is that the "
                "variance is stationary, a figure exists, or a root is inside the unit circle.",
            )
        return Summary("Implied by the parameters", frame, self._facts(), notes)


def _centre(values: np.ndarray, prob: float) -> np.ndarray:
    """The median and an interval of the values that are defined, without interpolating to inf."""
    defined, levels = values[~np.isnan(values)], [0.5, (1 - prob) / 2, (1 + prob) / 2]
    return np.quantile(defined, levels, method="nearest") if len(defined) else np.full(3, np.nan)
