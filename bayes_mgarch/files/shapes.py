"""What a row of data looks like in this file, and where a second table starts below the first."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bayes_mgarch.data.date_spellings import is_date
from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.grid import Cell, Row, spelled, spread
from bayes_mgarch.files.numerals import is_missing, is_number

_DECIMALS = re.compile(r"\d[.,]\d")
_YEAR = re.compile(r"(1[6-9]|2[01])\d\d")


@dataclass
class Shape:
    """The positions at which most rows have a date, numbers and text."""

    date: int | None
    numbers: list[int]
    every_date: list[int]  # several, if each series has its own
    texts: list[int]

    def values(self, row: Row) -> list[Cell]:
        return [row.at(j) for j in self.numbers if not is_missing(row.at(j))]

    def fits(self, row: Row) -> bool:
        """Whether this is a sound row of data."""
        numeric = [is_number(cell) for cell in self.values(row)]
        if self.date is None:
            return bool(numeric) and all(numeric)
        return is_date(spelled(row.at(self.date))) and any(numeric)

    def resembles(self, row: Row) -> bool:
        """Whether this may be a damaged row of data, which must not pass for a title or footer."""
        numbers = [cell for cell in self.values(row) if is_number(cell)]
        if self.date is None:
            return bool(numbers) or all(map(is_missing, row.cells))
        date = spelled(row.at(self.date))
        return (
            is_date(date)
            or bool(re.fullmatch(r"\d[-\d/.: ]*", date))
            or (bool(numbers) and bool(re.search(r"\d", date)))
            or any(_DECIMALS.search(spelled(cell)) for cell in numbers)
        )


def shape_of(rows: list[Row]) -> Shape:
    """The usual shape of these rows.

    A column counts as numbers if it has over a tenth as many as the fullest column has values, and
    as the dates or as text if it has half as many.
    """
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    texts: Counter[int] = Counter()
    sample = spread(rows)
    for row in sample:
        for j, cell in enumerate(row.cells):
            if is_date(spelled(cell)):
                dates[j] += 1
            elif is_number(cell):
                numbers[j] += 1
            elif not is_missing(cell):
                texts[j] += 1
    most = max((dates + numbers).values(), default=0)
    dated = [j for j in sorted(dates) if dates[j] > numbers[j] and dates[j] >= most / 2]
    date = dated[0] if dated else None
    # A number or two in a column of text are a title's or a footer's.
    return Shape(
        date,
        [j for j in sorted(numbers) if j not in dated and numbers[j] > most / 10],
        [j for j in sorted(dates) if dates[j] > max(numbers[j], most / 10)],
        [j for j in sorted(texts) if texts[j] > max(most / 2, 2)],
    )


def is_comment(row: Row) -> bool:
    return bool(re.match(r"#(?![A-Z/0]+[!?]?$)", spelled(row.cells[0])))  # but not #N/A or #REF!


def is_metadata(cells: Sequence[Cell]) -> bool:
    """Whether a row above the data gives a fact about each series, such as its unit or source."""
    return vocabulary.key(spelled(cells[0])) in vocabulary.METADATA


def names_dates(row: Row) -> bool:
    """Whether a row has a heading such as "Date"."""
    return any(vocabulary.key(spelled(cell)) in vocabulary.DATE for cell in row.cells)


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
