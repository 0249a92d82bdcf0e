"""Name the columns, and choose among them."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from bayes_mgarch.data.bars import find_bars, without_market_values
from bayes_mgarch.data.date_spellings import is_date
from bayes_mgarch.files import vocabulary
from bayes_mgarch.files.shapes import is_metadata
from bayes_mgarch.files.vocabulary import key
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.wording import quoted

_FIELDS = vocabulary.NOT_CLOSE.union(*vocabulary.CLOSE)
_UNIT = re.compile(r"[(\[].*[)\]]|in .*|[%$€£¥]|[-–]|units?|percent|index|points")


class Heading(NamedTuple):
    """The name of a column of numbers, and the field and security that it stands for."""

    position: int
    name: str
    field: str = ""  # "close" or "volume", say, in a vendor's layout
    ticker: str = ""


def field_of(name: str) -> str:
    """The vendor's field that a name stands for: "4. close", "Close (USD)", "Close Price"."""
    word = key(re.sub(r"^\d+\w?\. |\(.*\)", "", name))
    return next((x for x in (word, word.removesuffix("price")) if x in _FIELDS), "")


def name_columns(header: list[list[str]], positions: list[int]) -> list[Heading]:
    """Headings for the columns at `positions`, from any number of header rows."""
    levels = [level for level in header if any(level[j] for j in positions)]
    for level in reversed(levels):
        if sum(bool(field_of(level[j])) for j in positions) > len(positions) / 2:
            for other in levels:
                if other is not level and _holds_tickers(other, positions):
                    return _by_ticker(_filled(level), _filled(other), positions)
    for level in levels[:-1]:  # merged cells: a field over several tickers
        if all(field_of(level[j]) for j in positions if level[j]) and not _is_units(levels[-1]):
            return _by_ticker(_filled(level), levels[-1], positions)

    # The row that names the dates names the rest too. Others are groups, units or sources.
    def is_stamp(level: list[str]) -> bool:
        return all(is_date(level[j]) or is_date(level[j].partition(" ")[0]) for j in positions)

    def is_fact(level: list[str]) -> bool:
        is_count = bool(level[0]) and all(re.fullmatch(r"\d", level[j]) for j in positions)
        return is_metadata(level) or is_stamp(level) or is_count

    def rank(level: list[str]) -> tuple[int, ...]:
        names_dates = any(key(name) in vocabulary.DATE for name in level) and not is_stamp(level)
        # Each fact has a label in the first column, where the names above them have none.
        heads_facts = not level[0] and any(map(is_fact, levels))
        has_codes = not vocabulary.CURRENCIES.isdisjoint(level)  # USD may be a name; $ is none
        is_units, named = _is_units(level), sum(map(bool, level[min(positions) :]))
        is_code = has_codes and is_units
        return names_dates, not is_fact(level), not is_units, heads_facts, is_code, named

    ranked = sorted(levels, key=rank)[::-1]  # of equals, the lowest
    names = next((level for level in ranked if _tells_apart(level, positions)), None)
    if len(levels) == 1:
        names = levels[0]
    elif names is None:
        stacked = zip(*map(_filled, levels), strict=True)
        names = [" ".join(filter(None, parts)) for parts in stacked]
    return [
        _from_name(j, (names[j] if levels else "") or ("y" if len(positions) == 1 else f"y{n}"))
        for n, j in enumerate(positions, start=1)
    ]


def _is_units(level: list[str]) -> bool:
    return all(_UNIT.fullmatch(x.lower()) or x in vocabulary.CURRENCIES for x in level if x)


def _tells_apart(level: list[str], positions: list[int]) -> bool:
    """Whether this row of the header gives each column a name of its own."""
    return len({level[j] for j in positions} - {""}) == len(positions)


def _holds_tickers(level: list[str], positions: list[int]) -> bool:
    """Whether this row of the header names securities, as opposed to units or one title."""
    corner = next((key(name) for j, name in enumerate(level) if j not in positions), "")
    if corner in vocabulary.TICKER:
        return True
    several = len({level[j] for j in positions} - {""}) > 1
    return (several or not corner) and not _is_units([level[j] for j in positions])


def _filled(level: list[str]) -> list[str]:
    """A row of the header with each empty cell filled from the left, as merged cells are meant."""
    filled = level[:1]
    for name in level[1:]:
        filled.append(name or filled[-1])
    return filled


def _by_ticker(fields: list[str], tickers: list[str], positions: list[int]) -> list[Heading]:
    return [
        Heading(j, f"{fields[j]} {tickers[j]}".strip(), field_of(fields[j]), tickers[j])
        for j in positions
    ]


