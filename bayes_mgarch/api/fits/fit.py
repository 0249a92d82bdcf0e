"""What every fit offers. Each method is a docstring and a call into `analysis`."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import history, labels, subset
from bayes_mgarch.analysis.diagnostics import posterior_predictive, residuals
from bayes_mgarch.analysis.forecasting import continuing
from bayes_mgarch.analysis.forecasting.historical import is_historical
from bayes_mgarch.analysis.forecasting.new_rows import future_regressors
from bayes_mgarch.analysis.forecasting.predictive import MAX_HORIZON
from bayes_mgarch.analysis.labels import named
from bayes_mgarch.analysis.moments import implied
from bayes_mgarch.analysis.moments import table as implied_table
from bayes_mgarch.analysis.moments.closed_forms import Squares
from bayes_mgarch.analysis.moments.long_run import half_life
from bayes_mgarch.analysis.risk import effectiveness, hedging, in_sample
from bayes_mgarch.analysis.spillovers import response_tables
from bayes_mgarch.analysis.spillovers import table as spillover_table
from bayes_mgarch.analysis.spillovers.connectedness import Connectedness
from bayes_mgarch.analysis.spillovers.presence import Presence
from bayes_mgarch.api.fits.forecast import Forecast, forecast_of
from bayes_mgarch.api.fits.positions import Positions
from bayes_mgarch.api.fits.scenario import Scenario
from bayes_mgarch.api.storage import panel as panel_files
from bayes_mgarch.api.storage import saving
from bayes_mgarch.core.likelihood.prior_options import prior_table
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.inference.two_step.estimate import Result
from bayes_mgarch.statistics.result import TestResult
from bayes_mgarch.support.checks import check_cores, check_count, check_seed
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Printed, Summary
from bayes_mgarch.support.writing import PathLike

if TYPE_CHECKING:
    from bayes_mgarch.api.model import Model

type ModelFactory = Callable[[Problem], Model]
"""A Model makes fits, so it lies above them and hands them this way back to itself."""


class Fit(Positions, Printed):
    """A model on its data, with one value of each parameter or with draws of them.

    From a posterior, a series through time is a mean over the draws, and what the parameters imply
    has the axes `chain` and `draw`, or `sample` where it is simulated for some of the draws.
    """

    _model_factory: ModelFactory | None = None

    def __init__(self, problem: Problem, result: Estimate | Draws | Result) -> None:
        self._problem, self._result = problem, result
        self._engine: Engine
        if isinstance(result, Result):
            assert isinstance(problem, Panel)
            self._engine = PanelEngine.of(problem, result.theta, result.targets)
        else:
            self._engine = Ensemble.of(problem, result.theta)

    @abstractmethod
    def summary(self) -> Summary:
        """The parameters in a table, with any warnings."""

    @abstractmethod
    def _given(self, problem: Problem, theta: np.ndarray, targets: np.ndarray) -> "Fit":
        """A fit of this kind at the values that `subset.of_series` gives."""

    def _made_by(self, factory: ModelFactory | None) -> Self:
        """Hand a new fit the way to its `model`."""
        self._model_factory = factory
        return self

    def _carried_to(self, problem: Problem) -> Self:
        """The same estimates on other data."""
        return type(self)(problem, self._result)._made_by(self._model_factory)

    def _facts(self) -> dict[str, str]:
        return labels.facts(self._problem)

    @property
    def _directions(self) -> dict[str, str]:
        return labels.directions(self._problem)

    @property
    def _presence(self) -> Presence | None:
        """The probabilities of spillovers, which only a posterior has."""
        return None

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        return in_sample.positions(self._engine.thinned(draws), rule, prob)

    def _summary(self) -> Summary:
        return self.summary()

    # The model and its data.

    @property
    def model(self) -> "Model":
        """The model on all of this fit's data, appended ones too, ready to be estimated again."""
        if self._model_factory is None:
            raise UndefinedError("This fit was not made by a Model or by load(), so it has none.")
        return self._model_factory(self._problem.window(0, len(self._problem.data)))

    @property
    def data(self) -> pd.DataFrame:
        """The returns, after any trimming, and with NaN in any gaps."""
        return self._problem.data.frame()

    @property
    def priors(self) -> pd.DataFrame:
        """The table of `Model.priors`. Maximum likelihood makes no use of them."""
        return prior_table(self._problem)

    @property
    def nobs(self) -> int:
        """The number of observations in the likelihood."""
        return self._problem.nobs

    def subset(self, series: Any) -> "Fit":
        """The fit of some of the series alone, at the same parameter values.

        In a CCC or DCC, any two or more series follow a model of the same form. So this gives, for
        those series, what would take too much memory for hundreds. Across a gap its correlations
        differ a little from the whole fit's, in which the other series help to fill the gap.

        Parameters
        ----------
        series
            The names of two or more series.

        Returns
        -------
        PointFit or Posterior
            Its values count as given ones, so it has no standard errors and no evidence.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-300:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.subset(["JPY", "USD"]).conditional_correlation.shape
        (300, 2, 2)
        """
        return self._given(*subset.of_series(self._engine, series))._made_by(self._model_factory)

    def save(self, path: PathLike) -> None:
        """Write one NetCDF file for `load` and ArviZ. A failure leaves an earlier file whole.

        Parameters
        ----------
        path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> from tempfile import TemporaryDirectory
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> with TemporaryDirectory() as folder:
        ...     fit.save(f"{folder}/fit.nc")
        ...     bm.load(f"{folder}/fit.nc").nobs
        300
        """
        if isinstance(self._result, Result):
            assert isinstance(self._problem, Panel)
            panel_files.save(self._problem, self._result, path)
        else:
            saving.save(self._problem, self._result, path)

    # Through the sample.

    @property
    def resid(self) -> pd.Series | pd.DataFrame:
        """The residuals e_t, which are NaN in gaps.

        Every series through time is NaN in the observations that an autoregression conditions on.
        """
        return labels.frame(self._problem, history.mean(self._engine, "resid"))

    @property
    def std_resid(self) -> pd.Series | pd.DataFrame:
        """Each residual over its own conditional standard deviation."""
        return labels.frame(self._problem, history.mean(self._engine, "std_resid"))

    @property
    def conditional_volatility(self) -> pd.Series | pd.DataFrame:
        """√h_t. In a gap it is a forecast, and before a series begins it is its first value."""
        return labels.frame(self._problem, history.mean(self._engine, "volatility"))

    @property
    @named
    def conditional_covariance(self) -> xr.DataArray:
        """H_t (time, series, other). For hundreds of series it takes gigabytes: see `subset`."""
        return history.matrices(self._engine, "covariance")

    @property
    @named
    def conditional_correlation(self) -> xr.DataArray:
        """R_t (time, series, other)."""
        return history.matrices(self._engine, "correlation")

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
            `mean`, `lower` and `upper`. The three coincide for a point fit. They come from all of
            a `Posterior`'s draws, but from at most 200 of a `PanelPosterior`'s.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> fit.bands()["upper"].shape
        (500, 1)
        """
        return history.bands(self._engine, quantity, prob)

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each observation, the one-step loss that had probability `level` of being exceeded.

        The parameters were estimated on these observations, unless they were appended. For results
        that are out of sample, see `backtest`.

        Parameters
        ----------
        level, weights, prob
            As for `Forecast.value_at_risk`. Under a copula, `weights` may name one series alone.

        Returns
        -------
        DataFrame
            By date, or by series and date: the value at risk, a posterior's `lower` and `upper`,
            the `return` that came, and whether it was a `breach`. A gap has neither.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> list(fit.value_at_risk(0.05))
        ['value_at_risk', 'return', 'breach']
        """
        table = in_sample.risk(self._engine, "value_at_risk", level, weights, prob)
        return in_sample.with_breaches(table)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """For each observation, the mean loss beyond `value_at_risk`.

        Parameters
        ----------
        level, weights, prob
            As for `Forecast.value_at_risk`.

        Returns
        -------
        DataFrame
            As for `value_at_risk`, without `breach`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.expected_shortfall(0.025).shape
        (300, 2)
        """
        return in_sample.risk(self._engine, "expected_shortfall", level, weights, prob)

    def hedging_effectiveness(
        self, asset: str | None = None, hedges: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The share of an asset's variance that `hedge_ratios` remove (Ederington 1979).

        Parameters
        ----------
        asset, hedges
            As for `hedge_ratios`. Without either, each series is hedged with each other alone.
        prob
            The probability of a posterior's interval, which comes from at most 200 draws.

        Returns
        -------
        DataFrame
            By `asset`, `hedges` and `sample`: "in sample", and "out of sample" for appended
            observations. `effectiveness` is 1 - var(hedged) / var(unhedged), and `constant_ratio`
            is the same for a ratio that least squares fixes on the estimation sample.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-400:]
        >>> fit = bm.Model(y[:300], volatility=bm.CCC()).fit_two_step().append(y[300:])
        >>> fit.hedging_effectiveness("GBP", "USD")["rows"].tolist()
        [300, 100]
        """
        return effectiveness.of_fit(self._engine, asset, hedges, prob)

    # After the sample.

    def forecast(
        self,
        horizon: int = 1,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
        innovations: str = "fitted",
    ) -> Forecast:
        """The distribution of the next `horizon` observations.

        Parameters
        ----------
        horizon
            The number of steps.
        exog, variance_exog
            The values of any regressors, one row a step. Their dates, if they have any, label the
            forecast.
        paths
            The number of paths for what has no closed form: 40,000 unless the model is large.
        seed
            The same one gives the same paths.
        innovations
            "historical" draws the standardised residuals of past dates in place of the "fitted"
            distribution (filtered historical simulation). It changes paths, ranges of returns and
            risk measures. It uses dates without a gap, and at most 100 draws of a posterior.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.forecast(innovations="historical").value_at_risk(0.05).shape
        (1, 1)
        """
        horizon = check_count("horizon", horizon, MAX_HORIZON)
        future, dates = future_regressors(self._engine, horizon, exog, variance_exog)
        engine = self._engine.affordable
        return forecast_of(engine, future, dates, paths, seed, is_historical(innovations))

    def scenario(
        self,
        given: Any,
        horizon: int = 1,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        paths: int | None = None,
        seed: int | None = 0,
    ) -> Scenario:
        """Given the next returns of some series: those of the others, and the risk afterwards.

        Parameters
        ----------
        given
            Returns by name, in the data's units, such as `{"USD": -3.0}`.
        horizon
            The number of steps to forecast after the scenario's own.
        exog, variance_exog
            The values of any regressors, for the scenario's own step and for each step after it.
        paths, seed
            As for `forecast`.

        Returns
        -------
        Scenario
            With `returns()`, and the forecast `afterwards`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> fit = bm.Model(y, volatility=bm.CCC()).fit_two_step()
        >>> fit.scenario({"USD": -2.0}, horizon=5).afterwards.volatility.shape
        (5, 2)
        """
        horizon = check_count("horizon", horizon, MAX_HORIZON)
        future, dates = future_regressors(self._engine, horizon + 1, exog, variance_exog)
        return Scenario(self._engine, given, future, paths, seed, dates)

    def simulate(
        self,
        n: int,
        *,
        burn: int = 0,
        exog: Any = None,
        variance_exog: Any = None,
        seed: int | None = None,
    ) -> pd.DataFrame:
        """One path of n returns that follows the data; from a posterior, under one random draw.

        For many paths, see `forecast(n).paths`.

        Parameters
        ----------
        n
            The number of returns.
        burn
            The number of steps that are run first and dropped, with regressors at their means, so
            that the path forgets the sample.
        exog, variance_exog
            The values of any regressors, one row a step.
        seed
            The same one gives the same path.

        Returns
        -------
        DataFrame
            One column a series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.simulate(20, seed=1).shape
        (20, 1)
        """
        return continuing.simulated(self._engine, n, burn, exog, variance_exog, seed)

    def append(self, new_rows: Any, *, exog: Any = None, variance_exog: Any = None) -> Self:
        """A new fit over old and new observations, with the same parameters. Earlier values stay.

        Parameters
        ----------
        new_rows
            Returns. Dates that the fit has already are passed over, with a `DataWarning` if a value
            has changed there. They may have gaps if the fit's own data have any.
        exog, variance_exog
            The values of any regressors on those dates.

        Returns
        -------
        fit
            Of the same kind as this one. To estimate again on all rows, use its `model`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-320:]
        >>> fit = bm.Model(y[:300]).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.append(y[-50:]).nobs
        320
        """
        return self._carried_to(continuing.appended(self._engine, new_rows, exog, variance_exog))

    # What the parameters imply. Variance regressors are held at their means.

    @property
    @named
    def persistence(self) -> xr.DataArray:
        """Σ alpha + Σ beta or its counterpart: one for each series, or one for all if they are
        coupled. Below 1 the variance has a long-run level. For EGARCH it is of the log variance."""
        return implied.by_series(self._engine, implied.long_run(self._engine).persistence)

    @property
    @named
    def correlation_persistence(self) -> xr.DataArray:
        """dcc_a + dcc_b."""
        return implied.by_series(self._engine, implied.correlation_persistence(self._engine))

    @property
    @named
    def half_life(self) -> xr.DataArray:
        """ln ½ / ln persistence, in periods. It is inf at a persistence of 1 or more."""
        persistence = implied.long_run(self._engine).persistence
        return implied.by_series(self._engine, half_life(persistence))

    @property
    @named
    def stationary_probability(self) -> xr.DataArray:
        """The share of draws in which the variance is stationary: 0 or 1 for a point fit."""
        return implied.probability(self._engine, implied.long_run(self._engine).stationary)

    @property
    @named
    def unconditional_mean(self) -> xr.DataArray:
        """E y = (I - Σ ar)⁻¹ (mu + slope x̄), or NaN where the mean is not stationary.

        It is identified even where `ar` and `ma` cancel, and `mu` is not.
        """
        return implied.by_series(self._engine, implied.unconditional_mean(self._engine))

    @property
    @named
    def unconditional_volatility(self) -> xr.DataArray:
        """√E e², or inf where the variance is not stationary."""
        return implied.by_series(self._engine, np.sqrt(implied.moment(self._engine, 2)))

    @property
    @named
    def unconditional_covariance(self) -> xr.DataArray:
        """E e e′ (series, other). A series that is not stationary has inf, and NaN with others."""
        return implied.by_series(self._engine, implied.long_run(self._engine).covariance)

    @property
    def inverse_roots(self) -> xr.Dataset:
        """The inverse roots of the mean's `ar` and `ma` polynomials, the largest modulus first.

        The mean is stationary (ar) and invertible (ma) if all lie inside the unit circle.
        """
        return implied.inverse_roots(self._engine)

    @property
    @named
    def kurtosis(self) -> xr.DataArray:
        """E e⁴ / (E e²)², which is 3 for the normal, and inf where there is no fourth moment."""
        return implied.by_series(self._engine, Squares.of(self._engine).kurtosis())

    @property
    def squared_arma(self) -> xr.Dataset:
        """`ar` and `ma` of e²_t = omega + Σ ar[i] e²_{t-i} + v_t + Σ ma[j] v_{t-j}, v = e² - h."""
        return implied.squared_arma(self._engine)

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
        return implied.by_series(self._engine, implied.moment(self._engine, order))

    @named
    def moment_probability(self, order: int) -> xr.DataArray:
        """The share of draws in which the moment of this order exists: 0 or 1 for a point fit.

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
        return implied.probability(self._engine, np.isfinite(implied.moment(self._engine, order)))

    def squared_autocorrelations(self, lags: int = 20) -> xr.Dataset:
        """The autocorrelations of e²: `implied` by the model, and `observed` in the residuals.

        The implied ones are NaN where there is no fourth moment.

        Parameters
        ----------
        lags
            The number of lags.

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
        return implied.squared_autocorrelations(self._engine, lags)

    def implied(self, prob: float = 0.9) -> Summary:
        """Persistence, long-run levels and kurtosis in one table.

        A posterior gives medians, as means may be infinite.

        Parameters
        ----------
        prob
            The probability of each interval.

        Returns
        -------
        Summary
            Its `table` has a row for each result.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> "persistence" in fit.implied().table.index
        True
        """
        return implied_table.summary(self._engine, prob)

    # Checks of the fit.

    def diagnostics(self, lags: int = 10) -> Summary:
        """Tests of the standardised residuals. A small `p` points to what the model missed.

        With several series, the last four are of residuals with the model's correlations taken out.

        Parameters
        ----------
        lags
            The number of lags in each test.

        Returns
        -------
        Summary
            Its `table` has a row for each test, with `statistic`, `df` and `p`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.diagnostics().table.index.tolist()
        ['Ljung-Box', 'Ljung-Box of squares', 'ARCH-LM', 'Sign bias', 'Jarque-Bera']
        """
        return residuals.diagnostics(self._engine, lags)

    def predictive_check(
        self, replications: int = 500, prob: float = 0.9, *, seed: int | None = 0
    ) -> Summary:
        """Statistics of the returns, beside those of samples of the same length from the model.

        `p` is the share of samples with a larger value: near 0 or 1, the model seldom makes data
        like these. A posterior spreads the samples over its draws.

        Parameters
        ----------
        replications
            The number of simulated samples.
        prob
            The probability of each interval.
        seed
            The same one gives the same samples.

        Returns
        -------
        Summary
            One row a statistic.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85})
        >>> len(fit.predictive_check(50).table) > 1
        True
        """
        return posterior_predictive.check(self._engine, replications, prob, seed)

    # From one series to another.

    def news_impact(self, shocks: Any = None, prob: float = 0.9) -> xr.Dataset:
        """The next variance of each `series` after a residual in the `source` alone.

        After Engle and Ng (1993). The covariance before the residual is the sample's.

        Parameters
        ----------
        shocks
            In standard deviations of the source; by default from -5 to 5.
        prob
            The probability of a posterior's interval.

        Returns
        -------
        Dataset
            `mean`, `lower` and `upper` (shock, source, series). The coordinate `resid` has the
            shocks in the data's units.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> fit.news_impact([-2, 0, 2])["mean"].shape
        (3, 1, 1)
        """
        return response_tables.news_impact(self._engine, shocks, prob)

    def impulse_responses(
        self,
        shock: Any = None,
        horizon: int = 20,
        *,
        at: Any = None,
        prob: float = 0.9,
        seed: int | None = 0,
        others: str = "zero",
    ) -> xr.Dataset:
        """By how much a shock changes the expected covariance of each later observation.

        Parameters
        ----------
        shock
            In standard deviations, such as `{"USD": -3}`. Without it, the shock is the one that
            did strike at `at`. One that is smaller than usual lowers the expected variance.
        horizon
            The number of later steps.
        at
            The date on which the shock strikes. By default it strikes just after the data.
        prob
            The probability of a posterior's interval.
        seed
            The seed of any responses that are simulated.
        others
            What the series that `shock` leaves out do. With "average", each named residual is
            `shock` times its own standard deviation, and the rest follow as the model expects
            (Koop, Pesaran and Potter 1996).
            With "zero", the residuals are H^½ z, with z = 0 for the rest
            (Hafner and Herwartz 2006): that is calmer than usual, so their variances may fall.

        Returns
        -------
        Dataset
            `mean`, `lower` and `upper` (horizon, series, other), in the data's units squared. Its
            attribute `shock` says which response it is.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> values = {"mu": 0, "omega": y.cov() / 20, "A": 0.25, "B": 0.94}
        >>> fit = bm.Model(y, volatility=bm.BEKK("scalar")).fix(values)
        >>> responses = fit.impulse_responses({"USD": -3}, 5, others="average")["mean"]
        >>> bool((responses.sel(series="GBP", other="GBP") > 0).all())
        True
        """
        return response_tables.impulse_responses(
            self._engine, shock, horizon, at, prob, seed, others
        )

    def connectedness(self, horizon: int = 10, prob: float = 0.9) -> Connectedness:
        """How much of each series' forecast error variance is due to shocks in the others.

        This is the generalised decomposition of Diebold and Yilmaz (2012), from the model's mean
        and its covariance. For the connectedness of volatilities, model log variances with a VAR.

        Parameters
        ----------
        horizon
            The number of steps that the forecast error spans.
        prob
            The probability of a posterior's intervals.

        Returns
        -------
        Connectedness
            With `table`, `total`, `directional` and `through_time`, all in percent.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> fit = bm.Model(y, bm.VARMA(1), bm.ConstantCovariance()).fit_mle()
        >>> fit.connectedness(10).table.sum(axis=1).round(6).tolist()
        [100.0, 100.0]
        """
        horizon = check_count("horizon", horizon, response_tables.MAX_STEPS)
        return Connectedness(self._engine, horizon, prob)

    def spillovers(self, size: float = 0.05, prob: float = 0.9) -> Summary:
        """For each ordered pair, whether and how much the `source`'s past moves the `target`'s
        variance.

        Parameters
        ----------
        size
            The share of the variance from which an effect counts, for `probability`.
        prob
            The probability of a posterior's intervals.

        Returns
        -------
        Summary
            A sentence for each pair, and a `table`. Its `effect` is the mean absolute deviation of
            the part of the target's variance that comes through the source's coefficients, as a
            share of the mean variance. A point fit adds `spillover_test`. A posterior adds
            `present`, the probability of any spillover at even prior odds, which takes a short run
            of the sampler for each pair; and, given that there is one, an interval and the
            `probability` that the effect exceeds `size`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
        >>> fit = bm.Model(y, volatility=bm.CCC(spillover="variances")).fit_map()
        >>> fit.spillovers().table.index.tolist()
        [('USD', 'JPY'), ('JPY', 'USD')]
        """
        return spillover_table.summary(self._engine, size, prob, self._presence)

    def spillover_test(
        self,
        *,
        source: Any = None,
        target: Any = None,
        replications: int | None = None,
        seed: int | None = 0,
        cores: int | None = None,
    ) -> TestResult:
        """Test that the past of `source` does not enter the variance equation of `target`.

        This is a score test at a fit without the spillover, so it holds where zero is a bound, as
        it is for `CCC` and `VECH`. For `BEKK`, where it is not, it is a likelihood ratio. Either is
        computed under t innovations, even for a normal model.

        Parameters
        ----------
        source, target
            Each a name, a list of names, or by default all series.
        replications
            The samples of a parametric bootstrap, or 0 for the χ² p-value. By default 12 to 96 are
            drawn, more as the p-value nears 0.05; and none if χ²'s is above 0.2 already.
        seed
            The seed of the bootstrap.
        cores
            Processes for the bootstrap. By default all, once there is enough work to pay for them.

        Returns
        -------
        TestResult
            Its `note` says if the p-value is a bootstrap's, and if the data ask for a negative
            weight.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
        >>> fit = bm.Model(y, volatility=bm.CCC(spillover="variances")).fit_map()
        >>> fit.spillover_test(source="USD", target="JPY", replications=0).df
        2
        """
        if replications is not None and replications != 0:
            check_count("replications", replications, 10_000, least=10)
        options = replications, check_seed(seed), check_cores(cores)
        return spillover_table.tests_of(self._engine).test(source, target, *options)[0]
