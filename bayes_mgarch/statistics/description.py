"""A first look at returns, before any model is fitted."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.statistics.inputs import check_lags, lagged, one_series, varying_table
from bayes_mgarch.support.correlogram import autocorrelations
from bayes_mgarch.support.errors import warn


@dataclass(frozen=True, repr=False, eq=False)
class Description:
    """Moments (one row a series) and autocorrelations (one row a lag, one column a series).

    `band` is 2/√T: two standard errors of an autocorrelation if the rows are independent.
    Volatility clustering makes it too narrow for the autocorrelations of the returns.
    """

    moments: pd.DataFrame
    autocorrelations: pd.DataFrame
    squared_autocorrelations: pd.DataFrame
    band: float

    def _sections(self) -> dict[str, pd.DataFrame]:
        def marked(value: float) -> str:
            return f"{value:.3f}{'*' if abs(value) > self.band else ' '}"

        moments = self.moments.map("{:.4g}".format).assign(rows=self.moments["rows"])
        key = f"(* beyond two standard errors, ±{self.band:.3f})"
        return {
            "Moments (the normal has kurtosis 3)": moments,
            f"Autocorrelations of returns {key}": self.autocorrelations.map(marked),
            f"Autocorrelations of squares {key}": self.squared_autocorrelations.map(marked),
        }

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{title}\n{frame.to_string()}" for title, frame in self._sections().items()
        )

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p><b>{escape(title)}</b></p>\n{frame.to_html(escape=True)}"
            for title, frame in self._sections().items()
        )


def describe(y: Any, lags: int = 20) -> Description:
    """Moments of each series, and autocorrelations of its returns and its squared deviations.

    Fat tails and autocorrelated squares are the signs that a GARCH model is called for.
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
    )


def _autocorrelations(frame: pd.DataFrame, lags: int) -> pd.DataFrame:
    index = pd.RangeIndex(1, lags + 1, name="lag")
    return pd.DataFrame(autocorrelations(frame.to_numpy(), lags), index, frame.columns)


def arch_least_squares(y: Any, lags: int = 1) -> pd.Series:
    """Estimate ARCH by regressing y² on its lags: `omega`, `alpha[1]`, `alpha[2]`, ...

    The mean is taken to be 0, so subtract it first if it is not. The estimates are consistent
    where the fourth moment exists, but less efficient than maximum likelihood.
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
