"""Tell the columns apart: dates, numbers, and those that are neither."""

import re

from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.dates import CLOCK, is_date
from bayes_mgarch.files.grid import Cell, Column, spelled, spread
from bayes_mgarch.files.layout import Table
from bayes_mgarch.files.numerals import is_missing, is_number
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.wording import quoted


def columns_of(table: Table) -> list[Column]:
    """The table by columns, under provisional names that serve for messages."""
    lines = [row.line for row in table.body]
    columns = []
    for j, cells in enumerate(zip(*(row.cells for row in table.body), strict=True)):
        names = [level[j] for level in table.header if level[j]]
        dated = [name for name in names if key(name) in vocabulary.DATE]
        columns.append(Column((dated or names or [f"#{j + 1}"])[-1], list(cells), lines))
    return columns


def find_dates(columns: list[Column], wanted: str | bool | None) -> tuple[Column | None, list[int]]:
    """The dates, and the positions of the columns that they are put together from."""
    if wanted is False:
        return None, []
    names = [key(column.name) for column in columns]
    if isinstance(wanted, str):
        found = [j for j, column in enumerate(columns) if column.name == wanted]
        found = found or [j for j, name in enumerate(names) if name == key(wanted)]
        if not found:
            there = quoted([column.name for column in columns], 40)
            raise ValueError(f"there is no date_column={wanted!r}, only {there}.")
    elif {"year", "month", "day"} <= set(names):
        used = [names.index(name) for name in ("year", "month", "day")]
        return _joined([columns[j] for j in used], "-"), used
    else:
        named = [j for j, name in enumerate(names) if name in vocabulary.DATE]
        written = [j for j, column in enumerate(columns) if _mostly_dates(column)]
        found = (
            [j for j in named if j in written]
            or written
            or [j for j in named if _may_be_dates(columns[j])]
            or [j for j in range(len(columns))[:1] if _is_months(columns[j])]
        )
    if not found:
        return None, []
    j = found[0]
    if j + 1 < len(columns) and _is_clock(columns[j + 1]) and ":" not in str(columns[j].cells[0]):
        return _joined(columns[j : j + 2], " "), [j, j + 1]
    return columns[j], [j]


def _joined(parts: list[Column], between: str) -> Column:
    rows = zip(*(part.cells for part in parts), strict=True)
    cells: list[Cell] = [between.join(map(spelled, row)).strip() for row in rows]
    return parts[0]._replace(cells=cells)


def _sample(column: Column) -> list[str]:
    return [spelled(cell) for cell in spread(column.cells) if not is_missing(cell)]


def _mostly_dates(column: Column) -> bool:
    dates = [cell for cell in _sample(column) if is_date(cell)]
    # A price near 20,000,000 can spell a date now and then, but not row after row.
    share = 0.9 if all(map(str.isdigit, dates)) else 0.5
    return len(dates) > share * len(spread(column.cells))


def _may_be_dates(column: Column) -> bool:
    """Under a heading such as "Date", anything but a count of rows has to be read as dates."""
    if key(column.name) == "data":  # a date in Italy, and anything at all elsewhere
        return False
    return bool(_sample(column)) and not _is_counter(column)


def _is_months(column: Column) -> bool:
    months = [re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", cell) for cell in _sample(column)]
    return len(months) >= 12 and all(months)


def _is_clock(column: Column) -> bool:
    sample = _sample(column)
    return bool(sample) and all(re.match(CLOCK, cell) for cell in sample)


def _is_counter(column: Column) -> bool:
    first = spelled(column.cells[0])
    if not first.isdecimal():
        return False
    unnamed = bool(re.fullmatch(r"#1|Unnamed: 0", column.name))
    if first not in ("0", "1") and not (unnamed and len(column.cells) >= 20):
        return False
    return (unnamed or len(column.cells) >= 5 or key(column.name) in vocabulary.DATE) and all(
        spelled(cell) == str(n) for n, cell in enumerate(column.cells, start=int(first))
    )


def find_numbers(columns: list[Column], dates: list[int], notes: list[str]) -> list[int]:
    """The positions of the columns that hold series."""
    positions = []
    left_out: dict[str, list[str]] = {}
    for j, column in enumerate(columns):
        if j in dates:
            continue
        reason = _why_no_series(column, alone=len(columns) - len(dates) == 1)
        if reason is None:
            positions.append(j)
        elif not column.name.startswith("#") or reason != "no values":
            left_out.setdefault(reason, []).append(column.name)
    notes.extend(f"Left out {quoted(names)}: {reason}." for reason, names in left_out.items())
    return positions


def _why_no_series(column: Column, *, alone: bool) -> str | None:
    if all(map(is_missing, column.cells)):
        return "no values"
    if key(column.name) in vocabulary.TICKER and not alone:
        _refuse_stacked(column)
        return "a name, not a series"
    if _is_counter(column) and not alone:
        return "row numbers"
    if _mostly_dates(column):
        return "dates"
    if any(map(is_number, column.cells)):
        return None
    # Numbers in a spelling that is not known must raise an error, and not vanish as text.
    spoiled = all(re.search(r"\d[.,]\d", cell) for cell in _sample(column))
    return None if spoiled and _sample(column) and not _is_clock(column) else "text"


def _refuse_stacked(column: Column) -> None:
    known = [i for i, cell in enumerate(column.cells) if not is_missing(cell)]
    for i in known:
        if column.cells[i] != column.cells[known[0]]:
            raise ValueError(
                f"{column.where(i)}, after {spelled(column.cells[known[0]])!r}, so securities are "
                "stacked in one column. Give each its own column or its own file."
            )
