"""The point fit and the posterior of a panel."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from bayes_mgarch.panel import summaries
from bayes_mgarch.panel.fit import PanelAnswers
from bayes_mgarch.panel.options import target_labels
from bayes_mgarch.panel.scoring import log_likelihood
from bayes_mgarch.simulation.ensemble import band
from bayes_mgarch.support.checks import check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary


class PanelFit(PanelAnswers):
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
        """Either "two-step" or "fixed"."""
        return self._result.method

    @property
    def params(self) -> pd.Series:
        """The free scalars, with the entries of `corr` last."""
        result = self._result
        return self._series(result.theta[self._problem.free], result.targets[0], "estimate")

    @property
    def std_err(self) -> pd.Series:
        """NaN where no standard error is valid; `notes` says why."""
        table, none = self._result.table, np.full(self._problem.free.sum(), np.nan)
        free = none if table is None else table["std_err"].to_numpy()
        return self._series(free, self._result.target_std_err, "std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return (self.params / self.std_err).rename("t")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, for the null that an entry is zero."""
        return (2 * ndtr(-self.tvalues.abs())).rename("p")

    def conf_int(self, prob: float = 0.95, method: str = "wald") -> pd.DataFrame:
        """`lower` and `upper` for each of `params`: so many standard errors to either side."""
        check_prob(prob)
        if method != "wald":
            raise UndefinedError('This fit has only method="wald". Or use sample_two_step().')
        params, reach = self.params, ndtri((1 + prob) / 2) * self.std_err
        return pd.DataFrame({"lower": params - reach, "upper": params + reach})

    @property
    def estimates(self) -> xr.Dataset:
        """Whole parameter arrays, fixed entries included."""
        corr = ("series", "other"), self._result.targets[0].copy()
        return self._dataset(self._result.theta[None], {}).assign(corr=corr)

    @cached_property
    def loglik(self) -> float:
        """The full log likelihood of all rows. It factorises each row's k × k matrix."""
        result = self._result
        return float(log_likelihood(self._problem, result.theta, result.targets[0]).sum())

    def summary(self) -> Summary:
        """Shared parameters, then the margins with one row a series, then a digest of `corr`."""
        return summaries.of_point(self._problem, self._result)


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
    def _lead(self) -> dict[str, np.ndarray]:
        chains, draws = self._result.theta.shape[:2]
        return {"chain": np.arange(chains), "draw": np.arange(draws)}

    @property
    def _theta(self) -> np.ndarray:
        return self._result.theta.reshape(-1, self._problem.layout.size)

    @property
    def _has_every_target(self) -> bool:
        return len(self._result.targets) == len(self._theta)

    @property
    def draws(self) -> pd.DataFrame:
        """The free scalars, one row a draw. For many series, `corr` is in `corr_draws` alone."""
        panel, lead = self._problem, self._lead
        values, labels = self._theta[:, panel.free], list(panel.labels[panel.free])
        if self._has_every_target and panel.target is None:
            values = np.hstack([values, self._result.targets[:, *np.triu_indices(panel.k, 1)]])
            labels += target_labels(panel.data.series)
        index = pd.MultiIndex.from_product(lead.values(), names=list(lead))
        return pd.DataFrame(values, index, labels)

    @property
    def corr_draws(self) -> xr.DataArray:
        """(sample, series, other): as many as four million values allow, and at least 20."""
        coords = dict.fromkeys(("series", "other"), pd.Index(self._problem.data.series))
        return xr.DataArray(self._result.targets.copy(), coords, ("sample", *coords), "corr")

    @cached_property
    def idata(self) -> xr.DataTree:
        """The group `posterior`, for ArviZ. It has `corr` where `draws` does."""
        posterior, targets = self._dataset(self._theta, self._lead), self._result.targets
        if self._has_every_target:
            corr = targets.reshape(*self._result.theta.shape[:2], *targets.shape[1:])
            posterior["corr"] = ("chain", "draw", "series", "other"), corr.copy()
        return xr.DataTree.from_dict({"posterior": posterior})

    def summary(self, prob: float = 0.9) -> Summary:
        """As `PanelFit.summary`, with means, standard deviations and equal-tailed intervals."""
        panel, draws = self._problem, self._theta[:, self._problem.free]
        lower, upper = band(draws, prob)
        columns = {
            "mean": draws.mean(0),
            "sd": draws.std(0, ddof=1),
            "lower": lower,
            "upper": upper,
        }
        table = pd.DataFrame(columns, panel.labels[panel.free]).join(self._result.table)
        return summaries.of_posterior(panel, self._result, table, prob)
