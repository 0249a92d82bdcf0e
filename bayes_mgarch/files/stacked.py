"""Long tables, as databases give them: a row for each date and security."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd

from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.date_columns import Dates
from bayes_mgarch.files.grid import MAX_CELLS, Column
from bayes_mgarch.files.headings import Heading, choose, closes_by_numbers, matches
from bayes_mgarch.files.numerals import is_missing, is_number
from bayes_mgarch.files.ordering import Ordering, Piece
from bayes_mgarch.files.roles import is_clock, is_label, mostly_dates, sample_of
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.wording import counted, quoted


@dataclass
class Stack:
    """A long table's columns of tickers and dates, and what the user has asked of it."""

    tickers: Column
    dates: Column
    positions: list[int]  # of the tickers, and of any other identifiers
    wanted: list[str] = field(default_factory=list)  # tickers; none stands for all
    has_field: bool = False  # whether the user said which field to read

    def choose(
        self,
        headings: list[Heading],
        columns: str | Sequence[str] | None,
        notes: list[str],
        *,
        strict: bool,
    ) -> list[Heading]:
        """The fields to read. `columns` may name fields, securities, or both."""
        if columns is None or columns == "all":
            self.has_field = columns == "all"
            return choose(headings, columns, notes, strict=strict)
        fields, tickers = [], _coded(self.tickers)[1]
        for name in [columns] if isinstance(columns, str) else map(str, columns):
            found = [x for x in tickers if x == name]
            if not found and matches(name, headings, []):
                fields.append(name)
            elif found := found or [x for x in tickers if key(x) == key(name)]:
                self.wanted += found
            elif strict:
                raise ValueError(
                    f"there is no field or security named {name!r}. For columns=, there are "
                    f"{quoted([h.name for h in headings], 40)}, and {quoted(tickers, 40)}."
                )
        self.has_field = bool(fields)
        return choose(headings, fields or None, notes, strict=True) if fields or self.wanted else []

    def _securities(self, notes: list[str]) -> tuple[np.ndarray, list[str]]:
        """Each row's security as a position among the names, and those names.

        Spellings such as "aaa" and "AAA." count as "AAA" if they share no date with it.
        """
        codes, names = _coded(self.tickers)
        usual: dict[str, int] = {}
        for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
            name = names[code]
            if (same := usual.setdefault(key(name) or name, code)) == code:
                continue
            days = _coded(self.dates)[0]
            if not np.isin(days[codes == code], days[codes == same]).any():
                codes[codes == code] = same
                notes.append(f"Took {name!r} for {names[same]!r}.")
        return codes, names

    def side_by_side(self, frame: pd.DataFrame, ordering: Ordering) -> pd.DataFrame:
        """The long table with a row for each date and a column for each security and field."""
        codes, names = self._securities(ordering.notes)
        frame = ordering.without_holidays(frame)
        groups = {names[code]: rows for code, rows in frame.groupby(codes[frame.index], sort=False)}
        if "" in groups:
            i = groups[""].index[0]
            raise ValueError(
                f"{self.tickers.where(i)}, so its security is not known. Correct it, or pass "
                f"skip_lines=[{self.tickers.lines[i]}]."
            )
        tickers = [name for name in dict.fromkeys(self.wanted or names) if name in groups]
        if not tickers:
            raise ValueError(f"there are no values for {quoted(self.wanted or names)}.")
        frames = ordering.oldest_first([Piece(groups[name], self.dates) for name in tickers])
        ordering.doubt = ""  # a database keeps its rows in no order
        fields = list(frame) if self.has_field else _one_field(max(frames, key=len), ordering.notes)

        days = len(np.unique(np.concatenate([each.index for each in frames])))
        if days * len(tickers) * len(fields) > MAX_CELLS:
            raise ValueError(
                f"{len(tickers):,} securities on {days:,} dates pass the limit of {MAX_CELLS:,} "
                f"cells. Choose some, as in columns={tickers[:2]!r}."
            )
        ordering.notes.append(
            f"Made {counted(len(tickers), 'column')} of {quoted(fields)}, "
            f"one for each {self.tickers.name!r}."
        )
        series = {
            ticker if len(fields) == 1 else f"{name} {ticker}": each[name]
            for name in fields
            for ticker, each in zip(tickers, frames, strict=True)
        }
        return pd.concat(series, axis=1, sort=True).dropna(how="all")


