"""Turn what a user passes into a checked table of floats."""

from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_mgarch.data.date_spellings import is_date
from bayes_mgarch.data.row_labels import ConvertsToPandas, check_order, row_name, with_date_index

__all__ = ["Missing", "as_columns", "as_table", "column_names", "looks_like_prices", "row_name"]

type Missing = Literal["raise", "drop", "keep"]

_FLOAT = np.dtype(np.float64)
# The median absolute log change of a price stays far below this, even in monthly data.
_LARGEST_TYPICAL_MOVE = 0.2


def as_columns(
    data: Any,
    *,
    what: str,
    missing: Missing = "raise",
    prefix: str = "y",
    dummies: bool = False,
    whole: bool = False,
) -> tuple[np.ndarray, pd.Index, list[str]]:
    """A finite float64 copy of `data` (row, series), its index, and unique string names.

    Incomplete rows at either end, such as `pct_change()` leaves, are trimmed. Those inside are
    refused, or dropped if `missing="drop"`. With "keep" gaps stay as NaN, and only empty rows at
    either end go. `what` is a plural noun that names the data in messages ("returns"). Unnamed
    columns are called `prefix`, numbered from 1 if there are several. With `dummies`, a column may
    be boolean. With `whole`, every gap stays, even an empty row or column.
    """
    if missing not in ("raise", "drop", "keep"):
        raise ValueError(f'missing must be "raise", "drop" or "keep", not {missing!r}.')
    # A plain array needs none of pandas, which would take longer than all of the checks.
    is_plain = type(data) is np.ndarray and data.dtype == _FLOAT and data.ndim in (1, 2)
    frame = data if is_plain else _as_pandas(data, what)
    if 0 in frame.shape:
        raise ValueError(f"The {what} are empty: their shape is {frame.shape}.")
    values = (data.copy() if is_plain else frame.to_numpy(copy=True)).reshape(len(frame), -1)
    if is_plain:
        index, labels = pd.RangeIndex(len(data)), list(range(values.shape[1]))
    elif isinstance(frame, pd.Series):
        index, labels = frame.index, [0 if frame.name is None else frame.name]
    else:
        index, labels = frame.index, frame.columns.tolist()
    names = column_names(labels, what, prefix)
    check_order(index, what)

    if values.dtype != _FLOAT:
        frame = pd.DataFrame(frame)
        columns = [_floats(frame.iloc[:, j], name, what, dummies) for j, name in enumerate(names)]
        values = np.column_stack(columns)
    if np.isinf(values).any() if whole else not np.isfinite(values).all():
        rows = _complete_rows(values, index, names, what, missing)
        values, index = values[rows], index[rows]
    # A view, so that renaming it renames nothing of the user's.
    return values, index if is_plain else index.view(), names


def as_table(data: Any, **options: Any) -> pd.DataFrame:
    """The result of `as_columns`, which takes the same options, as one DataFrame."""
    return pd.DataFrame(*as_columns(data, **options), copy=False)


def looks_like_prices(values: np.ndarray) -> bool:
    """Whether one series is a level: positive, and moving little from one row to the next."""
    values = np.asarray(values, dtype=float)
    values = values[np.isfinite(values)]
    if len(values) < 2 or values.min() <= 0:
        return False
    # Returns change sign, so a positive series that is far from zero is a level, pegged or not.
    # Positive noise, such as absolute returns, moves by about its own size at every step.
    return bool(np.median(np.abs(np.diff(np.log(values)))) < _LARGEST_TYPICAL_MOVE)


