"""From one or more files of prices or returns to a table of returns, with a note on every guess."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_mgarch.data.outliers import LARGEST_SCALE_OF_FRACTIONS
from bayes_mgarch.data.returns import Kind, check_kind, to_returns
from bayes_mgarch.data.row_labels import check_spacing, unevenly_spaced
from bayes_mgarch.data.symptoms import is_persistent, is_small_return
from bayes_mgarch.data.tables import as_table, looks_like_prices
from bayes_mgarch.files.headings import field_of
from bayes_mgarch.files.reading import read
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.notes import Note, as_note
from bayes_mgarch.support.wording import counted, quoted

type Values = Literal["prices", "returns"]

_RISK_FREE = {"rf", "riskfree", "riskfreereturn"}
# US bills have never returned this much in a month, in percent.
_HIGHEST_RISK_FREE_RETURN = 2
# Prices may have zeros for missing quotes, whereas about half of all returns are negative.
_LEAST_POSITIVE_SHARE = 0.8
# Gross returns are told from a price near 1 only with this many values, and with a mean within the
# second number of 1.
_FEWEST_GROSS_RETURNS = 50
_LARGEST_MEAN_RETURN = 0.02


def read_returns(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    columns: str | Sequence[str] | None = None,
    values: Values | None = None,
    kind: Kind = "log",
    missing: str = "drop",
    **options: Any,
) -> tuple[pd.DataFrame, list[str]]:
    """Returns from files of prices or of returns, and sentences that say how they were got.

    Files are joined on their common dates before differencing, so that every return in a row
    spans the same days. Returns of different spacing, such as monthly and daily, are refused.

    Parameters
    ----------
    paths
        One file or several.
    columns
        Names to read, or "all". Each is looked for in every file.
    values
        "prices" or "returns", in place of the guess. Returns are used as they are.
    kind
        "log", "simple" or "difference", as for `to_returns`. With "difference", the values are
        taken for prices unless `values` says otherwise.
    missing
        "drop" leaves out the rows where some series has no value. "keep" gives NaN there and, from
        prices, for the return that spans the gap.
    **options
        For `read`.

    Returns
    -------
    returns : DataFrame
        Oldest first.
    notes : list of str
        What was chosen, guessed and dropped.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> from importlib.resources import files
    >>> path = files("bayes_mgarch.datasets") / "ecb_rates.csv"
    >>> returns, notes = bm.read_returns(path, columns=["USD", "JPY"])
    >>> list(returns), str(returns.index[0].date())
    (['USD', 'JPY'], '1999-01-05')
    """
    if values not in (None, "prices", "returns"):
        raise ValueError(f'values must be "prices" or "returns", not {values!r}.')
    if missing not in ("drop", "keep"):
        raise ValueError(f'missing must be "drop" or "keep", not {missing!r}.')
    check_kind(kind)
    table, notes = read_joined(paths, columns, **options)
    values = values_of(table, values, kind, notes)
    return returns_from(table, values, kind, missing, notes), notes


def read_joined(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    columns: str | Sequence[str] | None = None,
    **options: Any,
) -> tuple[pd.DataFrame, list[str]]:
    """The files' numbers side by side on all of their dates, and the notes on reading them."""
    files = [Path(paths)] if isinstance(paths, str | os.PathLike) else [*map(Path, paths)]
    if not files:
        raise ValueError("Give at least one file.")
    if len({file.resolve() for file in files}) < len(files):
        raise ValueError("The same file is given twice.")

    frames = _read_each(files, columns, options)
    notes = []
    for file, frame in zip(files, frames, strict=True):
        notes.append(f"{file.name}: Read {quoted([*frame], 40)}, {counted(len(frame), 'row')}.")
        notes += [as_note(note).after(f"{file.name}: ") for note in frame.attrs.pop("notes")]
    return _joined(files, frames, notes), notes


def values_of(table: pd.DataFrame, values: Values | None, kind: Kind, notes: list[str]) -> Values:
    """Whether the table holds prices or returns. It is guessed unless `values` or `kind` says."""
    values = values or ("prices" if kind == "difference" else None)
    reason = ("as asked.",) if values else ("from the look of them;", "values= overrides this.")
    values = values or guess_values(table)
    notes.append(Note(*reason).after(f"Took the values for {values}, "))
    return values


def returns_from(
    table: pd.DataFrame, values: Values, kind: Kind, missing: str, notes: list[str]
) -> pd.DataFrame:
    """The returns in a table of prices or of returns. It adds what it did to `notes`."""
    if values == "returns":
        check_spacing(table)
    else:
        _warn_of_periods(table)
    complete = table.dropna(how="all" if missing == "keep" else "any")
    if len(complete) < (2 if values == "prices" else 1):
        spans = "; ".join(f"{name!r} has {_span(table[name].dropna())}" for name in table)
        raise ValueError(f"Fewer than two rows have a value in every series: {spans}.")
    if dropped := len(table) - len(complete):
        sparsest = table.isna().sum().idxmax()
        when = ", before differencing" if values == "prices" else ""
        notes.append(
            f"Dropped {dropped:,} of {len(table):,} rows where a series has no value{when}; "
            f"{sparsest!r} lacks the most, {table[sparsest].isna().sum():,}."
        )

    if values == "prices":
        returns = to_returns(complete, kind=kind, missing="keep")
        unit = (
            "differences, in the data's unit"
            if kind == "difference"
            else f"{kind} returns in percent"
        )
        notes.append(f"Computed {unit}: {_span(returns)}.")
    else:
        returns = as_table(complete, what="returns", missing="keep")
        notes.append(f"Used the returns as they are: {_span(returns)}.")
        if (returns.std() < LARGEST_SCALE_OF_FRACTIONS).all():
            notes.append("They seem to be fractions, not percent; results are in the same unit.")
    if gaps := int(returns.isna().to_numpy().sum()):
        spans = " A return that spans a gap is one of them." if values == "prices" else ""
        notes.append(f"Kept {counted(gaps, 'missing return')} as gaps.{spans}")
    return returns