def _one_field(security: pd.DataFrame, notes: list[str]) -> list[str]:
    """The name of the only field to read, in a list. Several fields without a close are refused."""
    fields = list(closes_by_numbers(security, notes))
    if len(fields) > 1:
        raise ValueError(
            f"each security has the fields {quoted(fields)}. Choose the price or the return with "
            'columns=, or pass columns="all".'
        )
    return fields


def _coded(column: Column) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the distinct cells, and those cells."""
    encoded = column.texts().dictionary_encode()
    return encoded.indices.to_numpy().astype(np.int64), encoded.dictionary.to_pylist()


def find_stack(
    columns: list[Column], dates: list[Dates], wanted: str | Literal[False] | None
) -> Stack | None:
    """The `Stack` of a long table, or else None. `wanted` is the user's `ticker_column`."""
    if wanted is False:
        return None
    free = [j for j in range(len(columns)) if not any(j in each.positions for each in dates)]
    named = [j for j in free if key(columns[j].name) in vocabulary.TICKER and len(free) > 1]
    numbered = [j for j in free if key(columns[j].name) in vocabulary.IDENTIFIER]
    best = None
    if isinstance(wanted, str):
        best = next((j for j in free if key(columns[j].name) == key(wanted)), None)
        if best is None:
            there = quoted([columns[j].name for j in free], 40)
            raise ValueError(f"there is no ticker_column={wanted!r}, only {there}.")
        if len(dates) != 1:
            raise ValueError("a long table needs one column of dates. Name it with date_column=.")
    elif len(dates) == 1 and len(free) > 1:
        others = [j for j in free if j in numbered or _is_text(columns[j]) or _is_code(columns[j])]
        others = [j for j in others if not _may_be_times(columns[j])]
        best = _tells_rows_apart(columns, dates[0].column, named, others)
    if best is not None:
        return Stack(columns[best], dates[0].column, sorted({best, *numbered}))
    if len(dates) < 2:
        _refuse_changing_name([columns[j] for j in named], dated=bool(dates))
    return None


def _is_text(column: Column) -> bool:
    sample = sample_of(column)
    words = sum(not is_number(cell) for cell in sample) > len(sample) / 10
    return (words or is_label(column)) and not is_clock(column) and not mostly_dates(column)


def _is_code(column: Column) -> bool:
    """Whether a column may hold securities' numbers, which have four digits or more."""
    sample = sample_of(column)
    return bool(sample) and all(re.fullmatch(r"\d{4,}", cell) for cell in sample)


def _may_be_times(column: Column) -> bool:
    """Whether codes such as 0930 and 1000 may be times of day, which change from row to row."""
    codes, names = _coded(column)
    are_clocks = all(re.fullmatch(r"([01]?\d|2[0-4])([0-5]\d){1,2}", name) for name in names)
    is_named = re.search(r"(cd|code|id|no)$", key(column.name))
    return are_clocks and not is_named and bool(np.mean(np.diff(codes) != 0) > 0.5)


def _tells_rows_apart(
    columns: list[Column], dates: Column, named: list[int], others: list[int]
) -> int | None:
    """The position of the column that best explains why dates repeat, or None if none does.

    `named` are the columns under a heading such as "Ticker", and `others` the other candidates.
    """
    if not named and not others:
        return None
    days, distinct = _coded(dates)
    repeats, ranks = len(days) - len(distinct), []
    for j in dict.fromkeys(named + others):
        codes, names = _coded(columns[j])
        left = len(days) - len(pd.unique(codes * len(distinct) + days))
        # A column without a telling heading must explain half of the repeats, they must be a
        # tenth of the rows or more, and each of its names must have two rows on average.
        evident = left < repeats / 2 and repeats >= len(days) / 10 and len(names) <= len(days) / 2
        if left < repeats and (j in named or evident):
            # A number that stays when a ticker changes makes fewer names, and so goes first.
            plain = j in named or key(columns[j].name) in vocabulary.IDENTIFIER
            ranks.append((left, "" in names, not plain, len(names), is_number(names[0]), j))
    return min(ranks)[-1] if ranks else None


def _refuse_changing_name(named: list[Column], *, dated: bool) -> None:
    """Refuse a ticker that changes while no date repeats.

    The new name may be another security, or the old one renamed.
    """
    known = [[name for name in _coded(column)[1] if not is_missing(name)] for column in named]
    if not named or min(map(len, known)) < 2:
        return
    column, (first, second, *_) = named[0], known[0]
    cure = f"pass ticker_column={column.name!r}" if dated else "give each its own column"
    raise ValueError(
        f"{column.where(column.texts().to_pylist().index(second))}, after {first!r}. If securities "
        f"are stacked in one column, {cure}. If all rows are of one, pass ticker_column=False."
    )
