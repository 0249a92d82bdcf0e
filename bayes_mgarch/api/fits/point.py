"""A point fit: by maximum likelihood, at the posterior's mode, in two steps, or at given values."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.mle import bootstrap, restrictions
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.mle.methods import EstimateMethods
from bayes_mgarch.inference.two_step.refit import two_step_estimator
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.checks import check_cores, check_count, check_prob, check_seed
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import listed

_TITLES = {
    "mle": "Maximum likelihood",
    "map": "Posterior mode",
    "two-step": "Two-step quasi-likelihood",
    "fixed": "Given parameters",
}


class PointFit(Fit, EstimateMethods):
    """One value for each parameter. Made by `Model.fit_mle`, `fit_map`, `fit_two_step` or `fix`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
    >>> fit = bm.Model(y).fit_mle()
    >>> fit.converged, fit.nobs, fit.std_err.shape
    (True, 500, (4,))
    """

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        super().__init__(problem, estimate.theta)
        self._estimate = estimate

    @property
    def _result(self) -> Estimate:
        return self._estimate

    def _carried_to(self, problem: Problem) -> Self:
        return type(self)(problem, self._estimate)

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._problem.labels[self._problem.free], name=name)

    @property
    def method(self) -> str:
        """One of "mle", "map", "two-step" and "fixed".

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.method
        'mle'
        """
        return self._estimate.method

    @property
    def params(self) -> pd.Series:
        """The free scalars, labelled as ArviZ labels them.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.params.index.tolist()
        ['mu', 'omega', 'alpha', 'beta']
        """
        return self._series(self._estimate.theta[self._problem.free], "estimate")

    @property
    def std_err(self) -> pd.Series:
        """The standard error of each of `params`; NaN where none is valid, and `notes` says why.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> bool(fit.std_err["alpha"] < 0.02)
        True
        """
        return self._series(self._estimate.std_err, "std_err")

    def conf_int(
        self,
        prob: float = 0.95,
        method: str = "wald",
        *,
        replications: int = 399,
        seed: int | None = 0,
        cores: int | None = None,
    ) -> pd.DataFrame:
        """A confidence interval for each of `params`.

        Parameters
        ----------
        prob
            The probability that an interval holds the truth.
        method
            "wald" is the estimate plus and minus so many standard errors, and NaN where there is
            none. "bootstrap" fits the model again to samples drawn from it, each from the estimate.
            It holds on a bound too, and stays within each entry's own bounds.
        replications
            The number of bootstrap samples.
        seed
            Of the samples. It gives the same intervals on any number of cores.
        cores
            Processes for the bootstrap. By default all, once there is enough work to pay for them.

        Returns
        -------
        DataFrame
            With columns `lower` and `upper`. An entry that is not identified has NaN by either
            method.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.conf_int(0.9).columns.tolist()
        ['lower', 'upper']
        """
        check_prob(prob)
        if method not in ("wald", "bootstrap"):
            raise ValueError(f'method must be "wald" or "bootstrap", not {method!r}.')
        if self.method == "fixed":
            raise UndefinedError("Given parameters have no intervals. Use fit_mle() or sample().")
        if method == "wald":
            return self._wald_intervals(prob)
        count = check_count("replications", replications, 100_000, least=20)
        options = count, check_seed(seed), check_cores(cores), two_step_estimator(self._estimate)
        ends = bootstrap.intervals(self._problem, self._estimate, prob, *options)
        return pd.DataFrame(ends.T, self.params.index, ["lower", "upper"])

    @property
    def param_cov(self) -> pd.DataFrame:
        """The covariance matrix of `params`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.param_cov.shape
        (4, 4)
        """
        if self._estimate.covariance is None:
            raise UndefinedError(
                "This fit keeps no covariance matrix: it was not estimated, or is too large."
            )
        return pd.DataFrame(self._estimate.covariance, self.params.index, self.params.index)

    @property
    def estimates(self) -> xr.Dataset:
        """Whole parameter arrays, fixed entries included.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> list(fit.estimates)
        ['mu', 'omega', 'alpha', 'beta']
        """
        return self._problem.layout.dataset(self._ensemble.theta, self._problem.data.coords, {})

    @property
    def converged(self) -> bool:
        """Whether the search ended on a maximum. If not, no standard error is given.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.converged
        True
        """
        return self._estimate.converged

    @property
    def notes(self) -> list[str]:
        """What the fit warned of.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.notes
        []
        """
        return list(self._estimate.notes)

    @property
    def iterations(self) -> pd.DataFrame:
        """Each step of the last search: its kind, the value reached, the squared distance to the
        top (in standard errors) before it, and the line search's step length.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> fit.iterations["step"].iloc[0]
        'BHHH'
        """
        return pd.DataFrame(self._estimate.history, columns=["step", "value", "distance", "length"])

    @cached_property
    def loglik(self) -> float:
        """The log likelihood, over all rows, appended ones too.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> fit = bm.Model(bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(2000)).fit_mle()
        >>> round(fit.loglik, -2)
        -1100.0
        """
        return float(self._ensemble.log_likelihood().sum())

    def wald_test(self, *equations: str) -> TestResult:
        """A joint test of linear restrictions: `wald_test("alpha + beta = 1", "mu = 0")`.

        They use the labels of `params`; a name without brackets stands for each of its entries.
        Where χ² does not hold, as on a bound, it warns, and the result's `note` says why.

        Parameters
        ----------
        *equations
            One string a restriction.

        Returns
        -------
        TestResult

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).fit_mle().wald_test("mu = 0").df
        1
        """
        R, q = restrictions.read(self._problem, equations)
        used = R.any(axis=0)
        matrix = self.param_cov.to_numpy()[np.ix_(used, used)]
        if (invalid := np.isnan(matrix.diagonal())).any():
            raise UndefinedError(
                f"A Wald test needs standard errors, and there is none for "
                f"{listed(self.params.index[used].to_numpy()[invalid])}: see notes. Use "
                "likelihood_ratio_test() or compare()."
            )
        gap = R @ self.params.to_numpy() - q
        statistic = gap @ np.linalg.solve(R[:, used] @ matrix @ R[:, used].T, gap)
        reasons = restrictions.irregularities(self._problem, self._estimate.theta, R, q)
        if note := restrictions.caveat(reasons):
            warn(note)
        return chi_squared("Wald", " and ".join(equations), statistic, len(R), note)

    def summary(self) -> Summary:
        """Estimates with standard errors, t-ratios and p-values, and any warnings.

        Returns
        -------
        Summary
            One row a parameter, in `table`.

        Examples
        --------
        >>> import bayes_mgarch as bm
        >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
        >>> bm.Model(y).fit_mle().summary().table.columns.tolist()[:4]
        ['estimate', 'std_err', 't', 'p']
        """
        estimate, table = self._estimate, self.params.to_frame()
        scores = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}, HQIC {self.hqic:.2f}"
        facts = self._facts() | {"Log likelihood": f"{self.loglik:.4f} ({scores})"}
        if self.method != "fixed":
            table = table.assign(
                std_err=estimate.std_err, t=self.tvalues, p=self.pvalues, note=estimate.flags
            )
            facts["Standard errors"] = estimate.cov
            outcome = "converged" if self.converged else "DID NOT CONVERGE"
            facts["Optimiser"] = (
                f"{outcome} in {len(estimate.history)} iterations; "
                f"final gradient {estimate.gradient:.1e} standard errors"
            )
        notes = [f"Warning: {note}" for note in self.notes]
        series = self._problem.data.series
        return Summary(_TITLES[self.method], table, facts, notes, self._directions, series)
