"""Numbers as people write them: 1,234.5 and 1.234,5 and $12 and (0.46%) and 628.04M."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_mgarch.files.grid import Cell, Column, Numerals, Percent, Texts, UncalculatedFormula
from bayes_mgarch.files.vocabulary import CURRENCIES, MISSING, MISSING_MARKS

_UNIT = rf"(?:[A-Z]{{0,2}}[$€£¥₹₩₽₺]|{'|'.join(sorted(CURRENCIES))}|円|元|kr\.?|zł|Fr\.|\\)"
_EXPONENTS = {"k": 3, "K": 3, "M": 6, "B": 9, "T": 12}
# This many cells of a column outvote a slip in the decimal mark, which is then reported by line.
_VOTES_PER_COLUMN = 25
_SIGNS = str.maketrans({"−": "-", "–": "-", "▲": "-", "’": "'"})


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """A regular expression for a number with this decimal mark and this mark for thousands."""
    # Groups must be well formed, which is what tells the two marks apart. India's are in twos.
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?![\d,])"
    if decimal == ",":
        grouped = grouped.partition("|")[0]
    return re.compile(
        rf"(?P<sign>[-+]?)(?:(?P<before>{_UNIT}) ?(?P<inner>[-+]?))?"
        rf"(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?"
        rf"(?:[eEdD](?P<power>[-+]?\d{{1,3}})|(?P<size>[kKMBT]))?(?P<last>-?)"
        rf"(?: ?(?P<after>%|{_UNIT}))?",
        re.ASCII,
    )


_WRITTEN = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {mark: re.compile(rf"-?\d{{1,30}}(?:[{mark}]\d+)?").fullmatch for mark in ".,"}


def _parse(text: str, decimal: str) -> tuple[float, str] | None:
    """The value and its currency or percent sign, or None if this is no number."""
    if _PLAIN[decimal](text):
        return float(text.replace(",", ".")), ""
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1].strip()
    match = _WRITTEN[decimal].fullmatch(text)
    if match is None:
        return None
    part = match.groupdict("")
    sign = part["sign"] + part["inner"] + part["last"]
    whole = re.sub(r"\D", "", part["whole"])
    power = part["power"] or _EXPONENTS.get(part["size"], 0)
    if len(sign) > 1:
        return None
    return float(f"{sign}{whole}.{part['fraction']}e{power}"), part["before"] + part["after"]


def value_of(cell: Cell, decimal: str) -> float | None:
    parsed = _parse(cell, decimal) if isinstance(cell, str) else (cell, "")
    return None if parsed is None else parsed[0]


def any_value(cell: Cell, decimal: str = ".") -> float | None:
    """The number in a cell, read with this decimal mark or else with the other, if it has one."""
    values = (value_of(cell, mark) for mark in (decimal, ".", ","))
    return next((value for value in values if value is not None), None)


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_parse(cell, ".") or _parse(cell, ","))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and (not cell.strip(MISSING_MARKS) or cell.lower() in MISSING)


def decimal_mark(columns: Iterable[Column], chosen: list[Column]) -> str:
    """The file's decimal mark, from the cells that can be read in one way only."""
    votes = {".": 0, ",": 0}
    for column in columns:
        texts = (x for x in column.cells if isinstance(x, str) and not x.isdigit())
        readable = ([mark for mark in votes if _parse(text, mark)] for text in texts)
        for (mark,) in islice((marks for marks in readable if len(marks) == 1), _VOTES_PER_COLUMN):
            votes[mark] += 1
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])

    for column in chosen:
        for i, cell in enumerate(column.cells):
            if isinstance(cell, str) and not cell.isdigit():
                point, comma = _parse(cell, "."), _parse(cell, ",")
                if point and comma and point != comma:
                    raise ValueError(
                        f"{column.where(i)}, and nothing in the file tells whether that is "
                        f'{point[0]:.15g} or {comma[0]:.15g}. Pass decimal="." for the first, '
                        'or decimal="," for the second.'
                    )
    return "."