def _warn_of_periods(prices: pd.DataFrame) -> None:
    """Warn of monthly prices that are joined to daily ones on the first of each month.

    Such a date often labels the month, and is not the day of the quote.
    """
    if (names := unevenly_spaced(prices)) and (prices[names[1]].dropna().index.day == 1).all():
        warn(
            f"{names[1]!r} is dated on the first of a month, and was joined to {names[0]!r} on "
            "those days. If its prices are those of the month's end, or averages, the returns span "
            "different days. Use prices of one frequency.",
            DataWarning,
        )


def _read_each(
    files: list[Path], columns: str | Sequence[str] | None, options: dict[str, Any]
) -> list[pd.DataFrame]:
    """The table in each file. Each name in `columns` must be in at least one of the files."""
    if len(files) == 1 or columns is None or columns == "all":
        return [read(file, columns=columns, **options) for file in files]

    wanted = [columns] if isinstance(columns, str) else list(columns)
    frames = [read(file, columns=wanted, unknown_columns="ignore", **options) for file in files]
    for file, frame in zip(files, frames, strict=True):
        if frame.empty:
            read(file, columns=wanted, **options)  # raises, and lists the names that it has
    found = [name for frame in frames for name in frame]
    for name in wanted:
        if any(key(x) == key(name) for x in found):
            continue
        # A field, such as "Close", gives columns of other names.
        if all(read(x, columns=name, unknown_columns="ignore", **options).empty for x in files):
            raise ValueError(f"None of the files has a column of numbers named {name!r}.")
    return frames


def _joined(files: list[Path], frames: list[pd.DataFrame], notes: list[str]) -> pd.DataFrame:
    """The files' tables side by side. A series with an unclear name is named after its file."""
    if len(frames) == 1:
        return frames[0]
    for file, frame in zip(files, frames, strict=True):
        if not isinstance(frame.index, pd.DatetimeIndex):
            raise ValueError(
                f"{file.name} has no dates, so it cannot be joined to the other files. "
                "Name its dates with date_column=, or put the series in one file."
            )

    stems = [Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", file.name)).stem for file in files]
    if len(set(stems)) < len(stems):
        stems = [f"{file.resolve().parent.name}/{file.name}" for file in files]
    uses = Counter(name for frame in frames for name in frame)
    for stem, frame in zip(stems, frames, strict=True):
        old = list(frame)
        if len(old) == 1:  # "Close" says nothing about which security this is
            new = [stem] if uses[old[0]] > 1 or field_of(old[0]) else old
        else:
            new = [f"{stem} {name}" if uses[name] > 1 else name for name in old]
        frame.columns = pd.Index(new)
        renamed = [(a, b) for a, b in zip(old, new, strict=True) if a != b]
        notes += [f"Named {a!r} after its file: {b!r}." for a, b in renamed]

    table = pd.concat(frames, axis=1, sort=True)
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()][0]
        raise ValueError(f"Two series would both be named {twice!r}. Rename a file or a column.")
    notes.append(f"Joined {len(files)} files on their dates.")
    return table


def _span(rows: pd.DataFrame | pd.Series) -> str:
    """The number of rows and, if there are dates, the first and the last, in words."""
    count = counted(len(rows), "row")
    if isinstance(rows.index, pd.DatetimeIndex) and len(rows):
        return f"{count} from {rows.index[0]:%Y-%m-%d} to {rows.index[-1]:%Y-%m-%d}"
    return count


def guess_values(table: pd.DataFrame) -> Values:
    """Whether the columns look like prices or like returns. A mixture is refused."""
    levels = [name for name in table if _is_level(name, table[name].dropna().to_numpy())]
    prices = [name for name in levels if not _is_risk_free(name, table)]
    others = [name for name in table if name not in prices]
    if prices and others:
        raise ValueError(
            f"Some columns look like prices ({quoted(prices)}) and some do not ({quoted(others)}). "
            f"Choose one kind, as in columns={prices[:12]!r}. If all are of one kind after all, "
            'pass values="prices" or values="returns".'
        )
    return "prices" if prices else "returns"


def _is_risk_free(name: str, table: pd.DataFrame) -> bool:
    values = table[name].to_numpy()
    # The name alone does not settle it, as RF is also a bank's ticker.
    if key(name) in _RISK_FREE and np.nanmax(values) < _HIGHEST_RISK_FREE_RETURN:
        return True
    return is_small_return(values, table.to_numpy())


def _is_level(name: str, series: np.ndarray) -> bool:
    """Whether a series is a price, a rate or another level, as opposed to a return."""
    if is_persistent(series):  # an interest rate or a spread too, whatever its sign
        return True
    # A few zeros among prices are faults for to_returns to name, and do not make them returns.
    positive = series[series > 0]
    if len(positive) < _LEAST_POSITIVE_SHARE * len(series) or not looks_like_prices(positive):
        return False
    # A price is close to the one before; 1 + r is no closer to it than to any other.
    is_long = len(series) >= _FEWEST_GROSS_RETURNS
    near_one = is_long and abs(series.mean() - 1) < _LARGEST_MEAN_RETURN
    # The changes of white noise have twice its variance, and those of a price far less.
    if near_one and np.diff(series).var() > 1.5 * series.var():
        raise ValueError(
            f"Column {name!r} scatters around 1 like gross returns. Subtract 1 from it, "
            'or pass values="prices" if it is a price.'
        )
    return True
