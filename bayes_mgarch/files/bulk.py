"""Set aside the ordinary lines of a long file, and let Arrow split them.

A line is ordinary if it has the usual number of fields, a number among them, and no quotation mark
out of place. The layout is worked out from the other lines, their neighbours, both ends and a
sample. The cells of all lines are then checked alike, column by column.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayes_mgarch.files.grid import Bulk

SHORTEST = 2000  # lines; below this there is nothing to gain
_ENDS, _SAMPLE, _NEIGHBOURS = 100, 400, 2
_WORD = r"[-+.]?\d[-+./:\deE]*"


def set_aside(lines: pa.Array, separator: str, width: int) -> Bulk | None:
    if len(lines) < SHORTEST or separator not in " \t;|," or not 0 < width < 1000:
        return None
    ordinary = _matches(lines, _pattern(separator, width))
    if separator != " ":
        ordinary &= _matches(lines, rf'(^|[{separator}]) *"?[-+$]?\d[\d.,]*%?"? *([{separator}]|$)')
    # A header that is repeated further down may consist of numbers.
    ordinary &= ~pc.is_in(lines, lines[:20]).to_numpy(zero_copy_only=False)
    inner = lines[_ENDS:].filter(~ordinary[_ENDS:])
    if (pc.count_substring(inner, '"').to_numpy() % 2).any():  # a field may span lines
        return None

    looked_at = np.convolve(~ordinary, np.ones(2 * _NEIGHBOURS + 1), "same") > 0
    looked_at[:_ENDS] = looked_at[-_ENDS:] = looked_at[:: len(lines) // _SAMPLE] = True
    if looked_at.all():
        return None
    return Bulk(
        np.flatnonzero(~looked_at) + 1, _columns(lines.filter(~looked_at), separator, width)
    )


def _matches(lines: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(lines, pattern).to_numpy(zero_copy_only=False)


def _pattern(separator: str, width: int) -> str:
    if separator == " ":
        return rf"^[ \t]*{_WORD}([ \t]+{_WORD}){{{width - 1}}}[ \t]*$"
    first = rf'( *([^{separator}"# ][^{separator}"]*)?|"([^"# ][^"]*)?")'  # which is no comment
    return rf'^{first}([{separator}]([^{separator}"]*|"[^"]*")){{{width - 1}}}$'


def _columns(lines: pa.Array, separator: str, width: int) -> list[pa.Array]:
    if separator == " ":
        words = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
        return [pc.list_element(words, j) for j in range(width)]
    text = pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer()
    names = [str(j) for j in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(text),
        pyarrow.csv.ReadOptions(column_names=names, block_size=text.size + 1, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=separator),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    return [pc.utf8_trim_whitespace(column).combine_chunks() for column in table.columns]