def plain_floats(cells: Texts, decimal: str) -> np.ndarray:
    """Convert all cells such as -12.5 at once. A cell in any other spelling is not finite."""
    if isinstance(cells, Numerals) and cells.decimal == decimal:
        return cells.values
    texts = cells.array
    if decimal == ".":
        with suppress(pa.ArrowInvalid):
            return np.array(texts.cast(pa.float64()))
    plain = pc.match_substring_regex(texts, rf"^-?\d+([{decimal}]\d+)?([eE][-+]?\d\d?)?$")
    texts = pc.replace_substring(texts, ",", ".") if decimal == "," else texts
    return np.array(pc.if_else(plain, texts, "nan").cast(pa.float64()))


def refuse_uncalculated(columns: Iterable[Column]) -> None:
    """Refuse a workbook's formulas that were saved without their values."""
    for column in columns:
        for i, cell in enumerate([] if isinstance(column.cells, Texts) else column.cells):
            if isinstance(cell, UncalculatedFormula):
                raise ValueError(
                    f"line {column.lines[i]} has a formula without a stored value in column "
                    f"{column.name!r}, as programs write them. Open the workbook in Excel or "
                    "LibreOffice and save it again, or choose other columns with columns=."
                )


def to_floats(column: Column, decimal: str, notes: list[str]) -> np.ndarray:
    """The numbers of a column in one unit, with NaN where a cell has no value."""
    cells, is_percent = column.cells, np.zeros(len(column.cells), bool)
    values = (
        plain_floats(cells, decimal) if isinstance(cells, Texts) else np.full(len(cells), np.nan)
    )
    others = np.flatnonzero(~np.isfinite(values))
    values[others], is_percent[others] = _one_by_one(column.take(others), decimal)
    if is_percent.any():
        return _in_one_unit(column.name, values, is_percent, notes)
    return values


def _in_one_unit(
    name: str, values: np.ndarray, is_percent: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Bring the cells with and without a percent sign to the same unit.

    A bare number beside 0.46% may be written as 0.46 or as 0.0046. Its typical size tells which,
    with the dividing line at a factor of 10, halfway between the two.
    """
    sizes = np.abs(values)
    marked, bare = sizes[is_percent & (sizes > 0)], sizes[~is_percent & (sizes > 0)]
    if len(bare) and len(marked) and np.median(bare) < np.median(marked) / 10:
        notes.append(
            f"Only part of {name!r} is formatted as percent; all of it was put in one unit."
        )
        if np.median(bare) > 1:  # these are prices, and the percent format is the slip
            return np.where(is_percent, values / 100, values)
        values = np.where(is_percent, values, 100 * values)
    notes.append(f"Kept {name!r} in percent: 1% is read as 1.")
    return values


def _one_by_one(column: Column, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in any spelling, and a mask of those that are marked as percentages."""
    values, is_percent = np.full(len(column.cells), np.nan), np.zeros(len(column.cells), bool)
    unit = ""
    for i, cell in enumerate(column.cells):
        if is_missing(cell):
            continue
        parsed = _parse(cell, decimal) if isinstance(cell, str) else (cell, "")
        if parsed is None and is_number(cell):
            raise ValueError(
                f"{column.where(i)}, but the decimal mark was taken to be {decimal!r}. "
                "Correct the cell, or pass decimal=."
            )
        if parsed is None or math.isinf(parsed[0]):
            raise ValueError(
                f"{column.where(i)}, which is not a finite number. Correct it, pass "
                f"na_values=[{str(cell)!r}] if it means no value, or choose others with columns=."
            )
        values[i], sign = parsed
        if sign and unit and sign != unit:
            raise ValueError(
                f"{column.where(i)}, where earlier values are in {unit}. "
                f"Correct it, or pass skip_lines=[{column.lines[i]}]."
            )
        unit = unit or sign
        is_percent[i] = sign == "%" or isinstance(cell, Percent)
    return values, is_percent
