"""The labels of observations, whichever of pandas' containers holds them."""

import numpy as np
import pandas as pd


def ordinary_index(index: pd.Index) -> pd.Index:
    """The same labels in the index that pandas would make of them by default.

    Dates may come as Arrow timestamps, as `datetime.date` objects or as categories, and pandas
    finds none of those equal to the same dates in a `DatetimeIndex`. Text is not parsed.
    """
    is_boxed = isinstance(index.dtype, pd.ArrowDtype | pd.CategoricalDtype) or index.dtype == object
    if not is_boxed or isinstance(index, pd.MultiIndex):
        return index
    labels = pd.Index(index.tolist(), name=index.name, tupleize_cols=False)
    if labels.dtype == object and labels.inferred_type in ("date", "datetime"):
        # Objects may differ in their offsets from UTC, but a DatetimeIndex has one time zone.
        return pd.to_datetime(labels, utc=getattr(labels[0], "tzinfo", None) is not None)
    return labels


def has_dates(index: pd.Index) -> bool:
    """Whether an ordinary index holds dates, times or periods."""
    return isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)


def as_coordinate(index: pd.Index) -> np.ndarray:
    """The nearest labels that NetCDF and ArviZ have: dates in UTC, numbers, or text."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        index = index.tz_convert(None)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufmM":
        return index.to_numpy()
    return np.array([str(label) for label in index], dtype=object)
