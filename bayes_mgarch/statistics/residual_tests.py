"""Tests for structure left in residuals.

Each test takes a row for each date and a column for each series. It ignores empty rows at either
end, such as an autoregression leaves.
P-values are asymptotic, and treat the residuals as observed.
"""

from typing import Any

import numpy as np

from bayes_mgarch.statistics.inputs import (
    check_lags,
    lagged,
    one_series,
    rank_scores,
    varying_table,
    whiten,
)
from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.errors import UndefinedError

# The joint sign bias test fits a line to the shocks of each sign, and two points fit any line.
_LEAST_OF_EACH_SIGN = 3


def arch_lm(x: Any, lags: int = 5, *, fitted: int = 0, ranks: bool = False) -> TestResult:
    """Engle's Lagrange-multiplier test for ARCH effects in residuals, whose mean is taken as 0.

    With several series, every square and cross product is regressed on the lags of all of them.

    Parameters
    ----------
    x
        The residuals, with a row for each date and a column for each series.
    lags
        The number of lags to test.
    fitted
        Degrees of freedom that estimation has used up.
    ranks
        Whether to test the normal quantiles of each series' ranks in place of its values. Squares
        of fat-tailed residuals are far from χ², and reject too often; their rank scores do not.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> bm.statistics.arch_lm(y, lags=2, ranks=True).df
    18
    """
    e = varying_table(x, "residuals").to_numpy()
    e = rank_scores(e) if ranks else e
    i, j = np.triu_indices(e.shape[1])
    check_lags(lags, len(e), regressors_per_lag=len(i))
    # The statistic is the same for any basis of the series, and this one is well conditioned.
    e = whiten(e, "residuals")
    products = e[:, i] * e[:, j]
    past = lagged(products, lags).reshape(len(e) - lags, -1)
    statistic = _lagrange_multiplier(products[lags:], past)
    name = "ARCH-LM" if len(i) == 1 else "Multivariate ARCH-LM"
    df = _degrees_of_freedom(lags * len(i) ** 2, fitted)
    return chi_squared(name, f"no ARCH effects up to lag {lags}", statistic, df)


def ljung_box(
    x: Any, lags: int = 10, *, squares: bool = False, fitted: int = 0, ranks: bool = False
) -> TestResult:
    """The Ljung-Box test for autocorrelation in one series, or in its squares.

    Parameters
    ----------
    x
        The residuals of one series.
    lags
        The number of lags to test.
    squares
        Whether to test the squares.
    fitted
        The number of estimated ARMA coefficients at lags up to `lags`. Each costs a degree of
        freedom. Coefficients at later lags, such as seasonal ones, cost none.
    ranks
        Whether to test the normal quantiles of each series' ranks in place of its values. Squares
        of fat-tailed residuals are far from χ², and reject too often; their rank scores do not.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> bm.statistics.ljung_box(y["USD"], lags=10, fitted=1).df
    9
    """
    from statsmodels.stats.diagnostic import acorr_ljungbox

    e = one_series(x, "residuals", "Use portmanteau, or pass one column at a time.")
    e = rank_scores(e) if ranks else e
    check_lags(lags, len(e))
    df = _degrees_of_freedom(lags, fitted)
    statistic = acorr_ljungbox(e**2 if squares else e, lags=[lags])["lb_stat"].iloc[0]
    of = " of squares" if squares else ""
    return chi_squared(f"Ljung-Box{of}", f"no autocorrelation{of} up to lag {lags}", statistic, df)


def portmanteau(
    x: Any, lags: int = 10, *, squares: bool = False, fitted: int = 0, ranks: bool = False
) -> TestResult:
    """Hosking's test for auto- and cross-correlation in several series, or in their squares.

    Parameters
    ----------
    x
        The residuals, with a row for each date and a column for each series.
    lags
        The number of lags to test.
    squares
        Whether to test the squares.
    fitted
        The number of estimated VARMA coefficients at lags up to `lags`: k² for each lag, or k
        where they are diagonal.
    ranks
        Whether to test the normal quantiles of each series' ranks in place of its values. Squares
        of fat-tailed residuals are far from χ², and reject too often; their rank scores do not.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> bm.statistics.portmanteau(y, lags=5).df
    20
    """
    e = varying_table(x, "residuals").to_numpy()
    e = rank_scores(e) if ranks else e
    rows, k = e.shape
    check_lags(lags, rows)
    df = _degrees_of_freedom(lags * k**2, fitted)
    e = e**2 if squares else e
    u = whiten(e - e.mean(axis=0), "squared residuals" if squares else "residuals")
    statistic = sum(np.sum((u[j:].T @ u[:-j]) ** 2) / (rows - j) for j in range(1, lags + 1))
    of = " of squares" if squares else ""
    null = f"no auto- or cross-correlation{of} up to lag {lags}"
    return chi_squared(f"Portmanteau{of}", null, statistic, df)


