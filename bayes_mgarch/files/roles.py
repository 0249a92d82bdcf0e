"""Tell the columns apart: numbers, dates, and those that are neither."""

import re

import numpy as np

from bayes_mgarch.data.date_spellings import CLOCK, is_date
from bayes_mgarch.data.written_dates import unix_unit
from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.bulk import merged
from bayes_mgarch.files.grid import SAMPLE_SIZE, Column, Numerals, spelled, spread
from bayes_mgarch.files.headings import field_of
from bayes_mgarch.files.layout import Table
from bayes_mgarch.files.numerals import any_value, is_missing, is_number
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.wording import quoted

_TENOR_OR_CODE = re.compile(r"(?i)\d{1,3} ?[a-z]{1,2}|O/?N|T/?N|S/?[NW]|SPOT|\d{4,}")
_WEEK_OR_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])")
# A column with fewer distinct values than this share of its cells labels groups of rows.
_LEAST_DISTINCT_SHARE = 0.75
# A random walk takes this many steps in one direction once in 256 tries.
_FEWEST_STEPS_IN_ORDER = 9
# A spreadsheet's serial dates from 1954 to 2064.
_SERIALS = range(20_000, 60_000)
_LONGEST_MONTH = 31
# Prices may rise by exactly 1 a few times, but not in this many rows from 0 or 1, nor in the second
# number of rows from any other start.
_FEWEST_ROWS_OF_A_COUNT = 5
_FEWEST_ROWS_FROM_ANY_START = 20


def columns_of(table: Table) -> list[Column]:
    """The table by columns, under provisional names that serve for messages."""
    lines = np.array([row.line for row in table.body])
    columns = []
    for j, cells in enumerate(zip(*(row.cells for row in table.body), strict=True)):
        names = [level[j] for level in table.header if level[j]]
        dated = [name for name in names if key(name) in vocabulary.DATE]
        columns.append(Column((dated or names or [f"#{j + 1}"])[-1], list(cells), lines))
    return columns if table.bulk is None else merged(columns, table.bulk)


def sample_of(column: Column) -> list[str]:
    """The text of cells from all along a column, without those that have no value."""
    return [spelled(cell) for cell in spread(column.cells) if not is_missing(cell)]


def mostly_dates(column: Column, *, gaps: bool = False) -> bool:
    """Whether most cells are dates. With `gaps`, cells without a value are not counted."""
    sample = sample_of(column)
    dates = [cell for cell in sample if is_date(cell)]
    # A price near 20,000,000 can spell a date now and then, but not row after row.
    share = 0.9 if all(map(str.isdigit, dates)) else 0.5
    return len(dates) > share * len(sample if gaps else spread(column.cells))


def is_clock(column: Column) -> bool:
    sample = sample_of(column)
    return bool(sample) and all(re.match(CLOCK, cell) for cell in sample)


def is_counter(column: Column) -> bool:
    """Whether a column merely numbers the rows."""
    first = spelled(column.cells[0])
    if not first.isdecimal():
        return False
    unnamed = bool(re.fullmatch(r"#1|Unnamed: 0", column.name))
    may_start_anywhere = unnamed and len(column.cells) >= _FEWEST_ROWS_FROM_ANY_START
    if first not in ("0", "1") and not may_start_anywhere:
        return False
    is_long = len(column.cells) >= _FEWEST_ROWS_OF_A_COUNT
    if not (unnamed or is_long or key(column.name) in vocabulary.DATE):
        return False
    counts = range(int(first), int(first) + len(column.cells))
    if isinstance(column.cells, Numerals):
        return np.array_equal(column.cells.values, np.arange(counts.start, counts.stop))
    return all(spelled(cell) == str(n) for n, cell in zip(counts, column.cells, strict=True))


def is_label(column: Column) -> bool:
    """Whether cells that spell numbers are names: a tenor 6M, a code 000701 or a week 202401."""
    sample = sample_of(column)
    if not sample or not all(map(_TENOR_OR_CODE.fullmatch, sample)) or field_of(column.name):
        return False
    is_padded = any(cell.startswith("0") for cell in sample) and len(set(map(len, sample))) == 1
    has_letters = not any(map(str.isdecimal, sample))
    is_period = all(map(_WEEK_OR_MONTH.fullmatch, sample))
    is_code = is_padded or has_letters or is_period
    return is_code and (len(set(sample)) == 1 or repeats_itself(column))


def repeats_itself(column: Column) -> bool:
    """Whether the column's values come several times each, as labels of groups of rows do."""
    counts = {x["values"]: x["counts"] for x in column.texts().value_counts().to_pylist()}
    present = [count for cell, count in counts.items() if not is_missing(cell)]
    return len(present) < _LEAST_DISTINCT_SHARE * sum(present)


def counts_time(column: Column, *, is_first: bool) -> bool:
    """Whether a column holds Unix times or a spreadsheet's serial dates, by its numbers alone.

    Other numbers of that size may rise too, so these must mostly come at one interval, unless
    they stand in the first column and never turn back. A date may repeat, as in a long table.
    """
    if (any_value(column.cells[0]) or 0) < _SERIALS.start:
        return False
    texts = [text for cell in column.cells[:SAMPLE_SIZE] if (text := spelled(cell))]
    counts = np.array([any_value(text) for text in texts], float)
    steps = np.diff(counts)
    steps = steps[steps != 0]
    is_long = len(steps) >= _FEWEST_STEPS_IN_ORDER
    # Consecutive numbers without a heading are more likely to count the rows than the days.
    skips = np.abs(steps).max(initial=0) > 1 or not is_counter(column)
    are_serials = is_long and all(x.isdecimal() and int(x) in _SERIALS for x in texts) and skips
    are_serials = are_serials and np.median(np.abs(steps)) <= _LONGEST_MONTH
    if len(steps) < 2 or not (are_serials or unix_unit(counts)):
        return False
    is_regular = np.unique(steps, return_counts=True)[1].max() > max(len(steps) / 2, 1)
    return bool(is_regular or (is_first and is_long and len(np.unique(np.sign(steps))) == 1))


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
    """The reason to leave a column out, or None if it is a series.

    A column that is `alone` beside the dates gets the benefit of the doubt.
    """
    sample = sample_of(column)
    numeric = any(map(is_number, sample))
    # What the sample does not show, one of the other cells may.
    cells = sample if numeric else column.texts().unique().to_pylist()
    if all(map(is_missing, cells)):
        return "no values"
    if (key(column.name) in vocabulary.TICKER or is_label(column)) and not alone:
        return "a name, not a series"
    if is_counter(column) and not alone:
        return "row numbers"
    if mostly_dates(column) or (counts_time(column, is_first=False) and not alone):
        return "dates"
    if any(map(is_number, cells)):
        return None
    # Numbers in a spelling that is not known must raise an error, and not vanish as text.
    spoiled = all(re.search(r"\d[.,]\d", cell) for cell in sample)
    return None if spoiled and sample and not is_clock(column) else "text"
