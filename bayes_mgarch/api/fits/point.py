"""A point fit: by maximum likelihood, at the posterior's mode, in two steps, or at given values."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, ndtri

from bayes_mgarch.api.fits.fit import Fit
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.panel.problem import Panel
from bayes_mgarch.inference.mle import bootstrap, restrictions
from bayes_mgarch.inference.mle.criteria import criteria
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.two_step.estimate import Result
from bayes_mgarch.inference.two_step.refit import two_step_estimator
from bayes_mgarch.parts.volatility.ccc import CORR
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.checks import check_cores, check_count, check_prob, check_seed
from bayes_mgarch.support.errors import UndefinedError, warn
from bayes_mgarch.support.notes import labelled
from bayes_mgarch.support.summary import Summary
from bayes_mgarch.support.wording import counted, listed

_TITLES = {
    "mle": "Maximum likelihood",
    "map": "Posterior mode",
    "two-step": "Two-step quasi-likelihood",
    "fixed": "Given parameters",
}
# The log likelihood of more series takes seconds on the many-series engine: too long for `print`.
_MOST_SERIES_WITH_LIKELIHOOD = 30


def without_errors(theta: np.ndarray, count: int) -> Estimate:
    """The record of `count` values that were given, and not estimated."""
    return Estimate(theta, "fixed", "none", np.full(count, np.nan), None, [""] * count)


def step_two(panel: Panel, result: Result) -> dict[str, str]:
    """The line of a summary that says how the correlations were estimated."""
    estimated = "shrunk" if result.shrink else "sample"
    target = estimated if panel.target is None else "fixed"
    likelihood = "composite" if result.composite else "full"
    return {"Step two": f"{likelihood} likelihood, {target} target"}


class PointFit(Fit):
    """One value for each parameter. Made by `Model.fit_mle`, `fit_map`, `fit_two_step` or `fix`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
    >>> fit = bm.Model(y).fit_mle()
    >>> fit.converged, fit.nobs, fit.std_err.shape
    (True, 500, (4,))
    """

    @property
    def _estimate(self) -> Estimate:
        assert isinstance(self._result, Estimate)
        return self._result

    def _given(self, problem: Problem, theta: np.ndarray, targets: np.ndarray) -> "PointFit":
        return PointFit(problem, without_errors(theta, problem.free.sum()))

    @property
    def method(self) -> str:
        """One of "mle", "map", "two-step" and "fixed"."""
        return self._estimate.method

    @property
    def params(self) -> pd.Series:
        """The estimated scalars, labelled as ArviZ labels them."""
        labels, values = self._engine.free_parameters()
        return pd.Series(values[0], labels, name="estimate")

    @property
    def std_err(self) -> pd.Series:
        """The standard error of each of `params`. Where none is valid it is NaN: see `notes`."""
        return pd.Series(self._estimate.std_err, self.params.index, name="std_err")

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error, or NaN where it has none."""
        return (self.params / self.std_err).rename("t")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the null that a parameter is zero, with `tvalues` taken as normal.

        Where zero is a bound, as for `alpha`, see `wald_test` for why that is a rough guide.
        """
        return (2 * ndtr(-self.tvalues.abs())).rename("p")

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
            "wald" takes the estimate as normal, and gives NaN where there is no standard error.
            "bootstrap" fits the model again to samples drawn from it, each from the estimate.
            It holds on a bound too, and stays within each entry's own bounds.
        replications
            The number of bootstrap samples.
        seed
            The seed of the samples. It gives the same intervals on any number of cores.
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
        is_panel = isinstance(self._problem, Panel)
        # On the many-series engine, given values have always had intervals of NaN.
        if self.method == "fixed" and not is_panel:
            raise UndefinedError("Given parameters have no intervals. Use fit_mle() or sample().")
        if method == "wald":
            params, reach = self.params, ndtri((1 + prob) / 2) * self.std_err
            return pd.DataFrame({"lower": params - reach, "upper": params + reach})
        if is_panel:
            raise UndefinedError(
                "The bootstrap draws its samples from the joint likelihood, which a fit with gaps, "
                'a copula or this many series lacks. Use method="wald", or sample_two_step().'
            )
        count = check_count("replications", replications, 100_000, least=20)
        options = count, check_seed(seed), check_cores(cores), two_step_estimator(self._estimate)
        ends = bootstrap.intervals(self._problem, self._estimate, prob, *options)
        return pd.DataFrame(ends.T, self.params.index, ["lower", "upper"])

    @property
    def param_cov(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        if self._estimate.covariance is None:
            raise UndefinedError(
                "This fit keeps no covariance matrix: it was not estimated, or is too large."
            )
        return pd.DataFrame(self._estimate.covariance, self.params.index, self.params.index)

    @property
    def estimates(self) -> xr.Dataset:
        """The whole parameter arrays, with their fixed entries."""
        return self._engine.dataset()

    @property
    def converged(self) -> bool:
        """Whether the search ended on a maximum. If not, no standard error is given."""
        return self._estimate.converged

    @property
    def notes(self) -> list[str]:
        """What the fit warned of, and any standing remarks on its method."""
        return list(self._estimate.notes)

    @property
    def iterations(self) -> pd.DataFrame:
        """Each step of the last search: its kind, the value that it reached, the squared distance
        to the maximum (in standard errors) before it, and the line search's step length."""
        return pd.DataFrame(self._estimate.history, columns=["step", "value", "distance", "length"])

    @cached_property
    def _log_likelihoods(self) -> np.ndarray:
        return self._engine.log_likelihood()[0]

    @property
    def loglik(self) -> float:
        """The log likelihood of all observations, appended ones too.

        It is the full likelihood, even if a composite one was maximised.
        """
        return float(self._log_likelihoods.sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 × the number of `params` - 2 `loglik`. Lower is better."""
        return criteria(self.loglik, len(self.params), self.nobs)["aic"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges ln `nobs` for each parameter. Lower is better."""
        return criteria(self.loglik, len(self.params), self.nobs)["bic"]

    @property
    def hqic(self) -> float:
        """Hannan and Quinn's criterion, which charges 2 ln ln `nobs` for each. Lower is better."""
        return criteria(self.loglik, len(self.params), self.nobs)["hqic"]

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
        covariance, (problem, theta) = self.param_cov.to_numpy(), self._engine.as_joint()
        R, q = restrictions.read(problem, equations)
        used = R.any(axis=0)
        matrix = covariance[np.ix_(used, used)]
        if (invalid := np.isnan(matrix.diagonal())).any():
            raise UndefinedError(
                f"A Wald test needs standard errors, and there is none for "
                f"{listed(self.params.index[used].to_numpy()[invalid])}: see notes. Use "
                "likelihood_ratio_test() or compare()."
            )
        gap = R @ self.params.to_numpy() - q
        statistic = gap @ np.linalg.solve(R[:, used] @ matrix @ R[:, used].T, gap)
        if note := restrictions.caveat(restrictions.irregularities(problem, theta, R, q)):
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
        problem, estimate, table = self._problem, self._estimate, self.params.to_frame()
        facts = self._facts()
        if not isinstance(problem, Panel) or problem.k <= _MOST_SERIES_WITH_LIKELIHOOD:
            scores = f"AIC {self.aic:.2f}, BIC {self.bic:.2f}, HQIC {self.hqic:.2f}"
            facts["Log likelihood"] = f"{self.loglik:.4f} ({scores})"
        if self.method != "fixed":
            table = table.assign(
                std_err=estimate.std_err, t=self.tvalues, p=self.pvalues, note=estimate.flags
            )
            facts["Standard errors"] = estimate.cov
            if isinstance(problem, Panel) and isinstance(self._result, Result):
                facts |= step_two(problem, self._result)
            facts["Optimiser"] = "converged" if self.converged else "DID NOT CONVERGE"
            if estimate.history:
                facts["Optimiser"] += f" in {counted(len(estimate.history), 'iteration')}"
        notes, series = labelled(self.notes), problem.data.series
        return Summary(_TITLES[self.method], table, facts, notes, self._directions, series)


class PanelFit(PointFit):
    """A `PointFit` on the many-series engine: of many series, with gaps, or with a copula.

    Made by `Model.fit_two_step` or `fix`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> y.iloc[:200, 1] = float("nan")
    >>> fit = bm.Model(y, volatility=bm.CCC(), missing="keep").fit_two_step()
    >>> fit.conditional_volatility.count().tolist()
    [1000, 1000]
    """

    _problem: Panel
    _result: Result
    _engine: PanelEngine

    @cached_property
    def _estimate(self) -> Estimate:
        """The result in the joint engine's form, with the entries of `corr` in their place."""
        result, engine = self._result, self._engine
        if result.table is None:
            return without_errors(result.theta, len(engine.labels))
        pairs = np.triu_indices(self._problem.k, 1)
        of_corr = np.empty(0) if result.target_std_err is None else result.target_std_err[pairs]
        flags = engine.with_corr(result.table["note"].to_numpy(object), np.full(len(of_corr), ""))
        return Estimate(
            result.theta,
            result.method,
            result.cov,
            engine.with_corr(result.table["std_err"].to_numpy(), of_corr),
            result.covariance,
            flags.tolist(),
            result.converged,
            notes=result.notes,
            composite=result.composite,
            shrink=result.shrink,
        )

    @property
    def priors(self) -> pd.DataFrame:
        """The table of `Model.priors`, with `corr` at its default. A two-step fit uses none."""
        table, names = super().priors, self._engine.names
        if self._problem.target is None:
            from_corr_on = names[names.index("corr") :]
            later = table.index.str.replace(r"\W.*", "", regex=True).isin(from_corr_on)
            place = int(np.append(later | table.index.str.startswith("persistence"), True).argmax())
            corr = pd.DataFrame([[repr(CORR.prior), "standardised"]], ["corr"], table.columns)
            table = pd.concat([table[:place], corr, table[place:]])
        return table

    def _given(self, problem: Problem, theta: np.ndarray, targets: np.ndarray) -> PointFit:
        if not isinstance(problem, Panel):
            return super()._given(problem, theta, targets)
        return PanelFit(problem, Result("fixed", theta, targets))
