"""Whether a fit describes its data: tests of the standardised residuals."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_mgarch.analysis import history, labels
from bayes_mgarch.analysis.diagnostics.fitted_counts import fitted_counts
from bayes_mgarch.core.simulation.engine import CHUNK, Engine
from bayes_mgarch.core.simulation.paths import check_few_series
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.statistics import residual_tests as tests
from bayes_mgarch.statistics.inputs import check_lags
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.notes import as_note
from bayes_mgarch.support.summary import Summary

type Test = tuple[str, Callable[[], TestResult]]

# A test is flagged below this p-value.
_LEVEL = 0.05
# Residuals vary little over a posterior, so this many draws, over the number of series, will do ...
_DRAWS_TIMES_SERIES = 50
# ... down to this many.
_LEAST_DRAWS = 5
# A probability is kept this far from 0 and 1, where its normal quantile would be infinite.
_LEAST_TAIL = 1e-16


def _decorrelated(e: np.ndarray, H: Covariance) -> np.ndarray:
    """R_t^(-1/2) z_t, by the symmetric root, so that the order of the series does not matter."""
    z, packed = H.standardised(e).T, H.correlations().T
    packed, u = np.broadcast_to(packed, (len(z), packed.shape[1])), np.empty_like(z)
    for rows in np.array_split(np.arange(len(z)), z.size * len(e) // CHUNK + 1):
        values, vectors = np.linalg.eigh(vech.unpack(packed[rows]))
        u[rows] = np.matvec(vectors, np.vecmat(z[rows], vectors) / np.sqrt(values))
    return u.T


def _jarque_bera(engine: Engine, z: np.ndarray) -> TestResult:
    """Test that z has the engine's `dist`, by the normal quantiles of its probabilities."""
    if p := engine.typical_innovation:
        z = ndtri(np.clip(engine.dist.partial_moment(p, 0, z), _LEAST_TAIL, 1 - _LEAST_TAIL))
    test, problem = tests.normality(z), engine.problem
    # A fitted tail takes up the kurtosis of one series, or a share of that of each.
    share = sum(problem.free[problem.layout.index[name]].sum() for name in p) / problem.k
    if share >= 1:
        return chi_squared(test.name, test.null, test.statistic, 1)
    return chi_squared(test.name, test.null, test.statistic / (1 - share / 2), 2)


def _of_each_series(engine: Engine, lags: int) -> Iterator[Test]:
    series, fitted = engine.problem.data.series, fitted_counts(engine.problem, lags)
    for i, z in enumerate(history.mean(engine, "std_resid").T):
        z, in_squares = z[~np.isnan(z)], fitted.variances[i]
        each = {
            "Ljung-Box": partial(tests.ljung_box, z, lags, fitted=fitted.own_arma[i]),
            "Ljung-Box of squares": partial(
                tests.ljung_box, z, lags, squares=True, ranks=True, fitted=in_squares
            ),
            "ARCH-LM": partial(tests.arch_lm, z, lags, ranks=True, fitted=in_squares),
            "Sign bias": partial(lambda z: tests.sign_bias(z)[-1], z),
            "Jarque-Bera": partial(_jarque_bera, engine.with_innovation_of(i), z),
        }
        yield from ((labels.of_series(name, series[i], series), x) for name, x in each.items())


def _of_all_series(engine: Engine, lags: int) -> list[Test]:
    """They take the observations in which no series has a gap."""
    check_few_series(engine, "A test of all series together")
    few = engine.thinned(max(_DRAWS_TIMES_SERIES // engine.problem.k, _LEAST_DRAWS))
    u, fitted = few.mean_of(_decorrelated).T, fitted_counts(engine.problem, lags)
    u, in_squares = u[~np.isnan(u).any(axis=1)], sum(fitted.variances)
    of_squares = partial(tests.portmanteau, u, lags, squares=True, ranks=True, fitted=in_squares)
    constant = partial(tests.constant_correlation, u, lags, ranks=True, fitted=fitted.correlations)
    return [
        ("Portmanteau", partial(tests.portmanteau, u, lags, fitted=fitted.arma)),
        ("Portmanteau of squares", of_squares),
        ("Multivariate ARCH-LM", partial(tests.arch_lm, u, lags, ranks=True)),
        ("Constant correlation", constant),
    ]


def diagnostics(engine: Engine, lags: int) -> Summary:
    """The table of `Fit.diagnostics`."""
    problem = engine.problem
    check_lags(lags, problem.nobs)
    wanted, rows, notes = list(_of_each_series(engine, lags)), {}, []
    try:
        wanted += _of_all_series(engine, lags) if problem.k > 1 else []
    except UndefinedError as reason:
        notes.append(as_note(reason))
    for name, test in wanted:
        try:
            result = test()
        except ValueError as reason:
            notes.append(f"{name} is left out. {reason}")
            continue
        flag = "*" if result.pvalue < _LEVEL else ""
        rows[name] = result.statistic, result.df, result.pvalue, flag
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "df", "p", "flag"])
    key = (
        f"* marks p below {_LEVEL}, which one test in twenty shows by chance. P-values are "
        "asymptotic. Squares and products are of rank scores, so that fat tails do not reject."
    )
    if problem.spec.dist.parameters(problem.spec.sizes):
        key += f" Jarque-Bera is of normal scores, so it tests {problem.spec.dist}."
    if np.isnan(engine.returns).any():
        key += " Gaps are closed up, and a test of all series takes the dates that they all have."
    facts = labels.facts(problem) | {"Lags": str(lags)}
    return Summary("Tests of the standardised residuals", table, facts, [key, *notes])
