"""From what a user passes to `Observations`. Every check here comes before any compiling."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_mgarch.data.bars import columns_of_one_security
from bayes_mgarch.data.collinearity import check_independent, warn_of_near_collinearity
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.data.outliers import outlier_note
from bayes_mgarch.data.row_labels import check_spacing, with_date_index
from bayes_mgarch.data.symptoms import is_small_return, missing_codes
from bayes_mgarch.data.tables import Missing, as_columns, as_table, looks_like_prices, row_name
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.labels import ordinary_index
from bayes_mgarch.support.wording import quoted

# These limits keep a fit within a few gigabytes of memory.
MAX_ROWS = 10_000_000
# Observations times pairs of series is the size of one array of covariances. A fit holds several.
MAX_CELLS = 100_000_000
MAX_REGRESSORS = 100
MAX_SERIES = 200
# CCC and DCC in two steps hold nothing larger than observations times series.
MAX_PANEL_SERIES = 1000
MAX_PANEL_VALUES = 20_000_000
# A series that varies by less than this share of its level is constant but for rounding.
_ROUNDING_ERROR = 1e-12
# Outside these ranges, the powers of a series that the likelihood takes underflow or overflow.
_NARROWEST_RANGE = 1e-20
_WIDEST_RANGE = 1e25
# A price is stale if this many returns in a row are zero, or this share of all returns.
_STALE_RUN = 10
_STALE_SHARE = 0.25


def regressors_for(exog: Any, y: Any, index: pd.Index, name: str) -> pd.DataFrame | None:
    """The regressors' values on the dates of `index`, or None if there are no regressors.

    They are matched to the returns `y` by label if both are pandas objects, and otherwise by
    position. `name` is the argument that messages refer to.
    """
    if exog is None:
        return None
    exog = with_date_index(exog)
    what, labelled = f"regressors ({name}=)", pd.DataFrame | pd.Series
    if not (isinstance(exog, labelled) and isinstance(y, labelled)):
        exog = exog if isinstance(exog, labelled) else pd.DataFrame(exog)
        if len(exog) != len(y):
            raise ValueError(
                f"The {what} have {len(exog)} rows and the returns {len(y)}. Pass one row for "
                "each return, or pandas objects, which are aligned by their index."
            )
        exog = exog.set_axis(y.index if isinstance(y, labelled) else pd.RangeIndex(len(y)))
    exog, index = exog.set_axis(ordinary_index(exog.index)), ordinary_index(index)
    if not exog.index.equals(index):
        if not exog.index.is_unique:
            twice = row_name(exog.index, int(exog.index.duplicated().argmax()))
            raise ValueError(f"The {what} have a duplicate label in {twice}.")
        exog = exog.reindex(index)
    empty = pd.DataFrame(exog).isna()
    if empty.to_numpy().any():
        row, column = np.argwhere(empty.to_numpy())[0]
        raise ValueError(
            f"The {what} do not align with the returns: column {empty.columns[column]!r} has no "
            f"value for {row_name(index, row)}. Give one for every return, or drop those returns."
        )
    return as_table(exog, what=what, prefix="x", dummies=True)


def observe(
    y: Any, exog: Any, variance_exog: Any, missing: Missing = "raise", *, are_new: bool = False
) -> Observations:
    """Check the returns and the regressors, and align them as arrays.

    `are_new` marks observations that are to be appended to a fit. If that fit has gaps, they may
    lack whole series.
    """
    y, as_they_are = with_date_index(y), are_new and missing == "keep"
    if isinstance(y, pd.DataFrame) and not as_they_are:
        check_spacing(y)
    values, index, series = as_columns(y, what="returns", missing=missing, whole=as_they_are)
    arrays, names = [np.ascontiguousarray(values.T)], [tuple(series)]
    for given, name in ((exog, "exog"), (variance_exog, "variance_exog")):
        frame = regressors_for(given, y, index, name)
        values = np.empty((len(index), 0)) if frame is None else frame.to_numpy()
        arrays.append(np.ascontiguousarray(values.T))
        names.append(() if frame is None else tuple(frame.columns.tolist()))
    return Observations(*arrays, index, *names, len(index))  # type: ignore[call-arg,arg-type]


def fits_jointly(n: int, k: int) -> bool:
    """Whether the covariances of k series on all n dates can be held in memory at once."""
    return k <= MAX_SERIES and n * k * (k + 1) // 2 <= MAX_CELLS


def _check_upright(n: int, k: int) -> None:
    if k > n:
        raise ValueError(
            f"The returns have {n} rows and {k} columns. If they are transposed, pass y.T, with "
            "a row for each date and a column for each series. Otherwise there are too few rows."
        )


def check_panel_size(n: int, k: int) -> None:
    """Refuse n observations of k series, if even the estimation in two steps cannot take them."""
    _check_upright(n, k)
    if k > MAX_PANEL_SERIES:
        raise ValueError(f"A model takes at most {MAX_PANEL_SERIES:,} series, not {k}. Use fewer.")
    if n > MAX_ROWS or (n * k > MAX_PANEL_VALUES and not fits_jointly(n, k)):
        raise ValueError(
            f"The limit for {k} series is {min(MAX_ROWS, MAX_PANEL_VALUES // k):,} rows, not "
            f"{n:,}. Use the latest rows, returns at a lower frequency, or fewer series."
        )


def check_size(n: int, k: int) -> None:
    """Refuse n observations of k series, if they are too many for a joint likelihood."""
    _check_upright(n, k)
    if k > MAX_SERIES:
        raise ValueError(
            f"This model takes at most {MAX_SERIES} series, not {k}. "
            "Use fewer, or DCC() with fit_two_step()."
        )
    if n > MAX_ROWS or n * k * (k + 1) // 2 > MAX_CELLS:
        limit = min(MAX_ROWS, MAX_CELLS // (k * (k + 1) // 2))
        raise ValueError(
            f"The limit for {k} series is {limit:,} rows, not {n:,}. Use the latest rows, "
            "returns at a lower frequency, or fewer series."
        )


def check_shape(data: Observations) -> None:
    """Refuse more rows, series or regressors than a joint likelihood takes."""
    check_size(len(data), len(data.series))
    if max(len(data.regressors), len(data.variance_regressors)) > MAX_REGRESSORS:
        raise ValueError(f"The limit is {MAX_REGRESSORS} regressors in each equation. Use fewer.")


def check_values(data: Observations, has_intercept: bool) -> None:
    """Refuse data on which no model can be estimated, and warn of data that mislead."""
    for name, y in zip(data.series, data.y, strict=True):
        if (width := y.max() - y.min()) <= _ROUNDING_ERROR * abs(y[0]):
            raise ValueError(f"Column {name!r} is constant: it has no volatility. Leave it out.")
        if not _NARROWEST_RANGE < width < _WIDEST_RANGE:
            raise ValueError(
                f"Column {name!r} ranges over {width:.0e}; the limits are {_NARROWEST_RANGE:g} and "
                f"{_WIDEST_RANGE:g}."
            )
    if len(data.series) + len(data.regressors) > 1:
        names = [f"regressor {name!r}" for name in data.regressors]
        names += [f"column {name!r}" for name in data.series]
        check_independent(np.vstack([data.exog, data.y]), names, has_intercept)
    if data.variance_regressors:
        names = [f"variance regressor {name!r}" for name in data.variance_regressors]
        check_independent(data.variance_exog, names, constant=True)
    if tied := columns_of_one_security(data.y.T):
        warn(
            f"Columns {quoted([data.series[j] for j in tied])} look like the open, high, low and "
            "close of one security, not like separate assets. Model the returns of its close "
            "alone, without the others or the volume.",
            DataWarning,
        )
    else:
        warn_of_near_collinearity(data)
    for name, y in zip(data.series, data.y, strict=True):
        if sign := _sign_of_other_data(y, data):
            warn(f"Column {name!r} {sign}", DataWarning)
        elif note := outlier_note(name, y, data.index):
            warn(note, DataWarning)


def _sign_of_other_data(y: np.ndarray, data: Observations) -> str | None:
    """The end of a sentence on why series y may hold prices, codes or stale quotes, or None."""
    index = data.index
    if y.min() > 0 and looks_like_prices(y) and not is_small_return(y, data.y.T):
        return "looks like prices, not returns: it is positive and moves little. See to_returns()."
    if codes := missing_codes(y):
        return (
            f"is {codes[0]:.15g} in {row_name(index, int((y == codes[0]).argmax()))}, a common "
            'code for no value. If so, replace it with NaN and pass missing="drop".'
        )
    zeros = y == 0
    if np.count_nonzero(zeros) >= _STALE_RUN:
        edges = np.flatnonzero(np.diff(zeros, prepend=False, append=False))
        lengths = edges[1::2] - edges[::2]
        if lengths.max() >= _STALE_RUN or zeros.mean() > _STALE_SHARE:
            return (
                f"is zero in {zeros.mean():.0%} of its observations, with a run of {lengths.max()} "
                f"from {row_name(index, edges[::2][lengths.argmax()])}. A peg or a stale price "
                "lets the variance fall to zero, where the likelihood has no maximum."
            )
    return None


def check_positive_regressors(values: np.ndarray, names: tuple[str, ...], index: pd.Index) -> None:
    """Refuse a negative variance regressor (regressor, row)."""
    if (values < 0).any():
        column, row = np.argwhere(values < 0)[0]
        raise ValueError(
            f"Variance regressor {names[column]!r} is negative in {row_name(index, row)}, which "
            "could make the variance negative. Square or shift it, or use DCC()."
        )
