"""A first look at returns, before any model is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.statistics.inputs import check_lags, lagged, one_series, varying_table
from bayes_mgarch.statistics.residual_tests import arch_lm, ljung_box, normality
from bayes_mgarch.statistics.result import TestResult, table
from bayes_mgarch.support.correlogram import autocorrelations
from bayes_mgarch.support.errors import warn
from bayes_mgarch.support.printing import printable
from bayes_mgarch.support.wording import counted


@dataclass(frozen=True, repr=False, eq=False)
class Description:
    """A first look at returns. Made by `describe`.

    Attributes
    ----------
    moments : DataFrame
        The moments and extremes, with a row for each series.
    autocorrelations, squared_autocorrelations : DataFrame
        These have a row for each lag and a column for each series.
    band : float
        2/√T: two standard errors of an autocorrelation if the returns are independent. Volatility
        clustering makes it too narrow for the autocorrelations of the returns.
    tests : DataFrame
        The `statistic`, `pvalue` and `null` hypothesis of each `test` on each `series`.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> bm.describe(y, 5).autocorrelations.shape
    (5, 1)
    """

    moments: pd.DataFrame
    autocorrelations: pd.DataFrame
    squared_autocorrelations: pd.DataFrame
    band: float
    tests: pd.DataFrame

    def _sections(self) -> dict[str, pd.DataFrame]:
        """The tables that are printed, by their titles."""

        def marked(value: float) -> str:
            return f"{value:.3f}{'*' if abs(value) > self.band else ' '}"

        moments = self.moments.map("{:.4g}".format).assign(rows=self.moments["rows"])
        key = f"(* beyond two standard errors, ±{self.band:.3f})"
        tested = self.tests.apply(lambda x: f"{x['statistic']:.2f} ({x['pvalue']:.3f})", axis=1)
        lags = len(self.autocorrelations)
        return {
            "Moments (the normal has kurtosis 3)": moments,
            f"Tests at {lags} lags, with p-values. A small one speaks against a unit root (ADF), "
            "normality\n(Jarque-Bera), no autocorrelation (Ljung-Box) or no ARCH (the last two)": (
                tested.unstack(sort=False).fillna("-").rename_axis(index=None, columns=None)
            ),
            f"Autocorrelations of returns {key}": self.autocorrelations.map(marked),
            f"Autocorrelations of squares {key}": self.squared_autocorrelations.map(marked),
        }

    def __repr__(self) -> str:
        blocks = [f"{title}\n{frame.to_string()}" for title, frame in self._sections().items()]
        return printable("\n\n".join(blocks))

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p><b>{escape(title)}</b></p>\n{frame.to_html(escape=True)}"
            for title, frame in self._sections().items()
        )


def describe(y: Any, lags: int = 20) -> Description:
    """Moments of each series, the usual tests, and autocorrelations of returns and of squares.

    Fat tails and autocorrelated squares are the signs that a GARCH model is called for.

    Parameters
    ----------
    y
        The returns, with a column for each series.
    lags
        The number of lags in the autocorrelations, and in the Ljung-Box and ARCH-LM tests.

    Returns
    -------
    Description
        Its `tests` are the augmented Dickey-Fuller test (with a constant, and lags by BIC),
        Jarque-Bera, Ljung-Box of returns and of squares, and ARCH-LM. Ljung-Box of the returns
        takes their variance as constant, and so rejects too often where volatility clusters.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> bm.describe(y).tests.loc["USD"].index.tolist()
    ['ADF', 'Jarque-Bera', 'Ljung-Box', 'Ljung-Box of squares', 'ARCH-LM']
    """
    frame = varying_table(y, "returns")
    check_lags(lags, len(frame))
    deviations = frame - frame.mean()
    z = deviations / frame.std(ddof=0)
    moments = {
        "rows": frame.count(),
        "mean": frame.mean(),
        "sd": frame.std(),
        "skewness": (z**3).mean(),
        "kurtosis": (z**4).mean(),
        "min": frame.min(),
        "max": frame.max(),
    }
    return Description(
        pd.DataFrame(moments),
        _autocorrelations(deviations, lags),
        _autocorrelations(deviations**2, lags),
        2 / len(frame) ** 0.5,
        pd.concat({name: _tests(x, lags) for name, x in deviations.items()}, names=["series"]),
    )


def _unit_root(x: pd.Series) -> TestResult:
    """The augmented Dickey-Fuller test, with a constant and with lags chosen by BIC."""
    from statsmodels.tsa.stattools import adfuller

    # statsmodels 0.15 warns unless it is told which type to return, and 0.14 has no such option.
    options = {"result_object": False} if "result_object" in signature(adfuller).parameters else {}
    # The series is scaled, as the regression's conditioning would otherwise depend on its unit.
    statistic, pvalue, lags, *_ = adfuller(x.to_numpy() / x.std(), autolag="BIC", **options)
    return TestResult("ADF", "a unit root", statistic, pvalue, note=f"With {counted(lags, 'lag')}.")


def _tests(deviations: pd.Series, lags: int) -> pd.DataFrame:
    """The usual tests of one series, a row each.

    A test that the sample is too short for has NaN, and its `note` says why.
    """
    tests: dict[str, Callable[[], TestResult]] = {
        "ADF": lambda: _unit_root(deviations),
        "Jarque-Bera": lambda: normality(deviations),
        "Ljung-Box": lambda: ljung_box(deviations, lags),
        "Ljung-Box of squares": lambda: ljung_box(deviations, lags, squares=True),
        "ARCH-LM": lambda: arch_lm(deviations, lags),
    }
    results = []
    for name, test in tests.items():
        try:
            results.append(test())
        except ValueError as reason:
            results.append(TestResult(name, "", np.nan, np.nan, note=str(reason)))
    return table(results).set_axis(pd.Index(tests, name="test"))


def _autocorrelations(frame: pd.DataFrame, lags: int) -> pd.DataFrame:
    index = pd.RangeIndex(1, lags + 1, name="lag")
    return pd.DataFrame(autocorrelations(frame.to_numpy(), lags), index, frame.columns)


def arch_least_squares(y: Any, lags: int = 1) -> pd.Series:
    """Estimate ARCH by regressing y² on its lags: `omega`, `alpha[1]`, `alpha[2]`, ...

    The mean is taken to be 0, so subtract it first if it is not. The estimates are consistent
    where the fourth moment exists, but less efficient than maximum likelihood.

    Parameters
    ----------
    y
        One series of returns.
    lags
        The order of the ARCH model.

    Returns
    -------
    Series

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[:3000]
    >>> bm.statistics.arch_least_squares(y).index.tolist()
    ['omega', 'alpha[1]']
    """
    squares = one_series(y, "returns") ** 2
    check_lags(lags, len(squares), regressors_per_lag=1)
    now, past = squares[lags:], lagged(squares, lags)
    alpha = np.linalg.lstsq(past - past.mean(axis=0), now - now.mean())[0]
    omega = now.mean() - past.mean(axis=0) @ alpha
    if omega <= 0 or alpha.min() < 0:
        warn(
            "A least-squares ARCH coefficient is negative, so the variance can be too. "
            "Use fewer lags, or maximum likelihood, which keeps them positive."
        )
    names = ["omega", *(f"alpha[{j}]" for j in range(1, lags + 1))]
    return pd.Series([omega, *alpha], index=names, name="least squares")
