"""Find the table in a grid: what is title, what is header, what is data and what is footer."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import pyarrow.compute as pc

from bayes_mgarch.data.date_spellings import is_date
from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.grid import Bulk, Cell, Grid, Row, spelled, spread
from bayes_mgarch.files.numerals import is_missing, is_number
from bayes_mgarch.files.shapes import (
    Shape,
    end_of_first_table,
    is_comment,
    is_metadata,
    names_dates,
    shape_of,
)
from bayes_mgarch.support.wording import counted

_CODE = re.compile(r"\d{4,6}|\d\d?M")
# A first or last row is compared with this many of its neighbours.
_ROWS_COMPARED = 50
# Where trailing zeros are dropped, this many equally long numbers in a row are a 1.5% chance.
_FEWEST_EQUAL_DECIMALS = 40


@dataclass
class Table:
    """The header and the data that were found in a grid."""

    header: list[list[str]]  # top row first; these and the body's rows all have the same length
    body: list[Row]
    remarks: list[Row] = field(default_factory=list)  # every row that is not data
    notes: list[str] = field(default_factory=list)
    doubt: str = ""  # a note that deserves a warning
    bulk: Bulk | None = None  # further rows of the body


def find_table(grid: Grid, header_rows: int | None) -> Table:
    """The table in a grid. `header_rows` is None unless the user or the format has settled it."""
    table = _among(grid.rows, header_rows, grid.ends_mid_line)
    if grid.bulk is None or _takes_in(table, grid.bulk):
        return replace(table, bulk=grid.bulk)
    return _among(sorted(grid.rows + grid.bulk.rows()), header_rows, grid.ends_mid_line)


def _takes_in(table: Table, bulk: Bulk) -> bool:
    """Whether the lines of a long file that were set aside are all rows of this table."""
    width = len(table.body[0].cells)
    inside = table.body[0].line < bulk.lines[0] and bulk.lines[-1] < table.body[-1].line
    overhang = any(pc.any(pc.not_equal(x.array, "")).as_py() for x in bulk.columns[width:])
    return inside and len(bulk.columns) >= width and not overhang


def _among(rows: list[Row], header_rows: int | None, ends_mid_line: bool) -> Table:
    """The table among these rows.

    The data run from the first row that has the usual shape to the last that resembles it. A
    damaged row at either end is kept, so that it is reported and does not pass for a title or
    footer.
    """
    rows = [row for row in rows if any(cell != "" for cell in row.cells)]
    if not rows:
        raise ValueError("the file is empty.")
    shape = shape_of(rows)
    fitting = (i for i in range(header_rows or 0, len(rows)) if shape.fits(rows[i]))
    start = next(fitting, None)
    if start is None:
        raise ValueError(
            f"found no rows of numbers; line {rows[-1].line} has {rows[-1].quoted()}. "
            "If the columns were not told apart, pass separator=."
        )
    stop = next(i for i in range(len(rows), start, -1) if _ends_data(rows[i - 1], shape, i - start))
    while start > (header_rows or 0) and _precedes_data(rows, start - 1, shape):
        start -= 1

    if header_rows is None:
        header = _header(rows[:start], shape)
        if not header and _may_be_names(rows[start:stop]):
            raise ValueError(
                f"line {rows[start].line} has {rows[start].quoted()}, which may be names or "
                "values. Pass header_rows=1 for names, or header_rows=0 for values."
            )
    else:
        if header_rows and not _header(rows[:start], shape) and not shape.fits(rows[start - 1]):
            start += _may_be_names(rows[start:stop])  # below a title
        header = rows[start - header_rows : start]
    # Pasting two downloads together repeats the header, and perhaps the title.
    repeats = [row.cells for row in rows[:start]]
    table = Table([], [])
    if second := end_of_first_table(rows[start:stop], repeats, shape):
        stop, note = start + second.position, second.note
        table.notes, table.doubt = [note], note if second.may_go_on else ""
        shape = shape_of(rows[start:stop])
    body = rows[start:stop]
    for place, skipped in ("above", rows[: start - len(header)]), ("below", rows[stop:]):
        if skipped and not (second and place == "below"):
            table.notes.append(
                f"Skipped {counted(len(skipped), 'line')} {place} the table, "
                f"from line {skipped[0].line}: {skipped[0].quoted()}."
            )

    data = [row for row in body if row.cells not in repeats and not is_comment(row)]
    if not data:
        raise ValueError(f"found only names and comments, such as {body[0].quoted()}.")
    if inside := len(body) - len(data):
        table.notes.append(f"Skipped {counted(inside, 'comment or header line')} inside.")
    if ends_mid_line and data[-1] is rows[-1]:
        _refuse_cut_number(data)
    table.header, table.body = _squared(header, data, shape)
    table.remarks = rows[:start] + rows[stop:]
    return table


def _ends_data(row: Row, shape: Shape, count: int) -> bool:
    """Whether this row can be the last row of data, which would then have `count` rows."""
    if count == 1:
        return True
    # A company may be called Total.
    named = shape.texts if shape.date is not None and shape.fits(row) else []
    labels = [vocabulary.key(spelled(x)) for j, x in enumerate(row.cells) if j not in named]
    if is_comment(row) or vocabulary.TOTAL.intersection(labels):
        return False
    if shape.date is None:
        return shape.resembles(row) or any(map(_is_spoiled_number, shape.values(row)))
    date = spelled(row.at(shape.date))
    if is_missing(date):
        return any(map(is_number, shape.values(row)))
    return bool(re.search(r"\d", date)) and shape.resembles(row)


def _is_spoiled_number(cell: Cell) -> bool:
    """Whether a cell is a failed number, such as "1.25 est", "inf" or "#DIV/0!"."""
    text = spelled(cell)
    short = len(text.split()) < 3 and bool(re.search(r"\d[.,]\d\d", text))
    return short or bool(re.fullmatch(r"(?i:[-+]?inf(?:inity)?)|#[A-Z/0]+[!?]", text))


def _precedes_data(rows: list[Row], i: int, shape: Shape) -> bool:
    """Whether row i, just above the data, is itself a damaged row of data."""
    row = rows[i]
    if is_comment(row) or names_dates(row) or is_metadata(row.cells):
        return False
    if shape.date is None and i > 0 and any(map(_is_spoiled_number, shape.values(row))):
        return True
    return shape.resembles(row)


def _header(above: list[Row], shape: Shape) -> list[Row]:
    """The header: the unbroken run of rows just above the data that have text over its columns."""
    header: list[Row] = []
    for row in reversed(above):
        if header and header[0].line - row.line > 1 and any(shape.values(x) for x in header):
            break
        says = any(row.at(j) != "" for j in shape.numbers)
        says |= sum(row.at(j) != "" for j in shape.every_date) > 1  # tickers, over their dates
        alone = sum(cell != "" for cell in row.cells) == 1
        only_name = not header and shape.date is None and shape.numbers == [0]
        is_title = alone and row.at(0) != "" and not only_name
        # pandas gives the name of the index a row of its own, below the other names.
        names_index = not header and names_dates(row)
        is_empty_fact = is_metadata(row.cells) and len(row.cells) > 1
        if not names_index and not is_empty_fact and (is_title or not says):
            break
        header.insert(0, row)
    return header


def _may_be_names(body: list[Row]) -> bool:
    """Whether the first row may be names, although it spells numbers.

    Tokyo's tickers, maturities such as 3M and pandas' default names all do. They stand out if fewer
    than a fifth of the cells below them are whole numbers.
    """
    first = {j: spelled(cell) for j, cell in enumerate(body[0].cells) if cell != ""}
    names = list(first.values())
    codes = all(map(_CODE.fullmatch, names)) and len(set(names)) == len(names)
    counts = names == [str(j) for j in range(len(names))]
    below = [spelled(row.at(j)) for row in body[1:_ROWS_COMPARED] for j in first]
    alike = [text.rstrip("M").isdigit() for text in below]
    return (codes or counts) and sum(alike) < len(alike) / 5


def _refuse_cut_number(body: list[Row]) -> None:
    """Refuse a last number with fewer decimals than all those above it.

    A download that broke off inside its last number leaves a row that looks whole.
    """
    j = len(body[-1].cells) - 1
    texts = [spelled(row.at(j)) for row in body[-_ROWS_COMPARED:]]
    if texts[-1] and is_missing(texts[-1]):
        return
    if texts[-1]:  # an empty cell is suspect only in a column without gaps
        texts = [text for text in texts if not is_missing(text)]
    places = [len(m[1]) if (m := re.search(r"[.,](\d+)$", text)) else 0 for text in texts]
    are_even = len(places) > _FEWEST_EQUAL_DECIMALS and len(set(places[:-1])) == 1
    if are_even and places[-1] < places[0]:
        raise ValueError(
            f"line {body[-1].line} ends the file in {texts[-1]!r}, where other rows have "
            f"{places[0]} decimals, so it seems cut short. Download it again, or pass "
            f"skip_lines=[{body[-1].line}]. If the value is right, end the line."
        )


def _squared(header: list[Row], body: list[Row], shape: Shape) -> tuple[list[list[str]], list[Row]]:
    """The header and the data with rows of one length.

    A row with too few or too many fields is refused, as its cells may be in the wrong columns.
    """
    if len(shape.every_date) > 1:  # a row may stop where a series with its own dates has ended
        ends = {j - spacer for j in shape.every_date[1:] for spacer in (0, 1)} - {1}
        full = max(len(row.cells) for row in spread(body))
        body = [_padded(row, full) if len(row.cells) in ends - {full} else row for row in body]
    lengths = Counter(len(row.cells) for row in body if len(row.cells) > 1)
    usual = lengths.most_common(1)[0][0] if lengths else 1
    if shape.date is None and sum(lengths.values()) < len(body) / 2:
        usual = 1
    whole = [row for row in body if len(row.cells) == usual]
    width = max(_length(row) for row in whole)  # without a separator at the end of each line
    named = max(map(_length, header), default=0)

    for row in body:
        if len(row.cells) == 1 and row is not body[-1] and is_date(spelled(row.cells[0])):
            continue  # a holiday
        if len(row.cells) < width or _length(row) > width:
            raise ValueError(
                f"line {row.line} has {counted(len(row.cells), 'field')} where others have "
                f"{usual}: {row.quoted()}. Correct it, or pass skip_lines=[{row.line}]."
            )

    levels = [[spelled(cell) for cell in row.cells] for row in header]
    if header and max(map(len, levels)) < width:
        levels = _headings_for_row_names(header, whole, width, shape)
    width = max(width, named)
    levels = [(level + [""] * width)[:width] for level in levels]
    return levels, [row if len(row.cells) == width else _padded(row, width) for row in body]


def _headings_for_row_names(
    header: list[Row], body: list[Row], width: int, shape: Shape
) -> list[list[str]]:
    """A header that is one name short, moved to the right.

    R and pandas write no heading over the row names. Any other shortfall is an error.
    """
    longest = max(header, key=_length)
    first = [spelled(row.at(0)) for row in body[:3]]
    labelled = shape.date == 0 or 0 not in shape.numbers or first in (list("012"), list("123"))
    labelled |= all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", cell) for cell in first)  # months
    torn = any(  # 1,234.5 without quotes
        all(is_number(f"{row.at(j)},{row.at(j + 1)}") for row in spread(body))
        for j in shape.numbers[:-1]
    )
    if _length(longest) != width - 1 or not labelled or torn or names_dates(longest):
        cure = f"Pass separator=, or pass skip_lines=[{longest.line}] and names=."
        if torn:  # under other names, each half of a number would pass for a series
            cure = "Its numbers seem to contain the separator. Save it with them in quotes."
        raise ValueError(
            f"line {longest.line} has {counted(_length(longest), 'name')}, but line "
            f"{body[0].line} has {width} fields: {body[0].quoted()}. {cure}"
        )
    return [[*map(spelled, x.cells if names_dates(x) else ["", *x.cells])] for x in header]


def _length(row: Row) -> int:
    """The number of cells in a row, without the empty ones at its end."""
    length = len(row.cells)
    while length and row.cells[length - 1] == "":
        length -= 1
    return length


def _padded(row: Row, width: int) -> Row:
    return Row(row.line, [row.at(j) for j in range(width)])
