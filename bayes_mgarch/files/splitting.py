"""From text to cells: separated, or aligned with spaces."""

import csv
import re
from collections import Counter

from bayes_mgarch.files.dates import CLOCK, is_date
from bayes_mgarch.files.grid import Cell, Grid, Row, spread
from bayes_mgarch.files.numerals import is_missing, is_number
from bayes_mgarch.files.vocabulary import MONTHS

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


def split(text: str, separator: str | None, decimal: str | None, skip: set[int]) -> Grid:
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS
    if "\0" in text:
        raise ValueError("this is not text, xlsx or Parquet. If it is text, pass encoding=.")
    if re.match(r"\s*(?:<[!?]|<html|<table|\{\s*\"|\[\s*[\[{])", text[:1000], re.IGNORECASE):
        raise ValueError("this is a web page, XML or JSON. Download or save the table as CSV.")
    lines = [
        "" if number in skip or _RULE.fullmatch(line) else line
        for number, line in enumerate(re.split(r"\r?\r?\n|\r", text), start=1)
    ]
    if declared := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""

    sample = spread([line for line in lines if re.search(r"\d", line)])
    separator = separator or _separator(lines, sample, decimal)
    rows = _aligned(lines, sample) if separator == " " else _separated(lines, separator)
    # Whoever writes decimal commas between commas has to quote the numbers.
    plain = separator == "," and not any(map(_QUOTED_THOUSAND.search, sample))
    return Grid(rows, decimal="." if plain else None, ends_mid_line=lines[-1] != "")


def _separator(lines: list[str], sample: list[str], decimal: str | None) -> str:
    # Commas and spaces also occur inside numbers and dates, so they come last.
    bare = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    fitting = [mark for mark in "\t;|," if sum(mark in line for line in bare) > len(bare) / 2]
    if not fitting:
        return " "

    def score(mark: str) -> float:
        rows = (_words(line) if mark == " " else _fields(line, mark) for line in sample)
        cells = [cell for row in rows for cell in row if not is_missing(cell)]
        return sum(is_number(cell) or is_date(cell) for cell in cells) / max(len(cells), 1)

    best = max([*fitting, " "] if fitting == [","] else fitting, key=score)
    numbers = [line for line in sample if is_number(line.strip())]
    if best != "," or len(numbers) < 0.9 * len(sample):
        return best

    # Is 21000,26 one column or two? A header tells.
    first = lines.index(numbers[0])
    header = [line for line in lines[:first] if line.strip() and not is_number(line.strip())]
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


def _separated(lines: list[str], separator: str) -> list[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for fields in reader:
            # A heading may be wrapped, but an open quote swallows the rows that follow it.
            extra = reader.line_num - line
            if fields and (extra or reader.line_num == len(lines)):
                quotes = sum(text.count('"') for text in lines[line - 1 : reader.line_num])
                if extra > 5 or quotes % 2:
                    raise csv.Error
                fields = [field.replace("\n", " ") for field in fields]
            rows.append(Row(line, [field.strip() for field in fields]))
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} has {lines[line - 1][:60]!r}, with a quotation mark or a field that "
            f"does not end. Correct it, or pass skip_lines=[{line}]."
        ) from None
    return rows


def _words(line: str) -> list[str]:
    pattern = _WORD_OR_GROUPS if "  " in line else _WORD
    return [match[0].strip('"') for match in pattern.finditer(line)]


def _aligned(lines: list[str], sample: list[str]) -> list[Row]:
    widths = Counter(len(_words(line)) for line in sample)
    width = max(widths, key=lambda count: widths[count], default=1)
    rows = []
    for number, line in enumerate(lines, start=1):
        words = _words(line)
        if len(words) != width and not all(is_number(x) or is_date(x) for x in words):
            # Headings such as "Adj Close", and sentences, are set off by wider gaps.
            phrases = re.split(r" {2,}|\t", line.strip())
            if len(phrases) == width or len(words) > width or len(phrases) > 1:
                words = [phrase.strip('"') for phrase in phrases]
        cells: list[Cell] = [*words]
        rows.append(Row(number, cells))
    return rows
