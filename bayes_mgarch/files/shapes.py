"""What a row of data looks like in this file."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from bayes_mgarch.data.date_spellings import is_date
from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.grid import Cell, Row, spelled, spread
from bayes_mgarch.files.numerals import is_missing, is_number

_DECIMALS = re.compile(r"\d[.,]\d")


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
