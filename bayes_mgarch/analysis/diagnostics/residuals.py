"""Whether a fit describes its data: tests of the standardised residuals."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_mgarch.analysis import history, labels
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.engine import CHUNK, Engine
from bayes_mgarch.core.simulation.paths import check_few_series
from bayes_mgarch.parts.volatility.base import Covariance
from bayes_mgarch.parts.volatility.ccc import Correlated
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


class FittedCounts(NamedTuple):
    """The degrees of freedom that estimation takes from each test: its argument `fitted`.

    A test of the first `lags` autocorrelations loses one only for a coefficient that was estimated
    and that acts within those lags. A fixed coefficient costs nothing, and neither does one at a
    later lag, such as a seasonal term.
    """

    # For each series, the coefficients of ar and ma on its own past.
    own_arma: list[int]
    # All coefficients of ar and ma, for the portmanteau test.
    arma: int
    # For each series, 1 if its variance recursion was fitted. That all but removes one weighted
    # sum of the autocorrelations of the squares, whatever the number of coefficients.
    variances: list[int]
    # 1 if a recursion that moves the correlations was fitted.
    correlations: int


def fitted_counts(problem: Problem, lags: int) -> FittedCounts:
    """Count the estimated coefficients that bear on the first `lags` autocorrelations."""
    layout, volatility = problem.layout, problem.spec.volatility
    counts = problem.free.copy()
    for name, dims in layout.dims.items():
        if dims[:1] == ("lag",):
            counts[layout.index[name][lags:]] = False

    own_arma, arma = np.zeros(problem.k, dtype=int), 0
    for name in layout.index.keys() & {"ar", "ma"}:
        by_series = counts[layout.index[name]].sum(axis=0)
        own_arma += by_series.diagonal() if by_series.ndim == 2 else by_series
        arma += int(by_series.sum())

    # The weights of a recursion have no unit. With one lag, they leave nothing to test.
    counts &= ~layout.powers.any(axis=1) & (lags > 1)
    variances, correlations = np.zeros(problem.k, dtype=int), 0
    for parameter in volatility.parameters(problem.spec.sizes):
        if parameter.name in ("omega", "corr", "variance_slope"):
            continue
        if not (fitted := counts[layout.entries(parameter)]).any():
            continue
        if not isinstance(volatility, Correlated):
            variances[:], correlations = 1, 1
        elif "series" in parameter.dims:
            variances[layout.series_of(parameter)[fitted]] = 1
        else:
            correlations = 1
    return FittedCounts(own_arma.tolist(), arma, variances.tolist(), correlations)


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
        of_squares = partial(tests.ljung_box, z, lags, squares=True, ranks=True, fitted=in_squares)
        each = {
            "Ljung-Box": partial(tests.ljung_box, z, lags, fitted=fitted.own_arma[i]),
            "Ljung-Box of squares": of_squares,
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
    wanted, rows, notes = list(_of_each_series(engine, lags)), {}, list[str]()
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
