"""The degrees of freedom that estimation takes from the tests of the residuals.

A test of the first `lags` autocorrelations loses a degree of freedom only for a coefficient that
was estimated and that acts within those lags. A fixed coefficient costs nothing, and neither does
one at a later lag, such as a seasonal term.
"""

from typing import NamedTuple

import numpy as np

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.parts.volatility.ccc import Correlated


class FittedCounts(NamedTuple):
    """The argument `fitted` of each test in `statistics.residual_tests`."""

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
