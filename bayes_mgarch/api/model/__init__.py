"""A model on its data: the entry to every kind of fit.

Each method imports what does its work, so that bad data, or a model that is too large, are refused
without the wait for PyTensor and Numba.
"""

from collections.abc import Mapping
from typing import Any, Literal

import pandas as pd

from bayes_mgarch.api.model.bayesian_methods import BayesianMethods
from bayes_mgarch.api.model.point_methods import PointMethods
from bayes_mgarch.core.panel.limits import check_limits
from bayes_mgarch.data.validation import observe
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import listed


class Model(PointMethods, BayesianMethods):
    """mean × volatility × innovation, on returns in any units.

    Parameters
    ----------
    y
        Returns, oldest first: one column a series.
    mean
        By default `Constant()`.
    volatility
        By default `GARCH()` for one series and `DCC()` for more.
    dist
        The innovation, by default `Normal()`.
    exog, variance_exog
        Regressors of the mean and of the variance. Row t enters the equations of row t, so lag them
        yourself. pandas objects are aligned by their index.
    presample
        "sample", "first", "backcast", "intercept", or the first row's covariance.
    priors
        "flat", or priors by the name of a parameter, by the label of an entry, or for
        "persistence": each a `Prior`, or a distribution of PyMC or PreliZ.
    fixed
        Values at which parameters are held, by name. NaN leaves an entry free.
    missing
        Rows with gaps are refused, unless this is "drop" or, for the two-step methods, "keep".

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]])[-500:]
    >>> bm.Model(y, dist=bm.StudentT()).volatility
    DCC(margins=GARCH(arch=1, garch=1))
    """

    def __init__(
        self,
        y: Any,
        mean: Mean | None = None,
        volatility: Volatility | None = None,
        dist: Innovation | None = None,
        *,
        exog: Any = None,
        variance_exog: Any = None,
        presample: Any = "sample",
        priors: Mapping[str, Any] | Literal["flat"] | None = None,
        fixed: Mapping[str, Any] | None = None,
        missing: Literal["raise", "drop", "keep"] = "raise",
    ) -> None:
        data = observe(y, exog, variance_exog, missing)
        check_limits(data, mean, volatility, dist)

        from bayes_mgarch.core.panel.options import pose
        from bayes_mgarch.core.panel.problem import Panel
        from bayes_mgarch.inference.sampling import compile_ahead

        self._problem = pose(data, mean, volatility, dist, presample, priors, fixed)
        if not isinstance(self._problem, Panel):
            compile_ahead.expect(self._problem)

    @property
    def mean(self) -> Mean:
        """The part that gives the conditional mean.

        Returns
        -------
        Zero, Constant or VARMA

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).mean
        Constant()
        """
        return self._problem.spec.mean

    @property
    def volatility(self) -> Volatility:
        """The part that gives the conditional variance, or covariance.

        Returns
        -------
        Volatility
            Such as `GARCH`, `DCC` or `BEKK`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).volatility
        GARCH(arch=1, garch=1)
        """
        return self._problem.spec.volatility

    @property
    def dist(self) -> Innovation:
        """The distribution of the innovation.

        Returns
        -------
        Normal, StudentT, SkewT, GED or Copula

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).dist
        Normal()
        """
        return self._problem.spec.dist

    @property
    def priors(self) -> pd.DataFrame:
        """Each free parameter's prior.

        Returns
        -------
        DataFrame
            By parameter: the prior, and whether it is on standardised or on the data's units.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).priors.index.tolist()
        ['mu', 'omega', 'alpha', 'beta']
        """
        from bayes_mgarch.core.likelihood.prior_table import prior_table

        return prior_table(self._problem)

    def _summary(self) -> Summary:
        from bayes_mgarch.core.likelihood.prior_table import ON_PRIORS

        spec, data = self._problem.spec, self._problem.data
        facts = {
            "Data": f"{len(data)} rows of {listed(data.series, 12)}",
            "Presample": spec.rule,
        }
        return Summary(str(spec), self.priors, facts, [*spec.equations(), ON_PRIORS])

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()