def normality(x: Any) -> TestResult:
    """The Jarque-Bera test; for several series, its sum over them once they are decorrelated.

    Parameters
    ----------
    x
        The residuals, with a row for each date and a column for each series.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> bm.statistics.normality(y).pvalue < 0.01
    True
    """
    from scipy.stats import jarque_bera

    e = varying_table(x, "residuals").to_numpy()
    u = whiten(e - e.mean(axis=0), "residuals")
    statistic = jarque_bera(u, axis=0).statistic.sum()
    return chi_squared("Jarque-Bera", "normal skewness and kurtosis", statistic, 2 * u.shape[1])


def sign_bias(z: Any, resid: Any = None) -> list[TestResult]:
    """Engle and Ng's tests for asymmetry: sign, negative size, positive size, and all jointly.

    They ask whether the last shock predicts the square of the standardised residual `z`.

    Parameters
    ----------
    z
        The standardised residuals of one series.
    resid
        The shocks, as Engle and Ng have it. By default `z` itself.

    Returns
    -------
    list of TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> [test.df for test in bm.statistics.sign_bias(y["USD"])]
    [1, 1, 1, 3]
    """
    z = one_series(z, "standardised residuals")
    shock = z if resid is None else one_series(resid, "residuals")
    if len(shock) != len(z):
        raise ValueError(f"z has {len(z)} rows and resid has {len(shock)}. Pass the same rows.")
    shock = shock[:-1]
    fell = shock < 0
    if min(fell.sum(), (shock > 0).sum()) < _LEAST_OF_EACH_SIGN:
        raise UndefinedError(
            f"The sign bias tests need at least {_LEAST_OF_EACH_SIGN} negative and "
            f"{_LEAST_OF_EACH_SIGN} positive residuals. Subtract the mean, or use a longer sample."
        )
    news = np.column_stack([fell, fell * shock, ~fell * shock])
    tests = [
        ("Sign bias", "the sign of a shock", [0]),
        ("Negative size bias", "the size of a fall", [1]),
        ("Positive size bias", "the size of a rise", [2]),
        ("Joint sign bias", "the sign or size of a shock", [0, 1, 2]),
    ]
    results = []
    for name, cause, columns in tests:
        statistic = _lagrange_multiplier(z[1:, None] ** 2, news[:, columns])
        null = f"{cause} does not predict the next squared residual"
        results.append(chi_squared(name, null, statistic, len(columns)))
    return results


def constant_correlation(
    z: Any, lags: int = 5, *, fitted: int = 0, ranks: bool = False
) -> TestResult:
    """Engle and Sheppard's (2001) test of constant against dynamic correlation.

    Cross products of the decorrelated series are regressed on their lags, pooled over all pairs.

    There are `lags` degrees of freedom. Engle and Sheppard count one more for the intercept, but
    decorrelating by the sample's own correlations pins that to 0, which makes theirs conservative.

    Parameters
    ----------
    z
        e_it / √h_iit: each residual over its own volatility, with the correlations left in.
    lags
        The number of lags to test.
    fitted
        Degrees of freedom that estimation has used up.
    ranks
        Whether to test the normal quantiles of each series' ranks in place of its values. Squares
        of fat-tailed residuals are far from χ², and reject too often; their rank scores do not.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()[["USD", "JPY"]]).tail(1000)
    >>> bm.statistics.constant_correlation(y, lags=5).df
    5
    """
    values = varying_table(z, "standardised residuals").to_numpy()
    values = rank_scores(values) if ranks else values
    if values.shape[1] < 2:
        raise UndefinedError("One series has no correlation to test. Pass two or more.")
    check_lags(lags, len(values), regressors_per_lag=1)
    u = whiten(values, "standardised residuals")
    i, j = np.triu_indices(u.shape[1], 1)
    products = u[:, i] * u[:, j]
    now, past = products[lags:].reshape(-1, 1), lagged(products, lags).reshape(-1, lags)
    multiplier = _lagrange_multiplier(now, past)
    wald = multiplier / (1 - multiplier / len(now))  # n R² / (1 − R²)
    df = _degrees_of_freedom(lags, fitted)
    return chi_squared("Constant correlation", "the correlations are constant", wald, df)


def _lagrange_multiplier(y: np.ndarray, x: np.ndarray) -> float:
    """n R² of a regression with an intercept, summed over the decorrelated columns of y."""
    y = whiten(y - y.mean(axis=0), "squares and products of the residuals")
    x = whiten(x - x.mean(axis=0), "lagged terms of the test")
    return float(np.sum((x.T @ y) ** 2) / len(y))


def _degrees_of_freedom(correlations: int, fitted: int) -> int:
    """The number of autocorrelations tested, less the number of `fitted` coefficients."""
    if not isinstance(fitted, int | np.integer) or fitted < 0:
        raise ValueError(f"fitted must be a whole number, 0 or more, not {fitted!r}.")
    if fitted >= correlations:
        raise ValueError(
            f"{fitted} fitted coefficients leave no degrees of freedom among {correlations} "
            "autocorrelations. Use more lags."
        )
    return correlations - fitted
