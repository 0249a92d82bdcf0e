"""Whether one set of forecasts is better than another, from their losses on each date."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mgarch.statistics.result import TestResult
from bayes_mgarch.support.checks import check_count, check_seed

# With fewer dates, neither the Newey-West variance nor a block bootstrap means anything.
_LEAST_ROWS = 10
# With this many bootstrap samples, a p-value near 0.1 has a standard error of 0.007.
_BOOTSTRAP_SAMPLES = 2000


def _complete_rows(losses: pd.DataFrame) -> pd.DataFrame:
    rows = losses.astype(float).dropna()
    if len(rows) < _LEAST_ROWS or not np.isfinite(rows.to_numpy()).all():
        raise ValueError(
            f"This needs finite losses of every forecast on {_LEAST_ROWS} dates or more; "
            f"{len(rows)} dates have them. Pass a longer sample, with NaN for any date to skip."
        )
    return rows


def diebold_mariano(first: Any, second: Any, lags: int | None = None) -> TestResult:
    """Diebold and Mariano's (1995) test that two forecasts have the same expected loss.

    Parameters
    ----------
    first, second
        The loss of each forecast on each date. Dates on which either is NaN are skipped.
    lags
        The number of lags in the Newey-West variance of the mean difference between the losses.
        By default it is 4 (T/100)^(2/9), for T dates.

    Returns
    -------
    TestResult
        The test is two-sided, against Student's t. A positive statistic means that `first` has the
        higher mean loss.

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
            f"The losses have shapes {np.shape(first)} and {np.shape(second)}. Pass two series of "
            "losses, on the same dates."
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
    It uses the range statistic, and 2,000 stationary bootstrap samples with a mean block length
    of √T.

    Parameters
    ----------
    losses
        A row for each date, and a column for each model. Rows with a NaN are skipped.
    seed
        The seed of the bootstrap.

    Returns
    -------
    Series
        The p-value of each model. The model with the lowest mean loss has 1.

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
        test = MCS(table.to_numpy()[:, kept], 0.1, reps=_BOOTSTRAP_SAMPLES, seed=check_seed(seed))
        test.compute()
        pvalues[kept] = test.pvalues["Pvalue"].sort_index()
    return pd.Series(pvalues[first[twins]], table.columns, name="pvalue")
