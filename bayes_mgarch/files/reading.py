"""Read a table of prices or returns from a file, as people really save them.

`read` takes these steps, each with a module of its own. `formats` turns the file into a grid of
cells. `layout` finds the header and the data in the grid. `date_columns`, `stacked` and `roles`
tell the columns of dates, of tickers and of numbers apart. `headings` names the series and picks
the closing prices. `numerals` and `dates` parse the cells, and `ordering` puts the oldest first.

A guess is recorded as a sentence in the list `notes` that these functions are handed. Where two
readings are plausible, they raise a ValueError that names the option which settles it.
"""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bayes_mgarch.files.calendars import unrolled
from bayes_mgarch.files.date_columns import find_dates, with_tickers_over_values
from bayes_mgarch.files.dates import DateOptions
from bayes_mgarch.files.formats import load_grid
from bayes_mgarch.files.headings import choose, closes_by_numbers, in_order_of_opens, name_columns
from bayes_mgarch.files.layout import Table, find_table
from bayes_mgarch.files.no_values import NoValues
from bayes_mgarch.files.numerals import decimal_mark, refuse_uncalculated, to_floats
from bayes_mgarch.files.ordering import Duplicates, Ordering
from bayes_mgarch.files.roles import columns_of, find_numbers
from bayes_mgarch.files.stacked import find_stack
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.wording import counted


def read(
    path: str | os.PathLike[str],
    *,
    columns: str | Sequence[str] | None = None,
    date_column: str | Literal[False] | None = None,
    ticker_column: str | Literal[False] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    duplicates: Duplicates = "raise",
    decimal: str | None = None,
    na_values: str | float | Iterable[str | float] = (),
    keep_values: float | Iterable[float] = (),
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_rows: int | None = None,
    names: Sequence[str] | None = None,
    skip_lines: int | Iterable[int | range] = (),
    unknown_columns: Literal["raise", "ignore"] = "raise",
) -> pd.DataFrame:
    """Read CSV, TSV, aligned text, Excel, Parquet or Stata, of up to 50 MB once unpacked.

    The layout is worked out from the contents. Where they can be read in two ways, a ValueError
    names the line, the value and the option that settles it.

    Parameters
    ----------
    path
        The file. It may be a zip, gzip, bzip2 or xz archive of one table.
    columns
        Names to read, or "all". By default, the closing prices of a vendor's open-high-low-close
        layout, and every column of numbers of any other table.
    date_column
        The name of the column of dates, or False to read no dates and keep the file's order.
    ticker_column
        In a long table, with a row for each date and security, the name of the column that tells
        the securities apart. False reads the rows as those of one security.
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
        More marks for no value, beside the usual ones such as "null", "N/A" and ".". A number
        matches however it is spelled.
    keep_values
        Numbers such as -99.99 that are real here, though they look like codes for no value.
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
        Lines to leave out, numbered from 1 as in the messages: a number, a range, or a list of
        numbers and ranges.
    unknown_columns
        "ignore" passes over names in `columns` that this file does not have.

    Returns
    -------
    DataFrame
        Floats, oldest first, indexed by "date" if the file has dates. Rows without any value are
        dropped, and other gaps are NaN. `attrs["notes"]` says what was chosen and left out.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> from importlib.resources import files
    >>> rates = bm.read(files("bayes_mgarch.datasets") / "ecb_rates.csv", columns=["USD", "JPY"])
    >>> list(rates), str(rates.index[0].date())
    (['USD', 'JPY'], '1999-01-04')
    """
    _check_options(duplicates, decimal, separator, header_rows)
    path = Path(path).expanduser()
    skip = _as_ranges(skip_lines)
    no_values, strict = NoValues(na_values, keep_values), unknown_columns == "raise"
    try:
        grid = load_grid(path, separator, decimal, encoding, sheet, skip)
        no_values.blank_out(grid)
        if date_column is None and names is None:
            grid = unrolled(grid, columns)
        table = find_table(grid, grid.header_rows if header_rows is None else header_rows)
        table = table if names is None else _renamed(table, names)
        notes = grid.notes + table.notes

        found = columns_of(table)
        dates = find_dates(found, date_column)
        stack = find_stack(found, dates, ticker_column)
        taken = [j for each in (*dates, stack) if each for j in each.positions]
        positions = find_numbers(found, taken, notes)
        if not positions:
            raise ValueError(f"found no column of numbers, from line {table.body[0].line} on.")
        headings = name_columns(with_tickers_over_values(table.header, dates), positions)
        picked = (stack.choose if stack else choose)(headings, columns, notes, strict=strict)
        chosen = [found[h.position]._replace(name=h.name) for h in picked]

        refuse_uncalculated([*chosen, *(each.column for each in dates)])
        mark = decimal or grid.decimal or decimal_mark((found[j] for j in positions), chosen)
        frame = pd.DataFrame({column.name: to_floats(column, mark, notes) for column in chosen})
        frame = no_values.without_codes(frame, chosen, table.remarks, mark, notes)
        options = DateOptions(dayfirst, date_format, timezone, grid.counts_from_1904)
        ordering = Ordering(options, duplicates, notes)
        if stack and not frame.empty:
            frame = stack.side_by_side(frame, ordering)
        else:
            frame = ordering.by_date(frame, dates, [h.position for h in picked])
            if not dates and date_column is None:
                frame = in_order_of_opens(frame, notes)
            frame = closes_by_numbers(frame, notes) if columns is None else frame
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from error.__cause__
    for doubt in filter(None, (table.doubt, ordering.doubt)):
        warn(f"{path.name}: {doubt}", DataWarning)
    frame.attrs["notes"] = list(dict.fromkeys(notes))
    return frame


def _as_ranges(skip_lines: int | Iterable[int | range]) -> list[range]:
    """The lines to skip, without expanding a range that may run far past the end of the file."""
    is_one = isinstance(skip_lines, range) or not isinstance(skip_lines, Iterable)
    parts: list[Any] = [skip_lines] if is_one else list(skip_lines)  # type: ignore[arg-type]
    try:
        return [part if isinstance(part, range) else range(part, part + 1) for part in parts]
    except TypeError:
        raise ValueError(
            f"skip_lines takes line numbers and ranges, such as [3, range(10, 20)], not {parts!r}."
        ) from None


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


def _renamed(table: Table, names: Sequence[str]) -> Table:
    width = len(table.body[0].cells)
    if len(names) != width:
        raise ValueError(f"names= has {counted(len(names), 'name')} for {width} columns.")
    return replace(table, header=[[str(name) for name in names]])
