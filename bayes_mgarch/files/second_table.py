"""Where a table ends and another begins under it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from bayes_mgarch.data.date_spellings import is_date
from bayes_mgarch.files.grid import Cell, Row, spelled
from bayes_mgarch.files.shapes import Shape, is_comment, names_dates

_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")


class SecondTable(NamedTuple):
    position: int
    note: str
    may_go_on: bool  # whether its rows could as well continue the first table


def end_of_first_table(
    body: list[Row], repeats: list[list[Cell]], shape: Shape
) -> SecondTable | None:
    """Where a second table starts among the rows of `body`, or None if there is only one.

    `repeats` are the title and the header, which start no new table if they come again. If the
    second table is over twice as long as the first, it is more likely the one wanted, and the file
    is refused.
    """
    breaks = _breaks(body, repeats, shape)
    if (found := next(breaks, None)) is None:
        return None
    (end, resumed), (second_end, _) = found, next(breaks, (len(body), 0))
    line = body[end].line
    start = f"line {line} starts another table, with {body[end].quoted()}"
    if body[second_end - 1].line - body[resumed].line > 2 * (body[end - 1].line - body[0].line + 1):
        raise ValueError(
            f"{start}, which is far longer than the one above it. Save the table that you need in "
            f"a file of its own, or pass skip_lines=range(1, {line}) for the second."
        )
    labels = [_label(row, shape) for row in body[:end]]
    following = _label(body[resumed], shape)
    may_go_on = following not in labels and not _turns_annual(labels[-1], following)
    return SecondTable(end, f"Read the first table alone: {start}.", may_go_on)


def _label(row: Row, shape: Shape) -> str:
    return spelled(row.at(shape.date or 0))


def _turns_annual(before: str, after: str) -> bool:
    """Whether a year follows a day or a month, as where annual figures follow monthly ones."""
    period = is_date(before) or bool(re.fullmatch(rf"{_YEAR.pattern}(0[1-9]|1[0-2])", before))
    return period and bool(_YEAR.fullmatch(after))


def _breaks(body: list[Row], repeats: list[list[Cell]], shape: Shape) -> Iterator[tuple[int, int]]:
    """The positions at which a table ends and the next one's data begin."""
    last = 0  # the latest row of data
    for i, row in enumerate(body[1:], start=1):
        label, unbroken = _label(row, shape), i == last + 1
        if unbroken and label[:1].isdigit() and not _YEAR.fullmatch(label):
            last = i
        elif shape.resembles(row) and row.cells not in repeats:
            gap = row.line > body[last].line + 1
            if gap and _starts_table(body[last : i + 1], repeats, shape):
                yield last + 1, i
            last = i


def _starts_table(rows: list[Row], repeats: list[list[Cell]], shape: Shape) -> bool:
    """Whether a new table starts between the first and the last of these rows, which are data."""
    before, *between, after = rows
    if _turns_annual(_label(before, shape), _label(after, shape)):
        return True
    if all(row.cells in repeats or is_comment(row) for row in between):
        return False
    headers = [row for row in between if shape.values(row) and not is_comment(row)]
    # A single row of words, such as "suspended", is rather a damaged row of data.
    set_off = between[0].line > before.line + 1 or (shape.date is not None and len(between) > 1)
    return any(set_off or names_dates(row) or row.cells in repeats for row in headers)
