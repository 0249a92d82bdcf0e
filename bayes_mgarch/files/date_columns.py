"""Find the dates: in one column, in several parts, or in a column for each series."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pyarrow.compute as pc

from bayes_mgarch.data.date_spellings import MONTHS
from bayes_mgarch.data.written_dates import with_century
from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.grid import Cell, Column, Texts, spelled
from bayes_mgarch.files.numerals import is_number
from bayes_mgarch.files.roles import (
    counts_time,
    is_clock,
    is_counter,
    mostly_dates,
    repeats_itself,
    sample_of,
)
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.wording import quoted

# Dates that are facts about a row, and do not say when its numbers were quoted.
_OTHER_DATES = re.compile(r"settle|expir|matur|deliver|pay|record|updat|valuedate|^ex|^end|^next")
_RANGES = {"year": (0, 2199), "quarter": (1, 4), "month": (1, 12), "day": (1, 31)}
# A column is a part of the date despite a few bad cells, which are then reported by line.
_LEAST_SHARE_IN_RANGE = 0.9
# Without a heading, a column of smaller numbers is not taken for years.
_FIRST_UNNAMED_YEAR = 1800


class Dates(NamedTuple):
    """A column of dates, and the part of the table that it dates."""

    column: Column
    positions: list[int]  # of the columns that they are put together from
    series: range  # the positions of the columns that they date


def find_dates(columns: list[Column], wanted: str | Literal[False] | None) -> list[Dates]:
    """The table's dates: none, one column for all series, or one column for each series.

    `wanted` is the user's `date_column`. Without it, dates in parts come first, then dates in text,
    then anything under a heading such as "Date", and last numbers that behave like dates.
    """
    if wanted is False:
        return []
    names, everything = [key(column.name) for column in columns], range(len(columns))
    if isinstance(wanted, str):
        found = [j for j, column in enumerate(columns) if column.name == wanted]
        found = found or [j for j, name in enumerate(names) if name == key(wanted)]
        if not found:
            there = quoted([column.name for column in columns], 40)
            raise ValueError(f"there is no date_column={wanted!r}, only {there}.")
        return _for_each_series(columns, found) or [_with_clock(columns, found[0], everything)]

    named = [j for j, name in enumerate(names) if name in vocabulary.DATE]
    written = [j for j, column in enumerate(columns) if mostly_dates(column, gaps=True)]
    full = [j for j in written if mostly_dates(columns[j])]
    parts = _parts(columns)
    if "day" in parts or (parts and not full):
        return [_from_parts(columns, parts)]
    counted = [j for j in named if _may_be_dates(columns[j])]
    stems = [name.rstrip("0123456789") for name in names]
    alike = [j for j in everything if counted and stems[j] == names[counted[0]]]
    if several := _for_each_series(columns, written or alike):
        return several
    if len(full) > 1:
        # A column that labels weeks or months must not be preferred to the days beside it.
        plain = vocabulary.DATE - {"month", "year", "period"}
        own = [j for j in full if names[j] in plain or not repeats_itself(columns[j])]
        own = [j for j in own if not _OTHER_DATES.search(names[j])]
        full = own or full
    found = (
        [j for j in named if j in full]
        or full
        or counted
        or [j for j in everything[:1] if _is_months(columns[j])]
        or [j for j in everything if len(columns) > 1 and counts_time(columns[j], is_first=j == 0)]
    )
    return [_with_clock(columns, found[0], everything)] if found else []


def _may_be_dates(column: Column) -> bool:
    """Under a heading such as "Date", anything but a count of rows has to be read as dates."""
    if key(column.name) == "data":  # a date in Italy, and anything at all elsewhere
        return False
    return bool(sample_of(column)) and not is_counter(column)


def _is_months(column: Column) -> bool:
    """Whether a column holds at least a year of months written as YYYYMM."""
    months = [re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", cell) for cell in sample_of(column)]
    return len(months) >= 12 and all(months)


def _with_clock(columns: list[Column], j: int, series: range) -> Dates:
    """The dates in column j, joined to the times of day if the next column holds those."""
    if j + 1 < len(columns) and is_clock(columns[j + 1]) and ":" not in str(columns[j].cells[0]):
        both = pc.binary_join_element_wise(columns[j].texts(), columns[j + 1].texts(), " ")
        cells = Texts(pc.utf8_trim_whitespace(both))
        return Dates(columns[j]._replace(cells=cells), [j, j + 1], series)
    return Dates(columns[j], [j], series)


def _for_each_series(columns: list[Column], candidates: list[int]) -> list[Dates]:
    """The dates of each series in a layout such as "Date, A, Date, B", or [] for other layouts.

    Terminals export such tables, in which one row holds different days. `candidates` are the
    positions of the columns that look like dates.
    """

    def has_numbers(span: range) -> bool:
        others = [columns[j] for j in span if j not in candidates and not is_counter(columns[j])]
        return any(is_number(cell) for column in others for cell in sample_of(column))

    if len(candidates) < 2:
        return []
    starts = [j for j in candidates if not _OTHER_DATES.search(key(columns[j].name))]
    starts = [j for j in starts if not repeats_itself(columns[j])]
    if len(starts) < 2:
        return []
    spans = [*map(range, [0, *starts[1:]], [*starts[1:], len(columns)])]
    if has_numbers(range(starts[0])) and not has_numbers(spans[-1]):  # "A, Date, B, Date"
        spans = [*map(range, [0, *starts[:-1]], starts)]
    blocks = [(j, span) for j, span in zip(starts, spans, strict=True) if has_numbers(span)]
    return [_with_clock(columns, *block) for block in blocks] if len(blocks) > 1 else []


def with_tickers_over_values(header: list[list[str]], dates: list[Dates]) -> list[list[str]]:
    """The header with a row that puts each ticker over its values.

    A terminal writes a security's name over its dates, and over its values at most the name of a
    field.
    """
    if len(dates) < 2:
        return header
    for i, level in enumerate(header):
        tickers = [level[each.positions[0]] for each in dates]
        fields = {tuple(level[j] for j in x.series if j not in x.positions) for x in dates}
        fields = {tuple(filter(None, names)) for names in fields}
        if all(tickers) and len(set(tickers)) == len(tickers) and len(fields) == 1:
            moved = [""] * len(level)
            for ticker, each in zip(tickers, dates, strict=True):
                moved[each.series.start : each.series.stop] = [ticker] * len(each.series)
            return [*header[:i], moved, *header[i:]]
    return header


def _part_of_date(text: str) -> int:
    """A whole number or the name of a month as a number, and -1 for any other text."""
    return int(text) if text.isdecimal() else MONTHS.get(text.lower().rstrip("."), -1)


def _is_part(column: Column, part: str, low: int = 0) -> bool:
    """Whether nearly all of a column could be this part of a date, and at least `low`."""
    least, most = _RANGES.get(part, (0, 60))
    values = [_part_of_date(cell) for cell in sample_of(column)]
    return sum(max(least, low) <= x <= most for x in values) > _LEAST_SHARE_IN_RANGE * len(values)


def _parts(columns: list[Column]) -> dict[str, int]:
    """The positions of the year, the month and so on, if the dates come apart."""
    parts = {
        part: j
        for part, words in vocabulary.DATE_PARTS.items()
        for j, column in reversed([*enumerate(columns)])
        if key(column.name) in words and _is_part(column, part)
    }
    if "year" in parts and ("month" in parts or "quarter" in parts):
        # Without an hour, "min" is a minimum.
        return {x: j for x, j in parts.items() if x in _RANGES or "hour" in parts}
    # Under other headings, or none, the numbers have to show it.
    if len(columns) < 3 or not _is_part(columns[0], "year", _FIRST_UNNAMED_YEAR):
        return {}
    if not _is_part(columns[1], "month"):
        return {}
    daily = len(columns) > 3 and _is_part(columns[2], "day")
    return {"year": 0, "month": 1} | ({"day": 2} if daily else {})


def _from_parts(columns: list[Column], parts: dict[str, int]) -> Dates:
    """One column of ISO dates, made of the columns at the positions in `parts`."""
    first = columns[parts["year"]]
    values = {}
    for part, j in parts.items():
        values[part] = np.array([_part_of_date(spelled(cell)) for cell in columns[j].cells])
        if (values[part] < 0).any():
            i = int(values[part].argmin())
            raise ValueError(
                f"{columns[j].where(i)}, which is no {part}. Correct it, or pass "
                f"skip_lines=[{first.lines[i]}]."
            )
    ones = np.ones(len(first.cells), int)
    months = values["month"] if "month" in values else 3 * values["quarter"] - 2
    days = values.get("day", ones)
    years = with_century(values["year"], months, days)
    clock = [values.get(part, 0 * ones) for part in ("hour", "minute", "second")]
    spelling = "{}-{:02}-{:02}" + (" {:02}:{:02}:{:02}" if "hour" in values else "")
    rows = np.column_stack([years, months, days, *clock]).tolist()
    cells: list[Cell] = [spelling.format(*row) for row in rows]
    positions, joined = sorted(parts.values()), first._replace(cells=cells)
    after = positions[-1] + 1
    if "hour" not in values and after < len(columns) and is_clock(columns[after]):
        joined = _with_clock([joined, columns[after]], 0, range(0)).column
        positions.append(after)
    return Dates(joined, positions, range(len(columns)))
