"""Judge risk forecasts by what then happened.

`level` is the probability of the tail: 0.01 for a "99%" value at risk. NaN marks a date that has
no forecast, such as a failed window of a backtest, and may stand anywhere.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_mgarch.statistics.result import TestResult, chi_squared
from bayes_mgarch.support.checks import check_level


def kupiec(breaches: Any, level: float) -> TestResult:
    """Kupiec's (1995) likelihood-ratio test that breaches occur at rate `level`.

    Parameters
    ----------
    breaches
        For each date, whether the loss exceeded the value at risk.
    level
        The probability of a breach that the forecasts claim.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> round(bm.statistics.kupiec([True] * 10 + [False] * 990, 0.01).pvalue, 3)
    1.0
    """
    check_level(level)
    hits = _breaches(breaches)
    counts = np.array([np.sum(hits == 0), np.sum(hits == 1)])
    rows = int(counts.sum())
    statistic = _likelihood_ratio(counts, rows * np.array([1 - level, level]))
    note = f"Breaches: {counts[1]} in {rows} forecasts, {rows * level:.1f} expected."
    note = f"{note} {_caution(rows, level)}".strip()
    return chi_squared("Kupiec", f"breaches occur at rate {level:g}", statistic, 1, note)


def christoffersen(breaches: Any, level: float) -> tuple[TestResult, TestResult]:
    """Christoffersen's tests of independence, and of conditional coverage.

    The first asks whether a breach changes the chance of one on the next date. The second adds
    Kupiec's statistic to it, and so tests the rate too.

    Parameters
    ----------
    breaches
        For each date, whether the loss exceeded the value at risk.
    level
        The probability of a breach that the forecasts claim.

    Returns
    -------
    tuple of TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> bm.statistics.christoffersen([True] * 10 + [False] * 990, 0.01)[0].pvalue < 0.001
    True
    """
    rate = kupiec(breaches, level)
    hits = _breaches(breaches)
    # NaN equals neither state, so no transition is counted across a gap.
    before, after = hits[:-1], hits[1:]
    counts = np.array([[np.sum((before == a) & (after == b)) for b in (0, 1)] for a in (0, 1)])
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    statistic = _likelihood_ratio(counts, expected)
    note = _caution(int(counts.sum()), level)
    if not expected.all():
        note = "Too few dates with, or without, a breach to say anything about clustering."
    null = "breaches are independent"
    return (
        chi_squared("Christoffersen independence", null, statistic, 1, note),
        chi_squared(
            "Christoffersen conditional coverage",
            f"{null} and occur at rate {level:g}",
            statistic + rate.statistic,
            2,
            rate.note,
        ),
    )


def shortfall_test(pit: Any, level: float) -> TestResult:
    """Du and Escanciano's (2017) unconditional test of expected shortfall, two-sided.

    The statistic is standard normal under the null, and positive where risk was understated.

    Parameters
    ----------
    pit
        Each forecast's probability of a return at or below the one that came.
    level
        The probability of the tail.

    Returns
    -------
    TestResult

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> bm.statistics.shortfall_test([0.001] * 20 + [0.5] * 80, 0.05).statistic > 0
    True
    """
    check_level(level)
    u = _column(pit, "pit")
    u = u[~np.isnan(u)]
    if u.min() < 0 or u.max() > 1:
        raise ValueError("pit must lie between 0 and 1. Pass the forecast's CDF at each return.")
    depth = np.maximum(1 - u / level, 0)
    statistic = float((depth.mean() - level / 2) / np.sqrt(level * (1 / 3 - level / 4) / len(u)))
    return TestResult(
        "Du-Escanciano shortfall",
        f"losses in the {level:g} tail are as frequent and as deep as forecast",
        statistic,
        float(2 * special.ndtr(-abs(statistic))),
        note=_caution(len(u), level),
    )


def qlike(resid: Any, covariance: Any) -> np.ndarray:
    """The QLIKE loss on each date, ln|H| + e′H⁻¹e. The true covariance has the lowest mean.

    Parameters
    ----------
    resid
        Forecast errors, (T, k) or (T,).
    covariance
        Their forecast covariances (T, k, k), or variances (T,).

    Returns
    -------
    ndarray
        The T losses, with NaN where an input is missing.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> bm.statistics.qlike([2.0, 0.0], [1.0, 1.0]).tolist()
    [4.0, 0.0]
    """
    e, H = np.asarray(resid, dtype=float), np.asarray(covariance, dtype=float)
    shapes = f"{e.shape} and {H.shape}"
    e = e[:, None] if e.ndim == 1 else e
    H = H[:, None, None] if H.ndim == 1 else H
    if e.ndim != 2 or H.shape != (*e.shape, e.shape[1]):
        raise ValueError(
            f"resid and covariance have shapes {shapes}. Pass (T, k) and (T, k, k), or two (T,)."
        )
    known = ~(np.isnan(e).any(axis=1) | np.isnan(H).any(axis=(1, 2)))
    try:
        chol = np.linalg.cholesky(H[known])
    except np.linalg.LinAlgError:
        row = np.flatnonzero(known)[np.linalg.eigvalsh(H[known])[:, 0].argmin()]
        raise ValueError(
            f"The covariance in row {row} is not positive definite. Set it to NaN to skip it."
        ) from None
    white = np.linalg.solve(chol, e[known, :, None])[..., 0]
    loss = np.full(len(e), np.nan)
    loss[known] = np.sum(2 * np.log(np.diagonal(chol, axis1=1, axis2=2)) + white**2, axis=1)
    return loss


def _likelihood_ratio(counts: np.ndarray, expected: np.ndarray) -> float:
    """The likelihood-ratio statistic of observed counts against their expected values."""
    # rel_entr takes 0 ln 0 as 0, which is what a sample without breaches needs.
    return float(2 * special.rel_entr(counts, expected).sum())


def _caution(rows: int, level: float) -> str:
    """A caveat if the usual rule of five expected counts for a χ² test is not met."""
    return "With under 5 breaches expected, the p-value is rough." if rows * level < 5 else ""


def _breaches(breaches: Any) -> np.ndarray:
    """The breaches as 1 and 0, with NaN where there was no forecast."""
    hits = _column(breaches, "breaches")
    if not np.isin(hits[~np.isnan(hits)], (0, 1)).all():
        raise ValueError(
            "breaches must be true or false. Compare each loss with its value at risk."
        )
    return hits


def _column(data: Any, what: str) -> np.ndarray:
    frame = pd.DataFrame(data)
    if frame.isna().to_numpy().all():
        raise ValueError(f"{what} holds no values. Pass at least one date that has a forecast.")
    if frame.shape[1] != 1:
        raise ValueError(f"{what} has {frame.shape[1]} columns. Pass one series at a time.")
    return frame.iloc[:, 0].to_numpy(dtype=float, na_value=np.nan)
