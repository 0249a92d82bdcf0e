"""Set aside the ordinary lines of a long file, and let Arrow split them.

A line is ordinary if it has the usual number of fields, a number among them, and no quotation mark
out of place. The layout is worked out from the other lines, their neighbours, both ends and a
sample. The cells of all lines are then checked alike, column by column. Where the file
holds nothing but plain numbers, Arrow parses them too, which shows that the lines are ordinary.
"""

from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayes_mgarch.files.grid import Bulk, Column, Numerals, Texts, spread
from bayes_mgarch.files.numerals import plain_floats

# A file with fewer lines is quick enough to split in Python.
SHORTEST = 2000
# These lines always go to the layout's rules: this many at each end, where titles and footers
# are, a sample of this size from in between, and this many on each side of an odd line.
_ENDS = 100
_SAMPLE = 400
_NEIGHBOURS = 2
# The pattern for a line of more fields would exceed the limit of Arrow's regular expressions.
_MOST_FIELDS = 1000
_WORD = r"[-+.]?\d[-+./:\deE]*"
_GAPS = ["NA", "N/A", "NaN", "nan", "null"]


def set_aside(lines: pa.Array, separator: str, width: int) -> Bulk | None:
    """The ordinary lines of a long file, split into `width` columns, or None if that does not pay.

    Each of the `lines` but the last ends in a newline.
    """
    if len(lines) < SHORTEST or separator not in " \t;|," or not 0 < width < _MOST_FIELDS:
        return None
    has_commas = separator in "\t;|" and any("," in str(x) for x in spread(Texts(lines)))
    decimal = "," if has_commas else "."
    values = _numbers(_text(lines[_ENDS:-_ENDS]), separator, width, decimal)
    if values is None:
        ordinary = _ordinary(lines, separator, width)
    else:
        ordinary = np.pad(np.logical_or.reduce([np.isfinite(x) for x in values]), _ENDS)
    # A header that is repeated further down may consist of numbers.
    ordinary &= ~pc.is_in(lines, lines[:_ENDS]).to_numpy(zero_copy_only=False)
    odd = np.flatnonzero(~ordinary)
    if (pc.count_substring(lines.take(odd[odd >= _ENDS]), '"').to_numpy() % 2).any():
        return None  # a field may span lines

    is_aside = ordinary
    for step in range(-_NEIGHBOURS, _NEIGHBOURS + 1):
        is_aside[np.clip(odd + step, 0, len(lines) - 1)] = False
    is_aside[:_ENDS] = is_aside[-_ENDS:] = is_aside[:: len(lines) // _SAMPLE] = False
    if not is_aside.any():
        return None
    places = np.flatnonzero(is_aside)
    if values is None:
        columns = _columns(lines.filter(is_aside), separator, width)
        return Bulk(places + 1, list(map(Texts, columns)))

    def text_of(j: int, rows: np.ndarray) -> pa.Array:
        fields = pc.split_pattern(lines.take(places[rows]), separator)
        return pc.utf8_trim_whitespace(pc.list_element(fields, j))

    kept = is_aside[_ENDS:-_ENDS]
    numbers = [Numerals(x[kept], decimal, partial(text_of, j)) for j, x in enumerate(values)]
    return Bulk(places + 1, [*numbers])


def merged(columns: list[Column], bulk: Bulk) -> list[Column]:
    """The columns of the lines that were looked at, with those set aside put back among them."""
    places = np.searchsorted(bulk.lines, columns[0].lines)
    lines = np.insert(bulk.lines, places, columns[0].lines)
    return [
        Column(column.name, _inserted(rest, places, column.texts()), lines)
        for column, rest in zip(columns, bulk.columns, strict=False)
    ]


def _inserted(cells: Texts, places: np.ndarray, texts: pa.Array) -> Texts:
    """The cells with `texts` inserted before the given `places`, as `np.insert` would do it."""
    new_places = places + np.arange(len(places))

    def text_of(rows: np.ndarray) -> pa.Array:
        before = np.searchsorted(new_places, rows)
        is_new = new_places.take(before, mode="clip") == rows
        old = cells.take((rows - before).clip(max=len(cells) - 1)).array
        return pc.replace_with_mask(old, is_new, texts.take(before[is_new]))

    if not isinstance(cells, Numerals):
        order = np.insert(np.arange(len(cells)), places, len(cells) + np.arange(len(texts)))
        return Texts(pa.concat_arrays([cells.array, texts]).take(order))
    values = np.insert(cells.values, places, plain_floats(Texts(texts), cells.decimal))
    return Numerals(values, cells.decimal, text_of)


def _text(lines: pa.Array) -> pa.Buffer:
    """The lines as one text, which is how Arrow holds them."""
    _, offsets, text = lines.buffers()
    starts = np.frombuffer(offsets, np.int32)[lines.offset :]
    return text[starts[0] : starts[len(lines)]]


def _parsed(
    text: pa.Buffer, fields: Any, width: int, kind: pa.DataType, **spelling: Any
) -> pa.Table:
    """Arrow's table of `width` columns of one type, from a text without a header."""
    names = [str(j) for j in range(width)]
    rows = pyarrow.csv.ReadOptions(column_names=names, use_threads=False)
    cells = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, kind), **spelling)
    return pyarrow.csv.read_csv(pa.BufferReader(text), rows, fields, cells)


def _numbers(text: pa.Buffer, separator: str, width: int, decimal: str) -> list[np.ndarray] | None:
    """The columns as floats, if every line has `width` fields of plain numbers or gaps."""
    gaps = _GAPS if separator == " " else [*_GAPS, ""]  # two spaces enclose no field
    fields = pyarrow.csv.ParseOptions(
        delimiter=separator, quote_char=False, ignore_empty_lines=False
    )
    try:
        table = _parsed(text, fields, width, pa.float64(), null_values=gaps, decimal_point=decimal)
    except pa.ArrowInvalid:
        return None
    return [column.to_numpy() for column in table.columns]


def _ordinary(lines: pa.Array, separator: str, width: int) -> np.ndarray:
    """A mask of the lines that have `width` well-formed fields, with a number among them."""
    fits = _matches(lines, _pattern(separator, width))
    if separator == " ":
        return fits
    return fits & _matches(lines, rf'(^|[{separator}]) *"?[-+$]?\d[\d.,]*%?"? *([{separator}\n])')


def _matches(lines: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(lines, pattern).to_numpy(zero_copy_only=False)


def _pattern(separator: str, width: int) -> str:
    """A regular expression for a line of `width` fields."""
    if separator == " ":
        return rf"^[ \t]*{_WORD}([ \t]+{_WORD}){{{width - 1}}}[ \t]*\n"
    first = rf'( *([^{separator}"# ][^{separator}"]*)?|"([^"# ][^"]*)?")'  # which is no comment
    return rf'^{first}([{separator}]([^{separator}"]*|"[^"]*")){{{width - 1}}}\n'


def _columns(lines: pa.Array, separator: str, width: int) -> list[pa.Array]:
    """The text of ordinary lines, by column."""
    if separator == " ":
        words = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        return [pc.list_element(words, j) for j in range(width)]
    table = _parsed(_text(lines), pyarrow.csv.ParseOptions(delimiter=separator), width, pa.string())
    return [pc.utf8_trim_whitespace(column).combine_chunks() for column in table.columns]
