"""Read a table of prices or returns from a file, as people really save them."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bayes_mgarch.files.dates import to_dates
from bayes_mgarch.files.decoding import decode
from bayes_mgarch.files.grid import MAX_BYTES, Column, Grid, Row, spelled
from bayes_mgarch.files.headings import choose, name_columns
from bayes_mgarch.files.layout import Table, find_table
from bayes_mgarch.files.numerals import decimal_mark, to_floats
from bayes_mgarch.files.roles import columns_of, find_dates, find_numbers
from bayes_mgarch.files.splitting import split
from bayes_mgarch.files.workbooks import parquet_grid, xlsx_grid
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.wording import counted

type Duplicates = Literal["raise", "first", "last"]


def read(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    date_column: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    duplicates: Duplicates = "raise",
    decimal: str | None = None,
    na_values: str | Iterable[str | float] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_rows: int | None = None,
    names: Sequence[str] | None = None,
    skip_lines: int | Iterable[int] = (),
    unknown_columns: Literal["raise", "ignore"] = "raise",
) -> pd.DataFrame:
    """Read CSV, TSV, aligned text, xlsx or Parquet, of up to 50 MB.

    The layout is worked out from the contents. Where they can be read in two ways, a ValueError
    names the line, the value and the option that settles it.

    Parameters
    ----------
    columns
        Names to read, or "all". By default, the closing prices of a vendor's open-high-low-close
        layout, and every column of numbers of any other table.
    date_column
        The name of the column of dates, or False to read no dates and keep the file's order.
    dayfirst
        Whether 01/02/2024 is the first of February.
    date_format
        A `strptime` format, for a spelling that is not recognised.
    timezone
        The market's zone, such as "Asia/Tokyo", which decides the day of a time stamp in UTC.
    duplicates
        Keep the "first" or the "last" row in the file of those that share a date.
    decimal
        "." or ",".
    na_values
        More marks for no value, beside the usual ones such as "null", "N/A" and ".".
    separator
        One character; " " for columns aligned with spaces.
    encoding
        The name of a codec, such as "cp932".
    sheet
        A workbook's sheet, by name or by position from 0.
    header_rows
        How many of the rows just above the data hold names.
    names
        A name for every column of the file, dates included, in place of the header's.
    skip_lines
        Lines to leave out, numbered from 1 as in the messages.
    unknown_columns
        "ignore" passes over names in `columns` that this file does not have.

    Returns
    -------
    DataFrame
        Floats, oldest first, indexed by "date" if the file has dates. Rows without any value are
        dropped, and other gaps are NaN. `attrs["notes"]` says what was chosen and left out.
    """
    _check_options(duplicates, decimal, separator, header_rows)
    path = Path(path).expanduser()
    skip = {skip_lines} if isinstance(skip_lines, int) else set(skip_lines)
    try:
        grid = _grid(path, separator, decimal, encoding, sheet, skip)
        notes = grid.notes
        _blank_out(grid, na_values)
        table = find_table(grid, grid.header_rows if header_rows is None else header_rows, notes)
        if names is not None:
            table = _renamed(table, names)

        found = columns_of(table)
        dates, taken = find_dates(found, date_column)
        positions = find_numbers(found, taken, notes)
        if not positions:
            raise ValueError(f"found no column of numbers, from line {table.body[0].line} on.")
        headings = name_columns(table.header, positions)
        chosen = [
            found[heading.position]._replace(name=heading.name)
            for heading in choose(headings, columns, notes, strict=unknown_columns == "raise")
        ]

        mark = decimal or grid.decimal or decimal_mark((found[j] for j in positions), chosen)
        frame = pd.DataFrame({column.name: to_floats(column, mark, notes) for column in chosen})
        frame = _without_holidays(frame, notes)
        if dates is None or frame.empty:
            frame = frame.reset_index(drop=True)
            notes.append("No dates were read, so the first row is taken for the oldest.")
        else:
            kept = frame.index.tolist()
            dates = Column(
                dates.name, [dates.cells[i] for i in kept], [dates.lines[i] for i in kept]
            )
            frame.index = to_dates(
                dates, dayfirst=dayfirst, date_format=date_format, timezone=timezone, notes=notes
            ).rename("date")
            frame = _oldest_first(frame, dates, duplicates, path, notes)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error.__cause__
    frame.attrs["notes"] = notes
    return frame


def _check_options(
    duplicates: str, decimal: str | None, separator: str | None, header_rows: int | None
) -> None:
    if duplicates not in ("raise", "first", "last"):
        raise ValueError(f'duplicates must be "raise", "first" or "last", not {duplicates!r}.')
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    if separator is not None and len(separator) != 1:
        raise ValueError(f"separator must be one character, not {separator!r}.")
    if header_rows is not None and header_rows < 0:
        raise ValueError(f"header_rows must be 0 or more, not {header_rows}.")


def _grid(
    path: Path,
    separator: str | None,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    skip: set[int],
) -> Grid:
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    if len(raw) > MAX_BYTES:
        raise ValueError(
            f"the file is over the limit of {MAX_BYTES // 10**6} MB. Save only the rows and "
            "columns that you need, or load it with pandas and pass the DataFrame."
        )
    # The contents tell the format, as vendors also call their text files .xls.
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old or protected Excel file. Save it as plain xlsx or CSV.")
    if raw.startswith(b"\x1f\x8b"):
        raise ValueError("this file is compressed. Unpack it first.")
    if raw.startswith((b"PK\x03\x04", b"PAR1")):
        grid = xlsx_grid(raw, sheet) if raw.startswith(b"PK") else parquet_grid(raw)
        grid.rows = [row for row in grid.rows if row.line not in skip]
        return grid
    notes: list[str] = []
    grid = split(decode(raw, encoding, notes), separator, decimal, skip)
    grid.notes = notes
    return grid


def _blank_out(grid: Grid, na_values: str | Iterable[str | float]) -> None:
    marks = {na_values} if isinstance(na_values, str) else set(map(spelled, na_values))
    if marks:
        grid.rows = [
            Row(line, ["NA" if spelled(cell) in marks else cell for cell in cells])
            for line, cells in grid.rows
        ]


def _renamed(table: Table, names: Sequence[str]) -> Table:
    width = len(table.body[0].cells)
    if len(names) != width:
        raise ValueError(f"names= has {counted(len(names), 'name')} for {width} columns.")
    return Table([[str(name) for name in names]], table.body)


def _without_holidays(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    empty = frame.isna().all(axis=1)
    if empty.any():
        notes.append(f"Dropped {counted(int(empty.sum()), 'row')} without values.")
    return frame[~empty]


def _oldest_first(
    frame: pd.DataFrame, dates: Column, duplicates: Duplicates, path: Path, notes: list[str]
) -> pd.DataFrame:
    index = frame.index
    if not index.is_unique:
        if duplicates == "raise":
            i = int(index.duplicated().argmax())
            earlier = dates.lines[(index == index[i]).argmax()]
            raise ValueError(
                f"{dates.where(i)}, the same date as line {earlier}. "
                'Remove one, or pass duplicates="first" or duplicates="last" to keep that one.'
            )
        frame = frame[~index.duplicated(keep=duplicates)]
        notes.append(f"Dropped {counted(len(index) - len(frame), 'row')} with a duplicate date.")

    if frame.index.is_monotonic_increasing:
        return frame
    if frame.index.is_monotonic_decreasing:
        notes.append("The newest row was first, so the order was reversed.")
    else:
        # Worth a warning: a mistyped year looks just like this.
        rises = np.asarray(index[1:] > index[:-1])
        i = int((rises != (rises.mean() > 0.5)).argmax()) + 1
        notes.append(f"Sorted the rows by date: {dates.where(i)}, after {dates.cells[i - 1]!r}.")
        warn(f"{path.name}: {notes[-1]} Check those dates.", DataWarning)
    return frame.sort_index()