def _as_pandas(data: Any, what: str) -> pd.DataFrame | pd.Series:
    """A DataFrame or a Series, from any table or array of one or two dimensions."""
    data = with_date_index(data)
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    if isinstance(data, dict):
        return pd.DataFrame(data)
    if isinstance(data, ConvertsToPandas):
        return _as_pandas(data.to_pandas(), what)
    try:
        array = np.asanyarray(data)  # a masked array keeps its mask, which pandas reads as gaps
    except ValueError:
        raise ValueError(f"The rows of the {what} differ in length.") from None
    if array.ndim == 0:
        hint = " To load a file, use read(path)." if isinstance(data, str) else ""
        raise ValueError(
            f"The {what} must be a DataFrame, a Series or an array, "
            f"not {type(data).__name__}.{hint}"
        )
    if array.ndim > 2:
        raise ValueError(
            f"The {what} have shape {array.shape}. Pass a row for each date and a column "
            "for each series."
        )
    if array.dtype.kind in "US":  # one string in a list has made strings of the numbers too
        array = np.asarray(data, dtype=object)
    return pd.DataFrame(array, copy=False)


def column_names(labels: list[Any], what: str, prefix: str = "y") -> list[str]:
    """Distinct names for columns. Numbered columns are called `prefix`1, `prefix`2 and so on."""
    if labels == list(range(len(labels))):
        return [prefix] if len(labels) == 1 else [f"{prefix}{j + 1}" for j in labels]
    names = [" ".join(map(str, x)).strip() if isinstance(x, tuple) else str(x) for x in labels]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(
            f"The {what} have more than one column named {twice!r}. Give each its own name."
        )
    return names


def _floats(column: pd.Series, name: str, what: str, dummies: bool) -> np.ndarray:
    """One column as floats, or an error that names the first cell which is not a number."""
    kind = column.dtype.kind
    if kind in "fiu" or (dummies and kind == "b"):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if kind in "bcmM":
        contents = {"b": "booleans", "c": "complex numbers", "m": "durations", "M": "dates"}[kind]
        hint = f" Make it the index, with set_index({name!r})." if kind == "M" else ""
        raise ValueError(f"Column {name!r} of the {what} holds {contents}, not real numbers.{hint}")

    cells = column.to_numpy(dtype=object, na_value=np.nan)
    wrong = [i for i, x in enumerate(cells) if type(x) is bool or not isinstance(x, Real | Decimal)]
    if wrong:
        # One word makes a whole column text; the word is the cell to point at.
        numeric = pd.to_numeric(pd.Series(cells[wrong]).astype(str), errors="coerce").notna()
        position = wrong[int(numeric.argmin())]
        cell = cells[position]
        contents = f"the text {str(cell)!r}" if isinstance(cell, str) else repr(cell)
        cure = "Convert the column to numbers, or leave it out."
        if is_date(str(cell)):  # without it, nothing would show that the newest row is first
            cure = f"Make it the index, with set_index({name!r})."
        row = row_name(column.index, position)
        raise ValueError(f"Column {name!r} of the {what} holds {contents} in {row}. {cure}")
    return cells.astype(float)


def _complete_rows(
    values: np.ndarray, index: pd.Index, names: list[str], what: str, missing: Missing
) -> slice | np.ndarray:
    """The rows to keep under the rule `missing`. Infinite values and empty columns are refused."""
    if np.isinf(values).any():
        i, j = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"Column {names[j]!r} of the {what} is infinite in {row_name(index, i)}. "
            "Correct or remove that value."
        )
    empty = np.isnan(values)
    if empty.all(axis=0).any():
        name = names[empty.all(axis=0).argmax()]
        raise ValueError(f"Column {name!r} of the {what} is empty. Leave it out.")
    if missing == "keep":
        used = np.flatnonzero(~empty.all(axis=1))
        return slice(used[0], used[-1] + 1)
    complete = np.flatnonzero(~empty.any(axis=1))
    if len(complete) == 0:
        raise ValueError(f"The {what} have no row with a value in every column.")

    first, last = complete[0], complete[-1]
    gaps = last - first + 1 - len(complete)
    if gaps == 0:
        return slice(first, last + 1)
    if missing == "drop":
        return complete
    i, j = np.argwhere(empty[first:])[0]
    rows = "that row" if gaps == 1 else f"the {gaps} rows with gaps"
    raise ValueError(
        f"Column {names[j]!r} of the {what} has a missing value in {row_name(index, first + i)}. "
        f'Pass missing="drop" to drop {rows}.'
    )
