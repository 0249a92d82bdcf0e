"""Whether one set of forecasts is better than another, from their losses row by row."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mgarch.statistics.result import TestResult
from bayes_mgarch.support.checks import check_count, check_seed

_LEAST_ROWS = 10


def _complete_rows(losses: pd.DataFrame) -> pd.DataFrame:
    rows = losses.astype(float).dropna()
    if len(rows) < _LEAST_ROWS or not np.isfinite(rows.to_numpy()).all():
        raise ValueError(
            f"This needs finite losses of every forecast in {_LEAST_ROWS} rows or more; "
            f"{len(rows)} rows are complete. Pass more rows, and NaN for any to skip."
        )
    return rows


def diebold_mariano(first: Any, second: Any, lags: int | None = None) -> TestResult:
    """Diebold and Mariano's (1995) test that two forecasts have the same expected loss.

    Parameters
    ----------
    first, second
        The losses of each, by row. Rows in which either is NaN are skipped.
    lags
        Of the Newey-West variance of their mean difference. By default, 4 (T/100)^(2/9).

    Returns
    -------
    TestResult
        Two-sided, against Student's t. A positive statistic means that `first` loses more.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> bm.statistics.diebold_mariano((y - y.shift()) ** 2, y**2).pvalue < 0.01
    True
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    if np.ndim(first) != 1 or np.shape(first) != np.shape(second):
        raise ValueError(
            f"The losses have shapes {np.shape(first)} and {np.shape(second)}. Pass one loss a row "
            "for each forecast, on the same rows."
        )
    labelled = isinstance(first, pd.Series) and isinstance(second, pd.Series)
    pair = [first, second] if labelled else [np.asarray(first), np.asarray(second)]
    losses = _complete_rows(pd.DataFrame(dict(enumerate(pair))))
    gaps, rows = (losses[0] - losses[1]).to_numpy(), len(losses)
    lags = int(4 * (rows / 100) ** (2 / 9)) if lags is None else lags
    lags = check_count("lags", lags, rows - 1, least=0)
    error = np.sqrt(S_hac_simple(gaps - gaps.mean(), lags).item() / (rows * (rows - 1)))
    with np.errstate(divide="ignore"):  # a gap that never changes is certain
        statistic = float(gaps.mean() / error) if gaps.any() else 0.0
    pvalue = float(2 * special.stdtr(rows - 1, -abs(statistic)))
    null = "the two forecasts have the same expected loss"
    return TestResult("Diebold-Mariano", null, statistic, pvalue, rows - 1)


def model_confidence_set(losses: Any, *, seed: int | None = 0) -> pd.Series:
    """P-values of the model confidence set (Hansen, Lunde and Nason 2011), by the package arch.

    The models whose p-value is 0.1 or more form a set that holds the best with probability 90%.
    It uses the range statistic, and 2,000 stationary bootstrap samples with blocks of √T rows.

    Parameters
    ----------
    losses
        A row for each date, and a column for each model. Rows with a NaN are skipped.
    seed
        Of the bootstrap.

    Returns
    -------
    Series
        By model. The one with the least mean loss has 1.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"])[-300:]
    >>> losses = {"zero": y**2, "yesterday": (y - y.shift()) ** 2}
    >>> bm.statistics.model_confidence_set(losses).round(2).tolist()
    [1.0, 0.0]
    """
    from arch.bootstrap import MCS

    table = _complete_rows(pd.DataFrame(losses))
    # Models with the very same losses stand or fall together, and the test cannot tell them apart.
    _, first, twins = np.unique(table.to_numpy(), True, True, axis=1)
    kept, pvalues = np.sort(first), np.ones(table.shape[1])
    if len(kept) > 1:
        test = MCS(table.to_numpy()[:, kept], 0.1, reps=2000, seed=check_seed(seed))
        test.compute()
        pvalues[kept] = test.pvalues["Pvalue"].sort_index()
    return pd.Series(pvalues[first[twins]], table.columns, name="pvalue")
