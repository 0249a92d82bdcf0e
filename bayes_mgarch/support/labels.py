"""The labels of observations, whichever of pandas' containers holds them."""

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
