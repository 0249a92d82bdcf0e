"""What follows from a point fit's estimates, standard errors and likelihood."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayes_mgarch.core.simulation.fit_core import FitCore


def criteria(loglik: float, parameters: int, rows: int) -> dict[str, float]:
    """The information criteria of Akaike, Schwarz, and Hannan and Quinn. Lower is better."""
    penalties = {"aic": 2, "bic": np.log(rows), "hqic": 2 * np.log(np.log(rows))}
    return {name: float(each * parameters - 2 * loglik) for name, each in penalties.items()}


class EstimateMethods(FitCore):
    if TYPE_CHECKING:

        @property
        def params(self) -> pd.Series: ...
        @property
        def std_err(self) -> pd.Series: ...
        @property
        def loglik(self) -> float: ...

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error; NaN where it has none.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> bool(fit.tvalues["beta"] > 10)
        True
        """
        return (self.params / self.std_err).rename("t")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, for the null that an entry is zero, from the normal distribution of `tvalues`.

        Where zero is a bound, as for `alpha`, see `wald_test` for why that is a rough guide.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> bool(fit.pvalues["beta"] < 0.01 < fit.pvalues["mu"])
        True
        """
        return (2 * ndtr(-self.tvalues.abs())).rename("p")

    def _wald_intervals(self, prob: float) -> pd.DataFrame:
        params, reach = self.params, ndtri((1 + prob) / 2) * self.std_err
        return pd.DataFrame({"lower": params - reach, "upper": params + reach})

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of `params`, less twice `loglik`. Lower is better.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> round(fit.aic + 2 * fit.loglik)
        4
        """
        return criteria(self.loglik, len(self.params), self.nobs)["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges ln `nobs` for each parameter. Lower is better.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> fit.bic > fit.aic
        True
        """
        return criteria(self.loglik, len(self.params), self.nobs)["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, which charges 2 ln ln `nobs` for each. Lower is better.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
        >>> fit = bm.Model(y, volatility=bm.ConstantCovariance()).fit_mle()
        >>> fit.aic < fit.hqic < fit.bic
        True
        """
        return criteria(self.loglik, len(self.params), self.nobs)["hqic"]
