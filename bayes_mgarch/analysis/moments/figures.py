"""What the parameters imply: persistence, long-run levels, moments and autocorrelations."""

from functools import cached_property

import numpy as np
import xarray as xr

from bayes_mgarch.analysis.moments.closed_forms import Squares
from bayes_mgarch.analysis.moments.long_run import LongRun, half_life
from bayes_mgarch.analysis.moments.mean_level import unconditional_mean
from bayes_mgarch.core.simulation.fit_core import FitCore, named
from bayes_mgarch.statistics.description import describe
from bayes_mgarch.support.checks import check_count
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.polynomials import inverse_roots

MAX_ORDER = 100


class MomentFigures(FitCore):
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
