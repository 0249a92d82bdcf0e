"""Whether a fit describes its data: tests of the residuals, and predictive checks."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_mgarch.analysis.diagnostics import posterior_predictive
from bayes_mgarch.analysis.diagnostics.fitted_counts import fitted_counts
from bayes_mgarch.core.simulation.ensemble import CHUNK, band, correlations
from bayes_mgarch.core.simulation.fit_core import FitCore
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.statistics import residual_tests as tests
from bayes_mgarch.statistics.inputs import check_lags
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support import vech
from bayes_mgarch.support.checks import check_count, check_prob
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.summary import Summary

type Test = tuple[str, Callable[[], TestResult]]

_LEVEL = 0.05
# Residuals vary little over a posterior, so that a few draws settle their mean.
_DRAWS = 50


def _decorrelated(e: np.ndarray, H: Covariance) -> np.ndarray:
    """R_t^(-1/2) z_t, by the symmetric root, so that the order of the series does not matter."""
    z, packed = (e / np.sqrt(H.diagonal())).T, correlations(H).T
    packed, u = np.broadcast_to(packed, (len(z), packed.shape[1])), np.empty_like(z)
    for rows in np.array_split(np.arange(len(z)), z.size * len(e) // CHUNK + 1):
        values, vectors = np.linalg.eigh(vech.unpack(packed[rows]))
        u[rows] = np.matvec(vectors, np.vecmat(z[rows], vectors) / np.sqrt(values))
    return u.T


class DiagnosticMethods(FitCore):
    """A fit's checks of itself against its data."""

    def _normal_scores(self, z: np.ndarray) -> np.ndarray:
        """Standard normal if z has the fitted innovation's distribution."""
        if not (p := self._ensemble.typical_innovation):
            return z
        levels = self._problem.spec.dist.partial_moment(p, 0, z)
        return ndtri(np.clip(levels, 1e-16, 1 - 1e-16))

    def _jarque_bera(self, scores: np.ndarray) -> TestResult:
        """A fitted tail takes up the kurtosis of one series, or a share of that of each."""
        test, problem = tests.normality(scores), self._problem
        shapes = [problem.free[problem.layout.index[x]].sum() for x in self._ensemble.innovation()]
        share = sum(shapes) / problem.k
        if share >= 1:
            return chi_squared(test.name, test.null, test.statistic, 1)
        return chi_squared(test.name, test.null, test.statistic / (1 - share / 2), 2)

    def _tests(self, lags: int) -> Iterator[Test]:
        problem, k = self._problem, self._problem.k
        fitted = fitted_counts(problem, lags)
        columns = zip(problem.data.series, self._mean("std_resid"), strict=True)
        for i, (name, z) in enumerate(columns):
            of = f"[{name}]" * (k > 1)
            of_squares: dict[str, Any] = {"ranks": True, "fitted": fitted.variances[i]}
            yield f"Ljung-Box{of}", partial(tests.ljung_box, z, lags, fitted=fitted.own_arma[i])
            yield (
                f"Ljung-Box of squares{of}",
                partial(tests.ljung_box, z, lags, squares=True, **of_squares),
            )
            yield f"ARCH-LM{of}", partial(tests.arch_lm, z, lags, **of_squares)
            yield f"Sign bias{of}", partial(lambda z: tests.sign_bias(z)[-1], z)
            yield f"Jarque-Bera{of}", partial(self._jarque_bera, self._normal_scores(z))
        if k > 1:
            u = self._ensemble.thinned(max(_DRAWS // k, 5)).mean_of(_decorrelated).T
            yield "Portmanteau", partial(tests.portmanteau, u, lags, fitted=fitted.arma)
            yield (
                "Portmanteau of squares",
                partial(
                    tests.portmanteau,
                    u,
                    lags,
                    squares=True,
                    ranks=True,
                    fitted=sum(fitted.variances),
                ),
            )
            yield "Multivariate ARCH-LM", partial(tests.arch_lm, u, lags, ranks=True)
            yield (
                "Constant correlation",
                partial(
                    tests.constant_correlation, u, lags, ranks=True, fitted=fitted.correlations
                ),
            )

    def diagnostics(self, lags: int = 10) -> Summary:
        """Tests of the standardised residuals. A small `p` points to what the model missed.

        With several series, the last four are of residuals with the model's correlations taken out.

        Parameters
        ----------
        lags
            How many lags each test takes.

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
        check_lags(lags, self.nobs)
        rows, notes = {}, []
        for name, test in self._tests(lags):
            try:
                result = test()
            except ValueError as reason:
                notes.append(f"{name} is left out. {reason}")
                continue
            rows[name] = result.statistic, result.df, result.pvalue, "*" * (result.pvalue < _LEVEL)
        table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "p", "flag"])
        key = (
            f"* marks p below {_LEVEL}, which one test in twenty shows by chance. P-values are "
            "asymptotic. Squares and products are of rank scores, so that fat tails do not reject."
        )
        if self._ensemble.innovation():
            key += f" Jarque-Bera is of normal scores, so it tests {self._problem.spec.dist}."
        facts = self._facts() | {"Lags": str(lags)}
        return Summary("Tests of the standardised residuals", table, facts, [key, *notes])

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
        count, problem = check_count("replications", replications, 100_000, least=20), self._problem
        check_prob(prob)
        observed = posterior_predictive.statistics(problem.inputs.y.T).ravel()
        values = posterior_predictive.replicated(self._ensemble, count, seed).reshape(count, -1)
        values = values[np.isfinite(values).all(axis=1)]
        if not len(values):
            raise UndefinedError(
                "Every sample from the model overflows or loses positive definiteness. Use "
                "constraints that keep it positive and stationary."
            )
        (lower, upper), series = band(values, prob), problem.data.series
        columns = {
            "observed": observed,
            "median": np.median(values, axis=0),
            "lower": lower,
            "upper": upper,
            "p": (values > observed).mean(axis=0),
            "flag": np.where((observed < lower) | (observed > upper), "*", ""),
        }
        index = [
            s + f"[{x}]" * (len(series) > 1)
            for s in posterior_predictive.STATISTICS
            for x in series
        ]
        notes = [
            f"* marks a value outside the central {prob * 100:g}% of {len(values)} samples from "
            "the model. p is the share of them with a larger value."
        ]
        if lost := count - len(values):
            notes.append(f"Warning: {lost} more overflowed or lost definiteness, and are left out.")
        return Summary("Predictive check", pd.DataFrame(columns, index), self._facts(), notes)
