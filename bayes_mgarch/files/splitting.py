"""From text to cells: separated, or aligned with spaces."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mgarch.data.date_spellings import CLOCK, MONTHS, is_date
from bayes_mgarch.files.bulk import set_aside
from bayes_mgarch.files.grid import SAMPLE_SIZE, Cell, Grid, Row, Texts, is_among, spread
from bayes_mgarch.files.numerals import is_missing, is_number

_MONTH = rf"(?i:{'|'.join(MONTHS)})\.?"
# Quoted text, dates, times and amounts keep the spaces inside them.
_WORDS = (
    rf'"[^"]*"|(?:\d\d?\.? {_MONTH}|{_MONTH} \d\d?,?) \d{{4}}(?![^ \t])'
    rf"|{CLOCK}(?![^ \t])|(?:[$€£¥] )?[^ \t]+(?: [%€](?![^ \t]))?"
)
_WORD = re.compile(_WORDS)
_WORD_OR_GROUPS = re.compile(rf"-?[1-9]\d{{0,2}}(?: \d{{3}})+,\d+(?: [%€])?|{_WORDS}")
_RULE = re.compile(r"```\w*|[-=+|: ]*(?:----|====|--- ?\|)[-=+|: ]*")
_QUOTED_THOUSAND = re.compile(r'"[^",]*\d\.\d{3}[^",\d]*"|"[^"]*\d,\d[^"]*"')
# A heading may be wrapped over this many more lines. A longer field has an unclosed quote.
_MOST_WRAPPED_LINES = 5
# If this share of the lines could each be one number, the comma may be a decimal mark.
_LEAST_SHARE_OF_LONE_NUMBERS = 0.9


def split(text: str, separator: str | None, decimal: str | None, skip: Sequence[range]) -> Grid:
    """The cells of a text file. The separator is worked out unless it is given."""
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        raise ValueError(
            "this is not text, a workbook, Parquet or Stata. If it is text, pass encoding=."
        )
    if re.match(r"\s*(?:<[!?]|<html|<table|\{\s*\"|\[\s*[\[{])", text[:1000], re.IGNORECASE):
        raise ValueError("this is a web page, XML or JSON. Download or save the table as CSV.")
    lines = _blanked(_lines(text), skip)
    if declared := re.fullmatch(r'"?sep=(.)"?[,;]*', _bare(lines[:1])[0].as_py(), re.IGNORECASE):
        separator, lines = separator or declared[1], _blanked(lines, [range(1, 2)])

    sample = _with_digits(lines)
    separator = separator or _separator(lines, sample, decimal)
    counts = (len(_words(x) if separator == " " else _fields(x, separator)) for x in sample)
    widths = Counter(counts)
    width = max(widths, key=lambda count: widths[count], default=1)

    bulk = set_aside(lines, separator, width)
    is_left = np.ones(len(lines), bool)
    if bulk is not None:
        is_left[bulk.lines - 1] = False
    numbers = np.flatnonzero(is_left) + 1
    left = _bare(lines.take(numbers - 1)).to_pylist()
    rest = ["" if _RULE.fullmatch(line) else line for line in left]
    if separator == " ":
        rows = _aligned(rest, numbers.tolist(), width)
    else:
        rows = _separated(rest, numbers.tolist(), separator)
    # Whoever writes decimal commas between commas has to quote the numbers.
    plain = separator == "," and not any(map(_QUOTED_THOUSAND.search, sample))
    return Grid(rows, decimal="." if plain else None, ends_mid_line=rest[-1] != "", bulk=bulk)


def _lines(text: str) -> pa.Array:
    """The lines of a text. Each but the last keeps its newline, so that no copy is needed."""
    for ending in "\r\n", "\r\n", "\r":  # some programs end a line with \r\r\n
        text = text.replace(ending, "\n") if "\r" in text else text
    raw = text.encode()
    newlines = np.flatnonzero(np.frombuffer(raw, np.uint8) == ord("\n"))
    starts = np.concatenate([[0], newlines + 1, [len(raw)]], dtype=np.int32)
    return pa.StringArray.from_buffers(len(newlines) + 1, pa.py_buffer(starts), pa.py_buffer(raw))


def _bare(lines: pa.Array) -> pa.Array:
    return pc.ascii_rtrim(lines, "\n")


def _with_digits(lines: pa.Array) -> list[str]:
    """A sample of the lines that have a digit."""
    for some in lines[:: len(lines) // (10 * SAMPLE_SIZE) + 1], lines:
        found = some.filter(pc.match_substring_regex(some, r"\p{Nd}"))
        if len(found) > len(some) / 2:
            break
    return [str(line).rstrip("\n") for line in spread(Texts(found))]


def _blanked(lines: pa.Array, numbers: Sequence[range]) -> pa.Array:
    """The lines, with those of these numbers made empty so that the others keep their numbers."""
    if not numbers:
        return lines
    return pc.if_else(is_among(np.arange(1, len(lines) + 1), numbers), "\n", lines)


def _separator(lines: pa.Array, sample: list[str], decimal: str | None) -> str:
    """The separator that turns most cells of the `sample` into numbers or dates.

    A space stands for columns that are aligned with spaces.
    """
    # Commas and spaces also occur inside numbers and dates, so they come last.
    bare = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    fitting = [mark for mark in "\t;|," if sum(mark in line for line in bare) > len(bare) / 2]
    if not fitting:
        return " "

    def score(mark: str) -> float:
        rows = (_words(line) if mark == " " else _fields(line, mark) for line in sample)
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        return sum(is_number(cell) or is_date(cell) for cell in cells) / max(len(cells), 1)

    best = max(fitting, key=score) if len(fitting) > 1 else fitting[0]
    if fitting == [","] and any(" " in line or "\t" in line for line in sample):
        best = max(", ", key=score)
    numbers = [line for line in sample if is_number(line.strip())]
    if best != "," or len(numbers) < _LEAST_SHARE_OF_LONE_NUMBERS * len(sample):
        return best

    # Is 21000,26 one column or two? A header tells.
    first = pc.index(_bare(lines), numbers[0]).as_py()
    above = [line.strip() for line in lines[:first].to_pylist()]
    header = [line for line in above if line and not is_number(line) and not _RULE.fullmatch(line)]
    if header:
        return "," if "," in header[-1] else " "
    if decimal == ",":
        return " "
    raise ValueError(
        f"line {first + 1} has {numbers[0].strip()!r}, which may be one number or two. "
        'Pass separator=" " for one, or separator="," for two.'
    )


def _fields(line: str, separator: str) -> list[str]:
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # reported with its line once the separator is settled
        return []
    return [field.strip() for field in fields]


def _separated(lines: list[str], numbers: list[int], separator: str) -> list[Row]:
    """The rows of separated lines, by the quoting rules of CSV. `numbers` numbers the lines."""
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for fields in reader:
            # A heading may be wrapped, but an open quote swallows the rows that follow it.
            extra = reader.line_num - line
            if fields and (extra or reader.line_num == len(lines)):
                quotes = sum(text.count('"') for text in lines[line - 1 : reader.line_num])
                if extra > _MOST_WRAPPED_LINES or quotes % 2:
                    raise csv.Error
                fields = [field.replace("\n", " ") for field in fields]
            rows.append(Row(numbers[line - 1], [field.strip() for field in fields]))
            line = reader.line_num + 1
    except csv.Error:
        number = numbers[line - 1]
        raise ValueError(
            f"line {number} has {lines[line - 1][:60]!r}, with a quotation mark or a field that "
            f"does not end. Correct it, or pass skip_lines=[{number}]."
        ) from None
    return rows


def _words(line: str) -> list[str]:
    pattern = _WORD_OR_GROUPS if "  " in line else _WORD
    return [match[0].strip('"') for match in pattern.finditer(line)]


def _aligned(lines: list[str], numbers: list[int], width: int) -> list[Row]:
    """The rows of lines that are aligned with spaces, where most lines have `width` words."""
    rows = []
    for number, line in zip(numbers, lines, strict=True):
        words = _words(line)
        if len(words) != width and not all(is_number(x) or is_date(x) for x in words):
            # Headings such as "Adj Close", and sentences, are set off by wider gaps.
            phrases = re.split(r" {2,}|\t", line.strip())
            if len(phrases) == width or len(words) > width or len(phrases) > 1:
                words = [phrase.strip('"') for phrase in phrases]
        cells: list[Cell] = [*words]
        rows.append(Row(number, cells))
    return rows
