"""Tell the columns apart: numbers, dates, and those that are neither."""

import re

import numpy as np

from bayes_mgarch.data.date_spellings import CLOCK, is_date
from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.bulk import merged
from bayes_mgarch.files.grid import Column, Numerals, spelled, spread
from bayes_mgarch.files.layout import Table
from bayes_mgarch.files.numerals import is_missing, is_number
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.wording import quoted


def columns_of(table: Table) -> list[Column]:
    """The table by columns, under provisional names that serve for messages."""
    lines = np.array([row.line for row in table.body])
    columns = []
    for j, cells in enumerate(zip(*(row.cells for row in table.body), strict=True)):
        names = [level[j] for level in table.header if level[j]]
        dated = [name for name in names if key(name) in vocabulary.DATE]
        columns.append(Column((dated or names or [f"#{j + 1}"])[-1], list(cells), lines))
    if table.bulk is None:
        return columns
    return merged(columns, table.bulk)


def sample_of(column: Column) -> list[str]:
    return [spelled(cell) for cell in spread(column.cells) if not is_missing(cell)]


def mostly_dates(column: Column, *, gaps: bool = False) -> bool:
    """With `gaps`, the cells without a value do not count against it."""
    sample = sample_of(column)
    dates = [cell for cell in sample if is_date(cell)]
    # A price near 20,000,000 can spell a date now and then, but not row after row.
    share = 0.9 if all(map(str.isdigit, dates)) else 0.5
    return len(dates) > share * len(sample if gaps else spread(column.cells))


def is_clock(column: Column) -> bool:
    sample = sample_of(column)
    return bool(sample) and all(re.match(CLOCK, cell) for cell in sample)


def is_counter(column: Column) -> bool:
    first = spelled(column.cells[0])
    if not first.isdecimal():
        return False
    unnamed = bool(re.fullmatch(r"#1|Unnamed: 0", column.name))
    if first not in ("0", "1") and not (unnamed and len(column.cells) >= 20):
        return False
    if not (unnamed or len(column.cells) >= 5 or key(column.name) in vocabulary.DATE):
        return False
    counts = range(int(first), int(first) + len(column.cells))
    if isinstance(column.cells, Numerals):
        return np.array_equal(column.cells.values, np.arange(counts.start, counts.stop))
    return all(spelled(cell) == str(n) for n, cell in zip(counts, column.cells, strict=True))


def find_numbers(columns: list[Column], taken: list[int], notes: list[str]) -> list[int]:
    """The positions of the columns that hold series."""
    positions = []
    left_out: dict[str, list[str]] = {}
    for j, column in enumerate(columns):
        if j in taken:
            continue
        reason = _why_no_series(column, alone=len(columns) - len(taken) == 1)
        if reason is None:
            positions.append(j)
        elif not column.name.startswith("#") or reason != "no values":
            left_out.setdefault(reason, []).append(column.name)
    notes.extend(f"Left out {quoted(names)}: {reason}." for reason, names in left_out.items())
    return positions


def _why_no_series(column: Column, *, alone: bool) -> str | None:
    sample = sample_of(column)
    numeric = any(map(is_number, sample))
    # What the sample does not show, one of the other cells may.
    cells = sample if numeric else column.texts().unique().to_pylist()
    if all(map(is_missing, cells)):
        return "no values"
    if key(column.name) in vocabulary.TICKER and not alone:
        return "a name, not a series"
    if is_counter(column) and not alone:
        return "row numbers"
    if mostly_dates(column):
        return "dates"
    if any(map(is_number, cells)):
        return None
    # Numbers in a spelling that is not known must raise an error, and not vanish as text.
    spoiled = all(re.search(r"\d[.,]\d", cell) for cell in sample)
    return None if spoiled and sample and not is_clock(column) else "text"
