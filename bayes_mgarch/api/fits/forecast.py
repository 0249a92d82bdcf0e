"""A forecast from either engine, with its labels."""

import secrets
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.analysis import labels
from bayes_mgarch.analysis.forecasting import historical, risk_tables
from bayes_mgarch.analysis.forecasting.dates import future_dates
from bayes_mgarch.analysis.forecasting.losses import Losses
from bayes_mgarch.analysis.forecasting.predictive import predictive_of
from bayes_mgarch.analysis.labels import named
from bayes_mgarch.analysis.risk import hedging
from bayes_mgarch.api.fits.positions import Positions
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.core.simulation.intervals import mean_and_band
from bayes_mgarch.core.simulation.paths import Future
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_seed
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Printed, Summary
from bayes_mgarch.support.wording import plain_label

# A printed forecast shows these steps and its last: a day, a week and a month of daily data.
_SHOWN_STEPS = (1, 5, 20)
# The past volatility that is drawn beside a forecast is a mean over this many draws.
_PAST_DRAWS = 100


def _as_correlations(packed: np.ndarray) -> np.ndarray:
    """From covariances (..., step, pair)."""
    return Covariance(core=packed.mT).correlations().mT


class Forecast(Positions, Printed):
    """Results for steps 1 to `horizon`. From a posterior, they are mixed over the draws.

    Made by a fit's `forecast`. Each result is computed when it is first asked for.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> fit.forecast(10).volatility.dims
    ('horizon', 'series')
    """

    def __init__(self, losses: Losses, dates: pd.Index | None) -> None:
        """Without `dates`, the steps are labelled by the data's usual spacing."""
        self._losses, self._predictive, self._given_dates = losses, losses.predictive, dates
        self._engine, self.horizon = losses.predictive.engine, len(losses.predictive.future)
        self._data = self._engine.problem.data

    @property
    @named
    def mean(self) -> xr.DataArray:
        """E y (horizon, series)."""
        return self._labelled(self._predictive.means[0].mean(axis=0))

    @property
    @named
    def covariance(self) -> xr.DataArray:
        """The covariance of the innovation at each step, E H (horizon, series, other)."""
        return self._labelled(vech.unpack(self._predictive.covariance))

    @property
    @named
    def volatility(self) -> xr.DataArray:
        """The square roots of the diagonal of `covariance`."""
        return self._labelled(np.sqrt(self._predictive.variances().mean(axis=0)))

    @property
    @named
    def correlation(self) -> xr.DataArray:
        """`covariance`, scaled to a unit diagonal."""
        return self._labelled(vech.unpack(_as_correlations(self._predictive.covariance)))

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
        # A copy, so that a change to it cannot reach the other results.
        returns = self._losses.paths.pooled().returns[0].copy()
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
        predictive = self._predictive
        by_draw = {
            "mean": lambda: predictive.means[0],
            "volatility": lambda: np.sqrt(predictive.variances(by_draw=True)),
            "covariance": predictive.covariances_by_draw,
            "correlation": lambda: _as_correlations(predictive.covariances_by_draw()),
        }
        if quantity in by_draw:
            values = mean_and_band(by_draw[quantity](), prob)
        elif quantity in ("returns", "cumulative"):
            mean, cumulative = predictive.means[0].mean(axis=0), quantity == "cumulative"
            mean = mean.cumsum(axis=0) if cumulative else mean
            values = np.stack([mean, *self._losses.return_band(prob, cumulative)])
        else:
            known = ", ".join([*by_draw, "returns", "cumulative"])
            raise ValueError(f"quantity must be one of {known}, not {quantity!r}.")
        values = vech.unpack(values) if quantity in ("covariance", "correlation") else values
        like = self._labelled(values[0])
        return labels.banded(values, tuple(map(str, like.dims)), like.coords)

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9, *, mc_error: bool = False
    ) -> pd.DataFrame:
        """The loss from now to each step that is exceeded with probability `level`.

        Parameters
        ----------
        level
            The probability of the tail: 0.01 for a "99%" value at risk.
        weights
            A list, a dict by name, or "equal". Without it, each series stands alone. Returns are
            weighted over series, and summed over steps.
        prob
            The probability of a posterior's interval.
        mc_error
            Whether to add a last column `mc_error`: each result's standard error over seeds, which
            is 0 where a step is exact.

        Returns
        -------
        DataFrame
            By horizon, or by series and horizon. A positive value is a loss, in the data's units.
            From a posterior, `lower` and `upper` bound its value at the true parameters. Its
            `attrs["largest_mc_error"]` bounds the standard errors that simulation brings.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
        >>> list(fit.forecast(5, paths=4000).value_at_risk(0.01, mc_error=True))
        ['value_at_risk', 'mc_error']
        """
        name = "value_at_risk"
        return risk_tables.of_portfolios(self._losses, name, level, weights, prob, mc_error)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9, *, mc_error: bool = False
    ) -> pd.DataFrame:
        """The mean loss beyond the value at risk.

        Parameters
        ----------
        level, weights, prob, mc_error
            As for `value_at_risk`.

        Returns
        -------
        DataFrame
            As for `value_at_risk`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fix({"mu": 0, "omega": 1})
        >>> round(fit.forecast().expected_shortfall(0.025).iloc[0, 0].item(), 3)
        2.338
        """
        name = "expected_shortfall"
        return risk_tables.of_portfolios(self._losses, name, level, weights, prob, mc_error)

    def risk_contributions(
        self,
        level: float = 0.01,
        weights: Any = "equal",
        prob: float = 0.9,
        *,
        figure: str = "estimate",
    ) -> pd.DataFrame:
        """Each series' part of a portfolio's value at risk, expected shortfall and volatility.

        The parts are Euler's, w_i ∂risk/∂w_i, and sum to the portfolio's risk (Tasche 2008). A
        negative one is that of a series that hedges the rest.

        Parameters
        ----------
        level, weights, prob
            As for `value_at_risk`.
        figure
            "estimate"; "lower" or "upper" for an end of a posterior's interval; or "mc_error".

        Returns
        -------
        DataFrame
            A column for each series, and a row for each `measure` and `horizon`. Each is of the
            return from now to that step. A measure that is infinite under the model is left out.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
        >>> parts = forecast.risk_contributions(0.01, [0.7, 0.3]).loc["value_at_risk"]
        >>> total = forecast.value_at_risk(0.01, [0.7, 0.3])["value_at_risk"]
        >>> bool(abs(parts.sum(axis=1) - total).max() < 1e-9)
        True
        """
        return risk_tables.contributions(self._losses, level, weights, prob, figure)

    def marginal_expected_shortfall(
        self,
        market: Any = "equal",
        level: float = 0.05,
        prob: float = 0.9,
        *,
        mc_error: bool = False,
    ) -> pd.DataFrame:
        """Each series' mean loss, given that the market is at or beyond its value at risk.

        After Acharya, Pedersen, Philippon and Richardson (2017).

        Parameters
        ----------
        market
            A series' name, a portfolio's weights, or "equal".
        level, prob, mc_error
            As for `value_at_risk`.

        Returns
        -------
        DataFrame
            By series and horizon, with columns as for `value_at_risk`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP"]])[-300:]
        >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
        >>> forecast.marginal_expected_shortfall("USD").index.tolist()
        [('USD', 1), ('GBP', 1)]
        """
        return risk_tables.marginal_expected_shortfall(self._losses, market, level, prob, mc_error)

    def covar(
        self,
        market: Any = "equal",
        level: float = 0.05,
        prob: float = 0.9,
        *,
        mc_error: bool = False,
    ) -> pd.DataFrame:
        """Each series' value at risk, given that the market is at or beyond its own: its CoVaR.

        This is the definition of Girardi and Ergün (2013). Both tails have probability `level`.

        Parameters
        ----------
        market
            What is in distress: a series' name, a portfolio's weights, or "equal".
        level, prob, mc_error
            As for `value_at_risk`.

        Returns
        -------
        DataFrame
            By series and horizon, with columns as for `value_at_risk`. A series that is the market
            itself is left out. The first step uses at most 200 draws of a posterior.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "GBP", "JPY"]])[-300:]
        >>> forecast = bm.Model(y, volatility=bm.CCC()).fit_two_step().forecast()
        >>> forecast.covar("USD").index.tolist()
        [('GBP', 1), ('JPY', 1)]
        """
        return risk_tables.covar(self._losses, market, level, prob, mc_error)

    def _applied(self, rule: hedging.Rule, prob: float, draws: int) -> xr.Dataset:
        values = mean_and_band(self._predictive.positions(rule, draws), prob)
        return labels.banded(values, ("horizon", "series"), self._step_coords())

    def _past_volatility(self) -> np.ndarray:
        """(series, time), up to the last observation."""
        return self._engine.thinned(_PAST_DRAWS).mean_of(lambda e, H: np.sqrt(H.diagonal()), True)

    def _facts(self) -> dict[str, str]:
        span = f"1 to {self.horizon}" if self.horizon > 1 else "1"
        if self._dates is not None:
            span += f" ({' to '.join(dict.fromkeys(map(plain_label, self._dates[[0, -1]])))})"
        facts = {"Model": str(self._engine.problem.spec), "Steps": span}
        if (past := self._losses.history) is not None:
            count = past.shocks.shape[-1]
            facts["Risk and paths"] = f"by filtered historical simulation of {count} observations"
        return facts

    def _summary(self) -> Summary:
        steps = [step for step in _SHOWN_STEPS if step < self.horizon] + [self.horizon]
        table, notes = pd.DataFrame({"mean 1": self.mean[0].to_series()}), []
        try:
            for step in steps:
                table[f"volatility {step}"] = self.volatility.sel(horizon=step).to_series()
        except UndefinedError as error:
            notes.append(str(error))
        return Summary("Forecast, by steps ahead", table.rename_axis(None), self._facts(), notes)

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


class PanelForecast(Forecast):
    """The `Forecast` of a `PanelFit` or a `PanelPosterior`.

    For more than 30 series with GARCH or GJR margins, `covariance` past the first step is not
    simulated. It is D R D at the expected variances and the expected Q, which is an approximation
    (Engle and Sheppard 2001). Paths and risk always follow the model's own recursion.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula(kind="normal")).fit_two_step()
    >>> fit.forecast(10).covariance.shape
    (10, 2, 2)
    """


def forecast_of(
    engine: Engine,
    future: Future,
    dates: pd.Index | None,
    paths: int | None,
    seed: int | None,
    is_historical: bool = False,
) -> Forecast:
    """The forecast from an engine's state. The arguments are those of `Fit.forecast`."""
    engine = engine.thinned(historical.MAX_DRAWS) if is_historical else engine
    # The seed is settled here, so that results which are simulated apart still agree.
    seed = secrets.randbits(63) if check_seed(seed) is None else int(seed or 0)
    predictive = predictive_of(engine, future, paths, seed, is_historical)
    losses = Losses(predictive, historical.PastShocks.of(engine, seed) if is_historical else None)
    return (PanelForecast if isinstance(engine, PanelEngine) else Forecast)(losses, dates)
