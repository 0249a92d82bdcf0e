"""One series laid out as a calendar: days by months, or years by months, either way round."""

import re
from collections.abc import Sequence
from dataclasses import replace

from bayes_mgarch.data.date_spellings import MONTHS
from bayes_mgarch.files.grid import Cell, Grid, Row, spelled
from bayes_mgarch.files.numerals import is_missing
from bayes_mgarch.support.wording import counted

_YEAR = re.compile(r"(?<![\d.,])(?:1[6-9]|2[01])\d\d(?![.,]?\d)")
# One or two headings such as "MAR" and "MAY" may be tickers.
_FEWEST_HEADINGS = 3
# The header of a calendar is looked for in this many rows from the top.
_MOST_TITLE_ROWS = 50
_LONG_MONTHS = {1, 3, 5, 7, 8, 10, 12}


def _part_of_date(cell: Cell) -> tuple[str, int]:
    """Whether a label is a "year", "month" or "day", and its number. Other labels give ""."""
    text = spelled(cell).lower().rstrip(".")
    if text in MONTHS:
        return "month", MONTHS[text]
    if _YEAR.fullmatch(text):
        return "year", int(text)
    if month := re.fullmatch(r"(\d\d?) ?[月월]份?", text):
        return "month", int(month[1])
    return ("day", int(text)) if re.fullmatch(r"0?[1-9]|[12]\d|3[01]", text) else ("", 0)


def _has_short_months(days: list[Row]) -> bool:
    """Whether these are 31 rows of days, of which the last is empty in just the short months."""
    if [_part_of_date(row.at(0))[1] for row in days] != list(range(1, 32)):
        return False
    filled = {j for j in range(1, 13) if not is_missing(days[-1].at(j))}
    return len(filled) >= _FEWEST_HEADINGS and filled <= _LONG_MONTHS


def _headings(rows: list[Row], i: int) -> dict[int, tuple[str, int]]:
    """The part of a date that heads each column, if row i is the header of a calendar."""
    row, below = rows[i], rows[i + 1 : i + 32]
    down = _part_of_date(below[0].at(0))[0] if below else ""
    if not down or _part_of_date(row.at(0))[0] == down:
        return {}
    parts = {j: _part_of_date(cell) for j, cell in enumerate(row.cells) if j > 0}
    in_place = sum(part == ("month", j) for j, part in parts.items())
    # Twelve months are known by their places, even if their names are not.
    if row.at(12) != "" and (in_place >= _FEWEST_HEADINGS or _has_short_months(below)):
        return {j: ("month", j) for j in range(1, 13)}
    for across in ("year", "day") if down == "month" else ("month",):
        headings = {j: part for j, part in parts.items() if part[0] == across}
        # A calendar may have a column of totals, but most columns are its own.
        is_most = len(headings) > sum(cell != "" for cell in row.cells[1:]) / 2
        if is_most and len(set(headings.values())) == len(headings) >= _FEWEST_HEADINGS:
            return headings
    return {}


def _year_in(title: list[Row], header: Row) -> int:
    """The year of a calendar of days, from the nearest line that has any year in it."""
    for text in [spelled(header.at(0)), *(" ".join(map(spelled, x.cells)) for x in title[::-1])]:
        # A full date, such as that of the download, does not say which year is shown.
        years = set(_YEAR.findall(re.sub(r"\d+[-/.]\d+[-/.]\d+", "", text)))
        if len(years) == 1:
            return int(years.pop())
    raise ValueError(
        f"line {header.line} heads a calendar of days by months, and no line above it gives the "
        "year. Add a line with the year, or pass date_column=False to read each column as a series."
    )


def unrolled(grid: Grid, columns: str | Sequence[str] | None) -> Grid:
    """The grid with a date and a value in each row if it is a calendar, and else as it is.

    Calendars of several years may follow one another, each under its own title and header. A user
    whose `columns` name the calendar's own columns, such as "Jan", gets those.
    """
    wanted = [columns] if isinstance(columns, str) else [] if columns is None else columns
    if any(name == "all" or _part_of_date(str(name))[0] for name in wanted):
        return grid
    rows = [row for row in grid.rows if any(cell != "" for cell in row.cells)]
    first = next((i for i in range(len(rows))[:_MOST_TITLE_ROWS] if _headings(rows, i)), None)
    if first is None or grid.bulk is not None:
        return grid
    down = _part_of_date(rows[first + 1].at(0))[0]
    dated, others, title_start = [], [], 0
    for i, row in enumerate(rows[first:], start=first):
        below = rows[min(i + 1, len(rows) - 1)]
        part, number = _part_of_date(row.at(0))
        if found := _headings(rows, i):
            headings = found
            has_years = "year" in (down, *(name for name, _ in headings.values()))
            known = {"day": 1} if has_years else {"year": _year_in(rows[title_start:i], row)}
        elif part == down:
            # Only the last row may stop early. In aligned text, a blank cell shifts the rest.
            is_short = len(row.cells) <= max(headings)
            if is_short and below is not row and _part_of_date(below.at(0))[0]:
                raise ValueError(
                    f"line {row.line} of this calendar has fewer fields than its header, so their "
                    f"dates are not known: {row.quoted()}. Write NA in each empty cell."
                )
            title_start = i + 1
            for j, heading in headings.items():
                if not is_missing(row.at(j)):
                    date = known | dict([(part, number), heading])
                    text = "{year}-{month:02}-{day:02}".format(**date)
                    dated.append(Row(row.line, [text, row.at(j)]))
        elif spelled(row.at(0)).isdecimal() and not part:
            return grid  # the first column numbers the rows
        elif title_start == i and _part_of_date(below.at(0))[0] == down:
            raise ValueError(
                f"line {row.line} of this calendar starts with {row.at(0)!r}, which is not known "
                f"as a {down}. Write it in English, or pass skip_lines=[{row.line}]."
            )
        else:
            others.append(row)
    if not dated:
        return grid
    name = _YEAR.sub("", spelled(rows[0].at(0))).strip(" -–:,()") if first else ""
    notes = [*grid.notes, f"Read the calendar from line {rows[first].line} as one series."]
    if others:
        notes.append(f"Skipped {counted(len(others), 'line')} of it, such as {others[0].quoted()}.")
    header = Row(rows[first].line, ["date", name])
    body = sorted(dated, key=lambda row: spelled(row.cells[0]))
    return replace(grid, rows=[header, *body], notes=notes, header_rows=1, ends_mid_line=False)