def _from_name(position: int, name: str) -> Heading:
    """Split a name such as "AAA.Close" or "Adj Close_AAA" into ticker and field."""
    if field := field_of(name):
        return Heading(position, name, field)
    cuts = [(name[: m.start()], name[m.end() :]) for m in re.finditer(r"[ ._:]+", name)]
    # The longest field first, so that "Adj Close" is not taken for the close of "Adj".
    for ticker, rest in [*cuts, *((after, before) for before, after in reversed(cuts))]:
        if field := field_of(rest):
            return Heading(position, name, field, ticker)
    return Heading(position, name)


def closing_prices(headings: list[Heading]) -> list[Heading]:
    """The best closing price of each security in a vendor's layout; nothing for other tables."""
    closes = [h for words in vocabulary.CLOSE for h in headings if h.field in words]
    if any(not h.ticker for h in closes):  # then "Prev Close" is no security called "Prev"
        closes = [h for h in closes if not h.ticker]
    best: dict[str, str] = {}
    for heading in closes:
        best.setdefault(heading.ticker, heading.field)
    chosen = [h for h in headings if h in closes and best[h.ticker] == h.field]

    # "Gold Price" beside "Low Beta" is no vendor's layout: one security must have several fields.
    fields = Counter(h.ticker for h in headings if h.field)
    fields[""] += sum(bool(vocabulary.QUANTITY.search(key(h.name))) for h in headings)
    several = any(fields[h.ticker] > 1 for h in chosen)
    only_closes = chosen == headings and all(h.field in vocabulary.CLOSE[1] for h in chosen)
    return chosen if several or only_closes else []


def in_order_of_opens(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A table without dates, reversed if its opens and closes show that the newest row is first.

    Vendors put the open before the high. If that column behaves as the close, time runs backwards.
    """
    for bar in find_bars(frame.to_numpy())[:1]:
        if len(bar.columns) > 3 and bar.columns[:2] == [bar.close, bar.high]:
            notes.append("Each open follows the close in the row below, so the order was reversed.")
            return frame[::-1].reset_index(drop=True)
    return frame


def closes_by_numbers(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Only the closing prices, if the numbers show the other columns to be other fields.

    This serves where the headings are unknown or absent.
    """
    closes = [frame.columns[bar.close] for bar in find_bars(frame.to_numpy())]
    reason = "as the closing price, as it lies between a high and a low"
    if not closes:
        closes = list(frame.columns[without_market_values(frame.to_numpy())])
        reason = "as the price, as a market value is a multiple of it"
    if not closes:
        return frame
    notes.append(_on_choice(closes, reason, [name for name in frame if name not in closes]))
    return frame[closes]


def _on_choice(chosen: list[str], reason: str, rest: list[str]) -> Note:
    """The note that says which columns were chosen, and why."""
    problem = f"Chose {quoted(chosen)} {reason}, and left out {quoted(rest)};"
    return Note(problem, "columns= picks others.")


def choose(
    headings: list[Heading], wanted: str | Sequence[str] | None, notes: list[str], *, strict: bool
) -> list[Heading]:
    """The columns to return. Unless `strict`, names that match nothing are passed over."""
    closes = closing_prices(headings)
    if wanted is None and closes:
        chosen = [h._replace(name=h.ticker or h.name) for h in closes]
        if rest := [h.name for h in headings if h not in closes]:
            notes.append(_on_choice([h.name for h in closes], "as the closing price", rest))
    elif wanted is None or wanted == "all":
        chosen = headings
    else:
        chosen = []
        for name in [wanted] if isinstance(wanted, str) else wanted:
            found = matches(str(name), headings, closes)
            if strict and not found:
                raise ValueError(
                    f"there is no column of numbers named {name!r}. "
                    f"For columns=, there are {quoted([h.name for h in headings], 40)}."
                )
            chosen += found

    for name, count in Counter(h.name for h in chosen).items():
        if count > 1:
            places = sorted({h.position + 1 for h in chosen if h.name == name})
            if len(places) == 1:
                raise ValueError(f"columns= asks for {name!r} twice.")
            raise ValueError(
                f"columns {places[0]} and {places[1]} of the header are both named {name!r}. "
                "Rename one, or pass names= with a name for every column."
            )
    return chosen


def matches(name: str, headings: list[Heading], closes: list[Heading]) -> list[Heading]:
    """The columns that a user's name stands for: by exact name, ticker, loose spelling or field."""
    word, field = key(name), field_of(name)
    return (
        [h for h in headings if h.name == name]
        or [h._replace(name=h.ticker) for h in closes if h.ticker and key(h.ticker) == word]
        or [h for h in headings if word and key(h.name) == word]
        or [h for h in headings if field and h.field == field]
    )
