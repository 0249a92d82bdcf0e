"""The point fit and the posterior of a panel."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.api.fits.panel_fit import PanelAnswers
from bayes_mgarch.core.panel.options import target_labels
from bayes_mgarch.core.panel.scoring import log_likelihood
from bayes_mgarch.core.simulation.ensemble import mean_and_band
from bayes_mgarch.inference.mle.methods import EstimateMethods
from bayes_mgarch.inference.two_step import cut_posterior
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary


class PanelFit(PanelAnswers, EstimateMethods):
    """A two-step fit of many series, of series with gaps, or with a copula.

    Made by `Model.fit_two_step` or `fix`. What it offers is named and shaped as on a `PointFit`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> y.iloc[:200, 1] = float("nan")
    >>> fit = bm.Model(y, volatility=bm.CCC(), missing="keep").fit_two_step()
    >>> fit.conditional_volatility.count().tolist()
    [1000, 1000]
    """

    def _series(self, free: np.ndarray, target: np.ndarray | None, name: str) -> pd.Series:
        panel, labels = self._problem, list(self._problem.labels[self._problem.free])
        if panel.target is None:
            whole = np.full((panel.k, panel.k), np.nan) if target is None else target
            free = np.append(free, whole[np.triu_indices(panel.k, 1)])
            labels += target_labels(panel.data.series)
        return pd.Series(free, labels, name=name)

    @property
    def method(self) -> str:
        """Either "two-step" or "fixed".

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.method
        'two-step'
        """
        return self._result.method

    @property
    def params(self) -> pd.Series:
        """The free scalars, with the entries of `corr` last.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.params.index[-2:].tolist()
        ['nu', 'corr[USD, JPY]']
        """
        result = self._result
        return self._series(result.theta[self._problem.free], result.targets[0], "estimate")

    @property
    def std_err(self) -> pd.Series:
        """NaN where no standard error is valid; `notes` says why.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.std_err.index.equals(fit.params.index)
        True
        """
        table, none = self._result.table, np.full(self._problem.free.sum(), np.nan)
        free = none if table is None else table["std_err"].to_numpy()
        return self._series(free, self._result.target_std_err, "std_err")

    def conf_int(self, prob: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """A confidence interval for each of `params`: so many standard errors to either side.

        Parameters
        ----------
        prob
            The probability that an interval holds the truth.
        method
            "wald". There is no bootstrap for these fits.

        Returns
        -------
        DataFrame
            With columns `lower` and `upper`, which are NaN where there is no standard error.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> list(fit.conf_int(0.9))
        ['lower', 'upper']
        """
        check_prob(prob)
        if method != "wald":
            raise UndefinedError('This fit has only method="wald". Or use sample_two_step().')
        return self._wald_intervals(prob)

    @property
    def estimates(self) -> xr.Dataset:
        """Whole parameter arrays, fixed entries included.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.estimates["corr"].dims
        ('series', 'other')
        """
        corr = ("series", "other"), self._result.targets[0].copy()
        return self._dataset(self._result.theta[None], {}).assign(corr=corr)

    @cached_property
    def _log_likelihoods(self) -> np.ndarray:
        return log_likelihood(self._problem, self._result.theta, self._result.targets[0])

    @property
    def loglik(self) -> float:
        """The full log likelihood of all rows, whichever was maximised.

        It factorises each row's k × k matrix, and so takes seconds for hundreds of series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> fit.loglik < 0
        True
        """
        return float(self._log_likelihoods.sum())

    def summary(self) -> Summary:
        """Estimates with standard errors, t-ratios and p-values, and any warnings.

        Returns
        -------
        Summary
            One row a parameter, in `table`. Past five series, it prints one row a series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> fit = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula()).fit_two_step()
        >>> list(fit.summary().table)
        ['estimate', 'std_err', 't', 'p', 'note']
        """
        table, errors = self.params.to_frame(), self._result.table
        if errors is None:
            return self._summary("Given parameters", table, {}, [])
        table = table.assign(std_err=self.std_err, t=self.tvalues, p=self.pvalues)
        table["note"] = errors["note"].reindex(table.index, fill_value="")
        facts = {"Optimiser": "converged" if self.converged else "DID NOT CONVERGE"}
        return self._summary("Two-step quasi-likelihood", table, facts, [])


class PanelPosterior(PanelAnswers):
    """A cut posterior of many series, of series with gaps, or with a copula.

    Made by `Model.sample_two_step`. What it offers is named and shaped as on a `Posterior`. Its
    series through time and its forecasts use at most 200 draws.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> y.iloc[:200, 1] = float("nan")
    >>> model = bm.Model(y, volatility=bm.CCC(), missing="keep")
    >>> model.sample_two_step(seed=1).draws.shape
    (2000, 9)
    """

    @property
    def _theta(self) -> np.ndarray:
        return self._result.theta.reshape(-1, self._problem.layout.size)

    @property
    def _has_every_target(self) -> bool:
        return len(self._result.targets) == len(self._theta)

    @property
    def draws(self) -> pd.DataFrame:
        """The free scalars, one row a draw. For many series, `corr` is in `corr_draws` alone.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> model = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula(bm.Normal(), "normal"))
        >>> model.sample_two_step(seed=1).draws.index.names
        FrozenList(['chain', 'draw'])
        """
        panel, lead = self._problem, self._lead
        values, labels = self._theta[:, panel.free], list(panel.labels[panel.free])
        if self._has_every_target and panel.target is None:
            values = np.hstack([values, self._result.targets[:, *np.triu_indices(panel.k, 1)]])
            labels += target_labels(panel.data.series)
        index = pd.MultiIndex.from_product(lead.values(), names=list(lead))
        return pd.DataFrame(values, index, labels)

    @property
    def corr_draws(self) -> xr.DataArray:
        """(sample, series, other): as many as four million values allow, and at least 20.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> model = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula(bm.Normal(), "normal"))
        >>> model.sample_two_step(seed=1).corr_draws.shape
        (2000, 2, 2)
        """
        coords = dict.fromkeys(("series", "other"), pd.Index(self._problem.data.series))
        return xr.DataArray(self._result.targets.copy(), coords, ("sample", *coords), "corr")

    @cached_property
    def idata(self) -> xr.DataTree:
        """The group `posterior`, for ArviZ. It has `corr` where `draws` does.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> model = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula(bm.Normal(), "normal"))
        >>> model.sample_two_step(seed=1).idata.posterior["omega"].dims
        ('chain', 'draw', 'series')
        """
        posterior, targets = self._dataset(self._theta, self._lead), self._result.targets
        if self._has_every_target:
            corr = targets.reshape(*self._result.theta.shape[:2], *targets.shape[1:])
            posterior["corr"] = ("chain", "draw", "series", "other"), corr.copy()
        return xr.DataTree.from_dict({"posterior": posterior})

    def summary(self, prob: float = 0.9) -> Summary:
        """Means, standard deviations and equal-tailed intervals, with the checks on convergence.

        Parameters
        ----------
        prob
            The probability of each interval.

        Returns
        -------
        Summary
            One row a parameter, in `table`. Past five series, it prints one row a series.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-1000:]
        >>> model = bm.Model(y, volatility=bm.CCC(), dist=bm.Copula(bm.Normal(), "normal"))
        >>> model.sample_two_step(seed=1).summary().table.columns.tolist()[:4]
        ['mean', 'sd', 'lower', 'upper']
        """
        panel, result = self._problem, self._result
        table = _described(self._theta[:, panel.free], panel.labels[panel.free], prob)
        table = table.join(result.table)
        if panel.target is None:
            entries = result.targets[:, *np.triu_indices(panel.k, 1)]
            of_corr = _described(entries, target_labels(panel.data.series), prob)
            table = pd.concat([table, of_corr.assign(ess_bulk=len(entries))])
        settings = result.settings
        assert settings is not None
        size = f"{settings.chains} chains of {settings.draws} draws, seed {settings.seed}"
        outcome = "converged" if self.converged else "DID NOT PASS ITS CHECKS"
        facts = {
            "Sampler": f"NUTS for each margin, {size}; {outcome}",
            "Interval": f"{prob * 100:g}%, equal-tailed",
        }
        return self._summary("Two-step posterior", table, facts, [cut_posterior.REMARK])


def _described(draws: np.ndarray, labels: Any, prob: float) -> pd.DataFrame:
    mean, lower, upper = mean_and_band(draws, prob)
    columns = {"mean": mean, "sd": draws.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, labels)
